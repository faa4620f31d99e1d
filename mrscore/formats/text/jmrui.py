"""jMRUI's text export and its binary `.mrui` files. Both store the conjugate of our sign."""

import re
from pathlib import Path

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.errors import InputError
from mrscore.core.limits import check_size
from mrscore.core.nuclei import nucleus_from_field
from mrscore.formats.recognition import is_mrui
from mrscore.formats.recording import Recording, as_megahertz, check_length, scaled, without_single_axes
from mrscore.formats.text.cells import table_from_text
from mrscore.formats.text.decoding import Header, read_text
from mrscore.formats.text.remark import with_remark

_BINARY_HEADER_BYTES = 512
_BINARY_SAMPLE = np.dtype(">c16")
# A few names may follow the samples. Much more than that is a signal cut short.
_LONGEST_TRAILER_SAMPLES = 64
_SIGNAL_MARKER = re.compile(r"(?im)^\W*signal\b.*\bout of\b.*$")


def read(path: Path) -> Recording:
    with path.open("rb") as file:
        head = file.read(_BINARY_HEADER_BYTES)
    return _binary(path, head) if is_mrui(head) else _text(read_text(path))


def _recording(
    samples: ComplexArray,
    dwell_ms: float | None,
    begin_ms: float | None,
    frequency: float | None,
    field_t: float | None,
    nucleus: str | None = None,
) -> Recording:
    fid, dims = without_single_axes(samples.conj(), ("signal",))
    frequency_mhz = as_megahertz(frequency) or None
    if nucleus is None or not re.fullmatch(r"\d+[A-Za-z]+", nucleus):
        nucleus = nucleus_from_field(frequency_mhz, field_t)
    header = {
        "dwell_s": scaled(dwell_ms, 1e-3),
        "begin_s": scaled(begin_ms, 1e-3),
        "frequency_mhz": frequency_mhz,
        "nucleus": nucleus,
    }
    return Recording(fid, header, dims)


def _binary(path: Path, head: bytes) -> Recording:
    _, points, dwell_ms, begin_ms, _, frequency, field_t = np.frombuffer(head, ">f8", 7).tolist()
    points = int(points)
    check_size(points)
    stored = max(path.stat().st_size - _BINARY_HEADER_BYTES, 0) // _BINARY_SAMPLE.itemsize
    count, trailer = divmod(stored, points)
    if count == 0 or trailer > _LONGEST_TRAILER_SAMPLES:
        check_length(stored, (count + 1) * points)
    check_size(points, (count,))
    samples = np.fromfile(path, _BINARY_SAMPLE, count * points, offset=_BINARY_HEADER_BYTES)
    return _recording(samples.reshape(count, points), dwell_ms, begin_ms, frequency, field_t)


def _text(text: str) -> Recording:
    first_marker = _SIGNAL_MARKER.search(text)
    if first_marker is None:
        raise InputError("The jMRUI file has a header but no signal, so it is cut short. Export it again.")
    heading, body = text[: first_marker.start()], text[first_marker.start() :]
    # A spreadsheet pads every line with its delimiter.
    header = Header(re.sub(r"(?m)[;\t ,]+$", "", heading))
    points, count = header.count("PointsInDataset"), header.count("DatasetsInFile", 1)
    check_size(points, (count,))
    samples = _text_samples(body, lines_above=heading.count("\n"))
    check_length(len(samples), points * count)
    recording = _recording(
        samples.reshape(count, points),
        dwell_ms=header.number("SamplingInterval"),
        begin_ms=header.number("BeginTime"),
        frequency=header.number("TransmitterFrequency"),
        field_t=header.number("MagneticField"),
        nucleus=header.text("TypeOfNucleus"),
    )
    return with_remark(recording, heading)


def _text_samples(body: str, lines_above: int) -> ComplexArray:
    """The first two columns. Any others hold the spectrum, and a row without numbers is a title."""
    table = table_from_text(_SIGNAL_MARKER.sub("", body))
    pairs = []
    for line, cells in table.rows:
        numbers = [table.number(cell) for cell in cells[:2]]
        parts = [number for number in numbers if number is not None]
        if len(parts) == 1:
            raise InputError(
                f"Line {lines_above + line} does not hold a real and an imaginary part. Export the file again."
            )
        if parts:
            pairs.append(parts)
    return np.array(pairs, float).reshape(-1).view(complex)

"""LCModel's RAW and H2O files, whose samples already have our sign."""

import math
import re
from pathlib import Path

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.limits import check_size
from mrscore.core.nuclei import describe_nucleus
from mrscore.formats.recording import Recording, check_length, dwell_from, scaled, without_single_axes
from mrscore.formats.text.decoding import parse_number, read_text
from mrscore.formats.text.namelists import Namelist, complex_numbers, split_namelists
from mrscore.formats.text.remark import with_remark
from mrscore.simulation.pulse_sequence import sequence_from_name

_PROTON_MHZ_PER_TESLA = describe_nucleus("1H").mhz_per_tesla or 0.0
_REMARKS_LENGTH = 2000


def read(path: Path) -> Recording:
    text = read_text(path)
    blocks = split_namelists(text)
    samples = np.concatenate([_scaled_samples(block) for block in blocks if block.name == "NMID"])
    points = int(_number(blocks, "NUNFIL", "NumberOfPoints") or _remarked(text, "nunfil") or len(samples))
    check_size(points)
    count = max(math.ceil(len(samples) / points), 1)
    check_length(len(samples), count * points)
    if _is_true(_text(blocks, "BRUKER")):
        samples = samples.conj()
    fid, dims = without_single_axes(samples.reshape(count, points), ("signal",))
    header = {
        "dwell_s": _number(blocks, "DELTAT", "dwellTime")
        or _remarked(text, "deltat")
        or dwell_from(_remarked(text, "sweep width")),
        "frequency_mhz": _number(blocks, "HZPPPM")
        or scaled(_remarked(text, "b0 field"), _PROTON_MHZ_PER_TESLA),
        "nucleus": "1H",
        "echo_time_s": scaled(_number(blocks, "ECHOT"), 1e-3),
        "sequence": sequence_from_name(_text(blocks, "SEQ")),
    }
    note = "This format names no nucleus; it is 1H unless you give another."
    return with_remark(Recording(fid, header, dims, notes=[note]), text[:_REMARKS_LENGTH])


def _scaled_samples(block: Namelist) -> ComplexArray:
    """As LCModel scales them, so that a scan and its water scan compare whatever their voxels and gains."""
    gain, volume = (block.header.number(key) or 1.0 for key in ("TRAMP", "VOLUME"))
    return complex_numbers(block.following) * (gain / volume)


def _remarked(text: str, words: str) -> float | None:
    """FID-A, like us, writes some values as remarks above the first namelist."""
    found = re.search(rf"(?i){words}\s*=\s*(\S+)", text[:_REMARKS_LENGTH])
    return parse_number(found[1]) if found else None


def _number(blocks: list[Namelist], *keys: str) -> float | None:
    """Programs differ in which block they put a value."""
    values = (block.header.number(key) for block in blocks for key in keys)
    return next(filter(None, values), None)


def _text(blocks: list[Namelist], key: str) -> str:
    return next(filter(None, (block.header.text(key) for block in blocks)), "")


def _is_true(logical: str) -> bool:
    """Fortran takes T, .T. and .TRUE. alike."""
    return logical.strip(".").upper().startswith("T")

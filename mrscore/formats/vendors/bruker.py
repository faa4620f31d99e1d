"""Bruker single-voxel data: a `fid` or raw job with ParaVision's `acqp` and `method`, or TopSpin's `acqus`.

spec2nii's reader for these can stop to ask a question on the terminal, so the parameters are read by us.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.errors import InputError
from mrscore.core.limits import check_size
from mrscore.core.nuclei import describe_nucleus, spell_nucleus
from mrscore.formats.recognition import BRUKER_WATER_FILES, SAMPLE_FILES
from mrscore.formats.recording import (
    Recording,
    check_length,
    companion,
    dwell_from,
    scaled,
    without_delay,
    without_single_axes,
)
from mrscore.formats.vendors.jcamp import Parameters
from mrscore.simulation.pulse_sequence import known_sequences, sequence_from_name

_PROCESSED, _RAW_JOB = "fid_proc.64", "rawdata.job0"
# NumPy's type for one part of a sample: by the file's name, or else by ParaVision's parameter.
_WORDS_OF_FILES = {_PROCESSED: "f8", "fid_refscan.64": "f8", _RAW_JOB: "i4"}
_WORDS_OF_FORMATS = {"GO_32BIT_SGN_INT": "i4", "GO_16BIT_SGN_INT": "i2", "GO_32BIT_FLOAT": "f4"}
_BLOCK_BYTES = 1024
# Where a filter's delay is not stated, it ends within this many samples, as the signal reaches this share of its top.
_LONGEST_DELAY_SAMPLES = 160
_ONSET_SHARE = 0.6


def read(path: Path) -> Recording:
    """`path` is the samples or any of the parameter files."""
    samples_path, parameters = _find_files(path)
    if (parameters.number("ACQ_dim") or 1) > 1:
        raise InputError(
            "This Bruker scan is an image or MRSI in k-space. Reconstruct it, and export it as NIfTI-MRS."
        )
    rows = _read_rows(samples_path, parameters).conj()
    if samples_path.name.lower() == _RAW_JOB:
        coils = int(parameters.number("PVM_EncNReceivers") or 1)
        repetitions = int(parameters.number("PVM_NRepetitions") or 1)
        if repetitions < 1 or len(rows) % (repetitions * coils):  # a series that was stopped early
            repetitions = max(len(rows) // coils // int(parameters.number("PVM_NAverages") or 1), 1)
        rows = rows[: len(rows) - len(rows) // coils % repetitions * coils]
        shaped = rows.reshape(repetitions, -1, coils, rows.shape[1])
        fid, dims = without_single_axes(shaped, ("dynamic", "average", "coil"))
    else:
        fid, dims = without_single_axes(rows, ("repetition",))
    recording = Recording(
        fid, _acquisition_values(parameters), dims, averages=parameters.number("PVM_NAverages", "NS")
    )
    delay_samples = _filter_delay(rows, parameters)
    if (water := _water_rows(samples_path, parameters, rows.shape[1])) is not None:
        fid, dims = without_single_axes(water.conj(), ("coil",))
        recording.water = without_delay(Recording(fid, dict(recording.header), dims), delay_samples)
    return without_delay(recording, delay_samples)


def _water_rows(samples_path: Path, parameters: Parameters, points: int) -> ComplexArray | None:
    """ParaVision's reference scan, at the scan's own gain: for each coil if the scan is raw, and otherwise combined."""
    name = samples_path.name.lower()
    if name in BRUKER_WATER_FILES or parameters.text("PVM_RefScanYN") == "No":
        return None
    if name == _RAW_JOB:
        words = np.array(parameters.array("PVM_RefScan"))
        if not words.any() or len(words) != 2 * points * (parameters.number("PVM_EncNReceivers") or 1):
            return None
        rows = words.view(complex).reshape(-1, points)
    elif path := companion(samples_path.parent, *BRUKER_WATER_FILES):
        rows = _read_rows(path, parameters)[:1]
    else:
        return None
    gain, water_gain = parameters.number("PVM_RgValue", "RG"), parameters.number("PVM_RefScanRG")
    return rows * (gain / water_gain if gain and water_gain else 1)


def _find_files(path: Path) -> tuple[Path, Parameters]:
    folder = path.parent
    if path.suffix == ".64" and len(path.parents) > 2 and not companion(folder, "method"):
        folder = path.parents[2]  # it lies in pdata/1
    samples_path = (
        path if path.name.lower() in SAMPLE_FILES + BRUKER_WATER_FILES else companion(folder, *SAMPLE_FILES)
    )
    candidates = [companion(folder, name) for name in ("acqus", "acqp", "method")]
    parameter_paths = [each for each in candidates if each is not None]
    if samples_path is None or not parameter_paths:
        raise InputError(
            "A Bruker scan needs its fid together with acqp and method, or acqus. Open the whole folder."
        )
    return samples_path, Parameters(parameter_paths)


def _read_rows(path: Path, parameters: Parameters) -> ComplexArray:
    """One row a FID, in the order of the file."""
    name = path.name.lower()
    word = _word_type(name, parameters)
    words_per_fid = parameters.number("ACQ_size", "TD") or 0
    points = int(parameters.number("PVM_SpecMatrix") or words_per_fid // 2)
    check_size(points)
    sample_bytes = 2 * word.itemsize
    stored = path.stat().st_size // sample_bytes

    # Each FID may be padded to whole blocks.
    samples_per_block = _BLOCK_BYTES // sample_bytes
    padded_points = math.ceil(points / samples_per_block) * samples_per_block
    may_be_padded = name in ("fid", "ser", "fid.refscan") and parameters.text("GO_block_size") != "continuous"
    stride = padded_points if may_be_padded and stored % padded_points == 0 else points
    count = max(math.ceil(stored / stride), 1)
    check_size(points, (count,))
    check_length(stored, count * stride)
    samples = np.fromfile(path, word, 2 * stored).astype(float).view(complex)
    return samples.reshape(count, stride)[:, :points]


def _word_type(file_name: str, parameters: Parameters) -> np.dtype[Any]:
    word = _WORDS_OF_FILES.get(file_name) or _WORDS_OF_FORMATS.get(parameters.text("GO_raw_data_format"))
    if word is None:
        word = "f8" if parameters.number("DTYPA") == 2 else "i4"  # TopSpin's code
    byte_order = ">" if parameters.text("BYTORDA") in ("1", "big") else "<"
    return np.dtype(byte_order + word)


def _acquisition_values(parameters: Parameters) -> dict[str, Any]:
    stated = (parameters.text(name) for name in ("PVM_Nucleus1", "NUC1", "NUCLEUS"))
    nucleus = next((name for name in stated if name not in ("", "off")), None)
    sequence = sequence_from_name(parameters.text("Method"), parameters.text("PULPROG"))
    refocuses = sequence is not None and known_sequences()[sequence].usual_refocusing_hz is not None
    return {
        "dwell_s": dwell_from(parameters.number("PVM_SpecSWH", "SW_h")),
        "frequency_mhz": parameters.number("PVM_FrqRef", "BF1", "SFO1"),
        "nucleus": nucleus,
        "center_ppm": _center_ppm(parameters, nucleus),
        "echo_time_s": scaled(parameters.number("PVM_EchoTime"), 1e-3),
        "repetition_time_s": scaled(parameters.number("PVM_RepetitionTime"), 1e-3),
        "mixing_time_s": scaled(parameters.number("StTM"), 1e-3),
        "sequence": sequence,
        # A pulse is (length, bandwidth, flip angle, …), and the second one refocuses.
        "refocusing_hz": parameters.member("VoxPul2", 1) if refocuses else None,
    }


def _center_ppm(parameters: Parameters, nucleus: str | None) -> float | None:
    """ParaVision counts the carrier from water, and TopSpin from the base frequency, which is 0 ppm."""
    offset_ppm = parameters.number("PVM_FrqWorkOffsetPpm")
    if nucleus and offset_ppm:
        return describe_nucleus(spell_nucleus(nucleus)).center_ppm + offset_ppm
    is_topspin = not parameters.text("Method")
    offset_hz, base_mhz = parameters.number("O1"), parameters.number("BF1")
    if is_topspin and offset_hz and base_mhz:
        return offset_hz / base_mhz
    return None


def _filter_delay(rows: ComplexArray, parameters: Parameters) -> float:
    """By how many samples the digital filter holds the signal back."""
    stated = parameters.number("PVM_DigShiftDbl", "PVM_DigShift", "ACQ_RxFilterInfo", "GRPDLY")
    if stated is not None and stated >= 0:
        return stated
    if not parameters.number("DIGMOD", "DSPFVS"):
        return 0.0  # an analogue filter
    # Old consoles do not state the delay. The signal sets in where it ends.
    envelope = np.abs(rows[:, :_LONGEST_DELAY_SAMPLES]).sum(axis=0)
    return float(np.argmax(envelope > _ONSET_SHARE * envelope.max()))

"""Siemens raw data (twix), through pyMapVBVD and spec2nii."""

from pathlib import Path
from typing import Any

import numpy as np
from mapvbvd import mapVBVD
from spec2nii.Siemens.twixfunctions import id_sequence_type, process_twix

from mrscore.core.errors import InputError
from mrscore.core.limits import check_size
from mrscore.formats.recording import Recording, scaled, without_single_axes
from mrscore.formats.vendors.spec2nii_images import from_spec2nii, silenced
from mrscore.simulation.pulse_sequence import sequence_from_name

# Siemens's loop counters.
_AXES = {"Cha": "coil", "Ave": "average", "Set": "average", "Rep": "dynamic", "Eco": "edit"}
# The product sequences start sampling before the echo, and keep the number of those samples in a free parameter.
_PRODUCT_SEQUENCES = ("svs_se", "svs_st")
_MOST_EARLY_SAMPLES = 64


def read(path: Path) -> Recording:
    with silenced():
        twix = _open_measurement(path)
        image, protocol = twix["image"], twix["hdr"]["MeasYaps"]
        try:
            overrides = {"dims": (None,) * 3, "tags": (None,) * 3}
            recording = from_spec2nii(*process_twix(twix, "scan", "scan", "image", overrides, quiet=True))
            _name_the_repetitions(recording, image)
        except (KeyError, IndexError, AttributeError, TypeError, ValueError):
            recording = _without_geometry(image, protocol)
    sequence_path = str(protocol.get(("tSequenceFileName",), "")).strip('"')
    name = sequence_path.rsplit("\\", 1)[-1]
    values: dict[str, Any] = {"sequence": sequence_from_name(name)}
    early_samples = float(image.freeParam[0][0]) if name in _PRODUCT_SEQUENCES else 0
    if 0 < early_samples < _MOST_EARLY_SAMPLES:
        values["begin_s"] = -early_samples * recording.header["dwell_s"]
    recording.header |= values
    if recording.water is not None:
        recording.water.header |= values
    return recording


def _name_the_repetitions(recording: Recording, image: Any) -> None:
    """spec2nii takes them for averages. They are what the protocol calls measurements: a time series."""
    counters, sizes = list(image.sqzDims[1:]), tuple(map(int, image.sqzSize[1:]))
    if "Rep" in counters and sizes == recording.fid.shape[:-1]:
        dims = [
            "dynamic" if counter == "Rep" else dim
            for counter, dim in zip(counters, recording.dims, strict=True)
        ]
        if "average" not in dims:
            dims = ["average" if dim.startswith("average_") else dim for dim in dims]
        recording.dims = tuple(dims)


def _open_measurement(path: Path) -> Any:
    twix = mapVBVD(str(path), quiet=True)
    if isinstance(twix, list):
        twix = twix[-1]  # adjustments come before the scan
    image = twix["image"]
    if image.isBrokenFile:
        raise InputError("The file is cut short. Copy it from the scanner again.")
    image.flagRemoveOS = False
    points, *other_axes = (int(size) for size in image.dataSize)
    check_size(points, other_axes)
    if id_sequence_type(twix["hdr"]) == "mrsi":
        raise InputError(
            "This is MRSI in k-space. Open the grid that the scanner reconstructed (DICOM or RDA)."
        )
    return twix


def _without_geometry(image: Any, protocol: Any) -> Recording:
    image.squeeze = True
    dims: list[str] = []
    for counter in image.sqzDims[1:]:
        name = _AXES.get(counter)
        dims.append(counter.lower() if name is None or name in dims else name)
    fid, kept_dims = without_single_axes(np.moveaxis(image[""], 0, -1).conj(), tuple(dims))
    header = {
        "dwell_s": 1e-9 * protocol.get(("sRXSPEC", "alDwellTime", "0"), 0),
        "frequency_mhz": 1e-6 * protocol.get(("sTXSPEC", "asNucleusInfo", "0", "lFrequency"), 0),
        "nucleus": protocol.get(("sTXSPEC", "asNucleusInfo", "0", "tNucleus")),
        "echo_time_s": scaled(protocol.get(("alTE", "0")), 1e-6),
    }
    note = "The header is incomplete, so the voxel's position is unknown."
    return Recording(fid, header, kept_dims, notes=[note])

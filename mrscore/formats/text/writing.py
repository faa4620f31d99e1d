"""Write LCModel's RAW and .BASIS files and jMRUI's text, with all the digits that it takes to read them back equal."""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from mrscore.core.arrays import ComplexArray
from mrscore.core.basis import Basis
from mrscore.core.errors import InputError
from mrscore.core.limits import MAX_TEXT_BYTES
from mrscore.core.scan import Scan
from mrscore.formats.text.remark import remark_on

_FORTRAN_FORMAT = "(2E25.16)"
_JMRUI_BYTES_A_SAMPLE = 100
_UNSCALED = {"VOLUME": 1.0, "TRAMP": 1.0}


def raw_text(scan: Scan) -> str:
    if scan.dims:
        raise InputError(
            f"LCModel RAW holds one FID, and this scan has the axes {', '.join(scan.dims)}. "
            "Preprocess it, select one FID or take its difference, or save it as NIfTI-MRS."
        )
    sampling = {"NUNFIL": scan.points, "DELTAT": scan.dwell_s}
    return "".join(
        [
            f" {remark_on(scan)}\n",
            # LCModel refuses names that it does not know in a namelist. These two go into its control file.
            *(f" {name} = {value!r}\n" for name, value in sampling.items()),
            _namelist("SEQPAR", _sequence(scan.frequency_mhz, scan.echo_time_s)),
            _namelist("NMID", {"ID": "mrscore", "FMTDAT": _FORTRAN_FORMAT, **_UNSCALED}),
            _pairs(scan.fid),
        ]
    )


def basis_text(basis: Basis) -> str:
    """The file holds spectra in unshifted order."""
    points = len(next(iter(basis.fids.values())))
    layout = {"IDBASI": "mrscore", "FMTBAS": _FORTRAN_FORMAT, "BADELT": basis.dwell_s, "NDATAB": points}
    parts = [
        _namelist("SEQPAR", _sequence(basis.frequency_mhz, basis.echo_time_s)),
        _namelist("BASIS1", layout),
    ]
    for name, fid in basis.fids.items():
        signal = {"ID": name, "METABO": name, "CONC": 1.0, **_UNSCALED, "ISHIFT": 0}
        parts += [_namelist("NMUSED", {"FILRAW": name}), _namelist("BASIS", signal)]
        parts.append(_pairs(fft.fft(fid, norm="ortho")))
    return "".join(parts)


def fits_jmrui_text(scan: Scan) -> bool:
    return len(scan.dims) <= 1 and scan.fid.size * _JMRUI_BYTES_A_SAMPLE <= MAX_TEXT_BYTES


def jmrui_text(scan: Scan) -> str:
    if not fits_jmrui_text(scan):
        raise InputError(
            f"jMRUI text holds FIDs along one axis, and up to {MAX_TEXT_BYTES // _JMRUI_BYTES_A_SAMPLE:,} samples. "
            "Preprocess the scan or select a part of it, or save it as NIfTI-MRS."
        )
    fids = scan.fid.reshape(-1, scan.points).conj()
    header = {
        "Filename": "mrscore.txt",
        "PointsInDataset": scan.points,
        "DatasetsInFile": len(fids),
        "SamplingInterval": f"{1e3 * scan.dwell_s:.15G}",
        "ZeroOrderPhase": 0,
        "BeginTime": f"{1e3 * scan.begin_s:.15G}",
        "TransmitterFrequency": f"{1e6 * scan.frequency_mhz:.15G}",
        "MagneticField": f"{scan.experiment.field_t or 0:.6G}",
        "TypeOfNucleus": 0,
        **dict.fromkeys(("NameOfPatient", "DateOfExperiment", "Spectrometer"), ""),
        "AdditionalInfo": remark_on(scan),
    }
    lines = ["jMRUI Data Textfile", "", *(f"{name}: {value}" for name, value in header.items()), "", ""]
    lines += ["Signal and FFT", "sig(real)\tsig(imag)\tfft(real)\tfft(imag)"]
    for number, fid in enumerate(fids, start=1):
        lines.append(f"Signal {number} out of {len(fids)} in file")
        rows = np.column_stack([fid, fft.fftshift(fft.fft(fid))]).astype(complex).view(float)
        lines += ["\t".join(f"{value:.16E}" for value in row) for row in rows]
    return "\n".join([*lines, ""])


def _sequence(frequency_mhz: float, echo_time_s: float | None) -> dict[str, object]:
    return {"HZPPPM": frequency_mhz} | ({"ECHOT": round(1e3 * echo_time_s, 9)} if echo_time_s else {})


def _namelist(name: str, values: Mapping[str, object]) -> str:
    def spelt(value: object) -> str:
        return (
            "'{}'".format(" ".join(value.replace("'", " ").split())) if isinstance(value, str) else str(value)
        )

    return "".join(
        [f" ${name}\n", *(f" {key} = {spelt(value)},\n" for key, value in values.items()), " $END\n"]
    )


def _pairs(samples: ComplexArray) -> str:
    return "".join(f"{each.real:25.16E}{each.imag:25.16E}\n" for each in samples)

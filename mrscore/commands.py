"""What each subcommand does with one scan: a table to print, and perhaps a scan to save."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mrscore.basis import Basis
from mrscore.denoising.running import denoise
from mrscore.detection.verdicts import detect
from mrscore.errors import InputError
from mrscore.formats.bases import load_basis
from mrscore.imaging.results import Maps
from mrscore.imaging.running import map_metabolites
from mrscore.measurement.quality import measure_quality
from mrscore.preprocessing.pipeline import preprocess
from mrscore.quantification.metabolite_table import fit_basis
from mrscore.quantification.running import quantify
from mrscore.scan import Scan


@dataclass(frozen=True, eq=False)
class Outcome:
    table: pd.DataFrame
    scan: Scan
    notes: tuple[str, ...] = ()
    maps: Maps | None = None


def _basis(options: dict[str, Any]) -> Basis | None:
    path = options.pop("basis", "simulated")
    return None if path == "simulated" else load_basis(path)


def _info(raw: Scan, options: dict[str, Any]) -> Outcome:
    scan = preprocess(raw)
    row = {
        name: getattr(raw, name)
        for name in ("nucleus", "frequency_mhz", "dwell_s", "points", "echo_time_s", "sequence")
    }
    row |= {
        "axes": " ".join(f"{dim}={size}" for dim, size in raw.sizes.items()),
        "has_water": raw.water is not None,
    }
    if not scan.dims:
        quality = measure_quality(scan)
        row |= {
            "peak_ppm": quality.ppm,
            "snr": quality.snr,
            "linewidth_hz": quality.linewidth_hz,
            "quality": quality.word,
        }
    return Outcome(pd.DataFrame([row]), scan)


def _denoise(raw: Scan, options: dict[str, Any]) -> Outcome:
    result = denoise(preprocess(raw), **options)
    return Outcome(result.table, result.scan)


def _quantify(raw: Scan, options: dict[str, Any]) -> Outcome:
    scan = preprocess(raw)
    if "basis" in options:
        basis = _basis(options)
        if options:
            raise InputError("--basis fits metabolites, and takes no option for lines. Leave the others out.")
        fit = fit_basis(scan, basis)
        return Outcome(fit.table, scan, fit.notes)
    result = quantify(scan, **options)
    notes = [f"{row.name} is {row.value:.3f} ± {row.sd:.2g}." for row in result.summary.itertuples()]
    return Outcome(result.table, scan, tuple(notes) if result.converged else ("The fit did not converge.",))


def _detect(raw: Scan, options: dict[str, Any]) -> Outcome:
    result = detect(preprocess(raw), _basis(options), **options)
    return Outcome(result.table, result.scan, result.notes)


def _mrsi(raw: Scan, options: dict[str, Any]) -> Outcome:
    result = map_metabolites(preprocess(raw), basis=_basis(options), **options)
    return Outcome(result.table, result.scan, result.notes, result)


COMMANDS: dict[str, tuple[str, Callable[[Scan, dict[str, Any]], Outcome]]] = {
    "info": ("say what a file holds, and how good its spectrum is", _info),
    "denoise": ("remove noise; --out FILE.nii.gz saves the denoised scan", _denoise),
    "quantify": ("measure each line or, with --basis, each metabolite", _quantify),
    "detect": ("say which metabolites are present", _detect),
    "mrsi": ("map the metabolites of a grid, a row a voxel", _mrsi),
}

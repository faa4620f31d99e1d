"""What each subcommand does with one scan: a table to print, and perhaps a scan to save."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mrscore.denoising.running import denoise
from mrscore.detection.ridge_evidence import ridge_evidence
from mrscore.imaging.running import map_metabolites
from mrscore.measurement.quality import measure_quality
from mrscore.preprocessing.pipeline import preprocess
from mrscore.quantification.running import quantify
from mrscore.scan import Scan


@dataclass(frozen=True, eq=False)
class Outcome:
    table: pd.DataFrame
    scan: Scan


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
    result = quantify(preprocess(raw), **options)
    return Outcome(result.table, result.scan)


def _detect(raw: Scan, options: dict[str, Any]) -> Outcome:
    scan = preprocess(raw)
    rows = [(name, ridge_evidence(scan, name).at_one is not None) for name in ("NAA", "Cr", "PCh", "Lac")]
    return Outcome(pd.DataFrame(rows, columns=["name", "has_ridge_at_scale_1"]), scan)


def _mrsi(raw: Scan, options: dict[str, Any]) -> Outcome:
    result = map_metabolites(preprocess(raw), **options)
    return Outcome(result.table, result.scan)


COMMANDS: dict[str, tuple[str, Callable[[Scan, dict[str, Any]], Outcome]]] = {
    "info": ("say what a file holds, and how good its spectrum is", _info),
    "denoise": ("remove noise; --out FILE.nii.gz saves the denoised scan", _denoise),
    "quantify": ("measure each line", _quantify),
    "detect": ("say which metabolites are present", _detect),
    "mrsi": ("map the metabolites of a grid, a row a voxel", _mrsi),
}

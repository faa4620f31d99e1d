"""Experiments on denoisers: comparisons, sweeps, Monte Carlo runs and added noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrscore.core.arrays import FloatArray
from mrscore.core.scan import Scan
from mrscore.core.settings import Setting
from mrscore.denoising.add_noise import noise_for
from mrscore.denoising.denoise import DENOISERS, Denoised, denoise, verdict_on
from mrscore.denoising.gain import reference_for
from mrscore.denoising.main_peaks import main_peaks
from mrscore.denoising.peak_band import peak_band
from mrscore.denoising.series import mean_fid
from mrscore.denoising.smearing import smearing
from mrscore.denoising.snr import snr_in_band_db
from mrscore.measurement.bad_entries import sound_entries
from mrscore.measurement.noise import noise_level

# A setting with more steps than this is swept more closely at its low end, where the best value tends to be.
_MANY_STEPS = 50


def describe_settings(method: str, settings: Mapping[str, Any]) -> str:
    """The method's title, with the settings that differ from its defaults."""
    changed = [
        f"{each.label.lower()} {shown_value(settings[each.name])} {each.unit}".strip()
        for each in DENOISERS[method].settings
        if settings.get(each.name, each.default) != each.default
    ]
    title = DENOISERS[method].title
    return f"{title}: {', '.join(changed)}" if changed else title


def shown_value(value: Any) -> str:
    if isinstance(value, tuple):
        return "-".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def score_db(result: Denoised) -> float:
    """The gain at the peaks: the true one where there is a truth, and else the estimated one."""
    return result.peak_gain.best_db if result.true_peak_gain_db is None else result.true_peak_gain_db


def snr_before_db(raw: Scan) -> float:
    """At the peaks, against the truth or else our best idea of the signal."""
    signal = reference_for(raw).fid if raw.truth is None else raw.truth.fid
    sound = sound_entries(raw) if raw.dims else ...
    return snr_in_band_db(raw.fid[sound], signal[sound], peak_band(raw).is_inside)


def peak_distortion_percent(result: Denoised) -> float:
    """Without a truth the yardstick is auto's own result, so auto gets no figure rather than a perfect one."""
    if result.raw.truth is None and result.method == "auto":
        return np.nan
    return main_peaks(result.raw).distortion_percent(mean_fid(result.raw, result.scan.fid))


def kept_percent(result: Denoised) -> float:
    """Of a change that lasts for one entry of a series."""
    smeared = smearing(result)
    return np.nan if smeared is None else smeared.kept_percent


def ranking(results: list[Denoised]) -> pd.DataFrame:
    """One row a result, the best first."""
    rows = [_ranking_row(result) for result in sorted(results, key=score_db, reverse=True)]
    return pd.DataFrame(rows).assign(rank=range(1, len(rows) + 1))


def _ranking_row(result: Denoised) -> dict[str, Any]:
    row: dict[str, Any] = {"settings": describe_settings(result.method, result.settings)}
    row["verdict"] = verdict_on(result).word
    if result.true_peak_gain_db is not None:
        row["true_peak_gain_db"] = result.true_peak_gain_db
    if result.raw.dims:
        row["kept_percent"] = kept_percent(result)
    return row | {
        "peak_gain_db": result.peak_gain.best_db,
        "peak_gain_low_db": result.peak_gain.low_db,
        "peak_gain_high_db": result.peak_gain.high_db,
        "gain_db": result.gain.best_db,
        "distortion_percent": peak_distortion_percent(result),
        "time_ms": 1e3 * result.seconds,
    }


def sweep_values(setting: Setting, count: int) -> list[Any]:
    """Up to `count` values that the setting's widget can take, across its range."""
    if isinstance(setting.default, str):
        return list(setting.choices)
    if isinstance(setting.default, tuple):
        length = len(setting.default)
        return [setting.choices[start : start + length] for start in range(len(setting.choices) - length + 1)]
    span = setting.high - setting.low
    shares = np.linspace(0, 1, count)
    if span / setting.step > _MANY_STEPS:
        shares = shares**2
    steps = np.unique(np.rint(shares * span / setting.step))
    kind = type(setting.default)
    return [kind(round(setting.low + step * setting.step, 6)) for step in steps]


def monte_carlo_run(scan: Scan, method: str, settings: Mapping[str, Any], run: int) -> FloatArray:
    """Errors in % as [raw or denoised, height or area, peak], for the scan's signal under fresh noise.

    The signal is the truth of a simulation, or else a model fitted to the scan. A series is judged at the entry that
    lies furthest from its mean, in % of the mean's peaks.
    """
    peaks = main_peaks(scan)
    noise_sd = noise_level(scan) if scan.truth is None else scan.truth.noise_sd
    signal = reference_for(scan).fid if scan.truth is None else scan.truth.fid
    noisy = replace(
        scan, fid=signal + noise_for(scan, noise_sd, (run, 2)), truth=None, half_difference=None, history=()
    )
    errors = np.array([noisy.fid, denoise(noisy, method, **settings).scan.fid]) - signal
    if scan.dims:
        errors = errors[:, np.argmax(np.linalg.norm(signal - peaks.signal, axis=1) * sound_entries(scan))]
    return np.array([peaks.errors_percent(peaks.signal + error) for error in errors])


def trust_table(scan: Scan, runs: list[FloatArray]) -> pd.DataFrame:
    """Each peak's bias (mean error) and spread (standard deviation) over the runs, in % of its true value."""
    bias, spread = np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1)
    table = pd.DataFrame({"peak": main_peaks(scan).names})
    for measure, name in enumerate(("height", "area")):
        for side, label in enumerate(("raw", "denoised")):
            table[f"{label}_{name}_bias_percent"] = bias[side, measure]
            table[f"{label}_{name}_spread_percent"] = spread[side, measure]
    return table

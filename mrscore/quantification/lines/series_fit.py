"""`quantify` on a series: each line's amplitude in each entry, the pH, and what recovers or decays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import fft

from mrscore.core.arrays import ComplexArray, FloatArray, IntArray
from mrscore.core.cautions import Caution, merged
from mrscore.core.errors import InputError
from mrscore.core.nuclei import PhScale
from mrscore.core.samples import DYNAMIC
from mrscore.core.scan import Scan
from mrscore.core.series import series_axis
from mrscore.measurement.bad_entries import bad_entry_cautions, entry_marks, sound_entries
from mrscore.measurement.noise import acquired_points, fitting_noise
from mrscore.preprocessing.drift import follow_drift, followed
from mrscore.preprocessing.registration import Offsets
from mrscore.quantification.kinetics import course_of, fit_kinetics
from mrscore.quantification.lines.ph_and_ratios import CLEAR_PEAK_SDS, ph_with_sd
from mrscore.quantification.lines.results import Quantified, QuantifiedSeries
from mrscore.quantification.lines.series_model import (
    MOVER_SHIFT,
    MOVER_WIDTH,
    PHASE,
    SHIFT,
    WIDTH,
    SeriesFit,
    SeriesModel,
    Values,
)
from mrscore.quantification.lines.series_start import Groups, fit_of_mean, groups_of, path_of_mover
from mrscore.quantification.metabolites.baseline import as_real
from mrscore.quantification.misfit import misfit_factors
from mrscore.quantification.series_tables import measured_series, with_axis

# All are our own choice. The FID is fitted until every line has fallen to this share of its start.
_FADED_TO = 3e-3
# The first priors' SDs: of a phase, and of a shift or a width in linewidths. The mover's shift keeps its own.
_PHASE_SD_RAD, _SHIFT_SD, _WIDTH_SD, _MOVER_SD = 0.2, 0.3, 0.3, 0.7
# What does not vary from entry to entry keeps this share of the SD with which one entry shows it.
_LEAST_VARIATION = 0.15
# These are about the mean's one pH, and the series has one for each entry.
_OF_THE_MEAN_ONLY = ("no_ph", "uncertain_ph", "split_pi", "denoised")
_SHARED = "All entries share each line's place and width, but for a drift and a broadening as far as the data show one."
_NOT_CONVERGED = Caution(
    "not_converged",
    "The fit of the series did not converge, so it has no numbers. Try larger blocks or prior knowledge.",
)


def quantify_series(series: Scan, fit_one: Callable[[Scan], Quantified]) -> QuantifiedSeries:
    scan, notes = measured_series(series)
    is_sound, noise_sd = sound_entries(scan), fitting_noise(scan)
    drift = follow_drift(scan.fid[is_sound], scan, noise_sd)
    steady = scan.fid.copy()
    steady[is_sound] *= drift.undoing(scan.time_s)
    mean = fit_of_mean(scan.with_fid(steady, truth=None), is_sound, fit_one)
    if not mean.converged or (groups := groups_of(mean)).rows.empty:
        raise InputError(
            "No line can be measured in the mean of this series. Check its preparation and the range, or give n_lines."
        )
    model, fit = _fitted(scan, groups, scan.fid[is_sound] / noise_sd, drift)

    axis, marks = series_axis(scan), entry_marks(scan)
    table = _table(scan, groups, model, fit, noise_sd).assign(
        **{DYNAMIC: np.repeat(np.flatnonzero(is_sound), len(groups.rows))}
    )
    every = pd.MultiIndex.from_product([range(len(marks)), groups.rows["name"]], names=[DYNAMIC, "name"])
    table = (
        table.set_index([DYNAMIC, "name"])
        .reindex(every if fit.converged else every[:0])
        .reindex(every)
        .reset_index()
    )
    table = with_axis(table.assign(mark=marks[table[DYNAMIC]]), axis)
    ph = pd.DataFrame(columns=[DYNAMIC, "name", "value", "sd"])
    if scan.facts.ph_scale is not None and groups.mover is not None and fit.converged:
        ph = _ph_table(scan, scan.facts.ph_scale, groups, model, fit, np.flatnonzero(is_sound))
    courses = {name: course_of(table, name, axis) for name in groups.rows["name"]}
    kinetics = fit_kinetics(
        courses, axis, scan.facts, course_of(ph, "pH", axis, "value") if len(ph) else None
    )

    signals = np.zeros_like(scan.fid)
    signals[is_sound] = noise_sd * replace(model, shapes=groups.shapes, time_s=scan.time_s).signals(
        fit.values
    )
    notes += [*mean.fit_notes, _SHARED, *kinetics.notes]
    if groups.faint:
        notes.append(f"Too uncertain to follow, and left out: {', '.join(groups.faint)}.")
    of_mean = [each for each in mean.cautions if each.code not in _OF_THE_MEAN_ONLY]
    cautions = merged(
        [] if fit.converged else [_NOT_CONVERGED], kinetics.cautions, of_mean, bad_entry_cautions(scan)
    )
    return QuantifiedSeries(
        table,
        scan,
        mean.method,
        mean.lines,
        mean.assignment,
        converged=fit.converged,
        prior=mean.prior,
        fit_notes=tuple(notes),
        fit_cautions=cautions,
        signals=signals,
        ph=with_axis(ph, axis),
        found=kinetics,
    )


def _fitted(scan: Scan, groups: Groups, fids: ComplexArray, drift: Offsets) -> tuple[SeriesModel, SeriesFit]:
    """First with loose priors. What those show of each entry's phase, shift and width sets the priors of the second fit."""
    sizes = np.abs(groups.shapes)
    points = np.flatnonzero((sizes > _FADED_TO * sizes.max(axis=1, keepdims=True)).any(axis=0))[-1] + 1
    points = min(max(points, 16), acquired_points(fids))
    fids, time_s, count = fids[:, :points], scan.time_s[:points], len(groups.shapes)
    usual_hz = float(np.median(groups.width_hz))
    mover_hz = groups.width_hz[groups.mover or 0]
    own_mean = np.zeros((len(fids), MOVER_WIDTH + 1))
    own_mean[:, PHASE], own_mean[:, SHIFT] = drift.phase_rad, drift.shift_hz
    if groups.mover is not None:
        own_mean[:, MOVER_SHIFT] = path_of_mover(fids * drift.undoing(time_s), groups, scan)
    own_sd = [
        _PHASE_SD_RAD,
        _SHIFT_SD * usual_hz,
        _WIDTH_SD * usual_hz,
        _MOVER_SD * mover_hz,
        _WIDTH_SD * mover_hz,
    ]
    shared_sd = np.concatenate(
        [np.full(count, _PHASE_SD_RAD), _SHIFT_SD * groups.width_hz, _WIDTH_SD * groups.width_hz]
    )
    model = SeriesModel(
        fids, groups.shapes[:, :points], time_s, groups.mover, own_mean, np.array(own_sd), shared_sd
    )

    start = Values(np.hstack([np.zeros((len(fids), count)), own_mean]), np.zeros(len(shared_sd)))
    for row, fid in zip(start.own, fids, strict=True):
        row[:count] = np.linalg.lstsq(as_real(model.units(row[None], start.shared)[0]).T, as_real(fid))[0]
    first = model.fit(start)
    for kind in (PHASE, SHIFT, WIDTH, MOVER_WIDTH):
        model = _with_learnt_prior(model, first, kind)
    return model, model.fit(first.values)


def _with_learnt_prior(model: SeriesModel, fit: SeriesFit, kind: int) -> SeriesModel:
    """About a smooth course through the entries, with the scatter that their noise does not explain."""
    place, prior_precision = model.groups + kind, model.own_sd[kind] ** -2
    # Each entry's estimate as it would be without its prior.
    precisions = np.maximum(1 / fit.covariance[:, place, place] - prior_precision, 1e-6 * prior_precision)
    pulled = fit.values.own[:, place] - model.own_mean[:, kind]
    estimates = pulled * (1 + prior_precision / precisions)
    course = followed(estimates, precisions) + np.average(estimates, weights=precisions)
    excess = np.average((estimates - course) ** 2 - 1 / precisions, weights=precisions**2)
    sd = np.sqrt(max(excess, _LEAST_VARIATION**2 / precisions.max()))
    return model.with_prior(kind, model.own_mean[:, kind] + course, min(sd, model.own_sd[kind]))


def _functionals(model: SeriesModel, kind: int) -> FloatArray:
    """A row a group, which adds up its phase, shift or width from an entry's parameters and the shared ones."""
    count, extras = model.groups, len(model.own_sd)
    rows = np.zeros((count, count + extras + len(model.shared_sd)))
    rows[:, count + kind] = 1
    rows[np.arange(count), count + extras + kind * count + np.arange(count)] = 1
    if model.mover is not None and kind != PHASE:
        rows[model.mover, count + (MOVER_SHIFT if kind == SHIFT else MOVER_WIDTH)] = 1
    return rows


def _with_sd(fit: SeriesFit, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each as entries × rows."""
    own = fit.values.own
    values = np.hstack([own, np.tile(fit.values.shared, (len(own), 1))]) @ rows.T
    return values, np.sqrt(np.maximum(np.sum(rows @ fit.covariance * rows, axis=2), 0))


def _table(scan: Scan, groups: Groups, model: SeriesModel, fit: SeriesFit, noise_sd: float) -> pd.DataFrame:
    rows, count = groups.rows, len(groups.rows)
    residuals = fft.fft(model.fids - model.signals(fit.values), norm="ortho")
    weights = np.abs(fft.fft(model.shapes[:count])) ** 2
    misfit = np.array([misfit_factors(weights, residual) for residual in residuals])
    amplitude, amplitude_sd = _with_sd(fit, np.eye(count, fit.covariance.shape[-1]))
    (phase, phase_sd), (shift, shift_sd), (width, width_sd) = (
        _with_sd(fit, _functionals(model, kind)[:count]) for kind in (PHASE, SHIFT, WIDTH)
    )
    frequency_hz = rows["frequency_hz"].to_numpy() + shift
    t2_s = 1 / np.maximum(1 / rows["t2_s"].to_numpy() + np.pi * width, 1e-9)
    columns = {
        "name": np.tile(rows["name"], (len(amplitude), 1)),
        "ppm": scan.to_ppm(frequency_hz),
        "frequency_hz": frequency_hz,
        "amplitude": noise_sd * amplitude,
        "t2_s": t2_s,
        "gauss_hz": np.tile(rows["gauss_hz"], (len(amplitude), 1)),
        "linewidth_hz": rows["linewidth_hz"].to_numpy() + width,
        "phase_deg": rows["phase_deg"].to_numpy() + np.degrees(phase),
        "ppm_sd": misfit * shift_sd / scan.frequency_mhz,
        "frequency_hz_sd": misfit * shift_sd,
        "amplitude_sd": misfit * noise_sd * amplitude_sd,
        "t2_s_sd": misfit * np.pi * width_sd * t2_s**2,
        "phase_deg_sd": misfit * np.degrees(phase_sd),
        "misfit": misfit,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _ph_table(
    scan: Scan, scale: PhScale, groups: Groups, model: SeriesModel, fit: SeriesFit, entries: IntArray
) -> pd.DataFrame:
    """Of the entries in which both peaks are clear."""
    assert groups.mover is not None and groups.reference is not None
    pair, shifts = [groups.mover, groups.reference], _functionals(model, SHIFT)
    amplitude, amplitude_sd = _with_sd(fit, np.eye(fit.covariance.shape[-1])[pair])
    apart_hz, sd_hz = _with_sd(fit, (shifts[groups.mover] - shifts[groups.reference])[None])
    ppm = (
        groups.rows["ppm"][groups.mover]
        - groups.rows["ppm"][groups.reference]
        - apart_hz[:, 0] / scan.frequency_mhz
    )
    is_clear = (amplitude > CLEAR_PEAK_SDS * amplitude_sd).all(axis=1)
    is_clear &= (ppm > scale.range_ppm[0]) & (ppm < scale.range_ppm[1])
    rows = [
        (entries[index], "pH", *ph_with_sd(scale, ppm[index], sd_hz[index, 0] / scan.frequency_mhz))
        for index in np.flatnonzero(is_clear)
    ]
    return pd.DataFrame(rows, columns=[DYNAMIC, "name", "value", "sd"])

"""Where the fit of a series begins: the lines of its mean, and the path of the peak that moves with the pH.

The constants are our own choice.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.lineshapes import line_signals
from mrscore.core.scan import Scan
from mrscore.core.series import mean_of
from mrscore.quantification.lines.results import Quantified
from mrscore.quantification.metabolites.baseline import as_real

# A row that the mean shows by fewer SDs would only add noise to its neighbours.
_SEEN_SDS = 3
_REFERENCE_REACH_PPM = 1.0
# The probe starts this many times as wide as the reference, and is looked for in steps of this share of its width.
_PROBE_WIDTHS, _PATH_STEP_WIDTHS = 1.6, 0.2
# The χ² that it costs to move by one width from one entry to the next. A leap costs no more than the second.
_MOVING_COST, _LEAP_COST = 12.0, 40.0


@dataclass(frozen=True, eq=False)
class Groups:
    """`rows` describes the reported groups, which come first in `shapes`. `faint` names the rows that are left out."""

    rows: pd.DataFrame
    shapes: ComplexArray
    width_hz: FloatArray
    mover: int | None
    reference: int | None
    faint: list[str]


def fit_of_mean(scan: Scan, is_sound: BoolArray, fit: Callable[[Scan], Quantified]) -> Quantified:
    """Where a peak moves with the pH, of the half of the entries that are nearest to rest, or it would be smeared."""
    near_reference = np.abs(scan.ppm) < _REFERENCE_REACH_PPM
    if scan.facts.ph_scale is not None and near_reference.any():
        sizes = np.linalg.norm(scan.spectrum[:, near_reference], axis=1)
        is_sound = is_sound & (sizes >= np.median(sizes[is_sound]))
    return fit(mean_of(scan, is_sound))


def groups_of(mean: Quantified) -> Groups:
    assert mean.members is not None
    table, signals, scale = mean.table, mean.line_fids, mean.scan.facts.ph_scale
    peaks = list(mean.assignment.peaks)
    mover = reference = None
    is_kept = (table["amplitude"] > _SEEN_SDS * table["amplitude_sd"]).to_numpy(copy=True)
    if scale is not None and scale.probe in peaks and scale.reference in peaks:
        tallest = [
            table["amplitude"][np.array(peaks) == name].idxmax() for name in (scale.probe, scale.reference)
        ]
        if is_kept[tallest[1]]:
            is_kept[np.array(peaks) == scale.probe] = False
            is_kept[tallest[0]] = True
            mover, reference = (int(is_kept[:row].sum()) for row in tallest)

    rows = table[is_kept].reset_index(drop=True)
    shapes = mean.members[is_kept] @ signals / rows["amplitude"].to_numpy().clip(1e-300)[:, None]
    if mover is not None:
        rows.loc[mover, ["phase_deg", "gauss_hz"]] = rows.loc[reference, "phase_deg"], 0.0
        rows.loc[mover, "linewidth_hz"] = _PROBE_WIDTHS * rows.loc[reference, "linewidth_hz"]
        rows.loc[mover, "t2_s"] = 1 / (np.pi * rows.loc[mover, "linewidth_hz"])
        shapes[mover] = line_signals(rows.iloc[[mover]].assign(amplitude=1.0), mean.scan)[0]
    # Lines without a row, such as a baseline or those outside the range, are fitted too.
    others = mean.lines[~mean.members.any(axis=0) & (mean.lines["amplitude"] > 0)]
    if len(others):
        shapes = np.vstack([shapes, line_signals(others.assign(amplitude=1.0), mean.scan)])
    width_hz = np.concatenate([rows["linewidth_hz"], others["linewidth_hz"]])
    # Lines that overlap can be uncertain one by one, and large together. Beside a mover they could stand in for it.
    if mover is None and (rest := mean.members[~is_kept].sum(axis=0) @ signals).any():
        shapes, width_hz = (
            np.vstack([shapes, rest / np.abs(rest).max()]),
            np.append(width_hz, np.median(width_hz)),
        )
    faint = [
        name
        for name, peak in zip(table["name"][~is_kept], np.array(peaks)[~is_kept], strict=True)
        if not scale or peak != scale.probe
    ]
    return Groups(rows, shapes, width_hz, mover, reference, faint)


def path_of_mover(fids: ComplexArray, groups: Groups, axes: Scan) -> FloatArray:
    """Its shift in each entry, in Hz: the likeliest path through the range of pH, by the Viterbi algorithm."""
    assert axes.facts.ph_scale is not None and groups.mover is not None
    points, width_hz = fids.shape[1], groups.width_hz[groups.mover]
    from_reference_ppm = groups.rows["ppm"][groups.mover] - groups.rows["ppm"][groups.reference]
    low_hz, high_hz = (
        np.sort(from_reference_ppm - np.array(axes.facts.ph_scale.range_ppm)) * axes.frequency_mhz
    )
    shifts_hz = np.linspace(
        low_hz, high_hz, int(np.clip((high_hz - low_hz) / width_hz / _PATH_STEP_WIDTHS, 8, 200))
    )
    trials = as_real(
        groups.shapes[groups.mover, :points] * np.exp(2j * np.pi * shifts_hz[:, None] * axes.time_s[:points])
    )
    others = np.linalg.qr(as_real(np.delete(groups.shapes[:, :points], groups.mover, axis=0)).T)[0]
    trials = trials - trials @ others @ others.T
    gains = np.maximum(as_real(fids) @ trials.T / np.linalg.norm(trials, axis=1), 0) ** 2
    costs = np.minimum(_MOVING_COST * ((shifts_hz[:, None] - shifts_hz) / width_hz) ** 2, _LEAP_COST)

    total, origins = gains[0], []
    for gain in gains[1:]:
        arriving = total - costs
        origins.append(arriving.argmax(axis=1))
        total = gain + arriving.max(axis=1)
    path = [int(total.argmax())]
    for origin in origins[::-1]:
        path.append(int(origin[path[-1]]))
    return shifts_hz[path[::-1]]

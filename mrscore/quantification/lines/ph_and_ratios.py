"""pH and the usual ratios of a spectrum, for the nuclei that have them. Saturation is not corrected."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrscore.core.arrays import BoolArray, FloatArray
from mrscore.core.nuclei import Nucleus, PhScale
from mrscore.quantification.lines import ph_cautions
from mrscore.quantification.lines.naming import twin_names
from mrscore.quantification.summary import Summary

# These are our own choices. A peak is there if it is so many SDs above zero: a line that is free to move finds 2 in
# most noise. It also needs this share of all known peaks, since at high SNR errors of lineshape pass for lines.
# One that the tissue should not have needs more.
CLEAR_PEAK_SDS, _SMALLEST_SHARE, _SMALLEST_FOREIGN_SHARE = 3.0, 0.004, 0.03
# If it is so many times as wide as the other lines, it is a piece of baseline.
_WIDEST_FOREIGN = 1.5
# Two lines of the probe are two pools if they are this many linewidths apart. The smaller one is worth a caution from
# this share of both; the Pi outside a brain's cells has about a quarter.
_POOLS_APART_WIDTHS, _LARGE_POOL_SHARE = 0.75, 0.35
SECOND_PH = "pH of second pool"


@dataclass(frozen=True, eq=False)
class Assignment:
    """What the rows of a table are.

    `peaks` names each row's known peak. `unreported` peaks were fitted outside the table's range. `pools` has the
    probe's lines, where its row is their sum. `foreign` peaks cannot serve as the reference. `was_sought` is that the
    probe was looked for, so that a missing pH needs a caution. `is_by_evidence` is that a tissue's prior knowledge
    told the probe from the peaks that it overlaps.
    """

    peaks: tuple[str, ...]
    unreported: frozenset[str] = frozenset()
    pools: pd.DataFrame | None = None
    foreign: tuple[str, ...] = ()
    was_sought: bool = False
    is_by_evidence: bool = False


class _Peaks:
    """The rows of a table, by known peak."""

    def __init__(self, table: pd.DataFrame, covariance: FloatArray | None, assignment: Assignment) -> None:
        self.table, self.names = table, np.array(assignment.peaks, str)
        self.foreign = assignment.foreign
        self.amplitude = table["amplitude"].to_numpy()
        self.covariance = np.full((len(table), len(table)), np.nan) if covariance is None else covariance

    def rows(self, *names: str) -> BoolArray:
        return np.isin(self.names, names)

    def sd(self, slopes: FloatArray) -> float:
        return float(np.sqrt(np.maximum(slopes @ self.covariance @ slopes, 0)))

    def is_there(self, *names: str) -> bool:
        """Of their sum. A method without uncertainties reports only lines that it saw above the noise."""
        rows = self.rows(*names)
        total = self.amplitude[rows].sum()
        is_faint = total < CLEAR_PEAK_SDS * self.sd(rows.astype(float))
        share = _SMALLEST_SHARE
        if rows.any() and not set(names).isdisjoint(self.foreign):
            share, widths_hz = _SMALLEST_FOREIGN_SHARE, self.table["linewidth_hz"]
            is_faint |= widths_hz[rows].min() > _WIDEST_FOREIGN * widths_hz.median()
        return bool(total > share * self.amplitude[self.names != ""].sum()) and not is_faint

    def position(self, name: str) -> tuple[float, float]:
        """The centre of a peak's lines, and its SD as if their errors went together."""
        rows = self.table[self.rows(name)]
        shares = rows["amplitude"] / rows["amplitude"].sum()
        return float(shares @ rows["ppm"]), float(shares @ rows["ppm_sd"])


def ph_and_ratios(
    facts: Nucleus, table: pd.DataFrame, amplitude_covariance: FloatArray | None, assignment: Assignment
) -> Summary:
    """Nothing is made from a peak that is not there, or that was fitted outside the table's range."""
    summary, peaks = Summary(), _Peaks(table, amplitude_covariance, assignment)
    if facts.ph_scale is not None:
        _add_ph(summary, facts, facts.ph_scale, peaks, assignment)
    absent: dict[str, None] = {}
    for name, sides in facts.ratios.items():
        if not assignment.unreported.isdisjoint(sides[0] + sides[1]):
            continue
        faint = [side for side in sides if not peaks.is_there(*side)]
        absent |= {" + ".join(side): None for side in faint if peaks.rows(*side).any()}
        if not faint:
            summary.values[name] = _ratio(peaks, *sides)
    if absent:
        summary.notes.append(f"Not clearly there, and so in no ratio: {', '.join(absent)}.")
    return summary


def _ratio(peaks: _Peaks, above: tuple[str, ...], below: tuple[str, ...]) -> tuple[float, float]:
    """The sum of some amplitudes over that of others, and its SD to first order."""
    is_above, is_below = peaks.rows(*above), peaks.rows(*below)
    denominator = peaks.amplitude[is_below].sum()
    ratio = peaks.amplitude[is_above].sum() / denominator
    return ratio, peaks.sd((is_above - ratio * is_below) / denominator)


def _add_ph(summary: Summary, facts: Nucleus, scale: PhScale, peaks: _Peaks, assignment: Assignment) -> None:
    if not assignment.unreported.isdisjoint((scale.probe, scale.reference)):
        return
    if not peaks.is_there(scale.probe):
        if peaks.is_there(*twin_names(facts)):
            summary.cautions.append(ph_cautions.hidden_by_blood(assignment.is_by_evidence))
        elif assignment.was_sought:
            summary.cautions.append(ph_cautions.FAINT_PROBE)
        return
    if peaks.is_there(scale.reference) and scale.reference not in assignment.foreign:
        zero_ppm, zero_sd_ppm = peaks.position(scale.reference)
    elif peaks.is_there(scale.second_reference):
        usual = next(line for line in facts.prior_lines if line.name == scale.second_reference)
        ppm, sd_ppm = peaks.position(usual.name)
        zero_ppm, zero_sd_ppm = ppm - usual.ppm, np.hypot(sd_ppm, usual.sd_ppm)
        summary.notes.append(
            f"The pH is counted from {usual.name}, taken to lie at {usual.ppm:g} ± {usual.sd_ppm:g} ppm, "
            f"since {scale.reference} cannot serve."
        )
    else:
        if assignment.was_sought:
            summary.cautions.append(ph_cautions.NO_REFERENCE)
        return

    pools = _pools(peaks, scale, assignment)
    for name, (_, ppm, sd_ppm) in zip(("pH", SECOND_PH), pools, strict=False):
        if scale.range_ppm[0] < ppm - zero_ppm < scale.range_ppm[1]:
            summary.values[name] = ph_with_sd(scale, ppm - zero_ppm, np.hypot(sd_ppm, zero_sd_ppm))
    if "pH" not in summary.values:
        summary.values.pop(SECOND_PH, None)
        summary.cautions.append(ph_cautions.out_of_range(scale))
    elif SECOND_PH in summary.values:
        share = pools[1][0] / (pools[0][0] + pools[1][0])
        sentence = ph_cautions.two_pools(summary.values["pH"][0], summary.values[SECOND_PH][0], share)
        if share > _LARGE_POOL_SHARE:
            summary.cautions.append(ph_cautions.split_probe(sentence))
        else:
            summary.notes.append(sentence)
    if not assignment.is_by_evidence and "pH" in summary.values:
        summary.cautions += ph_cautions.for_overlap(facts, scale, pools[0][1] - zero_ppm, list(peaks.names))


def _pools(peaks: _Peaks, scale: PhScale, assignment: Assignment) -> list[tuple[float, float, float]]:
    """The amplitude, ppm and SD of ppm of the probe's largest pool, and of a second one if there is one."""
    rows = peaks.table[peaks.rows(scale.probe)]
    lines = (rows if assignment.pools is None else assignment.pools).sort_values("amplitude", ascending=False)
    is_faint = lines["amplitude"] < CLEAR_PEAK_SDS * lines["amplitude_sd"]
    apart_hz = (lines["frequency_hz"] - lines["frequency_hz"].iloc[0]).abs()
    is_apart = apart_hz > _POOLS_APART_WIDTHS * np.minimum(
        lines["linewidth_hz"], lines["linewidth_hz"].iloc[0]
    )
    pools = pd.concat([lines.head(1), lines[is_apart & ~is_faint].head(1)])
    return list(pools[["amplitude", "ppm", "ppm_sd"]].itertuples(index=False, name=None))


def ph_with_sd(scale: PhScale, ppm: float, sd_ppm: float) -> tuple[float, float]:
    """The value and its SD, by the Henderson–Hasselbalch equation."""
    ph_per_ppm = (1 / (ppm - scale.acid_ppm) + 1 / (scale.base_ppm - ppm)) / np.log(10)
    return scale.ph_at(ppm), ph_per_ppm * sd_ppm

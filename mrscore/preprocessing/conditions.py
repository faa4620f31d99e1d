"""Tell whether what a file calls averages is several experiments in turn, which must not be averaged."""

from dataclasses import dataclass, replace

import numpy as np

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mrscore.core.cautions import Caution
from mrscore.core.scan import Scan
from mrscore.measurement.landmarks import peak_profile
from mrscore.measurement.noise import estimate_noise
from mrscore.preprocessing.alignment import Alignment, PeakJudge, align
from mrscore.preprocessing.examination import examine
from mrscore.preprocessing.pattern import Pattern, Search
from mrscore.preprocessing.registration import Registration

SERIES = ("edited", "add_subtract")
_RUNS = (1, 2, 4, 8, 16)
_SCHEMES_TRIED = 3
# A scan that was stopped early may have twice as many rows of one condition.
_LEAST_SHARE = 0.3
# Two sets are compared once they differ, at some frequency, by this many times the power that chance gives.
_MIN_CONTRAST = 9.0
# An editing pulse at 1.9 ppm leaves a third of NAA or less, and creatine and choline as they were.
_EDITED_BELOW, _SAME_WITHIN = 0.6, 0.25
_SURE_SD = 4.0
# A stretch of the FID lasts so many cycles of 1 ppm: 25 ms at 3 T.
_STRETCH_PPM_CYCLES = 3.0
# Separate files may lie this many linewidths apart.
_APART_LINEWIDTHS = 2.5
_WATER_REACH_PPM, _SATURATED_BELOW = 0.3, 0.35


@dataclass(frozen=True, eq=False)
class Signs:
    """Of shots that are added and subtracted."""

    signs: FloatArray
    note: str
    caution: Caution | None


@dataclass(frozen=True, eq=False)
class Editing:
    """Each row's condition, or −1 for none; whether GABA's editing pulses are on in each; and where the peaks lie."""

    condition_of_row: IntArray
    is_on: BoolArray
    pattern: Pattern

    def among(self, rows: IntArray, count: int) -> "Editing":
        condition_of_row = np.full(count, -1)
        condition_of_row[rows] = self.condition_of_row
        return replace(self, condition_of_row=condition_of_row)


def editing_along_axis(fids: ComplexArray, axes: Scan, is_sure: bool) -> Editing | None:
    """`fids` is repeats × conditions × points. None unless NAA shows which are edited, or the user `is_sure`."""
    is_whole = np.asarray(np.all(fids.any(axis=2), axis=1))
    whole = fids[is_whole]
    if not axes.facts.has_basis or len(whole) == 0 or fids.shape[1] < 2:
        return None
    noise_sd = estimate_noise(whole)
    if len(whole) > 1:
        means = whole.mean(axis=1)
        set_noise_sd = noise_sd / np.sqrt(fids.shape[1])
        offsets = align(means, axes, PeakJudge(means, axes, set_noise_sd), set_noise_sd).offsets
        whole = whole * offsets.undoing(axes.time_s)[:, None]
    sets, set_noise_sd = whole.mean(axis=0), noise_sd / np.sqrt(len(whole))
    if (pattern := _pattern_in(sets, axes, set_noise_sd)) is None:
        return None
    naa, creatine, choline = _singlet_heights(sets, axes, pattern, _APART_LINEWIDTHS)
    if not is_sure and not _loses_naa(naa, creatine + choline, set_noise_sd):
        return None
    share = naa / (creatine + choline + 1e-300)
    condition_of_row = np.where(is_whole[:, None], np.arange(fids.shape[1]), -1)
    return Editing(condition_of_row.ravel(), share <= (share.min() + share.max()) / 2, pattern)


def _loses_naa(naa: FloatArray, steady: FloatArray, noise_sd: float) -> bool:
    share = naa / (steady + 1e-300)
    return bool(share.min() < _EDITED_BELOW * share.max() and np.ptp(naa) > _SURE_SD * noise_sd)


def find_conditions(
    fids: ComplexArray,
    positions: np.ndarray,
    axes: Scan,
    alignment: Alignment,
    noise_sd: float,
    kind: str | None,
) -> Signs | Editing | None:
    """`positions` are the places of `fids` in the order of acquisition. `kind` is one of `SERIES` if the user said so."""
    is_even = positions % 2 == 0
    if kind == "add_subtract":
        return Signs(np.where(is_even, 1.0, -1.0), "They were subtracted in turn, as set.", None)
    if not axes.facts.has_basis:
        return None
    aligned = fids * alignment.offsets.undoing(axes.time_s)
    schemes = _likely_schemes(Registration(axes, None).spectra(aligned), positions)
    if kind == "edited" and not schemes and 0 < is_even.sum() < len(fids):
        schemes = [is_even]
    pattern = None
    for first in schemes:
        sets = np.array([aligned[first].mean(axis=0), aligned[~first].mean(axis=0)])
        set_noise_sd = noise_sd / np.sqrt(min(first.sum(), (~first).sum()))
        if (pattern := pattern or _pattern_in(sets, axes, set_noise_sd)) is None:
            continue
        heights = _singlet_heights(sets, axes, pattern)
        naa, steady = heights[0], heights[1] + heights[2]
        is_steady = np.ptp(steady) < _SAME_WITHIN * steady.mean() + 2 * _SURE_SD * set_noise_sd
        is_edited = (
            is_steady and _loses_naa(naa, steady, set_noise_sd) and not _differs_late(sets, axes, pattern)
        )
        if kind == "edited" or is_edited:
            return _edited(~first if naa[0] > naa[1] else first, fids, positions, axes, pattern)
        if not is_steady and np.array_equal(first, is_even):
            return _added_and_subtracted(
                is_even, _is_opposite(np.exp(1j * alignment.offsets.phase_rad), is_even)
            )
    return None


def _differs_late(sets: ComplexArray, axes: Scan, pattern: Pattern) -> bool:
    """Editing takes NAA from the start. A stray echo on it, which the phase cycle turns over, comes later."""
    difference = sets[0] - sets[1]
    naa_hz = axes.to_hz(axes.facts.landmarks[0].ppm + pattern.offset_ppm)
    at_naa = (difference.conj() if pattern.is_mirrored else difference) * np.exp(
        -2j * np.pi * naa_hz * axes.time_s
    )
    points = max(round(_STRETCH_PPM_CYCLES / (axes.frequency_mhz * axes.dwell_s)), 1)
    sizes = np.abs(np.add.reduceat(at_naa, np.arange(0, len(at_naa), points)))
    # Fat in a spoiled row can cancel the first stretch, so the second counts too.
    return bool(sizes[:2].max() < sizes.max() / 2)


def _is_opposite(phasors: ComplexArray, first: BoolArray) -> bool:
    if first.all() or not first.any():
        return False
    return bool((phasors[first].mean() * phasors[~first].mean().conj()).real < -0.5)


def _likely_schemes(spectra: ComplexArray, positions: np.ndarray) -> list[BoolArray]:
    """The ways of taking turns under which two sets differ most."""
    schemes = [positions // run % 2 == 0 for run in dict.fromkeys((*_RUNS, (positions[-1] + 1) // 2))]
    schemes.append((positions + 1) // 2 % 2 == 0)
    scored = []
    for first in (each for each in schemes if min(each.mean(), 1 - each.mean()) >= _LEAST_SHARE):
        # A spoiled row would drown the difference. Each is judged by its own set, or the smaller set would seem spoiled.
        means = np.where(first[:, None], spectra[first].mean(axis=0), spectra[~first].mean(axis=0))
        distances = np.linalg.norm(spectra - means, axis=1)
        is_sound = distances <= 2 * np.median(distances)
        one, other = spectra[first & is_sound], spectra[~first & is_sound]
        if not len(one) or not len(other):
            continue
        within = sum(np.sum(np.abs(each - each.mean(axis=0)) ** 2, axis=0) for each in (one, other))
        by_chance = within / max(is_sound.sum() - 2, 1) * (1 / len(one) + 1 / len(other))
        by_chance = np.maximum(by_chance, np.median(by_chance) + 1e-12 * np.abs(spectra).max() ** 2 + 1e-300)
        contrast = np.max(np.abs(one.mean(axis=0) - other.mean(axis=0)) ** 2 / by_chance)
        if contrast > _MIN_CONTRAST:
            scored.append((contrast, first))
    return [first for _, first in sorted(scored, key=lambda each: -each[0])[:_SCHEMES_TRIED]]


def _pattern_in(sets: ComplexArray, axes: Scan, noise_sd: float) -> Pattern | None:
    found = (examine(fid, axes, noise_sd, Search()).pattern for fid in (sets.mean(axis=0), *sets))
    return next(filter(None, found), None)


def _singlet_heights(sets: ComplexArray, axes: Scan, pattern: Pattern, linewidths: float = 1) -> FloatArray:
    """A row each for NAA, creatine and choline, and a column for each set."""
    ppm, profiles = peak_profile(sets.conj() if pattern.is_mirrored else sets, axes)
    distances_ppm = (np.abs(ppm - pattern.offset_ppm - peak.ppm) for peak in axes.facts.landmarks[:3])
    return np.array(
        [
            profiles[:, each < linewidths * axes.facts.linewidth_ppm].max(axis=1, initial=0)
            for each in distances_ppm
        ]
    )


def _edited(
    is_on: BoolArray, fids: ComplexArray, positions: IntArray, axes: Scan, pattern: Pattern
) -> Editing:
    """A second pulse at 4.56 ppm, for GSH, shows in the water, which it saturates in half of ON and half of OFF."""
    ppm, profiles = peak_profile(fids, axes)
    water = profiles[:, np.abs(ppm - axes.center_ppm) < _WATER_REACH_PPM].max(axis=1, initial=0)
    for second in (positions % 2 == 0, positions // 2 % 2 == 0, (positions + 1) // 2 % 2 == 0):
        condition = 2 * second + is_on
        if np.bincount(condition, minlength=4).min() >= 2:
            levels = np.array([np.median(water[condition == each]) for each in range(4)]).reshape(2, 2)
            if levels.max(axis=1).min() < _SATURATED_BELOW * levels.min(axis=1).max():
                return Editing(condition, np.array([False, True] * 2), pattern)
    return Editing(is_on.astype(int), np.array([False, True]), pattern)


def _added_and_subtracted(is_even: BoolArray, are_opposite: bool) -> Signs:
    """One of the sum and the difference is the voxel. The other is the column that it was cut from, which is larger."""
    done = "added, since the receiver seems to have set their signs" if are_opposite else "subtracted in turn"
    sentence = (
        f"The acquisitions alternate between two sizes, as in SPECIAL or ISIS. They were {done}. Check that against "
        "your sequence, and set the scan's kind if it is wrong."
    )
    signs = np.ones(len(is_even)) if are_opposite else np.where(is_even, 1.0, -1.0)
    return Signs(signs, f"They were {done}.", Caution("add_subtract", sentence))

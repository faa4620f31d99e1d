"""The three iterative procedures of Serrai et al. (J Magn Reson 1997). Everything here is in samples.

1. Find the longest-lived line late in the FID, and tune a Morlet row to its phase slope (Eqs. 20 to 22).
2. Narrow the wavelet until a neighbour's share of the row vanishes (Eqs. 35 and 36). Each method has its own.
3. Subtract the line, and start again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.quantification.least_squares import TINY
from mrscore.quantification.lines.longest_ridge import RidgeEnd, longest_ridge
from mrscore.quantification.lines.row_fit import Row
from mrscore.wavelets.morlet import morlet_row

# The paper's values: the wavelet's ω0, and ε for both stopping rules.
OMEGA_0 = 11.0
EPSILON = 1e-3

# The paper leaves the rest open, so these are our own choice. `benchmarks/serrai.py` measures their effect.
_MAX_DEAD_ENDS = 6
# What imperfect subtraction leaves is not a line.
_SMALLEST_LINE_SHARE = 3e-3
# A line has to exceed the largest value that noise is expected to reach, by so many SDs.
_BEYOND_NOISE_SDS = 1.6
# Subtracting a line may raise a stretch of the FID by this factor, plus this share of the whole.
_MAX_RISE, _MAX_RISE_SHARE = 1.02, 0.01
# A ridge that one line explains but for this share is beyond doubt.
_PLAIN_MISFIT = 0.02
# The exponential window is not undone below this.
_FAINTEST_WINDOW = 1e-9
_MAX_TUNINGS, _TUNING_SAMPLES = 20, 12


@dataclass(frozen=True, eq=False)
class Narrowing:
    """One round of the second procedure, which took the line for `amplitude × exp(rate × k)`."""

    rate: complex
    amplitude: complex
    neighbour_share: float
    row: Row
    fitted_row: ComplexArray


@dataclass(frozen=True, eq=False)
class PeeledLine:
    """How a line was found, and which of the narrowings is `kept`. Rates still include the window's decay."""

    tunings: list[float]
    narrowings: list[Narrowing]
    kept: int

    @property
    def result(self) -> Narrowing:
        return self.narrowings[self.kept]


# The second procedure. It gets the FID, the first one's tunings, the ridge, the noise's SD and the window's decay.
MeasureLine = Callable[[ComplexArray, list[float], RidgeEnd, float, float], PeeledLine | None]


def peel_lines(
    fid: ComplexArray,
    noise_sd: float,
    max_lines: int,
    band: tuple[float, float],
    window_decay: float,
    insist: bool,
    measure: MeasureLine,
) -> list[PeeledLine]:
    """Peel lines centred in `band` (radians a sample), until none stands above the noise or `max_lines` are found.

    `window_decay` is 1/T of the exponential window (Eq. 37). With `insist`, the noise does not stop the search.
    """
    samples = np.arange(len(fid))
    window = np.exp(-window_decay * samples)
    residual = fid * window
    lines: list[PeeledLine] = []
    dead_ends: list[RidgeEnd] = []
    floor = 0.0
    chance = (np.sqrt(2 * np.log(len(fid))) + _BEYOND_NOISE_SDS) * noise_sd
    while len(lines) < max_lines and len(dead_ends) < _MAX_DEAD_ENDS:
        ridge = longest_ridge(residual, noise_sd * window, band, floor, dead_ends, insist)
        if ridge is None:
            break
        if floor == 0 and not insist:
            floor = _SMALLEST_LINE_SHARE * ridge.strength
        line = measure(residual, tune(residual, ridge), ridge, noise_sd, window_decay)
        if line is None:
            dead_ends.append(ridge)
            continue
        signal = line.result.amplitude * np.exp(line.result.rate * samples)
        # A line that noise could have made, or that adds energy when it is subtracted, was not there.
        is_clear = insist or np.linalg.norm(signal / np.maximum(window, _FAINTEST_WINDOW)) > chance
        is_in_band = band[0] <= line.result.rate.imag <= band[1]
        if is_clear and is_in_band and (_is_plain(line.result) or _shrinks(residual, residual - signal)):
            residual = residual - signal
            lines.append(line)
        else:
            dead_ends.append(ridge)
    return lines


def _is_plain(line: Narrowing) -> bool:
    """Such a line is real even if it was cancelling a neighbour, so that the FID grows without it."""
    misfit = np.linalg.norm(line.row.values - line.fitted_row)
    return line.neighbour_share < EPSILON and bool(misfit < _PLAIN_MISFIT * np.linalg.norm(line.fitted_row))


def _shrinks(before: ComplexArray, after: ComplexArray) -> bool:
    """Over the whole FID, and also once its first quarter has passed."""
    slack = _MAX_RISE_SHARE * np.linalg.norm(before)
    return all(
        np.linalg.norm(after[start:]) < _MAX_RISE * np.linalg.norm(before[start:]) + slack
        for start in (0, len(before) // 4)
    )


def tune(fid: ComplexArray, ridge: RidgeEnd) -> list[float]:
    """The first procedure: move the row to its own instantaneous frequency until it stays there."""
    centers = [ridge.center]
    times = np.linspace(ridge.time / 2, max(ridge.time, ridge.width), _TUNING_SAMPLES)
    for _ in range(_MAX_TUNINGS):
        row = morlet_row(fid, centers[-1], ridge.width, times) * np.exp(-1j * centers[-1] * times)
        slope = float(np.angle(np.vdot(row[:-1], row[1:])) / (times[1] - times[0]))
        centers.append(centers[-1] + slope)
        if is_tuned(slope, ridge.width):
            break
    return centers


def is_tuned(slope: float, width: float) -> bool:
    """Eq. 22. With a = ω0/ω, the relative change of the scale is the change of frequency times a/ω0."""
    return abs(slope) * width / OMEGA_0 < EPSILON


def first_decay(fid: ComplexArray, center: float, ridge: RidgeEnd) -> float:
    """A rough decay, from how the ridge falls over its second half. It lies within what that ridge could show."""
    end = max(ridge.time, 2 * ridge.width)
    middle_height, end_height = np.abs(morlet_row(fid, center, ridge.width, np.array([end / 2, end]))) + TINY
    decay = 2 * np.log(middle_height / end_height) / end
    return float(np.clip(decay, 0.5 / end, 2 / ridge.width))

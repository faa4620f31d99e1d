"""The drift of a series, from peaks that stay where they are whatever the tissue does.

Only frequency and phase are compared, so a peak may grow, fade or turn over. An entry with little signal follows its
neighbours. The constants are our own choice.
"""

import numpy as np
from scipy import fft, linalg

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.numerics import vertex_offset
from mrscore.core.scan import Scan
from mrscore.measurement.landmarks import typical_linewidth_hz
from mrscore.preprocessing.registration import Offsets

_LIFETIMES, _REACH_LINEWIDTHS, _OVERSAMPLING = 2, 6, 8
_ROUNDS = 3
# An entry's own match counts from this many SDs on. Below it, the best match may be with noise.
_SEEN_SDS = 4.5
# The variances that a step from one entry to the next may have, as shares of that of one estimate.
_STEP_VARIANCES = np.geomspace(1e-5, 1e3, 17)
# A drift has to make the estimates this much likelier, as −2 ln, than none does.
_BEYOND_CHANCE = 8


def follow_drift(fids: ComplexArray, axes: Scan, noise_sd: float) -> Offsets:
    linewidth_hz = typical_linewidth_hz(axes)
    points = min(axes.points, max(int(_LIFETIMES / (linewidth_hz * axes.dwell_s)), 16))
    time_s, early = axes.time_s[:points], fids[:, :points]
    # Once for the data and once for the template. The soft start keeps the skirts of other peaks out.
    age = np.pi * linewidth_hz * (time_s - time_s[0])
    window = np.expm1(-8 * age) ** 2 * np.exp(-age / 4)
    is_steady = _steady_bins(axes, 2 * points)
    offsets = Offsets.none(len(fids))
    for _ in range(_ROUNDS):
        moved = early * offsets.undoing(time_s)
        steady = fft.ifft(fft.fft(moved * window, 2 * points) * is_steady)[:, :points]
        weights = np.linalg.svd(steady, full_matrices=False)[0][:, 0].conj()
        # Each entry is matched with the others alone, or it would be drawn to its own noise.
        others = (weights @ steady - weights[:, None] * steady) * window
        others = others * np.exp(-0.5j * np.angle(np.sum(weights**2)))
        offsets = _matched(early, others, time_s, linewidth_hz, max(noise_sd, 1e-6 * np.abs(early).max()))
    return offsets


def _steady_bins(axes: Scan, size: int) -> BoolArray:
    ppm = axes.to_ppm(fft.fftfreq(size, axes.dwell_s))
    is_steady = np.zeros(size, bool)
    for low_ppm, high_ppm in axes.facts.steady_bands_ppm:
        is_steady |= (ppm >= low_ppm) & (ppm <= high_ppm)
    return is_steady if is_steady.sum() > _OVERSAMPLING else ~np.zeros(size, bool)


def _matched(
    fids: ComplexArray, templates: ComplexArray, time_s: FloatArray, linewidth_hz: float, noise_sd: float
) -> Offsets:
    products = (
        fids * templates.conj() / (noise_sd * np.linalg.norm(templates, axis=1, keepdims=True) + 1e-300)
    )
    size = fft.next_fast_len(_OVERSAMPLING * len(time_s))
    step_hz = 1 / (size * (time_s[1] - time_s[0]))
    reach = min(int(_REACH_LINEWIDTHS * linewidth_hz / step_hz), size // 2 - 1)
    bins = np.arange(-reach, reach + 1)
    match = np.abs(fft.fft(products, size)[:, bins])
    top, rows = match.argmax(axis=1).clip(1, len(bins) - 2), np.arange(len(fids))
    left, sds, right = (match[rows, top + side] for side in (-1, 0, 1))
    is_seen = (sds > _SEEN_SDS) & (sds >= np.maximum(left, right))
    if is_seen.sum() < 2:
        return Offsets.none(len(fids))
    curvature = sds * (2 * sds - left - right) / step_hz**2
    shift_hz = followed(step_hz * (bins[top] + vertex_offset(left, sds, right)), curvature * is_seen)

    matches = np.sum(products * np.exp(-2j * np.pi * shift_hz[:, None] * time_s), axis=1)
    # Half a turn is a peak that has turned over, as after an inversion pulse, and no drift.
    phase_rad = np.zeros(len(fids))
    phase_rad[is_seen] = np.unwrap(np.angle(matches[is_seen] ** 2)) / 2
    return Offsets(shift_hz, followed(phase_rad, sds**2 * is_seen))


def followed(estimates: FloatArray, precisions: FloatArray) -> FloatArray:
    """As a random walk about its mean, with the size of step that the estimates make likeliest. Zero if they are noise."""
    if not precisions.any():
        return np.zeros(len(estimates))
    centred = estimates - np.average(estimates, weights=precisions)
    neighbours = np.convolve(np.ones(len(centred) - 1), [1, 1])
    best, least = np.zeros(len(centred)), precisions @ centred**2 + np.log(precisions.sum()) - _BEYOND_CHANCE
    for stiffness in np.median(precisions[precisions > 0]) / _STEP_VARIANCES:
        bands = np.array([np.full(len(centred), -stiffness), precisions + stiffness * neighbours])
        factor = linalg.cholesky_banded(bands)
        walk = linalg.cho_solve_banded((factor, False), precisions * centred)
        log_determinant = 2 * np.log(factor[1]).sum() - (len(centred) - 1) * np.log(stiffness)
        deviance = precisions @ (centred * (centred - walk)) + log_determinant
        if deviance < least:
            best, least = walk, deviance
    return best

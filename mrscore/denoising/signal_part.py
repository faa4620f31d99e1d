"""The part of a long FID that holds its signal. The noise after it only misleads a denoiser, and slows it."""

import numpy as np
from scipy import fft

from mrscore.core.arrays import BoolArray, ComplexArray

# Noise power exceeds the logarithm of the number of places by this much in 1 test of 3,000.
_BEYOND_CHANCE = 8
_SHORTEST_BLOCK = 16


def signal_points(fid: ComplexArray, at_least: int) -> int:
    """How many samples to keep of a FID in noise units: twice as many as show any signal, or more."""
    last = _end_of_last_burst(fid)
    start = at_least // 4
    while 2 * start < len(fid):
        # A line that is too weak for any short block shows in a long stretch.
        if _holds_signal(fid[None, start : 4 * start], 6 * start)[0]:
            last = max(last, 2 * start)
        start *= 2
    return min(max(2 * last, at_least), len(fid))


def _end_of_last_burst(fid: ComplexArray) -> int:
    """Echoes and spikes come at any time, and the end of a FID may rise again."""
    last = 0
    for length in (1, _SHORTEST_BLOCK, 4 * _SHORTEST_BLOCK, 16 * _SHORTEST_BLOCK):
        blocks = np.pad(fid, (0, -len(fid) % length)).reshape(-1, length)
        found = np.flatnonzero(_holds_signal(blocks, 2 * len(fid)))
        if len(found) and found[-1] > 0:
            last = max(last, (int(found[-1]) + 1) * length)
    return last


def _holds_signal(blocks: ComplexArray, places: int) -> BoolArray:
    length = blocks.shape[-1]
    power = np.abs(fft.fft(blocks, fft.next_fast_len(2 * length))) ** 2 / (2 * length)
    return np.asarray(power.max(axis=-1) > np.log(places) + _BEYOND_CHANCE)

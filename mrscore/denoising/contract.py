"""What a denoiser is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.caching import once_a_scan
from mrscore.core.cautions import Caution
from mrscore.core.scan import Scan
from mrscore.core.settings import Setting
from mrscore.denoising.signal_part import signal_points
from mrscore.measurement.noise import acquired, noise_level, zero_filled

# Each stage is a label and the FID after it. The last one is the result.
Stages = list[tuple[str, ComplexArray]]
# Noise below this share of the largest sample is the rounding error of single precision.
_ROUNDING_SHARE = 1e-7
# FIDs of the usual lengths stay whole, so that published methods work on them as published.
_LONGEST_USUAL_POINTS, _SHORTEST_PART_POINTS = 4096, 1024


@dataclass(frozen=True)
class Denoiser:
    """`run(scan, **settings)` gets one FID, without its truth or zero filling, in units of the noise level.

    So the real and imaginary parts of its noise each have a standard deviation of 1. `summary` is for the page.
    `reported_as` is the sentence in a report's methods paragraph, and `reference` the work that it cites.
    `check_settings` gives a caution for each setting that the others leave without effect. Of a long FID, a method
    gets only the part that holds the signal, unless it `takes_whole_fid`. `run_series` gets all entries of a series at
    once; without it, `run` gets each alone.
    """

    name: str
    title: str
    summary: str
    settings: tuple[Setting, ...]
    run: Callable[..., Stages] | None
    reported_as: str
    reference: str = ""
    check_settings: Callable[[Mapping[str, Any]], tuple[Caution, ...]] = lambda settings: ()
    takes_whole_fid: bool = False
    run_series: Callable[..., Stages] | None = None


@once_a_scan
def in_noise_units(scan: Scan) -> Scan | None:
    """What a denoiser gets to see. None where the noise is no more than rounding error."""
    noise_sd = noise_level(scan)
    if noise_sd <= _ROUNDING_SHARE * np.abs(scan.fid).max():
        return None
    fid = acquired(scan.fid) / noise_sd
    return scan.with_fid(fid, truth=None, water=None, raw=None, half_difference=None)


@once_a_scan
def signal_part(blind: Scan) -> Scan | None:
    """The start of a long FID in noise units, as far as it holds signal. None where nothing is to be cut."""
    if blind.points <= _LONGEST_USUAL_POINTS:
        return None
    points = signal_points(blind.fid, _SHORTEST_PART_POINTS)
    return None if points == blind.points else blind.with_fid(blind.fid[:points])


def in_scan_units(fid: ComplexArray, scan: Scan) -> ComplexArray:
    """The reverse of `in_noise_units`: a denoiser's result at the scan's own size, with its zero filling."""
    return zero_filled(fid * noise_level(scan), scan.points)

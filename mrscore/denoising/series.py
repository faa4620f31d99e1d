"""Run a denoiser on a series, and find one spectrum that stands for it. Bad entries stay as they are."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.caching import once_a_scan
from mrscore.core.history import Step
from mrscore.core.scan import Scan
from mrscore.core.series import mean_of, some_entries
from mrscore.denoising.contract import Denoiser, Stages, signal_part
from mrscore.measurement.bad_entries import sound_entries
from mrscore.measurement.noise import noise_level


@once_a_scan
def sound_part(blind: Scan) -> Scan:
    """A scan of its own, even where all entries are sound, so that it can be kept as long as `blind` lives."""
    return replace(some_entries(blind, sound_entries(blind)))


def with_bad_entries(fids: ComplexArray, blind: Scan) -> ComplexArray:
    whole = blind.fid.copy()
    whole[sound_entries(blind)] = fids
    return whole


def run_on_series(denoiser: Denoiser, blind: Scan, settings: Mapping[str, Any]) -> Stages:
    """A method for one FID takes each entry alone."""
    sound = sound_part(blind)
    if denoiser.run_series is not None:
        return [
            (label, with_bad_entries(fids, blind)) for label, fids in denoiser.run_series(sound, **settings)
        ]
    results = [run_on_fid(denoiser, sound.with_fid(fid, dims=()), settings)[-1][1] for fid in sound.fid]
    return [("Each entry alone", with_bad_entries(np.array(results), blind))]


def run_on_fid(denoiser: Denoiser, blind: Scan, settings: Mapping[str, Any]) -> Stages:
    assert denoiser.run is not None
    part = blind if denoiser.takes_whole_fid or settings.get("g") == 0 else signal_part(blind) or blind
    return [
        (label, np.pad(fid, (0, blind.points - part.points))) for label, fid in denoiser.run(part, **settings)
    ]


def mean_fid(series: Scan, fids: ComplexArray) -> ComplexArray:
    """Of any samples in the shape of `series`, over its sound entries. One FID stands for itself."""
    return np.asarray(fids[sound_entries(series)].mean(axis=0)) if series.dims else fids


@once_a_scan
def mean_scan(series: Scan) -> Scan:
    """With the mean's own noise level and truth."""
    is_sound = sound_entries(series)
    noise = Step("noise", noise_sd=noise_level(series) / np.sqrt(is_sound.sum()), by_hand=True)
    truth = series.truth and replace(series.truth, fid=mean_fid(series, series.truth.fid), water_fid=None)
    return replace(mean_of(series, is_sound).with_steps(noise), truth=truth)

"""A method's best setting for one scan, by the estimated gain at the peaks. A truth is not consulted."""

from typing import Any

import numpy as np

from mrscore.core.scan import Scan
from mrscore.core.series import entry_of
from mrscore.core.settings import Setting
from mrscore.denoising.denoise import DENOISERS, Denoised, denoise
from mrscore.denoising.lab import sweep_values
from mrscore.measurement.bad_entries import sound_entries

_VALUES_A_SETTING = 21
# A smaller lead is no reason to leave a default.
_WORTHWHILE_DB = 0.03


def at_best_setting(scan: Scan, method: str) -> Denoised:
    """One setting after the other. The first is the method's strength, and is tuned again after each change."""
    if scan.dims and DENOISERS[method].run_series is None:
        # Each entry is denoised alone, so one of the stronger ones will do to choose the setting.
        sound = np.flatnonzero(sound_entries(scan))
        typical = sound[np.argsort(np.linalg.norm(scan.fid[sound], axis=1))[3 * len(sound) // 4]]
        return denoise(scan, method, **at_best_setting(entry_of(scan, typical), method).settings)
    best = denoise(scan, method)
    if not DENOISERS[method].settings:
        return best
    strength, *others = DENOISERS[method].settings
    best = _tuned(best, strength)
    for setting in others:
        changed = _tuned(best, setting)
        if changed is not best:
            best = _tuned(changed, strength)
    return best


def _tuned(best: Denoised, setting: Setting) -> Denoised:
    """Every choice is tried. A number is moved each way for as long as that helps."""
    values, present = sweep_values(setting, _VALUES_A_SETTING), best.settings[setting.name]
    if setting.choices:
        for value in values:
            if value != present:
                best = _better(best, setting, value)
        return best
    for way in (
        [each for each in values if each > present],
        [each for each in values[::-1] if each < present],
    ):
        for value in way:
            earlier, best = best, _better(best, setting, value)
            if best is earlier:
                break
        if best.settings[setting.name] != present:
            break
    return best


def _better(best: Denoised, setting: Setting, value: Any) -> Denoised:
    other = denoise(best.raw, best.method, **{**best.settings, setting.name: value})
    return other if other.peak_gain.best_db > best.peak_gain.best_db + _WORTHWHILE_DB else best

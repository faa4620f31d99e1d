"""How much a denoiser smears a fast change: we add one to the series, and see what is left of it."""

from typing import NamedTuple

import numpy as np

from mrscore.core.arrays import FloatArray
from mrscore.denoising.denoise import DENOISERS, Denoised, denoise
from mrscore.denoising.main_peaks import main_peaks
from mrscore.measurement.bad_entries import sound_entries

# The change is as large as this many SDs with which one entry shows that peak: plain, but no more.
CHANGE_SDS = 4
# It comes this far through the series, away from where an exercise usually turns.
_PLACE = 0.75
_SHOWN_ENTRIES = 8


class Smearing(NamedTuple):
    """A change of `peak` in one entry. `shares` is how much of it shows in the entries that are `offsets` from there."""

    peak: str
    offsets: FloatArray
    shares: FloatArray

    @property
    def kept_percent(self) -> float:
        return float(100 * self.shares[self.offsets == 0][0])


def smearing(result: Denoised) -> Smearing | None:
    """None where no peak stands out. The peak is the weakest main one, since a change of the tallest is the easiest."""
    raw, peaks = result.raw, main_peaks(result.raw)
    if not peaks.names or not result.noise_sd:
        return None
    weakest = int(np.argmax(np.linalg.norm(peaks.height, axis=1)))
    shape = peaks.shapes[weakest] / np.linalg.norm(peaks.shapes[weakest])
    sound = np.flatnonzero(sound_entries(raw))
    entry, size = sound[int(_PLACE * (len(sound) - 1))], CHANGE_SDS * result.noise_sd
    fids, moved = raw.fid.copy(), np.zeros_like(raw.fid)
    fids[entry] += size * shape
    if DENOISERS[result.method].run_series is None:  # no other entry can change
        one = raw.with_fid(fids[entry], result.scan.history[-1], dims=(), truth=None)
        moved[entry] = denoise(one, result.method, **result.settings).scan.fid - result.scan.fid[entry]
    else:
        moved = (
            denoise(raw.with_fid(fids, truth=None), result.method, **result.settings).scan.fid
            - result.scan.fid
        )
    offsets = np.arange(len(fids), dtype=float) - entry
    is_shown = np.abs(offsets) <= _SHOWN_ENTRIES
    return Smearing(peaks.names[weakest], offsets[is_shown], (moved[is_shown] @ shape.conj()).real / size)

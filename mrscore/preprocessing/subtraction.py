"""Make creatine and choline cancel between two editing conditions, and measure what is left of them.

GABA lies under creatine, and would pull a plain match its way. So a few broad lines there are left free.
"""

import numpy as np
from scipy import fft, optimize

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.lineshapes import decay
from mrscore.core.scan import Scan
from mrscore.measurement.landmarks import typical_linewidth_hz
from mrscore.preprocessing.pattern import Pattern

# These are our own choice.
_BOTH_PPM, _CHOLINE_PPM = (2.8, 3.4), (3.12, 3.32)
_EDITED_PPM, _EDITED_WIDTH_PPM = np.array([2.95, 3.01, 3.07]), 0.08
# The first search reaches this many linewidths, which covers two files that were taken one after the other.
_REACH_LINEWIDTHS, _STEPS_A_LINEWIDTH = 4, 4
# The real numbers that the residue's two complex terms take from noise alone.
_NOISE_FREEDOM = 4


class Subtraction:
    """From the mean of the OFF condition. `pattern` says where its peaks lie, since it is not yet referenced."""

    def __init__(self, off: ComplexArray, axes: Scan, pattern: Pattern, noise_sd: float) -> None:
        self._off, self._time_s, self._linewidth_hz = off, axes.time_s, typical_linewidth_hz(axes)
        # The late part of the FID would add nothing but noise.
        self._window = decay(axes.time_s - axes.begin_s, self._linewidth_hz / 4)
        self._noise_sd = noise_sd
        sense = -1 if pattern.is_mirrored else 1
        self._ppm = axes.center_ppm + sense * (axes.ppm - axes.center_ppm) - pattern.offset_ppm
        edited_hz = sense * axes.to_hz(_EDITED_PPM + pattern.offset_ppm)
        envelope = decay(axes.time_s, gauss_hz=_EDITED_WIDTH_PPM * axes.frequency_mhz)
        self._edited = self._spectra(np.exp(2j * np.pi * edited_hz[:, None] * axes.time_s) * envelope)

    def offsets_of(self, fid: ComplexArray) -> tuple[float, float]:
        """The shift in Hz and the phase by which another condition is ahead of OFF."""
        inside = self._within(_BOTH_PPM)
        free = np.linalg.qr(np.vstack([self._slope(inside), self._edited[:, inside]]).T)[0]

        def seen(samples: ComplexArray) -> ComplexArray:
            spectrum = self._spectra(samples)[inside]
            return np.asarray(spectrum - free @ (free.conj().T @ spectrum))

        target = seen(self._off)

        def moved(shift_hz: float) -> ComplexArray:
            return seen(fid * np.exp(-2j * np.pi * shift_hz * self._time_s))

        def misfit(shift_hz: float) -> float:
            """At the best phase, and but for a constant."""
            spectrum = moved(shift_hz)
            return float(np.vdot(spectrum, spectrum).real - 2 * abs(np.vdot(target, spectrum)))

        step_hz = self._linewidth_hz / _STEPS_A_LINEWIDTH
        reach = _REACH_LINEWIDTHS * _STEPS_A_LINEWIDTH
        nearest_hz = min(step_hz * np.arange(-reach, reach + 1), key=misfit)
        bounds = (nearest_hz - step_hz, nearest_hz + step_hz)
        shift_hz = float(optimize.minimize_scalar(misfit, bounds=bounds, method="bounded").x)
        return shift_hz, float(np.angle(np.vdot(target, moved(shift_hz))))

    def residue(self, on: ComplexArray) -> float:
        """The share of choline that stays in the difference, beyond the noise: by its size, phase, place or width."""
        inside = self._within(_CHOLINE_PPM)
        own = self._spectra(np.array([self._off, self._off * self._time_s]))[:, inside]
        slope = self._slope(inside)
        directions, sizes = np.linalg.qr(np.vstack([slope, own]).T)
        left = directions[:, len(slope) :].conj().T @ self._spectra(on - self._off)[inside]
        # The window leaves about half of the noise of a line's own lifetime, and the difference has that of two.
        beyond_noise = np.sum(np.abs(left) ** 2) - _NOISE_FREEDOM * self._noise_sd**2
        return float(np.sqrt(max(beyond_noise, 0)) / (abs(sizes[len(slope), len(slope)]) + 1e-300))

    def _spectra(self, fids: ComplexArray) -> ComplexArray:
        return np.asarray(fft.fftshift(fft.fft(fids * self._window, norm="ortho"), axes=-1))

    def _within(self, range_ppm: tuple[float, float]) -> BoolArray:
        inside = (self._ppm >= range_ppm[0]) & (self._ppm <= range_ppm[1])
        # A short FID has too few points there, so the nearest others join them.
        inside[np.argsort(np.abs(self._ppm - np.mean(range_ppm)))[: 2 * _NOISE_FREEDOM]] = True
        return inside

    def _slope(self, inside: BoolArray) -> FloatArray:
        return np.array([np.ones(inside.sum()), self._ppm[inside] - self._ppm[inside].mean()])

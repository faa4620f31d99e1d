"""Ahmed's two measures of SNR against a known truth. Both are ratios of energy."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.scan import Scan

# Ahmed's window around each peak.
PEAK_WINDOW_HZ = 100.0


class SnrDb(NamedTuple):
    """`near_peaks` is NaN where the truth lists no lines."""

    overall: float
    near_peaks: float


def decibels(signal_energy: float, error_energy: float) -> float:
    """Limited to ±300 dB, so that a noise-free or empty signal still gives a number."""
    tiny = max(1e-30 * max(signal_energy, error_energy), 1e-300)
    return float(10 * np.log10(max(signal_energy, tiny) / max(error_energy, tiny)))


def energy(samples: ComplexArray) -> float:
    return float(np.vdot(samples, samples).real)


def snr_db(fid: ComplexArray, clean: ComplexArray) -> float:
    """Over the whole FID."""
    return decibels(energy(clean), energy(fid - clean))


def snr_in_band_db(fid: ComplexArray, clean: ComplexArray, band: BoolArray) -> float:
    """Over some points of the spectrum, in the order of a scan's `ppm`."""
    signal, error = fft.fftshift(fft.fft([clean, fid - clean]), axes=-1)[..., band]
    return decibels(energy(signal), energy(error))


def snr_near_peaks_db(
    fid: ComplexArray, clean: ComplexArray, dwell_s: float, peaks_hz: Iterable[float]
) -> float:
    """Within 100 Hz around each peak: Ahmed's SNR with a bar."""
    frequency_hz = fft.fftshift(fft.fftfreq(fid.shape[-1], dwell_s))
    distance_hz: FloatArray = np.abs(frequency_hz[:, None] - np.array(list(peaks_hz)))
    near = np.asarray((distance_hz <= PEAK_WINDOW_HZ / 2).any(axis=1))
    return snr_in_band_db(fid, clean, near)


def true_snr_db(fid: ComplexArray, scan: Scan) -> SnrDb | None:
    """Both measures for an estimate of `scan`'s signal, or None where the scan has no truth."""
    if scan.truth is None:
        return None
    clean, lines = scan.truth.fid, scan.truth.lines
    near_peaks = np.nan
    if lines is not None and not lines.empty:
        near_peaks = snr_near_peaks_db(fid, clean, scan.dwell_s, lines["frequency_hz"])
    return SnrDb(snr_db(fid, clean), near_peaks)

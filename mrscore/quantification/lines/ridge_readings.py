"""How `method="serrai"` measures a line: with the estimators of Serrai et al. (1997), in samples.

The frequency is the slope of the ridge's phase, and the wavelet is tuned to it (Eqs. 20 to 22). The amplitude and the
decay come from the ridge's modulus, and the phase from its phase (Eq. 36). None of these allows for a neighbour. So
the wavelet is narrowed until the ripple that a neighbour leaves on the ridge, the Z of Eq. 28, has vanished.
"""

import math

import numpy as np
from scipy import optimize

from mrscore.core.arrays import ComplexArray, FloatArray
from mrscore.quantification.least_squares import TINY
from mrscore.quantification.lines.longest_ridge import RidgeEnd
from mrscore.quantification.lines.peeling import EPSILON, Narrowing, PeeledLine, first_decay, is_tuned
from mrscore.quantification.lines.row_fit import Row
from mrscore.wavelets.morlet import morlet_row, row_noise_sd

# The paper leaves these to the user, so they are our own choice. `benchmarks/serrai.py` measures their effect.
# The first wavelet is this share of the line's life wide, and each round widens it in time by this factor.
_FIRST_WIDTH_IN_LIVES, _NARROWEST_WIDTH, _WIDENING = 0.08, 1.5, 1.3
MAX_NARROWINGS = 24
# The paper's b_r: for so many widths the window hangs over the start, where every line leaks into every row.
# That leak starts at about this share of the first sample, and the overhang ends early where it has sunk into the noise.
_OVERHANG_WIDTHS, _LEAK_SHARE = 3.5, 0.15
# A ridge is read at so many times, for at most so many lives, and while it is so many SDs above the noise.
_ROW_SAMPLES, _ROW_LIVES, _ROW_END_SDS = 64, 4, 3
# The signal's duration limits the narrowing: a ridge has to last for so many widths.
_SHORTEST_ROW_WIDTHS = 2
# A ripple is noise up to this many times the noise's variance.
_NOISE_RIPPLE = 1.5
# A round with a larger share than this has no say in where the next one starts.
_TRUSTED_SHARE = 0.2
_MAX_TUNINGS = 8
_SLOWEST_DECAY = 1e-7


def read_line(
    fid: ComplexArray, tunings: list[float], ridge: RidgeEnd, noise_sd: float, window_decay: float
) -> PeeledLine | None:
    """The second procedure. Where the line dies before the ripple does, the smoothest round is kept.

    None if no stretch of the ridge is clear of both the start and the noise.
    """
    rate = complex(-first_decay(fid, tunings[-1], ridge), tunings[-1])
    width = max(_FIRST_WIDTH_IN_LIVES * min(-1 / rate.real, len(fid) / 4), _NARROWEST_WIDTH)
    rounds: list[Narrowing] = []
    for _ in range(MAX_NARROWINGS):
        noise = row_noise_sd(noise_sd, width)
        times = _clear_times(fid, rate, width, noise, window_decay)
        if times is not None:
            noises = noise * np.exp(-window_decay * times)
            rounds.append(_read_ridge(_tuned_row(fid, rate.imag, width, times, ridge), noises))
            if rounds[-1].neighbour_share < EPSILON:
                break
            if rounds[-1].neighbour_share < _TRUSTED_SHARE:
                rate = rounds[-1].rate
        width *= _WIDENING
    if not rounds:
        return None
    kept = int(np.argmin([each.neighbour_share for each in rounds]))
    return PeeledLine([*tunings, rounds[kept].row.center], rounds, kept)


def _clear_times(
    fid: ComplexArray, rate: complex, width: float, noise: float, window_decay: float
) -> FloatArray | None:
    """After the overhang, and before the line meets the noise or the FID's end. None if that is too short."""
    life = -1 / rate.real
    leak_sds = max(_LEAK_SHARE * abs(fid[0]) / (noise + TINY), math.e)
    overhang_widths = min(np.sqrt(2 * np.log(leak_sds)), _OVERHANG_WIDTHS)
    # A decay moves the weight of the window to earlier times, and so towards the start.
    start = overhang_widths * width + width**2 / life
    end = min(start + _ROW_LIVES * life, len(fid) - 1 - _OVERHANG_WIDTHS * width)
    if end - start < _SHORTEST_ROW_WIDTHS * width:
        return None
    times = np.linspace(start, end, _ROW_SAMPLES)
    start_height = np.abs(morlet_row(fid, rate.imag, width, times[:4])).mean()
    is_clear = start_height * np.exp((start - times) / life) > _ROW_END_SDS * noise * np.exp(
        -window_decay * times
    )
    end = times[is_clear].max(initial=start)
    return np.linspace(start, end, _ROW_SAMPLES) if end - start >= _SHORTEST_ROW_WIDTHS * width else None


def _tuned_row(fid: ComplexArray, center: float, width: float, times: FloatArray, ridge: RidgeEnd) -> Row:
    """The first procedure at this width. It stays on the ridge that was found, whatever a neighbour pulls."""
    first, reach = center, 1 / ridge.width
    for _ in range(_MAX_TUNINGS):
        row = Row(morlet_row(fid, center, width, times), times, center, width, len(fid))
        slope, _ = _phase_line(row)
        if is_tuned(slope, width) or abs(center + slope - first) > reach:
            break
        center += slope
    return row


def _phase_line(row: Row) -> tuple[float, float]:
    """The slope of the ridge's phase beyond the wavelet's own, and that phase at time zero."""
    phase = np.unwrap(np.angle(row.values * np.exp(-1j * row.center * row.times)))
    slope, at_zero = np.polyfit(row.times, phase, 1, w=np.abs(row.values) + TINY)
    return float(slope), float(at_zero)


def _read_ridge(row: Row, noises: FloatArray) -> Narrowing:
    slope, phase = _phase_line(row)
    decay, amplitude = _regress_modulus(row)
    # What is left of the tuning's error turns the row by Δa/T2* (Eq. 16).
    phase += slope * row.width**2 * decay
    rate, turned = complex(-decay, row.center + slope), amplitude * np.exp(1j * phase)
    fitted_row = turned * row.shape(rate)
    ripple = np.sum(np.abs(row.values - fitted_row) ** 2) - _NOISE_RIPPLE * 2 * np.sum(noises**2)
    share = np.sqrt(max(ripple, 0)) / (np.linalg.norm(fitted_row) + TINY)
    return Narrowing(rate, turned, float(share), row, fitted_row)


def _regress_modulus(row: Row) -> tuple[float, float]:
    """The decay and amplitude of one line that lies on the wavelet's centre (Eq. 36)."""
    modulus = np.abs(row.values)

    def misfit_and_amplitude(log_decay: float) -> tuple[float, float]:
        shape = np.abs(row.shape(complex(-np.exp(log_decay), row.center)))
        amplitude = shape @ modulus / (shape @ shape + TINY)
        return float(np.sum((amplitude * shape - modulus) ** 2)), float(amplitude)

    # A line that decays within a fraction of the window leaves no ridge to read.
    bounds = np.log([_SLOWEST_DECAY, _ROW_LIVES / row.width])
    found = optimize.minimize_scalar(
        lambda each: misfit_and_amplitude(each)[0], bounds=bounds, method="bounded", options={"xatol": 1e-6}
    )
    return float(np.exp(found.x)), misfit_and_amplitude(found.x)[1]

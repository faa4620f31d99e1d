"""How `method="wavelet"` measures a line: a least-squares fit of one or two lines to its Morlet row, in samples.

It tries narrower wavelets as Serrai et al. do, but keeps the round that fits best. That is nearly always the first,
because the fit already allows for a neighbour.
"""

from dataclasses import dataclass

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.quantification.least_squares import TINY
from mrscore.quantification.lines.longest_ridge import RidgeEnd
from mrscore.quantification.lines.peeling import EPSILON, Narrowing, PeeledLine, first_decay
from mrscore.quantification.lines.row_fit import Row, RowModel, fit_row, likely_neighbour, regress_modulus
from mrscore.wavelets.morlet import morlet_row, row_noise_sd

# These are our own choice. `benchmarks/serrai.py` measures their effect.
# The wavelet's widths in the second procedure, in lifetimes of the line. None is under so many samples, and neither a
# width nor a lifetime counts as more than this share of the FID.
_WIDTHS_IN_LIVES = (0.12, 0.25, 0.5, 1.0, 2.0, 3.0)
_NARROWEST_WINDOW, _LONGEST_SHARE = 1.5, 1 / 4
# The window hangs over the start for so many widths. By then the line has to be so many SDs above the noise still.
_OVERHANG_WIDTHS, _SDS_AFTER_OVERHANG = 3, 10
# A line that makes up less of its row than this is some other line.
_LEAST_OWN_SHARE = 0.1
# From one round to the next, the decay may rise or fall by these factors.
_MAX_DECAY_RISE, _MAX_DECAY_FALL = 4, 2
# A row has so many samples, and ends where the line falls to so many SDs of the noise, within these lifetimes.
_ROW_SAMPLES, _ROW_END_SDS, _ROW_LIVES = 48, 2, (1.5, 7)
# At least this share of the decay is taken to be the line's own, and not the exponential window's.
_LEAST_OWN_DECAY_SHARE = 0.2
# A misfit is noise up to so many times the noise's variance for each sample of the row.
_NOISE_MISFIT = 3
# A neighbour has to gain so many times what one parameter does in noise, and must not cancel a line so many times the row.
_NEIGHBOUR_GAIN, _CANCELLING_SIZE = 8, 2
# A row that one line explains to this share needs no neighbour, even without noise.
_EXACT_SHARE = 0.1 * EPSILON


@dataclass(frozen=True, eq=False)
class _Round:
    """One width's estimate of the line. `unexplained` is the misfit beyond the noise, as a share of the line."""

    rate: complex
    amplitude: complex
    row: Row
    model: RowModel
    width_in_lives: float
    unexplained: float
    has_strayed: bool

    @property
    def narrowing(self) -> Narrowing:
        fitted_row = self.amplitude * self.row.shape(self.rate) + self.model.interference
        return Narrowing(
            self.rate, self.amplitude, self.model.neighbour_share(self.row), self.row, fitted_row
        )

    def badness(self) -> tuple[bool, float]:
        """A wide window blurs the decay that it is meant to measure, so a later round has to fit clearly better."""
        return self.has_strayed, self.unexplained * np.exp(2 * self.width_in_lives)


def fit_line(
    fid: ComplexArray, tunings: list[float], ridge: RidgeEnd, noise_sd: float, window_decay: float
) -> PeeledLine:
    """The width grows for as long as the line lives long enough."""
    tuned = tunings[-1]
    rate = complex(-first_decay(fid, tuned, ridge), tuned)
    longest = len(fid) * _LONGEST_SHARE
    rounds: list[_Round] = []
    for width_in_lives in _WIDTHS_IN_LIVES:
        width = max(width_in_lives * min(-1 / rate.real, longest), _NARROWEST_WINDOW)
        if width_in_lives > 1:
            # The signal's duration limits the narrowing: the line has to outlast the window's reach over the start.
            height_left = abs(rounds[-1].amplitude) * np.exp(-_OVERHANG_WIDTHS * width_in_lives)
            if width > longest or height_left < _SDS_AFTER_OVERHANG * row_noise_sd(noise_sd, width):
                break
        row, row_noise = _usable_row(fid, rate, width, noise_sd, window_decay)
        latest = _measure(row, row_noise, rate, width_in_lives, tuned, ridge)
        rounds.append(latest)
        if latest.has_strayed:
            continue
        if latest.narrowing.neighbour_share < EPSILON and latest.unexplained < EPSILON:
            break
        decay = np.clip(-latest.rate.real, -rate.real / _MAX_DECAY_FALL, -rate.real * _MAX_DECAY_RISE)
        rate = complex(-decay, latest.rate.imag)

    best = min(rounds, key=_Round.badness)
    retunings = [each.rate.imag for each in rounds if not each.has_strayed]
    return PeeledLine(tunings + retunings, [each.narrowing for each in rounds], rounds.index(best))


def _measure(
    row: Row, noise: float, rate: complex, width_in_lives: float, tuned: float, ridge: RidgeEnd
) -> _Round:
    model = _one_or_two_lines(row, rate, noise)
    line_rate, amplitude = regress_modulus(row, model)
    own_size = np.linalg.norm(model.parts[0]) + TINY
    beyond_noise = max(model.misfit - _NOISE_MISFIT * noise**2 * len(row.times), 0)
    has_left_ridge = abs(line_rate.imag - tuned) * ridge.width > 1
    is_minor = own_size < _LEAST_OWN_SHARE * np.linalg.norm(row.values)
    unexplained = np.sqrt(beyond_noise) / own_size
    return _Round(
        line_rate, amplitude, row, model, width_in_lives, unexplained, bool(has_left_ridge or is_minor)
    )


def _usable_row(
    fid: ComplexArray, rate: complex, width: float, noise_sd: float, window_decay: float
) -> tuple[Row, float]:
    """The row for as long as the line stands above the noise in it, and that noise."""
    noise, life = row_noise_sd(noise_sd, width), -1 / rate.real
    start_height = abs(morlet_row(fid, rate.imag, width, np.array([width])).item())
    # The exponential window lowers the noise too, so only the line's own decay brings the two together.
    own_decay_share = max(1 - window_decay * life, _LEAST_OWN_DECAY_SHARE)
    lives_above_noise = np.log(start_height / (_ROW_END_SDS * noise + TINY) + TINY) / own_decay_share
    end = min(width + np.clip(lives_above_noise, *_ROW_LIVES) * life + 2 * width, len(fid) - 1)
    times = np.linspace(0, end, _ROW_SAMPLES)
    noise *= float(np.sqrt(np.mean(np.exp(-2 * window_decay * times))))
    return Row(morlet_row(fid, rate.imag, width, times), times, rate.imag, width, len(fid)), noise


def _one_or_two_lines(row: Row, rate: complex, noise: float) -> RowModel:
    """Admit a neighbour only where it explains more than noise could."""
    scale, row_size = -rate.real, np.linalg.norm(row.values)
    alone = fit_row(row, [rate], scale)
    # Nearby samples of a row share their noise, so one free parameter absorbs that of several.
    samples_alike = max(2 * np.sqrt(np.pi) * row.width / (row.times[1] - row.times[0]), 1)
    needed_gain = _NEIGHBOUR_GAIN * 2 * noise**2 * samples_alike
    if alone.misfit < max(needed_gain, (_EXACT_SHARE * row_size) ** 2):
        return alone
    pair = fit_row(row, [rate, likely_neighbour(row, alone, scale)], scale)
    cancels = np.linalg.norm(pair.parts[0]) > _CANCELLING_SIZE * row_size
    if cancels or alone.misfit - pair.misfit < needed_gain:
        return alone
    # The row's own line is the one nearer to where the first procedure tuned it.
    if abs(pair.rates[1] - rate) < abs(pair.rates[0] - rate):
        return RowModel(pair.rates[::-1], pair.amplitudes[::-1], pair.parts[::-1], pair.edge, pair.misfit)
    return pair

"""Fit one Morlet row with one line or two (Serrai et al. 1997, Eqs. 23 to 36). Everything is in samples."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from mrscore.core.arrays import ComplexArray, FloatArray
from mrscore.quantification.least_squares import TINY
from mrscore.wavelets.morlet import line_row

# The paper does not say how it fits a row, so the constants here are our own choice.
# A line shows in a row only within so many of the window's bandwidths, and up to this decay over its width.
_MAX_OFFSET_BANDWIDTHS, _MAX_DECAY_A_WIDTH = 5, 20
# A decay starts from at least this share of the row's own, and its logarithm stays above this.
_SLOWEST_START_SHARE, _MIN_LOG_DECAY_SHARE = 1e-3, -9
_RIDGE = 1e-12
# For MINPACK: the relative gain at which to stop, the size of the first step, and the evaluations.
_ROW_TOLERANCE, _FIRST_STEP, _EVALUATIONS_A_PARAMETER = 1e-3, 0.5, 18
_MODULUS_TOLERANCE, _MODULUS_EVALUATIONS = 1e-6, 40
# A neighbour is looked for at these offsets, in bandwidths, and at these multiples of the row's own decay.
_NEIGHBOUR_OFFSETS = np.linspace(-3.5, 3.5, 14)
_NEIGHBOUR_DECAYS = np.array([1.0, 3.0, 10.0, 30.0])
_NEIGHBOUR_MAX_DECAY_A_WIDTH = 6


@dataclass(frozen=True, eq=False)
class Row:
    """`values` at `times`, for a wavelet at `center` radians a sample on a FID of `points` samples."""

    values: ComplexArray
    times: FloatArray
    center: float
    width: float
    points: int

    def shape(self, rate: complex | ComplexArray) -> ComplexArray:
        return line_row(rate, self.center, self.width, self.times, self.points)

    def edge(self) -> ComplexArray:
        """What every distant line leaves while the window hangs over the start of the FID."""
        return np.exp(1j * self.center * self.times - 0.5 * ((self.times + 0.5) / self.width) ** 2)


@dataclass(frozen=True, eq=False)
class RowModel:
    """Lines as `amplitude × exp(rate × k)`, the row's own line first. `parts` holds each one's share of the row."""

    rates: ComplexArray
    amplitudes: ComplexArray
    parts: ComplexArray
    edge: ComplexArray
    misfit: float

    def neighbour_share(self, row: Row) -> float:
        """The paper's A2/A1: the neighbour's amplitude as the wavelet passes it, over that of the row's own line."""
        passed = np.abs(self.amplitudes) * np.exp(-0.5 * (row.width * (self.rates.imag - row.center)) ** 2)
        return float(passed[1:].sum() / (passed[0] + TINY))

    @property
    def interference(self) -> ComplexArray:
        return np.asarray(self.parts[1:].sum(axis=0) + self.edge)


def fit_row(row: Row, start_rates: list[complex], scale: float) -> RowModel:
    """Fit Eq. 28. `scale` is about the decay of the row's own line, and sets the size of the steps."""
    edge, ridge = row.edge(), _RIDGE * np.eye(len(start_rates) + 1)
    max_log_decay = np.log(_MAX_DECAY_A_WIDTH / (row.width * scale))
    max_offset = _MAX_OFFSET_BANDWIDTHS / row.width

    def solve(parameters: FloatArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Variable projection: from each line's decay and offset, the rates, the amplitudes and the parts of the row."""
        log_decays, offsets = parameters.reshape(-1, 2).T
        decays = np.exp(np.clip(log_decays, _MIN_LOG_DECAY_SHARE, max_log_decay)) * scale
        rates = 1j * (row.center + np.clip(offsets * scale, -max_offset, max_offset)) - decays
        shapes = np.vstack([row.shape(rates[:, None]), edge])
        sizes = np.maximum(np.linalg.norm(shapes, axis=1), TINY)
        units = shapes / sizes[:, None]
        weights = np.linalg.solve(units.conj() @ units.T + ridge, units.conj() @ row.values)
        return rates, weights / sizes, weights[:, None] * units

    # The search sees each parameter plus 1, which gives its finite differences a usable step where one starts at zero.
    def residual(parameters_plus_one: FloatArray) -> FloatArray:
        _, _, parts = solve(parameters_plus_one - 1)
        return (parts.sum(axis=0) - row.values).view(float)

    start: list[float] = []
    for rate in start_rates:
        start += [np.log(max(-rate.real / scale, _SLOWEST_START_SHARE)), (rate.imag - row.center) / scale]
    found, *_ = optimize.leastsq(
        residual,
        np.array(start) + 1,
        ftol=_ROW_TOLERANCE,
        maxfev=_EVALUATIONS_A_PARAMETER * len(start),
        factor=_FIRST_STEP,
        full_output=True,  # so that running out of evaluations does not warn
    )
    rates, amplitudes, parts = solve(found - 1)
    misfit = float(np.sum(np.abs(parts.sum(axis=0) - row.values) ** 2))
    return RowModel(rates, amplitudes[:-1], parts[:-1], edge=parts[-1], misfit=misfit)


def likely_neighbour(row: Row, alone: RowModel, scale: float) -> complex:
    """The rate of the second line that would explain most of what one line leaves."""
    offsets, decays = np.meshgrid(_NEIGHBOUR_OFFSETS / row.width, scale * _NEIGHBOUR_DECAYS)
    decays = np.minimum(decays, _NEIGHBOUR_MAX_DECAY_A_WIDTH / row.width)
    rates = (1j * (row.center + offsets) - decays).ravel()
    own = alone.parts[0]
    # What a change of the row's own line could explain as well does not count.
    known, _ = np.linalg.qr(np.column_stack([own, own * row.times, row.edge()]))
    shapes = row.shape(rates[:, None])
    shapes -= shapes @ known.conj() @ known.T
    unexplained = row.values - own - alone.edge
    matches = np.abs(shapes.conj() @ unexplained) / (np.linalg.norm(shapes, axis=1) + TINY)
    return complex(rates[np.argmax(matches)])


def regress_modulus(row: Row, model: RowModel) -> tuple[complex, complex]:
    """A last touch to A and T2* from the modulus alone (Eq. 35). Returns the rate and the amplitude."""
    rate, amplitude, others = model.rates[0], model.amplitudes[0], model.interference

    def line(parameters: FloatArray) -> tuple[complex, complex]:
        """Parameters of 1 leave the line as it is. Its decay and amplitude may change by a factor of e."""
        decay_factor, amplitude_factor = np.exp(np.clip(parameters - 1, -1, 1))
        return complex(rate.real * decay_factor, rate.imag), amplitude * amplitude_factor

    def residual(parameters: FloatArray) -> FloatArray:
        trial_rate, trial_amplitude = line(parameters)
        return np.abs(trial_amplitude * row.shape(trial_rate) + others) - np.abs(row.values)

    found, *_ = optimize.leastsq(
        residual, np.ones(2), ftol=_MODULUS_TOLERANCE, maxfev=_MODULUS_EVALUATIONS, full_output=True
    )
    return line(found)

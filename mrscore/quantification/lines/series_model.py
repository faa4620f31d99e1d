"""Fit all entries of a series together. The FIDs are in units of their noise.

A group is a line or a multiplet. All entries share its place, width and phase, and each has its own amplitude of it.
Each entry also has a phase, a shift and a broadening of all its lines, and perhaps a shift and a width of one group that
moves. So the normal equations have the shape of an arrow, and cost no more an entry however many there are.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrscore.core.arrays import ComplexArray, FloatArray
from mrscore.core.batches import batches
from mrscore.core.lineshapes import powers

# The parameters that follow an entry's amplitudes. The shared ones are the first three kinds, for each group.
PHASE, SHIFT, WIDTH, MOVER_SHIFT, MOVER_WIDTH = range(5)
_SHARED_KINDS = 3
_FIRST_DAMPING, _TOLERANCE_AN_ENTRY, _MAX_STEPS = 1e-4, 2e-3, 40
# An amplitude has no prior but this, which keeps two lines in one place from cancelling without bound.
_AMPLITUDE_PRECISION = 1e-10
_MAX_GROWTH = 8


@dataclass(frozen=True, eq=False)
class Values:
    """`own` is entries × (groups + 5), and `shared` kinds × groups, flattened. Shifts and widths are in Hz."""

    own: FloatArray
    shared: FloatArray


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """`covariance` is, for each entry, that of its own parameters followed by the shared ones."""

    values: Values
    covariance: FloatArray
    converged: bool


@dataclass(frozen=True, eq=False)
class SeriesModel:
    """`shapes` has each group's FID at amplitude 1. The priors are Gaussian, and the shared ones' mean is zero."""

    fids: ComplexArray
    shapes: ComplexArray
    time_s: FloatArray
    mover: int | None
    own_mean: FloatArray
    own_sd: FloatArray
    shared_sd: FloatArray

    @property
    def groups(self) -> int:
        return len(self.shapes)

    def with_prior(self, kind: int, mean: FloatArray, sd: float) -> "SeriesModel":
        own_mean, own_sd = self.own_mean.copy(), self.own_sd.copy()
        own_mean[:, kind], own_sd[kind] = mean, sd
        return replace(self, own_mean=own_mean, own_sd=own_sd)

    def units(self, own: FloatArray, shared: FloatArray) -> ComplexArray:
        """Entries × groups × time, at amplitude 1."""
        extra = own[:, self.groups :]
        shapes = self.shapes * self._envelopes(*shared.reshape(_SHARED_KINDS, -1))
        units = self._envelopes(*extra[:, :_SHARED_KINDS].T)[:, None] * shapes
        if self.mover is not None:
            units[:, self.mover] *= self._envelopes(
                np.zeros(len(own)), extra[:, MOVER_SHIFT], extra[:, MOVER_WIDTH]
            )
        return np.asarray(units)

    def signals(self, values: Values) -> ComplexArray:
        return np.concatenate([self._signals(values, part) for part in self._parts()])

    def fit(self, start: Values) -> SeriesFit:
        """By Levenberg–Marquardt."""
        values, damping, converged = start, _FIRST_DAMPING, False
        cost, (grams, gradients) = self._cost(values), self._normal_equations(values)
        for _ in range(_MAX_STEPS):
            trial = self._stepped(values, grams, gradients, damping)
            gained = cost - self._cost(trial)
            if not gained > -_TOLERANCE_AN_ENTRY:
                damping = max(10 * damping, 1e-2)
                continue
            values, cost = trial, cost - gained
            grams, gradients = self._normal_equations(values)
            if converged := gained < _TOLERANCE_AN_ENTRY * len(self.fids) and damping < 1:
                break
            damping /= 5
        return SeriesFit(values, self._covariance(grams), converged)

    def _parts(self) -> list[slice]:
        return list(batches(np.broadcast_to(0, (len(self.fids), 2 * self.shapes.size))))

    def _envelopes(self, phase_rad: FloatArray, shift_hz: FloatArray, width_hz: FloatArray) -> ComplexArray:
        time_s = self.time_s
        rates = np.pi * (2j * shift_hz - np.maximum(width_hz, -_MAX_GROWTH / (np.pi * np.ptp(time_s))))
        first = np.exp(1j * phase_rad + rates * time_s[0])
        return np.asarray(first[:, None] * powers(rates * (time_s[1] - time_s[0]), len(time_s)))

    def _signals(self, values: Values, part: slice) -> ComplexArray:
        own = values.own[part]
        return np.asarray((own[:, None, : self.groups] @ self.units(own, values.shared))[:, 0])

    def _cost(self, values: Values) -> float:
        strains = (values.own[:, self.groups :] - self.own_mean) / self.own_sd, values.shared / self.shared_sd
        return float(
            np.sum(np.abs(self.fids - self.signals(values)) ** 2) + sum(np.sum(each**2) for each in strains)
        )

    def _normal_equations(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """Each entry's JᵀJ and Jᵀr, with the priors. Every derivative is a mix of the units, and of those times t."""
        grams, gradients = [], []
        for part in self._parts():
            own = values.own[part]
            units, mixes = self.units(own, values.shared), self._mixes(own[:, : self.groups])
            residuals = self.fids[part] - (own[:, None, : self.groups] @ units)[:, 0]
            waves = np.concatenate([units, units * self.time_s], axis=1)
            conjugate = waves.conj()
            grams.append((mixes.conj() @ (conjugate @ waves.mT) @ mixes.mT).real)
            gradients.append((mixes.conj() @ (conjugate @ residuals[..., None])).real[..., 0])
        count = len(self.fids)
        # Each entry carries its share of the shared priors.
        precisions = np.concatenate([np.zeros(self.groups), self.own_sd**-2, self.shared_sd**-2 / count])
        shared = np.tile(values.shared, (count, 1))
        offsets = np.hstack(
            [values.own[:, : self.groups], values.own[:, self.groups :] - self.own_mean, shared]
        )
        gram = np.concatenate(grams)
        ridge = _AMPLITUDE_PRECISION * gram[:, : self.groups, : self.groups].max() * (precisions == 0)
        return gram + np.diag(precisions + ridge), np.concatenate(gradients) - precisions * offsets

    def _mixes(self, amplitudes: FloatArray) -> ComplexArray:
        """Entries × parameters × waves."""
        each = amplitudes[:, :, None] * np.eye(self.groups)
        nothing = np.zeros_like(each)
        by_kind = (
            np.concatenate([1j * each, nothing], axis=2),
            np.concatenate([nothing, 2j * np.pi * each], axis=2),
            np.concatenate([nothing, -np.pi * each], axis=2),
        )
        by_amplitude = np.concatenate([np.broadcast_to(np.eye(self.groups), each.shape), nothing], axis=2)
        of_all = [rows.sum(axis=1, keepdims=True) for rows in by_kind]
        of_mover = [
            0 * of_all[0] if self.mover is None else rows[:, [self.mover]] for rows in by_kind[SHIFT:]
        ]
        return np.concatenate([by_amplitude, *of_all, *of_mover, *by_kind], axis=1)

    def _blocks(self, grams: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The inverse of each entry's own block; how its own parameters follow the shared; and the Schur complement."""
        own, shared = slice(self.groups + len(self.own_sd)), slice(self.groups + len(self.own_sd), None)
        inverse = np.linalg.inv(grams[:, own, own])
        following = inverse @ grams[:, own, shared]
        return (
            inverse,
            following,
            np.sum(grams[:, shared, shared] - grams[:, shared, own] @ following, axis=0),
        )

    def _stepped(self, values: Values, grams: FloatArray, gradients: FloatArray, damping: float) -> Values:
        inverse, following, reduced = self._blocks(grams * (1 + damping * np.eye(grams.shape[-1])))
        of_own, of_shared = np.hsplit(gradients, [inverse.shape[-1]])
        shared_step = np.linalg.solve(
            reduced, np.sum(of_shared - (of_own[:, None] @ following)[:, 0], axis=0)
        )
        own_step = (inverse @ of_own[..., None])[..., 0] - following @ shared_step
        return Values(values.own + own_step, values.shared + shared_step)

    def _covariance(self, grams: FloatArray) -> FloatArray:
        inverse, following, reduced = self._blocks(grams)
        shared = np.linalg.inv(reduced)
        between = -following @ shared
        top = np.concatenate([inverse - between @ following.mT, between], axis=2)
        bottom = np.concatenate([between.mT, np.broadcast_to(shared, (len(grams), *shared.shape))], axis=2)
        return np.concatenate([top, bottom], axis=1)

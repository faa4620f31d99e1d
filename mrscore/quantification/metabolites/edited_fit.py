"""Fit the OFF and the difference spectrum of an edited scan together.

Each has a model and a baseline of its own. They share their phase, lineshape and pulses. A metabolite's amplitude in the
difference is held near that in OFF only loosely, since real editing pulses are not the simulated ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.basis import Basis
from mrscore.core.editing import off_spectrum
from mrscore.core.scan import Scan
from mrscore.measurement.noise import fitting_noise
from mrscore.quantification.least_squares import Minimum, Slopes, covariance, minimise
from mrscore.quantification.metabolites.baseline import Baseline, as_real
from mrscore.quantification.metabolites.difference_components import difference_components, stated_pulses
from mrscore.quantification.metabolites.fitted import Fitted
from mrscore.quantification.metabolites.fitting import methyl_energy, run_basis_fit
from mrscore.quantification.metabolites.model import BasisModel
from mrscore.quantification.metabolites.totals import TOTALS
from mrscore.simulation.editing import CO_EDITED_GABA, USUAL_PULSES, edited_sequence

# All are our own choice. The share by which editing may change a metabolite, or a broad signal, more or less than
# simulated; and the same as a share of creatine, for what is scarce.
_EDITING_SD, _BROAD_EDITING_SD, _SCARCE_SD = 0.2, 0.7, 0.01
# The share of creatine and choline that subtraction may leave, by their size, phase, place or width.
_RESIDUE_SD = 0.02
# The weight of a shared parameter's tie, beside what the OFF spectrum knows of that parameter.
_TIGHT = 1e3
_FIRST_CO_EDITED_PER_CREATINE = 0.15
_EARLY_STAGE, _FINAL_STAGE = (0.5, 8), (0.05, 100)
_DIFFERENCE_NOISE = np.sqrt(2)


class EditedFit(NamedTuple):
    """The errors of each allow for all that the other leaves open."""

    off: Fitted
    difference: Fitted


def as_edited(scan: Scan) -> Scan:
    """Whatever sequence the header names, the basis is that of the one that edits."""
    return scan.with_fid(scan.fid, sequence=edited_sequence())


def run_edited_fit(
    scan: Scan, range_ppm: tuple[float, float], is_phantom: bool, is_test: bool, profiles: Basis | None = None
) -> EditedFit:
    off_scan = off_spectrum(scan)
    noise_sd = fitting_noise(scan)
    off = run_basis_fit(
        off_scan, noise_sd, None, range_ppm, is_phantom=is_phantom, is_test=is_test, profiles=profiles
    )
    part = off.scan.with_fid(scan.difference().fid[: off.scan.points] / (_DIFFERENCE_NOISE * noise_sd))
    components = difference_components(part, stated_pulses(scan) or USUAL_PULSES, is_phantom)
    model = BasisModel(
        part, components, off.band, _first_baseline(off), off.model.known_decay, is_phantom=is_phantom
    )
    model.take_lineshape_terms(off.model)

    joint = _JointModel(off, model)
    best = joint.refine(joint.start, *_EARLY_STAGE)
    creatine = joint.creatine / _DIFFERENCE_NOISE
    linearised = model.linearised(best.parameters[joint.of_difference])
    model.baseline = model.baseline.most_likely(linearised, methyl_energy(creatine, components, part))
    best = joint.refine(best.parameters, *_FINAL_STAGE)
    return EditedFit(
        replace(off, best=joint.seen_from(joint.of_off, best)),
        Fitted(
            part,
            _DIFFERENCE_NOISE * noise_sd,
            off.band,
            model,
            joint.seen_from(joint.of_difference, best),
            off.start,
        ),
    )


def _first_baseline(off: Fitted) -> Baseline:
    """That of OFF, and what subtraction leaves of the tall singlets. Choline shows how much, where GABA hides creatine."""
    model, parameters = off.model, off.best.parameters
    is_tall = np.isin(off.names, (*TOTALS["tCr"], *TOTALS["tCho"]))
    singlets: ComplexArray = (off.amplitudes * is_tall) @ model.own_fids(parameters)
    age = np.pi * model.width_hz(parameters) * off.scan.time_s
    residue = model.as_seen(singlets * np.array([np.ones(len(age)), age]), parameters)
    variances = np.append(model.baseline.variances, _RESIDUE_SD**2) / _DIFFERENCE_NOISE**2
    return Baseline((*model.baseline.shapes, residue), variances)


class _JointModel:
    """Its parameters are those of OFF, then those of the difference. The ties are Gaussian priors on their differences."""

    def __init__(self, off: Fitted, difference: BasisModel) -> None:
        self._models = off.model, difference
        self._mean_baseline = Baseline(off.model.baseline.shapes, 2 * off.model.baseline.variances)
        own, other = off.model.layout, difference.layout
        self.of_off, self.of_difference = slice(own.size), slice(own.size, own.size + other.size)
        assert off.model.priors.levels is not None
        self.creatine = off.model.priors.levels.creatine(off.amplitudes)

        names = difference.components.names
        shared = [name for name in off.names if name in names]
        here, there = ([each.index(name) for name in shared] for each in (off.names, names))
        variations = len(off.model.components.variations)
        sources, targets = own.common(here, variations), other.common(there, variations)
        weights = np.sqrt(_TIGHT * np.diag(off.best.gram)[sources] + 1)
        share = np.where(off.model.components.is_broad[here], _BROAD_EDITING_SD, _EDITING_SD)
        amplitude_sd = np.hypot(share * off.amplitudes[here], _SCARCE_SD * self.creatine)
        units = np.eye(own.size + other.size)
        to_difference = units[self.of_difference]
        self._ties = np.vstack(
            [
                weights[:, None] * (units[sources] - to_difference[targets]),
                (units[here] - _DIFFERENCE_NOISE * to_difference[there]) / amplitude_sd[:, None],
            ]
        )

        start = difference.priors.mean.copy()
        start[targets], start[there] = off.best.parameters[sources], off.amplitudes[here] / _DIFFERENCE_NOISE
        start[names.index(CO_EDITED_GABA)] = _FIRST_CO_EDITED_PER_CREATINE * self.creatine / _DIFFERENCE_NOISE
        self.start = np.concatenate([off.best.parameters, start])
        difference.priors = difference.priors.tied(targets, off.model.priors, sources)
        is_left_out = np.zeros(len(names), bool)
        is_left_out[there] = off.model.priors.is_left_out[here]
        difference.priors = difference.priors.without_components(is_left_out)

    def refine(self, parameters: FloatArray, tolerance: float, max_steps: int) -> Minimum:
        low, high = (
            np.concatenate([getattr(each.priors, end) for each in self._models]) for end in ("low", "high")
        )
        return minimise(self._cost, parameters, low, high, tolerance, max_steps)

    def seen_from(self, own: slice, best: Minimum) -> Minimum:
        """One spectrum's part of the minimum, with the other's free parameters integrated out."""
        parts = (best.parameters[self.of_off], best.parameters[self.of_difference])
        is_free: BoolArray = np.concatenate(
            [model.priors.is_inside_bounds(each) for model, each in zip(self._models, parts, strict=True)]
        )
        # A tied parameter rests on its bound together with its partner, and has to be able to leave it with it.
        is_free |= self._ties.any(axis=0) & ~np.concatenate([each.priors.high == 0 for each in self._models])
        is_free[own] = False
        through = best.gram[own] @ covariance(best.gram, is_free)
        gram, gradient = (
            best.gram[own, own] - through @ best.gram[:, own],
            best.gradient[own] - through @ best.gradient,
        )
        return Minimum(best.parameters[own], best.cost, gram, gradient, best.converged)

    def _whitened(
        self, difference: ComplexArray, off: ComplexArray | np.complex64
    ) -> tuple[FloatArray, FloatArray]:
        """The difference and the mean, each without its baseline. Integrating out twice subtracts the baseline."""
        baseline = self._models[1].baseline
        left = baseline.integrate_out(difference)
        mean = np.float32(_DIFFERENCE_NOISE) * off + baseline.integrate_out(left)
        return as_real(left), as_real(self._mean_baseline.integrate_out(mean))

    def _cost(self, parameters: FloatArray) -> tuple[float, Slopes]:
        """The noise of OFF is also in the difference. That of the mean of ON and OFF is not, so it takes OFF's place."""
        off, difference = self._models
        own, other = parameters[self.of_off], parameters[self.of_difference]
        of_off, off_jacobian = off.residual_and_jacobian(own)
        of_difference, difference_jacobian = difference.residual_and_jacobian(other)
        left, of_mean = self._whitened(of_difference, of_off)
        priors, prior_slopes = zip(off.priors.residuals(own), difference.priors.residuals(other), strict=True)
        strain = np.concatenate([*priors, -self._ties @ parameters])

        def slopes() -> tuple[FloatArray, FloatArray]:
            left_rows, of_mean_rows = self._whitened(difference_jacobian(), np.complex64(0))
            rows = as_real(self._mean_baseline.integrate_out(np.float32(_DIFFERENCE_NOISE) * off_jacobian()))
            rows = np.vstack([rows, of_mean_rows])
            strain_slopes = np.hstack([linalg.block_diag(*prior_slopes), self._ties.T])
            gram = rows @ rows.T + strain_slopes @ strain_slopes.T
            gradient = rows @ of_mean + strain_slopes @ strain
            gram[self.of_difference, self.of_difference] += left_rows @ left_rows.T
            gradient[self.of_difference] += left_rows @ left
            return gram, gradient

        return float(of_mean @ of_mean + left @ left + strain @ strain), slopes

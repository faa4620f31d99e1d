"""How far each parameter of the basis fit may stray: Gaussian priors and hard bounds.

The values here are our own choice, tuned on `benchmarks/steadiness.py` and on the ISMRM 2016 challenge.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrscore.core.arrays import BoolArray, FloatArray
from mrscore.quantification.metabolites.components import Components
from mrscore.quantification.metabolites.layout import Layout
from mrscore.quantification.metabolites.levels import Levels
from mrscore.quantification.metabolites.lineshape import WAVES

# Preprocessing has already removed any large first-order phase.
_DELAY_SD_S = 1e-4
# For the weight of each real and each imaginary term that corrects the lineshape.
_LINESHAPE_SDS = (0.06, 0.09)
# How far the metabolites' Gaussian width may differ from the water's.
_GAUSS_SD_PPM = 0.02
# Next to nothing, but it gives fat that is not there a phase.
_LIPID_PHASE_SD_RAD = 10.0
# The SD of a component's own shift in ppm, and of its own width in ppm or Hz.
_METABOLITE_SHIFT_PPM, _METABOLITE_WIDTH_HZ = 0.003, 0.3
_GROUP_SHIFT_PPM, _GROUP_WIDTH_PPM = 0.01, 0.015
_WHOLE_MACROMOLECULE_SHIFT_PPM, _WHOLE_MACROMOLECULE_WIDTH_PPM = 0.015, 0.03
_LIPID_SHIFT_PPM, _LIPID_WIDTH_PPM = 0.03, 0.04
# All macromolecule groups may also widen together.
_COMMON_GROUP_WIDTH_HZ = 2.0
# In a phantom, pH and contrast agent move and widen each metabolite on its own.
_PHANTOM_SHIFT_PPM, _PHANTOM_WIDTH_HZ = 0.005, 0.8
# A parameter with a prior stays within this many of its SDs.
_BOUND_SDS = 5
# A component may be so much narrower than modelled. Any more, and its signal would grow with time.
_METABOLITE_NARROWING_HZ, _LIPID_NARROWING_HZ, _MACROMOLECULE_NARROWING_HZ = 2.0, 6.0, 12.0
# The common lineshape may undo this share of the basis's own linewidth. At its widest, Cr and Cho have merged.
_BASIS_NARROWING_SHARE = 0.8
_WIDEST_PPM = 0.25


@dataclass(frozen=True, eq=False)
class Priors:
    """Each array has an entry a parameter. An infinite `sd` is no prior. The amplitudes' priors are the `levels`.

    On top of their own `sd`, the parameters share one deviation of the sizes `common_sd`.
    """

    layout: Layout
    mean: FloatArray
    sd: FloatArray
    common_sd: FloatArray
    low: FloatArray
    high: FloatArray
    levels: Levels | None = None

    @cached_property
    def _whitener(self) -> FloatArray:
        has_prior = np.isfinite(self.sd)
        sd, common = self.sd[has_prior], (self.common_sd / self.sd)[has_prior]
        colouring = np.linalg.cholesky(np.eye(len(sd)) + np.outer(common, common))
        return np.asarray(np.linalg.solve(colouring, np.eye(self.layout.size)[has_prior] / sd[:, None]))

    def residuals(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """In SDs, and the derivatives of what they are measured against, with a row a parameter."""
        residual, slopes = self._whitener @ (self.mean - parameters), self._whitener.T
        if self.levels is None:
            return residual, slopes
        of_levels, by_amplitude = self.levels.residuals(parameters[self.layout.amplitudes])
        by_parameter = np.zeros((self.layout.size, len(of_levels)))
        by_parameter[self.layout.amplitudes] = by_amplitude
        return np.append(residual, of_levels), np.hstack([slopes, by_parameter])

    def is_inside_bounds(self, parameters: FloatArray) -> BoolArray:
        return (parameters > self.low) & (parameters < self.high)

    @property
    def is_left_out(self) -> BoolArray:
        """For each component."""
        return self.high[self.layout.amplitudes] == 0

    def with_shift_near(self, shift_hz: float, reach_hz: float) -> "Priors":
        low, high = self.low.copy(), self.high.copy()
        low[self.layout.shift_hz] = shift_hz - reach_hz
        high[self.layout.shift_hz] = shift_hz + reach_hz
        return replace(self, low=low, high=high)

    def tied(self, places: list[int], other: "Priors", its_places: list[int]) -> "Priors":
        """These parameters follow another model's. They get its bounds, and no prior that would count twice."""
        sd, low, high = self.sd.copy(), self.low.copy(), self.high.copy()
        sd[places], low[places], high[places] = np.inf, other.low[its_places], other.high[its_places]
        return replace(self, sd=sd, low=low, high=high)

    def without_components(self, left_out: BoolArray) -> "Priors":
        high = self.high.copy()
        high[self.layout.amplitudes] = np.where(left_out, 0, high[self.layout.amplitudes])
        return replace(self, high=high)


def shape_priors(
    layout: Layout, components: Components, frequency_mhz: float, water_width_hz: float, is_phantom: bool
) -> Priors:
    """The priors before anything is known of the amplitudes. `water_width_hz` is 0 unless the water sets the shape."""
    mean, sd, common_sd = np.zeros(layout.size), np.full(layout.size, np.inf), np.zeros(layout.size)
    sd[layout.delay_s] = _DELAY_SD_S
    sd[layout.lipid_phase_rad] = _LIPID_PHASE_SD_RAD
    mean[layout.variations] = [each.mean for each in components.variations]
    sd[layout.variations] = [each.sd for each in components.variations]
    is_flexible = layout.lineshape.stop > layout.lineshape.start
    is_group = components.macromolecule_units > 0
    kinds = [is_group, components.is_macromolecule, components.is_lipid]
    if is_flexible:
        sd[layout.lineshape] = np.repeat(_LINESHAPE_SDS, WAVES)
        shifts_ppm = [_GROUP_SHIFT_PPM, _WHOLE_MACROMOLECULE_SHIFT_PPM, _LIPID_SHIFT_PPM]
        metabolite_ppm = _PHANTOM_SHIFT_PPM if is_phantom else _METABOLITE_SHIFT_PPM
        sd[layout.own_shifts_hz] = np.select(kinds, shifts_ppm, metabolite_ppm) * frequency_mhz
        widths_ppm = np.array([_GROUP_WIDTH_PPM, _WHOLE_MACROMOLECULE_WIDTH_PPM, _LIPID_WIDTH_PPM])
        metabolite_hz = _PHANTOM_WIDTH_HZ if is_phantom else _METABOLITE_WIDTH_HZ
        sd[layout.own_widths_hz] = np.select(kinds, list(widths_ppm * frequency_mhz), metabolite_hz)
        common_sd[layout.own_widths_hz] = _COMMON_GROUP_WIDTH_HZ * is_group

    high = _BOUND_SDS * np.hypot(sd, common_sd)
    low, widest_hz = -high, _WIDEST_PPM * frequency_mhz
    low[layout.amplitudes] = low[layout.variations] = 0
    high[layout.variations] = [each.largest for each in components.variations]
    low[layout.lorentz_hz] = -_BASIS_NARROWING_SHARE * components.own_width_hz - water_width_hz
    high[layout.lorentz_hz] = widest_hz
    low[layout.gauss_hz_squared] = -(water_width_hz**2)
    high[layout.gauss_hz_squared] = widest_hz**2
    if water_width_hz:
        sd[layout.gauss_hz_squared] = (_GAUSS_SD_PPM * frequency_mhz) ** 2
    if is_flexible:
        narrowings_hz = [_MACROMOLECULE_NARROWING_HZ, _MACROMOLECULE_NARROWING_HZ, _LIPID_NARROWING_HZ]
        low[layout.own_widths_hz] = -np.select(kinds, narrowings_hz, _METABOLITE_NARROWING_HZ)
    return Priors(layout, mean, sd, common_sd, low, high)

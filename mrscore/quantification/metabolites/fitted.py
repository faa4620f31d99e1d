"""A basis fit at its minimum."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.scan import Scan
from mrscore.quantification.least_squares import Minimum
from mrscore.quantification.metabolites.model import BasisModel
from mrscore.quantification.metabolites.starting_values import Start

# A fit without some components is only drawn.
_REFIT_TOLERANCE, _REFIT_STEPS = 0.5, 60


@dataclass(frozen=True, eq=False)
class Fitted:
    """`scan` is what was fitted: cut to the useful time and in units of `noise_sd`.

    `ignored_ppm` is a stretch that was too disturbed to have a say.
    """

    scan: Scan
    noise_sd: float
    band: BoolArray
    model: BasisModel
    best: Minimum
    start: Start
    ignored_ppm: tuple[float, float] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.components.names

    @property
    def amplitudes(self) -> FloatArray:
        return self.best.parameters[self.model.layout.amplitudes]

    @cached_property
    def unit_spectra(self) -> ComplexArray:
        return self.model.unit_spectra(self.best.parameters)

    @property
    def component_spectra(self) -> ComplexArray:
        return self.amplitudes[:, None] * self.unit_spectra

    @cached_property
    def baseline(self) -> ComplexArray:
        return self.model.baseline.through(self.model.data - self.amplitudes @ self.unit_spectra)

    @property
    def residual(self) -> ComplexArray:
        return self.model.data - self.amplitudes @ self.unit_spectra - self.baseline

    def as_fid(self, spectrum: ComplexArray) -> ComplexArray:
        """The FID that has this spectrum in the band, and nothing outside it."""
        whole = np.zeros(self.scan.points, complex)
        whole[self.band] = spectrum * np.exp(
            2j * np.pi * self.scan.frequency_hz[self.band] * self.scan.begin_s
        )
        return np.asarray(fft.ifft(fft.ifftshift(whole), norm="ortho"))

    def without(self, left_out: BoolArray) -> "Fitted":
        """The best that the other components can do alone."""
        model = copy(self.model)
        model.priors = model.priors.without_components(left_out)
        return replace(
            self, model=model, best=model.refine(self.best.parameters, _REFIT_TOLERANCE, _REFIT_STEPS)
        )

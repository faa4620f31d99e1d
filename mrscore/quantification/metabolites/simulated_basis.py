"""The basis that we simulate, and how it varies with what the header leaves open: the pulses and the temperature."""

from dataclasses import dataclass, replace

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.scan import Scan
from mrscore.simulation.basis import simulated_rows, usual_refocusing_hz

PULSES, COOLING = "pulses", "cooling"
# The pulses' value is the usual bandwidth over the true one, so 0 is ideal. The cooling is 0 at body temperature
# and 1 at room temperature. Each is (mean, SD, largest), and our own choice.
_PULSES_PRIOR, _COOLING_PRIOR = (1.0, 0.4, 2.2), (1.0, 0.5, 1.3)


@dataclass(frozen=True, eq=False)
class Variation:
    """At the value v, which is never negative, the simulated signals gain `v × slope + v² × curvature`."""

    name: str
    slope: ComplexArray
    curvature: ComplexArray
    mean: float
    sd: float
    largest: float


def simulated_basis(axes: Scan, is_phantom: bool) -> tuple[ComplexArray, tuple[Variation, ...]]:
    """A row for each of `simulated_names`, with every variation at 0."""

    def signals(refocusing_hz: float | None, is_cold: bool = False) -> ComplexArray:
        pulsed = replace(axes, experiment=replace(axes.experiment, refocusing_hz=refocusing_hz))
        return simulated_rows(pulsed, is_phantom, is_cold)

    plain, usual_hz = signals(axes.refocusing_hz), usual_refocusing_hz(axes)
    variations = []
    if axes.refocusing_hz is None and usual_hz is not None:
        # Each of two axes changes the signal in proportion to 1 / bandwidth, so three bandwidths give all others.
        at_one, at_two = signals(usual_hz) - plain, signals(usual_hz / 2) - plain
        variations.append(Variation(PULSES, 2 * at_one - at_two / 2, at_two / 2 - at_one, *_PULSES_PRIOR))
    if is_phantom:
        likely_hz = axes.refocusing_hz or usual_hz
        change = signals(likely_hz, is_cold=True) - signals(likely_hz)
        variations.append(Variation(COOLING, change, np.zeros_like(change), *_COOLING_PRIOR))
    return plain, tuple(variations)

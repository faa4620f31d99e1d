"""What a difference spectrum is fitted with: what editing does to each signal, and the co-edited macromolecules."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.caching import Axes
from mrscore.core.editing import EDIT, ON, conditions_of
from mrscore.core.experiment import EditingPulses
from mrscore.core.scan import Scan
from mrscore.quantification.metabolites.components import Components, components_for
from mrscore.quantification.metabolites.simulated_basis import Variation, simulated_basis
from mrscore.simulation.basis import simulated_rows, usual_refocusing_hz
from mrscore.simulation.editing import (
    BANDWIDTH,
    CO_EDITED,
    POSITION,
    USUAL_PULSES,
    co_edited_signal,
    with_pulses,
)
from mrscore.simulation.macromolecules import MACROMOLECULE_LINES
from mrscore.simulation.metabolites import BROAD_SIGNALS, metabolite_signal

# Pulses further from GABA's 1.89 ppm are not those of an ON condition, as when the two were swapped by hand.
_FURTHEST_PULSES_PPM = 0.4
# The fit may change the pulses by a step each way: no header gives their shape, and drift moves them. The steps are
# our own choice, for the bandwidth as a share.
_BANDWIDTH_STEP, _POSITION_STEP_PPM, _PRIOR_STEPS, _LARGEST_STEPS = 0.27, 0.06, 0.7, 2.3


def stated_pulses(scan: Scan) -> EditingPulses | None:
    """Those of the ON condition, where the scan's coords give them."""
    entry = scan.coords.entry(EDIT, conditions_of(scan).index(ON))
    ppm, bandwidth_hz = entry.get(POSITION), entry.get(BANDWIDTH)
    if not isinstance(ppm, int | float) or not isinstance(bandwidth_hz, int | float) or not bandwidth_hz > 0:
        return None
    return EditingPulses(ppm, bandwidth_hz) if abs(ppm - USUAL_PULSES.ppm) < _FURTHEST_PULSES_PPM else None


def difference_components(off: Scan, pulses: EditingPulses, is_phantom: bool) -> Components:
    """With the names of the OFF spectrum's components, and then the co-edited ones."""
    return _difference_components(Axes.of(off), pulses, is_phantom)


@lru_cache(maxsize=4)
def _difference_components(sampling: Axes, pulses: EditingPulses, is_phantom: bool) -> Components:
    axes = sampling.empty_scan()
    off, on_axes = components_for(axes, None, is_phantom=is_phantom), with_pulses(axes, pulses)
    on_rows, on_variations = simulated_basis(on_axes, is_phantom)
    simulated = slice(len(on_rows))
    signals = np.zeros_like(off.signals)
    signals[simulated] = on_rows - off.signals[simulated]
    for index, name in enumerate(off.names):
        if name in MACROMOLECULE_LINES:
            ppm = np.mean([line[0] for line in MACROMOLECULE_LINES[name]])
            signals[index] = ((1 - pulses.inverted_share(ppm, axes.frequency_mhz)) ** 2 - 1) * off.signals[
                index
            ]
        elif name in BROAD_SIGNALS:
            signals[index] = metabolite_signal(name, on_axes) - off.signals[index]
    variations = tuple(
        replace(own, slope=on.slope - own.slope, curvature=on.curvature - own.curvature)
        for on, own in zip(on_variations, off.variations, strict=True)
    )
    likely = replace(on_axes.experiment, refocusing_hz=axes.refocusing_hz or usual_refocusing_hz(axes))
    to_zero, of_pulses = _pulse_variations(replace(axes, experiment=likely), pulses, is_phantom)
    signals[simulated] += to_zero
    co_edited = [co_edited_signal(name, replace(axes, experiment=likely), pulses) for name in CO_EDITED]
    return replace(
        off,
        names=(*off.names, *CO_EDITED),
        signals=np.vstack([signals, co_edited]).astype(np.complex64),
        macromolecule_units=np.pad(off.macromolecule_units, (0, len(CO_EDITED))),
        variations=(*variations, *of_pulses),
    )


def _pulse_variations(
    axes: Scan, pulses: EditingPulses, is_phantom: bool
) -> tuple[ComplexArray, list[Variation]]:
    """A parabola each in the bandwidth and the position, which is as stated at 1. Also what setting both to 0 adds."""

    def signals(widened: int, moved: int) -> ComplexArray:
        changed = EditingPulses(
            pulses.ppm + moved * _POSITION_STEP_PPM, pulses.bandwidth_hz * (1 + widened * _BANDWIDTH_STEP)
        )
        return simulated_rows(with_pulses(axes, changed), is_phantom)

    stated = signals(0, 0)
    to_zero, variations = np.zeros_like(stated), []
    for name, (widened, moved) in {BANDWIDTH: (1, 0), POSITION: (0, 1)}.items():
        at_zero = signals(-widened, -moved)
        at_one, at_two = stated - at_zero, signals(widened, moved) - at_zero
        slope, curvature = 2 * at_one - at_two / 2, at_two / 2 - at_one
        variations.append(Variation(name, slope, curvature, 1.0, _PRIOR_STEPS, _LARGEST_STEPS))
        to_zero -= at_one
    return to_zero, variations

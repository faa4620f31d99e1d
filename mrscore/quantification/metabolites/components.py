"""What a 1H spectrum is fitted with: metabolites from a basis, plus the lipids and macromolecules it lacks."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.basis import Basis
from mrscore.core.caching import Axes
from mrscore.core.lineshapes import decay
from mrscore.core.scan import Scan
from mrscore.quantification.metabolites.basis_check import check_basis
from mrscore.quantification.metabolites.names import (
    CREATINE_CORRECTION,
    is_lipid_name,
    is_macromolecule_name,
    standard_name,
)
from mrscore.quantification.metabolites.simulated_basis import Variation, simulated_basis
from mrscore.simulation.basis import simulated_names
from mrscore.simulation.macromolecules import MACROMOLECULE_LINES, macromolecule_signal
from mrscore.simulation.metabolites import BROAD_SIGNALS, metabolite_signal

_METHYL_PROTONS = 3
# Where no singlet tells, the median metabolite is taken to have this many protons.
_TYPICAL_PROTONS = 6
# Between the CH2 peaks of creatine and phosphocreatine.
_CREATINE_CH2_PPM = 3.921


@dataclass(frozen=True, eq=False)
class Components:
    """`signals` has a row a name, and the `variations` change its first rows.

    `proton` is the amplitude that one proton has in them, which is a guess unless `counts_protons`. `own_width_hz`
    is the linewidth that they already have. `macromolecule_units` is the amplitude of each macromolecule group that
    matches amplitude 1 of ours, and 0 for other components.
    """

    names: tuple[str, ...]
    signals: ComplexArray
    proton: float
    counts_protons: bool
    own_width_hz: float
    macromolecule_units: FloatArray
    variations: tuple[Variation, ...] = ()

    @cached_property
    def is_lipid(self) -> BoolArray:
        return np.array([is_lipid_name(name) for name in self.names])

    @cached_property
    def is_macromolecule(self) -> BoolArray:
        return np.array([is_macromolecule_name(name) for name in self.names])

    @property
    def is_broad(self) -> BoolArray:
        return self.is_lipid | self.is_macromolecule

    def signals_at(self, values: FloatArray) -> ComplexArray:
        """With a value for each variation."""
        signals = self.signals.copy()
        for each, value in zip(self.variations, values.astype(np.float32), strict=True):
            signals[: len(each.slope)] += value * (each.slope + value * each.curvature)
        return signals


def components_for(
    scan: Scan, basis: Basis | None, profiles: Basis | None = None, is_phantom: bool = False
) -> Components:
    """The same for all scans with these axes, so it is kept for the next one."""
    return _components(Axes.of(scan), basis, profiles, is_phantom)


@lru_cache(maxsize=8)
def _components(sampling: Axes, basis: Basis | None, profiles: Basis | None, is_phantom: bool) -> Components:
    axes = sampling.empty_scan()
    counted: float | None
    if basis is None:
        rows, variations = simulated_basis(axes, is_phantom)
        signals, counted, own_width_hz = dict(zip(simulated_names(is_phantom), rows, strict=True)), 1.0, 0.0
    else:
        checked, variations = check_basis(basis), ()
        signals = dict(zip(checked.basis.names, checked.sampled_like(axes), strict=True))
        counted, own_width_hz = checked.proton, checked.own_width_hz
    proton = counted or float(np.median([np.abs(each).max() for each in signals.values()])) / _TYPICAL_PROTONS
    if profiles is not None:
        for name, signal in zip(profiles.names, profiles.sampled_like(axes), strict=True):
            own_name = f"{name} (yours)" if standard_name(name) in signals else name
            # A profile comes on a scale of its own, so it is given that of a methyl singlet.
            signals[own_name] = signal * _METHYL_PROTONS * proton / (np.abs(signal).max() or 1)
    like_the_basis = proton * decay(axes.time_s, own_width_hz)
    signals |= {name: like_the_basis * signal for name, signal in _lacking(list(signals), axes).items()}

    units = np.zeros(len(signals))
    for index, (name, signal) in enumerate(signals.items()):
        if name in MACROMOLECULE_LINES and signal.any():
            units[index] = (
                np.abs(like_the_basis * macromolecule_signal(name, axes)).max() / np.abs(signal).max()
            )
    rows = np.array(list(signals.values()), np.complex64)
    return Components(tuple(signals), rows, proton, counted is not None, own_width_hz, units, variations)


def _lacking(names: list[str], axes: Scan) -> dict[str, ComplexArray]:
    """Our signals for what the basis does not cover. A macromolecule signal that is not one of our groups is whole."""
    lacking: dict[str, ComplexArray] = {}
    if not any(is_macromolecule_name(name) and name not in MACROMOLECULE_LINES for name in names):
        lacking |= {
            name: macromolecule_signal(name, axes) for name in MACROMOLECULE_LINES if name not in names
        }
    if not any(map(is_lipid_name, names)):
        lacking |= {name: metabolite_signal(name, axes) for name in BROAD_SIGNALS if is_lipid_name(name)}
    if "Cr" in names and not any(name.endswith("CrCH2") for name in names):
        lacking[CREATINE_CORRECTION] = -2 * np.exp(2j * np.pi * axes.to_hz(_CREATINE_CH2_PPM) * axes.time_s)
    return lacking

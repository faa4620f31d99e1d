"""From a basis fit at its minimum to its table, with its notes and cautions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mrscore.core.arrays import FloatArray
from mrscore.core.basis import Basis
from mrscore.core.cautions import Caution, merged
from mrscore.core.scan import Scan
from mrscore.quantification.metabolites.amounts import NO_CREATINE, Amounts
from mrscore.quantification.metabolites.concentrations import WaterReference, water_scaling
from mrscore.quantification.metabolites.fitted import Fitted
from mrscore.quantification.metabolites.inputs import (
    basis_assumptions,
    basis_cautions,
    kind_cautions,
    pulse_assumptions,
)
from mrscore.quantification.metabolites.plausibility import concentration_cautions, spectrum_cautions
from mrscore.quantification.metabolites.results import BasisFit, curves_of
from mrscore.quantification.metabolites.totals import TOTALS, selectors
from mrscore.quantification.metabolites.uncertainty import marks, measured_residual, widening
from mrscore.quantification.misfit import FITTED_AFTER_DENOISING

# Our own choice, above what the model leaves of a sound brain, which is up to about 1.2 times the noise.
_NOTABLE_MISFIT = 1.5
_NOT_CONVERGED = Caution(
    "not_converged",
    "The fit did not converge, so it has no numbers. Check the phase, the referencing and the basis.",
)


def tabulated(fitted: Fitted, scan: Scan, basis: Basis | None, reference: WaterReference) -> BasisFit:
    cautions = kind_cautions(scan) + basis_cautions(scan, basis) + reference.cautions_for(scan)
    if scan.is_denoised:
        cautions.append(FITTED_AFTER_DENOISING)
    is_phantom = reference.is_phantom(scan)
    amounts = Amounts.of(fitted, measured_residual(fitted, scan))
    row_selectors = components_then_totals(fitted.names)
    selected = np.array(list(row_selectors.values()))
    table = amounts_table(list(row_selectors), selected, amounts)
    notes = basis_assumptions(scan, basis) + pulse_assumptions(fitted) + _fit_notes(selected, amounts)
    cautions += spectrum_cautions(amounts, is_phantom)
    if scan.water is not None:
        scaling = water_scaling(scan, scan.water, fitted.model.components, reference)
        table["concentration_mm"], table["concentration_mm_sd"] = amounts.sums(
            selected * scaling.mm_per_amplitude
        )
        notes.append(scaling.assumptions)
        cautions += concentration_cautions(scan, amounts, scaling, is_phantom)
    if not fitted.best.converged:
        table[table.columns.drop("name")] = np.nan
        cautions.insert(0, _NOT_CONVERGED)
    table["mark"] = marks(fitted, selected) if fitted.best.converged else None
    return replace(
        curves_of(fitted, scan),
        table=table,
        cautions=merged(cautions, scan.cautions),
        assumptions=tuple(notes),
    )


def components_then_totals(names: tuple[str, ...]) -> dict[str, FloatArray]:
    """A selector for each row of the table. A basis may hold a total as one of its own signals."""
    totals = {total: parts for total, parts in TOTALS.items() if total not in names}
    return dict(zip(names, np.eye(len(names)), strict=True)) | selectors(names, totals)


def amounts_table(names: list[str], selected: FloatArray, amounts: Amounts) -> pd.DataFrame:
    amplitude, amplitude_sd = amounts.sums(selected)
    table = pd.DataFrame({"name": names, "amplitude": amplitude, "amplitude_sd": amplitude_sd})
    table["sd_percent"] = 100 * amplitude_sd / np.where(amplitude > 0, amplitude, np.nan)
    table["ratio_to_tcr"], table["ratio_to_tcr_sd"] = amounts.over_creatine(selected)
    return table


def _fit_notes(selected: FloatArray, amounts: Amounts) -> list[str]:
    notes = [NO_CREATINE] if np.isnan(amounts.creatine()) else []
    typical_misfit = np.median(widening(amounts.fitted, selected, amounts.residual))
    if typical_misfit > _NOTABLE_MISFIT:
        notes.append(
            f"The model leaves {typical_misfit:.1f} times the noise, and the uncertainties are widened by that much."
        )
    return notes

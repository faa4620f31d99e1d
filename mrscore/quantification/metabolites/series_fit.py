"""The basis fit of a series. Entries in time share the shapes of their mean, and each echo time has a basis of its own."""

from dataclasses import replace

import numpy as np

from mrscore.core.basis import Basis
from mrscore.core.cautions import Caution, merged
from mrscore.core.scan import Scan
from mrscore.core.series import entry_of, mean_of, series_axis
from mrscore.measurement.bad_entries import bad_entry_cautions, entry_marks, sound_entries
from mrscore.measurement.noise import fitting_noise
from mrscore.quantification.kinetics import course_of, fit_kinetics
from mrscore.quantification.metabolites.amounts import Amounts
from mrscore.quantification.metabolites.concentrations import WaterReference, water_scaling
from mrscore.quantification.metabolites.fitting import run_basis_fit
from mrscore.quantification.metabolites.many_fits import LikeTheMean
from mrscore.quantification.metabolites.results import BasisFit
from mrscore.quantification.metabolites.tabulation import amounts_table, components_then_totals, tabulated
from mrscore.quantification.series_tables import measured_series, stacked

# The courses that are steady enough to follow.
FOLLOWED = ("tNAA", "tCr", "tCho", "Glx", "Glu", "Ins+Gly", "Lac")
_SHARED = (
    "The entries share the pulses, the macromolecules' shape and the finer lineshape of their mean. Each SD also holds "
    "the doubt about the baseline, so changes from entry to entry are more certain than the amounts."
)
_ONE_BASIS = Caution(
    "basis_mismatch", "Your basis is for one echo time, and the series has several. Use the simulated one."
)


def fit_series(
    series: Scan, basis: Basis | None, range_ppm: tuple[float, float], reference: WaterReference
) -> BasisFit:
    scan, notes = measured_series(series)
    axis, is_sound = series_axis(scan), sound_entries(scan)
    noise_sd, is_phantom = fitting_noise(scan), reference.is_phantom(scan)
    tables = {}
    if axis.is_echo_time:
        fits = {}
        for index in np.flatnonzero(is_sound).tolist():
            entry = entry_of(scan, index)
            fitted = run_basis_fit(entry, noise_sd, basis, range_ppm, is_phantom=is_phantom)
            fits[index] = tabulated(fitted, entry, basis, reference)
            tables[index] = fits[index].table
        shown = fits[min(fits, key=axis.values.__getitem__)]
        cautions = merged([_ONE_BASIS] if basis else [], *(each.cautions for each in fits.values()))
    else:
        # At the noise of one entry, which then is the unit of all fits.
        mean = mean_of(scan, is_sound)
        fitted = run_basis_fit(mean, noise_sd, basis, range_ppm, is_phantom=is_phantom)
        shown, fitter = tabulated(fitted, mean, basis, reference), LikeTheMean(fitted)
        selectors = components_then_totals(fitter.components.names)
        selected = np.array(list(selectors.values()))
        scaling = mean.water and water_scaling(mean, mean.water, fitter.components, reference)
        for index in np.flatnonzero(is_sound).tolist():
            entry_fit = fitter.fit(scan.fid[index])
            amounts = Amounts.of(entry_fit, entry_fit.residual)
            table = amounts_table(list(selectors), selected, amounts)
            if scaling:
                in_mm = amounts.sums(selected * scaling.mm_per_amplitude)
                table["concentration_mm"], table["concentration_mm_sd"] = in_mm
            if entry_fit.best.converged:
                tables[index] = table.assign(mark="")
        cautions, notes = shown.cautions, [*notes, _SHARED]

    table = stacked(tables, list(entry_marks(scan)), axis, shown.table)
    courses = {name: course_of(table, name, axis) for name in FOLLOWED if name in set(table["name"])}
    kinetics = fit_kinetics(courses, axis, scan.facts)
    return replace(
        shown,
        table=table,
        cautions=merged(cautions, kinetics.cautions, bad_entry_cautions(scan), series.cautions),
        assumptions=(*shown.assumptions, *notes, *kinetics.notes),
        _series=(scan, kinetics),
    )

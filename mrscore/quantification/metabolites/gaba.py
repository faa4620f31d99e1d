"""GABA+: what an edited fit says of it, and what has to be said about that."""

import numpy as np

from mrscore.core.arrays import FloatArray
from mrscore.core.basis import Basis
from mrscore.core.cautions import Caution
from mrscore.core.scan import Scan
from mrscore.quantification.metabolites.amounts import Amounts
from mrscore.quantification.metabolites.difference_components import stated_pulses
from mrscore.quantification.metabolites.edited_fit import EditedFit
from mrscore.quantification.metabolites.fitted import Fitted
from mrscore.quantification.metabolites.totals import TOTALS
from mrscore.simulation.editing import CO_EDITED_GABA, USUAL_PULSES, edited_sequence
from mrscore.simulation.pulse_sequence import timings_of

GABA_PLUS, GABA_PARTS = "GABA+", ("GABA", CO_EDITED_GABA)
# Our own choices. Pulses that hit GABA take at least this share of NAA. MEGA-PRESS edits it well between these times.
_LEAST_NAA_LOST = 0.3
_EDITING_ECHO_TIMES_S = (0.055, 0.095)
_INCLUDES_MACROMOLECULES = (
    "GABA+ is GABA and the macromolecules that are edited with it, which are about half of it. The fit cannot part "
    "them well, so report GABA+ and not GABA, and likewise Glx and not Glu or Gln. "
    "Ratios to creatine are not corrected for relaxation."
)


def gaba_selector(difference: Fitted) -> FloatArray:
    return np.isin(difference.names, GABA_PARTS).astype(float)[None]


def over_creatine(amplitude: float, sd: float, off: Amounts) -> tuple[float, float]:
    """Creatine comes from the other spectrum, so their errors are taken to be independent."""
    creatine = off.creatine()
    (_,), (creatine_sd,) = off.sums(np.isin(off.fitted.names, TOTALS["tCr"]).astype(float)[None])
    return amplitude / creatine, float(np.hypot(sd, amplitude * creatine_sd / creatine)) / creatine


def editing_assumptions(scan: Scan) -> list[str]:
    """`scan` is as it came, with its own header."""
    notes = [_INCLUDES_MACROMOLECULES]
    assumed = []
    if scan.sequence != edited_sequence():
        assumed.append(edited_sequence())
    if scan.echo_time_s is None:
        assumed.append(f"an echo time of {1e3 * _echo_time_s(scan):.0f} ms")
    if stated_pulses(scan) is None:
        assumed.append(
            f"editing pulses at {USUAL_PULSES.ppm:g} ppm that are {USUAL_PULSES.bandwidth_hz:g} Hz wide"
        )
    if assumed:
        notes.append(f"The scan does not say, so the basis assumes {', and '.join(assumed)}.")
    return notes


def editing_cautions(scan: Scan, fit: EditedFit, basis: Basis | None) -> list[Caution]:
    cautions = []
    if basis is not None:
        sentence = (
            "An edited scan is fitted with a simulated basis, so yours was not used. "
            "To use it for the OFF spectrum, select that."
        )
        cautions.append(Caution("unused_argument", sentence))
    is_naa = np.isin(fit.off.names, TOTALS["tNAA"])
    naa = fit.off.model.baseline.integrate_out(is_naa @ fit.off.component_spectra) * fit.off.noise_sd
    lost = -np.vdot(naa, fit.difference.model.data * fit.difference.noise_sd).real
    if not lost > _LEAST_NAA_LOST * np.vdot(naa, naa).real:
        sentence = (
            "NAA does not point down in the difference, as it does when GABA is edited, so GABA+ means nothing. "
            "ON and OFF may be swapped, or the scan may edit something else."
        )
        cautions.append(Caution("other_editing", sentence))
    elif not _EDITING_ECHO_TIMES_S[0] <= _echo_time_s(scan) <= _EDITING_ECHO_TIMES_S[1]:
        sentence = (
            f"At an echo time of {1e3 * _echo_time_s(scan):.0f} ms little GABA is edited, so GABA+ is unreliable. "
            "The other metabolites are not affected. Check the echo time, which is usually 68 ms."
        )
        cautions.append(Caution("editing_echo_time", sentence))
    return cautions


def _echo_time_s(scan: Scan) -> float:
    return timings_of(scan.with_fid(scan.fid, sequence=edited_sequence()).experiment).echo_time_s

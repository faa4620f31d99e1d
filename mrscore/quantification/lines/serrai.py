"""The two wavelet methods on a scan: peel its lines, and report them in hertz and seconds."""

import numpy as np
import pandas as pd

from mrscore.core.cautions import Caution
from mrscore.core.digits import fixed
from mrscore.core.scan import Scan
from mrscore.measurement.noise import acquired, noise_level
from mrscore.quantification.lines.naming import known_peaks
from mrscore.quantification.lines.peeling import PeeledLine, peel_lines
from mrscore.quantification.lines.ph_and_ratios import Assignment
from mrscore.quantification.lines.results import LineTrace, Quantified, RidgeTrace, line_table
from mrscore.quantification.lines.ridge_readings import read_line
from mrscore.quantification.lines.row_rounds import fit_line

# Our own choice: the errors of subtraction add up, so later lines are seldom real.
_DEFAULT_MAX_LINES = 12
# Noise can make a line seem to grow. It then gets this decay a sample.
_SLOWEST_DECAY = 1e-9
# A neighbour that keeps this share of a ridge can move the line's amplitude by a tenth or more.
_DISTURBING_SHARE = 0.03
MEASURES = {"wavelet": fit_line, "serrai": read_line}


def quantify_by_wavelets(
    scan: Scan, method: str, n_lines: int | None, band_hz: tuple[float, float], window_hz: float
) -> Quantified:
    """`window_hz` is the broadening by the exponential window: T of Eq. 37 is 1/(π × window_hz)."""
    window_decay = np.pi * window_hz * scan.dwell_s
    fid = acquired(scan.fid)
    size = float(np.abs(fid).max()) or 1.0
    low, high = 2 * np.pi * scan.dwell_s * np.array(band_hz)
    peeled = peel_lines(
        fid / size,
        noise_level(scan) / size,
        n_lines or _DEFAULT_MAX_LINES,
        (low, high),
        window_decay,
        insist=n_lines is not None,
        measure=MEASURES[method],
    )
    windowed_rates = np.array([line.result.rate for line in peeled], complex)
    # Eq. 39 takes the window's decay out again.
    decays = np.maximum(-windowed_rates.real - window_decay, _SLOWEST_DECAY)
    rates_per_s = (1j * windowed_rates.imag - decays) / scan.dwell_s
    at_first_sample = size * np.array([line.result.amplitude for line in peeled], complex)
    amplitudes = at_first_sample * np.exp(-rates_per_s * scan.begin_s)
    traces = tuple(_trace(line, scan, size) for line in peeled)
    table = line_table(scan, rates_per_s, amplitudes)
    assignment = Assignment(tuple(known_peaks(table, scan)))
    cautions = _not_separated(table, peeled) if method == "serrai" else ()
    return Quantified(table, scan, method, table, assignment, traces, fit_cautions=cautions)


def _not_separated(table: pd.DataFrame, peeled: list[PeeledLine]) -> tuple[Caution, ...]:
    is_disturbed = np.array([line.result.neighbour_share > _DISTURBING_SHARE for line in peeled], bool)
    if not is_disturbed.any():
        return ()
    places = ", ".join(fixed(ppm, 2) for ppm in table["ppm"][is_disturbed])
    sentence = (
        f"At {places} ppm, the line died before narrowing had shed its neighbours, so its numbers are off, and so "
        'may those of later lines be. Use the joint fit (method="auto").'
    )
    return (Caution("not_separated", sentence),)


def _trace(line: PeeledLine, scan: Scan, size: float) -> LineTrace:
    narrowings, ridges = [], []
    for each in line.narrowings:
        t2_s = -scan.dwell_s / each.rate.real
        narrowings.append(
            (each.row.width * scan.dwell_s, size * abs(each.amplitude), t2_s, each.neighbour_share)
        )
        unturning = size * np.exp(-1j * each.row.center * each.row.times)
        time_s = scan.begin_s + each.row.times * scan.dwell_s
        ridges.append(RidgeTrace(time_s, unturning * each.row.values, unturning * each.fitted_row))
    return LineTrace(
        tuning_ppm=scan.to_ppm(np.array(line.tunings) / (2 * np.pi * scan.dwell_s)),
        narrowing=pd.DataFrame(narrowings, columns=["width_s", "amplitude", "t2_s", "neighbour_share"]),
        ridges=tuple(ridges),
        kept=line.kept,
    )

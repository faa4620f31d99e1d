"""Quantify: the position, amplitude, T2* and phase of each line."""

import streamlit as st

from mrscore.plots.spectra import Curve, spectrum_figure
from mrscore.plots.style import BLUE, GREEN, GREY
from mrscore.quantification.results import compare_with_truth
from mrscore.quantification.running import quantify
from mrscore.ui import controls, state
from mrscore.ui.frame import page
from mrscore.ui.output import chart, plain, table
from mrscore.ui.peeling import peeling_section
from mrscore.ui.working import working_scan

LINE_COLUMNS = {
    "name": ("Line", ""),
    "ppm": ("Position (ppm)", "%.3f"),
    "amplitude": ("Amplitude", "%.4g"),
    "t2_s": ("T2* (s)", "%.4f"),
    "linewidth_hz": ("Width (Hz)", "%.1f"),
    "phase_deg": ("Phase (°)", "%.0f"),
}
TRUTH_COLUMNS = {
    "name": ("True line", ""),
    "true_ppm": ("True ppm", "%.3f"),
    "ppm": ("Found ppm", "%.3f"),
    "true_amplitude": ("True amplitude", "%.4g"),
    "amplitude": ("Found amplitude", "%.4g"),
    "amplitude_error_percent": ("Error (%)", "%+.1f"),
    "true_t2_s": ("True T2* (s)", "%.4f"),
    "t2_s": ("Found T2* (s)", "%.4f"),
}

with page("Quantify", "Measure each line: where it lies, how much signal it holds, and how long it rings."):
    scan = working_scan("phosphorus").scan
    with st.container(border=True, gap="xsmall"):
        columns = st.columns([2, 3, 2], gap="medium")
        with columns[0]:
            help_text = "Automatic stops when nothing is left above the noise, or at 12 lines."
            n_lines = controls.choice(
                "Number of lines", "n_lines", help_text, {0: "Automatic"} | {n: str(n) for n in range(1, 25)}
            )
        view = controls.view_controls(scan, columns[1:])
        with controls.fold("Expert settings"):
            help_text = "Damps the noisy end of the FID before the wavelet method runs. Its effect on T2* is taken out again."
            window_hz = controls.slider(
                "Exponential window (Hz)", "window_hz", help_text, 0.0, 30.0, 0.0, 0.5
            )
    options = {"n_lines": n_lines or None, "range_ppm": view.range_ppm, "window_hz": window_hz}
    result = state.remember(
        "lines", (scan.digest, *options.values()), lambda: quantify(scan, "wavelet", **options)
    )

    if result.table.empty:
        st.warning(
            "No line stands above the noise in this range. Widen the range, or set the number of lines."
        )
    named = result.table[~result.table["name"].str.contains(r"^Line |\(")].sort_values("ppm")
    chart(
        spectrum_figure(
            [Curve("Scan", scan, GREY, 1), Curve("Fit", result.fit, BLUE, 2)],
            view,
            below=[Curve("Residual", result.residual, GREEN, 1)],
            labels=zip(named["name"], named["ppm"], strict=True),
            height=430,
        ),
        "The fit is the sum of the lines in the table. The lower strip is what it leaves: flat noise means a good fit.",
        "line_fit",
    )
    if not named.empty:
        st.markdown(
            "Found: "
            + ", ".join(f"**{plain(row.name)}** at {row.ppm:.2f} ppm" for row in named.itertuples())
            + "."
        )
    table(result.table, LINE_COLUMNS, "lines")
    st.caption("Lines are named by their position alone. The wavelet method gives no error bars.")
    if scan.truth is not None and scan.truth.lines is not None:
        st.subheader("Against the truth", anchor=False)
        table(compare_with_truth(result.table, scan.truth.lines), TRUTH_COLUMNS, "against_the_truth")
    if result.traces:
        st.subheader("Line by line", anchor=False)
        peeling_section(result, view)

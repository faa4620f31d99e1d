"""Denoise: before, after and what was removed."""

import pandas as pd
import streamlit as st

from mrscore.denoising.running import DENOISERS, denoise
from mrscore.plots.scalograms import scalogram_figure
from mrscore.plots.spectra import Curve, bar_figure, spectrum_figure
from mrscore.plots.style import BLUE, GREEN, GREY, ORANGE, SERIES
from mrscore.ui import controls
from mrscore.ui.frame import page
from mrscore.ui.output import HOW_TO_READ_A_SCALOGRAM, chart, download_scan, table
from mrscore.ui.working import working_scan

with page(
    "Denoise",
    "Take the noise out, and see what went with it. A denoised spectrum can look better than it is.",
):
    scan = working_scan("phosphorus").scan
    with st.container(border=True, gap="xsmall"):
        columns = st.columns(3)
        with columns[0]:
            titles = {name: each.title for name, each in DENOISERS.items()}
            method = controls.choice("Method", "method", "How signal is told from noise.", titles)
        declared = DENOISERS[method].settings
        settings = controls.setting_widgets([s for s in declared if not s.expert], method, columns[1:])
        st.caption(DENOISERS[method].summary)
        with controls.fold("Expert settings"):
            settings |= controls.setting_widgets([s for s in declared if s.expert], method, st.columns(3))
    recipe = (method, tuple(settings.items()))
    result = denoise(scan, method, **settings)

    place = st.container()
    view = controls.view_controls(scan, st.columns([3, 1], gap="large"))
    curves = [Curve("Before", scan, GREY, 1), Curve("After", result.scan, BLUE, 2)]
    if scan.truth:
        curves.append(Curve("Truth", scan.with_fid(scan.truth.fid), ORANGE, 1.2, "dot"))
    with place:
        figure = spectrum_figure(curves, view, below=[Curve("Removed", result.removed, GREEN, 1)], height=440)
        chart(
            figure, "The lower strip is what was removed. A peak in it is signal that was lost.", "denoised"
        )
    figure = scalogram_figure({"Before": scan, "After": result.scan}, view.range_ppm, result.noise_sd)
    chart(figure, HOW_TO_READ_A_SCALOGRAM, "scalograms")
    if "snr_db" in (stages := result.table):
        series = {"Whole signal": stages["snr_db"], "Near the peaks": stages["snr_near_peaks_db"]}
        chart(
            bar_figure(stages["stage"], series, "True SNR (dB)"),
            "The SNR after each stage. Higher is better.",
            "stages",
        )

    pinned = st.session_state.setdefault("pinned", [])
    if st.button("Pin these settings", help="Keeps them for a comparison.") and recipe not in pinned:
        pinned.append(recipe)
    results = {str(each): denoise(scan, each[0], **dict(each[1])) for each in pinned}
    if results:
        curves = [
            Curve(name, each.scan, colour)
            for (name, each), colour in zip(results.items(), SERIES, strict=False)
        ]
        chart(spectrum_figure(curves, view), "The pinned settings, overlaid.", "pinned_spectra")
        rows = pd.DataFrame([each.table.iloc[-1] for each in results.values()]).assign(stage=list(results))
        table(
            rows,
            {"stage": ("Settings", ""), "snr_db": ("SNR (dB)", "%.1f"), "removed_share": ("Removed", "%.2f")},
            "pinned",
        )
    download_scan(result.scan, "denoised", "Download the denoised scan")

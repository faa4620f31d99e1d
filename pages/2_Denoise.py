"""Denoise: one result, a comparison of several, a sweep, and a test of trust."""

import streamlit as st

from mrscore.ui.frame import page
from mrscore.denoising.lab import add_noise
from mrscore.denoising.running import DENOISERS
from mrscore.sharing.workflow import Call
from mrscore.ui import controls, state
from mrscore.ui.denoising.comparison import comparison_section, denoised, pin_button
from mrscore.ui.denoising.experiments import sweep_section, trust_section
from mrscore.ui.denoising.result import details_section, figures_row, result_section
from mrscore.ui.output import download_scan
from mrscore.ui.record import called, record
from mrscore.ui.working import working_scan

with page(
    "Denoise",
    "Take the noise out, and see what went with it. A denoised spectrum can look better than it is.",
):
    work = working_scan("phosphorus", wants_raw=True)
    with st.container(border=True, gap="xsmall"):
        columns = st.columns([3, 3, 4, 3], gap="medium")
        with columns[0]:
            titles = {name: each.title for name, each in DENOISERS.items()}
            method = controls.choice(
                "Method", "method", "How signal is told from noise. Automatic is the best start.", titles
            )
        declared = DENOISERS[method].settings
        settings = controls.setting_widgets([s for s in declared if not s.expert], method, columns[1:3])
        with columns[3]:
            help_text = (
                "Multiplies the noise, to show how the methods cope with a worse scan. At 1 nothing is added."
            )
            factor = controls.slider(
                "Add noise", "noise_factor", help_text, 1.0, 20.0, 1.0, 0.5, format="× %g"
            )
        footer = st.container(horizontal=True, vertical_alignment="center")
        footer.caption(DENOISERS[method].summary, width="stretch")
        if experts := [s for s in declared if s.expert]:
            settings |= controls.setting_widgets(experts, method, controls.fold("Expert settings").columns(3))
    scan = state.remember("noisier", (work.scan.digest, factor), lambda: add_noise(work.scan, factor))
    recipe = (method, tuple(settings.items()))
    result = denoised(scan, recipe)
    if factor > 1:
        called("add_noise", factor=factor)
    steps = (*record().calls, Call("denoised", {"method": method} | settings))
    called("denoise", method=method, **settings)
    with footer:
        pin_button(recipe)

    figures_row(result)
    tabs = controls.tabs(["Result", "Compare", "Sweep", "Can I trust it?"], "denoise_tab")
    if tabs[0].open or tabs[1].open:
        with tabs[0] if tabs[0].open else tabs[1]:
            place = st.container()
            view = controls.view_controls(scan, st.columns([3, 1], gap="large"))
            if tabs[0].open:
                with place:
                    result_section(result, view)
                details_section(result, view)
            else:
                with place:
                    comparison_section(scan, view)
    else:
        with tabs[2] if tabs[2].open else tabs[3]:
            (sweep_section if tabs[2].open else trust_section)(scan, recipe)

    with st.container(horizontal=True):
        download_scan(result.scan, "denoised", "Download the denoised scan")
        st.button(
            "Use it on the other pages",
            on_click=state.set_current,
            args=(
                state.NamedScan(
                    f"{work.source.name}, denoised", result.scan, origin=work.source, calls=steps
                ),
            ),
            help="They will show the denoised scan, and take their error bars from the raw one.",
        )

"""Home: what mrscore is, a place to drop a file, and demos."""

import streamlit as st

from mrscore.ui.frame import PAGES, page
from mrscore.nuclei import describe_nucleus
from mrscore.plots.spectra import Curve, View, spectrum_figure, usual_range_ppm
from mrscore.plots.style import BLUE
from mrscore.ui import state
from mrscore.ui.library import library_section
from mrscore.ui.opening import file_opener
from mrscore.ui.output import chart, plain
from mrscore.ui.working import working_scan

DEMOS = (
    (
        "Find peaks under the noise",
        "Four of six phosphorus lines are buried. Denoising digs them out.",
        "phosphorus",
        "Denoise",
    ),
    (
        "Part two overlapping lines",
        "They look like one lopsided peak, but one of them rings for longer.",
        "overlapping",
        "Quantify",
    ),
    (
        "Is there lactate?",
        "It hides on a lipid peak. A wavelet made from lactate finds it.",
        "brain_lactate",
        "Metabolite Detect",
    ),
    (
        "Map a brain lesion",
        "256 spectra become maps, in which a lesion lights up with choline.",
        "mrsi_phantom",
        "MRSI",
    ),
)

with page(
    "Home", "See, clean and measure MR spectra with wavelets. For research and teaching, not for diagnosis."
):
    file_opener()

    st.subheader("Or try a simulated demo", anchor=False)
    for column, (title, story, preset, target) in zip(st.columns(len(DEMOS)), DEMOS, strict=True):
        with column.container(border=True, height="stretch"):
            if st.button(
                title,
                width="stretch",
                wrap=True,
                help=f"Opens {target} with this example as the current scan.",
            ):
                state.use_example(preset)
                st.switch_page(PAGES[target][0])
            st.caption(story)

    if len(state.library()) > 1:
        library_section()

    chosen = state.current()
    st.subheader(plain(chosen.name) if chosen else "A simulated brain spectrum", anchor=False)
    if chosen and not chosen.scan.is_simulated:
        st.success(
            plain(" ".join(step.note for step in chosen.scan.history if step.name == "load") or "Opened.")
        )
    scan = working_scan("brain").scan
    landmarks = [(peak.name, peak.ppm) for peak in describe_nucleus(scan.nucleus).landmarks]
    chart(
        spectrum_figure([Curve("Spectrum", scan, BLUE)], View(usual_range_ppm(scan)), labels=landmarks),
        "Each peak is a chemical: its place says which, and its area says how much. "
        "The names mark where the main peaks are expected.",
        "home_spectrum",
    )

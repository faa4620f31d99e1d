"""Quantify: lines, or metabolites."""

import streamlit as st

from mrscore.ui.frame import page
from mrscore.ui import controls
from mrscore.ui.quantifying.lines import line_controls, lines_section, paper_section
from mrscore.ui.quantifying.metabolites import metabolites_section
from mrscore.ui.working import working_scan

with page(
    "Quantify", "Measure each line or metabolite: where it lies, how much there is, and how sure that is."
):
    work = working_scan("phosphorus")
    tabs = controls.tabs(["Lines", "Metabolites"], "quantify_tab") if work.scan.nucleus == "1H" else []
    if tabs and tabs[1].open:
        with tabs[1]:
            metabolites_section(work)
    else:
        with tabs[0] if tabs else st.container():
            options, view = line_controls(work.scan)
            paper_section(work.scan, lines_section(work.scan, options, view), options, view)

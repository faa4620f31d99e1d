"""Metabolite Detect: a verdict for each metabolite, and the evidence behind it."""

from functools import partial

import streamlit as st

from mrscore.ui.shell.frame import page
from mrscore.detection.detect import detect
from mrscore.formats.bases.load_basis import load_basis
from mrscore.ui.detect.evidence import evidence_controls, evidence_scene, ridges_section, wavelet_section
from mrscore.ui.detect.verdicts import chosen_metabolite, table_section, verdict_buttons, why_unsuited
from mrscore.ui.shell import controls, own_files, state
from mrscore.ui.shell.basis_choice import basis_controls
from mrscore.ui.shell.output import note_down
from mrscore.ui.shell.record import called
from mrscore.ui.shell.screen import Sections
from mrscore.ui.shell.tissue_choice import tissue_controls
from mrscore.ui.shell.working import working_scan

RATES = {0.05: "1 in 20", 0.01: "1 in 100", 0.001: "1 in 1,000", 1e-6: "1 in a million"}

with page(
    "Metabolite Detect", "Which metabolites does the scan hold? Click one to see the evidence.", 350
) as screen:
    work = working_scan(screen, "brain_lactate", why_unsuited, offers_conditions=False)
    with screen.controls:
        sliders, main = st.container(gap="xsmall"), st.container(gap="xsmall")
        more = controls.fold("False alarms, basis and tissue")
    with more:
        help_text = (
            "How often an absent metabolite is called present, for each one. Stricter misses weaker ones."
        )
        false_alarm = controls.choice("False alarms", "false_alarm", help_text, RATES, 0.01)
    with main:
        scan, basis = basis_controls(work.source, work.scan if work.is_series else work.use_whole(), more)
    with more:
        options = tissue_controls(work.source, scan, more)
        help_text = (
            "The spectrum of one pure compound, in any scan or basis format. It is tested beside the others."
        )
        profiles = own_files.uploaded("A profile of your own", "profiles", help_text, load_basis)
    file_names = {name: own_files.uploaded_name(name) for name in ("basis", "profiles")}
    called("detect", false_alarm=false_alarm, **file_names, **options)
    key = (scan.digest, basis, profiles, false_alarm, repr(options))
    result = state.remember(
        "detection", key, lambda: detect(scan, basis, false_alarm, profiles=profiles, **options)
    )
    note_down(result.notes)

    name = chosen_metabolite(result)
    with screen.result:
        verdict_buttons(result, name)
    holder = result.holding(name)
    with sliders:
        wavelet = evidence_controls(holder, name, screen.controls)
    screen.show(lambda: evidence_scene(holder, name, wavelet()))
    sections: Sections = {
        "Table": partial(table_section, result),
        "Ridges side by side": lambda: ridges_section(holder, name, wavelet()),
        "The wavelet": lambda: wavelet_section(holder, name, wavelet()),
    }
    screen.tabs(sections, "detect_tab")

"""Metabolite Detect: look for a metabolite with a wavelet made from its own signal."""

import streamlit as st

from mrscore.detection.ridge_evidence import default_linewidth_hz, ridge_evidence, ridge_table
from mrscore.plots.evidence import scale_figure, wavelet_spectrum_figure, wavelet_time_figure
from mrscore.plots.spectra import Curve, View, spectrum_figure, usual_range_ppm
from mrscore.plots.style import BLUE, ORANGE
from mrscore.simulation.presets import PRESETS, simulate
from mrscore.simulation.spins import spin_systems
from mrscore.ui import controls, state
from mrscore.ui.frame import page
from mrscore.ui.output import chart, download_table
from mrscore.ui.working import working_scan

HOW_TO_READ = (
    "Brighter is a better match between the scan and the wavelet, stretched by the scale on the left. A ridge along "
    "scale 1 (red) means that the unstretched wavelet fits. Ridges at other scales come from other peaks."
)

with page("Metabolite Detect", "Look for a metabolite with a wavelet that is made from its own signal."):
    scan = working_scan(
        "brain_lactate",
        lambda s: (
            None if s.nucleus == "1H" else f"The metabolites here are 1H, and your scan is {s.nucleus}."
        ),
    ).scan
    with st.container(border=True, gap="xsmall"):
        name = controls.choice(
            "Metabolite",
            "metabolite",
            "Its signal is simulated for the scan's field and echo time.",
            list(spin_systems()),
            "Lac",
        )
        with controls.fold("Expert settings"):
            first, second, third = st.columns(3)
            with first:
                help_text = "Narrower parts close peaks better, and needs a scan with narrow lines."
                default_hz = min(default_linewidth_hz(scan), 20.0)
                linewidth_hz = controls.slider(
                    "Wavelet's linewidth (Hz)",
                    f"wavelet_width_{default_hz}",
                    help_text,
                    1.0,
                    20.0,
                    default_hz,
                    0.1,
                )
            with second:
                span = controls.slider(
                    "Scales: 1 ±",
                    "scale_span",
                    "How far the wavelet is stretched and squeezed.",
                    0.05,
                    0.4,
                    0.2,
                    0.05,
                )
            with third:
                single_line = controls.toggle(
                    "One line only",
                    "single_line",
                    "Uses the Lorentzian wavelet of the tallest peak instead of the whole pattern.",
                )
    options = {"linewidth_hz": linewidth_hz, "scale_span": span, "single_line": single_line}
    evidence = state.remember(
        "ridge", (scan.digest, name, *options.values()), lambda: ridge_evidence(scan, name, **options)
    )
    if evidence.at_one:
        st.success(
            f"There is a ridge at scale 1, as {name} would make. Another signal at the same place can make one too."
        )
    else:
        st.info(f"There is no ridge at scale 1. {name} is absent, or too weak to show.")
    chart(scale_figure({"": evidence}), HOW_TO_READ, "scales")
    download_table(ridge_table(evidence), "ridges", "Download the ridges")

    st.subheader(f"The {name} wavelet", anchor=False)
    left, right = st.columns(2)
    with left:
        chart(
            wavelet_time_figure(evidence), "The metabolite's signal, correlated with itself.", "wavelet_time"
        )
    with right:
        chart(
            wavelet_spectrum_figure(evidence, scan, usual_range_ppm(scan)),
            "Its spectrum has the metabolite's own peaks.",
            "wavelet_spectrum",
        )

    st.subheader("With and without", anchor=False)
    st.markdown(
        f"Lemke's experiment, on a simulated 1.5 T brain: the same mixture with {name} and without it."
    )
    amounts = dict(getattr(PRESETS["brain_lactate"].model, "concentrations_mm", {}))
    pair = {
        title: simulate("brain_lactate", concentrations_mm=amounts | {name: amount})
        for title, amount in ((f"With {name}", amounts.get(name, 3.0)), (f"Without {name}", 0.0))
    }
    curves = [
        Curve(title, each, colour) for (title, each), colour in zip(pair.items(), (BLUE, ORANGE), strict=True)
    ]
    chart(
        spectrum_figure(curves, View((0.2, 4.2)), height=280),
        "The two spectra differ only where the metabolite lies.",
        "pair_spectra",
    )
    panels = state.remember(
        "pair", name, lambda: {title: ridge_evidence(each, name) for title, each in pair.items()}
    )
    chart(scale_figure(panels), "The red ridge at scale 1 should show on the left only.", "pair_scales")

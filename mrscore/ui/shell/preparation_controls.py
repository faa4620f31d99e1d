"""The controls that switch each step of `preprocess` off, or set it by hand."""

import math
from typing import Any

import streamlit as st

from mrscore.core.editing import EDIT
from mrscore.core.kinds import KINDS
from mrscore.core.samples import DYNAMIC
from mrscore.ui.shell import controls, state
from mrscore.ui.shell.stage import PHASE_LABEL

_MODES = ("Auto", "Off", "By hand")
_KIND_TITLES = {"auto": "Let the data decide"} | {
    name: kind.title.capitalize() for name, kind in KINDS.items()
}


def default_options(source: state.NamedScan) -> dict[str, Any]:
    """A simulated voxel already has the right axis, and is phased only where its lines were given a phase."""
    truth = source.scan.truth
    if truth is None or truth.lines is None:
        return {}
    return {"shift_ppm": False, "delay_s": False, "phase_deg": bool(truth.lines["phase_deg"].any())}


def step_controls(source: state.NamedScan) -> dict[str, Any]:
    raw, defaults = source.scan, default_options(source)
    options: dict[str, Any] = {}
    water_band_ppm = raw.facts.water_band_ppm

    def step(name: str, label: str, help_text: str, by_hand: Any, **more: Any) -> None:
        mode = controls.buttons(
            label, source.key(name), help_text, _MODES, "Auto" if defaults.get(name, True) else "Off", **more
        )
        options[name] = (
            by_hand(source.key(f"{name}_value"), help_text) if mode == "By hand" else mode == "Auto"
        )

    def start_from_automatic_phase() -> None:
        automatic_deg = st.session_state.get(source.key("automatic_phase_deg"), 0.0)
        st.session_state[source.key("phase_deg_value")] = automatic_deg

    def switch(name: str, label: str, help_text: str, default: bool = True) -> None:
        options[name] = controls.toggle(label, source.key(name), help_text, default)

    step(
        "phase_deg",
        "Zero-order phase",
        "Turns all peaks by the same angle, so that they stand upright in the real spectrum.",
        lambda key, text: controls.live_slider(
            PHASE_LABEL, key, text, -180.0, 180.0, 0.0, 1.0, format="%.0f"
        )(),
        on_change=start_from_automatic_phase,
    )
    step(
        "delay_s",
        "First-order phase",
        "A late first sample turns each peak by another angle. This undoes that.",
        lambda key, text: controls.slider("Delay (ms)", key, text, -5.0, 5.0, 0.0, 0.01) / 1e3,
    )
    if water_band_ppm and not raw.is_grid:
        switch(
            "remove_echoes",
            "Cut stray echoes",
            "Finds echoes from outside the voxel in the scalogram, and subtracts them.",
        )
    step(
        "shift_ppm",
        "Reference the ppm axis",
        "Slides the spectrum so that known peaks, such as NAA at 2.01 ppm, lie where they belong.",
        lambda key, text: controls.number("Shift (ppm)", key, text, -100.0, 100.0, 0.0, 0.01, format="%.3f"),
    )
    help_text = (
        "Thresholds and error bars follow from this. Leave it empty to estimate it from the end of the FID."
    )
    options["noise_sd"] = controls.number(
        "Noise level",
        source.key("noise_sd"),
        help_text,
        0.0,
        1e30,
        None,
        None,
        format="%g",
        placeholder="Automatic",
    )
    switch(
        "undo_broadening",
        "Undo earlier broadening",
        "A filter applied before export hides the noise, so that SNR and error bars would flatter.",
    )
    help_text = "The steps follow from this. Set it if the Preparation tab names the wrong kind."
    kind = controls.choice("This scan is", source.key("kind"), help_text, _KIND_TITLES)
    options["kind"] = None if kind == "auto" else kind
    if raw.facts.has_basis and not raw.is_grid and {"average", EDIT} & set(raw.dims):
        help_text = "For an edited scan. ON is taken to be the condition in which NAA is weaker."
        switch("swap_edit", "Swap ON and OFF", help_text, False)
    if (
        not raw.is_grid
        and EDIT not in raw.dims
        and (counts := [raw.sizes[dim] for dim in raw.dims if dim != "coil"])
    ):
        help_text = "Every so many averages, or entries of a series, become one entry. Left empty, averages become one spectrum."
        options["block_size"] = controls.number(
            "As time, in blocks of",
            source.key("block_size"),
            help_text,
            1,
            max(math.prod(counts) // 2, 1),
            None,
            1,
            placeholder="No blocks",
        )
    if DYNAMIC in raw.dims and "average" not in raw.dims:
        switch(
            "align", "Follow the drift", "Undoes drift in frequency and phase. Pi's movement with pH stays."
        )
    if "coil" in raw.dims:
        switch(
            "combine_coils",
            "Combine coils",
            "Adds the coils' signals, trusting the quiet and sensitive ones most.",
        )
    if "average" in raw.dims:
        switch("average", "Average", "Adds the repeated acquisitions. Off lets you look at them one by one.")
        switch(
            "align",
            "Align the averages",
            "Undoes drift in frequency and phase before adding, which keeps lines narrow.",
        )
        step(
            "drop_averages",
            "Drop spoiled averages",
            "Leaves out acquisitions that differ strongly from the rest, as happens when the subject moves.",
            lambda key, text: tuple(
                controls.several("Averages to drop", key, text, range(raw.sizes["average"]))
            ),
        )
    if raw.water is not None:
        switch(
            "eddy_currents",
            "Correct eddy currents",
            "Takes distortions of the line shape out, as the water scan shows them.",
        )
    if water_band_ppm:
        step(
            "remove_water",
            "Remove water",
            "Subtracts every line that is centred in the water band, with its skirts.",
            lambda key, text: controls.slider("Water band (ppm)", key, text, 3.5, 6.0, water_band_ppm, 0.05),
        )
    switch(
        "flip",
        "Flip left and right",
        "Mirrors the spectrum. Use it if the peaks lie on the wrong side.",
        False,
    )
    return options

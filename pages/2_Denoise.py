"""Denoise: one result, a comparison of several, a sweep, and a test of trust."""

from functools import partial

import streamlit as st

from mrscore.ui.shell.frame import page
from mrscore.denoising.denoise import DENOISERS, denoisers_for
from mrscore.sharing.workflow import Call
from mrscore.ui.denoise.comparison import comparison_section, denoised, noisier, pin_button
from mrscore.ui.denoise.experiments import sweep_section, trust_section
from mrscore.ui.denoise.plane import plane_section
from mrscore.ui.denoise.result import SCALOGRAMS, denoising_scene, peak_changes_panel, result_section
from mrscore.ui.denoise.series import across_or_alone, series_section, smearing_in_words
from mrscore.ui.shell import controls, state
from mrscore.ui.shell.opening import keep_open
from mrscore.ui.shell.record import called, record
from mrscore.ui.shell.working import wavelet_width_control, working_scan

PURPOSE = "Take the noise out, and see what went with it. A denoised spectrum can look better than it is."

with page("Denoise", PURPOSE) as screen:
    work = working_scan(screen, "phosphorus", wants_raw=True)
    raw = work.use_whole() if work.is_series else work.scan
    entry = int(work.view) if work.is_series else None
    with screen.controls:
        titles = {name: each.title for name, each in denoisers_for(raw).items()}
        help_text = "How signal is told from noise. Automatic is the best start."
        method = controls.choice("Method", "method", help_text, titles)
        st.caption(DENOISERS[method].summary + across_or_alone(method) * work.is_series)
        declared = DENOISERS[method].settings
        settings = {
            s.name: controls.setting_widget(s, method, is_live=True) for s in declared if not s.expert
        }
        help_text = (
            "Multiplies the noise, to show how the methods cope with a worse scan. At 1 nothing is added."
        )
        factor = controls.live_slider(
            "Add noise", "noise_factor", help_text, 1.0, 20.0, 1.0, 0.5, format="× %g"
        )
        help_text = "What was removed should be dark: a ridge in it is signal that was lost."
        pictured = controls.buttons("Scalogram of", "denoise_scalogram", help_text, SCALOGRAMS, "After")
        width_factor = wavelet_width_control()
        actions = st.container(horizontal=True, gap="xsmall")
        if experts := [s for s in declared if s.expert]:
            with controls.fold("Expert settings"):
                settings |= {s.name: controls.setting_widget(s, method) for s in experts}

    def present_recipe() -> tuple[str, tuple[tuple[str, object], ...]]:
        return method, tuple((name, value()) for name, value in settings.items())

    scan, recipe = noisier(raw, factor()), present_recipe()
    result = denoised(scan, recipe)
    if factor() > 1:
        called("add_noise", factor=factor())
    steps = (*record().calls, Call("denoised", {"method": method} | dict(recipe[1])))
    called("denoise", method=method, **dict(recipe[1]))
    record().scan = scan
    with screen.result:
        peak_changes_panel(result)
        if work.is_series:
            st.markdown(smearing_in_words(result))
    with actions:
        pin_button(recipe)
        handed_on = state.NamedScan(
            f"{work.source.name}, denoised", result.scan, origin=work.source, calls=steps
        )
        help_text = (
            "Makes the result the current scan. The other pages take their error bars from the raw one."
        )
        st.button("Use it on the other pages", on_click=keep_open, args=(handed_on,), help=help_text)

    screen.show(
        lambda: denoising_scene(
            denoised(noisier(raw, factor()), present_recipe()), factor(), pictured, width_factor(), entry
        )
    )
    sections = {
        "Result": partial(series_section if work.is_series else result_section, result),
        **({"SLTF plane": partial(plane_section, result)} if method == "sltf" and not work.is_series else {}),
        "Compare": partial(comparison_section, scan, entry),
        "Sweep": partial(sweep_section, scan, recipe),
        "Can I trust it?": partial(trust_section, result, scan, recipe),
    }
    screen.tabs(sections, "denoise_tab")

"""Home: the current scan, a place to drop a file, and demos."""

import streamlit as st

from mrscore.ui.shell.frame import page
from mrscore.ui.home.demos import DEMOS, GROUPS
from mrscore.ui.home.library import library_section, overlaid_scene, overlay_control
from mrscore.ui.home.welcome import reading_section, welcome_scene
from mrscore.ui.shell import state
from mrscore.ui.shell.demo_bar import start_demo
from mrscore.ui.shell.opening import file_opener
from mrscore.ui.shell.working import wavelet_width_control, working_scan

with page(
    "Home", "See, clean and measure MR spectra. For research and teaching, not for diagnosis."
) as screen:
    with screen.controls:
        file_opener()
    work = working_scan(screen, "brain")
    with screen.controls:
        overlaid = overlay_control(work)
        width_factor = wavelet_width_control()
        st.markdown("**Simulated demos**")
        places = {"": st.container(gap="xsmall")}
        places |= {group: st.popover(group, width="stretch", help=text) for group, text in GROUPS.items()}
        for name, demo in DEMOS.items():
            place = places[demo.group]
            place.button(demo.title, width="stretch", on_click=start_demo, args=(name,), help=demo.teaser)
        st.caption("For research and teaching, not for diagnosis.")
    screen.show(lambda: overlaid_scene(welcome_scene(work, width_factor()), work, overlaid))
    sections = {"Your scans side by side": library_section} if len(state.library()) > 1 else {}
    screen.tabs(sections | {"This scan": lambda: reading_section(work)}, f"home_tab@{len(sections)}")

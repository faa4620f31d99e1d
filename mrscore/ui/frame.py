"""The frame around every page: navigation, the current scan in the sidebar, and errors in plain words."""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import streamlit as st
from streamlit.errors import StreamlitAPIException

from mrscore.errors import InputError
from mrscore.nuclei import describe_nucleus
from mrscore.plots.spectra import Curve, View, spectrum_figure, usual_range_ppm
from mrscore.plots.style import BLUE
from mrscore.preprocessing.pipeline import preprocess
from mrscore.scan import Scan
from mrscore.simulation.presets import PRESETS
from mrscore.ui import state
from mrscore.ui.opening import file_opener
from mrscore.ui.output import plain
from mrscore.ui.record import Record
from mrscore.ui.sharing import follow_link, share_section

PAGES = {
    "Home": ("app.py", ":material/home:"),
    "Simulate": ("pages/1_Simulate.py", ":material/science:"),
    "Denoise": ("pages/2_Denoise.py", ":material/cleaning_services:"),
    "Quantify": ("pages/3_Quantify.py", ":material/straighten:"),
    "Metabolite Detect": ("pages/4_Metabolite_Detect.py", ":material/search:"),
    "MRSI": ("pages/5_MRSI.py", ":material/grid_on:"),
}


def warm_up() -> None:
    """Do once what is slow the first time: the spin systems of the example, and Plotly's own imports."""
    scan = preprocess(state.example("brain").scan)
    spectrum_figure([Curve("", scan, BLUE)], View(usual_range_ppm(scan)), labels=[("", 2.0)]).to_json()


@contextmanager
def page(name: str, introduction: str) -> Iterator[None]:
    """Every page starts with this, because a deep link runs a page without app.py."""
    st.set_page_config(
        "mrscore" if name == "Home" else f"{name} · mrscore", layout="wide", initial_sidebar_state=270
    )
    # Streamlit's own Stop button leaves a page half drawn, so it is hidden. Long work has a Stop of its own.
    st.html(
        "<style>.stMainBlockContainer {padding: 3rem 2.5rem 4rem} [data-testid=stMetricValue] {font-size: 1.45rem} "
        "[data-testid=stStatusWidget] button {display: none}</style>"
    )
    with st.sidebar:
        for title, (script, icon) in PAGES.items():
            with suppress(StreamlitAPIException):  # a page run on its own has no others to link to
                st.page_link(script, label=title, icon=icon)
    st.header("mrscore" if name == "Home" else name, anchor=False)
    st.markdown(introduction)
    st.session_state["shown_scan"] = None
    st.session_state["record"] = Record()
    with guarded():
        follow_link()
    with guarded():
        yield
    with guarded():
        share_section(name)
    with st.sidebar, guarded():
        _scan_card()
        if name != "Home":
            with st.expander("Open a file", expanded=bool(st.session_state.get("upload_files"))):
                file_opener()


@contextmanager
def guarded() -> Iterator[None]:
    """Turn an error into a message. The scan and the settings stay as they are."""
    try:
        yield
    except InputError as error:
        st.error(plain(error), icon=":material/error:")
    except Exception as error:
        # Only the place is logged: the error's own text could quote a file's header.
        frames = [f"{Path(f.filename).name}:{f.lineno}" for f in traceback.extract_tb(error.__traceback__)]
        logging.getLogger("mrscore").error("%s at %s", type(error).__name__, " > ".join(frames))
        st.error(
            "Something went wrong inside mrscore. Your scan and settings are kept. "
            "Try other settings, and report the line that the terminal shows.",
            icon=":material/error:",
        )


def describe(scan: Scan) -> str:
    facts = describe_nucleus(scan.nucleus)
    field = (
        f"{scan.frequency_mhz / facts.mhz_per_tesla:.1f} T"
        if facts.mhz_per_tesla
        else f"{scan.frequency_mhz:g} MHz"
    )
    parts = [
        f"{scan.nucleus} at {field}",
        scan.sequence,
        scan.echo_time_s and f"TE {1e3 * scan.echo_time_s:.3g} ms",
    ]
    parts.append(" × ".join(map(str, scan.fid.shape[:3])) + " voxels" if scan.is_grid else None)
    parts += [f"{size} × {dim}" for dim, size in list(scan.sizes.items())[3 * scan.is_grid :]]
    parts += [f"{scan.points:,} points", "with a water scan" if scan.water else None]
    return ", ".join(str(part) for part in parts if part)


def _scan_card() -> None:
    chosen = state.current() or st.session_state["shown_scan"]
    with st.container(border=True, key="scan_card"):
        st.caption("Current scan")
        if chosen is None:
            st.markdown("None yet. Each page starts with a simulated example.")
        else:
            st.markdown(f"**{plain(chosen.name)}**")
            st.caption(
                f"{'Simulated' if chosen.scan.is_simulated else 'From a file'}: {plain(describe(chosen.scan))}"
            )
    if [name for name, each in state.library().items() if each is not state.current()]:
        st.selectbox(
            "Switch to one of your scans",
            sorted(state.library()),
            None,
            key="library_choice",
            on_change=_switch_to_own_scan,
            placeholder="Choose one",
            help="The scans that you opened stay here until you close this browser tab.",
        )
    st.selectbox(
        "Switch to an example",
        list(PRESETS),
        None,
        format_func=lambda preset: PRESETS[preset].title,
        key="example_choice",
        on_change=_switch_to_example,
        placeholder="Choose one",
        help="A simulated scan, whose truth is known, becomes the current scan on all pages.",
    )


def _switch_to_own_scan() -> None:
    if name := st.session_state["library_choice"]:
        state.set_current(state.library()[name])
        st.session_state["library_choice"] = None


def _switch_to_example() -> None:
    if preset := st.session_state["example_choice"]:
        state.use_example(preset)
        st.session_state["example_choice"] = None

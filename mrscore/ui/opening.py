"""Open uploaded files, and ask for what they leave out. A failure never touches the current scan."""

import tempfile
from pathlib import Path
from typing import Any

import streamlit as st

from mrscore.errors import InputError
from mrscore.formats.archives import place_inside
from mrscore.formats.gathering import Source, gather
from mrscore.formats.loading import MissingValuesError, load_source
from mrscore.nuclei import NUCLEI
from mrscore.scan import Scan
from mrscore.sharing.workflow import Call
from mrscore.ui import state
from mrscore.ui.output import plain

_FORMATS = (
    "NIfTI-MRS; Siemens RDA, IMA, DICOM and twix; Philips SDAT with its SPAR, and DICOM; GE P-files; Bruker and "
    "Varian folders; jMRUI; LCModel RAW; columns in text, CSV or Excel; NumPy and MATLAB arrays."
)


def file_opener() -> None:
    key = f"upload_{st.session_state.setdefault('upload_round', 0)}"
    place = st.container()
    is_folder = st.toggle(
        "Pick a whole folder", key="upload_folder", help="For Bruker and Varian scans, or many scans at once."
    )
    place.file_uploader(
        "Open a scan: drop its files or a zip, with the water scan if you have one",
        accept_multiple_files="directory" if is_folder else True,
        key=f"{key}_{is_folder}",
        on_change=_take_upload,
        args=(f"{key}_{is_folder}",),
        help=f"{_FORMATS} Files stay on the computer that runs mrscore.",
    )
    for problem in st.session_state.get("upload_problems", ()):
        st.error(plain(problem), icon=":material/error:")
    if question := st.session_state.get("upload_question"):
        _ask(*question)


def _take_upload(key: str) -> None:
    st.session_state["upload_files"] = [(file.name, file.getvalue()) for file in st.session_state[key] or ()]
    _open({})


def _open(values: dict[str, Any]) -> None:
    problems, question, opened = [], None, []
    with tempfile.TemporaryDirectory(prefix="mrscore-") as folder, tempfile.TemporaryDirectory() as scratch:
        for name, data in st.session_state["upload_files"]:
            place_inside(Path(folder), name).write_bytes(data)
        try:
            sources = gather(Path(folder), Path(scratch))
        except InputError as error:
            sources, problems = [], [str(error)]
        for source in sources:
            try:
                opened.append(_named(source, _load(source, values)))
            except MissingValuesError as error:
                question = question or (str(error), error.missing)
            except InputError as error:
                problems.append(str(error))
    if not (sources or problems) and st.session_state["upload_files"]:
        problems.append("There is no scan among these files. Open the files that the scanner exported.")
    problems += state.add_to_library(opened)
    if opened and not question:
        st.session_state["upload_round"] += 1  # a new key empties the uploader
        st.session_state["upload_files"] = []
    if values and problems and not opened:
        question = st.session_state["upload_question"]  # a mistyped value can be corrected
    st.session_state["upload_problems"], st.session_state["upload_question"] = problems, question


def _named(source: Source, scan: Scan) -> state.NamedScan:
    read = next((step.settings for step in reversed(scan.history) if step.name == "load"), {})
    given = {name: value for name, value in read.items() if name not in ("format", "mirrored")}
    files = {"path": source.name} | ({"water": source.water.name} if source.water else {})
    return state.NamedScan(source.name, scan, calls=(Call("load", files | given),))


def _load(source: Source, values: dict[str, Any]) -> Scan:
    """The form's values fill gaps. They never overrule another file that came along with its own."""
    try:
        return load_source(source, {})
    except MissingValuesError as error:
        if not values:
            raise
        asked = (*error.missing, "begin_s", "echo_time_s")
        return load_source(source, {name: value for name, value in values.items() if name in asked})


def _ask(message: str, missing: tuple[str, ...]) -> None:
    with st.form("missing_values"):
        st.warning(plain(message), icon=":material/help:")
        if "dwell_s" in missing:
            help_text = "The time from one sample to the next. Give this or the spectral width."
            st.number_input(
                "Dwell time (ms)", 1e-5, 100.0, None, format="%g", key="ask_dwell_ms", help=help_text
            )
            help_text = "The sampling rate, which is 1 over the dwell time."
            st.number_input(
                "or spectral width (Hz)", 10.0, 1e8, None, format="%g", key="ask_width_hz", help=help_text
            )
        if "frequency_mhz" in missing:
            help_text = "At 3 T: about 123 or 128 for 1H, and 50 or 52 for 31P. At 7 T: 297 and 120."
            st.number_input(
                "Scanner frequency (MHz)", 0.01, 2000.0, None, format="%g", key="ask_mhz", help=help_text
            )
        if "nucleus" in missing:
            help_text = (
                "1H is ordinary proton spectroscopy. It sets the ppm axis and the peaks that are looked for."
            )
            st.selectbox("Nucleus", list(NUCLEI), None, key="ask_nucleus", help=help_text)
        help_text = (
            "The delay between the pulse or echo and the first sample. Leave it empty if you do not know."
        )
        st.number_input(
            "First sample at (ms, optional)",
            -100.0,
            100.0,
            None,
            format="%g",
            key="ask_begin_ms",
            help=help_text,
        )
        help_text = "It sets the shape of multiplets such as lactate. Leave it empty if you do not know."
        st.number_input(
            "Echo time (ms, optional)", 0.0, 1500.0, None, format="%g", key="ask_echo_ms", help=help_text
        )
        st.form_submit_button(
            "Open with these values",
            type="primary",
            on_click=_answer,
            args=(missing,),
            help="The file is kept, so you can correct them.",
        )


def _answer(missing: tuple[str, ...]) -> None:
    answers = st.session_state
    dwell_ms, width_hz, begin_ms = (
        answers.get(key) for key in ("ask_dwell_ms", "ask_width_hz", "ask_begin_ms")
    )
    if "dwell_s" in missing and dwell_ms and width_hz and abs(dwell_ms * width_hz / 1e3 - 1) > 0.01:
        answers["upload_problems"] = [
            "The dwell time and the spectral width disagree. Give only one of them."
        ]
        return
    values = {
        "dwell_s": dwell_ms / 1e3 if dwell_ms else width_hz and 1 / width_hz,
        "frequency_mhz": answers.get("ask_mhz"),
        "nucleus": answers.get("ask_nucleus"),
    }
    times_ms = {"begin_s": begin_ms, "echo_time_s": answers.get("ask_echo_ms")}
    _open(
        {name: values[name] for name in missing}
        | {name: ms / 1e3 for name, ms in times_ms.items() if ms is not None}
    )

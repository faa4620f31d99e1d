"""Open uploaded files, and ask for what they leave out. A failure never touches the current scan."""

import re
import tempfile
from pathlib import Path
from typing import Any

import streamlit as st

from mrscore.errors import InputError
from mrscore.formats.gathering import gather
from mrscore.formats.loading import MissingValuesError, load
from mrscore.nuclei import NUCLEI
from mrscore.ui import state
from mrscore.ui.output import plain

_FORMATS = "NIfTI-MRS, Philips SDAT with its SPAR, Siemens RDA, or two columns of text."


def file_opener() -> None:
    round_number = st.session_state.setdefault("upload_round", 0)
    st.file_uploader(
        "Open a scan",
        accept_multiple_files=True,
        key=f"upload_{round_number}",
        on_change=_take_upload,
        args=(f"upload_{round_number}",),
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
    with tempfile.TemporaryDirectory(prefix="mrscore-") as folder:
        for name, data in st.session_state["upload_files"]:
            # A visitor's file name must not choose a place on the server.
            Path(
                folder, re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name).lstrip(". ")[-120:] or "scan"
            ).write_bytes(data)
        for source in gather(Path(folder)):
            try:
                opened.append(
                    state.NamedScan(source.path.name, load(source.path, water=source.water, **values))
                )
            except MissingValuesError as error:
                question = question or (str(error), error.missing)
            except InputError as error:
                problems.append(str(error))
    if opened:
        state.set_current(opened[0])
    if opened and not question:
        st.session_state["upload_round"] += 1  # a new key empties the uploader
        st.session_state["upload_files"] = []
    if values and problems and not opened:
        question = st.session_state["upload_question"]  # a mistyped value can be corrected
    st.session_state["upload_problems"], st.session_state["upload_question"] = problems, question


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
    _open(
        {name: values[name] for name in missing} | {"begin_s": None if begin_ms is None else begin_ms / 1e3}
    )

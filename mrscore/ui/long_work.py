"""Work of many steps that shows its progress, can be stopped, and keeps what it has done."""

from collections.abc import Callable, Hashable
from time import monotonic
from typing import TypeVar

import streamlit as st

from mrscore.ui import state

T = TypeVar("T")


def stepwise(slot: str, key: Hashable, steps: int, work: Callable[[int], T], start_label: str) -> list[T]:
    """The results so far. Nothing runs until the button is pressed, and other settings start afresh.

    Streamlit interrupts a script when a button is pressed, so Stop only has to keep the loop from resuming.
    """
    done: list[T] = state.remember(slot, key, list)
    running = f"{slot}_running"
    if len(done) >= steps:
        return done[:steps]
    place = st.empty()
    if st.session_state.get(running) != key:
        label = f"Continue from {len(done)} of {steps}" if done else start_label
        help_text = "You can stop at any time, and keep what is done."
        place.button(
            label,
            key=f"{slot}_start",
            type="primary",
            on_click=st.session_state.update,
            args=({running: key},),
            help=help_text,
        )
        return done
    with place.container(horizontal=True, vertical_alignment="center"):
        help_text = "Keeps the results so far, and your pinned settings."
        st.button(
            "Stop",
            key=f"{slot}_stop",
            on_click=st.session_state.update,
            args=({running: None},),
            help=help_text,
        )
        progress, shown_at = st.progress(len(done) / steps), 0.0
    while len(done) < steps:
        if monotonic() - shown_at > 0.1:
            progress.progress(len(done) / steps, f"{len(done)} of {steps}")
            shown_at = monotonic()
        done.append(work(len(done)))
    st.session_state[running] = None
    place.empty()
    return done

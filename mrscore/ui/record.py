"""What the current run of a page did and showed, for links, snippets and reports."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from mrscore.scan import Scan
from mrscore.sharing.workflow import Call


@dataclass
class Record:
    name: str = ""
    scan: Scan | None = None
    calls: list[Call] = field(default_factory=list)
    figures: list[tuple[go.Figure, str]] = field(default_factory=list)
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    controls: dict[str, Any] = field(default_factory=dict)


def record() -> Record:
    current: Record = st.session_state.setdefault("record", Record())
    return current


def called(name: str, /, **arguments: Any) -> None:
    record().calls.append(Call(name, {key: value for key, value in arguments.items() if value is not None}))


def pending() -> dict[str, Any]:
    """Values from a link or a settings file, each waiting for its widget to be drawn."""
    waiting: dict[str, Any] = st.session_state.setdefault("pending_controls", {})
    return waiting

"""What one visitor's session holds: the current scan, and recent results."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import streamlit as st

from mrscore.scan import Scan
from mrscore.simulation.presets import PRESETS, simulate

T = TypeVar("T")


@dataclass(frozen=True)
class NamedScan:
    """A scan as it was opened, before any preparation. `preset` is set for a built-in example."""

    name: str
    scan: Scan
    preset: str | None = None

    @property
    def is_simulated(self) -> bool:
        return any(step.name == "simulate" for step in self.scan.history)

    def key(self, name: str) -> str:
        """A widget key for a setting that makes sense for this scan alone."""
        return f"{name}@{self.scan.digest[:10]}"


@lru_cache(maxsize=len(PRESETS))
def example(preset: str) -> NamedScan:
    return NamedScan(PRESETS[preset].title, simulate(preset), preset)


def current() -> NamedScan | None:
    chosen: NamedScan | None = st.session_state.get("current_scan")
    return chosen


def set_current(chosen: NamedScan) -> None:
    st.session_state["current_scan"] = chosen


def use_example(preset: str) -> None:
    set_current(example(preset))
    st.session_state["simulate_preset"] = preset


def remember(slot: str, key: Hashable, compute: Callable[[], T], keep: int = 4) -> T:
    """Compute once for each key, and keep the last few results of each slot.

    Results live in the session, so they go when it does and nobody else can reach them. Keys use
    `scan.digest`, because Streamlit's own caches hash only a sample of a large array.
    """
    results: OrderedDict[Hashable, Any] = st.session_state.setdefault(f"results_{slot}", OrderedDict())
    if key not in results:
        while len(results) >= keep:
            results.popitem(last=False)
        results[key] = compute()
    results.move_to_end(key)
    found: T = results[key]
    return found

"""Colours, axes and traces that every figure shares."""

import html
from functools import cache
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import get_colorscale, hex_to_rgb, label_rgb

from mrscore.core.arrays import FloatArray, IntArray

# Okabe and Ito's colours stay distinct for colour-blind readers, on a light and on a dark page.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#1F86C9", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
GREY = "#8C8C8C"
SERIES = (BLUE, ORANGE, GREEN, PINK, RED, SKY)
SEQUENTIAL = "Viridis"
SHADE = "rgba(140,140,140,0.18)"
_MAX_POINTS = 2400


def new_figure(traces: list[Any], height: int, **layout: Any) -> go.Figure:
    """Plotly draws a figure again whenever a label pushes a margin out, so the margins leave room from the start."""
    legend = {"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom", "font": {"size": 13}}
    margin = {"l": 78, "r": 85 if "coloraxis" in layout else 24, "t": 42, "b": 56, "pad": 3}
    # Checking a figure and copying Streamlit's template cost more than the denoising does. The tests check instead.
    defaults = {"height": height, "margin": margin, "legend": legend, "template": {"layout": {}}}
    return go.Figure({"data": traces, "layout": defaults | layout}, _validate=False)


def axis(title: str, **more: Any) -> dict[str, Any]:
    heading = {"text": title, "standoff": 6}
    return {"title": heading, "tickfont": {"size": 13}, "exponentformat": "e", "zeroline": False, **more}


def ppm_axis(range_ppm: tuple[float, float], **more: Any) -> dict[str, Any]:
    """Chemical shift runs from right to left."""
    return axis("Chemical shift (ppm)", range=[max(range_ppm), min(range_ppm)], **more)


def as_text(label: object) -> str:
    """Plotly reads tags in labels, and a user's text has to stay text."""
    return html.escape(str(label), quote=False)


def line(
    x: FloatArray, y: FloatArray, name: str, colour: str, width: float = 1.5, dash: str = "solid", **more: Any
) -> dict[str, Any]:
    x, y = thin(np.asarray(x), np.asarray(y))
    style = {"color": colour, "width": width, "dash": dash}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": as_text(name), "line": style, **more}


def markers(x: Any, y: Any, name: str, marker: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "name": name, "marker": marker, **more}


def thin(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    kept = extremes(y)
    return x[kept].astype(np.float32), y[kept].astype(np.float32)


def extremes(y: FloatArray, most: int = _MAX_POINTS) -> IntArray:
    """The places of no more points than a screen shows. Each stretch keeps its extremes, so peaks and noise keep their size."""
    if len(y) <= most:
        return np.arange(len(y))
    run = -(-2 * len(y) // most)
    stretches = np.pad(y, (0, -len(y) % run), "edge").reshape(-1, run)
    places = np.column_stack([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    return np.unique(np.minimum(places + run * np.arange(len(stretches))[:, None], len(y) - 1))


def band(low: float, high: float, colour: str = SHADE, **more: Any) -> dict[str, Any]:
    """A shaded stretch of the x axis."""
    shape = {"type": "rect", "x0": low, "x1": high, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
    return shape | {"fillcolor": colour, "line": {"width": 0}, **more}


def note(x: float, y: float, text: object, **more: Any) -> dict[str, Any]:
    return {"x": x, "y": y, "text": as_text(text), "showarrow": False, **more}


def side_by_side(titles: list[str]) -> tuple[list[tuple[str, float, float]], list[dict[str, Any]]]:
    """For each panel, the suffix of its x axis and its left and right edge; and the panels' headings."""
    count, gap = len(titles), 0.02
    width = (1 - gap * (count - 1)) / count
    panels = [
        (str(i + 1) if i else "", i * (width + gap), min(i * (width + gap) + width, 1)) for i in range(count)
    ]
    above = {"xref": "paper", "yref": "paper", "xanchor": "center", "yanchor": "bottom"}
    headings = [
        note(left + width / 2, 1, title, **above) for title, (_, left, _) in zip(titles, panels, strict=True)
    ]
    return panels, headings


@cache
def colour_scale(name: str) -> list[list[Any]]:
    """Streamlit takes hex colours near black, such as Inferno's first, for placeholders of its theme."""
    return [
        [share, label_rgb(hex_to_rgb(colour)) if colour.startswith("#") else colour]
        for share, colour in get_colorscale(name)
    ]


def colour_axis(title: str, low: float, high: float, scale: str = SEQUENTIAL) -> dict[str, Any]:
    bar = {"title": {"text": title, "side": "right"}, "thickness": 12, "exponentformat": "e"}
    place = {"x": 1, "xpad": 8, "y": 0.5, "ypad": 0, "len": 1, "outlinewidth": 0}
    return {"colorscale": colour_scale(scale), "cmin": low, "cmax": high, "colorbar": bar | place}

"""Scalograms as heat maps. Chemical shift runs along x, as in a spectrum, and time upwards."""

import base64
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import plotly.graph_objects as go

from mrscore.core.scan import Scan
from mrscore.plots.pictures import Picture, framing_of, morlet_picture
from mrscore.plots.style import (
    ORANGE,
    axis,
    colour_axis,
    colour_scale,
    line,
    new_figure,
    ppm_axis,
    side_by_side,
)
from mrscore.wavelets.morlet import Scalogram

# It starts at black, so that the noise floor is dark on any page.
_COLOURS = "Inferno"
_DEEPEST_DB = -50
_MAX_TIMES = 512


def level_trace(picture: Picture, **more: Any) -> dict[str, Any]:
    """Whole decibels travel as one byte each. Both axes are even, so the browser can smooth them as it stretches them."""
    x, y = picture.ppm, 1e3 * picture.time_s
    steps = {"x0": x[0], "dx": (x[-1] - x[0]) / (len(x) - 1), "y0": y[0], "dy": (y[-1] - y[0]) / (len(y) - 1)}
    return {
        "type": "heatmap",
        "z": np.rint(picture.level_db).clip(np.floor(picture.floor_db), 120).astype(np.int8),
        "coloraxis": "coloraxis",
        "zsmooth": "fast",
        "hovertemplate": "%{x:.2f} ppm, %{y:.0f} ms: %{z} dB<extra></extra>",
        **steps,
        **more,
    }


def colour_bar(floor_db: float) -> dict[str, Any]:
    return colour_axis("Strength (dB)", floor_db, 0, _COLOURS)


@cache
def colour_strip() -> str:
    """The colours from left to right, as the address of an image."""
    stops = "".join(
        f'<stop offset="{share:.3f}" stop-color="{colour}"/>' for share, colour in colour_scale(_COLOURS)
    )
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1" preserveAspectRatio="none">'
        f'<linearGradient id="g">{stops}</linearGradient><rect width="1" height="1" fill="url(#g)"/></svg>'
    )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def scalogram_figure(
    scans: Mapping[str, Scan],
    raw: Scan,
    range_ppm: tuple[float, float],
    marked_ppm: float | None = None,
    height: int = 320,
) -> go.Figure:
    """One panel a scan, side by side, with linked axes and with the colours and the time span that suit `raw`."""
    traces: list[dict[str, Any]] = []
    places, headings = side_by_side(list(scans))
    layout: dict[str, Any] = {"annotations": headings, "showlegend": False}
    for scan, (suffix, left, right) in zip(scans.values(), places, strict=True):
        picture = morlet_picture(scan, framing_of(raw, range_ppm))
        ends_ms = 1e3 * picture.time_s[[0, -1]]
        traces.append(level_trace(picture, xaxis=f"x{suffix}"))
        if marked_ppm is not None:
            traces.append(
                line(np.full(2, marked_ppm), ends_ms, "This line", ORANGE, 2, "dash", xaxis=f"x{suffix}")
            )
        layout[f"xaxis{suffix}"] = ppm_axis(range_ppm, domain=[left, right], matches="x" if suffix else None)
    layout["yaxis"] = axis("Time (ms)", range=list(ends_ms))
    return new_figure(traces, height, coloraxis=colour_bar(picture.floor_db), **layout)


def transform_figure(scalogram: Scalogram) -> go.Figure:
    """A transform as it is, thinned in time to what a screen shows."""
    stride = -(-len(scalogram.time_s) // _MAX_TIMES)
    modulus = np.abs(scalogram.coefficients[:, ::stride].T)
    level_db = 20 * np.log10(np.maximum(modulus / (modulus.max() or 1), 1e-6))
    picture = Picture(level_db, scalogram.ppm, scalogram.time_s[::stride], _DEEPEST_DB)
    return new_figure(
        [level_trace(picture)],
        380,
        coloraxis=colour_bar(picture.floor_db),
        xaxis=ppm_axis((scalogram.ppm[0], scalogram.ppm[-1])),
        yaxis=axis("Time (ms)"),
    )

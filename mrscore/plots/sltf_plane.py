"""The time-frequency plane of each SLTF stage: all of its coefficients, and those that the threshold keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from mrscore.core.arrays import ComplexArray, FloatArray
from mrscore.denoising.methods.sltf import Plane
from mrscore.plots.style import axis, colour_axis, new_figure, side_by_side

_FLOOR_DB = -10


def plane_figure(planes: Sequence[Plane], dwell_s: float) -> go.Figure:
    """A column a stage. Levels are in dB above the noise's standard deviation."""
    titles = [
        f"SLTF {each.kept.shape[1]}: keeps {np.count_nonzero(each.kept):,} of {each.kept.size:,}"
        for each in planes
    ]
    places, headings = side_by_side(titles)
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {
        "annotations": headings,
        "yaxis": axis("Kept<br>Time (ms)", domain=[0, 0.47], showgrid=False),
        "yaxis2": axis("Before the threshold<br>Time (ms)", domain=[0.53, 1], matches="y", showgrid=False),
    }
    for plane, (suffix, left, right) in zip(planes, places, strict=True):
        for coefficients, yaxis in ((plane.coefficients, "y2"), (plane.kept, "y")):
            traces.append(_tiles(coefficients, dwell_s) | {"xaxis": f"x{suffix}", "yaxis": yaxis})
        layout[f"xaxis{suffix}"] = axis(
            "Distance from the carrier (Hz)", domain=[left, right], range=[0, 0.499 / dwell_s], showgrid=False
        )
    top_db = max(float(_level_db(each.coefficients).max()) for each in planes)
    colours = colour_axis("Size beside the noise (dB)", _FLOOR_DB, max(top_db, 0), "Inferno")
    return new_figure(traces, 480, coloraxis=colours, **layout)


def _level_db(coefficients: ComplexArray) -> FloatArray:
    return np.asarray(20 * np.log10(np.abs(coefficients).clip(10 ** (_FLOOR_DB / 20))), np.float32)


def _tiles(coefficients: ComplexArray, dwell_s: float) -> dict[str, Any]:
    size = coefficients.shape[1]
    width_hz, height_ms = 0.5 / dwell_s / size, 1e3 * size * dwell_s
    steps = {"x0": width_hz / 2, "dx": width_hz, "y0": height_ms / 2, "dy": height_ms}
    hover = "%{x:.0f} Hz, %{y:.0f} ms: %{z:.0f} dB<extra></extra>"
    return {
        "type": "heatmap",
        "z": _level_db(coefficients),
        "coloraxis": "coloraxis",
        "hovertemplate": hover,
    } | steps

"""Maps of an MRSI slice, and one voxel's way through the steps."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from mrscore.arrays import FloatArray
from mrscore.imaging.results import VoxelSteps
from mrscore.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    axis,
    band,
    colour_axis,
    line,
    new_figure,
    note,
    ppm_axis,
)


def map_figure(
    values: FloatArray,
    title: str,
    marked: tuple[int, int] | None = None,
    is_mask: bool = False,
    height: int = 340,
) -> go.Figure:
    """`values` is one slice, indexed [x, y]. Every voxel can be clicked."""
    x, y = (index.ravel() for index in np.indices(values.shape, dtype=np.int16))
    finite = values[np.isfinite(values)]
    low, high = (0, 1) if is_mask or finite.size == 0 else np.quantile(finite, [0.01, 0.99])
    colours = colour_axis("", float(low), float(high))
    if is_mask:
        colours |= {"colorscale": [[0, "rgba(140,140,140,0.25)"], [1, BLUE]], "showscale": False}
    # A heat map takes no clicks, so an invisible marker lies on each voxel.
    targets = {
        "type": "scatter",
        "mode": "markers",
        "x": x,
        "y": y,
        "customdata": values.ravel().astype(np.float32),
    }
    targets |= {
        "marker": {"opacity": 0},
        "selected": {"marker": {"opacity": 0}},
        "unselected": {"marker": {"opacity": 0}},
    }
    traces = [
        {"type": "heatmap", "z": values.T.astype(np.float32), "coloraxis": "coloraxis", "hoverinfo": "skip"},
        targets | {"hovertemplate": "x %{x}, y %{y}: %{customdata:.3g}<extra></extra>"},
    ]
    shapes = []
    if marked is not None:
        corners = {"x0": marked[0] - 0.5, "x1": marked[0] + 0.5, "y0": marked[1] - 0.5, "y1": marked[1] + 0.5}
        shapes.append({"type": "rect", "line": {"color": RED, "width": 3}, **corners})
    plain: dict[str, Any] = {"showgrid": False, "constrain": "domain"}
    return new_figure(
        traces,
        height,
        title={"text": title, "font": {"size": 15}},
        margin={"l": 45, "r": 10, "t": 35, "b": 45},
        xaxis=axis("x (voxel)", range=[-0.5, values.shape[0] - 0.5], **plain),
        yaxis=axis("y (voxel)", range=[-0.5, values.shape[1] - 0.5], scaleanchor="x", **plain),
        coloraxis=colours,
        shapes=shapes,
        hoverdistance=-1,
        showlegend=False,
    )


def voxel_steps_figure(steps: VoxelSteps, height: int = 460) -> go.Figure:
    """The last curve, which is the one that gets measured, has a panel of its own."""
    *earlier, (last_name, last) = steps.curves.items()
    traces = [
        line(steps.ppm, curve, name, colour, 1 if colour == GREY else 1.8)
        for (name, curve), colour in zip(earlier, (GREY, BLUE, ORANGE), strict=False)
    ]
    traces.append(line(steps.ppm, last, last_name, GREEN, yaxis="y2"))
    return new_figure(
        traces,
        height,
        xaxis=ppm_axis((steps.ppm[0], steps.ppm[-1]), anchor="y2"),
        yaxis=axis("Real spectrum", domain=[0.53, 1]),
        yaxis2=axis("Without baseline", domain=[0, 0.47]),
        shapes=[band(*span, y1=0.47) for span in steps.regions_ppm.values()],
        annotations=[
            note(sum(span) / 2, 0.47, name, yref="paper", yanchor="bottom")
            for name, span in steps.regions_ppm.items()
        ],
    )

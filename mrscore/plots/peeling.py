"""How a line was read off its ridge: the modulus and the phase, as Serrai et al. plot them."""

import numpy as np
import plotly.graph_objects as go

from mrscore.core.arrays import FloatArray
from mrscore.plots.style import GREY, ORANGE, axis, line, markers, new_figure
from mrscore.quantification.lines.results import RidgeTrace

# The phase axis spans at least this much, so that a flat phase looks flat.
_LEAST_SPAN_DEG = 40


def modulus_figure(ridge: RidgeTrace) -> go.Figure:
    figure = _along(ridge, np.abs(ridge.measured), np.abs(ridge.fitted))
    return figure.update_layout(yaxis=axis("Modulus", rangemode="tozero"))


def phase_figure(ridge: RidgeTrace) -> go.Figure:
    fitted_deg = np.degrees(np.unwrap(np.angle(ridge.fitted)))
    measured_deg = fitted_deg + np.angle(ridge.measured * ridge.fitted.conj(), deg=True)
    middle, span = (measured_deg.max() + measured_deg.min()) / 2, max(np.ptp(measured_deg), _LEAST_SPAN_DEG)
    yaxis = axis("Phase (°)", range=[middle - 0.6 * span, middle + 0.6 * span])
    return _along(ridge, measured_deg, fitted_deg).update_layout(yaxis=yaxis)


def _along(ridge: RidgeTrace, measured: FloatArray, fitted: FloatArray) -> go.Figure:
    time_ms = 1e3 * ridge.time_s
    traces = [
        markers(time_ms, measured, "Along the ridge", {"color": GREY, "size": 6}),
        line(time_ms, fitted, "What the line explains", ORANGE, 2),
    ]
    return new_figure(traces, height=300, xaxis=axis("Time (ms)"))

"""A metabolite's wavelet at three scales, and its transforms side by side as Lemke et al. draw them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from mrscore.core.arrays import FloatArray
from mrscore.core.scan import Scan
from mrscore.detection.ridge_evidence import RidgeEvidence
from mrscore.plots.pictures import evidence_levels
from mrscore.plots.scalograms import colour_bar
from mrscore.plots.style import BLUE, GREEN, ORANGE, axis, line, new_figure, ppm_axis, side_by_side

_AT_ONE, _OTHER_RIDGE = "#2EE6D6", "#FFFFFF"
# The wavelets lie this many of their heights apart, and are drawn for this many cycles on each side at most.
_STACKING, _MOST_CYCLES = 2.3, 30


def _three_scales(evidence: RidgeEvidence) -> list[tuple[float, str]]:
    scales = evidence.transform.scales
    return [(scales[0], ORANGE), (1.0, BLUE), (scales[-1], GREEN)]


def wavelet_time_figure(evidence: RidgeEvidence, scan: Scan) -> go.Figure:
    """At the scale a it is ψ(t/a)/√a."""
    time_s, values = evidence.wavelet.samples()
    main_hz = max(abs(scan.to_hz(evidence.main_ppm)), 1.0)
    reach_s = min(0.6 * evidence.wavelet.reach_s, _MOST_CYCLES / main_hz)
    shown_s = np.linspace(-reach_s, reach_s, 1201)
    # The samples are too few to show a cycle, but the envelope about the main frequency is smooth.
    envelope = values * np.exp(-2j * np.pi * scan.to_hz(evidence.main_ppm) * time_s)
    traces = []
    for level, (scale, colour) in enumerate(_three_scales(evidence)):
        wave = np.exp(2j * np.pi * scan.to_hz(evidence.main_ppm) * shown_s / scale)
        dilated = (np.interp(shown_s / scale, time_s, envelope) * wave).real / np.sqrt(scale)
        traces.append(line(1e3 * shown_s, dilated - _STACKING * level, f"Scale {scale:.2g}", colour, 1))
    return new_figure(
        traces, height=320, xaxis=axis("Time (ms)"), yaxis=axis("Real part", showticklabels=False)
    )


def wavelet_spectrum_figure(evidence: RidgeEvidence, scan: Scan, range_ppm: tuple[float, float]) -> go.Figure:
    main_hz = scan.to_hz(evidence.main_ppm)
    peaks_ppm = [scan.to_ppm(1.05 * main_hz / scale) for scale, _ in _three_scales(evidence)]
    range_ppm = (min(*range_ppm, *peaks_ppm), max(*range_ppm, *peaks_ppm))
    low_hz, high_hz = scan.band_hz(range_ppm)
    frequency_hz, step_hz = np.linspace(low_hz, high_hz, 1500, retstep=True)
    traces = []
    for scale, colour in _three_scales(evidence):
        power = np.sqrt(scale) * evidence.wavelet.spectrum(
            scale * low_hz, scale * float(step_hz), len(frequency_hz)
        )
        traces.append(line(scan.to_ppm(frequency_hz), power, f"Scale {scale:.2g}", colour))
    return new_figure(
        traces, height=320, xaxis=ppm_axis(range_ppm), yaxis=axis("Power", showticklabels=False)
    )


def panels_figure(panels: Mapping[str, RidgeEvidence]) -> go.Figure:
    """Scale against time. Each panel has colours of its own, and a heading that says whether it has the ridge."""
    titles = [f"{title}: {'a' if each.at_one else 'no'} ridge at scale 1" for title, each in panels.items()]
    places, headings = side_by_side(titles)
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"annotations": headings, "showlegend": False}
    for evidence, (suffix, left, right) in zip(panels.values(), places, strict=True):
        time_s, scales = evidence.transform.time_s, evidence.transform.scales
        level_db, floor_db = evidence_levels(evidence)
        traces.append(_heat_map(level_db.clip(floor_db), time_s, scales, suffix))
        for ridge in evidence.ridges:
            colour, width = (_AT_ONE, 4) if ridge is evidence.at_one else (_OTHER_RIDGE, 1.3)
            traces.append(
                line(1e3 * ridge.time_s, ridge.position, "Ridge", colour, width, xaxis=f"x{suffix}")
            )
        layout[f"xaxis{suffix}"] = axis("Time (ms)", domain=[left, right], range=[0, 1e3 * time_s[-1]])
        layout[f"coloraxis{suffix}"] = colour_bar(floor_db) | {"showscale": False}
    layout["yaxis"] = axis("Scale", range=list(scales[[0, -1]]))
    return new_figure(traces, 300, **layout)


def _heat_map(level_db: FloatArray, time_s: FloatArray, scales: FloatArray, suffix: str) -> dict[str, Any]:
    return {
        "type": "heatmap",
        "x": 1e3 * time_s,
        "y": scales,
        "z": np.rint(level_db).astype(np.int8),
        "xaxis": f"x{suffix}",
        "coloraxis": f"coloraxis{suffix}",
        "zsmooth": "fast",
        "hovertemplate": "scale %{y:.3f}, %{x:.0f} ms: %{z} dB<extra></extra>",
    }

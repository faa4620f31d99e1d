import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrscore as mrs
from mrscore.wavelets.morlet import line_row, morlet_row, row_noise_sd
from mrscore.wavelets.ridges import find_ridges
from tests.helpers import lines_scan, noise


def test_matches_the_defining_sum_on_both_sides_of_the_carrier():
    scan = mrs.Scan(noise(200), 1e-3, 100)
    result = mrs.cwt(scan, rows=16, width_s=0.006)
    lag_s = scan.time_s[:, None] - scan.time_s
    for ppm, row in zip(result.ppm, result.coefficients, strict=True):
        wavelet = np.exp(-0.5 * (lag_s / 0.006) ** 2 + 2j * np.pi * scan.to_hz(ppm) * lag_s) / (
            6 * np.sqrt(2 * np.pi)
        )
        assert np.allclose(row, scan.fid @ wavelet.conj(), atol=1e-5)
    assert result.ppm.min() < scan.center_ppm < result.ppm.max()


@given(st.integers(16, 1500), st.integers(2, 300), st.integers(2, 64))
def test_fewer_times_are_a_subset_of_all(points, times, rows):
    scan = mrs.Scan(noise(points), 1e-3, 100)
    full, short = mrs.cwt(scan, rows), mrs.cwt(scan, rows, times=times)
    assert full.coefficients.shape == (rows, points)
    assert len(short.time_s) <= times
    assert np.allclose(
        short.coefficients, full.coefficients[:, np.isin(full.time_s, short.time_s)], atol=1e-4
    )


@given(st.floats(-3, 3), st.floats(-0.1, 0.1), st.floats(1e-3, 0.05))
def test_the_closed_form_matches_the_discrete_row_at_both_edges(center, detuning, decay):
    rate, times = 1j * (center + detuning) - decay, np.arange(0, 400, 3.0)
    discrete = morlet_row(np.exp(rate * np.arange(400)), center, 15, times)
    assert np.abs(discrete - line_row(rate, center, 15, times, 400)).max() < 2e-4


def test_the_closed_form_survives_a_line_far_shorter_than_the_window():
    assert np.isfinite(line_row(-0.5 + 1j, 0.0, 400, np.arange(0, 4000, 50.0), 4096)).all()


def test_noise_in_a_row_has_the_stated_size():
    result = mrs.cwt(mrs.Scan(noise(20000), 1e-3, 100), rows=32, width_s=0.01)
    assert result.coefficients.real.std() == pytest.approx(row_noise_sd(1, 10), rel=0.02)


def test_ridges_lie_on_the_lines_and_noise_makes_none():
    scan = lines_scan([(-213.4, 5, 0.2), (0, 4, 0.15), (301.7, 3, 0.1)], noise_sd=0.3)
    ridges = find_ridges(mrs.cwt(scan), 0.3, scan.dwell_s)
    assert [ridge.mean_position for ridge in ridges] == pytest.approx([2.134, 0, -3.017], abs=0.004)
    assert find_ridges(mrs.cwt(mrs.Scan(noise(1024), 1e-3, 100)), 1, 1e-3) == []


def test_past_the_edge_region_a_steady_line_has_its_amplitude():
    result = mrs.cwt(lines_scan([(125, 3, 1e9)]))
    row = np.abs(result.coefficients[np.abs(result.ppm + 1.25).argmin()])
    inside = (result.time_s >= result.edge_s) & (result.time_s <= result.time_s[-1] - result.edge_s)
    assert row[inside] == pytest.approx(3, rel=0.01)
    assert row[0] < 1.6

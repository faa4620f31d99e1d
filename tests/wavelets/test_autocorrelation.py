import numpy as np
import pytest

from mrscore.wavelets.autocorrelation import LorentzianWavelet, ProfileWavelet, scale_transform
from tests.helpers import lines_fid, noise

DOUBLET = ProfileWavelet.from_fid(lines_fid([(200, 1, 0.02), (170, 0.5j, 0.03)], 300), 1e-3)


def test_the_wavelet_is_the_mean_free_autocorrelation():
    expected = np.correlate(DOUBLET.profile, DOUBLET.profile, "full")
    assert np.allclose(DOUBLET.samples()[1], expected - expected.mean())


def test_its_spectrum_at_any_frequency_is_the_transform_of_its_samples():
    time_s, values = DOUBLET.samples()
    frequency_hz = -123.4 + 3.7 * np.arange(120)
    expected = np.exp(-2j * np.pi * np.outer(frequency_hz, time_s)) @ values * 1e-3
    assert np.allclose(DOUBLET.spectrum(-123.4, 3.7, 120), expected)
    assert DOUBLET.spectrum(0, 1, 1)[0] == pytest.approx(0, abs=1e-12)


def test_one_sampled_line_gives_the_closed_form():
    sampled = ProfileWavelet.from_fid(lines_fid([(150, 1, 0.05)]), 1e-3)
    assert np.allclose(
        sampled.spectrum(120, 1, 60), LorentzianWavelet(150, 0.05).spectrum(120, 1, 60), rtol=0.02
    )


def test_the_transform_matches_equation_6():
    fid, scales = noise(400), np.array([0.83, 1.0, 1.21])
    result = scale_transform(fid, 1e-3, LorentzianWavelet(90, 0.03), scales, duration_s=0.2, times=40)
    for scale, row in zip(scales, result.coefficients, strict=True):
        lag_s = (np.arange(400)[:, None] * 1e-3 - result.time_s) / scale
        expected = fid @ np.exp(-np.abs(lag_s) / 0.03 - 2j * np.pi * 90 * lag_s) * 1e-3 / np.sqrt(scale)
        assert np.abs(row - expected).max() < 0.01 * np.abs(expected).max()

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrscore.wavelets.spectral_morlet import SpectralMorlet
from tests.helpers import noise


@settings(max_examples=30)
@given(points=st.integers(16, 3000), sd_octaves=st.sampled_from([0.35, 0.6]))
def test_the_frame_gives_its_fid_back(points, sd_octaves):
    frame, fid = SpectralMorlet(points, sd_octaves), noise(points)
    assert np.allclose(frame.synthesise(frame.analyse(fid)), fid)


def test_white_noise_keeps_its_size_in_every_band():
    for band in SpectralMorlet(512, 0.35).analyse(noise((2000, 512))):
        assert np.mean(np.abs(band) ** 2) == pytest.approx(2, rel=0.08)

import numpy as np
import pandas as pd
import pytest

import mrscore as mrs
from mrscore.simulation.presets import PRESETS
from tests.helpers import lines_fid, peak_near


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_is_its_truth_plus_seeded_noise(preset):
    scan = mrs.simulate(preset, seed=3)
    assert np.array_equal(scan.fid, mrs.simulate(preset, seed=3).fid)
    assert not np.array_equal(scan.fid, mrs.simulate(preset, seed=4).fid)
    assert (scan.fid - scan.truth.fid).imag.std() == pytest.approx(scan.truth.noise_sd, rel=0.08)


def test_phosphorus_is_table_1_of_the_paper():
    hz, t2_ms = (-1590, -600, -60, 240, 860, 1900), np.array([11, 2, 20, 6, 3, 5])
    amplitudes = (
        1e3 * np.array([32, 10, 6, 9, 8, 4]) * np.exp(1j * np.radians([55, 83, 98.5, 107.5, 122.5, 153]))
    )
    expected = lines_fid(zip(hz, amplitudes, t2_ms / 1e3, strict=True), 1024, 166.2e-6)
    assert np.allclose(mrs.simulate("phosphorus").truth.fid, expected)


@pytest.mark.parametrize("frequency_mhz", [63.87, 297.2])
def test_brain_peaks_stay_in_place_at_any_field(frequency_mhz):
    scan = mrs.simulate("brain", frequency_mhz=frequency_mhz, dwell_s=2.5e-4, points=4096, noise_sd=0)
    for ppm in (2.01, 3.03, 3.21):
        assert peak_near(scan, ppm)[0] == pytest.approx(ppm, abs=0.01)


def test_the_phantom_has_background_and_a_lesion_on_the_patients_right():
    scan = mrs.simulate("mrsi_phantom")
    truth = scan.truth
    assert truth.mask[8, 8, 0] and not truth.mask[0].any()
    lesion = np.argwhere(truth.maps["Cho"] > truth.maps["NAA"])
    assert len(lesion) == 9
    assert (scan.affine @ [*lesion.mean(axis=0), 1])[0] > 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"lines": pd.DataFrame({"ppm": [1], "amplitude": [1]})}, "t2_s"),
        ({"lines": pd.DataFrame({"ppm": [1, 2], "amplitude": [1, 1], "t2_s": [0.1, -1]})}, "row 2, T2"),
        ({"lines": pd.DataFrame({"ppm": [900], "amplitude": [1], "t2_s": [0.1]})}, "row 1, the position"),
        ({"noise_sd": -1}, "noise"),
        ({"seed": -1}, "seed"),
        ({"colour": 1}, "no setting colour"),
    ],
)
def test_bad_changes_are_named(changes, cause):
    with pytest.raises(mrs.InputError, match=cause):
        mrs.simulate("phosphorus", **changes)

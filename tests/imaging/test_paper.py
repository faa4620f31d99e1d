import numpy as np
import pytest

import mrscore as mrs
from benchmarks.common import FRESH_SEED
from benchmarks.yazdan import DEFAULTS, PAPER, accuracy_percent, table_2
from mrscore.core.lineshapes import decay
from mrscore.imaging.paper_tables import BaselineTrial, high_pass_baseline
from tests.helpers import noise


def test_masks_and_areas_reach_the_papers_figures():
    ours = accuracy_percent(FRESH_SEED)
    for name, paper in PAPER.items():
        assert ours[name] >= paper


def test_the_features_of_a_gaussian_peak():
    axes = mrs.Scan(np.zeros(1024, complex), 1e-3, 123.2)
    fid = 7 * np.exp(2j * np.pi * axes.to_hz(2.03) * axes.time_s) * decay(axes.time_s, gauss_hz=8)
    grid = axes.with_fid(np.stack([fid, 2 * fid]).reshape(2, 1, 1, -1), dims=("x", "y", "z"))
    one, double = mrs.map_metabolites(grid, method="wavelet").table.to_dict("records")
    assert one["NAA"] == pytest.approx(7, rel=0.02)
    assert one["NAA_ppm"] == pytest.approx(2.03, abs=0.004)
    assert one["NAA_width_hz"] == pytest.approx(8, abs=0.6)
    step_hz = 1000 / 2048
    assert one["NAA_height"] == pytest.approx(7 * step_hz / (8 * 1.0645), rel=0.02)
    assert double["NAA_mean_coefficient"] == pytest.approx(2 * one["NAA_mean_coefficient"], rel=0.05)


def test_the_phantoms_lesion_is_found_and_its_background_is_blank():
    scan = mrs.simulate("mrsi_phantom", seed=FRESH_SEED)
    result = mrs.map_metabolites(mrs.preprocess(scan), method="wavelet")
    assert (result.mask == scan.truth.mask).mean() >= 0.973
    assert np.isnan(result.maps["NAA/Cr"][~result.mask]).all()
    assert np.array_equal(result.maps["Cho/NAA"] > 0.6, scan.truth.maps["Cho"] > scan.truth.maps["NAA"])


def test_pure_noise_has_no_tissue():
    grid = mrs.Scan(noise((8, 8, 2, 512)), 1e-3, 123.2, dims=("x", "y", "z"))
    assert not mrs.map_metabolites(grid, method="wavelet").mask.any()


def test_a_single_voxel_is_refused():
    with pytest.raises(mrs.InputError, match="grid"):
        mrs.map_metabolites(mrs.simulate("brain"))


def test_table_2_starts_from_the_papers_snr_and_a_region_leaves_the_rest_noisy():
    snr_db = table_2(FRESH_SEED)["whole_snr_db"]
    assert snr_db["None"] == pytest.approx(10.2, abs=0.5)
    assert snr_db["Of the whole signal"] > snr_db["Of the region of interest"] + 4


@pytest.mark.parametrize(("period", "share"), [(400, 1.0), (50, 0.5), (10, 0.0)])
def test_the_high_pass_filter_takes_half_of_a_ripple_at_its_cut_off(period, share):
    ripple = np.cos(2 * np.pi * np.arange(1201) / period)[None]
    assert np.allclose(high_pass_baseline(ripple, 50), share * ripple, atol=0.02)


def test_neighbours_with_opposite_baselines_correlate_negatively():
    axes = mrs.Scan(np.zeros(512, complex), 1e-3, 63.87)
    hump = np.exp(2j * np.pi * axes.to_hz(2.5) * axes.time_s) * decay(axes.time_s, gauss_hz=80)
    for signs, expected in (([1, 2, 3], 100), ([1, -1, 1], -100)):
        grid = axes.with_fid(np.outer(signs, hump).reshape(3, 1, 1, -1), dims=("x", "y", "z"))
        table = BaselineTrial(grid, np.ones((3, 1, 1), bool), 40, **DEFAULTS).table
        assert table["correlation_percent"][1] == pytest.approx(expected)

import numpy as np
import pytest

import mrscore as mrs
from benchmarks.imaging import phantom


def test_full_maps_take_no_bias_from_a_baseline_that_one_voxel_hardly_shows():
    scan = phantom(0)
    maps, truth = mrs.map_metabolites(scan, "full").maps, scan.truth
    for name in ("NAA", "Cr", "Cho"):
        assert np.nanmean(maps[name][truth.mask] / truth.maps[name][truth.mask]) == pytest.approx(1, abs=0.06)

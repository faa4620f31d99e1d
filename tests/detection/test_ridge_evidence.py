import pytest

import mrscore as mrs
from benchmarks.detection import leftover_ridge
from benchmarks.lemke import ridge_count
from benchmarks.scans import open_scan
from mrscore.detection.ridge_evidence import ridge_evidence
from tests.helpers import lines_fid, noise


@pytest.mark.parametrize(("name", "with_lactate", "without"), [("Lac", 4, 0), ("NAA", 4, 4), ("Cr", 4, 4)])
def test_lemkes_comparison(name, with_lactate, without):
    assert ridge_count("brain_lactate", name, runs=4) == with_lactate
    assert ridge_count("brain_no_lactate", name, runs=4) == without


@pytest.mark.parametrize("single_line", [False, True])
def test_creatine_shows_in_the_choline_wavelet_at_the_ratio_of_their_frequencies(single_line):
    evidence = ridge_evidence(mrs.simulate("brain_lactate"), "PCh", single_line=single_line)
    creatine = evidence.ridges[evidence.labels.index("Cr")]
    assert creatine.mean_position == pytest.approx((4.65 - 3.208) / (4.65 - 3.027), abs=0.004)


def test_any_profile_works_and_noise_has_no_ridge():
    profile = lines_fid([(-150, 1, 0.1), (-190, 0.5, 0.1)])
    assert ridge_evidence(mrs.Scan(3 * profile + noise(1024), 1e-3, 100), "Mine", profile=profile).at_one
    assert not ridge_evidence(mrs.Scan(noise(1024), 1e-3, 100), "Mine", profile=profile).at_one


def test_absent_metabolites_have_a_ridge_in_the_whole_scan_but_none_in_what_is_left():
    result = mrs.detect(mrs.simulate("brain_lactate"))
    for name in ("GABA", "Gly", "GSH", "PE"):
        assert ridge_evidence(result.scan, name).at_one and not leftover_ridge(result, name)
    assert all(leftover_ridge(result, name) > 1 for name in ("NAA", "Cr", "Cho", "Lac", "Glu", "Ins"))


def test_the_leftovers_ridge_comes_and_goes_with_the_lactate_of_a_real_phantom(data):
    result = mrs.detect(mrs.preprocess(open_scan("philips/lactate_phantom.dcm")))
    amplitude = result.table.set_index("name")["amplitude"]["Lac"]
    assert leftover_ridge(result, "Lac") > 2 and not leftover_ridge(result, "Lac", -amplitude)
    fitted_anew = mrs.detect(result.changed_scan("Lac", -amplitude))
    assert not leftover_ridge(fitted_anew, "Lac") and leftover_ridge(fitted_anew, "Lac", amplitude) > 2

"""What we write for other programs, and the two files of an edited scan."""

import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mrscore as mrs
from tests.helpers import codes, noise

HEADER = (
    "dwell_s",
    "frequency_mhz",
    "center_ppm",
    "begin_s",
    "echo_time_s",
    "repetition_time_s",
    "refocusing_hz",
)


@pytest.mark.parametrize("name", ["scan.RAW", "scan.txt"])
@settings(
    max_examples=15,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(["1H", "31P", "13C"]),
    st.floats(1e-4, 1e-3),
    st.floats(20, 400),
    st.floats(0, 1e-3),
    st.integers(-12, 12),
)
def test_a_scan_reads_back_equal(tmp_path, name, nucleus, dwell_s, frequency_mhz, begin_s, exponent):
    timings = {
        "begin_s": round(begin_s, 6),
        "echo_time_s": 0.035,
        "repetition_time_s": 2.5,
        "refocusing_hz": 1300,
    }
    scan = mrs.Scan(
        noise(64) * 10.0**exponent,
        dwell_s,
        frequency_mhz,
        nucleus,
        center_ppm=3.1,
        sequence="PRESS",
        **timings,
    )
    mrs.save(scan, tmp_path / name)
    back = mrs.load(tmp_path / name)
    assert np.array_equal(back.fid, scan.fid) and (back.nucleus, back.sequence) == (nucleus, "PRESS")
    assert [getattr(back, each) for each in HEADER] == pytest.approx(
        [getattr(scan, each) for each in HEADER], rel=1e-13
    )


@pytest.mark.parametrize("name", ["scan.RAW", "scan.txt"])
def test_the_file_stands_without_our_remark(tmp_path, name):
    scan, path = mrs.simulate("brain"), tmp_path / name
    mrs.save(scan, path)
    path.write_text(re.sub(r"mrscore remark.*", "", path.read_text()))
    back = mrs.load(path, nucleus="1H")
    assert np.allclose(back.ppm, scan.ppm) and np.array_equal(back.fid, scan.fid)


def test_jmrui_text_keeps_an_axis_and_raw_refuses_it(tmp_path):
    for scan in (mrs.simulate("pyruvate", entries=5), mrs.preprocess(mrs.simulate("mega_press"))):
        mrs.save(scan, tmp_path / "scan.txt")
        back = mrs.load(tmp_path / "scan.txt")
        assert np.array_equal(back.fid, scan.fid) and back.dims == scan.dims
        assert back.coords[scan.dims[0]].equals(scan.coords[scan.dims[0]])
        with pytest.raises(mrs.InputError, match="one FID"):
            mrs.save(scan, tmp_path / "scan.RAW")
    assert not (tmp_path / "scan.RAW").exists()


@pytest.mark.parametrize("name", ["scan.RAW", "scan.txt"])
def test_a_denoised_scan_stays_known_as_one(tmp_path, name):
    mrs.save(mrs.denoise(mrs.simulate("phosphorus"), "sltf").scan, tmp_path / name)
    assert "denoised" in codes(mrs.quantify(mrs.load(tmp_path / name)))


def test_a_simulated_basis_fits_its_scan_and_reads_back_equal(tmp_path):
    scan = mrs.preprocess(mrs.simulate("brain", refocusing_hz=1300, noise_sd=0.3))
    mrs.save(scan, tmp_path / "ours.BASIS")
    basis = mrs.load_basis(tmp_path / "ours.BASIS")
    assert (basis.echo_time_s, basis.frequency_mhz, basis.notes) == (scan.echo_time_s, scan.frequency_mhz, ())
    ours, from_file = (
        mrs.fit_basis(scan, each).table.set_index("name")["ratio_to_tcr"] for each in (None, basis)
    )
    main = ["tNAA", "tCho", "Glx", "Ins"]
    assert np.allclose(from_file[main], ours[main], rtol=0.03)
    mrs.save(basis, tmp_path / "again.basis")
    again = mrs.load_basis(tmp_path / "again.basis")
    assert again.names == basis.names
    assert all(np.allclose(again.fids[name], basis.fids[name], rtol=0, atol=1e-12) for name in basis.names)


def test_the_basis_of_a_difference_has_naa_down_and_next_to_no_choline(tmp_path):
    mrs.save(mrs.preprocess(mrs.simulate("mega_press")).difference(), tmp_path / "edit.BASIS")
    fids = mrs.load_basis(tmp_path / "edit.BASIS").fids
    assert fids["NAA"][0].real < -2 and np.abs(fids.get("PCh", 0)).max() < 0.01


def save_conditions(folder, names, change=lambda scan: scan):
    made = mrs.simulate("mega_press", pairs=6)
    for index, name in enumerate(names):
        scan = mrs.Scan(
            made.fid[:, index], made.dwell_s, made.frequency_mhz, dims="average", echo_time_s=0.068
        )
        mrs.save(change(scan) if index else scan, folder / name)
    return made


@pytest.mark.parametrize(
    "names", [("s1_OFF.nii", "s1_ON.nii"), ("editON.nii", "editOFF.nii"), ("off.txt", "on.txt")]
)
def test_on_and_off_files_are_one_scan_even_if_misnamed(tmp_path, names):
    made = save_conditions(tmp_path, names)
    expected = mrs.preprocess(made).difference().spectrum
    for path in (tmp_path, [tmp_path / name for name in names]):
        found = mrs.preprocess(mrs.load(path)).difference().spectrum
        assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


def test_other_names_pair_only_if_the_sequence_says_so(tmp_path):
    save_conditions(tmp_path, names := ("noe_off.nii", "noe_on.nii"))
    paths = [tmp_path / name for name in names]
    with pytest.raises(mrs.InputError, match="2 possible scans"):
        mrs.load(paths)
    assert mrs.load(paths, sequence="MEGA-PRESS").sizes == {"average": 6, "edit": 2}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda scan: scan.with_fid(scan.fid[:, :1024]), "2,048 and 1,024 points"),
        (lambda scan: scan.with_fid(scan.fid[:5]), r"average \(6\) in one and average \(5\)"),
        (lambda scan: scan.with_fid(scan.fid, dwell_s=4e-4), "dwell time"),
        (lambda scan: scan.with_fid(scan.fid, echo_time_s=0.08), "echo time"),
    ],
)
def test_files_that_do_not_match_say_why(tmp_path, change, cause):
    save_conditions(tmp_path, ("off.nii", "on.nii"), change)
    with pytest.raises(mrs.InputError, match=cause):
        mrs.load(tmp_path)

"""A report for each scan of a batch; edited scans and series on the command line."""

import json
import re

import numpy as np
import pytest

import mrscore as mrs
from mrscore.cli import main
from tests.formats.test_handing_on import save_conditions


@pytest.fixture
def study(tmp_path):
    (folder := tmp_path / "study").mkdir()
    return folder


def test_the_index_links_each_report_and_lists_quality_cautions_and_skipped_scans(study, tmp_path):
    mrs.save(mrs.simulate("brain"), study / "<b>sound.nii")
    mrs.save(mrs.simulate("brain", linewidth_hz=25), study / "wide.nii")
    (study / "broken.nii").write_bytes(b"nothing")
    assert main(["quantify", str(study), "--basis", "simulated", "--reports", str(tmp_path / "out")]) == 1
    index = (tmp_path / "out/index.html").read_text()
    sound, wide, broken = (
        next(row for row in index.split("<tr>") if name in row) for name in ("sound", "wide.nii", "broken")
    )
    assert (
        "&lt;b&gt;sound" in sound
        and "<b>" not in index
        and "<td>good</td>" in sound
        and "<td>None</td>" in sound
    )
    assert "<td>poor</td>" in wide and 'class="caution"' in wide and "Skipped" in broken
    links = re.findall(r'href="([^"]+)"', index)
    assert len(links) == 2
    for link in links:
        report = (tmp_path / "out" / link).read_text()
        assert "tNAA" in report and "mrs.fit_basis(scan)" in report
        assert (tmp_path / "out" / re.search(r'<script src="([^"]+)"', report)[1]).is_file()


@pytest.mark.parametrize(
    ("command", "preset"),
    [
        ("info", "mega_press"),
        ("detect", "mega_press"),
        ("denoise", "pyruvate"),
        ("quantify", "calf_exercise"),
        ("mrsi", "mrsi_phantom"),
    ],
)
def test_every_command_makes_reports(study, tmp_path, command, preset):
    mrs.save(mrs.simulate(preset), study / "scan.nii")
    assert main([command, str(study), "--reports", str(tmp_path / "out")]) == 0
    assert "Plotly.newPlot" in (tmp_path / "out/001_scan.html").read_text()


def test_a_folder_that_cannot_be_made_is_refused_first(study, capsys):
    mrs.save(mrs.simulate("brain"), study / "scan.nii")
    assert main(["info", str(study), "--reports", str(study / "scan.nii")]) == 2
    assert "--reports" in capsys.readouterr().err


def test_on_and_off_files_give_gaba_and_named_files_stay_apart_unless_told(study, capsys):
    save_conditions(study, ("off.nii", "on.nii"))
    named = [str(path) for path in sorted(study.iterdir())]
    for arguments, axes in (
        ([str(study)], ["average=6 edit=2"]),
        (named, ["average=6"] * 2),
        ([*named, "--sequence", "MEGA-PRESS"], ["average=6 edit=2"]),
    ):
        assert main(["info", *arguments, "--json"]) == 0
        assert [row["axes"] for row in json.loads(capsys.readouterr().out)] == axes
    assert main(["quantify", str(study), "--basis", "simulated", "--swap-edit", "--json"]) == 0
    last = json.loads(capsys.readouterr().out)[-1]
    assert last["name"] == "GABA+" and "other_editing" in last["caution_codes"]


def test_blocks_and_other_formats(study, capsys):
    calf = mrs.simulate("calf_exercise")
    mrs.save(calf, study / "calf.nii")
    assert (
        main(
            [
                "quantify",
                str(study / "calf.nii"),
                "--block-size",
                "2",
                "--json",
                "--out",
                str(study / "calf.txt"),
            ]
        )
        == 0
    )
    printed = capsys.readouterr()
    assert json.loads(printed.out)[-1]["dynamic"] == 44 and "PCr recovery time (s) is 3" in printed.err
    assert np.allclose(mrs.load(study / "calf.txt").fid, mrs.preprocess(calf, block_size=2).fid)

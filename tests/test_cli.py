import json

import numpy as np
import pandas as pd
import pytest

import mrscore as mrs
from mrscore.cli import main


@pytest.fixture
def brain(tmp_path):
    mrs.save(mrs.simulate("brain"), path := tmp_path / "brain.nii.gz")
    return str(path)


def rows(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_info(brain, capsys):
    (row,) = rows(capsys, "info", brain)
    assert (row["nucleus"], row["points"], row["quality"]) == ("1H", 2048, "good")


def test_quantify_prints_and_writes_the_same_table(brain, capsys, tmp_path):
    printed = rows(
        capsys, "quantify", brain, "--method", "wavelet", "--n-lines", 4, "--out", tmp_path / "lines.csv"
    )
    assert {"NAA", "Cr", "Cho"} <= {row["name"] for row in printed}
    assert list(pd.read_csv(tmp_path / "lines.csv")["amplitude"]) == pytest.approx(
        [r["amplitude"] for r in printed]
    )


def test_denoise_saves_what_the_engine_gives(brain, capsys, tmp_path):
    rows(
        capsys,
        "denoise",
        brain,
        "--method",
        "sltf",
        "--sizes",
        "32,64",
        "--g",
        0.6,
        "--out",
        tmp_path / "clean.nii",
    )
    expected = mrs.denoise(mrs.preprocess(mrs.load(brain)), method="sltf", sizes=(32, 64), g=0.6).scan
    assert np.allclose(mrs.load(tmp_path / "clean.nii").fid, expected.fid)


def test_mrsi_has_a_row_a_voxel(capsys, tmp_path):
    mrs.save(mrs.simulate("mrsi_phantom", shape=(8, 6, 1)), tmp_path / "grid.nii")
    assert len(rows(capsys, "mrsi", tmp_path / "grid.nii")) == 48


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["info", "absent.nii"], "cannot be opened"),
        (["denoise", "{}", "--method", "sltf", "--g", "9"], "from 0 to 2"),
        (["mrsi", "{}"], "grid"),
        (["quantify", "{}", "--n-lines", "many"], "--n-lines"),
        (["denoise", "{}", "--out", "{}"], "overwrite"),
        (["--port", "99999"], "port"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(arguments, cause, brain, capsys):
    assert main([argument.format(brain) for argument in arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.fixture
def folder(tmp_path):
    for seed in range(3):
        mrs.save(mrs.simulate("phosphorus", seed=seed), tmp_path / f"scan{seed}.nii")
    (tmp_path / "broken.nii").write_bytes((tmp_path / "scan0.nii").read_bytes()[:3000])
    return tmp_path


def test_a_folder_gives_one_table_and_a_bad_file_is_listed_and_skipped(folder, capsys):
    assert main(["quantify", str(folder), "--out", str(folder / "all.csv")]) == 1
    assert "Skipped broken.nii" in capsys.readouterr().err
    assert sorted(set(pd.read_csv(folder / "all.csv")["file"])) == [
        str(folder / f"scan{n}.nii") for n in range(3)
    ]


def test_a_dask_cluster_gives_the_same_table(folder, capsys):
    from distributed import LocalCluster

    assert main(["quantify", str(folder), "--json"]) == 1
    alone = capsys.readouterr().out
    options = {
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(host="127.0.0.1", n_workers=1, threads_per_worker=2, **options) as cluster:
        assert main(["quantify", str(folder), "--json", "--scheduler", cluster.scheduler_address]) == 1
    assert capsys.readouterr().out == alone

"""What a vendor marks as a series is never averaged away."""

from types import SimpleNamespace

import numpy as np
import pytest

import mrscore as mrs
from mrscore.formats.recording import Recording
from mrscore.formats.vendors.twix import _name_the_repetitions
from tests.formats.writers import put
from tests.helpers import lines_fid


@pytest.mark.parametrize("stored", [4, 3], ids=["whole", "stopped early"])
def test_brukers_repetitions_stay_apart_and_their_averages_do_not(tmp_path, stored):
    put(
        tmp_path / "acqp",
        "##TITLE=x\n##$ACQ_dim=1\n##$BF1=30.0\n##$BYTORDA=little\n##$ACQ_word_size=_32_BIT\n",
    )
    counts = "##$PVM_NRepetitions=4\n##$PVM_NAverages=2\n##$PVM_EncNReceivers=1\n"
    sampling = "##$PVM_SpecMatrix=( 1 )\n256\n##$PVM_SpecSWH=( 1 )\n1000\n##$PVM_Nucleus1=( 8 )\n<13C>\n"
    put(tmp_path / "method", f"##$Method=<Bruker:NSPECT>\n{counts}{sampling}##END=\n")
    sizes = 1 + np.arange(stored)
    rows = np.repeat(sizes, 2)[:, None] * lines_fid([(100, 1e5, 0.03)], 256)
    put(tmp_path / "rawdata.job0", np.rint(rows.view(float)).astype("<i4").tobytes())
    series = mrs.preprocess(mrs.load(tmp_path))
    assert series.sizes == {"dynamic": stored}
    norms = np.linalg.norm(series.fid, axis=1)
    assert np.allclose(norms / norms[0], sizes, rtol=1e-3)


def test_the_measurements_of_a_twix_file_become_the_series():
    recording = Recording(np.zeros((2, 4, 3, 16), complex), dims=("coil", "average_2", "average"))
    _name_the_repetitions(
        recording, SimpleNamespace(sqzDims=["Col", "Cha", "Set", "Rep"], sqzSize=[16, 2, 4, 3])
    )
    assert recording.dims == ("coil", "average", "dynamic")


def test_a_saved_series_comes_back_as_one(tmp_path):
    mrs.save(mrs.simulate("pyruvate", entries=6), tmp_path / "series.nii")
    assert mrs.preprocess(mrs.load(tmp_path / "series.nii")).sizes == {"dynamic": 6}

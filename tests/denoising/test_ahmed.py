import numpy as np
import pytest
import pywt

import mrscore as mrs
from benchmarks.ahmed import COLUMNS, ELEVEN_NOISE_LEVELS, ELEVEN_PEAKS, NOISE_LEVELS, mean_snr_db
from mrscore.denoising.methods import packets
from mrscore.denoising.methods.sltf import planes_in_turn
from mrscore.denoising.snr import snr_db
from tests.helpers import noise


@pytest.mark.parametrize(("column", "allowed_db"), [("before", 0.15), ("SLTF 64", 0.3), ("consecutive", 1.6)])
def test_table_2(column, allowed_db):
    settings, paper, _ = COLUMNS[column]
    assert [mean_snr_db(level, settings, runs=60)[0] for level in NOISE_LEVELS] == pytest.approx(
        paper, abs=allowed_db
    )


def test_the_snr_near_the_peaks_is_that_of_table_3():
    ours = [mean_snr_db(level, None, runs=60)[1] for level in NOISE_LEVELS]
    assert ours == pytest.approx(COLUMNS["before"][2], abs=0.35)


def test_snr_is_a_ratio_of_energies():
    assert snr_db(1.1 * noise(50), noise(50)) == pytest.approx(20)


def test_every_sltf_stage_is_kept_and_gains():
    table = mrs.denoise(mrs.simulate("phosphorus"), method="sltf", sizes=(16, 32, 64), g=0.55).table
    assert list(table["stage"]) == ["Raw", "SLTF 16", "SLTF 32", "SLTF 64"]
    assert table["snr_db"].is_monotonic_increasing


def test_packets_find_a_basis_that_mixes_levels():
    tree = pywt.WaveletPacket(None, "db3", "periodization")
    for path, length in (("a", 128), ("da", 64), ("dda", 32), ("ddd", 32)):
        tree[path] = 100.0 * (np.arange(length) == 9)
    clean = tree.reconstruct() * (1 + 1j)
    scan = mrs.Scan(clean + 0.01 * noise(256), 1e-3, 100)
    # Four coefficients hold the signal in the right basis. In any other, thresholding would cut into it.
    assert snr_db(packets.run(scan, g=5, wavelet="db3", levels=4, mode="hard")[-1][1], clean) > 70


def test_the_eleven_peaks_start_from_his_snr_and_three_stages_beat_one():
    def ours(name):
        return [
            mean_snr_db(level, ELEVEN_PEAKS[name][0], 10, "eleven_peaks")[0] for level in ELEVEN_NOISE_LEVELS
        ]

    assert len(mrs.simulate("eleven_peaks").truth.lines) == 11
    assert ours("before") == pytest.approx(ELEVEN_PEAKS["before"][1], abs=0.15)
    assert ours("SLTF 32")[0] == pytest.approx(14.8, abs=0.6)
    assert ours("SLTF 8, 16, 32")[0] > ours("SLTF 32")[0] + 4


def test_the_plane_keeps_of_noise_what_the_threshold_predicts():
    """The power of a complex Gaussian is exponential, so exp(−g² ln K) of it passes."""
    first, second = planes_in_turn(noise(16384), (64, 128), 0.4, "hard")
    assert np.mean(first.kept != 0) == pytest.approx(16384 ** -(0.4**2), rel=0.15)
    assert np.count_nonzero(second.kept) < np.count_nonzero(first.kept)

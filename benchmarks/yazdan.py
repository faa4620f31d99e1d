"""The tables of Yazdan-Shahmorad et al.: on MRSI simulated as they describe, our phantom and real grids."""

import numpy as np
import pandas as pd

import mrscore as mrs
from benchmarks.common import FRESH_SEED, print_table
from benchmarks.scans import open_scan
from mrscore.core.lineshapes import decay
from mrscore.core.truth import Truth
from mrscore.imaging.paper import SETTINGS
from mrscore.imaging.paper_tables import BaselineTrial, snr_table
from mrscore.simulation.acquisition import white_noise

PAPER = {"mask": 97.3, "NAA": 86.0, "Cr": 80.0, "Cho": 77.0}
DEFAULTS = {each.name: each.default for each in SETTINGS}
PEAKS = {"NAA": (2.01, 1.0), "Cr": (3.03, 0.6), "Cho": (3.21, 0.5)}


def simulate_grid(seed):
    """200 brain and 100 background signals: Gaussian peaks of random width, amplitude and place, on a
    background of broad Gaussians. The noise gives the paper's 10.2 dB over the whole of a brain signal."""
    random = np.random.default_rng(seed)
    axes = mrs.Scan(np.zeros(512, complex), 1e-3, 63.87)
    is_brain = random.permutation(300) < 200

    def gaussians(ppm, width_ppm, amplitude):
        wave = np.exp(2j * np.pi * axes.to_hz(ppm)[:, None] * axes.time_s)
        return (
            amplitude[:, None] * wave * decay(axes.time_s, gauss_hz=width_ppm[:, None] * axes.frequency_mhz)
        )

    areas = {name: is_brain * size * random.uniform(0.6, 1.4, 300) for name, (_, size) in PEAKS.items()}
    clean = sum(
        gaussians(ppm + random.uniform(-0.02, 0.02, 300), random.uniform(0.05, 0.1, 300), areas[name])
        for name, (ppm, _) in PEAKS.items()
    )
    for _ in range(4):
        clean += gaussians(
            random.uniform(0.5, 4.5, 300), random.uniform(0.8, 2.0, 300), random.uniform(0.2, 1.0, 300)
        )
    noise_sd = np.sqrt(np.mean(np.abs(clean[is_brain]) ** 2) / 2 / 10**1.02)
    fid = (clean + white_noise(clean.shape, noise_sd, random)).reshape(20, 15, 1, -1)
    return (
        axes.with_fid(fid, dims=("x", "y", "z"), truth=Truth(clean.reshape(fid.shape), noise_sd)),
        is_brain,
        areas,
    )


def accuracy_percent(seed, **settings):
    """For areas, one minus the mean relative error; a brain voxel that the mask drops counts as wholly wrong."""
    scan, is_brain, areas = simulate_grid(seed)
    result = mrs.map_metabolites(scan, method="wavelet", **settings)
    errors = {
        n: np.abs(np.nan_to_num(result.maps[n]).ravel()[is_brain] / a[is_brain] - 1) for n, a in areas.items()
    }
    return {"mask": 100 * np.mean(result.mask.ravel() == is_brain)} | {
        n: 100 * (1 - e.mean()) for n, e in errors.items()
    }


def table_2(seed):
    scan, is_brain, _ = simulate_grid(seed)
    return snr_table(scan, is_brain.reshape(scan.fid.shape[:3]), **DEFAULTS).set_index("denoising")


def table_3(scan, cut_off_widths):
    tissue = mrs.map_metabolites(scan, method="wavelet").mask
    return BaselineTrial(scan, tissue, cut_off_widths, **DEFAULTS).table


def main():
    runs = [accuracy_percent(FRESH_SEED + run) for run in range(20)]
    ours = {name: round(float(np.mean([run[name] for run in runs])), 1) for name in PAPER}
    print_table("Accuracy in %, mean of 20 grids", [{"": "paper"} | PAPER, {"": "ours"} | ours])
    print_table(
        "Table 2, mean of 20 grids", (sum(table_2(FRESH_SEED + run) for run in range(20)) / 20).reset_index()
    )
    grids = {
        "phantom": mrs.simulate("mrsi_phantom", seed=FRESH_SEED),
        "real": open_scan("mrsi-brain/brain_16x16.nii.gz"),
    }
    tables = [
        table_3(prepared, cut_off).assign(grid=name, cut_off_widths=cut_off)
        for name, scan in grids.items()
        for prepared in [mrs.preprocess(scan)]
        for cut_off in (10, 20, 40, 70, 100)
    ]
    print_table("Table 3", pd.concat(tables).drop_duplicates(["baseline", "correlation_percent"]))


if __name__ == "__main__":
    main()

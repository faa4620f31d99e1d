"""Tables II to V of Ahmed (2004) beside our values."""

import numpy as np

import mrscore as mrs
from benchmarks.common import FRESH_SEED, print_table
from mrscore.denoising.snr import true_snr_db

NOISE_LEVELS = (1500, 2000, 2500, 3000, 3500)
# A column: our settings, then the paper's Table II (SNR) and Table III (SNR near the peaks).
COLUMNS = {
    "before": (None, (9.40, 6.90, 4.92, 3.30, 2.00), (18.5, 15.9, 13.9, 12.3, 10.9)),
    "SLTF 64": (
        {"method": "sltf", "sizes": (64,)},
        (12.9, 10.3, 8.49, 7.09, 5.74),
        (21.4, 18.8, 16.8, 15.8, 14.31),
    ),
    "coif1": (
        {"method": "packets", "wavelet": "coif1"},
        (14.3, 11.7, 8.98, 7.45, 5.52),
        (19.0, 16.8, 14.5, 12.9, 11.3),
    ),
    "sym5": (
        {"method": "packets", "wavelet": "sym5"},
        (14.2, 11.6, 9.77, 8.32, 6.47),
        (19.1, 16.6, 14.6, 13.2, 11.9),
    ),
    "db3": (
        {"method": "packets", "wavelet": "db3"},
        (14.9, 12.0, 9.69, 8.08, 6.40),
        (19.7, 17.1, 14.9, 12.9, 11.4),
    ),
    "consecutive": ({"method": "sltf"}, (19.1, 16.7, 15.3, 13.9, 13.1), (23.8, 21.4, 19.1, 17.9, 17.3)),
}
TABLES_IV_AND_V = {
    (16,): (9.59, 18.35),
    (16, 32): (12.27, 20.31),
    (16, 32, 64): (15.31, 21.73),
    (16, 32, 64, 128): (16.92, 21.80),
    (16, 32, 64, 128, 256): (16.88, 21.49),
    (128, 64, 32, 16): (16.91, 21.82),
    (8, 16, 32, 64): (16.40, 21.07),
    (32, 64, 128, 256): (16.08, 22.13),
}


# His second experiment: our settings, and his SNR at each noise level. The levels give his SNRs before denoising.
ELEVEN_NOISE_LEVELS = (31.0, 71.0)
ELEVEN_PEAKS = {
    "before": (None, (12.1, 4.9)),
    "SLTF 8, 16, 32": ({"method": "sltf", "sizes": (8, 16, 32), "g": 0.48}, (23.0, 17.7)),
    **{
        f"SLTF {size}": ({"method": "sltf", "sizes": (size,), "g": 0.48}, (paper,))
        for size, paper in ((64, 15.0), (32, 14.8), (16, 15.1), (8, 15.1))
    },
    "coif1": ({"method": "packets", "wavelet": "coif1"}, (15.4,)),
    "db2": ({"method": "packets", "wavelet": "db2"}, (17.3, 11.4)),
    "sym5": ({"method": "packets", "wavelet": "sym5"}, (14.9,)),
}


def mean_snr_db(noise_sd, settings, runs=200, preset="phosphorus"):
    """Both measures, averaged over fresh seeds."""
    scans = (mrs.simulate(preset, seed=FRESH_SEED + run, noise_sd=noise_sd) for run in range(runs))
    return np.mean(
        [true_snr_db(mrs.denoise(s, **settings).scan.fid if settings else s.fid, s) for s in scans], axis=0
    )


def main():
    ours = {
        name: [mean_snr_db(level, column[0]) for level in NOISE_LEVELS] for name, column in COLUMNS.items()
    }
    for measure, title in enumerate(("Table II, SNR", "Table III, SNR near the peaks")):
        rows = [
            {"σ": level}
            | {n: f"{ours[n][row][measure]:.1f} ({c[1 + measure][row]:.1f})" for n, c in COLUMNS.items()}
            for row, level in enumerate(NOISE_LEVELS)
        ]
        print_table(f"{title} in dB: ours (the paper's)", rows)
    rows = []
    for sizes, paper in TABLES_IV_AND_V.items():
        whole, near = mean_snr_db(2000, {"method": "sltf", "sizes": sizes, "g": 0.45})
        rows.append(
            {
                "sizes": ", ".join(map(str, sizes)),
                "SNR": f"{whole:.1f} ({paper[0]:.1f})",
                "near the peaks": f"{near:.1f} ({paper[1]:.1f})",
            }
        )
    print_table("Tables IV and V, σ = 2000 and g = 0.45", rows)
    rows = [
        {
            "σ": level,
            "method": name,
            "ours": mean_snr_db(level, settings, preset="eleven_peaks")[0],
            "paper": snr,
        }
        for name, (settings, paper) in ELEVEN_PEAKS.items()
        for level, snr in zip(ELEVEN_NOISE_LEVELS, paper, strict=False)
    ]
    print_table("The eleven peaks, SNR in dB", rows)


if __name__ == "__main__":
    main()

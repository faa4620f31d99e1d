"""What the benchmarks and the tests share: the public scans, timing and tables."""

import os
import statistics
import time
from pathlib import Path

import pandas as pd

from mrscore.denoising.denoise import DENOISERS

DATA = Path(os.environ.get("MRSCORE_TEST_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
# Methods were tuned on seeds below this one, and are measured on seeds from it upwards.
FRESH_SEED = 10_000
FID_DENOISERS = {name: each for name, each in DENOISERS.items() if each.run is not None}


def median_seconds(work, repeats=7):
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def print_table(title, rows):
    """Print rows (dictionaries) as a Markdown table."""
    table = pd.DataFrame(rows)
    print(f"\n{title}\n\n| {' | '.join(map(str, table.columns))} |\n|{'---|' * table.shape[1]}")
    for row in table.itertuples(index=False):
        print(f"| {' | '.join(f'{cell:.4g}' if isinstance(cell, float) else str(cell) for cell in row)} |")

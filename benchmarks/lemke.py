"""How often a ridge lies at scale 1, in Lemke's 1.5 T brain with and without lactate."""

import mrscore as mrs
from benchmarks.common import FRESH_SEED, print_table
from mrscore.detection.ridge_evidence import ridge_evidence


def ridge_count(preset, name, runs):
    scans = (mrs.simulate(preset, seed=FRESH_SEED + run) for run in range(runs))
    return sum(ridge_evidence(scan, name).at_one is not None for scan in scans)


def main():
    rows = [
        {"scan": preset} | {name: ridge_count(preset, name, 50) for name in ("Lac", "NAA", "Cr")}
        for preset in ("brain_lactate", "brain_no_lactate")
    ]
    print_table("Runs of 50 with a ridge at scale 1", rows)


if __name__ == "__main__":
    main()

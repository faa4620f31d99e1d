"""Random test signals, each scaled to a given SNR (Ahmed's: signal energy over noise energy)."""

import numpy as np
import pandas as pd

import mrscore as mrs
from mrscore.simulation.presets import PRESETS


def at_snr(preset, seed, snr_db, **changes):
    clean = mrs.simulate(preset, noise_sd=0, **changes).fid
    noise_sd = np.sqrt(np.mean(np.abs(clean) ** 2) / 2 / 10 ** (snr_db / 10))
    return mrs.simulate(preset, seed=seed, noise_sd=noise_sd, **changes)


def mixture(seed, snr_db):
    """Two to ten lines, each Lorentzian, Gaussian or Voigt, 3 to 40 Hz wide, anywhere in 1024 points at 2 kHz."""
    random = np.random.default_rng(seed)
    count = random.integers(2, 11)
    width_hz, gauss_share = (
        np.exp(random.uniform(np.log(3), np.log(40), count)),
        random.choice([0, 0.5, 1], count),
    )
    lines = {
        "ppm": random.uniform(-17, 17, count),
        "amplitude": random.uniform(0.15, 1, count),
        "t2_s": 1 / (np.pi * np.maximum(width_hz * (1 - gauss_share), 1e-4)),
        "gauss_hz": width_hz * gauss_share,
        "phase_deg": random.uniform(-180, 180, count),
    }
    return at_snr("phosphorus_brain", seed, snr_db, lines=pd.DataFrame(lines), dwell_s=5e-4)


def varied_brain_mm(random, spread):
    healthy = PRESETS["brain"].model.concentrations_mm
    return {name: mm * np.exp(random.normal(0, spread)) for name, mm in healthy.items()}


def brain(seed, snr_db):
    """A 3 T brain whose concentrations each vary by 30 %, with a random Voigt shape and echo time."""
    random = np.random.default_rng(seed)
    amounts = varied_brain_mm(random, 0.3)
    shape = {
        "linewidth_hz": random.uniform(2, 6),
        "gauss_hz": random.uniform(0, 6),
        "echo_time_s": random.choice([0.03, 0.08]),
    }
    return at_snr("brain", seed, snr_db, concentrations_mm=amounts, water_amplitude=0, **shape)

"""What a denoiser is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrscore.arrays import ComplexArray, FloatArray
from mrscore.settings import Setting

# Each stage is a label and the FID after it. The last one is the result.
Stages = list[tuple[str, ComplexArray]]


@dataclass(frozen=True)
class Denoiser:
    """`run(scan, **settings)` gets one FID, without its truth or zero filling, in units of the noise level.

    So the real and imaginary parts of its noise each have a standard deviation of 1.
    """

    name: str
    title: str
    summary: str
    settings: tuple[Setting, ...]
    run: Callable[..., Stages]


MODE = Setting(
    "mode",
    "Threshold type",
    "hard",
    "Hard keeps each large coefficient as it is. Soft also shrinks it, which looks smoother and lowers every peak.",
    choices=("hard", "soft"),
    expert=True,
)


def threshold_setting(default: float) -> Setting:
    return Setting(
        "g",
        "Threshold g",
        default,
        "How large a piece of signal has to be to stay, as a share of the largest that noise would make. "
        "Higher removes more noise, and more of the weak peaks with it. Zero changes nothing.",
        low=0.0,
        high=2.0,
        step=0.05,
    )


def universal_threshold(points: int) -> float:
    """Donoho's `σ √(2 ln K)`, for σ = 1."""
    return float(np.sqrt(2 * np.log(points)))


def shrink(coefficients: ComplexArray, threshold: float | FloatArray, mode: str) -> ComplexArray:
    """Threshold the complex magnitude, and keep the phase."""
    size = np.abs(coefficients)
    if mode == "hard":
        return coefficients * (size > threshold)
    return coefficients * (np.maximum(size - threshold, 0) / np.maximum(size, 1e-300))

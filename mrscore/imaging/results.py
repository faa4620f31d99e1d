"""What `map_metabolites` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrscore.arrays import BoolArray, FloatArray
from mrscore.scan import GRID_DIMS, Scan

Voxel = tuple[int, int, int]
RATIOS = (
    ("NAA", "Cr"),
    ("Cho", "Cr"),
    ("Cho", "NAA"),
    ("PCr", "γ-ATP"),
    ("Pi", "PCr"),
    ("Lac", "Glx"),
    ("Glc", "Water"),
)


@dataclass(frozen=True, eq=False)
class VoxelSteps:
    """One voxel's real spectrum at each step, and the ppm range that was counted for each peak."""

    ppm: FloatArray
    curves: Mapping[str, FloatArray]
    regions_ppm: Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Maps:
    """`mask` and each of `maps` are indexed [x, y, z]. Maps are NaN outside the mask.

    `table` has a row a voxel. `steps((x, y, z))` shows what became of one voxel's spectrum.
    """

    mask: BoolArray
    maps: Mapping[str, FloatArray]
    table: pd.DataFrame
    scan: Scan
    method: str
    steps: Callable[[Voxel], VoxelSteps]


def with_ratios(maps: dict[str, FloatArray]) -> dict[str, FloatArray]:
    ratios = {
        f"{top}/{bottom}": maps[top] / np.where(maps[bottom] > 0, maps[bottom], np.nan)
        for top, bottom in RATIOS
        if top in maps and bottom in maps
    }
    return maps | ratios


def voxel_table(mask: BoolArray, columns: Mapping[str, FloatArray]) -> pd.DataFrame:
    indices = dict(zip(GRID_DIMS, np.indices(mask.shape).reshape(3, -1), strict=True))
    return pd.DataFrame(
        indices | {"tissue": mask.ravel()} | {name: np.ravel(v) for name, v in columns.items()}
    )

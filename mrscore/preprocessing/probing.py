"""Choose the one FID that speaks for a scan, and examine it."""

from dataclasses import dataclass

import numpy as np

from mrscore.core.arrays import ComplexArray
from mrscore.core.editing import EDIT, OFF, conditions_of
from mrscore.core.numerics import finite_or_zero
from mrscore.core.samples import DYNAMIC
from mrscore.core.scan import Scan
from mrscore.measurement.landmarks import peak_profile
from mrscore.preprocessing.examination import Examination, examine
from mrscore.preprocessing.pattern import Search

_VOXELS_RANKED, _VOXELS_POOLED = 1024, 16
# Places in the order of richness. The very richest voxels are often scalp.
_RANKS_TRIED = (0.08, 0.16, 0.03, 0.27, 0.0)


@dataclass(frozen=True, eq=False)
class Probe:
    """`voxel` counts through the grid, and is 0 for a single voxel. `axes` is a scan of that one FID."""

    voxel: int
    axes: Scan
    seen: Examination


def first_entries(scan: Scan) -> ComplexArray:
    """One FID a voxel. OFF speaks for an edited scan, and for any other axis the first entry that is not empty.

    A time series has its sum, scaled to the noise of one entry.
    """
    if scan.dims == (EDIT,) and OFF in conditions_of(scan):
        return scan.fid[[conditions_of(scan).index(OFF)]]
    if scan.dims == (DYNAMIC,):
        return scan.fid.sum(axis=0, keepdims=True) / np.sqrt(len(scan.fid))
    voxels = int(np.prod(scan.fid.shape[:3])) if scan.is_grid else 1
    entries = scan.fid.reshape(voxels, -1, scan.points)
    return entries[:, 0 if entries.shape[1] == 1 else int(entries.any(axis=(0, 2)).argmax())]


def probe(scan: Scan, noise_sd: float, search: Search) -> Probe:
    fids = first_entries(scan)
    axes = Scan(
        fids[0] if len(fids) == 1 else np.zeros(scan.points, complex),
        scan.dwell_s,
        center_ppm=scan.center_ppm,
        begin_s=scan.begin_s,
        experiment=scan.experiment,
    )
    if len(fids) == 1:
        return Probe(0, axes, examine(fids[0], axes, noise_sd, search))
    order = _by_richness(fids, axes)
    if not scan.facts.has_basis:
        # One voxel of these nuclei is mostly noise. What the best ones share has more signal, and no more noise.
        _, sizes, shapes = np.linalg.svd(finite_or_zero(fids[order[:_VOXELS_POOLED]]), full_matrices=False)
        return Probe(int(order[0]), axes, examine(sizes[0] * shapes[0], axes, noise_sd, search))
    tried = []
    for voxel in dict.fromkeys(int(order[int(rank * len(order))]) for rank in _RANKS_TRIED):
        tried.append(Probe(voxel, axes, examine(finite_or_zero(fids[voxel]), axes, noise_sd, search)))
        if (pattern := tried[-1].seen.pattern) is not None and pattern.is_sure:
            return tried[-1]
    return max(tried, key=lambda each: each.seen.evidence)


def _by_richness(fids: ComplexArray, axes: Scan) -> np.ndarray:
    """Voxels, by how much narrow signal they hold away from water and fat, in either orientation."""
    voxels = np.arange(0, len(fids), len(fids) // _VOXELS_RANKED | 1)
    ppm, profiles = peak_profile(finite_or_zero(fids[voxels]), axes)
    if (band_ppm := axes.facts.alignment_band_ppm) is not None:
        distance_ppm = np.abs(ppm - axes.center_ppm)
        nearest_ppm, furthest_ppm = np.sort(np.abs(np.array(band_ppm) - axes.center_ppm))
        profiles = profiles * ((distance_ppm > nearest_ppm + 0.5) & (distance_ppm < furthest_ppm))
    return voxels[np.argsort(-np.sum(profiles.astype(float) ** 2, axis=1))]

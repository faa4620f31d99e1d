"""Make a time series: follow its drift, and average within its blocks."""

from dataclasses import replace

import numpy as np

from mrscore.core.arrays import ComplexArray, FloatArray
from mrscore.core.carrying import Change, carry
from mrscore.core.cautions import Caution
from mrscore.core.errors import InputError
from mrscore.core.history import Step
from mrscore.core.samples import DYNAMIC
from mrscore.core.scan import Scan
from mrscore.measurement.noise import estimate_noise
from mrscore.preprocessing.drift import follow_drift
from mrscore.preprocessing.registration import Registration
from mrscore.preprocessing.repeats import REPEAT_DIMS

# Our own choice. Averages change if the mean sizes of so many stretches of them differ by this share and so many SEs.
_STRETCHES, _CHANGED_SHARE, _CHANGED_SES = 6, 0.3, 7


def as_series(scan: Scan, block_size: int | None, averaged: bool, aligned: bool) -> Scan:
    """Without a `block_size`, each entry of the axis "dynamic" stays one entry."""
    time_dims = [dim for dim in (DYNAMIC, *REPEAT_DIMS) if dim in scan.dims]
    if not time_dims and len(scan.dims) == 1 and scan.dims[0] not in ("coil", "edit"):
        renamed = {"dims": (DYNAMIC,), "coords": {DYNAMIC: scan.coords.columns(scan.dims[0])}}
        scan = carry(scan, Change(on_header=lambda axes: renamed))
    elif len(time_dims) < len(scan.dims) or not time_dims:
        if block_size is None:
            return scan
        raise InputError(
            "block_size takes one voxel with averages or a series, and no other axis. "
            f"This scan has: {', '.join(scan.dims) or 'one FID'}. Select along the others, or leave it out."
        )
    if not averaged and len(scan.dims) > 1:
        return scan
    rows = _in_order(scan.fid, scan)
    repeats_an_entry = len(rows) // scan.sizes.get(DYNAMIC, len(rows))
    size = (block_size or 1) * repeats_an_entry
    if len(rows) < 2 * size and block_size is not None:
        raise InputError(
            f"Blocks of {block_size} leave fewer than two entries, since the scan has {len(rows) // repeats_an_entry}. "
            "Give a smaller block_size."
        )
    was_followed = any(step.name == "drift" for step in scan.history)
    if aligned and not was_followed:
        scan = _without_drift(scan, rows)
    return _in_blocks(scan, size, repeats_an_entry)


def _in_order(samples: ComplexArray, axes: Scan) -> ComplexArray:
    order = [axes.dims.index(dim) for dim in (DYNAMIC, *REPEAT_DIMS) if dim in axes.dims]
    return samples.transpose(*order, len(order)).reshape(-1, axes.points)


def _without_drift(scan: Scan, rows: ComplexArray) -> Scan:
    offsets = follow_drift(rows, scan, estimate_noise(rows))
    if not offsets.shift_hz.any() and not offsets.phase_rad.any():
        return scan.with_steps(Step("drift", "The series shows no drift beyond its noise.", applied=False))
    order = [scan.dims.index(dim) for dim in (DYNAMIC, *REPEAT_DIMS) if dim in scan.dims]
    shape = [scan.fid.shape[axis] for axis in order]
    undoing = offsets.undoing(scan.time_s).reshape(*shape, -1).transpose(*np.argsort(order), len(order))
    note = f"Followed a drift of {np.ptp(offsets.shift_hz):.1f} Hz, at peaks that a change in the tissue does not move."
    step = Step(
        "drift", note, shift_hz=offsets.shift_hz.round(3), phase_deg=np.degrees(offsets.phase_rad).round(2)
    )
    return carry(scan, Change(lambda samples, axes: samples * undoing), step)


def _in_blocks(scan: Scan, size: int, repeats_an_entry: int) -> Scan:
    count, left_over = divmod(scan.fid.size // scan.points, size)
    columns = _columns(scan, size, repeats_an_entry, count)
    if size == 1 and scan.dims == (DYNAMIC,):
        return carry(scan, Change(on_header=lambda axes: {"coords": {DYNAMIC: columns}}))
    filled = _in_order(scan.fid, scan)[: count * size].any(axis=1).reshape(count, size).sum(axis=1)

    def means(samples: ComplexArray, axes: Scan) -> ComplexArray:
        blocks = _in_order(samples, axes)[: count * size].reshape(count, size, -1)
        return np.asarray(blocks.sum(axis=1) / np.maximum(filled, 1)[:, None])

    change = Change(
        means,
        on_header=lambda axes: {"dims": (DYNAMIC,), "coords": {DYNAMIC: columns}},
        on_truth=lambda truth: replace(truth, noise_sd=truth.noise_sd / np.sqrt(size), courses=None),
    )
    note = f"Made a series of {count} entries, each of {size} acquisition{'s' if size > 1 else ''}."
    if left_over:
        note += f" The last {left_over} fill no block, and are left out."
    return carry(scan, change, Step("blocks", note, size=size))


def _columns(scan: Scan, size: int, repeats_an_entry: int, count: int) -> dict[str, object]:
    """A block lies at the mean of its entries' values. Without times, the repetition time gives them."""
    entries = size // repeats_an_entry
    own = scan.coords.columns(DYNAMIC if DYNAMIC in scan.dims else scan.dims[0])
    columns: dict[str, object] = {}
    for name, values in own.items():
        if entries == 1 and len(values) == count:
            columns[name] = values
        elif len(values) >= count * entries and all(isinstance(each, int | float) for each in values):
            columns[name] = np.reshape(values[: count * entries], (count, entries)).mean(axis=1)
    if "time_s" not in columns and scan.repetition_time_s:
        columns["time_s"] = scan.repetition_time_s * (size * np.arange(count) + (size - 1) / 2)
    return columns


def changing_signal_cautions(fids: ComplexArray, axes: Scan) -> list[Caution]:
    """Of aligned averages that are about to become one spectrum."""
    if len(fids) < 3 * _STRETCHES:
        return []
    spectra = Registration(axes, axes.facts.alignment_band_ppm).spectra(fids)
    mean = spectra.mean(axis=0)
    sizes: FloatArray = (spectra @ mean.conj()).real / max(np.vdot(mean, mean).real, 1e-300)
    levels = [np.median(each) for each in np.array_split(sizes, _STRETCHES)]
    # From each average to the next, so that the change itself does not count as scatter.
    scatter = np.median(np.abs(np.diff(sizes))) / 0.954
    if np.ptp(levels) < max(_CHANGED_SHARE, _CHANGED_SES * scatter * np.sqrt(_STRETCHES / len(fids))):
        return []
    sentence = (
        f"The signal changes by {100 * np.ptp(levels):.0f} % over the averages, and their mean hides that. "
        "If this is a time series, treat the averages as time (block_size). If not, the subject may have moved."
    )
    return [Caution("changing_signal", sentence)]

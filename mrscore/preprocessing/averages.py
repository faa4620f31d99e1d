"""Average repeated acquisitions: without the empty and the spoiled ones, and aligned where that helps."""

from dataclasses import dataclass, field, replace

import numpy as np

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray
from mrscore.core.carrying import Change, carry
from mrscore.core.cautions import Caution
from mrscore.core.editing import EDIT
from mrscore.core.errors import InputError
from mrscore.core.history import Step
from mrscore.core.scan import Scan
from mrscore.measurement.noise import estimate_noise
from mrscore.preprocessing import repeats
from mrscore.preprocessing.alignment import Alignment, PeakJudge, align
from mrscore.preprocessing.conditions import SERIES, Editing, editing_along_axis, find_conditions
from mrscore.preprocessing.dynamics import changing_signal_cautions
from mrscore.preprocessing.edited_pairs import average_edited
from mrscore.preprocessing.registration import Offsets
from mrscore.preprocessing.repeats import REPEAT_DIMS

# A row of a water scan with less than this share of the largest one's signal was not acquired.
_EMPTY_WATER_SHARE = 0.1


@dataclass(eq=False)
class _Plan:
    """For each acquisition: its sign in the mean (0 leaves it out), its offsets, and how unlike the others it is."""

    signs: FloatArray
    offsets: Offsets
    distance: FloatArray
    dropped: BoolArray
    is_aligned: bool = False
    series: str | None = None
    editing: Editing | None = None
    notes: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)


def average(
    scan: Scan, aligned: bool = True, drop: bool | tuple[int, ...] = True, kind: str | None = None
) -> Scan:
    """`drop` is automatic, off, or the indices to leave out. `kind` is that of the scan, where it is known."""
    data = repeats.repeats_first(scan.fid, scan)
    count = len(data)
    if not scan.fid.any():
        return replace(scan, fid=data[0], dims=tuple(dim for dim in scan.dims if dim not in REPEAT_DIMS))
    may_be_edited = kind in (None, "edited") and set(scan.dims) - set(REPEAT_DIMS) == {EDIT}
    if may_be_edited and (editing := editing_along_axis(data, scan, is_sure=kind == "edited")):
        return average_edited(scan, editing, aligned, drop)
    if not repeats.has_repeats(scan):
        return scan
    plan = _Plan(np.ones(count), Offsets.none(count), np.ones(count), repeats.named_drops(drop, count))
    # Along any other axis, the strongest entry steers all, so that their differences survive.
    entries = data.reshape(count, -1, scan.points)
    is_filled = np.asarray(entries.any(axis=2))
    plan.signs[~is_filled.any(axis=1)] = 0
    if not scan.is_grid and count > 1:
        steering = entries[:, np.linalg.norm(entries, axis=(0, 2)).argmax()].astype(complex)
        _plan_from(
            steering,
            scan,
            plan,
            aligned,
            drop is True,
            kind if entries.shape[1] == 1 else kind if kind not in (None, "edited") else "metabolites",
        )
    if plan.editing is not None:
        return average_edited(scan, plan.editing, aligned, drop)
    if empty := int((~is_filled.any(axis=1)).sum()):
        plan.notes.insert(0, f"{empty} rows of the file are empty.")
    weights = np.where(plan.dropped, 0, plan.signs)[:, None] * is_filled
    if not weights.any():
        raise InputError("Only empty rows are left to average. Drop fewer of the others.")
    return _mean(scan, plan, weights)


def _plan_from(
    fids: ComplexArray, axes: Scan, plan: _Plan, aligned: bool, drops: bool, kind: str | None
) -> None:
    noise_sd = estimate_noise(fids)
    sizes = np.linalg.norm(fids, axis=1)
    if not sizes.any():
        return
    judge = PeakJudge(fids[sizes >= np.median(sizes[sizes > 0])], axes, noise_sd, kind == "water")
    if judge.is_water and (is_faint := (sizes > 0) & (sizes < _EMPTY_WATER_SHARE * sizes.max())).any():
        plan.signs[is_faint] = 0
        plan.notes.append(f"{is_faint.sum()} rows hold next to no water.")
    rows = np.flatnonzero((plan.signs != 0) & (sizes > 0))
    if len(rows) < 2:
        return
    alignment = align(fids[rows], axes, judge, noise_sd)
    may_be_series = kind in (None, *SERIES) and not judge.is_water
    conditions = find_conditions(fids[rows], rows, axes, alignment, noise_sd, kind) if may_be_series else None
    if isinstance(conditions, Editing):
        plan.editing = conditions.among(rows, len(fids))
        return
    if conditions is not None:
        plan.signs[rows], plan.series = conditions.signs, "add_subtract"
        plan.notes.append(conditions.note)
        plan.cautions += [conditions.caution] if conditions.caution else []
        _plan_pairs(fids * plan.signs[:, None], rows, axes, plan, aligned, noise_sd)
        return
    if aligned:
        _adopt(alignment, rows, plan)
    undone = fids[rows] * plan.offsets.undoing(axes.time_s)[rows]
    plan.distance[rows] = repeats.distances(alignment.registration.spectra(undone))
    if may_be_series:
        plan.cautions += changing_signal_cautions(undone, axes)
    if drops and (outliers := repeats.find_outliers(plan.distance[rows])).any():
        if repeats.dropping_helps(undone, outliers, axes, judge):
            plan.dropped[rows[outliers]] = True
        else:
            plan.notes.append(
                f"{outliers.sum()} stand out, but the mean is no better without them, so they stay."
            )


def _plan_pairs(
    signed: ComplexArray, rows: np.ndarray, axes: Scan, plan: _Plan, aligned: bool, noise_sd: float
) -> None:
    """Only a whole pair cancels what lies outside the voxel, so its two shots stay or go, and move, together."""
    firsts = rows[(rows % 2 == 0) & np.isin(rows + 1, rows)]
    if len(firsts) == 0:
        return
    if len(singles := np.setdiff1d(rows, [*firsts, *(firsts + 1)])):
        plan.signs[singles] = 0
        plan.notes.append(f"{len(singles)} have no partner.")
    if aligned and len(firsts) > 1:
        pairs, pair_noise_sd = (signed[firsts] + signed[firsts + 1]) / 2, noise_sd / np.sqrt(2)
        alignment = align(pairs, axes, PeakJudge(pairs, axes, pair_noise_sd), pair_noise_sd)
        _adopt(alignment, firsts, plan)
        for values in (plan.offsets.shift_hz, plan.offsets.phase_rad):
            values[firsts + 1] = values[firsts]


def _adopt(alignment: Alignment, rows: np.ndarray, plan: _Plan) -> None:
    plan.offsets.shift_hz[rows] = alignment.offsets.shift_hz
    plan.offsets.phase_rad[rows] = alignment.offsets.phase_rad
    plan.is_aligned = alignment.gain > 1
    if not plan.is_aligned:
        plan.notes.append("They are not aligned, because that would not raise the peaks.")


def _mean(scan: Scan, plan: _Plan, weights: FloatArray) -> Scan:
    """`weights` has a row an acquisition, and a column an entry of the other axes."""
    used = np.asarray(weights.any(axis=1))
    shares = weights[used] / np.maximum(np.abs(weights).sum(axis=0), 1)
    undo = plan.offsets.undoing(scan.time_s)[used] if plan.is_aligned else np.ones((1, 1), np.float32)

    def weighted(samples: ComplexArray, axes: Scan) -> ComplexArray:
        chosen = repeats.repeats_first(samples, axes)[used]
        rows = chosen.reshape(len(chosen), -1, axes.points) * undo[:, None]
        return (rows * shares[..., None].astype(rows.real.dtype)).reshape(chosen.shape)

    change = Change(
        lambda samples, axes: weighted(samples, axes).sum(axis=0),
        on_header=lambda axes: {"dims": tuple(dim for dim in axes.dims if dim not in REPEAT_DIMS)},
        on_truth=lambda truth: replace(truth, noise_sd=truth.noise_sd / np.sqrt(used.sum())),
    )
    averaged = carry(scan, change, _step(plan, used, scan.is_grid)).with_cautions(*plan.cautions)
    if scan.is_grid:
        return averaged
    return replace(averaged, half_difference=repeats.half_difference(weighted(scan.fid, scan)))


def _step(plan: _Plan, used: BoolArray, is_grid: bool) -> Step:
    dropped = np.flatnonzero(plan.dropped)
    sentences = [
        f"{'Aligned and averaged' if plan.is_aligned else 'Averaged'} {used.sum()} of {len(used)} acquisitions."
    ]
    if len(dropped):
        sentences.append(f"Dropped, counting from 0: {', '.join(map(str, dropped))}.")
    settings = {"averages": len(used), "used": used.sum(), "dropped": dropped, "series": plan.series}
    if not is_grid and len(used) > 1:
        settings |= repeats.row_settings(plan.offsets, plan.distance)
    return Step("average", " ".join(sentences + plan.notes), **settings)

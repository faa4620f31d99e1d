"""Average an edited scan: align within each condition, drop spoiled shots in pairs, then align the conditions."""

from dataclasses import dataclass, replace

import numpy as np

from mrscore.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mrscore.core.carrying import Change, carry
from mrscore.core.cautions import Caution
from mrscore.core.editing import CONDITION, EDIT, OFF, ON, conditions_of
from mrscore.core.errors import InputError
from mrscore.core.history import Step
from mrscore.core.scan import Scan
from mrscore.measurement.noise import estimate_noise
from mrscore.preprocessing import repeats
from mrscore.preprocessing.alignment import PeakJudge, align
from mrscore.preprocessing.conditions import Editing
from mrscore.preprocessing.registration import Offsets
from mrscore.preprocessing.subtraction import Subtraction

# Our own choice: beyond this, the pulses edit a fifth more or less of the macromolecules.
_LARGEST_DRIFT_PPM = 0.16
_MANY_CONDITIONS = (
    "This scan has {} editing conditions, as HERMES and HERCULES have. Each is aligned and averaged, and you can look "
    "at each, denoise it and measure its lines. GABA+ and GSH cannot be fitted from them here: use Osprey or Gannet."
)


@dataclass(frozen=True, eq=False)
class _Shots:
    """`rows` (sets × conditions) picks from all rows, so that a set is one shot of each condition."""

    rows: IntArray
    offsets: Offsets
    distance: FloatArray
    is_dropped: BoolArray


def average_edited(scan: Scan, editing: Editing, aligned: bool, drop: bool | tuple[int, ...]) -> Scan:
    """The result has the axis "edit" alone."""
    fids = repeats.edited_rows(scan.fid, scan)
    rows, unpaired = _sets(editing.condition_of_row, len(editing.is_on))
    per_index = scan.sizes.get(EDIT, 1)
    is_named = np.asarray(repeats.named_drops(drop, len(fids) // per_index)[rows // per_index].any(axis=1))
    shots = _planned(fids, rows, is_named, scan, aligned, drop is True)
    kept = rows[~shots.is_dropped]
    if len(kept) == 0:
        raise InputError("No pair of ON and OFF is left to average. Drop fewer averages.")

    def terms(samples: ComplexArray, axes: Scan) -> ComplexArray:
        return repeats.edited_rows(samples, axes)[kept] * shots.offsets.undoing(axes.time_s)[kept] / len(kept)

    means, off = terms(scan.fid, scan).sum(axis=0), int(np.argmin(editing.is_on))
    subtraction = Subtraction(means[off], scan, editing.pattern, estimate_noise(means))
    for condition in np.flatnonzero(np.arange(len(means)) != off) if aligned else ():
        shift_hz, phase_rad = subtraction.offsets_of(means[condition])
        shots.offsets.shift_hz[rows[:, condition]] += shift_hz
        shots.offsets.phase_rad[rows[:, condition]] += phase_rad
    final = terms(scan.fid, scan)
    residue = max(subtraction.residue(mean) for mean in final.sum(axis=0)[editing.is_on])

    change = Change(
        lambda samples, axes: terms(samples, axes).sum(axis=0),
        on_header=lambda axes: {"dims": (EDIT,), "coords": {EDIT: _named_conditions(scan, editing)}},
        on_truth=lambda truth: replace(truth, noise_sd=truth.noise_sd / np.sqrt(len(kept))),
    )
    steps = [_average_step(shots, aligned)] if repeats.has_repeats(scan) else []
    steps.append(_edit_step(scan, editing, aligned, residue))
    averaged = replace(carry(scan, change, *steps), half_difference=repeats.half_difference(final))
    return averaged.with_cautions(*_cautions(scan, editing, shots, unpaired))


def _sets(condition_of_row: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """The k-th shots of all conditions make a set. Also the rows that are left over."""
    of_each = [np.flatnonzero(condition_of_row == condition) for condition in range(count)]
    sets = min(map(len, of_each))
    return np.column_stack([each[:sets] for each in of_each]), np.concatenate(
        [each[sets:] for each in of_each]
    )


def _planned(
    fids: ComplexArray, rows: IntArray, is_named: BoolArray, axes: Scan, aligned: bool, drops: bool
) -> _Shots:
    shots = _Shots(rows, Offsets.none(len(fids)), np.ones(len(fids)), is_named.copy())
    if len(rows) < 2:
        return shots
    noise_sd = estimate_noise(fids)
    judges = [PeakJudge(fids[own], axes, noise_sd) for own in rows.T]
    alignments = [align(fids[own], axes, judge, noise_sd) for own, judge in zip(rows.T, judges, strict=True)]
    best = max(alignments, key=lambda each: each.gain)
    for own, judge, alignment in zip(rows.T, judges, alignments, strict=True):
        if aligned:
            # A condition that stayed as it was would have wider lines than the others, which would not cancel.
            offsets = alignment.offsets if alignment.gain > 1 else best.offsets
            shots.offsets.shift_hz[own], shots.offsets.phase_rad[own] = offsets.shift_hz, offsets.phase_rad
        undone = fids[own] * shots.offsets.undoing(axes.time_s)[own]
        shots.distance[own] = repeats.distances(alignment.registration.spectra(undone))
        outliers = repeats.find_outliers(shots.distance[own])
        if drops and outliers.any() and repeats.dropping_helps(undone, outliers, axes, judge):
            shots.is_dropped[outliers] = True
    return shots


def _named_conditions(scan: Scan, editing: Editing) -> dict[str, tuple[object, ...]]:
    columns = scan.coords.columns(EDIT)
    if len(editing.is_on) > 2 and CONDITION in columns:
        return columns
    return columns | {CONDITION: tuple(ON if is_on else OFF for is_on in editing.is_on)}


def _average_step(shots: _Shots, aligned: bool) -> Step:
    dropped = np.sort(shots.rows[shots.is_dropped].ravel())
    used, count = shots.rows.size - len(dropped), len(shots.distance)
    note = f"{'Aligned and averaged' if aligned else 'Averaged'} {used} of {count} acquisitions, each condition apart."
    if len(dropped):
        note += f" Dropped with their partners, counting from 0: {', '.join(map(str, dropped))}."
    settings = repeats.row_settings(shots.offsets, shots.distance)
    return Step("average", note, averages=count, used=used, dropped=dropped, **settings)


def _edit_step(scan: Scan, editing: Editing, aligned: bool, residue: float) -> Step:
    first = editing.condition_of_row[editing.condition_of_row >= 0][0]
    note = f"NAA is weaker where the editing pulses are ON, so the scan starts with {ON if editing.is_on[first] else OFF}."
    stated = conditions_of(scan)
    if sorted(stated) == [OFF, ON] and (stated[0] == ON) != editing.is_on[0]:
        note += " Its header has them the other way round."
    if aligned:
        note += " The conditions were aligned by creatine and choline."
    return Step(
        EDIT, f"{note} Subtraction leaves {100 * residue:.1f} % of choline.", residue_percent=100 * residue
    )


def _cautions(scan: Scan, editing: Editing, shots: _Shots, unpaired: IntArray) -> list[Caution]:
    cautions = []
    if len(editing.is_on) > 2:
        cautions.append(Caution("many_conditions", _MANY_CONDITIONS.format(len(editing.is_on))))
    if len(unpaired):
        count = shots.rows.size + len(unpaired)
        cause = (
            f"an odd number of rows, {count}" if count % 2 else "more rows of one condition than of the other"
        )
        sentence = (
            f"The scan has {cause}. Rows without a partner are left out: {', '.join(map(str, unpaired))}, counting "
            "from 0. Check that it was exported whole."
        )
        cautions.append(Caution("unpaired_rows", sentence))
    drift_hz = np.ptp(np.quantile(shots.offsets.shift_hz[shots.rows], [0.03, 0.97]))
    if drift_hz > _LARGEST_DRIFT_PPM * scan.frequency_mhz:
        sentence = (
            f"The frequency drifted by {drift_hz:.0f} Hz, which moved the editing pulses. Alignment cannot undo that, "
            "and it changes GABA+ through the macromolecules. Let the scanner cool, or update its frequency as it runs."
        )
        cautions.append(Caution("editing_drift", sentence))
    return cautions


def swapped(scan: Scan) -> Scan:
    columns = scan.coords.columns(EDIT)
    coords = {EDIT: columns | {CONDITION: columns[CONDITION][::-1]}}
    step = Step("swap_edit", "Swapped ON and OFF, as set.")
    return carry(scan, Change(on_header=lambda axes: {"coords": coords}), step)

"""The ON and OFF files of an edited scan are known by their names, and become one scan. `preprocess` checks which is which."""

import re
from dataclasses import replace

import numpy as np

from mrscore.core.editing import CONDITION, EDIT, OFF, ON
from mrscore.core.errors import InputError
from mrscore.formats.recording import Recording
from mrscore.formats.source import Source

_CONDITION_WORD = re.compile(r"(?:edit|mega)?(on|off)")
# Other things that are switched on and off between two scans.
_NOT_EDITING = {"ws", "sup", "vapor", "ovs", "noe", "dec", "sat", "mt", "stim", "task", "light", "shim"}
# What the two must share, in words, and by which share headers may differ: the frequency drifts.
_SHARED = {
    "dwell_s": ("dwell time", 1e-6),
    "frequency_mhz": ("frequency", 1e-4),
    "echo_time_s": ("echo time", 1e-3),
}


def with_partners(sources: list[Source]) -> list[Source]:
    """The same scans, each OFF file now with the ON file whose name is otherwise the same."""
    families: dict[object, list[Source]] = {}
    for source in sources:
        is_named = len(_conditions(source)) == 1 and _NOT_EDITING.isdisjoint(source.words)
        families.setdefault((source.place, *other_words(source)) if is_named else source, []).append(source)
    return [source for members in families.values() for source in _paired(members)]


def _paired(members: list[Source]) -> list[Source]:
    members = sorted(members, key=_conditions)
    if list(map(_conditions, members)) == [["off"], ["on"]]:
        return [replace(members[0], partner=members[1])]
    return members


def other_words(source: Source) -> list[str]:
    return [word for word in source.words if not _CONDITION_WORD.fullmatch(word)]


def _conditions(source: Source) -> list[str]:
    return [found[1] for word in source.words if (found := _CONDITION_WORD.fullmatch(word))]


def joined(off: Recording, on: Recording, names: tuple[str, str]) -> Recording:
    """With the axis "edit" last, and the first file's header."""
    if cause := _mismatch(off, on):
        raise InputError(
            f"{names[0]} and {names[1]} do not match as OFF and ON: {cause}. "
            "Export both from the same scan, or open them one by one."
        )
    off.fid, off.dims = np.stack([off.fid, on.fid], axis=-2), (*off.dims, EDIT)
    off.coords = {EDIT: {CONDITION: (OFF, ON)}}
    # The steps of one file say nothing of the other.
    off.history = None
    off.notes.append(f"{names[0]} and {names[1]} are taken as the two conditions of an edited scan.")
    return off


def _mismatch(off: Recording, on: Recording) -> str:
    if EDIT in (*off.dims, *on.dims):
        return "one of them already holds several editing conditions"
    if off.fid.shape[-1] != on.fid.shape[-1]:
        return f"they have {off.fid.shape[-1]:,} and {on.fid.shape[-1]:,} points"
    if (off.dims, off.fid.shape) != (on.dims, on.fid.shape):
        return f"their numbers of FIDs differ, with {_axes(off)} in one and {_axes(on)} in the other"
    for name, (words, share) in _SHARED.items():
        one, other = off.header.get(name), on.header.get(name)
        if one and other and abs(one / other - 1) > share:
            return f"their {words} differs ({name} is {one:.7g} and {other:.7g})"
    return ""


def _axes(recording: Recording) -> str:
    sizes = zip(recording.dims, recording.fid.shape, strict=False)
    return ", ".join(f"{dim} ({size})" for dim, size in sizes) or "one FID"

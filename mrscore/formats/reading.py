"""Hand each file to its reader, and turn whatever goes wrong into a message that names the file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mrscore.core.errors import InputError
from mrscore.core.experiment import TIMINGS
from mrscore.core.limits import MAX_FILE_BYTES, check_size
from mrscore.formats.edit_pairs import joined
from mrscore.formats.recognition import Format, recognise
from mrscore.formats.recording import Recording
from mrscore.formats.source import Source, cannot_open, shown_name


def read_source(source: Source) -> Recording:
    """What the files of one scan hold, apart from a water scan in files of its own."""
    if source.problem:
        raise InputError(source.problem)
    if source.partner is not None:
        own = read_source(replace(source, partner=None))
        return joined(own, read_source(source.partner), (source.name, source.partner.name))
    first, *other_paths = source.paths
    recording = _read_file(first)
    if not other_paths:
        return recording
    check_size(recording.fid.shape[-1], (len(source.paths), *recording.fid.shape[:-1]))
    series = [recording, *map(_read_file, other_paths)]
    if any(each.fid.shape != recording.fid.shape for each in series):
        raise InputError(f"The files of the series {shown_name(first)} differ in size. Open them one by one.")
    scans, water = ([each for each in series if each.role == role] for role in ("scan", "water"))
    if not scans:
        return _stacked(series)
    recording = _stacked(scans)
    if water:
        recording.water = _stacked(water)
    if left_out := len(series) - len(scans) - len(water):
        recording.notes.append(
            f"{left_out} more water scans were taken with other gradients, and are left out."
        )
    return recording


def _stacked(series: list[Recording]) -> Recording:
    """Only files from one place and with the same timings are averages. Anything else is for the user to choose from."""
    first = series[0]
    if len(series) == 1:
        return first
    experiments = {repr([each.header.get(name) for name in ("affine", *TIMINGS)]) for each in series}
    are_averages = len(experiments) == 1 and "average" not in first.dims
    first.fid = np.stack([each.fid for each in series], axis=-2)
    first.dims = (*first.dims, "average" if are_averages else "file")
    for name in TIMINGS:
        values = tuple(each.header.get(name) for each in series)
        if len(set(values)) > 1 and None not in values:
            first.coords.setdefault("file", {})[name] = values
    return first


def _read_file(path: Path) -> Recording:
    title = "a scan"
    try:
        file_format = _format_of(path)
        title = file_format.title
        with np.errstate(all="ignore"):  # damaged bytes make wild numbers, which are refused later
            return file_format.read(path)
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(cannot_open(path, error)) from None
    except Exception:
        # Third-party parsers fail on damaged files in every way, and may quote the patient's header as they do.
        raise InputError(
            f"{shown_name(path)} looks like {title}, but is damaged or cut short. Export it again."
        ) from None


def _format_of(path: Path) -> Format:
    size_bytes = path.stat().st_size
    if size_bytes == 0:
        raise InputError("The file is empty. Copy or export it again.")
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(
            f"The file is {size_bytes >> 20:,} MB; the limit is {MAX_FILE_BYTES >> 20:,} MB. Export a part of it."
        )
    file_format = recognise(path)
    if file_format is None:
        raise InputError("This is not a format that we read. Export it as NIfTI-MRS or as columns of text.")
    if file_format.refusal:
        raise InputError(f"This is {file_format.title}, which we do not read. {file_format.refusal}")
    if file_format.module == "archives":
        raise InputError("This is an archive inside an archive. Unpack it first.")
    return file_format

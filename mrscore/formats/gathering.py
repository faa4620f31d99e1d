"""Sort the files of a folder, a zip or an upload into scans."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mrscore.core.errors import InputError
from mrscore.core.limits import MAX_FILE_BYTES, MAX_FOLDER_FILES
from mrscore.formats import archives
from mrscore.formats.edit_pairs import with_partners
from mrscore.formats.recognition import SAMPLE_FILES, TEXT_TABLE, Head, reader_of, recognise
from mrscore.formats.recording import companion
from mrscore.formats.source import SCRATCH_PREFIX, Source, cannot_open, shown_name
from mrscore.formats.water_pairs import with_water_scans

# A file with such a name was meant as a scan, so it is reported even if its content is not recognised.
_SCAN_SUFFIXES = (
    ".nii", ".nii.gz", ".rda", ".dcm", ".ima", ".dat", ".7", ".raw", ".h2o", ".mrui", ".npy", ".npz", ".mat", ".zip",
    ".list", ".dpt",
)  # fmt: skip
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".asc")
_SYSTEM_FILES = ("._", ".DS_Store", ".~lock", ".git")
_MOST_NAMES_SHOWN = 4
_MOST_STRAY_FILES_TRIED = 3


def sources_at(path: Path, scratch: Path) -> list[Source]:
    """A file is one scan. A folder or a zip may hold any number."""
    try:
        if path.is_dir() or (path.is_file() and reader_of(path) == "archives"):
            return gather(path, scratch)
    except OSError as error:
        raise InputError(cannot_open(path, error)) from None
    return [Source((path,))]


def only_scan(path: Path, scratch: Path) -> Source:
    """The scan at a path that has to hold just one."""
    sources = sources_at(path, scratch)
    sound = [source for source in sources if not source.problem and not source.is_doubtful]
    if len(sound) > 1:
        # Beside a scanner file, a bare table is more likely to hold results than a scan.
        sound = [source for source in sound if reader_of(source.paths[0]) != "text.columns"] or sound
    return _the_one(sound or sources, shown_name(path))


def only_scan_among(paths: Sequence[Path], scratch: Path, is_edited: bool = False) -> Source:
    """The scan that these files make up. The user chose each, so a bad one is never passed over.

    The two files of a scan that `is_edited` may have any names.
    """
    paths = list(dict.fromkeys(paths))
    if len(paths) == 1:
        return only_scan(paths[0], scratch)
    files = [file for path in paths for file in _files_at(path)]
    sources = _sort_into_scans(files, scratch)
    bad = [source for source in sources if source.problem or source.is_doubtful]
    if is_edited and len(sources) == 2 and not bad:
        return replace(sources[0], partner=sources[1])
    return bad[0] if bad else _the_one(sources, "The list of files")


def _the_one(sources: list[Source], place: str) -> Source:
    if len(sources) == 1:
        return sources[0]
    names = [source.name for source in sources[:_MOST_NAMES_SHOWN]]
    if len(sources) > _MOST_NAMES_SHOWN:
        names.append("…")
    listing = f" ({', '.join(names)})" if names else ""
    hint = " If they are the two conditions of an edited scan, name them ON and OFF." * (len(sources) == 2)
    raise InputError(f"{place} holds {len(sources)} possible scans{listing}. Name the one to open.{hint}")


def gather(path: Path, scratch: Path) -> list[Source]:
    """The scans in a folder or zip. Archives are unpacked under `scratch`.

    Files that are no scans, such as notes and images, are passed over; but where there is nothing else they
    are returned, so that loading them says what is wrong.
    """
    return _sort_into_scans(_files_at(path), scratch)


def _files_at(path: Path) -> list[Path]:
    try:
        return files_under(path) if path.is_dir() else [path]
    except OSError as error:
        raise InputError(cannot_open(path, error)) from None


def files_under(folder: Path) -> list[Path]:
    def is_visible_file(path: Path) -> bool:
        *folders, name = path.relative_to(folder).parts
        # A scanner starts a file's name with a dot where the patient's name is empty.
        is_hidden = name.startswith(_SYSTEM_FILES) or any(
            part.startswith((".", "__MACOSX")) for part in folders
        )
        return path.is_file() and not is_hidden

    files = sorted(itertools.islice(filter(is_visible_file, folder.rglob("*")), MAX_FOLDER_FILES + 1))
    if len(files) > MAX_FOLDER_FILES:
        raise InputError(
            f"The folder holds more than {MAX_FOLDER_FILES:,} files, which is the limit. Open a smaller one."
        )
    return files


def _sort_into_scans(given_files: list[Path], scratch: Path) -> list[Source]:
    files, broken = _with_archives_unpacked(given_files, scratch)
    groups: dict[Path | str, list[Path]] = {}
    for file in files:
        key = _scan_key(file)
        if key is not None:
            groups.setdefault(key, []).append(file)
        elif file.name.lower().endswith(_SCAN_SUFFIXES) and reader_of(file) != "vendors.dicom":
            broken.append(Source((file,), is_doubtful=True))
    scans = [Source((key,) if isinstance(key, Path) else tuple(group)) for key, group in groups.items()]
    if not scans and not broken:
        return [Source((file,)) for file in files[:_MOST_STRAY_FILES_TRIED]]
    return with_water_scans(with_partners(scans)) + broken


def _with_archives_unpacked(given_files: list[Path], scratch: Path) -> tuple[list[Path], list[Source]]:
    """The files, each archive replaced by its members; and a source for each that cannot be opened."""
    files, broken = [], []
    budget_bytes = MAX_FILE_BYTES
    for index, file in enumerate(given_files):
        try:
            if reader_of(file) == "archives":
                folder = scratch / f"{SCRATCH_PREFIX}{index}"
                folder.mkdir()
                budget_bytes -= archives.unpack(file, folder, budget_bytes)
                files += files_under(folder)
            else:
                files.append(file)
        except InputError as error:
            broken.append(Source((file,), problem=f"{shown_name(file)}: {error}"))
        except OSError as error:
            broken.append(Source((file,), problem=cannot_open(file, error)))
    return files, broken


def _scan_key(path: Path) -> Path | str | None:
    """What the files of one scan have in common: the file to load, or a DICOM series. None for any other file."""
    file_format = recognise(path)
    if file_format is None or file_format.module == "archives" or file_format.refusal:
        return None
    if file_format.module == "vendors.dicom":
        from mrscore.formats.vendors.dicom import series_of

        series = series_of(path)
        return None if series is None else f"{path.parent} {series}"
    if file_format.module == "vendors.philips":
        return companion(path.parent, f"{path.stem}.sdat") or path
    if file_format.module in ("vendors.varian", "vendors.bruker"):
        # ParaVision keeps a combined copy of the scan two folders down.
        is_copy = path.parent.parent.name.lower() == "pdata"
        original = companion(path.parents[2], *SAMPLE_FILES) if is_copy else None
        return original or companion(path.parent, *SAMPLE_FILES) or _processed_copy(path.parent) or path
    if file_format is TEXT_TABLE:
        # Scanner folders hold other lists of numbers, such as pulse shapes, without such a name.
        is_scan = path.suffix.lower() in _TEXT_SUFFIXES and Head.of(path).is_mostly_numbers
        return path if is_scan else None
    return path


def _processed_copy(folder: Path) -> Path | None:
    copies = folder / "pdata" / "1"
    return companion(copies, *SAMPLE_FILES) if copies.is_dir() else None

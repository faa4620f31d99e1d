"""From the paths on the command line to scans, each with its label in the table."""

from dataclasses import replace
from pathlib import Path

from mrscore.core.errors import InputError
from mrscore.formats.edit_pairs import with_partners
from mrscore.formats.gathering import Source, only_scan, sources_at
from mrscore.formats.source import as_text


def find_scans(
    paths: list[Path], water: Path | None, scratch: Path, is_edited: bool = False
) -> list[tuple[str, Source]]:
    """A path that gives no scan becomes a source with a problem, so that it is counted among the skipped."""
    scans: dict[Path, tuple[str, Source]] = {}
    for index, path in enumerate(paths):
        for source in _sources_or_problem(path, _new_folder(scratch / str(index))):
            scans.setdefault(_identity(source), (_label(source, path), _absolute(source)))
    if is_edited:
        scans = _with_named_pairs(scans)
    if water is None:
        return list(scans.values())
    if len(scans) > 1:
        raise InputError(
            "--water goes with one scan. For many, name each water scan like its scan, and give their folder."
        )
    water_source = _absolute(only_scan(water, _new_folder(scratch / "water")))
    return [(label, replace(source, water=water_source)) for label, source in scans.values()]


def _with_named_pairs(scans: dict[Path, tuple[str, Source]]) -> dict[Path, tuple[str, Source]]:
    """ON and OFF files become one scan. Unless the sequence edits, a file that is named is a scan of its own."""
    alone = [source for _, source in scans.values() if source.partner is None and not source.problem]
    for source in with_partners(alone):
        if source.partner is not None:
            del scans[_identity(source.partner)]
            scans[_identity(source)] = (scans[_identity(source)][0], source)
    return scans


def _new_folder(path: Path) -> Path:
    path.mkdir()
    return path


def _sources_or_problem(path: Path, scratch: Path) -> list[Source]:
    try:
        sources = sources_at(path, scratch)
    except InputError as error:
        return [Source((path,), problem=str(error))]
    if not sources:
        return [Source((path,), problem=f"{as_text(path.name)} holds no files. Give one with scans.")]
    return sources


def _identity(source: Source) -> Path:
    """The same for a scan however it was named. A wildcard names both files of a Philips pair."""
    first = source.paths[0].resolve()
    return first.with_suffix(".sdat") if first.suffix.lower() in (".sdat", ".spar") else first


def _label(source: Source, given: Path) -> str:
    first = source.paths[0]
    if first.is_relative_to(given):
        place = first.parent
    else:
        # It was unpacked. Its folders inside the archive tell it from others of the same name.
        archive_roots = (parent for parent in first.parents if parent.name.startswith("mrscore-"))
        place = given / first.parent.relative_to(next(archive_roots, first.parent))
    is_a_folder_scan = source.name == as_text(place.name)
    return as_text(place if is_a_folder_scan else place / source.name)


def _absolute(source: Source) -> Source:
    """A worker on a cluster has another working folder."""
    paths = tuple(path.absolute() for path in source.paths)
    water = None if source.water is None else _absolute(source.water)
    return replace(source, paths=paths, water=water, partner=source.partner and _absolute(source.partner))

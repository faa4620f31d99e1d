"""The `mrscore` command: the dashboard, or one analysis of some files."""

import json
import sys
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mrscore import launch
from mrscore.arguments import LOAD_OPTIONS, build_parser
from mrscore.batch import run_all
from mrscore.commands import COMMANDS, Job, Outcome
from mrscore.errors import InputError, check_count
from mrscore.formats.bases import load_basis
from mrscore.formats.gathering import Source, only_scan, sources_at
from mrscore.formats.prior_sheets import read_prior_sheet
from mrscore.formats.recognition import recognise
from mrscore.formats.saving import atomic_output, save
from mrscore.formats.tables import csv_bytes
from mrscore.sharing.settings_file import read_settings
from mrscore.sharing.workflow import ANALYSES, Call

_SCAN_SUFFIXES = (".nii", ".nii.gz", ".zip")


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0, with 1 if some scans were skipped, and with 2 for bad input or if all were."""
    try:
        options = vars(build_parser().parse_args(arguments))
        port, address, no_browser = (options.pop(name) for name in ("port", "address", "no_browser"))
        if options["command"] is None:
            return launch.serve(port and check_count("The port", port, 1, 65535), address, not no_browser)
        with tempfile.TemporaryDirectory(prefix="mrscore-") as scratch, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # results repeat these in their notes
            return _analyse(options, Path(scratch))
    except InputError as error:
        _tell(f"mrscore: {error}")
        return 2
    except KeyboardInterrupt:
        return 130


def _tell(text: str) -> None:
    print(*text.split(), file=sys.stderr)


def _analyse(options: dict[str, Any], scratch: Path) -> int:
    files, water, as_json, out, scheduler = (
        options.pop(name) for name in ("files", "water", "json", "out", "scheduler")
    )
    sources, problems = _sources(files, water, scratch)
    if out is not None:
        others = [water, options["settings"], options.get("basis"), options.get("prior")]
        _check_output(
            out, [*files, *(path for _, source in sources for path in source.paths), *others], len(sources)
        )
    job = _job(options, keeps_scan=out is not None and out.name.lower().endswith(_SCAN_SUFFIXES))
    total, outcomes, tables = len(sources) + len(problems), [], []
    for problem in problems:
        _tell(f"mrscore: {problem}")
    results = run_all(job, [source for _, source in sources], scheduler)
    for number, ((label, source), outcome) in enumerate(
        zip(sources, results, strict=True), start=len(problems) + 1
    ):
        progress = f"[{number}/{total}] " * (total > 1)
        if outcome.problem:
            _tell(f"{progress}{'Skipped' if total > 1 else 'mrscore:'} {outcome.problem}")
        else:
            _tell(f"{progress}{source.name}: {' '.join(outcome.notes)}")
            outcomes.append(outcome)
            tables.append(outcome.table.assign(file=label)[["file", *outcome.table]])
    if not outcomes:
        return 2
    table = pd.concat(tables, ignore_index=True)
    if out is not None:
        _write(out, table, outcomes[0])
    text = (
        _json(table) if as_json else table.to_string(index=False, float_format=lambda value: f"{value:.5g}")
    )
    print(text.encode(sys.stdout.encoding or "utf-8", "replace").decode(sys.stdout.encoding or "utf-8"))
    if skipped := total - len(outcomes):
        _tell(f"mrscore: {skipped} of {total} scans were skipped.")
    return int(skipped > 0)


def _sources(
    files: list[Path], water: Path | None, scratch: Path
) -> tuple[list[tuple[str, Source]], list[str]]:
    """Each scan with its label in the table, and what is wrong with the folders and archives that gave none."""
    sources, problems, seen = [], [], set()
    for index, path in enumerate(files):
        (folder := scratch / str(index)).mkdir()
        try:
            found = sources_at(path, folder)
        except InputError as error:
            problems.append(str(error))
            continue
        problems += [f"{path.name} holds no files. Give a folder with scans."] * (not found)
        for source in found:
            first = source.paths[0].resolve()
            # A wildcard names both files of a Philips pair.
            identity = first.with_suffix("") if first.suffix.lower() in (".sdat", ".spar") else first
            if identity not in seen:
                seen.add(identity)
                place = source.paths[0].parent if source.paths[0].is_relative_to(path) else path
                label = place if source.name == place.name else place / source.name
                sources.append(
                    (str(label), replace(source, paths=tuple(each.absolute() for each in source.paths)))
                )
    if water is not None:
        (folder := scratch / "water").mkdir()
        if len(sources) > 1:
            raise InputError(
                "--water goes with one scan. For many, name each water scan like its scan, and give their folder."
            )
        sources = [
            (label, replace(source, water=only_scan(water.absolute(), folder))) for label, source in sources
        ]
    return sources, problems


def _job(options: dict[str, Any], keeps_scan: bool) -> Job:
    """Flags overrule a settings file."""
    command, path, flip = (options.pop(name) for name in ("command", "settings", "flip"))
    given = {name: value for name, value in options.items() if value is not None}
    reading = {name: given.pop(name) for name in LOAD_OPTIONS if name in given}
    steps: tuple[Call, ...] = (Call("preprocess"),)
    if path is not None:
        settings = read_settings(path)
        steps, reading = settings.calls, (settings.arguments("load") or {}) | reading
        if set(reading) - set(LOAD_OPTIONS):
            raise InputError("The settings hold a value that load does not take. Save them again.")
        for call in settings.calls:
            if call.name in ANALYSES and call.name not in COMMANDS[command][2] and command != "info":
                raise InputError(
                    f"The settings are those of the page {settings.page}, and do not fit mrscore {command}."
                )
            if call.name in COMMANDS[command][2]:
                same_method = given.get("method") in (None, call.arguments.get("method"))
                given = (
                    (call.arguments if same_method else {})
                    | ({"basis": "simulated"} if call.name == "fit_basis" else {})
                    | given
                )
    if "basis" in given:
        given["basis"] = None if given["basis"] == "simulated" else load_basis(given["basis"])
    if isinstance(given.get("prior"), str) and Path(given["prior"]).is_file():
        given["prior"] = read_prior_sheet(Path(given["prior"]))
    return Job(command, reading, flip, steps, given, keeps_scan)


def _check_output(out: Path, inputs: list[Any], scans: int) -> None:
    if out.exists():
        # A scan may be spread over files that share its name or its folder, so no scan file is ever replaced.
        is_input = any(path and Path(path).exists() and out.samefile(path) for path in inputs)
        if is_input or (
            out.is_file() and (found := recognise(out)) and found.module in ("philips", "varian", "bruker")
        ):
            raise InputError(f"--out would overwrite the input {out.name}. Choose another name.")
    if not out.name.lower().endswith((*_SCAN_SUFFIXES, ".csv", ".json")):
        raise InputError(
            "--out has to end in .csv or .json for the table, .nii or .nii.gz for the scan, or .zip for maps."
        )
    if out.name.lower().endswith(_SCAN_SUFFIXES) and scans > 1:
        raise InputError(
            f"{out.name} can hold one scan, not {scans}. Give one input, or an --out that ends in .csv or .json."
        )


def _json(table: pd.DataFrame) -> str:
    rows = table.replace([np.inf, -np.inf], np.nan).astype(object)
    return json.dumps(rows.where(rows.notna(), None).to_dict("records"), indent=1)


def _write(out: Path, table: pd.DataFrame, first: Outcome) -> None:
    if first.scan is not None and out.suffix.lower() != ".zip":
        save(first.scan, out)
        return
    content = {".json": _json(table).encode(), ".zip": first.maps_zip}.get(
        out.suffix.lower(), csv_bytes(table)
    )
    if content is None:
        raise InputError("A zip holds maps, which only mrscore mrsi makes. Give an --out that ends in .csv.")
    with atomic_output(out) as draft:
        draft.write_bytes(content)

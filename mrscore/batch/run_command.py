"""Run one command on all its scans, and gather one table."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mrscore.batch.commands import Outcome
from mrscore.batch.inputs import find_scans
from mrscore.batch.jobs import make_job
from mrscore.batch.outputs import check_output, holds_a_scan, print_table, write_output
from mrscore.batch.stopping import scratch_folder, unwinding_on_signals
from mrscore.batch.workers import run_all
from mrscore.core.errors import InputError
from mrscore.formats.gathering import Source
from mrscore.simulation.pulse_sequence import edits

if TYPE_CHECKING:
    from mrscore.batch.reports import ReportFolder

ALL_DONE, SOME_SKIPPED, ALL_SKIPPED = 0, 1, 2
_FILE_OPTIONS = ("settings", "basis", "profiles", "prior")
_CAUTION_COLUMNS = ["cautions", "caution_codes"]


def run_command(options: dict[str, Any]) -> int:
    """Returns the exit status. Progress and problems go to standard error, so that the table can be piped."""
    paths = options.pop("files")
    water = options.pop("water")
    as_json = options.pop("json")
    out = options.pop("out")
    reports_folder = options.pop("reports")
    scheduler = options.pop("scheduler")
    with unwinding_on_signals(), scratch_folder() as scratch:
        labels, sources = zip(*find_scans(paths, water, scratch, edits(options["sequence"])), strict=True)
        if out is not None:
            named = paths if water is None else [*paths, water]
            check_output(out, options["command"], named + _files_read(sources, options), len(sources))
        job = make_job(options, holds_a_scan(out), makes_report=reports_folder is not None)
        reports = reports_folder and _report_folder(reports_folder)
        with closing(run_all(job, sources, scheduler)) as outcomes:
            done, skipped = _gather(labels, outcomes, reports)
    if reports:
        _tell(f"mrscore: The reports are listed in {reports.finish(job.command)}.")

    if done:
        table = _one_table(done)
        if out is not None:
            _, first_outcome = done[0]
            write_output(out, table, first_outcome)
        print_table(table, as_json)
    if not skipped:
        return ALL_DONE
    if len(labels) > 1:
        _tell(f"mrscore: {len(skipped)} of {len(labels)} scans were skipped: {', '.join(skipped)}")
    return SOME_SKIPPED if done else ALL_SKIPPED


def _report_folder(folder: Path) -> "ReportFolder":
    from mrscore.batch.reports import ReportFolder  # Plotly is slow to import

    return ReportFolder(folder)


def _files_read(sources: Sequence[Source], options: dict[str, Any]) -> list[Path]:
    files = [Path(options[name]) for name in _FILE_OPTIONS if options.get(name)]
    return files + [path for source in sources for path in source.all_paths]


def _gather(
    labels: Sequence[str], outcomes: Iterable[Outcome], reports: "ReportFolder | None"
) -> tuple[list[tuple[str, Outcome]], list[str]]:
    """Tell each outcome as it comes. Returns the good ones with their labels, and the labels of the others."""
    done, skipped = [], []
    try:
        for number, (label, outcome) in enumerate(zip(labels, outcomes, strict=True), start=1):
            _tell_outcome(label, outcome, f"[{number}/{len(labels)}] " if len(labels) > 1 else "")
            if reports:
                reports.add(label, outcome)
            if outcome.problem:
                skipped.append(label)
            else:
                done.append((label, replace(outcome, report="")))
    except InputError as error:
        # The workers are gone, but what they finished is kept.
        if not done:
            raise
        _tell(f"mrscore: {error}")
        skipped += labels[len(done) + len(skipped) :]
    return done, skipped


def _one_table(done: list[tuple[str, Outcome]]) -> pd.DataFrame:
    table = pd.concat([_labelled(outcome, label) for label, outcome in done], ignore_index=True)
    results = table.columns.drop(["file", *_CAUTION_COLUMNS])
    return table[["file", *results, *_CAUTION_COLUMNS]]


def _labelled(outcome: Outcome, label: str) -> pd.DataFrame:
    codes = dict.fromkeys(caution.code for caution in outcome.cautions)
    return outcome.table.assign(
        file=label, cautions=" ".join(outcome.cautions), caution_codes=" ".join(codes)
    )


def _tell_outcome(label: str, outcome: Outcome, progress: str) -> None:
    if outcome.problem:
        _tell(f"{progress}Skipped {outcome.problem}" if progress else f"mrscore: {outcome.problem}")
        return
    _tell(f"{progress}{label}: {' '.join(outcome.notes)}")
    for caution in outcome.cautions:
        _tell(f"{label}: Caution ({caution.code}): {caution}")


def _tell(text: str) -> None:
    """On one line, whatever a file's name holds."""
    print(*text.split(), file=sys.stderr)

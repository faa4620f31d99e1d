"""The `mrscore` command: the dashboard, or one analysis of some files."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mrscore import __version__, launch
from mrscore.commands import COMMANDS, Outcome
from mrscore.denoising.running import DENOISERS
from mrscore.errors import InputError, check_count
from mrscore.formats.loading import MissingValuesError, load
from mrscore.formats.saving import atomic_output, save
from mrscore.formats.tables import csv_bytes
from mrscore.imaging.geometry import maps_as_nifti_zip
from mrscore.imaging.running import METHODS as MAP_METHODS
from mrscore.settings import Setting

_LOAD_OPTIONS = {
    "dwell_s": (float, "the time between samples, in seconds"),
    "frequency_mhz": (float, "the scanner frequency"),
    "nucleus": (str, "such as 1H or 31P"),
    "begin_s": (float, "the time of the first sample, in seconds"),
    "echo_time_s": (float, "the echo time, in seconds"),
    "water": (Path, "the unsuppressed water scan"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_settings(parser: argparse.ArgumentParser, settings: Sequence[Setting]) -> None:
    for setting in {setting.name: setting for setting in reversed(settings)}.values():
        is_list = isinstance(setting.default, tuple)
        kind = (lambda text: [int(part) for part in text.split(",")]) if is_list else type(setting.default)
        parser.add_argument(
            _flag(setting.name), type=kind, help=setting.help + " Separate them with commas." * is_list
        )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mrscore", description="Without a command, start the dashboard.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"mrscore {__version__}")
    parser.add_argument("--port", type=int, help="the dashboard's port (default: 8501, or the next free one)")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    subparsers = parser.add_subparsers(dest="command")
    commands = {}
    for name, (summary, _) in COMMANDS.items():
        commands[name] = command = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        command.add_argument("files", nargs="+", type=Path, metavar="FILE")
        command.add_argument("--json", action="store_true", help="print the table as JSON")
        command.add_argument(
            "--out",
            type=Path,
            help="write the table (.csv, .json), the scan (.nii, .nii.gz) or the maps (.zip)",
        )
        reading = command.add_argument_group("what the file leaves out")
        for option, (kind, text) in _LOAD_OPTIONS.items():
            reading.add_argument(_flag(option), type=kind, help=text)
        reading.add_argument("--flip", action="store_true", help="mirror the spectrum")
    commands["denoise"].add_argument("--method", help=", ".join(DENOISERS))
    _add_settings(commands["denoise"], [setting for each in DENOISERS.values() for setting in each.settings])
    commands["quantify"].add_argument("--method", help="auto or wavelet")
    commands["quantify"].add_argument(
        "--n-lines", type=int, help="how many lines to measure (default: automatic)"
    )
    commands["quantify"].add_argument("--shape", help="auto, lorentzian, gaussian or voigt")
    commands["quantify"].add_argument("--prior", help="31P, 2H, or a sheet of prior knowledge")
    for name in ("quantify", "detect", "mrsi"):
        commands[name].add_argument("--basis", help="a basis file or folder, or the word simulated")
    commands["detect"].add_argument("--false-alarm", type=float, help="for each metabolite (default: 0.01)")
    commands["mrsi"].add_argument("--method", help="auto (quick), full or wavelet")
    _add_settings(commands["mrsi"], [setting for declared in MAP_METHODS.values() for setting in declared])
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = vars(build_parser().parse_args(arguments))
        port, no_browser = options.pop("port"), options.pop("no_browser")
        if options["command"] is None:
            return launch.serve(port and check_count("The port", port, 1, 65535), not no_browser)
        _analyse(options)
    except InputError as error:
        flags = (
            f" Use {', '.join(map(_flag, error.missing))}." if isinstance(error, MissingValuesError) else ""
        )
        print("mrscore:", *f"{error}{flags}".split(), file=sys.stderr)
        return 2
    return 0


def _analyse(options: dict[str, Any]) -> None:
    command, files, as_json, out = (options.pop(name) for name in ("command", "files", "json", "out"))
    reading = {name: options.pop(name) for name in (*_LOAD_OPTIONS, "flip")}
    settings = {name: value for name, value in options.items() if value is not None}
    if (
        out is not None
        and out.exists()
        and any(p and p.exists() and out.samefile(p) for p in (*files, reading["water"]))
    ):
        raise InputError(f"--out would overwrite the input {out.name}. Choose another name.")
    outcomes = [COMMANDS[command][1](load(path, **reading), dict(settings)) for path in files]
    table = pd.concat(
        [o.table.assign(file=str(path)) for path, o in zip(files, outcomes, strict=True)], ignore_index=True
    )
    table = table[["file", *table.columns.drop("file")]]
    if out is not None:
        _write(out, table, outcomes)
    for path, outcome in zip(files, outcomes, strict=True):
        print(f"{path.name}:", *(step.note for step in outcome.scan.history), *outcome.notes, file=sys.stderr)
    print(
        _json(table) if as_json else table.to_string(index=False, float_format=lambda value: f"{value:.5g}")
    )


def _json(table: pd.DataFrame) -> str:
    rows = table.replace([np.inf, -np.inf], np.nan).astype(object)
    return json.dumps(rows.where(rows.notna(), None).to_dict("records"), indent=1)


def _write(out: Path, table: pd.DataFrame, outcomes: list[Outcome]) -> None:
    if out.name.lower().endswith((".nii", ".nii.gz")):
        if len(outcomes) > 1:
            raise InputError(
                "A NIfTI file holds one scan. Give one input, or an --out that ends in .csv or .json."
            )
        save(outcomes[0].scan, out)
        return
    if out.suffix.lower() == ".zip":
        if len(outcomes) > 1 or outcomes[0].maps is None:
            raise InputError(
                "A zip holds the maps of one grid. Give one input to mrsi, or an --out that ends in .csv."
            )
        with atomic_output(out) as draft:
            draft.write_bytes(maps_as_nifti_zip(outcomes[0].maps))
        return
    with atomic_output(out) as draft:
        draft.write_bytes(_json(table).encode() if out.suffix.lower() == ".json" else csv_bytes(table))

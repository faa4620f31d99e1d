"""What a command prints and writes."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from mrscore.batch.commands import Outcome
from mrscore.core.editing import one_spectrum
from mrscore.core.errors import InputError
from mrscore.formats.recognition import reader_of
from mrscore.formats.save import SCAN_ENDINGS, atomic_output, check_writable, save
from mrscore.formats.text.csv_output import csv_bytes

_TABLE_SUFFIXES = (".csv", ".json")
_SCAN_SUFFIXES = (*SCAN_ENDINGS, ".zip")
# NumPy's last bit can differ between two processes, and a batch should give the same table on any number of them.
_SIGNIFICANT_DIGITS = 11


def holds_a_scan(out: Path | None) -> bool:
    """Whether `out` is for one scan or its maps, and not for the table."""
    return out is not None and out.name.lower().endswith(_SCAN_SUFFIXES)


def check_output(out: Path, command: str, inputs: Iterable[Path], scans: int) -> None:
    """Refuse before any work is done."""
    if out.is_file():
        # These scans are spread over files that the command line does not name.
        is_companion = reader_of(out) in ("vendors.philips", "vendors.varian", "vendors.bruker")
        if is_companion or any(path.exists() and out.samefile(path) for path in inputs):
            raise InputError(f"--out would overwrite the input {out.name}. Choose another name.")
    if not out.name.lower().endswith(_TABLE_SUFFIXES + _SCAN_SUFFIXES):
        raise InputError(
            "--out has to end in .csv or .json for the table; .nii, .nii.gz, .RAW or .txt for the scan; "
            ".BASIS for its simulated basis; or .zip for maps."
        )
    if out.suffix.lower() == ".zip" and command != "mrsi":
        raise InputError("A zip holds maps, which only mrscore mrsi makes. Give an --out that ends in .csv.")
    if holds_a_scan(out) and scans > 1:
        raise InputError(
            f"{out.name} can hold one scan, not {scans}. Give one input, or an --out that ends in .csv or .json."
        )
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out} cannot be written. Give --out the name of a file in a folder that exists.")
    check_writable(out)


def write_output(out: Path, table: pd.DataFrame, first: Outcome) -> None:
    suffix = out.suffix.lower()
    if first.maps_zip is not None and suffix == ".zip":
        _write_whole(out, first.maps_zip)
    elif first.scan is not None:
        # LCModel takes one FID, and of an edited scan that is the difference.
        save(one_spectrum(first.scan) if suffix in (".raw", ".basis") else first.scan, out)
    elif suffix == ".json":
        _write_whole(out, _as_json(table).encode())
    else:
        _write_whole(out, csv_bytes(_without_last_bits(table)))


def _write_whole(out: Path, content: bytes) -> None:
    with atomic_output(out) as draft:
        draft.write_bytes(content)


def print_table(table: pd.DataFrame, as_json: bool) -> None:
    if as_json:
        text = _as_json(table)
    else:
        # Whole sentences on every row would bury the numbers, and standard error has them.
        brief = table.drop(columns="cautions").rename(columns={"caution_codes": "cautions"})
        text = brief.to_string(index=False, float_format="{:.5g}".format)
    # A Windows console may have no Greek letters.
    encoding = "utf-8" if sys.stdout.encoding is None else sys.stdout.encoding
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


def _without_last_bits(table: pd.DataFrame) -> pd.DataFrame:
    measured = table.select_dtypes(float).map(lambda value: float(f"{value:.{_SIGNIFICANT_DIGITS}g}"))
    return table.assign(**{str(name): column for name, column in measured.items()})


def _as_json(table: pd.DataFrame) -> str:
    rows = _without_last_bits(table).replace([np.inf, -np.inf], np.nan).astype(object)
    return json.dumps(rows.where(rows.notna(), None).to_dict("records"), indent=1)

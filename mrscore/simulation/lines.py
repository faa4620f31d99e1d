"""A scan from a table of damped lines."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mrscore.core.arguments import check_path, check_range, shown
from mrscore.core.errors import InputError
from mrscore.core.lineshapes import line_signals
from mrscore.core.scan import Scan
from mrscore.core.truth import Truth
from mrscore.formats.text.line_tables import read_line_table
from mrscore.simulation.acquisition import LARGEST_AMPLITUDE, Acquisition, observe, random_generator

LINE_COLUMNS = ("name", "ppm", "amplitude", "t2_s", "phase_deg", "gauss_hz")
MAX_LINES = 200
# A truth's or a fit's table can be simulated again. It also has these columns, and those that end in _sd.
_DERIVED_COLUMNS = ("frequency_hz", "linewidth_hz", "misfit")


@dataclass(frozen=True, eq=False)
class LineModel(Acquisition):
    """Lines of any nucleus. `lines` has the columns `ppm`, `amplitude` and `t2_s`.

    It may also have `name`, `phase_deg`, and `gauss_hz` for a Gaussian width on top of the decay.
    """

    lines: pd.DataFrame
    nucleus: str = "31P"
    center_ppm: float | None = None
    begin_s: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(lines=_as_table(self.lines))

    def unused_values(self) -> Mapping[str, str]:
        known = LINE_COLUMNS + _DERIVED_COLUMNS
        unknown = [name for name in map(str, self.lines.columns) if name.removesuffix("_sd") not in known]
        if not unknown:
            return {}
        return {
            "lines": f"These columns of the line table were not used: {', '.join(unknown)}. "
            f"Remove them, or give them one of the titles {', '.join(LINE_COLUMNS)}."
        }

    def simulate(self, seed: int | None) -> Scan:
        axes = self.empty_scan(nucleus=self.nucleus, center_ppm=self.center_ppm, begin_s=self.begin_s)
        lines = checked_lines(self.lines, axes)
        truth = Truth(line_signals(lines, axes).sum(axis=0), self.noise_sd, lines=lines)
        return observe(axes, truth, random_generator(seed))


def _as_table(lines: Any) -> pd.DataFrame:
    """From a file, or from anything that pandas makes a table of."""
    if isinstance(lines, str | os.PathLike):
        path = check_path("lines", lines)
        try:
            path.stat()
            return read_line_table(path)
        except OSError as error:
            raise InputError(
                f"The line table {path.name} cannot be opened ({error.strerror}). Check the path."
            ) from None
    try:
        table = pd.DataFrame(lines)
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"lines is {shown(lines)}. Give a table with the columns ppm, amplitude and t2_s, or its file."
        ) from None
    if table.columns.has_duplicates:
        raise InputError("The line table has two columns of one name. Remove one of them.")
    return table


def checked_lines(table: pd.DataFrame, axes: Scan) -> pd.DataFrame:
    for column in ("ppm", "amplitude", "t2_s"):
        if column not in table:
            raise InputError(f"The line table has no column {column}. It needs ppm, amplitude and t2_s.")
    lines = table.dropna(how="all").reindex(columns=LINE_COLUMNS).reset_index(drop=True)
    if not 1 <= len(lines) <= MAX_LINES:
        raise InputError(f"The line table has {len(lines)} rows. Give it 1 to {MAX_LINES} lines.")
    lines["name"] = [
        f"Line {row}" if pd.isna(name) else str(name) for row, name in enumerate(lines["name"], start=1)
    ]
    lines = lines.fillna({"phase_deg": 0.0, "gauss_hz": 0.0})
    half_band_ppm = 0.5 / axes.dwell_s / axes.frequency_mhz
    low_ppm, high_ppm = axes.center_ppm - half_band_ppm, axes.center_ppm + half_band_ppm
    for row, line in enumerate(lines.itertuples(), start=1):
        check_range(f"In row {row}, the position", line.ppm, low_ppm, high_ppm, "ppm, or widen the bandwidth")
        check_range(f"In row {row}, the amplitude", line.amplitude, 0, LARGEST_AMPLITUDE)
        check_range(f"In row {row}, T2*", line.t2_s, 1e-5, 1e6, "seconds")
        check_range(f"In row {row}, the phase", line.phase_deg, -360, 360, "degrees")
        check_range(f"In row {row}, the Gaussian width", line.gauss_hz, 0, 1e5, "Hz")
    lines = lines.astype({column: float for column in LINE_COLUMNS if column != "name"})
    lines.insert(2, "frequency_hz", axes.to_hz(lines["ppm"]))
    return lines

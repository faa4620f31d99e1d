"""A text or Excel table as rows of cells, whatever its delimiter and decimal mark."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from mrscore.errors import InputError
from mrscore.formats.decoding import parse_number, read_text

_COMMENT_MARKS = ("#", "%", "!", "//")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d*)?") for mark in ".,"}
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")


@dataclass(frozen=True)
class Table:
    """The rows that hold anything, each with its line number. `thousands` is the mark that groups digits."""

    rows: list[tuple[int, list[str]]]
    thousands: str = ""

    def number(self, cell: str) -> float | complex | None:
        return parse_cell(cell.replace(self.thousands, "") if self.thousands else cell)


def parse_cell(cell: str) -> float | complex | None:
    """A real number, or a complex one such as `1.5-2i` or `(1.5-2j)`. None for anything else."""
    if (real := parse_number(cell)) is not None:
        return real
    if _SPACED_THOUSANDS.fullmatch(cell):
        return parse_number(re.sub("[ '’]", "", cell))
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.strip("() ").lower()).replace("+-", "-").replace("*", "")
    if not re.search(r"[\d.,][ij]$", text):
        return None
    try:
        return complex(text[:-1].replace("d", "e").replace(",", ".") + "j")
    except ValueError:
        return None


def read_table(path: Path) -> Table:
    lines = [
        (number, line) for number, line in enumerate(read_text(path).split("\n"), start=1) if line.strip()
    ]
    if any("\0" in line for _, line in lines[:50]):
        raise InputError("This is not a text table. Save it as CSV, then open it again.")
    sample = [line for _, line in lines[-60:] if not line.lstrip().startswith(_COMMENT_MARKS)]
    delimiter = max((";", "\t", ",", "|", " ", "\n"), key=lambda each: _plausibility(sample, each))
    rows = [(number, cells) for number, line in lines if (cells := _split(line, delimiter))]
    return Table(rows, _thousands_mark([cell for _, cells in rows for cell in cells]))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(_COMMENT_MARKS)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == "\n":
        cells = [line]
    elif '"' in line:
        try:
            text = " ".join(line.split()) if delimiter == " " else line
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _plausibility(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """The share of cells that are numbers; between equals, a delimiter that occurs wins."""
    cells = [cell for line in lines for cell in _split(line, delimiter) if cell]
    # A comma at a cell's end is a delimiter with a space after it, not a decimal mark.
    numbers = sum(not cell.endswith(",") and _looks_numeric(cell) for cell in cells)
    return round(numbers / max(len(cells), 1), 2), len(cells) > len(lines)


def _looks_numeric(cell: str) -> bool:
    return parse_cell(cell) is not None or any(pattern.fullmatch(cell) for pattern in _GROUPED.values())


def _thousands_mark(cells: list[str]) -> str:
    """The mark that groups digits, where the table itself proves that it cannot be the decimal one."""
    for mark, other in (",.", ".,"):
        marked = [cell for cell in cells if mark in cell and cell[-1].isdigit() and cell[0] in "+-0123456789"]
        if marked and all(_GROUPED[mark].fullmatch(cell) for cell in marked):
            if any(other in cell or cell.count(mark) > 1 for cell in marked):
                return mark
            if any(other in cell and parse_number(cell) is not None for cell in cells):
                return mark
    return ""

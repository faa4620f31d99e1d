"""A report for each scan of a batch, and the folder that holds them with their index."""

import re
from pathlib import Path

from plotly.offline import get_plotlyjs

from mrscore.batch.commands import Outcome
from mrscore.core.errors import InputError
from mrscore.formats.save import atomic_output, check_writable
from mrscore.sharing.report import SHARED_SCRIPT, IndexRow, index_page

_INDEX = "index.html"
_LONGEST_STEM = 60


class ReportFolder:
    """Each report is written as it comes, so that a long batch holds none in memory."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder} cannot be made ({error.strerror}). Give --reports another folder."
            ) from None
        check_writable(folder / _INDEX)
        self._folder = folder
        self._rows: list[IndexRow] = []

    def add(self, label: str, outcome: Outcome) -> None:
        name = ""
        if outcome.report:
            stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(label).name.split(".")[0])[:_LONGEST_STEM]
            name = f"{len(self._rows) + 1:03d}_{stem}.html"
            self._write(name, outcome.report)
        self._rows.append(IndexRow(label, name, outcome.quality, outcome.cautions, outcome.problem))

    def finish(self, command: str) -> Path:
        self._write(SHARED_SCRIPT, get_plotlyjs())
        return self._write(_INDEX, index_page(f"mrscore {command}", self._rows))

    def _write(self, name: str, text: str) -> Path:
        with atomic_output(self._folder / name) as draft:
            draft.write_text(text, encoding="utf-8")
        return self._folder / name

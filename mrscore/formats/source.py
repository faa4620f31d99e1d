"""The files of one scan, and what to call them in messages."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from mrscore.formats.recognition import SAMPLE_FILES

# Our own temporary folders start with this. Their names mean nothing to the user.
SCRATCH_PREFIX = "mrscore-"


@dataclass(frozen=True)
class Source:
    """The files of one scan. Several `paths` are the averages of a DICOM series.

    `problem` is set where it is already clear that they cannot be opened. A doubtful file is named like a scan,
    but does not look like one. `partner` holds the other condition of an edited scan.
    """

    paths: tuple[Path, ...]
    water: "Source | None" = None
    problem: str = ""
    is_doubtful: bool = False
    partner: "Source | None" = None

    @property
    def name(self) -> str:
        return shown_name(self.paths[0])

    @property
    def words(self) -> list[str]:
        return re.findall(r"h2o|[a-z]+|\d+", self.name.lower().lstrip(".").split(".")[0])

    @property
    def place(self) -> Path:
        """The folder that holds the scan, also if that is a folder itself."""
        first = self.paths[0]
        return first.parent.parent if first.name.lower() in SAMPLE_FILES else first.parent

    @property
    def all_paths(self) -> list[Path]:
        others = filter(None, (self.water, self.partner))
        return [*self.paths, *(path for other in others for path in other.all_paths)]


def shown_name(path: Path) -> str:
    """What to call a file in messages. Bruker and Varian scans go by the name of their folder."""
    name, folder = path.name, path.parent.name
    if name.lower() in (*SAMPLE_FILES, "procpar") and folder and not folder.startswith(SCRATCH_PREFIX):
        name = folder
    # Siemens starts the names of exported files with the patient's.
    return re.sub(r"^.*?\.MR\.", "scan.MR.", as_text(name))


def as_text(path: str | Path) -> str:
    """A name that is not UTF-8 could not be written to a page, a table or a saved scan. Its odd bytes are spelt out."""
    return os.fsencode(path).decode(errors="backslashreplace")


def cannot_open(path: Path, error: OSError) -> str:
    return f"{shown_name(path)} cannot be opened ({error.strerror}). Check the path."

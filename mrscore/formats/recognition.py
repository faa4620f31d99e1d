"""Tell a file's format from its content. Readers are imported only once a file needs them."""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from mrscore.formats.decoding import decode_text
from mrscore.formats.recording import Recording

_HEAD_BYTES = 8192


@dataclass(frozen=True)
class Head:
    """The start of a file, as bytes and as lower-case text."""

    path: Path
    data: bytes
    text: str


@dataclass(frozen=True)
class Format:
    """`module` names the reader in this package, whose `read(path)` returns a `Recording`."""

    title: str
    module: str
    matches: Callable[[Head], object]

    def read(self, path: Path) -> Recording:
        recording: Recording = import_module(f"{__package__}.{self.module}").read(path)
        return recording


def _is_nifti(head: Head) -> bool:
    data = head.data
    if data.startswith(b"\x1f\x8b"):
        try:
            data = zlib.decompressobj(wbits=31).decompress(data, 540)
        except zlib.error:
            return False
    return data[4:7] == b"n+2" or data[344:347] == b"n+1"


def _is_philips(head: Head) -> bool:
    # An SDAT file is bare numbers: only its name tells what it is.
    is_spar = re.search(r"^\s*(synthesizer_frequency|spec_num_col)\s*:", head.text, re.MULTILINE)
    return bool(is_spar) or head.path.suffix.lower() in (".sdat", ".spar")


# The first match wins, so the formats with the weakest marks come last.
FORMATS = (
    Format("NIfTI-MRS", "nifti", _is_nifti),
    Format("Siemens RDA", "rda", lambda head: ">>> begin of header <<<" in head.text[:200]),
    Format("Philips SDAT/SPAR", "philips", _is_philips),
    Format("a table of numbers", "columns", lambda head: "\0" not in head.text),
)


def recognise(path: Path) -> Format | None:
    with path.open("rb") as file:
        data = file.read(_HEAD_BYTES)
    head = Head(path, data, decode_text(data).lower())
    return next((each for each in FORMATS if each.matches(head)), None)

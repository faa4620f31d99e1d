"""A page's settings as a versioned JSON file, or packed into a link. Neither holds samples or file names."""

import base64
import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mrscore.errors import InputError
from mrscore.formats.decoding import read_text
from mrscore.sharing.workflow import OWN_FILES, Call, table_columns

FORMAT_VERSION = 1
_MAX_LINK_BYTES = 2**18
_DAMAGED = "These are not mrscore settings, or they are damaged. Save them or copy the link again."


@dataclass(frozen=True)
class Settings:
    """`calls` is what the engine did, for the command line. `controls` is where the page's widgets stood."""

    page: str
    calls: tuple[Call, ...]
    controls: dict[str, Any]

    def arguments(self, name: str) -> dict[str, Any] | None:
        return next((dict(call.arguments) for call in self.calls if call.name == name), None)

    def to_json(self, indent: int | None = 1) -> str:
        left_out = ("path", "water", *OWN_FILES)
        calls = [
            {"name": c.name, "arguments": {k: v for k, v in c.arguments.items() if k not in left_out}}
            for c in self.calls
        ]
        content = {
            "format": "mrscore settings",
            "version": FORMAT_VERSION,
            "page": self.page,
            "calls": calls,
            "controls": self.controls,
        }
        return json.dumps(content, indent=indent, default=lambda table: {"table": table_columns(table)})

    def to_link(self) -> str:
        return base64.urlsafe_b64encode(zlib.compress(self.to_json(None).encode(), 9)).decode().rstrip("=")

    @classmethod
    def from_json(cls, text: str) -> "Settings":
        try:
            content = json.loads(text)
            if content["format"] != "mrscore settings":
                raise InputError(_DAMAGED)
            if content["version"] > FORMAT_VERSION:
                raise InputError("A newer mrscore saved these settings. Update mrscore to use them.")
            calls = tuple(Call(str(call["name"]), _restored(call["arguments"])) for call in content["calls"])
            return cls(str(content["page"]), calls, _restored(content["controls"]))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(_DAMAGED) from None

    @classmethod
    def from_link(cls, packed: str) -> "Settings":
        try:
            text = (
                zlib.decompressobj()
                .decompress(base64.urlsafe_b64decode(packed + "=="), _MAX_LINK_BYTES)
                .decode()
            )
        except (ValueError, zlib.error):
            raise InputError(_DAMAGED) from None
        return cls.from_json(text)


def read_settings(path: Path) -> Settings:
    try:
        return Settings.from_json(read_text(path))
    except OSError as error:
        raise InputError(
            f"The settings {path.name} cannot be opened ({error.strerror}). Give one settings file."
        ) from None


def _restored(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has neither tuples nor tables. A path never comes from here: a link must not name a file on the server."""

    def restored(value: Any) -> Any:
        if isinstance(value, dict) and set(value) == {"table"}:
            return pd.DataFrame(value["table"])
        return tuple(value) if isinstance(value, list) else value

    return {
        name: restored(value) for name, value in values.items() if name not in ("path", "water", *OWN_FILES)
    }

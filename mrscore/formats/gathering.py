"""Sort the files that were dropped together into scans."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Source:
    """What to pass to `load` for one scan."""

    path: Path
    water: Path | None = None


def gather(folder: Path) -> list[Source]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    samples = {path.with_suffix("") for path in paths if path.suffix.lower() == ".sdat"}
    return [Source(p) for p in paths if not (p.suffix.lower() == ".spar" and p.with_suffix("") in samples)]

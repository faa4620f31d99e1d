"""`save`, and the way that every file gets written: whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mrscore.core.arguments import check_path
from mrscore.core.basis import Basis
from mrscore.core.errors import InputError
from mrscore.core.scan import Scan, require_scan

SCAN_ENDINGS = (".nii", ".nii.gz", ".raw", ".h2o", ".txt", ".basis")


@contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """A draft to write to. It takes the place of `path` only once it is complete."""
    with _draft_beside(path) as draft:
        yield draft
        draft.replace(path)


def check_writable(path: Path) -> None:
    """By trying it, since permissions say nothing of a read-only or full disk. `path` itself is not touched."""
    with _draft_beside(path) as draft:
        draft.write_text("trial")


@contextmanager
def _draft_beside(path: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".mrscore-") as folder:
            yield Path(folder, path.name.lower())
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from error


def save(scan: Scan | Basis, path: str | os.PathLike[str]) -> None:
    """Write a scan or a basis, in the format that the name's ending asks for.

    NIfTI-MRS holds the scan's samples, axes and their values, geometry, history and cautions. The text formats hold
    its samples and header. A simulation's truth and a water scan are in none of them; save `scan.water` on its own.

    Parameters
    ----------
    scan : Scan or Basis
        For a result, pass its `scan`.
    path : path
        It ends in `.nii` or `.nii.gz` for NIfTI-MRS, `.RAW` or `.H2O` for LCModel (one FID), or `.txt` for jMRUI (up to
        one axis). `.BASIS` takes a basis, or a scan, for which one is simulated. The file appears whole or not at all,
        and replaces one of that name.

    Examples
    --------
    >>> scan = mrs.simulate("phosphorus")
    >>> mrs.save(scan, "phosphorus.nii.gz")
    >>> np.array_equal(mrs.load("phosphorus.nii.gz").fid, scan.fid)
    True
    """
    from mrscore.formats import nifti_writing  # nibabel is slow to import
    from mrscore.formats.text import writing
    from mrscore.simulation.basis import basis_for

    target = check_path("path", path)
    ending = target.suffix.lower()
    if ending == ".basis" and isinstance(scan, Basis):
        return _write_text(writing.basis_text(scan), target)
    require_scan(scan, "save, unless the name ends in .BASIS,")
    assert isinstance(scan, Scan)
    if not target.name.lower().endswith(SCAN_ENDINGS):
        raise InputError(
            f"{target.name} must end in .nii or .nii.gz for NIfTI-MRS, .RAW for LCModel, .txt for jMRUI, "
            "or .BASIS for a simulated basis."
        )
    if ending == ".basis":
        return _write_text(writing.basis_text(basis_for(scan)), target)
    if ending in (".raw", ".h2o", ".txt"):
        return _write_text(writing.jmrui_text(scan) if ending == ".txt" else writing.raw_text(scan), target)
    with atomic_output(target) as draft:
        nifti_writing.write(scan, draft)


def _write_text(text: str, target: Path) -> None:
    with atomic_output(target) as draft:
        draft.write_text(text, encoding="utf-8")

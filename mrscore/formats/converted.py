"""Take over what spec2nii has converted: the samples and the acquisition values, and nothing about the person."""

import io
import json
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from mrscore.formats.nifti import recording_from
from mrscore.formats.recording import Recording

_lock = threading.Lock()


@contextmanager
def silenced() -> Iterator[None]:
    """Vendor readers print progress and header values. The streams are shared, so one reader runs at a time."""
    with _lock, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def from_spec2nii(images: Sequence[Any], names: Sequence[str]) -> Recording:
    """The first image that is not a reference, with the first reference as its water scan."""
    is_reference = ["_ref" in name for name in names]
    main = is_reference.index(False)
    recording = _recording(images[main])
    if True in is_reference and np.prod(images[is_reference.index(True)].shape) > 0:
        recording.water = _recording(images[is_reference.index(True)])
    if is_reference.count(False) > 1:
        recording.notes.append(
            f"The file holds {is_reference.count(False)} experiments, and this is the first."
        )
    return recording


def _recording(image: Any) -> Recording:
    # Indexing a NIFTI_MRS object would conjugate; its plain image holds the samples as stored.
    return recording_from(np.asarray(image.image[:]), image.header, json.loads(image.hdr_ext.to_json()))

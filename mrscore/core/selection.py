"""Take one entry along some of a scan's axes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mrscore.core.arguments import check_count
from mrscore.core.arrays import ComplexArray
from mrscore.core.carrying import Change, carry
from mrscore.core.cautions import Caution
from mrscore.core.editing import EDIT, ON, conditions_of
from mrscore.core.errors import InputError
from mrscore.core.experiment import EXPERIMENT_VALUES
from mrscore.core.history import Step, caution_steps
from mrscore.core.samples import GRID_DIMS

if TYPE_CHECKING:
    from mrscore.core.scan import Scan

_EDITING_IS_ON = Caution(
    "editing_on",
    "The editing pulses have taken most of the NAA out of this spectrum, and changed other peaks. "
    "Measure metabolites on the OFF spectrum, or on the edited scan as a whole.",
)


def select(scan: Scan, given: Mapping[str, object]) -> Scan:
    indices = {}
    for dim, index in given.items():
        if dim not in scan.dims:
            raise InputError(f"The scan has no axis {dim!r}. Its axes are: {', '.join(scan.dims) or 'none'}.")
        indices[dim] = check_count(f"The index along {dim}", index, 0, scan.sizes[dim] - 1)

    def shared(axes: Scan) -> dict[str, int]:
        """A water scan may lack an axis, or have fewer averages."""
        return {dim: index for dim, index in indices.items() if axes.sizes.get(dim) == scan.sizes[dim]}

    def on_samples(samples: ComplexArray, axes: Scan) -> ComplexArray:
        chosen = shared(axes)
        return samples[tuple(chosen.get(dim, slice(None)) for dim in axes.dims)].copy()

    change = Change(
        on_samples,
        reaches_water=scan.water is not None and bool(shared(scan.water)),
        on_header=lambda axes: _header_of_entry(axes, shared(axes)),
        on_truth=lambda truth: replace(truth, mask=None, maps={}, courses=None),
    )
    taken = ", ".join(_describe_entry(scan, dim, index) for dim, index in indices.items())
    steps = [Step("select", f"Took {taken}.", **indices)]
    if EDIT in indices and conditions_of(scan) and conditions_of(scan)[indices[EDIT]] == ON:
        steps += caution_steps(_EDITING_IS_ON)
    return carry(scan, change, *steps)


def _header_of_entry(axes: Scan, indices: dict[str, int]) -> dict[str, Any]:
    header: dict[str, Any] = {"dims": tuple(dim for dim in axes.dims if dim not in indices)}
    if axes.affine is not None and axes.is_grid:
        header["affine"] = affine = axes.affine.copy()
        affine[:, 3] = axes.affine @ [*(indices.get(dim, 0) for dim in GRID_DIMS), 1]
    # An entry's own echo time, for one, becomes the scan's.
    for dim, index in indices.items():
        header |= {name: v for name, v in axes.coords.entry(dim, index).items() if name in EXPERIMENT_VALUES}
    return header


def _describe_entry(scan: Scan, dim: str, index: int) -> str:
    values = ", ".join(f"{name} {value}" for name, value in scan.coords.entry(dim, index).items())
    return f"{dim} = {index} ({values})" if values else f"{dim} = {index}"

"""The scan that a page works on: the current one where it fits, prepared, and cut down to one FID."""

from collections.abc import Callable
from dataclasses import dataclass

import streamlit as st

from mrscore.errors import Caution
from mrscore.scan import GRID_DIMS, Scan
from mrscore.ui import controls, state
from mrscore.ui.output import notes, plain
from mrscore.ui.preparation import prepare
from mrscore.ui.record import called, record


@dataclass(frozen=True)
class Work:
    source: state.NamedScan
    scan: Scan


def working_scan(
    example: str,
    objection: Callable[[Scan], str | None] = lambda scan: None,
    grid: bool = False,
    wants_raw: bool = False,
) -> Work:
    """`objection` says why a scan does not suit the page, which then shows `example` instead."""
    source = state.current()
    if source is not None and source.origin is not None and (wants_raw or grid):
        if wants_raw:
            st.success("The other pages now use the denoised scan. This page keeps working on the raw one.")
        source = source.origin
    if source is not None and (reason := objection(source.scan)):
        st.info(
            f"{reason} This page shows a simulated example instead. Your scan stays current.",
            icon=":material/info:",
        )
        source = None
    source = source or state.example(example)
    st.session_state["shown_scan"] = source
    record().calls += source.calls
    for step in source.scan.history:
        if step.name == "warning":
            notes((Caution(step.note),))
    if source.scan.is_denoised:
        _denoised_warning(source)
    # A denoised scan was prepared before it was denoised.
    scan = source.scan if source.scan.is_denoised else prepare(source)
    if others := [dim for dim in scan.dims if not (scan.is_grid and dim in GRID_DIMS)]:
        with st.container(border=True):
            st.markdown(
                "This scan holds several spectra that must not simply be averaged. Choose the one to work on."
            )
            scan = scan.select(**_indices(source, scan, dict.fromkeys(others, 0)))
    if scan.is_grid and not grid:
        with st.container(border=True):
            st.markdown(
                "This is an MRSI grid, and this page takes one voxel. Choose it here, or click it on the MRSI page."
            )
            scan = scan.select(**_indices(source, scan, {dim: scan.sizes[dim] // 2 for dim in GRID_DIMS}))
    record().name, record().scan = source.name, scan
    return Work(source, scan)


def _denoised_warning(source: state.NamedScan) -> None:
    caution = "A fit of denoised data looks more certain than it is, so error bars and verdicts come from the raw scan's noise."
    notes((Caution(f"This scan is denoised. {caution}"),))
    if source.origin is not None:
        st.button(
            "Back to the raw scan",
            on_click=state.set_current,
            args=(source.origin,),
            help="Makes it current again.",
        )


def chosen_voxel(source: state.NamedScan) -> tuple[int, int, int]:
    x, y, z = (
        st.session_state.get(source.key(f"index_{dim}"), source.scan.sizes[dim] // 2) for dim in GRID_DIMS
    )
    return x, y, z


def choose_voxel(source: state.NamedScan, **indices: int) -> None:
    for dim, index in indices.items():
        st.session_state[source.key(f"index_{dim}")] = index


def _indices(source: state.NamedScan, scan: Scan, defaults: dict[str, int]) -> dict[str, int]:
    indices = dict.fromkeys(defaults, 0)
    for column, dim in zip(st.columns(max(len(defaults), 3)), defaults, strict=False):
        if (last := scan.sizes[dim] - 1) > 0:
            with column:
                help_text = f"The position along the axis “{plain(dim)}”, from 0 to {last}."
                indices[dim] = controls.number(
                    plain(dim), source.key(f"index_{dim}"), help_text, 0, last, defaults[dim], 1
                )
    called("select", **indices)
    return indices

"""MRSI: a mask and metabolite maps from a grid of spectra, beside the chosen voxel's spectrum."""

from functools import partial

import streamlit as st

from mrscore.ui.shell.frame import page
from mrscore.imaging.geometry import load_anatomy
from mrscore.imaging.map_metabolites import METHODS, map_metabolites
from mrscore.imaging.results import Maps
from mrscore.ui.mrsi import sections
from mrscore.ui.mrsi.main_map import main_map, map_choice, shown_slice
from mrscore.ui.mrsi.paper_tables import paper_tables_section
from mrscore.ui.mrsi.regions import brush_control, regions_section
from mrscore.ui.mrsi.voxel import voxel_scene, voxel_section
from mrscore.ui.shell import controls, own_files, state
from mrscore.ui.shell.basis_choice import basis_controls
from mrscore.ui.shell.indices import index_control
from mrscore.ui.shell.long_work import progress_bar
from mrscore.ui.shell.output import note_down
from mrscore.ui.shell.record import called
from mrscore.ui.shell.working import wavelet_width_control, working_scan

TITLES = {"auto": "Quick: peak areas", "full": "Full: fit each voxel", "wavelet": "The paper's wavelets"}
PURPOSE = "Turn a grid of spectra into maps of each metabolite. Click a voxel to see its spectrum."

with page("MRSI", PURPOSE, side_px=410) as screen:
    why_unsuited = "Your scan is a single voxel, and maps need a grid."
    work = working_scan(
        screen, "mrsi_phantom", lambda scan: None if scan.is_grid else why_unsuited, grid=True
    )
    scan, basis = work.scan, None
    with screen.controls:
        choices, main = st.container(horizontal=True, gap="xsmall", wrap=False), st.container(gap="xsmall")
        more = controls.fold("Mask, quality limits and anatomy")
    with choices:
        help_text = "Full maps take longer, and add more metabolites."
        method = controls.choice("Method", "mrsi_method", help_text, TITLES)
    with main:
        brush = brush_control()
        if scan.sizes["z"] > 1:
            index_control(st.slider, "Slice", "The slice in view.", work.source, "z")
        if method == "full" and scan.facts.has_basis:
            scan, basis = basis_controls(work.source, scan, more)
        width_factor = wavelet_width_control()
    with more:
        settings = {each.name: controls.setting_widget(each, "mrsi")() for each in METHODS[method]}
        help_text = "A NIfTI image of the same examination."
        anatomy = own_files.uploaded("Anatomy to show underneath", "anatomy", help_text, load_anatomy)
        help_text = "Lower lets more of the anatomy through."
        opacity = (
            controls.slider("Map opacity", "opacity", help_text, 0.0, 1.0, 0.6, 0.05) if anatomy else 1.0
        )

    def mapped() -> Maps:
        with progress_bar("Mapping…") as report:
            return map_metabolites(scan, method, basis=basis, progress=report, **settings)

    called("map_metabolites", method=method, basis=basis and own_files.uploaded_name("basis"), **settings)
    recipe = (scan.digest, method, basis, *settings.values())
    result = state.remember("maps", recipe, mapped, keep=1 if scan.fid.size > 2**22 else 3)
    note_down(result.notes)
    shown = shown_slice(work.source, result, anatomy, opacity)
    with choices:
        name = map_choice(shown)
    with screen.result:
        main_map(shown, name, brush)
    screen.show(lambda: voxel_scene(shown, name, width_factor()))

    views = {
        "Voxel": partial(voxel_section, shown),
        "Regions": partial(regions_section, shown),
        "Ratio and quality": partial(sections.more_maps_section, shown, name),
        "All spectra": partial(sections.spectra_section, shown),
        "Denoising": partial(sections.denoising_section, shown),
    }
    if method == "wavelet":
        views["The paper's tables"] = partial(paper_tables_section, shown, settings)
    if scan.truth is not None and scan.truth.maps:
        views["Truth"] = partial(sections.truth_section, shown)
    screen.tabs(views, "mrsi_tab")
    with screen.details:
        sections.downloads(result)

"""MRSI: a mask and metabolite maps from a grid of spectra."""

from functools import partial

import streamlit as st

from mrscore.imaging.paper import SETTINGS
from mrscore.imaging.running import map_metabolites
from mrscore.plots.maps import map_figure, voxel_steps_figure
from mrscore.ui import controls, state
from mrscore.ui.frame import page
from mrscore.ui.output import chart, download_table
from mrscore.ui.working import choose_voxel, chosen_voxel, working_scan


def take_click(source: state.NamedScan, key: str) -> None:
    if points := st.session_state[key]["selection"]["points"]:
        choose_voxel(source, x=round(points[0]["x"]), y=round(points[0]["y"]))


with page("MRSI", "Turn a grid of spectra into maps of each metabolite. Click a voxel to see its spectrum."):
    work = working_scan(
        "mrsi_phantom",
        lambda s: None if s.is_grid else "Your scan is a single voxel, and maps need a grid.",
        grid=True,
    )
    panel = st.container(border=True, gap="xsmall")
    columns = panel.columns(4)
    settings = controls.setting_widgets([s for s in SETTINGS if not s.expert], "mrsi", columns[2:])
    settings |= controls.setting_widgets(
        [s for s in SETTINGS if s.expert], "mrsi", panel.expander("Expert settings").columns(3)
    )
    with st.spinner("Mapping…"):
        result = state.remember(
            "maps",
            (work.scan.digest, *settings.values()),
            lambda: map_metabolites(work.scan, "wavelet", **settings),
            keep=2,
        )
    with columns[0]:
        name = controls.choice(
            "Metabolite",
            "mrsi_map",
            "The peak whose area is mapped.",
            [n for n in result.maps if "/" not in n],
        )
    with columns[1]:
        ratios = [n for n in result.maps if "/" in n] or [name]
        ratio = controls.choice(
            "Ratio",
            "mrsi_ratio",
            "A ratio cancels what all peaks share, such as coil sensitivity.",
            ratios,
            "Cho/NAA",
        )
    x, y, z = chosen_voxel(work.source)
    if (last := result.mask.shape[2] - 1) > 0:
        with columns[3]:
            z = controls.slider("Slice", work.source.key("index_z"), "The slice in view.", 0, last, z, 1)

    if not result.mask.any():
        st.warning(
            "No voxel shows a peak above the noise, so there is no tissue to map. Try a lower threshold."
        )
    maps = (
        (
            f"Tissue mask: {result.mask.sum()} voxels",
            result.mask,
            "Blue voxels have peaks that survive thresholding.",
        ),
        (f"{name} area", result.maps[name], "Brighter voxels hold more. The red square is the chosen voxel."),
        (ratio, result.maps[ratio], "Brighter voxels have a higher ratio. Background is blank."),
    )
    for index, (column, (title, values, how_to_read)) in enumerate(zip(st.columns(3), maps, strict=True)):
        with column:
            figure, key = (
                map_figure(values[:, :, z].astype(float), title, (x, y), is_mask=index == 0),
                f"map_{index}",
            )
            chart(
                figure,
                how_to_read,
                key,
                on_select=partial(take_click, work.source, key),
                selection_mode="points",
            )

    st.subheader(f"Voxel x {x}, y {y}, z {z}", anchor=False)
    if result.mask[x, y, z]:
        st.markdown(", ".join(f"**{n}** {values[x, y, z]:.3g}" for n, values in result.maps.items()))
    else:
        st.markdown("This voxel counts as background, so it is not measured.")
    chart(
        voxel_steps_figure(result.steps((x, y, z))),
        "Above: the spectrum, its denoised version and the baseline. Below: the areas are summed over the shaded "
        "stretches, on the spectrum that was not denoised. This voxel also goes to the other pages.",
        "voxel_steps",
    )
    download_table(result.table, "voxels", "Download the table of all voxels")

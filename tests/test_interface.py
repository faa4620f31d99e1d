"""What is released stays: names, arguments, flags, JSON keys and routes. Add to these lists, never take away."""

import ast
import inspect
import json
from pathlib import Path

import pytest

import mrscore as mrs
from mrscore.cli import build_parser, main
from mrscore.launch import app_path

ARGUMENTS = {
    "Scan": "fid dwell_s frequency_mhz nucleus dims center_ppm begin_s echo_time_s "
    "repetition_time_s mixing_time_s sequence affine water",
    "add_noise": "scan factor seed",
    "cwt": "scan rows range_ppm width_s times",
    "denoise": "scan method settings",
    "detect": "scan basis false_alarm profiles",
    "fit_basis": "scan basis range_ppm water_mm relaxation_factor",
    "load": "path dwell_s frequency_mhz nucleus begin_s echo_time_s flip water",
    "load_basis": "path",
    "map_metabolites": "scan method basis progress settings",
    "preprocess": "scan combine_coils average align drop_averages eddy_currents remove_water "
    "shift_ppm delay_s phase_deg noise_sd",
    "quantify": "scan method n_lines prior shape range_ppm window_hz",
    "save": "scan path",
    "simulate": "preset seed changes",
}
SHARED_FLAGS = "json out settings scheduler dwell-s frequency-mhz nucleus begin-s echo-time-s water flip"
# A command's own flags, and the keys of its JSON rows.
COMMANDS = {
    "info": (
        "",
        "nucleus frequency_mhz dwell_s points echo_time_s sequence axes has_water peak_ppm snr linewidth_hz quality",
    ),
    "denoise": (
        "method g sizes mode shifts wavelet levels width-hz rank rounds shape max-lines",
        "stage removed_share gain_db gain_low_db gain_high_db",
    ),
    "quantify": (
        "method n-lines shape prior basis",
        "name ppm frequency_hz amplitude t2_s phase_deg amplitude_sd ppm_sd t2_s_sd",
    ),
    "detect": (
        "basis false-alarm profiles",
        "name verdict p_value amplitude amplitude_sd detection_limit confused_with",
    ),
    "mrsi": (
        "method basis tissue-share across-voxels min-snr threshold",
        "x y z tissue status NAA Cr Cho NAA/Cr snr NAA_sd",
    ),
}
# A module imports only from its own layer and those before it, as the data flow.
LAYERS = (
    "arrays errors limits nuclei threads settings scan lineshapes basis",
    "measurement",
    "formats simulation",
    "preprocessing wavelets",
    "quantification",
    "denoising detection imaging",
    "__init__",
    "plots sharing",
    "ui batch launch cli __main__",
)


def test_the_exported_names_and_their_arguments():
    assert sorted(mrs.__all__) == sorted([*ARGUMENTS, "InputError"])
    for name, arguments in ARGUMENTS.items():
        assert (
            list(inspect.signature(getattr(mrs, name)).parameters)[: len(arguments.split())]
            == arguments.split()
        )


@pytest.mark.parametrize("command", COMMANDS)
def test_the_flags_and_json_keys(command, tmp_path, capsys):
    flags, keys = COMMANDS[command]
    assert set(f"{SHARED_FLAGS} {flags}".replace("-", "_").split()) <= set(
        vars(build_parser().parse_args([command, "file"]))
    )
    mrs.save(mrs.simulate("mrsi_phantom" if command == "mrsi" else "brain"), tmp_path / "scan.nii")
    assert main([command, str(tmp_path / "scan.nii"), "--json"]) == 0
    assert {"file", *keys.split()} <= set(json.loads(capsys.readouterr().out)[0])


def test_the_routes_and_the_dashboards_flags():
    routes = [path.stem.split("_", 1)[1] for path in sorted(app_path().parent.glob("pages/*.py"))]
    assert routes == ["Simulate", "Denoise", "Quantify", "Metabolite_Detect", "MRSI"]
    assert vars(build_parser().parse_args([])) == {
        "port": None,
        "address": "127.0.0.1",
        "no_browser": False,
        "command": None,
    }


def test_imports_point_the_way_the_data_flow():
    rank = {name: number for number, layer in enumerate(LAYERS) for name in layer.split()}
    package = Path(mrs.__file__).parent
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            modules = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [a.name for a in node.names]
                if isinstance(node, ast.Import)
                else []
            )
            for top, part, *_ in (f"{module}.__init__".split(".") for module in modules):
                assert top != "mrscore" or rank[part] <= rank[own], f"{path.name} imports {part}"
                assert top != "streamlit" or own in ("ui", "launch"), f"{path.name} imports Streamlit"

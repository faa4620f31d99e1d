"""See, clean and measure MR spectra. The names in `__all__` are the supported interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mrscore.denoising.lab import add_noise as add_noise
    from mrscore.denoising.running import denoise as denoise
    from mrscore.detection.verdicts import detect as detect
    from mrscore.errors import InputError as InputError
    from mrscore.formats.bases import load_basis as load_basis
    from mrscore.formats.loading import load as load
    from mrscore.formats.saving import save as save
    from mrscore.imaging.running import map_metabolites as map_metabolites
    from mrscore.preprocessing.pipeline import preprocess as preprocess
    from mrscore.quantification.metabolite_table import fit_basis as fit_basis
    from mrscore.quantification.running import quantify as quantify
    from mrscore.scan import Scan as Scan
    from mrscore.simulation.presets import simulate as simulate
    from mrscore.wavelets.morlet import cwt as cwt

# Each name is imported on its first use, so that the dashboard's server need not wait for SciPy and pandas.
_MODULES = {
    "InputError": "errors",
    "Scan": "scan",
    "add_noise": "denoising.lab",
    "cwt": "wavelets.morlet",
    "denoise": "denoising.running",
    "detect": "detection.verdicts",
    "fit_basis": "quantification.metabolite_table",
    "load": "formats.loading",
    "load_basis": "formats.bases",
    "map_metabolites": "imaging.running",
    "preprocess": "preprocessing.pipeline",
    "quantify": "quantification.running",
    "save": "formats.saving",
    "simulate": "simulation.presets",
}
__all__ = list(_MODULES)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mrscore' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"mrscore.{_MODULES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

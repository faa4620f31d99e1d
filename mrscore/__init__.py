"""See, clean and measure MR spectra. The names in `__all__` are the supported interface."""

from mrscore.denoising.lab import add_noise
from mrscore.denoising.running import denoise
from mrscore.detection.verdicts import detect
from mrscore.errors import InputError
from mrscore.formats.bases import load_basis
from mrscore.formats.loading import load
from mrscore.formats.saving import save
from mrscore.imaging.running import map_metabolites
from mrscore.preprocessing.pipeline import preprocess
from mrscore.quantification.metabolite_table import fit_basis
from mrscore.quantification.running import quantify
from mrscore.scan import Scan
from mrscore.simulation.presets import simulate
from mrscore.wavelets.morlet import cwt

__all__ = [
    "InputError",
    "Scan",
    "add_noise",
    "cwt",
    "denoise",
    "detect",
    "fit_basis",
    "load",
    "load_basis",
    "map_metabolites",
    "preprocess",
    "quantify",
    "save",
    "simulate",
]
__version__ = "0.1.0"

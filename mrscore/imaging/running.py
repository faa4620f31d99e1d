"""`map_metabolites`: maps from an MRSI grid."""

from typing import Any

from mrscore.errors import InputError, check_choice
from mrscore.imaging import paper
from mrscore.imaging.results import Maps
from mrscore.scan import GRID_DIMS, Scan
from mrscore.settings import resolve_settings
from mrscore.threads import single_threaded

METHODS = ("auto", "wavelet")


@single_threaded()
def map_metabolites(scan: Scan, method: str = "auto", **settings: Any) -> Maps:
    """Tell tissue from background, and map each main peak's area and their ratios.

    `method="wavelet"` is that of Yazdan-Shahmorad et al., and `"auto"` is the best method that mrscore has.
    Areas are read from the real part, so run `preprocess` first to phase every voxel.
    """
    if not isinstance(scan, Scan) or not scan.is_grid:
        raise InputError("Maps need an MRSI grid, with axes x, y and z. For one voxel, use quantify.")
    if scan.dims != GRID_DIMS:
        raise InputError(
            f"The grid still has the axes {', '.join(scan.dims[3:])}. Run preprocess or select first."
        )
    check_choice("The method", method, METHODS)
    return paper.map_by_wavelets(scan, **resolve_settings(paper.SETTINGS, settings, f"The method {method}"))

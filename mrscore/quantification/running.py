"""`quantify`: measure the lines of a scan."""

from mrscore.errors import check_choice, check_count
from mrscore.quantification.results import Quantified
from mrscore.quantification.serrai import quantify_by_wavelets
from mrscore.scan import Scan, require_single_fid
from mrscore.threads import single_threaded

METHODS = ("auto", "wavelet")
MAX_LINES = 40


@single_threaded()
def quantify(
    scan: Scan,
    method: str = "auto",
    *,
    n_lines: int | None = None,
    range_ppm: tuple[float, float] | None = None,
    window_hz: float = 0.0,
) -> Quantified:
    """Measure the position, amplitude, T2* and phase of each line.

    `method="wavelet"` peels the lines one by one, as Serrai et al. (1997) do, and `"auto"` is the best method
    that mrscore has. Without `n_lines`, the noise level says when to stop. `range_ppm` limits where lines are
    sought. `window_hz` applies Serrai's exponential window, and takes its effect out of T2* again.
    """
    require_single_fid(scan, "Quantification")
    check_choice("The method", method, METHODS)
    if n_lines is not None:
        n_lines = check_count("n_lines", n_lines, 1, MAX_LINES)
    return quantify_by_wavelets(scan, n_lines, scan.band_hz(range_ppm), window_hz)

"""`plot`: the main figure of a scan or of any result."""

from typing import TYPE_CHECKING

from mrscore.core.arguments import shown
from mrscore.core.errors import InputError

if TYPE_CHECKING:
    import plotly.graph_objects as go


def plot(x: object) -> "go.Figure":
    """Draw a scan or a result.

    Parameters
    ----------
    x : Scan, Basis, Scalogram, Denoised, Quantified, BasisFit, Detection or Maps
        A scan with more axes shows its middle voxel and the first entry of the others. Maps show their
        middle slice, an edited scan its difference, and a series all its entries.

    Returns
    -------
    plotly.graph_objects.Figure
        A notebook shows it. Elsewhere, call its `show` or `write_html`. Its title counts the cautions.

    Examples
    --------
    >>> figure = mrs.plot(mrs.denoise(mrs.simulate("phosphorus"), "sltf"))
    >>> [trace.name for trace in figure.data]
    ['Before', 'After', 'Removed']
    """
    from mrscore.plots.main_figures import MAIN_FIGURES, titled  # Plotly is slow to import

    if type(x) not in MAIN_FIGURES:
        kinds = ", ".join(kind.__name__ for kind in MAIN_FIGURES if kind.__base__ not in MAIN_FIGURES)
        raise InputError(f"plot takes a scan or a result, and x is {shown(x)}. Give one of: {kinds}.")
    figure, title = MAIN_FIGURES[type(x)](x)
    return titled(figure, title, getattr(x, "cautions", ()))

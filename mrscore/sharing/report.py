"""One HTML file with everything that a page showed. It needs no network, and all text in it is escaped."""

import platform
from collections.abc import Sequence
from html import escape
from importlib.metadata import version

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from mrscore import __version__
from mrscore.measurement.quality import measure_quality
from mrscore.nuclei import describe_nucleus
from mrscore.scan import Scan
from mrscore.sharing.workflow import Call, as_python

_STYLE = """body {font: 15px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #222}
table {border-collapse: collapse; display: block; overflow-x: auto} pre {background: #f4f4f4; padding: 1em; overflow-x: auto}
td, th {border: 1px solid #ddd; padding: 3px 9px; text-align: left} figure {margin: 1em 0} figcaption {color: #555}"""
_EXPORT = (
    "Plotly.downloadImage(this.closest('figure').querySelector('.js-plotly-plot'), "
    "{format: this.value, filename: 'figure'})"
)
_METHODS = {
    "coils": "Coils were combined with noise weighting (Roemer et al., Magn Reson Med 1990).",
    "average": "Averages were combined after any spectral registration (Near et al., Magn Reson Med 2015).",
    "eddy_currents": "Eddy currents were corrected with the water scan (Klose, Magn Reson Med 1990).",
    "water": "Residual water was removed by HSVD (Barkhuijsen et al., J Magn Reson 1987).",
    "denoise": "The scan was denoised; fits of denoised data understate their errors (Clarke and Chiew, Magn Reson Med 2022).",
    "denoise sltf": "It used consecutive SLTF thresholding (Ahmed, IEEE Trans Med Imaging 2004).",
    "denoise shifted_sltf": "It used SLTF thresholding (Ahmed, IEEE Trans Med Imaging 2004), averaged over frequency shifts.",
    "quantify": "Lines were fitted together in the time domain with Cramér–Rao uncertainties, and also peeled with "
    "Morlet wavelets (Serrai et al., J Magn Reson 1997).",
    "fit_basis": "Metabolites were measured by a linear-combination fit with a penalised spline baseline.",
    "detect": "Each metabolite was tested by its amplitude in a linear-combination fit, and shown with its own wavelet "
    "(Lemke et al., Metabolite-based wavelets for analyzing magnetic resonance spectroscopic signals).",
    "map_metabolites": "Maps were made voxel by voxel.",
    "map_metabolites wavelet": "They used the wavelet steps of Yazdan-Shahmorad et al. "
    "(Wavelet-based methods for analysis of MRSI data).",
}


def html_report(
    title: str,
    name: str,
    scan: Scan,
    calls: Sequence[Call],
    figures: Sequence[tuple[go.Figure, str]],
    tables: Sequence[tuple[str, pd.DataFrame]],
    notes: Sequence[str] = (),
) -> str:
    buttons = " ".join(
        f'<button value="{kind}" onclick="{_EXPORT}">Save as {kind.upper()}</button>'
        for kind in ("svg", "png")
    )
    parts = [
        f"<h1>{escape(title)}: {escape(name)}</h1>",
        "<p>For research and teaching, not for diagnosis.</p>",
    ]
    parts += [f"<p><b>{escape(note)}</b></p>" for note in notes]
    for figure, caption in figures:
        plot = (
            go.Figure(figure)
            .update_layout(template="plotly_white")
            .to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False})
        )
        parts.append(
            f"<figure>{plot}<figcaption>{escape(caption.replace('**', ''))} {buttons}</figcaption></figure>"
        )
    for heading, table in (*tables, ("MRSinMRS items (Lin et al., NMR Biomed 2021)", reporting_items(scan))):
        shown = table.to_html(
            index=False, na_rep="–", float_format=lambda value: f"{value:.4g}", max_rows=1024, border=0
        )
        parts.append(f"<h2>{escape(heading)}</h2>{shown}")
    history = "".join(f"<li>{escape(step.note or step.name)}</li>" for step in scan.history)
    versions = [f"mrscore {__version__}", f"Python {platform.python_version()}"]
    versions += [
        f"{package} {version(package)}" for package in ("numpy", "scipy", "PyWavelets", "spec2nii", "plotly")
    ]
    parts += [
        f"<h2>Processing history</h2><ol>{history}</ol>",
        f"<h2>Methods</h2><p>{escape(methods_paragraph(scan, calls))}</p>",
        f"<h2>To repeat it</h2><pre>{escape(as_python(calls))}</pre>",
        f"<h2>Versions</h2><p>{escape(', '.join(versions))}</p>",
    ]
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style><script>{get_plotlyjs()}</script>'
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{"".join(parts)}</body></html>'


def methods_paragraph(scan: Scan, calls: Sequence[Call]) -> str:
    done = [(step.name, step.settings) for step in scan.history if step.settings.get("applied", True)]
    done += [(call.name, call.arguments) for call in calls]
    keys = dict.fromkeys(key for name, values in done for key in (name, f"{name} {values.get('method')}"))
    return " ".join(
        [
            f"The data were processed with mrscore {__version__}.",
            *(_METHODS[key] for key in keys if key in _METHODS),
        ]
    )


def reporting_items(scan: Scan) -> pd.DataFrame:
    """The items of the consensus checklist that the file and the analysis can answer."""
    per_tesla, steps = (
        describe_nucleus(scan.nucleus).mhz_per_tesla,
        {step.name: step.settings for step in scan.history},
    )
    size_mm = (
        None
        if scan.affine is None
        else " × ".join(f"{mm:.3g}" for mm in (scan.affine[:3, :3] ** 2).sum(axis=0) ** 0.5)
    )
    quality = None if scan.dims else measure_quality(scan.raw or scan)
    items = {
        "Nucleus": scan.nucleus,
        "Field strength (T)": per_tesla and f"{scan.frequency_mhz / per_tesla:.2f}",
        "Receive channels": steps.get("coils", {}).get("coils"),
        "Pulse sequence": scan.sequence,
        "Voxel size (mm)": size_mm,
        "Repetition time (ms)": scan.repetition_time_s and f"{1e3 * scan.repetition_time_s:g}",
        "Echo time (ms)": scan.echo_time_s and f"{1e3 * scan.echo_time_s:g}",
        "Averages": steps.get("average", {}).get("averages"),
        "Spectral width (Hz)": f"{1 / scan.dwell_s:g}",
        "Points": scan.points,
        "Analysis software": f"mrscore {__version__}",
        "SNR before any denoising (real peak over noise SD)": quality and f"{quality.snr:.0f}",
        "Linewidth (Hz)": quality and f"{quality.linewidth_hz:.1f}",
    }
    return pd.DataFrame(
        [(item, str(value) if value else "not known") for item, value in items.items()],
        columns=["Item", "Value"],
    )

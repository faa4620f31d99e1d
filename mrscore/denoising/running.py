"""`denoise`: run one method on a scan."""

from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from mrscore.denoising import packets, sltf
from mrscore.denoising.contract import Stages
from mrscore.denoising.snr import true_snr_db
from mrscore.errors import check_choice
from mrscore.limits import MIN_POINTS
from mrscore.measurement.noise import acquired_points, noise_level
from mrscore.scan import Scan, Step, require_single_fid
from mrscore.settings import resolve_settings
from mrscore.threads import single_threaded

DENOISERS = {module.DENOISER.name: module.DENOISER for module in (sltf, packets)}


@dataclass(frozen=True, eq=False)
class Denoised:
    """`scan` is the result and `raw` the input. `stages` holds the FID after each stage of the method."""

    scan: Scan
    raw: Scan
    method: str
    settings: Mapping[str, Any]
    noise_sd: float
    stages: Stages
    seconds: float

    @property
    def removed(self) -> Scan:
        return self.raw.with_fid(self.raw.fid - self.scan.fid, truth=None)

    @property
    def table(self) -> pd.DataFrame:
        """A row a stage: the energy removed, in units of the noise energy, and with a truth the SNR."""
        noise_energy = 2 * self.noise_sd**2 * acquired_points(self.raw.fid)
        rows = []
        for label, fid in [("Raw", self.raw.fid), *self.stages]:
            removed = float(np.sum(np.abs(self.raw.fid - fid) ** 2))
            row = {"stage": label, "removed_share": removed / noise_energy if noise_energy else 0.0}
            if truth := true_snr_db(fid, self.raw):
                row |= {"snr_db": truth[0], "snr_near_peaks_db": truth[1]}
            rows.append(row)
        return pd.DataFrame(rows)


@single_threaded()
def denoise(scan: Scan, method: str = "sltf", **settings: Any) -> Denoised:
    """Denoise one FID. `method="sltf", sizes=(16, 32, 64), g=0.55` is Ahmed's scheme as published."""
    require_single_fid(scan, "Denoising")
    denoiser = DENOISERS[check_choice("The method", method, DENOISERS)]
    settings = resolve_settings(denoiser.settings, settings, f"The method {method}")
    started, noise_sd = perf_counter(), noise_level(scan)
    end = max(acquired_points(scan.fid), MIN_POINTS)
    if noise_sd > 1e-12 * np.abs(scan.fid).max():
        blind = scan.with_fid(scan.fid[:end] / noise_sd, truth=None, water=None)
        stages = [
            (label, np.pad(fid * noise_sd, (0, scan.points - end)))
            for label, fid in denoiser.run(blind, **settings)
        ]
    else:
        stages = [("No noise to remove", scan.fid)]
    step = Step("denoise", f"Denoised: {denoiser.title}.", method=method, noise_sd=noise_sd, **settings)
    return Denoised(
        scan.with_fid(stages[-1][1], step), scan, method, settings, noise_sd, stages, perf_counter() - started
    )

"""What each subcommand does with one scan: a table to print, and perhaps a scan or maps to save."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from mrscore.core.cautions import Caution
from mrscore.core.errors import InputError
from mrscore.core.history import CAUTION_STEP
from mrscore.core.scan import Scan
from mrscore.denoising.denoise import denoise, gain_in_words
from mrscore.detection.detect import detect
from mrscore.formats.gathering import Source
from mrscore.formats.load import MissingValuesError, load_source
from mrscore.imaging.geometry import maps_as_nifti_zip
from mrscore.imaging.map_metabolites import map_metabolites
from mrscore.measurement.quality import measure_quality
from mrscore.quantification.lines.quantify import quantify
from mrscore.quantification.metabolites.fit_basis import fit_basis
from mrscore.sharing.settings_file import Settings
from mrscore.sharing.workflow import Call, run_steps


@dataclass(frozen=True, eq=False)
class Outcome:
    """`problem` is why a scan was skipped. `scan` and `maps_zip` are kept only if they are to be saved."""

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    scan: Scan | None = None
    notes: tuple[str, ...] = ()
    cautions: tuple[Caution, ...] = ()
    maps_zip: bytes | None = None
    problem: str = ""


@dataclass(frozen=True, eq=False)
class Job:
    """Everything but the file. `basis` is present in `options` when metabolites are to be fitted."""

    command: str
    reading: dict[str, Any]
    flip: bool
    settings: Settings
    options: dict[str, Any]
    keeps_scan: bool = False
    kind: str | None = None

    def __call__(self, source: Source) -> Outcome:
        try:
            raw = load_source(source, self.reading, self.flip)
        except MissingValuesError as error:
            return Outcome(problem=f"{error} Use {', '.join(map(flag, error.missing))}.")
        except InputError as error:
            return Outcome(problem=str(error))
        try:
            return self._analyse(raw)
        except InputError as error:
            return Outcome(problem=f"{source.name}: {error}")
        except Exception as error:  # one odd scan must not cost a whole batch
            failure = f"the analysis failed ({type(error).__name__}). Check the scan and the settings."
            return Outcome(problem=f"{source.name}: {failure}")

    def _analyse(self, raw: Scan) -> Outcome:
        steps = self.settings.steps_for(raw)
        if self.kind is not None:
            steps = tuple(
                Call(call.name, call.arguments | {"kind": self.kind}) if call.name == "preprocess" else call
                for call in steps
            )
        scan = run_steps(raw, steps)
        outcome = COMMANDS[self.command].work(raw, scan, self)
        done = [step.note for step in scan.history if step.name != CAUTION_STEP]
        kept = None
        if self.keeps_scan:
            kept = scan if outcome.scan is None else outcome.scan
        return replace(outcome, notes=(*done, *outcome.notes), scan=kept)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _info(raw: Scan, scan: Scan, job: Job) -> Outcome:
    row: dict[str, Any] = {
        "nucleus": raw.nucleus,
        "frequency_mhz": raw.frequency_mhz,
        "dwell_s": raw.dwell_s,
        "points": raw.points,
        "echo_time_s": raw.echo_time_s,
        "sequence": raw.sequence,
        "axes": " ".join(f"{dim}={size}" for dim, size in raw.sizes.items()),
        "has_water": raw.water is not None,
    }
    # Only a single spectrum has these.
    row |= dict.fromkeys(("peak_ppm", "snr", "linewidth_hz", "quality"))
    notes: tuple[str, ...] = ()
    if not scan.dims:
        quality = measure_quality(scan)
        row |= {
            "peak_ppm": quality.ppm,
            "snr": quality.snr,
            "linewidth_hz": quality.linewidth_hz,
            "quality": quality.word,
        }
        notes = () if quality.word == "good" else (quality.reason,)
    row |= {"kind": scan.kind, "averages": _count_averages(raw)}
    return Outcome(pd.DataFrame([row]), notes=notes, cautions=scan.cautions)


def _count_averages(scan: Scan) -> int | None:
    """As the header states it, or as many as the file holds."""
    stated = (step.settings.get("averages") for step in scan.history if step.name == "load")
    return next(filter(None, stated), scan.sizes.get("average"))


def _denoise(raw: Scan, scan: Scan, job: Job) -> Outcome:
    result = denoise(scan, **job.options)
    denoised = result.scan.with_cautions(*result.cautions)
    return Outcome(result.table, denoised, (gain_in_words(result),), result.cautions)


def _quantify(raw: Scan, scan: Scan, job: Job) -> Outcome:
    if set(job.options) & {"basis", "tissue", "water_mm", "relaxation_factor"}:
        if set(job.options) & {"method", "n_lines", "shape", "prior"}:
            raise InputError(
                "--basis and --tissue fit metabolites, and take no option for lines. Leave the others out."
            )
        fit = fit_basis(scan, **job.options)
        return Outcome(fit.table, notes=fit.assumptions, cautions=fit.cautions)
    result = quantify(scan, **job.options)
    notes = [f"{row.name} is {row.value:.3f} ± {row.sd:.2g}." for row in result.summary.itertuples()]
    return Outcome(result.table, notes=(*notes, *result.assumptions), cautions=result.cautions)


def _detect(raw: Scan, scan: Scan, job: Job) -> Outcome:
    result = detect(scan, **job.options)
    return Outcome(result.table, notes=result.assumptions, cautions=result.cautions)


def _mrsi(raw: Scan, scan: Scan, job: Job) -> Outcome:
    result = map_metabolites(scan, **job.options)
    return Outcome(
        result.table,
        notes=result.assumptions,
        cautions=result.cautions,
        maps_zip=maps_as_nifti_zip(result) if job.keeps_scan else None,
    )


class Command(NamedTuple):
    """`analyses` are those of a settings file that the command takes."""

    summary: str
    work: Callable[[Scan, Scan, Job], Outcome]
    analyses: tuple[str, ...]


COMMANDS = {
    "info": Command("say what a file holds, and how good its spectrum is", _info, ()),
    "denoise": Command("remove noise; --out FILE.nii.gz saves the denoised scan", _denoise, ("denoise",)),
    "quantify": Command(
        "measure each line or, with --basis, each metabolite", _quantify, ("quantify", "fit_basis")
    ),
    "detect": Command("say which metabolites are present", _detect, ("detect",)),
    "mrsi": Command("map the metabolites of a grid, a row a voxel", _mrsi, ("map_metabolites",)),
}

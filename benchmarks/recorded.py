"""The results of the presets and the public scans, kept so that a change shows which numbers it moves.

`python -m benchmarks.recorded` compares today's results with the recorded ones. `--write` records them anew.
Only the public interface is used, so that any release can be recorded. Processors round differently, and a search
can end elsewhere for that alone, so compare the two sides of a change on one computer.
"""

import hashlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import fft

import mrscore as mrs
from benchmarks.common import DATA, print_table
from benchmarks.scans import BRAINS, OTHERS, open_scan

RECORD = Path(__file__).resolve().parents[1] / "tests" / "recorded" / "results.json"
PRESETS = (
    "phosphorus",
    "phosphorus_brain",
    "overlapping",
    "narrow_on_broad",
    "brain",
    "brain_lactate",
    "brain_no_lactate",
    "tumour",
    "stray_echo",
    "mrsi_phantom",
)
# The challenge's sets are all of one kind, so the first and the last speak for them.
PUBLIC = tuple(
    name
    for name in BRAINS | OTHERS
    if "lcmodel/dataset" not in name or name.endswith(("dataset1.RAW", "dataset27.RAW", ".H2O"))
)
DENOISERS = (
    "auto",
    "sltf",
    "shifted_sltf",
    "packets",
    "stationary",
    "broadening",
    "hankel",
    "lines",
    "wiener",
    "morlet",
)


def fingerprint(samples):
    """The size of an array and two random projections of it. Any change to any sample moves these."""
    flat = np.nan_to_num(np.ravel(samples)).astype(complex)
    projection = np.random.default_rng(0).standard_normal(len(flat)) @ flat
    return [np.linalg.norm(flat), projection.real, projection.imag]


def rounding_mark():
    """Equal on two computers whose libraries round alike."""
    mark = hashlib.sha256()
    for dtype in (np.complex64, np.complex128):
        values = np.random.default_rng(0).standard_normal((48, 512)).view(complex).astype(dtype)
        gram = values @ values.conj().T
        for result in (gram, np.linalg.eigvalsh(gram), fft.fft(values), np.exp(values.real), np.abs(values)):
            mark.update(result.tobytes())
    return mark.hexdigest()[:16]


def columns(prefix, table, *names):
    return {f"{prefix} {name}": table[name].to_numpy(float) for name in names if name in table}


def voxel_results(scan, is_preset):
    results = {"cwt": fingerprint(mrs.cwt(scan, times=64).coefficients)}
    for method in DENOISERS if is_preset else DENOISERS[:2]:
        results[f"denoise {method}"] = fingerprint(mrs.denoise(scan, method).scan.fid)
    denoised = mrs.denoise(scan, "sltf")
    results |= columns("denoise", denoised.table, "gain_db", "peak_gain_db", "removed_share")
    if held_out := denoised.held_out_gain:
        results["held-out gain"] = [held_out.low_db, held_out.best_db]
    if is_preset:
        results["added noise"] = fingerprint(mrs.add_noise(scan, 2).fid)
        results |= columns("lines", mrs.quantify(scan).table, "ppm", "amplitude", "amplitude_sd")
        results |= columns("wavelet", mrs.quantify(scan, "wavelet").table, "ppm", "amplitude")
        results |= columns("serrai", mrs.quantify(scan, "serrai").table, "ppm", "amplitude")
    results["is water"] = [scan.kind == "water"]
    if scan.nucleus == "1H":
        results |= columns(
            "basis", mrs.fit_basis(scan).table, "amplitude", "amplitude_sd", "concentration_mm"
        )
        results |= columns("detect", mrs.detect(scan).table, "amplitude", "detection_limit")
    elif np.ptp(scan.ppm) > 20:  # a narrower band leaves out lines of the prior knowledge
        fit = mrs.quantify(scan, prior=scan.nucleus)
        results |= columns("prior", fit.table, "amplitude", "amplitude_sd")
        results |= columns("summary", fit.summary, "value", "sd")
    return results


def grid_results(scan, is_preset):
    results = {}
    for method in ("auto", "wavelet", "full") if is_preset else ("auto", "wavelet"):
        found = mrs.map_metabolites(scan, method)
        for name, values in {**found.maps, **found.quality, "reliable": found.reliable}.items():
            results[f"{method} {name}"] = fingerprint(values)[:2]
    return results


def results_of(name):
    is_preset = name in PRESETS
    raw = mrs.simulate(name) if is_preset else open_scan(name)
    scan = mrs.preprocess(raw)
    results = {"samples": fingerprint(raw.fid), "prepared": fingerprint(scan.spectrum)}
    if scan.dims[:3] == ("x", "y", "z"):
        results |= grid_results(scan, is_preset)
    elif is_preset and scan.dims:
        fit = mrs.fit_basis(scan) if "edit" in scan.dims else mrs.quantify(scan)
        results["denoise"] = fingerprint(mrs.denoise(scan).scan.fid)
        results["fit"] = fingerprint(fit.table[["amplitude", "amplitude_sd"]].to_numpy(float))
        results |= columns("kinetics", fit.kinetics, "value", "sd")
    else:
        results |= voxel_results(scan.select(**dict.fromkeys(scan.dims, 0)), is_preset)
    return {
        key: [float(f"{value:.8g}") if np.isfinite(value) else None for value in values]
        for key, values in results.items()
    }


def read_record():
    return json.loads(RECORD.read_text("utf-8"))


def changes(recorded, today):
    """For each recorded result: its largest change, as a share of its largest value."""
    shares = {}
    for key, values in recorded.items():
        old, new = np.array(values, float), np.array(today.get(key, []), float)
        if old.shape != new.shape or (np.isnan(old) != np.isnan(new)).any():
            shares[key] = np.inf
        else:
            old, new = np.nan_to_num(old), np.nan_to_num(new)
            shares[key] = np.abs(new - old).max(initial=0) / (np.abs(old).max(initial=0) or 1)
    return shares


def write(names):
    rows = [f"{json.dumps(name)}: {json.dumps(results_of(name))}" for name in names]
    rows.append(f'"rounding": "{rounding_mark()}"')
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")


def compare(names):
    rows = []
    for name in names:
        shares = changes(read_record()[name], results_of(name))
        worst = max(shares, key=shares.get)
        rows.append(
            {"scan": name, "largest change": float(shares[worst]), "in": worst if shares[worst] else ""}
        )
    print_table("Today's results against the recorded ones", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "--write" in sys.argv:
        if not DATA.is_dir():
            sys.exit("Recording needs the public scans. Point MRSCORE_TEST_DATA at their folder.")
        write(PRESETS + PUBLIC)
    else:
        compare(PRESETS + (PUBLIC if DATA.is_dir() else ()))

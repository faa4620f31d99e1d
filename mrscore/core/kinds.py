"""The kinds of scan. `preprocess` decides the kind once, and its steps follow from that."""

from collections.abc import Iterable
from dataclasses import dataclass

from mrscore.core.cautions import Caution
from mrscore.core.history import Step


@dataclass(frozen=True)
class Kind:
    """`title` completes "This is …". A kind with a `caution` has no metabolites that a basis would describe.

    A kind that `follows_basis` is made of its signals, macromolecules included, even where no main peak shows.
    """

    title: str
    caution: Caution | None = None
    follows_basis: bool = False


KINDS = {
    "metabolites": Kind("a spectrum of metabolites", follows_basis=True),
    "phantom": Kind("a spectrum of a phantom"),
    "edited": Kind("an edited scan"),
    "add_subtract": Kind("a series of shots to add and subtract"),
    "water": Kind(
        "a scan of unsuppressed water or fat",
        Caution(
            "water_scan",
            "This is a scan of unsuppressed water or fat. Its own lines can be measured, but metabolite numbers from it "
            "mean nothing. Open it as its partner's water scan, or set its kind to metabolites to look under the water.",
        ),
    ),
    "macromolecules": Kind(
        "a spectrum of macromolecules alone",
        Caution(
            "macromolecules",
            "This spectrum shows macromolecules alone, as when the metabolites are nulled, so metabolite numbers "
            "from it mean nothing. Open the scan without nulling. If this is that scan, its shim is too poor.",
        ),
        follows_basis=True,
    ),
    "difference": Kind(
        "a difference spectrum",
        Caution(
            "difference",
            "This is the difference spectrum of an edited scan, which a basis of unedited metabolites does not "
            "describe. Measure its lines one by one, or open its ON and OFF spectra together for GABA+.",
        ),
    ),
    "unknown": Kind("a spectrum of no kind that we know"),
}


def describe_kind(name: str | None) -> Kind:
    """A scan that was not preprocessed has no kind yet, which counts as unknown."""
    return KINDS[name or "unknown"]


def kind_step(history: Iterable[Step]) -> Step | None:
    """The latest decision."""
    return next((step for step in reversed(tuple(history)) if step.name == "kind"), None)

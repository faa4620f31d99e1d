"""An edited scan: two spectra along the axis "edit", taken with the editing pulses OFF and ON."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mrscore.core.carrying import Change, carry
from mrscore.core.errors import InputError
from mrscore.core.history import Step
from mrscore.core.truth import Truth

if TYPE_CHECKING:
    from mrscore.core.scan import Scan

EDIT, CONDITION = "edit", "edit_condition"
OFF, ON = "OFF", "ON"


def conditions_of(scan: Scan) -> list[str]:
    """Empty where the scan does not name them."""
    return [str(each).upper() for each in scan.coords.columns(EDIT).get(CONDITION, ())]


def is_edited(scan: Scan) -> bool:
    return scan.dims == (EDIT,) and sorted(conditions_of(scan)) == [OFF, ON]


def off_spectrum(scan: Scan) -> Scan:
    return scan.select(edit=conditions_of(scan).index(OFF))


def difference(scan: Scan) -> Scan:
    if not is_edited(scan):
        raise InputError(
            "A difference takes one ON and one OFF spectrum along the axis edit. Run preprocess, which finds them."
        )
    on, off = map(conditions_of(scan).index, (ON, OFF))
    steps = [Step("kind", "Took the difference spectrum, ON − OFF.", kind="difference", by_hand=False)]
    if noise := next((step for step in scan.history[::-1] if step.name == "noise"), None):
        doubled = {"noise_sd": np.sqrt(2) * noise.settings["noise_sd"]}
        steps.append(Step("noise", "The difference has the noise of both.", **{**noise.settings, **doubled}))
    change = Change(
        lambda samples, axes: samples[on] - samples[off],
        on_header=lambda axes: {"dims": ()},
        on_truth=lambda truth: Truth(truth.fid, np.sqrt(2) * truth.noise_sd, water_fid=truth.water_fid),
    )
    return carry(replace(scan, water=None), change, *steps)


def one_spectrum(scan: Scan) -> Scan:
    """What an analysis of one FID takes: of an edited scan, its difference."""
    return difference(scan) if is_edited(scan) else scan

"""Figures that follow from a fit, such as a pH or a recovery time."""

from dataclasses import dataclass, field

import pandas as pd

from mrscore.core.cautions import Caution


@dataclass
class Summary:
    """`values` has each figure with its SD."""

    values: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)

    @property
    def table(self) -> pd.DataFrame:
        rows = [(name, value, sd) for name, (value, sd) in self.values.items()]
        return pd.DataFrame(rows, columns=["name", "value", "sd"])

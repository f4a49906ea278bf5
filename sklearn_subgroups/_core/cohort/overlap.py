"""What a fit keeps of a cohort's weights."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..persistence import record

# Rows with a smaller chance of either arm have almost no counterparts.
MIN_PROPENSITY = 0.02


@record()
@dataclass(frozen=True, eq=False)
class Overlap:
    counts: pd.DataFrame  # each arm's rows, by the `lower` end of a bin of the propensity
    balance: pd.DataFrame  # each feature's standardised difference, before and after weighting
    n_set_aside: tuple[int, int]  # control and treated
    set_aside: list[tuple[str, str, str]]  # how those rows differ from the others

    def to_dict(self) -> dict[str, Any]:
        return {
            "n_set_aside": dict(zip(("control", "treated"), self.n_set_aside, strict=True)),
            "counts": self.counts.to_dict("records"),
            "balance": self.balance.reset_index().to_dict("records"),
        }

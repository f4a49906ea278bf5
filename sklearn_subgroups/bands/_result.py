"""What fitted bands keep."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.effect import SubgroupEffect
from .._core.estimator.parameters import direction_of
from .._core.persistence import record
from ._curve import Curve


@record("BandFinding", traits="covariate_summary")
@dataclass(frozen=True, eq=False)
class BandResult:
    """What the summary needs, as it was at the fit."""

    curve: Curve
    cut: int | None
    effect: SubgroupEffect  # at the cut, which the same rows chose
    p_value: float
    n_selected: int
    alternative: str
    is_toc: bool
    select: str
    min_effect: float
    max_share: float
    cost: float | str
    score_name: str | None
    is_learned: bool
    reason: str | None  # why there is no curve
    covariate_summary: list[tuple[str, str, str]]
    n_unscored: int = 0

    @property
    def is_confirmed(self) -> bool:
        return self.cut is not None

    @property
    def has_cost(self) -> bool:
        """Return whether a cost enters the curve. Against everyone, a constant one cancels."""
        return isinstance(self.cost, str) if self.is_toc else self.cost != 0

    @property
    def direction(self) -> int:
        return direction_of(self.alternative)

    def curve_frame(self) -> pd.DataFrame:
        """Return one row for each cut, with its effect and bounds on the outcome's own scale."""
        curve = self.curve
        effect = self.direction * curve.effect
        columns = {
            "share": curve.share,
            "n": curve.n,
            "threshold": curve.threshold,
            "effect": effect,
            "standard_error": curve.standard_error,
        }
        for prefix, width in (("", curve.half_width), ("pointwise_", curve.pointwise_half_width)):
            # A gain is positive in the curve, and "less" turns it round.
            least, most = (np.clip(curve.effect + side * width, *curve.limits) for side in (-1, 1))
            most = most if self.alternative == "two-sided" else np.full(len(curve), np.inf)
            lower, upper = (least, most) if self.direction > 0 else (-most, -least)
            columns |= {f"{prefix}lower": lower, f"{prefix}upper": upper}
        return pd.DataFrame(columns)

"""The results of estimating an effect."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd
from scipy.special import stdtrit

from ..persistence import record

PARTS = ("inside", "outside", "difference", "overall")


@record()
@dataclass(frozen=True)
class EffectEstimate:
    """The effect of treatment in one group of rows.

    Attributes
    ----------
    n, n_treated, n_control : int
        The rows in the group.
    mean_treated, mean_control : float
        The weighted mean outcomes, before any adjustment.
    effect, standard_error, df : float
        Treated less control after adjustment, its error, and the degrees of freedom of its test.
    ci : (float, float)
        The confidence interval. With a one-sided alternative its other end is infinite.
    z, p_value : float
        ``effect / standard_error``, and its p-value under Student's t.
    reason : str or None
        Why there is no test. The figures from ``effect`` to ``z`` are then NaN, and
        ``p_value`` is 1.
    """

    n: int
    n_treated: int
    n_control: int
    mean_treated: float
    mean_control: float
    effect: float = math.nan
    standard_error: float = math.nan
    df: float = math.nan
    ci: tuple[float, float] = (math.nan, math.nan)
    z: float = math.nan
    p_value: float = 1.0
    reason: str | None = None

    def interval(self, alpha: float = 0.05, alternative: str = "two-sided") -> tuple[float, float]:
        """The confidence interval at any level and for any alternative."""
        if self.reason is not None:
            return math.nan, math.nan
        tail = alpha / 2 if alternative == "two-sided" else alpha
        margin = -float(stdtrit(self.df, tail)) * self.standard_error
        return (
            -math.inf if alternative == "less" else self.effect - margin,
            math.inf if alternative == "greater" else self.effect + margin,
        )


@record()
@dataclass(frozen=True)
class SubgroupEffect:
    """The effect inside a subgroup, outside it, their difference, and the effect overall.

    Attributes
    ----------
    inside, outside, difference, overall : EffectEstimate
    alpha : float
    alternative : str
    n_one_armed : int
        Rows left out because their stratum holds only one arm.
    n_idle : int
        Rows left out because their ``treatment`` is −1.
    """

    inside: EffectEstimate
    outside: EffectEstimate
    difference: EffectEstimate
    overall: EffectEstimate
    alpha: float
    alternative: str
    n_one_armed: int
    n_idle: int

    def to_dict(self) -> dict[str, Any]:
        """Every figure, in nested dictionaries."""
        return asdict(self)

    def to_frame(self) -> pd.DataFrame:
        """One row each for inside, outside, their difference and overall."""
        frame = pd.DataFrame([asdict(getattr(self, part)) for part in PARTS], index=list(PARTS))
        position = frame.columns.get_loc("ci")
        lower, upper = zip(*frame.pop("ci"), strict=True)
        frame.insert(position, "ci_upper", upper)
        frame.insert(position, "ci_lower", lower)
        return frame

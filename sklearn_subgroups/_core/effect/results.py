"""The results of estimating an effect."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd
from scipy.special import ndtri, stdtrit

from ..persistence import record
from .score_test import ScoreTest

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
        Treated less control after adjustment, its error, and the t test's degrees of freedom. If
        nothing varies within the arms, the error is the score test's and ``df`` is infinite.
    ci : (float, float)
        The confidence interval: every effect that the t test or the score test accepts. With a
        one-sided alternative its other end is infinite, or ±1 for a 0/1 outcome.
    z : float
        ``effect / standard_error``.
    p_value : float
        The larger of the two tests'.
    reason : str or None
        Why there is no test. The figures from ``standard_error`` to ``z`` are then NaN, and
        ``p_value`` is 1.
    skewness : float
        The estimate's own. Beyond about 0.2 in size, a few large values carry it.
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
    skewness: float = math.nan
    score_test: ScoreTest | None = field(default=None, repr=False)

    def interval(self, alpha: float = 0.05, alternative: str = "two-sided") -> tuple[float, float]:
        """The confidence interval at any level and for any alternative."""
        if self.reason is not None:
            return math.nan, math.nan
        tail = alpha / 2 if alternative == "two-sided" else alpha
        margin = -float(stdtrit(self.df, tail)) * self.standard_error
        score, z = self.score_test or ScoreTest(self.effect), -float(ndtri(tail))
        lower = -math.inf if alternative == "less" else min(self.effect - margin, score.bound(z))
        upper = math.inf if alternative == "greater" else max(self.effect + margin, score.bound(-z))
        limit = score.limit
        return min(max(lower, -limit), limit), min(max(upper, -limit), limit)

    def to_dict(self) -> dict[str, Any]:
        """Every figure."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr}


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
        return {name: v.to_dict() if name in PARTS else v for name, v in vars(self).items()}

    def to_frame(self) -> pd.DataFrame:
        """One row each for inside, outside, their difference and overall."""
        frame = pd.DataFrame([getattr(self, part).to_dict() for part in PARTS], index=list(PARTS))
        position = frame.columns.get_loc("ci")
        lower, upper = zip(*frame.pop("ci"), strict=True)
        frame.insert(position, "ci_upper", upper)
        frame.insert(position, "ci_lower", lower)
        return frame

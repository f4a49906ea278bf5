"""The results of estimating an effect."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import pandas as pd
from scipy.special import ndtri, stdtrit

from ..persistence import record
from ..target import Measure
from .estimates import infinite_bound
from .guards import reach_of_pooled
from .looks import Looks
from .score_test import ScoreTest, fieller_reach

PARTS = ("inside", "outside", "difference", "overall")
LEAST_TAIL = 1e-299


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
        The confidence interval: at least every effect that the t test or the score test accepts.
        With a one-sided alternative its other end is the largest effect that there could be.
    z : float
        ``effect / standard_error``.
    p_value : float
        The larger of the two tests'.
    reason : str or None
        Why there is no test. The figures from ``standard_error`` to ``z`` are then NaN, and
        ``p_value`` is 1.
    skewness : float
        The estimate's own. Beyond about 0.2 in size, a few large values carry it.
    measure : str
        As was asked for, or ``"complier"``. For a ratio, ``effect`` and ``ci`` are the ratio, and
        ``standard_error`` and ``z`` are of its logarithm. If one arm has no events, the ratio is 0
        or infinite: it has a test and one bound, but no standard error. For times, the arms' means
        are their restricted means, their survival or their incidence. For an ordered scale, they
        are each arm's chance of the higher outcome.
    horizon, median_treated, median_control : float or None
        For times. A median that is not reached is infinite.
    events_treated, events_control : int or None
        For times, outcomes of 0 and 1, and a ratio of counts over a denominator.
    risk_ratio, number_needed_to_treat : float or None
        For outcomes of 0 and 1.
    difference, lift : float or None
        For a ratio: the gap between the two means, and the ratio less 1.
    assignment_effect, take_up : float or None
        With ``received``: what assignment does to the outcome, and to the share who receive the
        treatment. ``z`` and ``p_value`` are then those of the first.
    model : str or None
        What was fitted, for a hazard or odds ratio and with ``conditional=True``.
    competing : EffectEstimate or None
        With ``competing``: the same measure for that event, unadjusted and two-sided.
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
    measure: str = "difference"
    horizon: float | None = None
    events_treated: int | None = None
    events_control: int | None = None
    median_treated: float | None = None
    median_control: float | None = None
    risk_ratio: float | None = None
    number_needed_to_treat: float | None = None
    difference: float | None = None
    assignment_effect: float | None = None
    take_up: float | None = None
    fieller: ScoreTest | None = field(default=None, repr=False)
    pooled: tuple[float, float] | None = field(default=None, repr=False)  # error and skewness
    model: str | None = None
    competing: "EffectEstimate | None" = None
    is_of_rates: bool = field(default=False, repr=False)
    looks: Looks | None = field(default=None, repr=False)  # if there are many

    @property
    def scale(self) -> Measure:
        return Measure(self.measure, self.horizon, self.is_of_rates)

    @property
    def lift(self) -> float | None:
        return self.effect - 1 if self.measure == "ratio" else None

    @property
    def is_infinite(self) -> bool:
        """Whether the ratio is 0 or infinite. It then has a test and one bound, but no error."""
        return self.scale.is_ratio and self.effect in (0, math.inf)

    @property
    def rise_z(self) -> float:
        """``z``, but positive if the outcome rises, as it does with a hazard ratio below 1."""
        return self.scale.sign * self.z

    @property
    def z_or_zero(self) -> float:
        """``rise_z``, or 0 if there is no test. It is what ``score`` reports."""
        return 0.0 if self.reason else self.rise_z

    def interval(self, alpha: float = 0.05, alternative: str = "two-sided") -> tuple[float, float]:
        """The confidence interval at any level and for any alternative."""
        if self.reason is not None:
            return math.nan, math.nan
        tail = alpha / 2 if alternative == "two-sided" else alpha
        tail = tail if self.looks is None else max(self.looks.tail(tail), LEAST_TAIL)
        rise, t = float(self.scale.rise(self.effect)), -float(stdtrit(self.df, tail))
        below = above = t * self.standard_error
        if self.fieller is not None:
            rise = self.fieller.centre  # which may lie beyond what is possible, unlike `effect`
            terms = self.fieller.a, self.fieller.b, self.fieller.c
            below, above = (float(fieller_reach(rise, *terms, t, side)) for side in (1, -1))
        score, z = self.score_test or ScoreTest(rise), -float(ndtri(tail))
        if self.pooled is not None:
            below = max(below, reach_of_pooled(self, 1, rise, z))
            above = max(above, reach_of_pooled(self, -1, rise, z))
        least, most = rise - below, rise + above
        if self.is_infinite:
            size = float(infinite_bound(self.z, max(t, 1e-9)))
            least, most = (size, rise) if rise > 0 else (rise, -size)
        lower = -math.inf if alternative == "less" else min(least, score.bound(z))
        upper = math.inf if alternative == "greater" else max(most, score.bound(-z))
        if tail == LEAST_TAIL:
            lower, upper = -math.inf, math.inf
        bounds = (min(max(bound, -score.limit), score.limit) for bound in (lower, upper))
        first, second = self.scale.show_bounds(*bounds)
        return float(first), float(second)

    def _at_every_look(
        self, looks: Looks, alpha: float, alternative: str = "two-sided"
    ) -> "EffectEstimate":
        if not looks.are_many:
            return self
        p_value = looks.p_value(self.p_value, 2 if alternative == "two-sided" else 1)
        widened = replace(self, looks=looks, p_value=p_value)
        return replace(widened, ci=widened.interval(alpha, alternative))

    def to_dict(self) -> dict[str, Any]:
        """Every figure that this measure has."""
        names = [f.name for f in fields(self) if f.repr]
        shared = names[: names.index("measure")]
        figures = {name: getattr(self, name) for name in (*names, "lift")}
        figures["competing"] = self.competing and self.competing.to_dict()
        return {name: v for name, v in figures.items() if name in shared or v is not None}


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
    waived : tuple of str
        The design checks that failed, and were waived.
    """

    inside: EffectEstimate
    outside: EffectEstimate
    difference: EffectEstimate
    overall: EffectEstimate
    alpha: float
    alternative: str
    n_one_armed: int
    n_idle: int
    waived: tuple[str, ...] = ()

    def _at_every_look(self, looks: Looks) -> "SubgroupEffect":
        test = looks, self.alpha, self.alternative
        return replace(self, **{part: getattr(self, part)._at_every_look(*test) for part in PARTS})

    def to_dict(self) -> dict[str, Any]:
        """Every figure, in nested dictionaries."""
        facts = {name: v.to_dict() if name in PARTS else v for name, v in vars(self).items()}
        waived = facts.pop("waived", ())
        return {"waived": list(waived)} | facts if waived else facts

    def to_frame(self) -> pd.DataFrame:
        """One row each for inside, outside, their difference and overall."""
        frame = pd.DataFrame([getattr(self, part).to_dict() for part in PARTS], index=list(PARTS))
        frame = frame.drop(columns=["measure", "competing"], errors="ignore")
        position = frame.columns.get_loc("ci")
        lower, upper = zip(*frame.pop("ci"), strict=True)
        frame.insert(position, "ci_upper", upper)
        frame.insert(position, "ci_lower", lower)
        return frame

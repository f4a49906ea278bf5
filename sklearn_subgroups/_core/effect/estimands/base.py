"""What the engine asks of an estimand."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from ...target import Measure, Target
from ...target.measure import KINDS, Kind
from ...typing import Floats

if TYPE_CHECKING:
    from ..estimates import Arms
    from ..results import EffectEstimate
    from ..sample import Sample

T = TypeVar("T", bound=type["Estimand"])
ESTIMANDS: dict[str, type[Estimand]] = {}


def measure(name: str, words: Kind) -> Callable[[T], T]:
    """Register an estimand under the name that ``measure=`` takes, with its words and its scale."""

    def register(estimand: T) -> T:
        ESTIMANDS[name], KINDS[name] = estimand, words
        return estimand

    return register


@dataclass(frozen=True, eq=False)
class Estimand(ABC):
    """A measure of effect, as a function of each arm's weighted totals of some columns, and of 1.

    Its fields are the few constants that it learns from a sample. ``totals`` and gradients have the
    shape (n_subgroups, 2, n_columns + 1), with control first.
    """

    measure: Measure
    response_means: Floats = field(default_factory=lambda: np.zeros(1))  # over everyone
    treated_share: float = 0.5
    noise: float = 0.0  # differences below this are only the working outcome's last digits
    origin: tuple[float, float] = (0.0, 0.0)  # one outcome and one prediction, to spare digits
    is_binary: bool = False  # whether the outcome is 0 or 1
    is_weighted: bool = False
    has_own_propensities: bool = False  # that were given, and differ
    overfit: float = 1.0  # how far in-sample residuals understate a variance
    has_model_error: bool = False  # whether a textbook's variance holds: see `RawEstimates`
    model: str | None = None  # its name, if the measure has several

    # Whether an effect shifts the working outcome by its own size. Then the score test also gives
    # an interval; otherwise it tests only for no effect.
    is_shift: ClassVar[bool] = False
    has_arms: ClassVar[bool] = True
    # The estimate that goes with no strata and no covariates, if mixing risks moves this measure.
    marginal_model: ClassVar[str | None] = None

    @classmethod
    def responses(cls, target: Target) -> list[Floats]:
        """Return the target's columns that are averaged in each arm."""
        denominator = target.columns.get("denominator")
        return [target.outcome] if denominator is None else [target.outcome, denominator]

    @abstractmethod
    def columns(self, target: Target, responses: list[Floats], prediction: Any) -> list[Floats]:
        """Return the columns to total. ``prediction`` is taken about its origin, and may be 0."""

    @abstractmethod
    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        """Return each subgroup's effect, as a rise; and its gradient by the totals."""

    @abstractmethod
    def null_gradient(self, totals: Floats) -> Floats:
        """Return each subgroup's factors that turn the columns into a residual under no effect."""

    def arm_value(self, means: Floats) -> tuple[Floats, Floats]:
        """Return an arm's μ and its gradient, from the responses' means along the last axis.

        μ is the mean outcome, or its ratio to the mean denominator.
        """
        if means.shape[-1] == 1:
            return means[..., 0], np.ones_like(means)
        divisor = np.where(means[..., 1:] > 1e-10 * self.response_means[1], means[..., 1:], np.nan)
        ratio = means[..., 0] / divisor[..., 0]
        return ratio, np.stack([np.ones_like(ratio), -ratio], axis=-1) / divisor

    def working_outcome(self, responses: list[Floats]) -> Floats:
        """Return one number for each row, whose difference in means is that in μ, linearised."""
        if len(responses) == 1:
            return responses[0]
        value, gradient = map(np.nan_to_num, self.arm_value(self.response_means))
        parts = zip(gradient, responses, self.response_means, strict=True)
        return value + sum(slope * (column - mean) for slope, column, mean in parts)

    def anchored(self, sample: Sample) -> Estimand:
        """Return the estimand with any further constants that it needs of everyone."""
        return self

    def expected(self, sample: Sample) -> Floats | float:
        """Return each row's working outcome if all have one effect, up to a shift by arm."""
        return sample.prediction

    def model_variance(self, n_rows: Floats, n_events: Floats) -> Floats | None:
        """Return each subgroup's textbook variance from its arms' counts, if there is one."""
        return None

    def infinite_side(self, arms: Arms) -> Floats:
        """Return +1 or −1 for each subgroup whose rise is infinite, and 0 for the others."""
        return np.zeros(len(arms.n_rows))

    def details(self, totals: Floats) -> Floats | None:
        """Return any further figures that ``describe`` needs, of shape (n_subgroups, k)."""
        return None

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        """Return the estimate with what else this measure shows, and why it has no test, if so."""
        return estimate

    @property
    def mass(self) -> int:
        """Which of a vector's entries says how far a row can pull its arm's estimate.

        That is its weight. But a ratio of sums is a mean that is weighted by the denominators.
        """
        return 1 if len(self.response_means) > 1 else -1

    @property
    def limit(self) -> float:
        """The largest size that an effect can have."""
        return math.inf

    @property
    def effect_noise(self) -> float:
        """``noise``, on the scale of the effect."""
        return 1e-12 if self.measure.is_ratio else self.noise

    @property
    def is_collapsible(self) -> bool:
        """Whether an effect that every person shares is also that of every subgroup."""
        return self.marginal_model is None or not self.has_events

    @property
    def has_events(self) -> bool:
        return self.is_binary or self.measure.kind.is_of_times

    @property
    def shows_events(self) -> bool:
        return self.has_events or self.measure.is_of_rates

    @property
    def may_have_heavy_rows(self) -> bool:
        """Whether this kind of outcome could have a few rows that carry an arm's mean.

        A risk, odds or hazard ratio cannot, unless there are weights or unequal propensities.
        """
        is_even = not (self.is_weighted or self.has_own_propensities)
        return not (self.measure.is_ratio and self.has_events and is_even)

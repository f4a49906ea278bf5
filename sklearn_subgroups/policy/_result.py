"""What a fitted ``PolicyLearner`` keeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.effect import EffectEstimate
from .._core.persistence import record
from .._core.policy.decision import Decision
from .._core.policy.evaluation import ScoreEvaluation
from ._policy import Policy
from ._prices import Limits
from ._verdicts import BASELINE


@record()
@dataclass(frozen=True, eq=False)
class Validation:
    """Of the forward policies."""

    comparators: list[str]
    gains: list[EffectEstimate]  # over each
    targeting_p_value: float
    curve: pd.DataFrame
    evaluation: ScoreEvaluation | None

    @property
    def gain(self) -> EffectEstimate:
        return self.gains[self.comparators.index(BASELINE)]

    def frame(self, alpha: float) -> pd.DataFrame:
        rows = [(e.effect, e.standard_error, *e.interval(alpha), e.p_value) for e in self.gains]
        columns = ["gain", "standard_error", "lower", "upper", "p_value"]
        return pd.DataFrame(rows, pd.Index(self.comparators, name="over"), columns)


@record()
@dataclass(frozen=True, eq=False)
class PolicyResult:
    policy: Policy
    labels: list[Any]  # the user's own: control's, then each treated arm's
    names: list[str]  # the same in prose
    costs: list[float | str]  # of each treated arm: a number, or a column's name
    limits: Limits
    baseline: str  # in prose
    alpha: float
    alternative: str
    # On the training rows:
    n_selected: int
    shares: list[float]  # that get each arm
    spending: float
    tied_share: float  # whose arm is decided by lot
    covariate_summary: list[tuple[str, str, str]]
    is_of_offers: bool  # whether some did not take what they were assigned
    overalls: tuple[EffectEstimate, ...] = ()  # each treated arm's effect on all rows, taken alone
    validation: Validation | None = None  # None if another estimator tests it

    @property
    def decision(self) -> Decision | None:
        return self.policy.decision

"""The outcome of a hold-out test, or of several, as an estimator keeps it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..effect import EffectEstimate, SubgroupEffect
from ..nuisance import Covariates
from ..persistence import record
from ..rules import Rule
from .hypotheses import HoldoutTest, Hypothesis, hypothesis_type


@record("HoldoutFinding", traits="covariate_summary", judgement="holdout_test")
@dataclass(frozen=True)
class HoldoutResult:
    """What the summary needs, as it was at the fit."""

    holdout_test: HoldoutTest
    objective: str
    is_held_out: bool
    is_adjusted: bool
    is_observational: bool
    has_baseline: bool
    alternative: str
    direction: int
    n_growing: int
    n_group: int  # against a baseline, the rows whose treatment would change
    n_selected: int
    has_varying_feature: bool
    was_searched: bool
    low_rule: Rule | None = None
    covariate_summary: list[tuple[str, str, str]] = field(default_factory=list)
    p_values: list[float] = field(default_factory=list)  # of every split, if there were several
    cost: float | str = 0.0
    n_hidden: int | None = None  # the rows of a telling group that was too small for a leaf

    @classmethod
    def of(cls, hypothesis: Hypothesis, rows: Covariates, **fields: Any) -> HoldoutResult:
        """``hypothesis`` has one entry for each of ``rows``."""
        return cls(
            has_baseline=hypothesis.baseline is not None,
            n_group=int(np.count_nonzero(hypothesis.group)),
            n_selected=int(np.count_nonzero(hypothesis.policy)),
            has_varying_feature=any(feature.n_bins > 1 for feature in rows.binned.features),
            **fields,
        )

    @property
    def hypothesis(self) -> type[Hypothesis]:
        return hypothesis_type(self.objective, self.has_baseline)

    @property
    def effect(self) -> SubgroupEffect:
        return self.holdout_test.group_effect

    @property
    def test(self) -> EffectEstimate:
        return self.holdout_test.test

    @property
    def p_value(self) -> float:
        return combine_p_values(self.p_values) if self.p_values else self.test.p_value

    @property
    def is_confirmed(self) -> bool:
        return self.is_held_out and self.p_value <= self.effect.alpha

    @property
    def has_hurdle(self) -> bool:
        """Whether a gain is not enough: it must beat a cost or a baseline."""
        return self.cost != 0 or self.has_baseline

    @property
    def tests_the_group(self) -> bool:
        return self.hypothesis.is_of_the_group and not self.p_values


def combine_p_values(p_values: list[float]) -> float:
    """Twice the median, rounding its rank up (Rüger's bound): valid under any dependence."""
    rank = (len(p_values) + 1) // 2
    return min(1.0, len(p_values) / rank * float(np.sort(p_values)[rank - 1]))

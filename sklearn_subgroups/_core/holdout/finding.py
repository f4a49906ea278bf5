"""The outcome of a hold-out test, or of several, as an estimator keeps it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..effect import EffectEstimate, SubgroupEffect
from ..persistence import record
from ..rules import Rule
from .claims import Judgement


@record()
@dataclass(frozen=True)
class HoldoutFinding:
    """What the summary needs, as it was at the fit."""

    judgement: Judgement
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
    traits: list[tuple[str, str, str]] = field(default_factory=list)
    p_values: list[float] = field(default_factory=list)  # of every split, if there were several

    @property
    def effect(self) -> SubgroupEffect:
        return self.judgement.group_effect

    @property
    def test(self) -> EffectEstimate:
        return self.judgement.test

    @property
    def p_value(self) -> float:
        return combine_p_values(self.p_values) if self.p_values else self.test.p_value

    @property
    def is_confirmed(self) -> bool:
        return self.is_held_out and self.p_value <= self.effect.alpha

    @property
    def tests_the_group(self) -> bool:
        return self.objective in ("significance", "value") and not self.p_values


def combine_p_values(p_values: list[float]) -> float:
    """Twice the median, rounding its rank up. That is valid under any dependence."""
    rank = (len(p_values) + 1) // 2
    return min(1.0, len(p_values) / rank * float(np.sort(p_values)[rank - 1]))

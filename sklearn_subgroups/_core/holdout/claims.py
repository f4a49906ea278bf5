"""What a search claims of each row, and the one test of that claim."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..effect import EffectEstimate, SubgroupEffect, estimate_effect, subgroup_z
from ..effect.scores import level_covariance
from ..persistence import record
from ..target import Target
from ..typing import Bools, Floats, Rows
from .rows import HeldOutRows


@dataclass(frozen=True, eq=False)
class Marks:
    """One entry for each row."""

    group: Bools  # the subgroup; against a baseline, the rows whose treatment would change
    weight: Floats | None = None  # tested in place of the group
    level: Floats | None = None  # likewise: +1, 0 or −1
    baseline: Bools | None = None  # whom the policy to beat treats

    @property
    def policy(self) -> Bools:
        return self.group if self.baseline is None else self.group ^ self.baseline

    def take(self, rows: Rows | None) -> Marks:
        if rows is None:
            return self
        return Marks(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]


@record()
@dataclass(frozen=True)
class Judgement:
    effect: SubgroupEffect  # of the weights, where there are any
    group_effect: SubgroupEffect
    test: EffectEstimate  # the one that confirms


def judge(rows: HeldOutRows, marks: Marks, alpha: float, direction: int) -> Judgement:
    """Test ``marks``, which has one entry for each of ``rows``."""
    alternative = "greater" if direction > 0 else "less"
    target, centre = _against_baseline(rows.target, rows.centre, rows.mean, marks.baseline)

    def estimate(mask: np.ndarray) -> SubgroupEffect:
        return estimate_effect(
            target, mask, adjustment=centre, alpha=alpha, alternative=alternative
        )

    group_effect = estimate(marks.group)
    effect = group_effect if marks.weight is None else estimate(marks.weight)
    test = effect.inside
    if marks.level is not None:
        centre_or_mean = rows.mean if centre is None else centre
        test = level_covariance(target, centre_or_mean, marks.level).test(alpha, alternative)
    return Judgement(effect, group_effect, test)


def score_marks(target: Target, marks: Marks) -> float:
    """The z of a rise in the group, or of the levels' covariance; 0 where there is no test."""
    marks, target = marks.take(target.takes_part), target.participants()
    mean = float(target.outcome[0] + np.mean(target.outcome - target.outcome[0]))
    if marks.level is not None:
        test = level_covariance(target, mean, marks.level).test(0.05, "greater")
        return 0.0 if test.reason else test.z
    target, centre = _against_baseline(target, None, mean, marks.baseline)
    return subgroup_z(target, marks.group, centre)


def _against_baseline(
    target: Target, centre: Floats | None, mean: float, baseline: Bools | None
) -> tuple[Target, Floats | None]:
    """Where the baseline treats, the change on offer is to stop: its effect has the other sign."""
    if baseline is None:
        return target, centre
    if target.holds_scores:
        return target.with_outcomes(np.where(baseline, -1, 1)[:, None] * target.outcomes), None
    plain = np.full(len(target), mean) if centre is None else centre
    # The outcome less this adjustment is c − y.
    return target, np.where(baseline, target.outcome + (target.outcome - plain), plain)

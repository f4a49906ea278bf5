"""The measures of effect. ``doc/contributing.md`` shows how to add one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..target import SCORE, Target
from ..typing import Bools, Floats, Ints
from ._sums import RowSums
from .arms import ArmContrast
from .estimand import Estimand
from .scores import MeanScore
from .variance import totals_of


class MeanDifference(ArmContrast):
    """The difference in the arms' mean outcomes."""

    def responses(self) -> list[Floats]:
        return [self.target.outcome]

    def arm_value(self, means: Floats) -> tuple[Floats, Floats]:
        return means[..., 0], np.ones_like(means)

    @cached_property
    def is_risk(self) -> bool:
        looks = (self.target.outcome[:9], self.target.outcome)  # the first nearly always decides
        return all(((outcome == 0) | (outcome == 1)).all() for outcome in looks)

    @cached_property
    def working_outcome(self) -> Floats:
        return self.target.outcome

    def reverse(self, rows: Bools) -> MeanDifference:
        outcome, predicted = self.target.outcome, self.prediction()
        # The outcome less this adjustment is c − y.
        mirrored = outcome + (outcome - predicted)
        return MeanDifference(self.target, np.where(rows, mirrored, predicted))

    def _influences(
        self, residuals: RowSums, mask: Floats | None, ends: Ints | None
    ) -> tuple[RowSums, Floats, Floats]:
        """The residuals alone give the same, in a quarter of the time and with no lost digits."""
        total, weight = np.moveaxis(totals_of(residuals), -1, 0)
        return residuals, total / weight, np.dstack([1 / weight, -total / weight**2])


# By the target's column that calls for it.
ESTIMANDS: dict[str, Callable[[Target, Any], Estimand]] = {SCORE: MeanScore.of_user}


def estimand_of(target: Target, adjustment: Floats | float | None = None) -> Estimand:
    """What a target's columns ask to be measured. Every row must take part."""
    names = target.columns if target.has_arms else [SCORE]
    chosen = [ESTIMANDS[name] for name in names if name in ESTIMANDS]
    return (chosen or [MeanDifference])[0](target, adjustment)

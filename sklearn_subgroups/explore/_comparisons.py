"""Each treated arm against control, on each outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.estimator.parameters import DIRECTIONS
from .._core.experiment import Experiment, check_arms
from .._core.nuisance import Covariates, Learner
from .._core.target import Target, check_horizon
from .._core.typing import Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """One comparison, before it is made."""

    everyone: Target  # in which the other arms take no part
    target: Target  # the rows that do
    among: Ints | None  # where those are among the rows of all the arms; None if they are all
    outcome: int  # its position
    alternative: str
    margin: float
    learner: Learner
    adjusted_for: list[int] | None  # if given, least squares on these columns replace the learner
    is_conditional: bool
    n_plans: int

    @property
    def margins(self) -> tuple[float, float]:
        return self.target.measure.margins(self.margin, DIRECTIONS[self.alternative])

    @property
    def learns_risk(self) -> bool:
        """Whether its adjustment is a prediction from all the features."""
        return self.adjusted_for is None and self.learner.model is not None

    def take(self, rows: Covariates) -> Covariates:
        """Return this comparison's rows, from those of all the arms."""
        return rows if self.among is None else rows.take(self.among)


def plan_comparisons(
    experiment: Experiment,
    alternative: Any,
    margin: Any,
    learner: Learner,
    columns: list[int] | None,
    is_conditional: bool,
) -> list[Plan]:
    """Return the first outcome's plans first. Two options may be dictionaries by outcome."""
    everyone, plans = experiment.everyone, []
    alternatives = everyone.by_outcome("alternative", alternative, "two-sided")
    arms: list[Any] = everyone.treated_arms or [None]
    for outcome, least in enumerate(everyone.by_outcome("margin", margin, 0.0)):
        for arm in arms:
            compared = everyone.comparison(arm, outcome)
            gain = DIRECTIONS[alternatives[outcome]]
            if least < 0 and not gain:
                raise InputError(
                    f"{least:g} asks for non-inferiority, which needs to know which way is good. "
                    "Set the alternative to 'greater' or 'less'.",
                    parameter="margin",
                )
            if not np.isfinite(compared.measure.margins(least, gain)).all():
                raise InputError(
                    f"{least:g} is too large for a ratio. There it is a share: 0.05 asks for a "
                    "ratio beyond 0.95 or 1.05.",
                    parameter="margin",
                )
            target = compared.participants()
            check_arms(target, len(compared))
            check_horizon(target)
            among = None if len(arms) == 1 else np.flatnonzero(compared.included[everyone.included])
            options = alternatives[outcome], float(least), learner, columns, is_conditional
            plans.append(
                Plan(compared, target, among, outcome, *options, len(arms) * len(alternatives))
            )
    return plans

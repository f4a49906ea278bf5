"""Each treated arm against control, on each outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._core.effect import EffectEstimate
from .._core.errors import InputError
from .._core.experiment import Experiment
from .._core.target import check_horizon
from .._core.typing import Ints
from ._calibration import Calibration
from ._family import EVERYONE
from ._search import Survey
from ._subgroups import EFFECT


@dataclass(frozen=True, eq=False)
class Plan:
    experiment: Experiment  # in which the other arms take no part
    among: Ints | None  # its rows, among those of all the arms; None if they are all
    outcome: int
    alternative: str
    margin: float


def plan_comparisons(estimator: Any, experiment: Experiment) -> list[Plan]:
    """The first outcome's come first."""
    everyone, plans = experiment.everyone, []
    alternatives = everyone.by_outcome("alternative", estimator.alternative, "two-sided")
    margins = everyone.by_outcome("margin", estimator.margin, 0.0)
    for outcome, (alternative, margin) in enumerate(zip(alternatives, margins, strict=True)):
        arms: list[Any] = everyone.treated_arms or [None]
        for arm in arms:
            target = everyone.comparison(arm, outcome)
            if target.measure.is_ratio and margin >= 1:
                raise InputError(
                    f"{margin:g} is too large for a ratio. There it is a share: 0.05 asks for a "
                    "ratio beyond 0.95 or 1.05.",
                    parameter="margin",
                )
            own = replace(experiment, everyone=target)
            own.check_arms()
            check_horizon(own.target)
            among = None if len(arms) == 1 else np.flatnonzero(target.included[everyone.included])
            plans.append(Plan(own, among, outcome, alternative, float(margin)))
    return plans


def allow_for_each_other(
    overalls: list[EffectEstimate], surveys: list[Survey], n_draws: Any, rng: np.random.Generator
) -> list[EffectEstimate]:
    """As Dunnett's tests do. The draws carry the shared control, and the outcomes' correlation."""
    pairs = zip(overalls, surveys, strict=True)
    draws = [s.tiers[EVERYONE].measured.draws[0, EFFECT] for own, s in pairs if own.reason is None]
    if len(draws) < 2:
        return overalls
    tiers = {EVERYONE: (len(draws), np.array(draws))}
    calibration = Calibration(tiers, surveys[0].criteria.alpha, n_draws, rng)
    alpha = 2 * float(ndtr(-calibration.critical_values[EVERYONE]))
    return [
        replace(
            own,
            ci=own.interval(alpha),
            p_value=float(calibration.p_values(EVERYONE, -ndtri(own.p_value / 2))),
        )
        for own in overalls
    ]

"""The estimand for each measure. ``doc/contributing.md`` shows how to add one."""

from ..target import COMPLIER, Target
from ..typing import Floats
from .arms import ArmContrast
from .complier import ComplierEffect
from .estimand import Estimand
from .means import MeanContrast, MeanDifference, MeanRatio, OddsRatio
from .scores import MeanScore
from .times import HazardRatio, RestrictedMean, SurvivalAt

ESTIMANDS: dict[str, type[ArmContrast]] = {
    "difference": MeanContrast,
    "ratio": MeanRatio,
    "odds_ratio": OddsRatio,
    "hazard_ratio": HazardRatio,
    "rmst": RestrictedMean,
    "survival": SurvivalAt,
    COMPLIER: ComplierEffect,
}


def is_plain_difference(target: Target) -> bool:
    return target.measure.name == "difference" and "denominator" not in target.columns


def working_outcome(target: Target) -> Floats:
    """Return the one number for each row that models and searches see in place of the outcome."""
    return estimand_of(target).working_outcome


def estimand_of(target: Target, adjustment: Floats | float | None = None) -> Estimand:
    """What a target asks to be measured. Every row must take part."""
    if not target.has_arms:
        return MeanScore.of_user(target)
    kind = MeanDifference if is_plain_difference(target) else ESTIMANDS[target.measure.name]
    return kind(target, adjustment)

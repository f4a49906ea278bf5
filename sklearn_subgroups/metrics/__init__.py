"""Measure the effect in a subgroup, or judge a policy or a score, under the experiment's design."""

from .._core.effect import EffectEstimate, SubgroupEffect
from .._core.policy.evaluation import ScoreEvaluation
from ._effect import subgroup_effect
from ._policy import best_linear_projection, evaluate_score, policy_value
from ._scorer import subgroup_scorer

__all__ = [
    "EffectEstimate",
    "ScoreEvaluation",
    "SubgroupEffect",
    "best_linear_projection",
    "evaluate_score",
    "policy_value",
    "subgroup_effect",
    "subgroup_scorer",
]

"""Measure the effect in a subgroup, under the experiment's design."""

from .._core.effect import EffectEstimate, SubgroupEffect
from ._effect import subgroup_effect
from ._scorer import subgroup_scorer

__all__ = ["EffectEstimate", "SubgroupEffect", "subgroup_effect", "subgroup_scorer"]

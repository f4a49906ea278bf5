"""Measure the effect in a subgroup, under the experiment's design."""

from .._core.effect import EffectEstimate, SubgroupEffect
from ._effect import subgroup_effect

__all__ = ["EffectEstimate", "SubgroupEffect", "subgroup_effect"]

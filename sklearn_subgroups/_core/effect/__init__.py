"""The one place where an effect is estimated under a design."""

from .estimate import estimate_effect, subgroup_z
from .results import PARTS, EffectEstimate, SubgroupEffect

__all__ = ["PARTS", "EffectEstimate", "SubgroupEffect", "estimate_effect", "subgroup_z"]

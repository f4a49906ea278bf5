"""The one place where an effect is estimated under a design."""

from .comparison import MIN_UNITS_PER_ARM
from .estimate import directed_z, estimate_effect, subgroup_z
from .results import PARTS, EffectEstimate, SubgroupEffect

__all__ = [
    "MIN_UNITS_PER_ARM",
    "PARTS",
    "EffectEstimate",
    "SubgroupEffect",
    "directed_z",
    "estimate_effect",
    "subgroup_z",
]

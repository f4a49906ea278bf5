"""The one place where an effect is estimated under a design. ``doc/effects.md`` has the formulas.

An estimand gives an estimate and each row's influence on it (``estimands.py``). The design turns
sums of influences into variances (``variance.py``), and one test reads those (``inference.py``).
"""

from .arms import ArmContrast
from .curves import Curve
from .estimand import MIN_UNITS_PER_ARM, Estimand
from .estimands import ESTIMANDS, estimand_of, working_outcome
from .estimate import (
    directed_z,
    estimate_effect,
    estimate_included,
    estimate_overall,
    estimate_parts,
    subgroup_z,
)
from .means import MeanContrast, MeanDifference
from .moderation import Figures, Moderator
from .multipliers import error_terms
from .results import PARTS, EffectEstimate, SubgroupEffect
from .scores import MeanScore
from .tabulated import Addends, Estimates, Sums, Tabulation, mix
from .tabulations import tabulate
from .terms import Keys
from .times import TimeContrast

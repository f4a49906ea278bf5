"""The one engine that estimates an effect under a design. ``doc/effects.md`` has the formulas.

    Rows → Sums → Linearisation → Estimates → EffectEstimate

An estimand (``estimands/``) says which columns to sum, and turns their totals into an effect and
its gradient. The design (``slots.py``) turns sums of influences into a variance (``variance.py``).
Then the guards act: those of ``guards.py`` on a subgroup that was fixed beforehand, and that of
``shrinkage.py`` in a search.
"""

from .estimands import ESTIMANDS, Estimand
from .estimands.curves import Curve
from .estimate import directed_z, estimate_effect, sample_of, subgroup_z, working_outcome
from .estimates import MIN_UNITS_PER_ARM, Arms, Estimates
from .results import PARTS, EffectEstimate, SubgroupEffect
from .sample import Sample
from .score_sample import ScoreSample
from .sums import BySubgroup
from .trend import estimate_trend

"""The names at the top of the package."""

from ._core.errors import DesignError, DesignWarning, InputError, SubgroupWarning
from ._core.estimator.composite import get_rule
from ._core.rules import Rule
from ._core.target import make_target
from ._core.text.summary import Summary
from .bands import GATESBands
from .explore import SubgroupExplorer
from .interactive import CrossfitI3
from .matched import MatchedSubgroupSelector, PropensityMatcher
from .model_selection import HonestSelector
from .policy import EffectRegressor, PolicyLearner
from .scan import TESSScanner
from .tree import SignificanceForestClassifier, SignificanceTreeClassifier

__all__ = [
    "CrossfitI3",
    "DesignError",
    "DesignWarning",
    "EffectRegressor",
    "GATESBands",
    "HonestSelector",
    "InputError",
    "MatchedSubgroupSelector",
    "PolicyLearner",
    "PropensityMatcher",
    "Rule",
    "SignificanceForestClassifier",
    "SignificanceTreeClassifier",
    "SubgroupExplorer",
    "SubgroupWarning",
    "Summary",
    "TESSScanner",
    "get_rule",
    "make_target",
]

"""Pictures of fitted estimators, in scikit-learn's Display convention."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib. Install it with: pip install 'sklearn-subgroups[report]'"
    ) from error

from ._bands import BandDisplay
from ._distribution import DistributionDisplay
from ._effects import EffectDisplay
from ._features import FeatureEffectDisplay
from ._forest import ForestDisplay
from ._gain import GainDisplay, GroupsDisplay
from ._individuals import PathDisplay, SelectionDisplay
from ._matched import BalanceDisplay, SensitivityDisplay
from ._overlap import OverlapDisplay
from ._scan import NullDistributionDisplay, OutcomeDisplay
from ._survival import SurvivalDisplay
from ._tree import TreeDisplay

__all__ = [
    "BalanceDisplay",
    "BandDisplay",
    "DistributionDisplay",
    "EffectDisplay",
    "FeatureEffectDisplay",
    "ForestDisplay",
    "GainDisplay",
    "GroupsDisplay",
    "NullDistributionDisplay",
    "OutcomeDisplay",
    "OverlapDisplay",
    "PathDisplay",
    "SelectionDisplay",
    "SensitivityDisplay",
    "SurvivalDisplay",
    "TreeDisplay",
]

"""Each row's expected effect, and whom to treat."""

from ._learner import PolicyLearner
from ._regressor import EffectRegressor

__all__ = ["EffectRegressor", "PolicyLearner"]

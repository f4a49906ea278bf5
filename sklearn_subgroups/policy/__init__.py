"""Each row's expected effect."""

from ._regressor import EffectRegressor

__all__ = ["EffectRegressor"]

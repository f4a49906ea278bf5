"""Predict the outcome from rows that a test does not use, to take noise out of it."""

from .covariates import Covariates
from .crossfit import adjustment_folds, adjustment_weights, check_outcome_model, cross_fit

__all__ = [
    "Covariates",
    "adjustment_folds",
    "adjustment_weights",
    "check_outcome_model",
    "cross_fit",
]

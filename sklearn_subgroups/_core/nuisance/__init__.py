"""Predict the outcome from rows that a test does not use, to take noise out of it."""

from .covariates import Covariates, Training, weighted_mean
from .crossfit import Learner, adjustment_folds, check_outcome_model, count_folds
from .kept import AutoModel, ExternalModel
from .least_squares import as_dense, design_matrix, fit_least_squares
from .ridge import predict_ridge

"""The smooth part of the "auto" outcome model: stratum means, and values for codes."""

from dataclasses import dataclass

import numpy as np

from ..features import add_code_values
from ..typing import Floats, Ints
from .covariates import Covariates

# A stratum's mean is pulled towards 0 as if by this many more rows.
STRATUM_PRIORS = (0.25, 1.0, 4.0, 16.0, 64.0)


@dataclass(frozen=True, eq=False)
class Additive:
    """For each fold: a constant, plus a value for each stratum and for each feature's code."""

    constants: Floats  # (n_folds,)
    stratum_values: Floats | None = None  # (n_folds, n_strata + 1), 0 for the unknown stratum
    code_values: Floats | None = None  # (n_folds, n_features, 256)

    def predict(self, covariates: Covariates, fold: int | None) -> Floats:
        """Return one fold's prediction for each row, or for None the mean of all folds."""
        prediction = np.full(len(covariates), _over(self.constants, fold))
        if self.stratum_values is not None and covariates.stratum is not None:
            values = _over(self.stratum_values, fold)
            prediction += values[np.minimum(covariates.stratum, len(values) - 1)]
        if self.code_values is not None:
            add_code_values(_over(self.code_values, fold), covariates.binned.codes, prediction)
        return prediction


def _over(values: Floats, fold: int | None) -> Floats:
    return values.mean(axis=0) if fold is None else values[fold]


def fit_means(stratum: Ints | None, outcomes: Floats, weight: Floats, fold: Ints) -> Additive:
    """Fit a mean and shrunken stratum means without each fold in turn.

    ``outcomes`` has shape (n_folds, n_rows). The shrinkage is the one that does best out of fold.
    """
    weights = weight * (fold != np.arange(len(outcomes))[:, None])
    constants = (weights * outcomes).sum(axis=1) / weights.sum(axis=1)
    if stratum is None or stratum.max() < 1:
        return Additive(constants)
    residuals = outcomes - constants[:, None]
    size = int(stratum.max()) + 2
    cell = stratum % size  # the unknown stratum, −1, comes last
    sums = np.array(
        [np.bincount(cell, w * r, size) for w, r in zip(weights, residuals, strict=True)]
    )
    totals = np.array([np.bincount(cell, w, size) for w in weights])
    sums[:, -1] = 0
    out_of_fold = residuals[fold, np.arange(len(fold))]
    candidates = [np.zeros_like(sums), *(sums / (totals + prior) for prior in STRATUM_PRIORS)]
    losses = [np.sum(weight * (out_of_fold - values[fold, cell]) ** 2) for values in candidates]
    return Additive(constants, candidates[int(np.argmin(losses))])

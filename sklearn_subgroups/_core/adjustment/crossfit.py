"""One mechanism for ``outcome_model``: "auto", None, or the user's regressor."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..splitting import assign_folds
from ..target import Target
from ..typing import Floats, Ints
from ..user_models import is_model
from .auto import cross_fit_auto
from .covariates import Covariates
from .external import cross_fit_external

# Five folds waste few rows. Above this size rows are plenty, and three folds are quicker.
MAX_ROWS_FOR_FIVE_FOLDS = 10_000


def check_outcome_model(model: Any) -> None:
    """Refuse what is neither "auto", None nor a model."""
    if model is None or (isinstance(model, str) and model == "auto"):
        return
    if not is_model(model):
        raise InputError(
            f"outcome_model={model!r} is not allowed. Use 'auto', None, or a regressor such as "
            "Ridge()."
        )


def adjustment_weights(target: Target) -> Floats:
    """Weights for the fit that leaves an effect estimate with the least variance."""
    return np.square(target.design.inverse_propensity)


def adjustment_folds(
    target: Target, rng: np.random.Generator, *, balance_arms: bool = True
) -> Ints:
    """Folds for cross-fitting. Strata are split where they can be, so that they can be learned."""
    n_folds = count_folds(len(target))
    return assign_folds(target, n_folds, rng, balance_arms=balance_arms, split_small_strata=True)


def count_folds(n_rows: int) -> int:
    return 5 if n_rows <= MAX_ROWS_FOR_FIVE_FOLDS else 3


def cross_fit(
    model: Any,
    known: Covariates,
    outcome: Floats,
    weight: Floats,
    fold: Ints,
    fresh: Covariates,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> tuple[Floats, Floats]:
    """Predict the ``known`` rows out of fold, and the ``fresh`` rows from all the folds' models.

    The fresh rows' outcomes are not an argument, so no model can see them.
    """
    fold = np.unique(fold, return_inverse=True)[1] if not np.bincount(fold).all() else fold
    if model is None or fold.max() == 0 or outcome.min() == outcome.max():
        mean = weighted_mean(outcome, weight)
        return np.full(len(known), mean), np.full(len(fresh), mean)
    if known.stratum is not None and fresh.stratum is not None and len(fresh):
        # A stratum with no fresh row would only soak up what the features could have learned.
        shared = np.isin(known.stratum, fresh.stratum)
        known = replace(known, stratum=np.where(shared, known.stratum, -1))
    if not isinstance(model, str):
        return cross_fit_external(model, known, outcome, weight, fold, fresh, rng, n_jobs)
    standard, mean, scale = standardise(outcome, weight)
    out_of_fold, predicted = cross_fit_auto(
        known, standard, weight / weight.mean(), fold, fresh, rng
    )
    return mean + out_of_fold * scale, mean + predicted * scale


def standardise(outcome: Floats, weight: Floats) -> tuple[Floats, float, float]:
    """One origin, scale and sign, so that shifting, scaling or negating y changes no choice."""
    mean = weighted_mean(outcome, weight)
    centred = outcome - mean
    scale = np.abs(centred).max() * np.sign(outcome[np.argmax(outcome != outcome[0])] - outcome[0])
    centred /= scale
    spread = centred.std()
    return centred / spread, mean, float(scale * spread)


def weighted_mean(values: Floats, weight: Floats) -> float:
    """The weighted mean; exact for a constant."""
    return float(values[0] + np.einsum("i,i->", values - values[0], weight) / weight.sum())

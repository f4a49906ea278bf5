"""The "auto" outcome model: stratum means, perhaps a ridge regression, then boosted trees.

All folds learn in step, and every choice (the penalty, each tree's step, when to stop) goes by
the error out of fold. A part that does not lower that error is left out, down to a constant.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..target.design import renumber, sum_by
from ..typing import Floats, Ints
from .additive import Additive, fit_means
from .boosting import MIN_GAIN, Booster
from .covariates import Covariates
from .ridge import fit_ridge_folds

# More rows than this would improve an adjustment by less than they cost.
MAX_LEARNING_ROWS = 100_000
MAX_ROUNDS = 100
# Both starts run this long; then only the better goes on.
TRIAL_ROUNDS = 8
MIN_CLUSTER_Z = 2.5


def cross_fit_auto(
    known: Covariates,
    outcome: Floats,
    weight: Floats,
    fold: Ints,
    fresh: Covariates,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Out-of-fold and fresh predictions of an outcome with weighted mean 0 and variance near 1."""
    model = learn_auto(known, outcome, weight, fold, rng)
    if model is None:
        return np.zeros(len(known)), np.zeros(len(fresh))
    return predict_out_of_fold(model, known, fold), model.predict(fresh, slice(None))


def learn_auto(
    known: Covariates, outcome: Floats, weight: Floats, fold: Ints, rng: np.random.Generator
) -> Booster | None:
    if len(known) <= MAX_LEARNING_ROWS:
        return _learn(known, outcome, weight, fold, rng)
    sample = rng.random(len(known)) < MAX_LEARNING_ROWS / len(known)
    sample[np.unique(fold, return_index=True)[1]] = True
    return _learn(known.take(sample), outcome[sample], weight[sample], fold[sample], rng)


def predict_out_of_fold(model: Booster, known: Covariates, fold: Ints) -> Floats:
    out_of_fold = np.zeros(len(known))
    for k in range(int(fold.max()) + 1):
        rows = np.flatnonzero(fold == k)
        out_of_fold[rows] = model.predict(known.take(rows), k)
    return out_of_fold


def _learn(
    rows: Covariates, outcome: Floats, weight: Floats, fold: Ints, rng: np.random.Generator
) -> Booster | None:
    """The best model out of fold, or None if that is a constant."""
    n_folds = int(fold.max()) + 1
    outcomes = np.broadcast_to(outcome, (n_folds, len(outcome)))
    constant_loss = float(np.mean(weight * outcome**2))
    boosters = [
        Booster(fit_means(rows.stratum, outcomes, weight, fold), rows, outcome, weight, fold)
    ]

    code_values = fit_ridge_folds(rows.binned, boosters[0].residuals, weight, fold)
    if code_values is not None:
        slopes = Additive(np.zeros(n_folds), code_values=code_values)
        rest = np.array([outcome - slopes.predict(rows, k) for k in range(n_folds)])
        start = replace(fit_means(rows.stratum, rest, weight, fold), code_values=code_values)
        linear = Booster(start, rows, outcome, weight, fold)
        # A line helps smooth outcomes and spoils steps, so both starts are tried.
        if linear.loss < (1 - MIN_GAIN) * boosters[0].loss:
            boosters.append(linear)

    for booster in boosters:
        booster.boost(rng, TRIAL_ROUNDS)
    # By absolute error: squared error would go by the one or two rows on the wrong side of a jump.
    best = min(boosters, key=lambda booster: booster.absolute_error)
    best.boost(rng, MAX_ROUNDS)
    gains = weight * (outcome**2 - best.errors**2)
    return (
        best
        if gains.mean() > MIN_GAIN * constant_loss and _is_more_than_luck(gains, rows.cluster)
        else None
    )


def _is_more_than_luck(gains: Floats, cluster: Ints | None) -> bool:
    """With few clusters, a model that fits their noise often wins out of fold, and then hurts."""
    if cluster is None:
        return True
    totals = sum_by(renumber(cluster), gains)
    return bool(totals.mean() * np.sqrt(len(totals) - 1) > MIN_CLUSTER_Z * totals.std())

"""The "auto" outcome model: stratum means, perhaps a ridge regression, then boosted trees.

All folds learn in step, and every choice (the penalty, each tree's step, when to stop) goes by
the error out of fold. A part that does not lower that error is left out, down to a constant.
"""

from dataclasses import replace

import numpy as np

from ..target import renumber, sum_by
from ..typing import Floats, Ints
from .additive import Additive, fit_means
from .boosting import MIN_GAIN, Booster
from .covariates import Training, weighted_mean
from .kept import AutoModel
from .ridge import fit_ridge_folds

MAX_ROUNDS = 100
# Both starts run this long; then only the better goes on.
TRIAL_ROUNDS = 8
MIN_CLUSTER_Z = 2.5


def learn_auto(
    training: Training, rng: np.random.Generator, max_rows: int
) -> tuple[Floats, Booster | AutoModel]:
    """Return the out-of-fold predictions, and the model: a constant, if that does best.

    At most about ``max_rows`` rows are learned from.
    """
    rows, fold, weight = training.rows, training.fold, training.weight / training.weight.mean()
    outcome, mean, scale = _standardise(training.outcome, training.weight)
    sample = Training(rows, outcome, fold, weight)
    if len(rows) > max_rows:
        kept = rng.random(len(rows)) < max_rows / len(rows)
        kept[np.unique(fold, return_index=True)[1]] = True
        sample = Training(rows.take(kept), outcome[kept], fold[kept], weight[kept])
    out_of_fold = np.full(len(rows), mean)
    if (booster := _learn(sample, rng)) is None:
        return out_of_fold, AutoModel(mean)
    booster.mean, booster.scale = mean, scale
    for k in range(training.n_folds):
        in_fold = np.flatnonzero(fold == k)
        out_of_fold[in_fold] = booster.predict(rows.take(in_fold), k)
    return out_of_fold, booster


def _standardise(outcome: Floats, weight: Floats) -> tuple[Floats, float, float]:
    """Return (outcome − mean)/scale, which has variance 1, with that mean and scale.

    The scale has a sign, so that shifting, scaling or negating the outcome changes no choice.
    """
    mean = weighted_mean(outcome, weight)
    centred = outcome - mean
    scale = np.abs(centred).max() * np.sign(outcome[np.argmax(outcome != outcome[0])] - outcome[0])
    centred /= scale
    spread = centred.std()
    return centred / spread, mean, float(scale * spread)


def _learn(training: Training, rng: np.random.Generator) -> Booster | None:
    """Return the best model out of fold, or None if that is a constant.

    The outcome must have a weighted mean of 0 and a variance near 1.
    """
    rows, outcome, weight, fold = training.rows, training.outcome, training.weight, training.fold
    n_folds = training.n_folds
    outcomes = np.broadcast_to(outcome, (n_folds, len(outcome)))
    constant_loss = float(np.mean(weight * outcome**2))
    boosters = [Booster(fit_means(rows.stratum, outcomes, weight, fold), training)]

    code_values = fit_ridge_folds(rows.binned, boosters[0].residuals, weight, fold)
    if code_values is not None:
        slopes = Additive(np.zeros(n_folds), code_values=code_values)
        rest = np.array([outcome - slopes.predict(rows, k) for k in range(n_folds)])
        start = replace(fit_means(rows.stratum, rest, weight, fold), code_values=code_values)
        linear = Booster(start, training)
        # A line helps smooth outcomes and spoils steps, so both starts are tried.
        if linear.loss < (1 - MIN_GAIN) * boosters[0].loss:
            boosters.append(linear)

    for booster in boosters:
        booster.boost(rng, TRIAL_ROUNDS)
    # By absolute error: squared error would go by the one or two rows on the wrong side of a jump.
    best = min(boosters, key=lambda booster: booster.absolute_error)
    best.boost(rng, MAX_ROUNDS)
    gains = weight * (outcome**2 - best.errors**2)
    is_better = gains.mean() > MIN_GAIN * constant_loss
    return best if is_better and _is_more_than_luck(gains, rows.cluster) else None


def _is_more_than_luck(gains: Floats, cluster: Ints | None) -> bool:
    """Return whether the rows' gains over a constant are clear across the clusters, if any.

    With few clusters, a model that fits their noise often wins out of fold, and then hurts.
    """
    if cluster is None:
        return True
    totals = sum_by(renumber(cluster), gains)
    return bool(totals.mean() * np.sqrt(len(totals) - 1) > MIN_CLUSTER_Z * totals.std())

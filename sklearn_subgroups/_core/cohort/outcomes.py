"""The adjustment that makes a cohort's weighted difference in means doubly robust."""

import numpy as np

from ..nuisance import Covariates, Learner, Training, adjustment_folds
from ..target import Target
from ..typing import Floats


def predict_both_arms(
    rows: Covariates, target: Target, learner: Learner, rng: np.random.Generator
) -> Floats:
    """Return (1 − e)·(μ₁ − τ) + e·μ₀, out of fold, where τ is the mean of μ₁ − μ₀.

    Less this, the arms' difference under inverse-propensity weights is the stabilised form of AIPW.
    """
    outcome, treated, design = target.outcome, target.treated, target.design
    fold, shared = adjustment_folds(target, rng), np.zeros(len(target))
    if isinstance(learner.model, str):
        # The arms borrow each other's shape. A user's model, of counts say, cannot take what is
        # left.
        weight = design.inverse_propensity
        means = [np.average(outcome[arm], weights=weight[arm]) for arm in (~treated, treated)]
        levelled = outcome - (means[1] - means[0]) * treated
        shared = learner.out_of_fold(Training(rows, levelled, fold), rng)
    own = np.empty((2, len(target)))
    for predicted, arm in zip(own, (~treated, treated), strict=True):
        training = Training(rows.take(arm), (outcome - shared)[arm], fold[arm])
        predicted[arm], model = learner.fit(training, rng)
        predicted[~arm] = model.predict(rows.take(~arm))
    effects = own[1] - own[0]
    return shared + own[0] + (1 - design.propensity) * (effects - effects.mean())

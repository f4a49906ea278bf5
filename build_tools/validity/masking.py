"""The bare masking protocol against explorers that know who is null.

Two folds spend only about half of alpha, which could hide a fault. Here sure gains are ranked
first, and the null rows after them use up all that is allowed.
"""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from sklearn_subgroups import CrossfitI3
from sklearn_subgroups.interactive import MaskedExperiment

from .cells import Cell, false_and_found
from .interactive import ALPHA, assign, half_of_each

SURE = 1e6


def _sure_gains(rng: np.random.Generator, n_gains: int, n_rows: int) -> tuple[np.ndarray, ...]:
    """Who gains; and untreated outcomes and effects that make their signs positive in both arms."""
    gains = rng.permutation(n_rows) < n_gains
    return gains, np.where(gains, -SURE, rng.normal(size=n_rows)), 2 * SURE * gains


def one_fold(
    rng: np.random.Generator, propensity: Any = 0.5, harm: float = 0, grid: bool = False
) -> tuple[float, float]:
    gains, untreated, effect = _sure_gains(rng, 100, 600)
    if isinstance(propensity, tuple):
        propensity = rng.uniform(*propensity, size=600)
    if grid:  # where free use of the residual's size would give away every sign
        untreated[~gains] = rng.integers(1, 4, size=500)
    X = np.column_stack([gains, np.broadcast_to(propensity, 600)])
    trial = assign(rng, X, untreated, effect - harm * ~gains, propensity=propensity)
    null = "nonpositive" if harm else "zero"
    experiment = MaskedExperiment(
        X, trial.target, null=null, outcome_model=0.0, burn_in=0, random_state=rng
    )
    masked = experiment.candidates()
    if harm or np.all(propensity == 0.5):
        experiment.shrink(np.ones(len(masked)))
    else:
        chance = np.where(masked["residual"] > 0, masked["x1"], 1 - masked["x1"])
        experiment.shrink(masked["x0"] + chance, use_residual=False)
    return false_and_found(experiment.result().selected_, gains)


class StratumCounter(ClassifierMixin, BaseEstimator):
    """Bets on what is left of each stratum's arms; X is (gains, stratum, untreated outcome).

    Where it has seen nothing of a stratum, it goes stratum by stratum.
    """

    def fit(self, X: np.ndarray, is_positive: np.ndarray) -> "StratumCounter":
        arm = (2 * is_positive - 1) * np.where(X[:, 0], 0, np.sign(X[:, 2]))
        self.surplus_ = np.bincount(X[:, 1].astype(int), arm, minlength=1200)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        stratum = X[:, 1].astype(int)
        lean = stratum / 1e4 - self.surplus_[stratum] * np.sign(X[:, 2])
        chance = np.where(X[:, 0], 1, 0.5 + lean / 1e3)
        return np.column_stack([1 - chance, chance])


def strata(rng: np.random.Generator, size: int) -> tuple[float, float]:
    gains, untreated, effect = _sure_gains(rng, 200, 1200)
    stratum = np.arange(1200) // size
    X = np.column_stack([gains, stratum, np.where(gains, 0, untreated)])
    trial = assign(
        rng, X, untreated, effect, half_of_each(rng, 1200 // size, size), stratum=stratum
    )
    i3 = CrossfitI3(
        unit="individual",
        strategy="min_prob",
        estimator=StratumCounter(),
        outcome_model=0.0,
        n_refits=1,
        random_state=rng,
    )
    return false_and_found(i3.fit(X, trial.target).selected_, gains)


def _cell(name: str, run: Any, power: float) -> Cell:
    return Cell(f"masking: {name}", run, ALPHA, power)


CELLS = [
    _cell("fair coins", one_fold, 0.9),
    _cell("70% treated", partial(one_fold, propensity=0.7), 0.9),
    _cell("propensities from 20% to 80%", partial(one_fold, propensity=(0.2, 0.8)), 0.9),
    _cell("a harm of 0.05", partial(one_fold, harm=0.05), 0.9),
    _cell("a harm of 0.25 on a grid", partial(one_fold, harm=0.25, grid=True), 0.9),
    *(
        _cell(f"two folds, strata of {size}", partial(strata, size=size), 0.9)
        for size in (2, 4, 20, 100, 300)
    ),
]

"""``CrossfitI3`` against the same procedure on scikit-learn's trees, and against the paper's."""

import math
from functools import partial

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import RidgeCV

from sklearn_subgroups import CrossfitI3

from ..validity.interactive import ALPHA, curved
from .harness import Result, compare


def _trial(n_rows: int):
    trial = curved(np.random.default_rng(0), n_rows, 20)
    return trial.data, trial.target


def _forest(X, rows, target, min_leaf):
    """Predictions for every row, out of bag for the training ``rows``."""
    forest = ExtraTreesRegressor(
        50,
        min_samples_leaf=min_leaf,
        bootstrap=True,
        max_samples=min(int(rows.sum()), 10_000),
        oob_score=True,
        random_state=0,
    ).fit(X[rows], target[rows])
    predictions = np.empty(len(X))
    predictions[rows], predictions[~rows] = forest.oob_prediction_, forest.predict(X[~rows])
    return predictions


def with_extra_trees(X, y):
    """The default procedure for fair coins, with nothing but scikit-learn."""
    outcome, treated = y["outcome"].to_numpy(), y["treatment"].to_numpy() == 1
    half = np.random.default_rng(0).permutation(len(X)) % 2 == 0
    selected = np.zeros(len(X), dtype=bool)
    for known in (half, ~half):
        controls = known & ~treated
        mu0 = RidgeCV().fit(X[controls], outcome[controls]).predict(X)
        mu0 += _forest(X, controls, outcome - mu0, 3)
        mu1 = mu0 + _forest(X, known & treated, outcome - mu0, 3)
        scores = mu1 - mu0 + 2 * np.where(treated, outcome - mu1, mu0 - outcome)
        effect = _forest(X, known, scores, math.isqrt(min(known.sum(), 10_000)) // 2)
        residual = outcome - (mu0 + mu1) / 2
        rank = np.where(effect > 0, effect * np.abs(residual), effect)
        best_first = np.flatnonzero(~known)[np.argsort(-rank[~known])]
        positive = ((residual > 0) == treated)[best_first]
        holds = 1 + np.cumsum(~positive) <= ALPHA / 2 * np.cumsum(positive)
        n_kept = np.flatnonzero(holds).max(initial=-1) + 1
        selected[best_first[:n_kept][positive[:n_kept]]] = True
    return selected


def large() -> Result:
    X, y = _trial(100_000)
    return compare(
        "I³, 100,000 × 20",
        {
            "ours": partial(CrossfitI3(random_state=0).fit, X, y),
            "the same on scikit-learn's extra trees": partial(with_extra_trees, X, y),
        },
    )


def paper() -> Result:
    X, y = _trial(5000)
    recipe = CrossfitI3(
        null="zero",
        strategy="min_prob",
        estimator=RandomForestClassifier(100),
        outcome_model=RandomForestRegressor(100),
        refit_every=100,
        random_state=0,
    )
    return compare(
        "I³, 5,000 × 20",
        {
            "ours": partial(CrossfitI3(random_state=0).fit, X, y),
            "the paper's recipe: a random forest of 100 trees, refitted every 100 drops": partial(
                recipe.fit, X, y
            ),
        },
    )


CASES = {"i3-large": large, "i3-paper": paper}

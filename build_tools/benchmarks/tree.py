"""``SignificanceTreeClassifier`` against a boosting round and EconML's policy tree."""

from functools import partial

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from sklearn_subgroups import SignificanceTreeClassifier, make_target
from sklearn_subgroups.datasets import make_corner_effect

from .harness import Result, compare

LIMITS = {"max_depth": 4, "min_samples_leaf": 50}
BARE = LIMITS | {"outcome_model": None, "test_size": 0}


def _fit(X, y, **options):
    return partial(SignificanceTreeClassifier(random_state=0, **options).fit, X, y)


def large() -> Result:
    from econml.policy import PolicyTree

    trial = make_corner_effect(1_000_000, 20, random_state=0)
    X, y = trial.data, trial.target
    outcome, treated = y["outcome"].to_numpy(), y["treatment"].to_numpy()
    rewards = np.column_stack([1 - treated, treated]) * 2 * outcome[:, None]
    # An outcome with much to learn keeps the outcome model busy for longest.
    busy = make_target(outcome + 3 * np.sin(6 * X[:, :10] * X[:, 10:]).sum(axis=1), treated)
    boosting = HistGradientBoostingRegressor(max_iter=1, early_stopping=False, **LIMITS)
    policy = PolicyTree(honest=False, random_state=0, **LIMITS)
    return compare(
        f"Tree, 1,000,000 × 20 (X is {X.nbytes / 1e6:.0f} MB), depth 4, leaves of 50",
        {
            "ours, outcome_model=None, test_size=0": _fit(X, y, **BARE),
            "ours, centred and tested": _fit(X, y, **LIMITS),
            "ours, every default": _fit(X, y),
            "ours, every default, an intricate outcome": _fit(X, busy),
            "HistGradientBoostingRegressor(max_iter=1)": partial(boosting.fit, X, outcome),
            "EconML PolicyTree(honest=False)": partial(policy.fit, X, rewards),
        },
    )


def small() -> Result:
    trial = make_corner_effect(1000, 20, random_state=0)
    boosting = HistGradientBoostingRegressor()
    return compare(
        "Tree, 1,000 × 20",
        {
            "ours, every default": _fit(trial.data, trial.target),
            "HistGradientBoostingRegressor()": partial(
                boosting.fit, trial.data, trial.target["outcome"]
            ),
        },
    )


CASES = {"tree-large": large, "tree-small": small}

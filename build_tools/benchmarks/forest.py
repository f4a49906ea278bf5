"""``SignificanceForestClassifier`` against EconML's causal forest."""

from functools import partial

from sklearn_subgroups import SignificanceForestClassifier
from sklearn_subgroups.datasets import make_corner_effect

from .harness import Result, compare

LIMITS = {"n_estimators": 100, "max_depth": 4, "min_samples_leaf": 50, "max_features": None}
BARE = LIMITS | {"outcome_model": None, "test_size": 0}


def _fit(trial, **options):
    forest = SignificanceForestClassifier(random_state=0, **options)
    return partial(forest.fit, trial.data, trial.target)


def speed() -> Result:
    from econml.grf import CausalForest

    trial = make_corner_effect(20_000, 20, random_state=0)
    peer = CausalForest(**LIMITS, n_jobs=1, random_state=0)
    columns = (trial.data, trial.target["treatment"], trial.target["outcome"])
    return compare(
        "Forest, 20,000 × 20, 100 trees of depth 4",
        {
            "ours": _fit(trial, **BARE),
            "ours, two threads": _fit(trial, **BARE, n_jobs=2),
            "EconML grf.CausalForest": partial(peer.fit, *columns),
        },
        """Neither has centring or a test. A second thread gains less than on large data: coding the
        features is not shared, and joblib looks for results only every 10 ms.""",
    )


def large() -> Result:
    trial = make_corner_effect(1_000_000, 20, random_state=0)
    return compare(
        f"Forest, 1,000,000 × 20 (X is {trial.data.nbytes / 1e6:.0f} MB)",
        {
            "ours, 100 trees of depth 4": _fit(trial, **BARE),
            "the same, two threads": _fit(trial, **BARE, n_jobs=2),
        },
    )


CASES = {"forest-speed": speed, "forest-large": large}

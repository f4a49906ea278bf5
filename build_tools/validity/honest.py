"""``HonestSelector`` around a search of 24 candidates, and what tuning without it would cost."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_subgroups import HonestSelector, SignificanceTreeClassifier
from sklearn_subgroups.datasets import make_null_trial, make_three_regions
from sklearn_subgroups.model_selection import TreatmentKFold

from .cells import Cell

GRID = {"max_depth": [1, 2, 3], "min_samples_leaf": [10, 20, 30, 40], "max_features": [2, None]}


def _search(rng: np.random.Generator, outcome_model: str | None = None) -> GridSearchCV:
    seed = int(rng.integers(2**31))
    tree = SignificanceTreeClassifier(outcome_model=outcome_model, random_state=seed)
    return GridSearchCV(tree, GRID, cv=TreatmentKFold(2, random_state=seed))


def confirms(rng: np.random.Generator, make: Any, tunes: bool = True, **options: Any) -> float:
    trial = make(random_state=rng)
    # The null trials have nothing to centre on, so there the inner trees save the time.
    model = "auto" if make.func is make_three_regions else None
    inner = (
        _search(rng, model)
        if tunes
        else SignificanceTreeClassifier(max_depth=2, outcome_model=model)
    )
    return (
        HonestSelector(inner, random_state=rng, **options)
        .fit(trial.data, trial.target)
        .significant_
    )


def trusts_the_refit(rng: np.random.Generator) -> float:
    trial = make_null_trial(random_state=rng)
    return _search(rng).fit(trial.data, trial.target).best_estimator_.significant_


NULL, REGIONS = partial(make_null_trial), partial(make_three_regions, 600)
CLUSTERS = partial(make_null_trial, design="clusters", n_clusters=60)

CELLS = [
    Cell("honest level: a search", partial(confirms, make=NULL), 0.05, None, 400, 0.025),
    Cell(
        "honest level: a search, 10 splits",
        partial(confirms, make=NULL, n_repeats=10),
        0.05,
        None,
        100,
        0.02,
    ),
    Cell("honest power: a search", partial(confirms, make=REGIONS), None, 0.6, 100, 0.05),
    *(
        Cell(
            f"honest {name}", partial(confirms, make=make, tunes=False, n_repeats=10), *bounds, 200
        )
        for name, make, bounds in (
            ("level: one tree, 10 splits", NULL, (0.05, None)),
            ("level: one tree, 10 splits, clusters", CLUSTERS, (0.05, None)),
            ("power: one tree, 10 splits", REGIONS, (None, 0.6)),
        )
    ),
    Cell("honest, by contrast: the refit's own p-value", trusts_the_refit, n_runs=400),
]

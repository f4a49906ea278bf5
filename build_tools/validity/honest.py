"""``HonestSelector`` around a search of 24 candidates, and what tuning without it would cost."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_subgroups import HonestSelector, SignificanceTreeClassifier
from sklearn_subgroups.datasets import make_null_trial, make_three_regions
from sklearn_subgroups.model_selection import TreatmentKFold

from .cells import Cell, PValue
from .effect import DESIGNS, MAIN_DESIGNS

GRID = {"max_depth": [1, 2, 3], "min_samples_leaf": [10, 20, 30, 40], "max_features": [2, None]}
SMALL_GRID = {"max_depth": [1, 3], "min_samples_leaf": [10, 40]}


def _search(rng: np.random.Generator, grid: Any, outcome_model: str | None = None) -> GridSearchCV:
    seed = int(rng.integers(2**31))
    tree = SignificanceTreeClassifier(outcome_model=outcome_model, random_state=seed)
    return GridSearchCV(tree, grid, cv=TreatmentKFold(2, random_state=seed))


def confirms(rng: np.random.Generator, make: Any, grid: Any = GRID, **options: Any) -> float:
    trial = make(random_state=rng)
    # The null trials have nothing to centre on, so there the inner trees save the time.
    model = "auto" if make.func is make_three_regions else None
    inner = (
        _search(rng, grid, model)
        if grid
        else SignificanceTreeClassifier(max_depth=2, outcome_model=model)
    )
    honest = HonestSelector(inner, random_state=rng, **options)
    return PValue(honest.fit(trial.data, trial.target).p_value_)


def trusts_the_refit(rng: np.random.Generator) -> float:
    trial = make_null_trial(random_state=rng)
    return _search(rng, GRID).fit(trial.data, trial.target).best_estimator_.significant_


NULL, REGIONS = partial(make_null_trial), partial(make_three_regions, 600)
CLUSTERS = partial(make_null_trial, design="clusters", n_clusters=60)
ONE_TREE = partial(confirms, grid=None)

CELLS = [
    Cell("honest level: a search", partial(confirms, make=NULL), 0.05),
    Cell("honest level: a search, 10 splits", partial(confirms, make=NULL, n_repeats=10), 0.05),
    Cell("honest power: a search", partial(confirms, make=REGIONS), None, 0.6),
    *(
        Cell(f"honest {name}", partial(confirms, make=make, grid=None, n_repeats=10), *bounds)
        for name, make, bounds in (
            ("level: one tree, 10 splits", NULL, (0.05, None)),
            ("level: one tree, 10 splits, clusters", CLUSTERS, (0.05, None)),
            ("power: one tree, 10 splits", REGIONS, (None, 0.6)),
        )
    ),
    *(
        Cell(f"honest level: one tree, {name}", partial(ONE_TREE, make=make), 0.05)
        for name in MAIN_DESIGNS
        for make in [partial(make_null_trial, **DESIGNS[name])]
    ),
    Cell("honest level: one tree, 2 splits", partial(ONE_TREE, make=NULL, n_repeats=2), 0.05),
    Cell("honest level: a small search", partial(confirms, make=NULL, grid=SMALL_GRID), 0.05),
    Cell("honest power: one tree", partial(ONE_TREE, make=REGIONS), None, 0.6),
    Cell("honest, by contrast: the refit's own p-value", trusts_the_refit),
]

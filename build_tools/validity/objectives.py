"""The tree's other objectives, solver and scores, and the forest: each under its own null."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.utils import Bunch

from sklearn_subgroups import (
    Rule,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    make_target,
)
from sklearn_subgroups.datasets import make_confounded_cohort, make_null_trial

from .cells import POWER_SLACK, Cell, PValue
from .effect import DESIGNS, MAIN_DESIGNS
from .tree import POWER_DESIGNS

Make = Callable[..., Bunch]
TREE, FOREST = SignificanceTreeClassifier, SignificanceForestClassifier
# In the order of POWER_DESIGNS, from a first implementation.
FOREST_POWER = (0.49, 0.85, 0.62, 0.63, 0.51, 0.64)
UPPER_HALF = {"column": "x0", "position": 0, "kind": "number", ">": 0.5}
BEST_POLICY = Rule.from_dict(
    {
        "format_version": 1,
        "n_columns": 5,
        "named": True,
        "any_of": [[UPPER_HALF | {"present": True, "missing": False}]],
    }
)


def trial(
    random_state: np.random.Generator,
    low: float = 0,
    high: float = 0,
    as_scores: bool = False,
    **design: Any,
) -> Bunch:
    """800 rows, with one effect where x₀ ≤ ½ and another above."""
    design = design | {"n_clusters": 2 * design.get("n_clusters", 1)}
    study = make_null_trial(800, **design, random_state=random_state)
    y, X = study.target, pd.DataFrame(study.data).add_prefix("x")
    y["outcome"] += y["treatment"] * np.where(X["x0"] > 0.5, high, low)
    if as_scores:
        scores = (4 * y["treatment"] - 2) * y["outcome"]
        y = y.filter(["cluster"]).assign(effect_score=scores)
    return Bunch(data=X, target=y)


def skewed_scores(random_state: np.random.Generator, n_samples: int, share: float) -> Bunch:
    """Scores of 3% events with no effect. A control's event is a rare and very low score."""
    study = make_null_trial(n_samples, noise="rare", treated_share=share, random_state=random_state)
    treated, outcome = study.target["treatment"], study.target["outcome"]
    scores = (treated - share) / (share * (1 - share)) * (outcome - 0.03)
    return Bunch(data=study.data, target=scores.to_frame("effect_score"))


def cohort(random_state: np.random.Generator, effect: float = 0, clusters: bool = False) -> Bunch:
    if not clusters:
        return make_confounded_cohort(effect=effect, random_state=random_state)
    # 400 households of 5, which share their features, their arm and half their noise.
    homes, home = (
        make_confounded_cohort(400, effect=effect, random_state=random_state),
        np.arange(2000) // 5,
    )
    outcome = homes.target["outcome"].to_numpy()[home] + random_state.normal(size=2000)
    target = make_target(outcome, homes.target["treatment"].to_numpy()[home], cluster=home)
    return Bunch(data=homes.data[home], target=target)


@contextmanager
def _refusing_poor_overlap() -> Iterator[None]:
    """A small cohort is now and then refused, which confirms nothing."""
    try:
        yield
    except ValueError as error:
        if "overlap too little" not in str(error):
            raise


def rare_events(random_state: np.random.Generator) -> Bunch:
    """The same cohort with no effect. The outcome is that a 5% event did not happen."""
    study = make_confounded_cohort(effect=0, random_state=random_state)
    study.target["outcome"] = study.target["outcome"] + 3 * random_state.normal(size=2000) < 7.5
    return study


def confirms(kind: type, make: Make, options: dict[str, Any], rng: np.random.Generator) -> float:
    study = make(random_state=rng)
    with _refusing_poor_overlap():
        return PValue(kind(**options, random_state=rng).fit(study.data, study.target).p_value_)
    return PValue(1)


def scores_high(make: Make, options: dict[str, Any], rng: np.random.Generator) -> float:
    first, second = make(random_state=rng), make(random_state=rng)
    with _refusing_poor_overlap():
        tree = TREE(**options, test_size=0, random_state=rng).fit(first.data, first.target)
        return tree.score(second.data, second.target) > 1.645
    return False


def _cells(
    name: str, kind: type, options: dict[str, Any], nulls: dict[str, Make], effective: Make
) -> list[Cell]:
    run = partial(confirms, kind)
    return [
        *(
            Cell(f"variant level, {name}: {null}", partial(run, make, options), 0.05)
            for null, make in nulls.items()
        ),
        Cell(f"variant power: {name}", partial(run, effective, options), None, 0.8),
    ]


def _nulls(names: Any = ("normal", "60 clusters"), **effects: Any) -> dict[str, Make]:
    return {name: partial(trial, **DESIGNS[name], **effects) for name in names}


MIXED, SMALL = partial(trial, low=-1, high=1), {"n_estimators": 50}
DIFFERS, ADJUSTED = {"objective": "heterogeneity"}, {"propensity_model": LogisticRegression()}
BARE = {"outcome_model": None}
SKEWED = {
    f"3% events, {n:,} rows, {share:.0%} treated": partial(skewed_scores, n_samples=n, share=share)
    for n, share in ((400, 0.8), (1000, 0.8), (2000, 0.9))
}
COHORTS = {
    "a cohort": cohort,
    "a cohort of households": partial(cohort, clusters=True),
    "rare events": rare_events,
}

CELLS = [
    *_cells("weighted", TREE, {"objective": "weighted"}, _nulls(), MIXED),
    *_cells("value", TREE, {"objective": "value"}, _nulls(), MIXED),
    *_cells("partition", TREE, {"solver": "partition"}, _nulls(), MIXED),
    *_cells(
        "heterogeneity, one effect for all", TREE, DIFFERS, _nulls(DESIGNS, low=1, high=1), MIXED
    ),
    *_cells(
        "own scores", TREE, {}, _nulls(as_scores=True) | SKEWED, partial(MIXED, as_scores=True)
    ),
    *_cells("doubly robust", TREE, ADJUSTED, COHORTS, partial(cohort, effect=1)),
    # The sharpest case of a best baseline: no change does any good, or any harm.
    *_cells(
        "a baseline, no effect", TREE, {"baseline": BEST_POLICY}, _nulls(), partial(trial, low=1)
    ),
    *_cells(
        "the best baseline",
        TREE,
        {"baseline": BEST_POLICY},
        _nulls(high=1),
        partial(trial, low=-1, high=-1),
    ),
    *_cells(
        "heterogeneity, no outcome model",
        TREE,
        DIFFERS | BARE,
        _nulls(MAIN_DESIGNS, low=1, high=1),
        MIXED,
    ),
    *_cells(
        "the best baseline, no outcome model",
        TREE,
        {"baseline": BEST_POLICY} | BARE,
        _nulls(MAIN_DESIGNS, high=1),
        partial(trial, low=-1, high=-1),
    ),
    *_cells("treating everyone", TREE, {"baseline": 1}, _nulls(high=1), MIXED),
    *_cells(
        "weighted forest",
        FOREST,
        {},
        _nulls(MAIN_DESIGNS),
        MIXED,
    ),
    *_cells("voting forest", FOREST, SMALL | {"objective": "significance"}, _nulls(), MIXED),
    *_cells("heterogeneity forest", FOREST, SMALL | DIFFERS, _nulls(low=1, high=1), MIXED),
    *(
        Cell(
            f"variant level, doubly robust score: {name}",
            partial(scores_high, make, ADJUSTED),
            0.05,
        )
        for name, make in COHORTS.items()
    ),
    *(
        Cell(
            f"forest power: {name}",
            partial(confirms, FOREST, make, {}),
            None,
            power - POWER_SLACK,
        )
        for (name, (make, _)), power in zip(POWER_DESIGNS.items(), FOREST_POWER, strict=True)
    ),
]

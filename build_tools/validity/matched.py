"""``MatchedSubgroupSelector``: its false discovery rate under the worst bias, and its power."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.utils import Bunch

from sklearn_subgroups import MatchedSubgroupSelector, PropensityMatcher, make_target
from sklearn_subgroups.datasets import make_confounded_cohort, make_matched_sets

from .cells import POWER_SLACK, Cell, false_and_found

ALPHA = 0.1
# Normal noise above these is an event: in 21% and in 3% of the rows.
EVENT_CUTS = {"binary": 0.8, "rare": 1.88}
Make = Callable[[np.random.Generator], Bunch]


def reference(
    rng: np.random.Generator, shape: tuple[int, ...], effect: float, gamma: float
) -> Bunch:
    return make_matched_sets(*shape, effect=effect, gamma=gamma, random_state=rng)


def biased_sets(
    rng: np.random.Generator,
    gamma: float,
    n_groups: int = 60,
    n_sets: int = 10,
    sizes: tuple[int, ...] = (3,),
    outcome: str = "normal",
    lone_controls: float = 0.0,
    gives_groups: bool = True,
) -> Bunch:
    """Groups of sets, 30% of them with an effect that grows with Γ, so that it can be found.

    The upper half of each set, by the value that the method ranks, has Γ times the odds.
    """
    size = rng.choice(sizes, n_groups * n_sets)
    matched_set = np.repeat(np.arange(len(size)), size)
    group, n_rows, starts = matched_set // n_sets, size.sum(), np.cumsum(size) - size
    noise = rng.normal(size=(n_rows, 3 if outcome == "several" else 1))
    if outcome in EVENT_CUTS:
        noise = 1.0 * (noise > EVENT_CUTS[outcome])
    elif outcome == "lognormal":
        noise = np.exp(noise)
    ranked = np.abs(noise) if outcome == "spread" else noise
    spread = np.maximum.reduceat(ranked, starts) - np.minimum.reduceat(ranked, starts)
    ranked = ranked[np.arange(n_rows), spread.argmax(axis=1)[matched_set]]
    way = rng.choice([-1, 1], n_groups)[group] if outcome == "either way" else 1
    is_swapped = (rng.random(len(size)) < lone_controls)[matched_set]
    rank = np.empty(n_rows)
    order = np.lexsort(
        (rng.random(n_rows), np.where(is_swapped, -1, 1) * way * ranked, matched_set)
    )
    rank[order] = np.arange(n_rows) - starts[matched_set]
    waits = rng.exponential(size=n_rows) / np.where(2 * rank >= size[matched_set], gamma, 1)
    treated = (waits == np.minimum.reduceat(waits, starts)[matched_set]) != is_swapped

    effect = (1 + gamma / 2) * (group < 0.3 * n_groups)
    outcomes = noise.copy()
    if outcome in EVENT_CUTS:
        outcomes[:, 0] = np.where(treated & (effect > 0), 1, noise[:, 0])
    elif outcome == "spread":
        outcomes[:, 0] += 1.5 * effect * treated * rng.choice([-1, 1], n_rows)
    else:
        outcomes[:, 0] += (1.5 if outcome == "several" else 1) * way * effect * treated
    X = np.column_stack([group, rng.normal(size=len(size))[matched_set], rng.normal(size=n_rows)])
    subgroup = group if gives_groups else None
    target = make_target(outcomes, treated, matched_set=matched_set, subgroup=subgroup)
    return Bunch(data=X, target=target, effect=effect)


def cohort(rng: np.random.Generator, effect: float, n: int = 2000, binary: bool = False) -> Bunch:
    study = make_confounded_cohort(n, effect=effect, random_state=rng)
    if binary:
        study.target["outcome"] = study.target["outcome"] > 3
    return study


def twisted_cohort(rng: np.random.Generator, kind: str) -> Bunch:
    """No effect, and a confounder that a plain logistic regression cannot see."""
    X = rng.normal(size=(2000, 20))
    confounder = X[:, 0] * X[:, 1] if kind == "product" else 2.0 * (abs(X[:, 0]) > 1) - 0.7
    treated = rng.logistic(size=2000) < confounder - 1.3
    outcome = confounder + rng.normal(size=2000)
    if kind == "spread":
        outcome = rng.exponential(size=2000) * (1 + 3 * (confounder > 0))
    return Bunch(data=X, target=make_target(outcome, treated), effect=np.zeros(2000))


def select(rng: np.random.Generator, make: Make, **options: Any) -> tuple[float, float]:
    study = make(rng)
    fitted = MatchedSubgroupSelector(random_state=rng, **options).fit(study.data, study.target)
    is_affected = np.bincount(fitted.subgroup_ + 1, study.effect != 0)[1:] > 0
    return false_and_found(fitted.groups_["selected"].to_numpy(), is_affected)


def _cell(name: str, make: Make, power: float | None, bound: Any = ALPHA, **options: Any) -> Cell:
    if not name.startswith("cohort"):  # these designs are for screening, unless they name "bh"
        options = {"method": "screening", "max_depth": None} | options
    run = partial(select, make=make, **options)
    return Cell(f"matched: {name}", run, bound, power)


METHODS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "the paper's level": {"sign_level": "gamma", "n_representatives": 4},
    "bh": {"method": "bh"},
}
# Groups × sets × rows, the effect, Γ, and a reference implementation's power for each method.
REFERENCE = [
    ((100, 5, 2), 2, 1, (0.91, 0.80, 0)),
    ((100, 5, 6), 2, 1, (0.99, 0.95, 0.03)),
    ((100, 5, 3), 3, 2, (1.00, 0.97, 0)),
    ((40, 20, 3), 1, 1, (0.74, 0.79, 0.90)),
    ((40, 20, 3), 1.5, 2, (0.99, 0.44, 0.98)),
    ((8, 60, 2), 0.7, 1, (0.86, 0.07, 0.96)),
]
# A design, the selector's options, and a floor for power that selecting nothing cannot reach.
TWO_SIDED, FULL = {"alternative": "two-sided"}, {"calibration": "full", "n_representatives": 5}
FEW, LEARNED = {"n_groups": 8, "n_sets": 16}, {"gives_groups": False}
VARIANTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "defaults": ({}, {}),
    "pairs": ({"sizes": (2,)}, {}),
    "mixed sizes and lone controls": ({"sizes": (2, 3, 4, 6), "lone_controls": 0.3}, {}),
    "binary": ({"outcome": "binary", "n_sets": 20}, {}),
    "binary, with a model": ({"outcome": "binary", "n_sets": 20}, {"outcome_model": "auto"}),
    "rare events": ({"outcome": "rare", "n_sets": 20}, {}),
    "lognormal": ({"outcome": "lognormal"}, {}),
    "with a model": ({}, {"outcome_model": "auto"}),
    **{name: ({"sizes": (4,)}, {"statistic": name}) for name in ("max", "top_gap", "med_split")},
    "tree": (LEARNED, {"min_group_size": 10}),
    "profile": (LEARNED, {"partition": "profile", "partition_features": [0]}),
    "the paper's level": ({"n_groups": 120}, METHODS["the paper's level"]),
    "a logistic model": ({}, {"screening_model": LogisticRegression()}),
    "a forest and a split": ({}, {"screening_model": ExtraTreesClassifier(5), "split": 0.3}),
    "a split": ({}, {"split": 0.5}),
    "size_power": ({}, {"size_power": 1}),
    "no calibration": ({}, {"calibration": None}),
    "full calibration": ({}, FULL),
    "few groups": (FEW, {}),
    "few groups, full calibration": (FEW, FULL),
    "bh": ({"n_sets": 40, "n_groups": 20}, {"method": "bh"}),
    "two-sided": ({"outcome": "either way"}, TWO_SIDED),
    "two-sided, few groups, full": (FEW | {"outcome": "either way"}, TWO_SIDED | FULL),
    "two-sided bh": ({"outcome": "either way", "n_sets": 40}, TWO_SIDED | {"method": "bh"}),
    "two-sided by unit": ({"outcome": "spread"}, TWO_SIDED | {"direction": "unit"}),
    "three outcomes": ({"outcome": "several"}, {}),
}
# Here the sets that vote are mostly outliers, and screening finds little. Γ = 2 and 3 have floors.
NO_FLOOR = {("lognormal", 1)}
MATCHERS = {
    "nearest": PropensityMatcher(),
    "optimal": PropensityMatcher(method="optimal"),
    "pairs": PropensityMatcher(ratio=1),
}


def _reference_cell(
    name: str, shape: tuple[int, ...], effect: float, gamma: float, power: float, **options: Any
) -> Cell:
    make = partial(reference, shape=shape, effect=effect, gamma=gamma)
    name = f"{' × '.join(map(str, shape))}, effect {effect}, Γ = {gamma}, {name}"
    floor = power - POWER_SLACK if power > 0.1 else None
    return _cell(name, make, floor, gamma=gamma, outcome_model=None, **options)


CELLS = [
    *(
        _reference_cell(name, shape, effect, gamma, power, **options)
        for shape, effect, gamma, powers in REFERENCE
        for (name, options), power in zip(METHODS.items(), powers, strict=True)
    ),
    _reference_cell("max", (100, 5, 6), 2, 1, 0.91, statistic="max"),
    _reference_cell("uncalibrated", (8, 60, 2), 0.7, 1, 0.15, calibration=None),
    *(
        _cell(
            f"bias {gamma}, {name}",
            partial(biased_sets, gamma=gamma, **design),
            None if (name, gamma) in NO_FLOOR else 0.2,
            **{"gamma": gamma, "outcome_model": None} | options,
        )
        for name, (design, options) in VARIANTS.items()
        for gamma in (1, 2, 3)
    ),
    *(
        _cell(
            f"bias {gamma}, no effect, {name}",
            partial(reference, shape=(8, 16, 2), effect=0, gamma=gamma),
            None,
            **{"gamma": gamma, "outcome_model": None} | options,
        )
        for name, options in (("light", {}), ("full", FULL), ("two-sided", TWO_SIDED | FULL))
        for gamma in (1, 2, 3)
    ),
    _cell(
        "bias 2 analysed as none",
        partial(reference, shape=(40, 20, 3), effect=0, gamma=2),
        None,
        bound=None,
        outcome_model=None,
    ),
    *(
        _cell(f"cohort, no effect, {name}", partial(cohort, effect=0), None, matcher=matcher)
        for name, matcher in MATCHERS.items()
    ),
    _cell("cohort, no effect, bh", partial(cohort, effect=0), None, method="bh"),
    _cell("cohort, no effect, two-sided", partial(cohort, effect=0), None, **TWO_SIDED),
    _cell("cohort, no effect, binary", partial(cohort, effect=0, binary=True), None),
    _cell("cohort, no effect, 500 rows", partial(cohort, effect=0, n=500), None),
    _cell("cohort, no effect, 10,000 rows", partial(cohort, effect=0, n=10_000), None),
    *(
        _cell(f"cohort, no effect, Γ = {g}", partial(cohort, effect=0), None, gamma=g)
        for g in (2, 3)
    ),
    _cell("cohort, no effect, a product", partial(twisted_cohort, kind="product"), None),
    _cell("cohort, no effect, a step at both ends", partial(twisted_cohort, kind="step"), None),
    _cell(
        "cohort, no effect, uneven noise, by unit",
        partial(twisted_cohort, kind="spread"),
        None,
        **TWO_SIDED,
        direction="unit",
    ),
    _cell("cohort, an effect of 2", partial(cohort, effect=2), 0.2),
]

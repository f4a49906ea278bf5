"""``CrossfitI3``: its false discovery rate and its power."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.utils import Bunch

from sklearn_subgroups import CrossfitI3, make_target
from sklearn_subgroups.datasets import make_individual_effects

from .cells import POWER_SLACK, Cell, false_and_found

ALPHA = 0.2
Make = Callable[[np.random.Generator], Bunch]


def assign(
    rng: np.random.Generator,
    X: np.ndarray,
    untreated: np.ndarray,
    effect: np.ndarray,
    treated: np.ndarray | None = None,
    **design: Any,
) -> Bunch:
    """A trial. Unless ``treated`` is given, each row gets a coin with the given propensity."""
    if treated is None:
        design = {"propensity": 0.5} | design
        treated = rng.random(len(X)) < design["propensity"]
    target = make_target(untreated + effect * treated, treated, **design)
    return Bunch(data=X, target=target, effect=effect)


def _people(rng: np.random.Generator, scale: float, n: int = 500) -> tuple[np.ndarray, ...]:
    """The features, untreated outcomes and effects of ``make_individual_effects``."""
    trial = make_individual_effects(n, scale=scale, random_state=rng)
    untreated = trial.target["outcome"] - trial.effect * trial.target["treatment"]
    return trial.data, untreated.to_numpy(), trial.effect


def coins(rng: np.random.Generator, scale: float = 1, propensity: Any = 0.5) -> Bunch:
    if isinstance(propensity, tuple):
        propensity = rng.uniform(*propensity, size=500)
    return assign(rng, *_people(rng, scale), propensity=propensity)


def heavy_tails(rng: np.random.Generator) -> Bunch:
    X, untreated, effect = _people(rng, 1)
    return assign(rng, X, untreated + rng.standard_t(2, size=500), effect)


def unknown_coins(rng: np.random.Generator) -> Bunch:
    return assign(rng, *_people(rng, 1), rng.random(500) < 0.5)


def complete(rng: np.random.Generator) -> Bunch:
    return assign(rng, *_people(rng, 1), rng.permutation(500) < 250)


def half_of_each(rng: np.random.Generator, n_blocks: int, size: int) -> np.ndarray:
    return rng.permuted(np.tile(np.arange(size) < size // 2, (n_blocks, 1)), axis=1).ravel()


def similar_strata(rng: np.random.Generator, size: int = 4, propensity: Any = None) -> Bunch:
    X, untreated, effect = _people(rng, 1)
    order = np.lexsort(X.T[::-1])
    people, stratum = (X[order], untreated[order], effect[order]), np.arange(500) // size
    if propensity is not None:
        return assign(rng, *people, stratum=stratum, propensity=propensity)
    return assign(rng, *people, half_of_each(rng, 500 // size, size), stratum=stratum)


def unfinished_block(rng: np.random.Generator) -> Bunch:
    """Permuted blocks with three of four treated, and a last one that holds a single row."""
    X = rng.random((1601, 2))
    treated = rng.permuted(np.tile(np.arange(4) < 3, (401, 1)), axis=1).ravel()[:1601]
    design = {"stratum": np.arange(1601) // 4, "propensity": 0.75}
    return assign(rng, X, rng.lognormal(size=1601), 8.0 * (X[:, 0] > 0.8), treated, **design)


def exact_pairs(rng: np.random.Generator) -> Bunch:
    X, _, effect = (np.repeat(part, 2, axis=0) for part in _people(rng, 1, 250))
    untreated = 5 * X.sum(axis=1) + rng.normal(size=500)
    pairs = np.arange(500) // 2
    return assign(rng, X, untreated, effect, half_of_each(rng, 250, 2), matched_set=pairs)


def both_ways(rng: np.random.Generator) -> Bunch:
    X, untreated, _ = _people(rng, 0)
    return assign(rng, X, untreated, 5 * X[:, 2] ** 3 * (np.abs(X[:, 2]) > 1))


def cities(rng: np.random.Generator, effect: float = 1, design: str = "rows") -> Bunch:
    """Forty cities by two sexes, with an effect in every other city."""
    size = {"clusters": 2, "pairs": 2}.get(design, 1)
    X = np.repeat(rng.integers([40, 2], size=(2000 // size, 2)), size, axis=0)
    lot = np.arange(2000) // size
    shared = rng.normal(size=2000 // size)[lot] * (size > 1)
    people = (X, rng.normal(size=2000) + shared, effect * (X[:, 0] % 2 == 0))
    groups = {"subgroup": 2 * X[:, 0] + X[:, 1]}
    if design == "clusters":
        return assign(rng, *people, (rng.random(1000) < 0.5)[lot], cluster=lot, **groups)
    if design == "pairs":
        return assign(rng, *people, half_of_each(rng, 1000, 2), matched_set=lot, **groups)
    # In these two, the likelier rows are the higher ones: ignoring the design would show.
    if design == "coins":
        return assign(rng, *people, propensity=np.where(people[1] > 0, 0.7, 0.3), **groups)
    if design == "strata":
        treated = rng.random(2000) < np.where(people[1] > 0, 0.7, 0.3)
        return assign(rng, *people, treated, stratum=people[1] > 0, **groups)
    return assign(rng, *people, **groups)


def all_harmed(rng: np.random.Generator) -> Bunch:
    return assign(rng, rng.normal(size=(500, 3)), 2.0 * rng.integers(4, size=500), -np.ones(500))


def useless_features(rng: np.random.Generator) -> Bunch:
    X = rng.normal(size=(1000, 3))
    return assign(rng, X, rng.normal(size=1000), 5.0 * (rng.random(1000) < 0.2))


def curved(rng: np.random.Generator, n_rows: int = 1000, n_columns: int = 10) -> Bunch:
    X = rng.normal(size=(n_rows, n_columns))
    untreated = 2 * np.abs(X[:, 1]) + X[:, 2] * X[:, 3] + rng.normal(size=n_rows)
    return assign(rng, X, untreated, 3.0 * (X[:, 0] > 0.524))


def binary(rng: np.random.Generator, n_rows: int, cut: float, rates: list[list[float]]) -> Bunch:
    """``rates`` are [untreated, treated] below the cut, then above it."""
    X, luck = rng.normal(size=(n_rows, 3)), rng.random((n_rows, 1))
    untreated, treated = (1.0 * (luck < np.array(rates)[1 * (X[:, 0] > cut)])).T
    return assign(rng, X, untreated, treated - untreated)


def selects(make: Make, options: dict[str, Any], rng: np.random.Generator) -> tuple[float, float]:
    trial = make(rng)
    i3 = CrossfitI3(**options, random_state=rng).fit(trial.data, trial.target)
    selected, gains = i3.selected_, trial.effect > 0
    if i3.alternative == "two-sided":
        gains = np.where(selected, trial.effect * i3.row_direction_ > 0, trial.effect != 0)
    if i3.unit_ == "group":
        row = np.unique(trial.target["subgroup"], return_index=True)[1]
        selected, gains = selected[row], gains[row]
    if i3.null_ == "zero" and i3.unit_ != "group":
        return false_and_found(selected, trial.effect != 0)[0], false_and_found(selected, gains)[1]
    return false_and_found(selected, gains)


def predicts(rng: np.random.Generator) -> tuple[float, float]:
    trial, fresh = coins(rng), coins(rng)
    i3 = CrossfitI3(random_state=rng).fit(trial.data, trial.target)
    return false_and_found(i3.predict(fresh.data) == 1, fresh.effect > 0)


def _cell(name: str, make: Make, power: float | None, **options: Any) -> Cell:
    return Cell(
        f"i3: {name}",
        partial(selects, make, options),
        at_most=ALPHA,
        at_least=None if power is None else power - POWER_SLACK,
    )


def _scale(scale: float, propensity: Any = 0.5) -> Make:
    return partial(coins, scale=scale, propensity=propensity)


FEW = {"n_permutations": 199}
BLIND = {"n_folds": 1, "burn_in": 0}

# The powers are those of a first implementation on scikit-learn's extra trees.
REFERENCE_CELLS = [
    _cell("scale 0", _scale(0), None),
    _cell("scale 0.25", _scale(0.25), 0.717),
    _cell("scale 1", coins, 0.930),
    _cell("scale 3", _scale(3), 0.942),
    _cell("scale 5", _scale(5), 0.944),
    _cell("min_effect", coins, 0.929, strategy="min_effect"),
    _cell("residual", coins, 0.827, strategy="residual"),
    _cell("one fold", coins, 0.685, n_folds=1),
    _cell("70% treated", _scale(1, 0.7), 0.918),
    _cell("propensities from 20% to 80%", _scale(1, (0.2, 0.8)), 0.694),
    _cell("90% treated, scale 0", _scale(0, 0.9), None),
    _cell("90% treated", _scale(1, 0.9), None),
    _cell("propensity not given", unknown_coins, 0.922),
    _cell("complete randomisation", complete, 0.919),
    _cell("strata of 4", similar_strata, 0.900),
    _cell("pairs", exact_pairs, 0.996),
    _cell("two-sided", both_ways, 0.952, alternative="two-sided"),
    _cell("80 groups", cities, 0.923, **FEW),
    _cell("all harmed", all_harmed, None),
    _cell("useless features", useless_features, 0.487),
    _cell("curved", curved, 0.594),
    _cell("curved, two refits", curved, 0.637, n_refits=2),
    _cell(
        "binary, 3% to 97%",
        partial(binary, n_rows=1000, cut=0.5, rates=[[0.4, 0.35], [0.03, 0.97]]),
        0.989,
    ),
    _cell(
        "binary, 10% to 30%",
        partial(binary, n_rows=2000, cut=0, rates=[[0.1, 0.1], [0.1, 0.3]]),
        None,
    ),
]

# These have no reference. A floor of about a half keeps "select nothing" from passing.
OTHER_CELLS = [
    _cell("heavy tails", heavy_tails, 0.5),
    _cell(
        "3% events, no effect",
        partial(binary, n_rows=500, cut=0, rates=[[0.03, 0.03], [0.03, 0.03]]),
        None,
    ),
    _cell("paper, scale 1", coins, 0.5, strategy="min_prob", refit_every=100),
    _cell("zero null", coins, 0.5, null="zero"),
    _cell("min_prob", coins, 0.5, strategy="min_prob"),
    _cell("min_prob, zero null", coins, 0.5, strategy="min_prob", null="zero"),
    _cell("min_prob, all harmed", all_harmed, None, strategy="min_prob", n_folds=1, n_refits=3),
    _cell("a linear outcome model", coins, 0.5, outcome_model=LinearRegression()),
    _cell("pairs, zero null", exact_pairs, 0.5, null="zero"),
    _cell("pairs, one fold", exact_pairs, 0.5, n_folds=1),
    _cell("no burn-in, zero null", curved, 0.3, null="zero", n_refits=2, **BLIND),
    _cell(
        "no burn-in, fixed centre", useless_features, 0.3, outcome_model=0.0, n_refits=2, **BLIND
    ),
    _cell("one fold, four refits", curved, 0.3, n_folds=1, n_refits=4),
    _cell("one fold, two-sided", both_ways, 0.5, n_folds=1, alternative="two-sided"),
    _cell("one fold, strata of 2", partial(similar_strata, size=2), 0.5, n_folds=1),
    _cell("one fold, strata of 250", partial(similar_strata, size=250), 0.5, n_folds=1, n_refits=3),
    _cell(
        "one fold, 70% coins in strata of 2",
        partial(similar_strata, size=2, propensity=0.7),
        None,
        n_folds=1,
    ),
    _cell("one fold, an unfinished block", unfinished_block, 0.3, n_folds=1, strategy="residual"),
    _cell("groups, min_prob", cities, 0.5, strategy="min_prob", n_refits=2, **FEW),
    _cell("groups, no effect", partial(cities, effect=0), None, **FEW),
    _cell("groups, two-sided", cities, 0.5, alternative="two-sided", **FEW),
    *(
        _cell(f"groups, {design}", partial(cities, effect=1.5, design=design), 0.5, **FEW)
        for design in ("clusters", "pairs", "coins", "strata")
    ),
    Cell("i3: predict on new rows, which has no guarantee", predicts),
]

CELLS = [*REFERENCE_CELLS, *OTHER_CELLS]

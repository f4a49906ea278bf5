"""The evidence for each guard: the same simulated studies with it, and without it."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from sklearn_subgroups import make_target
from sklearn_subgroups._core.effect import guards, score_sample, shrinkage
from sklearn_subgroups._core.effect.estimands import Estimand
from sklearn_subgroups._core.effect.estimands.histogram import Fit
from sklearn_subgroups._core.effect.score_test import ScoreTest
from sklearn_subgroups.bands import _curve
from sklearn_subgroups.explore import _search
from sklearn_subgroups.metrics import subgroup_effect

from . import bands, effect, explorer, heavy_rows, measures, objectives
from .cells import LEVEL, Cell
from .explorer import Generator, fit_keeping_all

RUNS = {
    cell.name: cell.run
    for part in (bands, effect, explorer, heavy_rows, measures, objectives)
    for cell in part.CELLS
}


def misses_with_weak_take_up(rng: Generator) -> float:
    """Of 600 rows, 3% comply. A fifth take the treatment in any case, and do far better."""
    arm, kind = rng.permutation(600) < 300, rng.random(600)
    took = (kind < 0.2) | (arm & (kind > 0.97))
    outcome = rng.normal(size=600) + 5 * (kind < 0.2) - 3 * took
    low, high = subgroup_effect(make_target(outcome, arm, received=took)).overall.ci
    return low > -3 or high < -3


def _misses_any(X: np.ndarray, y: Any, truth: float, rng: Generator, **options: Any) -> float:
    found = fit_keeping_all(X, y, rng, outcome_model=None, **options).subgroups_
    return ((found["lower"] > truth) | (found["upper"] < truth)).any()


def misses_hazard_ratio(rng: Generator) -> float:
    """Of 600 rows, 15% are treated, and about a fifth have the event."""
    arm = rng.permutation(600) < 90
    time = rng.exponential(size=600) / np.where(arm, 0.125, 0.25)
    y = make_target(np.minimum(time, 1), arm, event=time < 1)
    return _misses_any(rng.normal(size=(600, 6)), y, 0.5, rng)


def misses_with_heavy_rows(design: str, rng: Generator) -> float:
    y, options, truth = heavy_rows.draw("lognormal ratio", design, rng)
    return _misses_any(rng.normal(size=(len(y), 3)), y, truth, rng, **options)


def misses_everyones_bound(rng: Generator) -> float:
    """The few treated rows lack the long tail, so the upper bound is the one at risk."""
    y, options, truth = heavy_rows.draw("lognormal ratio", "propensities", rng)
    options |= {"max_depth": 0, "outcome_model": None}
    fitted = fit_keeping_all(rng.normal(size=(len(y), 3)), y, rng, **options)
    return fitted.worst_case(1.0, alternative="less").bound < truth


def _unchanged(estimates: Any, *_: Any) -> Any:
    return estimates


def _scores_with_no_floor(linear: Any, centred: Any, *_: Any) -> Any:
    return guards.guard_scores(linear, centred, has_floor=False, kurtosis=1.0)


# For each guard, what takes it away.
REMOVALS: dict[str, Callable[[], Any]] = {
    "score test": lambda: patch.object(guards, "randomisation_test", return_value=None),
    "two risks": lambda: patch.object(ScoreTest, "_bound_of_risks", lambda _, start, z: start),
    "pooled arms": lambda: patch.object(guards, "_pool_arms", _unchanged),
    "assignment": lambda: patch.object(guards, "_test_assignment", _unchanged),
    "scores' floor": lambda: patch.object(score_sample, "guard_scores", _scores_with_no_floor),
    "model's floor": lambda: patch.object(Fit, "shortfall", lambda _, w, u: np.zeros_like(u)),
    "shrinkage": lambda: patch.multiple(shrinkage, PRIOR_UNITS=0, UNITS_PER_SKEWNESS=0),
    "pooled parts": lambda: patch.object(Estimand, "may_have_heavy_rows", False),
    "inflation": lambda: patch.object(shrinkage, "inflation_by_propensities", return_value=1),
    "large clusters": lambda: patch.object(shrinkage, "_most_units", lambda of: of.arms.sizes),
    "everyone's floor": lambda: patch.object(_search, "least_error_of_everyone", return_value=0),
    "skewed band": lambda: patch.object(_curve, "skew_of_band", return_value=0),
}
# For each guard: the design in words, what simulates it, and which of its results is the error.
DESIGNS: dict[str, tuple[str, Callable[[Generator], Any], int]] = {
    "score test": ("lognormal, 20% treated: lower tail", RUNS["effect: lognormal, 20% treated"], 1),
    "two risks": ("5% of 100 against 1% of 100", RUNS["risks: 5% of 100 against 1% of 100"], 0),
    "pooled arms": (
        "lognormal ratio, propensities: inside",
        RUNS["heavy rows: lognormal ratio, propensities"],
        4,
    ),
    "assignment": ("3% comply, and 20% always take it", misses_with_weak_take_up, 0),
    "scores' floor": (
        "own scores: 3% events, 400 rows, 80% treated",
        RUNS["variant level, own scores: 3% events, 400 rows, 80% treated"],
        0,
    ),
    "model's floor": ("hazard ratio, 15% treated: any interval", misses_hazard_ratio, 0),
    "shrinkage": (
        "a 5% chance of losing 6: any interval",
        RUNS["explorer level: a 5% chance of losing 6"],
        0,
    ),
    "pooled parts": (
        "lognormal ratio, 10% treated: any interval",
        partial(misses_with_heavy_rows, "10% treated"),
        0,
    ),
    "inflation": (
        "lognormal ratio, propensities: any interval",
        partial(misses_with_heavy_rows, "propensities"),
        0,
    ),
    "large clusters": (
        "ratio metric, clusters: differs",
        RUNS["measure, explorer: ratio metric, clusters"],
        1,
    ),
    "everyone's floor": ("lognormal ratio, propensities: worst case", misses_everyones_bound, 0),
    "skewed band": ("rare large losses", RUNS["bands miss: rare large losses, 1,000 rows"], 0),
}


def errs_with_and_without(guard: str, rng: Generator) -> list[float]:
    _, run, position = DESIGNS[guard]

    def errs(rng: Generator) -> float:
        results = run(rng)
        return results[position] if isinstance(results, Sequence) else results

    guarded = errs(copy.deepcopy(rng))
    with REMOVALS[guard]():
        return [guarded, errs(rng)]


CELLS = [Cell(f"guard: {guard}", partial(errs_with_and_without, guard), LEVEL) for guard in DESIGNS]

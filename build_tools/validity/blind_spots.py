"""Designs in which a plainer search finds nothing, or a plainer test finds too much."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn.utils import Bunch

from sklearn_subgroups import (
    CrossfitI3,
    GATESBands,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    TESSScanner,
    make_target,
)
from sklearn_subgroups.datasets import make_corner_effect

from .cells import Cell, PValue, false_and_found


def against_the_average(rng: np.random.Generator) -> Bunch:
    trial = make_corner_effect(20_000, inside=0.5, outside=-1, random_state=rng)
    return Bunch(X=trial.data, y=trial.target, options={})


def harmed_segment(rng: np.random.Generator, n_rows: int = 100_000) -> Bunch:
    X = pd.DataFrame(rng.random((n_rows, 4))).add_prefix("x")
    X["country"] = pd.Categorical.from_codes(rng.integers(5, size=n_rows), list("ABCDE"))
    X["device"] = pd.Categorical.from_codes(rng.integers(5, size=n_rows) // 2, list("abc"))
    effect = np.where((X["country"] == "B") & (X["device"] == "a"), -0.2, 0.2)
    treated = rng.random(n_rows) < 0.5
    y = make_target(X["x0"] + effect * treated + rng.normal(size=n_rows), treated)
    return Bunch(X=X, y=y, options={"alternative": "less"})


def rare_flag(rng: np.random.Generator, n_rows: int = 5000) -> Bunch:
    X = np.column_stack([rng.random(n_rows) < 0.03, rng.random((n_rows, 9))])
    treated = rng.random(n_rows) < 0.5
    y = make_target(X[:, 1] + 2 * X[:, 0] * treated + rng.normal(size=n_rows), treated)
    return Bunch(X=X, y=y, options={})


def costly(rng: np.random.Generator, gain: float, mean: float, n_rows: int = 1000) -> Bunch:
    """The effect is the mean cost, and ``gain`` more in the top half of the score."""
    cost = mean * rng.lognormal(-0.5, size=n_rows)
    X, treated = pd.DataFrame({"score": rng.random(n_rows), "cost": cost}), rng.random(n_rows) < 0.5
    outcome = (mean + gain * (X["score"] > 0.5)) * treated + rng.normal(size=n_rows)
    return Bunch(X=X, y=make_target(outcome, treated), options={"ranker": "score", "cost": "cost"})


def break_even(rng: np.random.Generator, gain: float) -> Bunch:
    """Each row's effect is its own cost, so that cheap rows are no bargain."""
    trial = costly(rng, gain, 1)
    trial.y["outcome"] += (trial.X["cost"] - 1) * trial.y["treatment"]
    return Bunch(X=trial.X, y=trial.y, options={"cost": "cost"})


def confirms(kind: Any, make: Any, rng: np.random.Generator) -> PValue:
    trial = make(rng)
    return PValue(kind(**trial.options, random_state=rng).fit(trial.X, trial.y).p_value_)


def scan_on_events(risk: float, odds_ratio: float, rng: np.random.Generator) -> list[PValue]:
    """With no outcome model, and with the default. Two of ten features predict the event."""
    X, treated = rng.normal(size=(1000, 10)), rng.random(1000) < 0.5
    # The prognosis spreads the risks, so the intercept is stretched to keep their mean.
    odds = 1.35 * logit(risk) + X[:, 0] + X[:, 1] + np.log(odds_ratio) * treated
    y = make_target(rng.random(1000) < expit(odds), treated)
    scans = (
        TESSScanner(outcome_model=model, n_permutations=39, random_state=rng)
        for model in (None, "auto")
    )
    return [PValue(scan.fit(X, y).p_value_) for scan in scans]


def groups_both_ways(effect: float, rng: np.random.Generator) -> tuple[float, float]:
    """Of 80 groups, 20 gain and 20 lose."""
    group, treated = np.arange(2000) % 80, rng.random(2000) < 0.5
    way = np.repeat([1, -1, 0, 0], 20)
    y = make_target(effect * way[group] * treated + rng.normal(size=2000), treated, subgroup=group)
    i3 = CrossfitI3(alternative="two-sided", n_permutations=199, random_state=rng)
    selected = i3.fit(rng.normal(size=(2000, 2)), y).selected_[:80]
    return false_and_found(selected, effect * way != 0)


SEARCHES = {"tree": SignificanceTreeClassifier, "forest": SignificanceForestClassifier}
HIDDEN = {
    "a corner against the average": against_the_average,
    "a harmed segment": harmed_segment,
    "a rare flag": rare_flag,
}
RISKS = (0.05, 0.1, 0.25, 0.5)
CELLS = [
    *(
        Cell(f"blind spot, {method}: {name}", partial(confirms, kind, make), at_least=0.95)
        for method, kind in SEARCHES.items()
        for name, make in HIDDEN.items()
    ),
    *(
        cell
        for method, kind in SEARCHES.items()
        for run in [partial(confirms, kind)]
        for cell in (
            Cell(f"variant level, {method}: cost", partial(run, partial(break_even, gain=0)), 0.05),
            Cell(
                f"variant power: {method}, cost",
                partial(run, partial(break_even, gain=1)),
                None,
                0.8,
            ),
        )
    ),
    *(
        Cell(
            f"bands level, costs of mean {mean}",
            partial(confirms, GATESBands, partial(costly, gain=0, mean=mean)),
            0.05,
        )
        for mean in (1, 5)
    ),
    Cell(
        "bands find: costs",
        partial(confirms, GATESBands, partial(costly, gain=1, mean=1)),
        None,
        0.8,
    ),
    *(
        cell
        for risk in RISKS
        for cell in (
            Cell(
                f"scan level, {risk:.0%} events", partial(scan_on_events, risk, 1), 0.05, n_errors=2
            ),
            Cell(f"scan power, {risk:.0%} events", partial(scan_on_events, risk, 2), None, 0.3),
        )
    ),
    Cell("i3: groups, both ways", partial(groups_both_ways, 1.5), 0.2, 0.9),
    Cell("i3: groups, two-sided, no effect", partial(groups_both_ways, 0), 0.2),
]

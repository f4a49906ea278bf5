"""Whether a hazard or odds ratio is said to differ: at equal risk, and with risks mixed."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

from sklearn_subgroups import SubgroupExplorer, make_target
from sklearn_subgroups._core.effect import Estimand, equal_risk
from sklearn_subgroups.explore._source import Source

from .cells import LEVEL, POWER_SLACK, Cell
from .explorer import Generator

# From the features and the arm: the target.
Design = Callable[[Generator, pd.DataFrame, np.ndarray], pd.DataFrame]


def _times(rng: Generator, hazard: Any, arm: np.ndarray) -> pd.DataFrame:
    time, end = rng.exponential(1 / hazard), rng.uniform(0, 3, len(arm))
    return make_target(np.minimum(time, end), arm, event=time < end)


def _by_stage(spread: float, ratio: Callable[[pd.DataFrame], Any]) -> Design:
    return lambda rng, X, arm: _times(rng, spread ** (X["stage"] - 1.0) * ratio(X) ** arm, arm)


def _delayed(rng: Generator, X: pd.DataFrame, arm: np.ndarray) -> pd.DataFrame:
    time = rng.exponential(size=len(X))
    time = np.where(arm & (time > 0.4), 0.4 + (time - 0.4) / 0.45, time)
    end = rng.uniform(0, 3, len(X)) / np.where(X["b"] > 0, 3, 1)
    return make_target(np.minimum(time, end), arm, event=time < end)


def _odds(stages: Callable[[pd.DataFrame], Any]) -> Design:
    return lambda rng, X, arm: make_target(
        rng.random(len(X)) < expit(stages(X) + np.log(0.5) * arm), arm
    )


def _half(X: pd.DataFrame) -> np.ndarray:
    return np.where(X["b"] > 0, 0.53, 0.93)


# Each has its rows and its target.
NULLS: dict[str, tuple[int, Design]] = {
    "hazard ratio 0.7; hazards 1:3:9": (4000, _by_stage(3, lambda X: 0.7)),
    "hazard ratio 0.5; a strong normal feature": (
        3000,
        lambda rng, X, arm: _times(rng, np.exp(1.1 * X["a"]) * 0.5**arm, arm),
    ),
    "a late benefit; half are followed a third as long": (2000, _delayed),
    "odds ratio 0.5; odds 1:5:25": (4000, _odds(lambda X: np.log(5) * (X["stage"] - 1))),
    "odds ratio 0.5; a third have 150 times the odds": (
        30_000,
        _odds(lambda X: np.where(X["stage"] == 2, 2.5, -2.5)),
    ),
}
# And the power of a prototype of the same test, in 300 runs.
ALTERNATIVES: dict[str, tuple[Design, float]] = {
    "0.53 for half and 0.93 for the rest; hazards 1:3:9": (_by_stage(3, _half), 0.57),
    "the same, at one hazard": (_by_stage(1, _half), 0.64),
    "1, 0.7 and 0.49 by stage": (_by_stage(3, lambda X: 0.7 ** X["stage"]), 0.37),
}


def _draw(n_rows: int, design: Design, rng: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    X = pd.DataFrame({"stage": rng.integers(3, size=n_rows)})
    X[["a", "b"]] = rng.normal(size=(n_rows, 2))
    return X, design(rng, X, rng.permutation(n_rows) % 2 == 1)


def _is_confirmed(X: pd.DataFrame, y: pd.DataFrame, model: Any, rng: Generator) -> bool:
    explorer = SubgroupExplorer(
        measure="auto" if "event" in y else "odds_ratio",
        outcome_model=model,
        effect_model=None,
        random_state=copy.deepcopy(rng),
    )
    return explorer.fit(X, y).heterogeneity_p_value_ <= LEVEL


def differs(n_rows: int, design: Design, rng: Generator) -> list[float]:
    """At equal risk; and then with the risks mixed."""
    X, y = _draw(n_rows, design, rng)
    at_equal_risk = _is_confirmed(X, y, "auto", rng)
    with patch.object(Estimand, "is_collapsible", True):
        return [at_equal_risk, _is_confirmed(X, y, "auto", rng)]


def finds(design: Design, rng: Generator) -> list[float]:
    """An oracle; with the risks mixed, unadjusted and adjusted; and then at equal risk."""
    X, y = _draw(1000, design, rng)
    read = equal_risk.rows_and_risks
    with (
        patch.object(Source, "in_order", lambda *source_and_rows: source_and_rows),
        patch.object(equal_risk, "rows_and_risks", lambda s: (read(s)[0], 1.0 * X["stage"].values)),
        patch.object(equal_risk, "N_PERIODS", 1),
    ):
        oracle = _is_confirmed(X, y, "auto", rng)
    with patch.object(Estimand, "is_collapsible", True):
        mixed = [_is_confirmed(X, y, model, rng) for model in (None, "auto")]
    return [oracle, *mixed, _is_confirmed(X, y, "auto", rng)]


def pairs_of_clusters_differ(rng: Generator) -> float:
    cluster = np.arange(1000) // 50
    arm = (np.arange(20) % 2 == rng.integers(2, size=10).repeat(2))[cluster]
    outcome = 0.3 * rng.normal(size=20)[cluster] + 0.3 * arm + rng.normal(size=1000)
    y = make_target(outcome, arm, cluster=cluster, matched_set=cluster // 2)
    return (
        SubgroupExplorer(random_state=rng).fit(rng.random((1000, 5)), y).heterogeneity_p_value_
        <= LEVEL
    )


def worst_case_passes_over_short_follow_up(rng: Generator) -> float:
    """A fifth joined late, and only they are harmed."""
    is_late, arm = rng.random(1000) < 0.2, rng.permutation(1000) % 2 == 1
    time = rng.exponential(np.where(arm, np.where(is_late, 0.5, 1.5), 1))
    end = np.where(is_late, rng.uniform(0.3, 0.8, 1000), rng.uniform(1, 3, 1000))
    y = make_target(np.minimum(time, end), arm, event=time < end)
    explorer = SubgroupExplorer(alternative="greater", measure="rmst", horizon=2, random_state=rng)
    fitted = explorer.fit(np.column_stack([is_late, rng.random(1000) < 0.5]), y)
    return fitted.worst_case(0.15).bound > 0.5 * (1 - np.exp(-4)) - (1 - np.exp(-2))


CELLS = [
    *(Cell(f"equal risk: {name}", partial(differs, *null), LEVEL) for name, null in NULLS.items()),
    *(
        Cell(f"equal risk, power: {name}", partial(finds, design), at_least=power - POWER_SLACK)
        for name, (design, power) in ALTERNATIVES.items()
    ),
    Cell("explorer level, differs: ten pairs of clusters", pairs_of_clusters_differ, LEVEL),
    Cell(
        "explorer worst case: follow-up ends early", worst_case_passes_over_short_follow_up, LEVEL
    ),
]

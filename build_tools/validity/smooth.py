"""What the trend and diffuse tiers add to "does it differ?"; and the effect model as a ranker."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from sklearn_subgroups import GATESBands, SubgroupExplorer, make_target
from sklearn_subgroups.explore import _search

from ..accuracy.designs import OWN
from .cells import LEVEL, POWER_SLACK, Cell, PValue
from .explorer import Generator

N_ROWS, ORACLE_Z = 500, 4.2
Effect = Callable[[pd.DataFrame], Any]


def draw_features(rng: Generator) -> pd.DataFrame:
    """Eighteen numbers, of which six are correlated; eight flags; and four columns of text."""
    numbers = rng.normal(size=(N_ROWS, 18))
    numbers[:, 12:] = 0.8 * numbers[:, 12:] + 0.6 * rng.normal(size=(N_ROWS, 1))
    X = pd.DataFrame(numbers).add_prefix("x")
    X[[f"flag{k}" for k in range(8)]] = 1 * (rng.random((N_ROWS, 8)) < np.linspace(0.2, 0.5, 8))
    X[[f"text{k}" for k in range(4)]] = rng.choice(list("abcd"), size=(N_ROWS, 4))
    return X


def _line(first: int, end: int) -> Effect:
    return lambda X: X.iloc[:, first:end].sum(axis=1)


# Each has a prototype's power with the tiers, on designs like these.
EFFECTS: dict[str, tuple[Effect, float]] = {
    "a step at the median": (lambda X: X["x0"] > 0, 0.73),
    "a step at 80%": (lambda X: X["x0"] > 0.84, 0.70),
    "a line in one column": (_line(0, 1), 0.82),
    "a line in 3": (_line(0, 3), 0.48),
    "a line in 8": (_line(0, 8), 0.38),
    "a risk score of six related columns": (_line(12, 18), 0.80),
    "AND": (lambda X: (X["x0"] > 0) & (X["x1"] > 0), 0.50),
    "OR": (lambda X: (X["x0"] > 0.67) | (X["x1"] > 0.67), 0.46),
}


def differs(effect: Effect, rng: Generator) -> list[float]:
    """With only the subgroups' tiers; and then with all."""
    X, arm = draw_features(rng), rng.permutation(N_ROWS) % 2 == 1
    shape = effect(X).to_numpy(float)
    size = 2 * ORACLE_Z / N_ROWS**0.5 * (shape - shape.mean()) / shape.std()
    y = make_target((arm - 0.5) * size + rng.normal(size=N_ROWS), arm)
    explorer = SubgroupExplorer(effect_model=None, n_draws=1000, random_state=0)
    with patch.object(_search, "find_trends", return_value=None):
        without = explorer.fit(X, y).heterogeneity_p_value_
    return [without <= LEVEL, explorer.fit(X, y).heterogeneity_p_value_ <= LEVEL]


def slopes_miss(rng: Generator) -> list[float]:
    """The effect is a line in one column's ranks, and that column has gaps."""
    X, arm = rng.random((1000, 4)), rng.random(1000) < 0.3
    y = make_target(arm * 1.5 * X[:, 0] + rng.lognormal(sigma=0.6, size=1000), arm)
    X[rng.random(1000) < 0.2, 0] = np.nan
    trends = SubgroupExplorer(max_depth=1, effect_model=None, random_state=rng).fit(X, y).trends_
    truth = [1.5, 0, 0, 0]
    return [((trends["lower"] > truth) | (trends["upper"] < truth)).any(), trends["lower"][0] > 0]


def _uneven_strata(rng: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    X = pd.DataFrame(rng.normal(size=(1500, 6)))
    stratum = pd.qcut(X[0], 4, labels=False).to_numpy()
    arm = rng.random(1500) < np.array([0.1, 0.3, 0.6, 0.9])[stratum]
    return X, make_target(3 * (X[0] + arm) + rng.normal(size=1500), arm, stratum=stratum)


def _small_levels(rng: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    X, arm = pd.DataFrame(rng.integers(25, size=(1500, 6)).astype(str)), rng.random(1500) < 0.3
    return X, make_target(rng.random(1500) < 0.05 + 0.25 * arm, arm)


def _nearly_all(rng: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    X, arm = pd.DataFrame(rng.normal(size=(1000, 6))), rng.random(1000) < 0.5
    return X, make_target(rng.logistic(size=1000) < 1.5 + X[0] + np.log(2) * arm, arm)


LARGE_EFFECTS = {
    "3 standard deviations; strata with 10% to 90% treated": (_uneven_strata, "auto"),
    "risks of 5% and 30%; six columns of 25 levels": (_small_levels, "auto"),
    "an odds ratio of 2; 82% successes": (_nearly_all, "odds_ratio"),
}


def one_effect_differs(draw: Any, measure: str, rng: Generator) -> float:
    explorer = SubgroupExplorer(measure=measure, max_depth=1, effect_model=None, random_state=rng)
    return PValue(explorer.fit(*draw(rng)).heterogeneity_p_value_)


def bands_confirm(design: str, rng: Generator) -> float:
    trial = OWN[design].draw(rng)
    bands = GATESBands(random_state=rng).fit(trial.X, make_target(trial.outcome, trial.treated))
    return PValue(bands.p_value_)


SLOPES = "explorer level, trends: a slope with gaps"
# The power of bagged trees as the ranker, on the first eight designs.
RANKED = dict(zip(OWN, (0.54, 0.46, 0.05, 0.55, 0.0, 0.25, 0.17, 0.30), strict=False))
CELLS = [
    *(
        Cell(f"smooth tiers: {name}", partial(differs, effect), None, power - POWER_SLACK, 1, 400)
        for name, (effect, power) in EFFECTS.items()
    ),
    *(
        Cell(f"explorer level, one effect: {name}", partial(one_effect_differs, *design), LEVEL)
        for name, design in LARGE_EFFECTS.items()
    ),
    Cell(SLOPES, slopes_miss, LEVEL, 0.9),
    *(
        Cell(f"bands rank: {name}", partial(bands_confirm, name), None, floor or None, 1, 300)
        for name, floor in RANKED.items()
    ),
]

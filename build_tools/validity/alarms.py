"""How often the design checks warn of a sound experiment, and whether they see a faulty one."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_subgroups import make_target
from sklearn_subgroups._core.experiment import read_experiment
from sklearn_subgroups.datasets import make_null_trial

from .cells import Cell

PROMISED = 1 / 500
DESIGNS = ("simple", "pairs", "sets", "strata", "clusters", "propensity")


def make_features(rng: np.random.Generator, unit: np.ndarray, n_columns: int) -> pd.DataFrame:
    """Of every kind, and alike within a ``unit``."""
    n = int(unit.max()) + 1
    kinds: list[Any] = [
        lambda: rng.normal(size=n),
        lambda: rng.integers(18, 100, n),
        lambda: rng.random(n) < rng.choice([0.02, 0.5]),
        lambda: rng.negative_binomial(0.5, 0.4, n),
        lambda: pd.Categorical(rng.integers(rng.choice([3, 30]), size=n)),
        lambda: np.where(rng.random(n) < 0.2, np.nan, rng.lognormal(3, 1, n).round()),
    ]
    return pd.DataFrame({f"x{j}": kinds[j % len(kinds)]()[unit] for j in range(n_columns)})


def warns(X: pd.DataFrame, y: pd.DataFrame, rng: np.random.Generator) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (experiment := read_experiment(X, y, {}, (), "")).covariates(rng)
    return bool(experiment.cautions)


def sound(design: str, sizes: tuple[int, ...], rng: np.random.Generator) -> bool:
    """A strongly prognostic feature, any outcome and share, and outcomes lost at random."""
    n_rows = int(rng.choice(sizes))
    options = {
        "treated_share": rng.choice([0.2, 0.5]),
        "noise": rng.choice(["normal", "lognormal"]),
    }
    options["n_clusters"] = min(int(rng.choice([20, 200])), n_rows // 2)
    y = make_null_trial(n_rows, design=design, **options, random_state=rng).target
    is_whole = design == "clusters" and rng.random() < 0.5
    unit = y["cluster"].to_numpy() if is_whole else np.arange(len(y))
    X = make_features(rng, unit, int(rng.choice([5, 20, 200] if n_rows < 10**5 else [5, 20])))
    outcome = y.pop("outcome") + 3 * X["x0"]
    outcome = 1.0 * (outcome > 4) if rng.random() < 0.3 else outcome
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        y = make_target(outcome.mask(rng.random(len(y)) < 0.05), **y, missing="ignore")
    return warns(X, y, rng)


def ramped(rng: np.random.Generator) -> bool:
    """Of 2,000 rows, 35% are treated in one week and 50% in the next."""
    X = make_features(rng, np.arange(2000), 10).assign(week=np.arange(2000) // 1000)
    return warns(
        X, make_target(rng.normal(size=2000), rng.random(2000) < 0.35 + 0.15 * X["week"]), rng
    )


CELLS = [
    *(
        Cell(f"false alarms: {d}", partial(sound, d, (50, 200, 1000, 5000)), PROMISED)
        for d in DESIGNS
    ),
    *(
        Cell(f"false alarms, large: {d}", partial(sound, d, (10**5, 10**6)), PROMISED, max_runs=10)
        for d in DESIGNS
    ),
    Cell("true alarms: a ramp", ramped, at_least=0.8, max_runs=200),
]

"""The explorer on cohorts with no hidden bias, where a step and an interaction confound."""

from functools import partial

import numpy as np
import pandas as pd

from sklearn_subgroups import SubgroupExplorer, make_target
from sklearn_subgroups._core.seeds import draw_seed

from .cells import LEVEL, Cell, PValue

# For each number of rows: the runs with no effect, and those beside the peer.
SIZES = {2000: (1000, 100), 40_000: (300, 40)}
LAWS = ("normal", "0/1")
Generator = np.random.Generator


def make_cohort(
    law: str, n_rows: int, z: float, rng: Generator
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Where ``x4`` is above 0 the effect is about ``z`` errors of a trial's; elsewhere it is 0."""
    X = pd.DataFrame(rng.normal(size=(n_rows, 6))).add_prefix("x")
    x = X.to_numpy().T
    confounder = 1.5 * (x[0] > 0.5) - 0.5 + 0.7 * x[1] * x[2] + 0.4 * x[3]
    arm = rng.logistic(size=n_rows) < confounder
    mean = confounder + z * (8 / n_rows) ** 0.5 * arm * (x[4] > 0) * (1 if law == "normal" else 2.3)
    outcome = (
        mean + rng.normal(size=n_rows) if law == "normal" else rng.logistic(size=n_rows) < mean
    )
    return X, 1.0 * outcome, arm


def _explore(
    X: pd.DataFrame, outcome: np.ndarray, arm: np.ndarray, rng: Generator
) -> SubgroupExplorer:
    explorer = SubgroupExplorer(propensity_model="auto", effect_model=None, random_state=rng)
    return explorer.fit(X, make_target(outcome, arm))


def errs(law: str, n_rows: int, rng: Generator) -> list[float]:
    fitted = _explore(*make_cohort(law, n_rows, 0, rng), rng)
    return list(
        map(PValue, (fitted.overall_.p_value, fitted.p_value_, fitted.heterogeneity_p_value_))
    )


def finds(law: str, n_rows: int, rng: Generator) -> float:
    return len(_explore(*make_cohort(law, n_rows, 4, rng), rng).rises_) > 0


def peer_finds(law: str, n_rows: int, rng: Generator) -> list[float]:
    """Whether DoubleML confirms any half of any column, with no effect; and a rise, with one."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    options = {"early_stopping": True, "random_state": draw_seed(rng)}
    models = HistGradientBoostingRegressor(**options), HistGradientBoostingClassifier(**options)
    found = []
    for z in (0, 4):
        X, outcome, arm = make_cohort(law, n_rows, z, rng)
        np.random.seed(draw_seed(rng))  # noqa: NPY002 (its folds come from there)
        data = DoubleMLData(X.assign(y=outcome, d=1 * arm), "y", "d")
        fitted = DoubleMLIRM(data, *models).fit()
        halves = (pd.DataFrame({"low": X[name] <= 0, "high": X[name] > 0}) for name in X)
        groups = pd.concat([fitted.gate(groups).summary for groups in halves])
        # Holm's first step decides whether anything is confirmed.
        is_confirmed = groups["P>|t|"] <= LEVEL / len(groups)
        found.append((is_confirmed & ((groups["coef"] > 0) | (z == 0))).any())
    return found


CELLS = [
    cell
    for law in LAWS
    for n, (n_runs, n_beside) in SIZES.items()
    for cell in (
        Cell(f"weighted level: {law}, {n:,}", partial(errs, law, n), LEVEL, None, 3, n_runs),
        Cell(f"weighted power: {law}, {n:,}", partial(finds, law, n), None, 0.3, 1, n_beside),
        Cell(f"weighted, DoubleML: {law}, {n:,}", partial(peer_finds, law, n), max_runs=n_beside),
    )
]

"""``PolicyLearner``: its two tests, its bound, and how good its policy is."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_subgroups import PolicyLearner, make_target
from sklearn_subgroups._core.seeds import draw_seed
from sklearn_subgroups.policy._prices import Limits, Offers, Prices

from ..accuracy.designs import OWN
from .cells import LEVEL, Cell, PValue
from .explorer import Generator, draw_clusters

N_ROWS, N_COLUMNS, SLACK = 600, 5, 0.03


class Null(NamedTuple):
    """Every row has the same effects, so no targeting pays."""

    draw: Callable[[Generator], tuple[np.ndarray, np.ndarray, dict[str, Any]]]
    effects: tuple[float, ...]  # of each treated arm
    options: dict[str, Any]
    prognosis: float = 1.0


def _rows(n_arms: int = 2, noise: str = "normal", shares: Any = None) -> Any:
    return lambda rng: (rng.choice(n_arms, N_ROWS, p=shares), getattr(rng, noise)(size=N_ROWS), {})


def _clusters(rng: Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    cluster, arm = draw_clusters(rng, N_ROWS, 30)
    return (
        1 * arm,
        0.6 * rng.normal(size=30)[cluster] + rng.normal(size=N_ROWS),
        {"cluster": cluster},
    )


def _pairs(rng: Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    pair = np.arange(N_ROWS) // 2
    arm = rng.integers(2, size=N_ROWS)[pair] == np.arange(N_ROWS) % 2
    return (
        1 * arm,
        2 * rng.normal(size=N_ROWS)[pair] + rng.normal(size=N_ROWS),
        {"matched_set": pair},
    )


def _rare(rng: Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    arm = 1 * (rng.random(N_ROWS) < 0.3)
    return arm, (rng.random(N_ROWS) < 0.01 + 0.04 * arm) - 0.04 * arm, {}


NULLS = {
    "no effect": Null(_rows(), (0,), {}),
    "a cost that equals the effect": Null(_rows(), (0.5,), {"cost": 0.5}),
    "two equally good arms, of which one is today's": Null(_rows(3), (0.5, 0.5), {"baseline": 1}),
    "lognormal noise, 80% treated": Null(_rows(2, "lognormal", (0.2, 0.8)), (0,), {}),
    "30 clusters": Null(_clusters, (0.3,), {"cost": 0.3}),
    "a budget, and a real effect": Null(_rows(), (1,), {"cost": 0.2, "budget": 0.06}),
    "a budget, lognormal noise, and two arms that cost their effects": Null(
        _rows(3, "lognormal"), (0.3, 0.6), {"cost": {1: 0.3, 2: 0.6}, "budget": 0.15}
    ),
    "risks of 1% and 5%, a cost that equals the gap, and all treated today": Null(
        _rare, (0.04,), {"cost": 0.04, "baseline": 1}, prognosis=0
    ),
    "pairs, a tree and a largest share": Null(_pairs, (0,), {"max_depth": 2, "max_share": 0.5}),
}


def errs(null: Null, rng: Generator) -> list[float]:
    """Whether a false gain is confirmed; targeting's p-value; whether the bound is too high."""
    arm, noise, design = null.draw(rng)
    X, effects = rng.random((N_ROWS, N_COLUMNS)), np.array([0, *null.effects])
    if "cluster" in design:
        X[:, 0] = rng.random(30)[design["cluster"]]
    outcome = (null.prognosis * X[:, 2] + effects[arm] + noise).round(9)
    treated = 1 if len(effects) == 2 else [1, 2]
    y = make_target(outcome, arm, treated=treated, control=0, **design)
    policy = PolicyLearner(**null.options, random_state=rng).fit(X, y)
    net = effects - np.array([0, *policy._result.costs])
    gain = net[policy.predict_arm(rng.random((2000, N_COLUMNS)))].mean()
    gain -= net[null.options.get("baseline", 0)]
    is_false = policy.significant_ and gain < 1e-9
    return [is_false, PValue(policy.targeting_p_value_), policy.gain_.ci[0] > gain + 1e-9]


def _share_of_best(is_treated: np.ndarray, effect: np.ndarray) -> float:
    return float(np.mean(is_treated * effect) / np.mean(effect.clip(0)))


def gains(design: str, rng: Generator) -> list[float]:
    """Whether the bound is too high; the share of the best gain; and the last two if confirmed."""
    trial = OWN[design].draw(rng)
    policy = PolicyLearner(random_state=rng).fit(trial.X, make_target(trial.outcome, trial.treated))
    share = _share_of_best(treats := policy.predict(trial.new.X), trial.new.effect)
    is_too_high = policy.gain_.ci[0] > np.mean(treats * trial.new.effect)
    return [is_too_high, share, policy.significant_ * share, policy.significant_]


def trees(design: str, rng: Generator) -> list[float]:
    """The share of the best gain at depth 2: EconML's tree, and ours."""
    from econml.policy import DRPolicyTree
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import LinearRegression

    trial = OWN[design].draw(rng)
    # The outcome is linear and the arms are coins, so these are the right models.
    models = {"model_regression": LinearRegression(), "model_propensity": DummyClassifier()}
    peer = DRPolicyTree(max_depth=2, honest=False, random_state=draw_seed(rng), **models)
    peer.fit(trial.outcome, 1 * trial.treated, X=trial.X.to_numpy())
    ours = PolicyLearner(max_depth=2, random_state=rng)
    ours._skip_own_test()
    ours.fit(trial.X, make_target(trial.outcome, trial.treated))
    choices = peer.predict(trial.new.X.to_numpy()), ours.predict(trial.new.X)
    return [_share_of_best(treats, trial.new.effect) for treats in choices]


def three_arms(options: dict[str, Any], rng: Generator) -> list[float]:
    """Whether it overspends on its 20,000 rows; and its share of the best gain on them."""
    X, costs, budget = pd.DataFrame(rng.random((20_000, 10))).add_prefix("x"), [0.1, 0.3], 0.06
    effects = np.column_stack([0.6 * X["x0"], 0.9 * (X["x1"] > 0.6) + 0.4 * X["x3"] - 0.2])
    arm, rows = rng.integers(3, size=len(X)), np.arange(len(X))
    outcome = X["x2"] + np.pad(effects, ((0, 0), (1, 0)))[rows, arm] + rng.normal(size=len(X))
    policy = PolicyLearner(cost=dict(enumerate(costs, 1)), budget=budget, random_state=rng)
    policy.set_params(**options)._skip_own_test()
    ours = policy.fit(X, make_target(outcome, arm, treated=[1, 2], control=0)).predict_arm(X)
    lots, weights = rng.random(len(X)), np.full(len(X), 1 / len(X))
    truth = Offers(effects, np.tile(costs, (len(X), 1)), lots, weights)
    best = Prices.within(Limits(budget), truth).arms(truth)
    net = np.pad(effects - costs, ((0, 0), (1, 0)))
    overspends = np.array([0, *costs])[ours].mean() > budget
    return [overspends, net[rows, ours].sum() / net[rows, best].sum()]


# How often a prototype confirmed a gain, in 100 runs of each of the first eight designs.
CONFIRMED = dict(zip(OWN, (0.74, 0.57, 0.70, 0.89, 0.57, 0.49, 0.38, 0.47), strict=False))
BUDGETED = {"the model": {}, "a tree of depth 3": {"max_depth": 3}}
CELLS = [
    *(
        Cell(f"policy level: {n}", partial(errs, null), LEVEL, n_errors=3)
        for n, null in NULLS.items()
    ),
    *(
        Cell(f"policy gain: {name}", partial(gains, name), LEVEL, share - SLACK, max_runs=300)
        for name, share in CONFIRMED.items()
    ),
    *(
        Cell(f"policy gain: {name}", partial(gains, name), max_runs=50)
        for name in OWN
        if name not in CONFIRMED
    ),
    *(Cell(f"policy trees: {name}", partial(trees, name), max_runs=30) for name in OWN),
    *(
        Cell(f"policy budget: {name}", partial(three_arms, options), at_least=0.8, max_runs=20)
        for name, options in BUDGETED.items()
    ),
]

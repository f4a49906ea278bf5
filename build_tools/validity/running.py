"""An experiment that is read as it runs, with ``planned_size``."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from sklearn_subgroups import SubgroupExplorer, make_target
from sklearn_subgroups.metrics import subgroup_effect

from .cells import LEVEL, Cell

PLANNED, N_LOOKS, N_LEVELS = 3500, (14, 100), {"site": 4, "flag": 2, "dose": 5}
QUESTIONS = ("overall", "rise or fall", "differs", "planned factor", "worst case")
Generator = np.random.Generator
OUTCOMES: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "2% events": lambda rng, n: 1.0 * (rng.random(n) < 0.02),
    "revenue from 10% who buy": lambda rng, n: (rng.random(n) < 0.1) * rng.lognormal(size=n),
}


def _sizes(n_looks: int) -> np.ndarray:
    return 2 * PLANNED * np.arange(1, n_looks + 1) // n_looks


@np.errstate(divide="ignore", invalid="ignore")
def _running(outcome: np.ndarray, arm: np.ndarray, masks: np.ndarray, sizes: np.ndarray) -> tuple:
    """Return the plain effect in each mask at each size, and its variance."""
    effect = variance = 0
    for sign, rows in ((1, masks & arm), (-1, masks & ~arm)):
        n, total, squares = (np.cumsum(rows * outcome**k, axis=1)[:, sizes - 1] for k in range(3))
        effect, variance = (
            effect + sign * total / n,
            variance + (squares / n - (total / n) ** 2) / n,
        )
    return effect, variance


@np.errstate(divide="ignore", invalid="ignore")
def _is_near_a_claim(
    X: pd.DataFrame, outcome: np.ndarray, arm: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Return the looks at which some plain statistic is near what a claim would need.

    To fit at all the others too would take hours. A claim needs a z of 2.13 overall, about 3 in a
    subgroup, or a χ² of 10.2 for the factor and about 13 for the diffuse test; each stretched.
    """
    stretch = np.maximum(sizes / PLANNED, PLANNED / sizes)
    effect, variance = _running(outcome, arm, np.ones((1, len(X)), dtype=bool), sizes)
    is_near, diffuse = effect[0] ** 2 / variance[0] > 1.9**2 * stretch, 0.0
    for name, values in X.items():
        levels = np.arange(N_LEVELS[str(name)])[:, None]
        masks = np.vstack([values.to_numpy() == levels, values.to_numpy() <= levels[:-1]])
        (inside, v), (outside, w) = (_running(outcome, arm, m, sizes) for m in (masks, ~masks))
        gaps = np.fmax.reduce((inside - outside) ** 2 / (v + w), initial=0)
        effects = np.fmax.reduce(np.fmax(inside**2 / v, outside**2 / w), initial=0)
        is_near |= np.maximum(gaps, effects) > 2.65**2 * stretch
        diffuse += gaps
        if name == "site":
            is_near |= np.nansum(((inside - effect) ** 2 / v)[: len(levels)], axis=0) > 8 * stretch
    return is_near | (diffuse > 11 * stretch)


def errs(draw: Callable[[Generator, int], np.ndarray], rng: Generator) -> list[float]:
    """For each number of looks, whether each question errs at any; and then an ordinary z test."""
    X = pd.DataFrame({name: rng.integers(k, size=2 * PLANNED) for name, k in N_LEVELS.items()})
    outcome, arm = draw(rng, len(X)), rng.random(len(X)) < 0.5
    sizes = np.union1d(*map(_sizes, N_LOOKS))
    claims = np.zeros((len(sizes), len(QUESTIONS)), dtype=bool)
    explorer = SubgroupExplorer(
        max_depth=1,
        subgroups=["site"],
        planned_size=PLANNED,
        effect_model=None,
        n_draws=900,
        random_state=0,
    )
    for look in np.flatnonzero(_is_near_a_claim(X, outcome, arm, sizes)):
        rows = slice(sizes[look])
        explorer.fit(X[rows].astype({"site": str}), make_target(outcome[rows], arm[rows]))
        p_values = explorer.overall_.p_value, explorer.p_value_, explorer.heterogeneity_p_value_
        claims[look, :-1] = np.array([*p_values, explorer.factors_["p_value"][0]]) <= LEVEL
        claims[look, -1] = explorer.worst_case(1, alternative="greater").bound > 0
    effect, variance = _running(outcome, arm, np.ones((1, len(X)), dtype=bool), sizes)
    looks = [np.isin(sizes, _sizes(n)) for n in N_LOOKS]
    ordinary = [(effect[0] ** 2 > 1.96**2 * variance[0])[seen].any() for seen in looks]
    return [*(claim for seen in looks for claim in claims[seen].any(axis=0)), *ordinary]


def one_subgroup_errs(rng: Generator) -> float:
    """Whether a subgroup's interval misses at any of 14 looks, with skewed outcomes."""
    arm, is_in = rng.random((2, 1400)) < [[0.3], [0.5]]
    y, sizes = make_target(rng.exponential(size=1400) + arm, arm), range(100, 1401, 100)
    found = (subgroup_effect(y[:n], is_in[:n], planned_size=700).inside.ci for n in sizes)
    return any(lower > 1 or upper < 1 for lower, upper in found)


def finds(rng: Generator) -> list[float]:
    """With an effect for which the plan has 80% power: one ordinary test; and 14 looks."""
    arm = rng.random(2 * PLANNED) < 0.5
    y = make_target(5.6 / PLANNED**0.5 * arm + rng.normal(size=len(arm)), arm)
    looks = (subgroup_effect(y[:size], planned_size=PLANNED).overall for size in _sizes(14))
    once = subgroup_effect(y[:PLANNED]).overall
    return [once.p_value <= LEVEL, any(look.p_value <= LEVEL for look in looks)]


N_ERRORS = len(N_LOOKS) * len(QUESTIONS)
CELLS = [
    *(
        Cell(f"looks level: {name}", partial(errs, draw), LEVEL, n_errors=N_ERRORS)
        for name, draw in OUTCOMES.items()
    ),
    Cell("looks, one subgroup", one_subgroup_errs, LEVEL),
    # The look at the planned size alone has this power.
    Cell("looks power", finds, at_least=0.65, max_runs=400),
]

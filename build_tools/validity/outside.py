"""A study that others designed: the layout of Novartis's benchtm, on features of our own making.

A trial has 500 patients and 30 features. The effect is b₀ + b₁·f(x). The unit of b₁ is what a test
that knows f finds with 80% power, and b₀ gives the plain test of everyone 50% power.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

from sklearn_subgroups import SignificanceTreeClassifier, SubgroupExplorer, make_target
from sklearn_subgroups._core.seeds import draw_seed
from sklearn_subgroups.metrics import subgroup_effect

from .cells import LEVEL, Cell

N_ROWS, N_NUMBERS, N_FLAGS, N_FACTORS = 500, 20, 7, 3
CRITICAL = -ndtri(LEVEL / 2)
SHAPES: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "step": lambda X: X["x0"] > 0,
    "line": lambda X: ndtr(X["x0"]),
    "AND": lambda X: (X["x0"] > -0.3) & X["x20"],
    "OR": lambda X: (X["x0"] > 0.6) | (X["x27"] == 0),
}
OUTCOMES, SIZES = ("continuous", "0/1"), (0.5, 1, 1.5, 2)


def make_features(rng: np.random.Generator, n_rows: int) -> pd.DataFrame:
    """Numbers, flags and factors, from normal scores that correlate by 0.2."""
    n_columns = N_NUMBERS + N_FLAGS + N_FACTORS
    scores = 0.2**0.5 * rng.normal(size=n_rows) + 0.8**0.5 * rng.normal(size=(n_columns, n_rows))
    numbers, flags, factors = np.split(scores, [N_NUMBERS, N_NUMBERS + N_FLAGS])
    numbers[1::2] = np.exp(numbers[1::2])
    levels = [pd.Categorical((4 * ndtr(own)).astype(int)) for own in factors]
    return pd.DataFrame({f"x{j}": own for j, own in enumerate([*numbers, *(flags > 0), *levels])})


def _terms(X: pd.DataFrame, shape: str, arm: np.ndarray) -> np.ndarray:
    """Of the true model: 1, the prognosis, f, the arm, and the interaction."""
    f, prognosis = np.asarray(SHAPES[shape](X), float), 0.5 * X["x0"] + 0.8 * X["x21"] - 0.4
    return np.column_stack([np.ones(len(X)), prognosis, f, arm, arm * f])


def _moments(terms: np.ndarray, slopes: np.ndarray, outcome: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean and variance."""
    linear = terms @ slopes
    return (
        (linear, np.ones(len(linear)))
        if outcome == "continuous"
        else (p := expit(linear), p * (1 - p))
    )


def _error(terms: np.ndarray, variance: np.ndarray) -> float:
    """Of the interaction, by Fisher's information."""
    return float(np.sqrt(np.linalg.inv(terms.T * variance @ terms)[-1, -1]))


@cache
def true_slopes(shape: str, outcome: str, size: float) -> np.ndarray:
    """By normal approximations, in a large population that has each patient in both arms."""
    X = make_features(np.random.default_rng(0), 10_000)
    terms = np.vstack([_terms(X, shape, np.full(len(X), arm)) for arm in (0, 1)])

    def slopes(b1: float) -> np.ndarray:
        def excess(b0: float) -> float:
            own = _moments(terms, np.array([0, 1, 0, b0, b1]), outcome)
            means, variances = (values.reshape(2, -1) for values in own)
            error = np.sqrt(2 * (means.var(axis=1) + variances.mean(axis=1)).sum() / N_ROWS)
            return float(np.diff(means.mean(axis=1))[0] - CRITICAL * error)

        return np.array([0, 1, 0, brentq(excess, -20, 20), b1])

    def shortfall(b1: float) -> float:
        variance = _moments(terms, slopes(b1), outcome)[1] * N_ROWS / len(terms)
        return b1 - (CRITICAL + ndtri(0.8)) * _error(terms, variance)

    return slopes(size * brentq(shortfall, 0, 4))


def _oracle_z(terms: np.ndarray, y: np.ndarray, outcome: str) -> float:
    slopes = np.zeros(terms.shape[1])
    for _ in range(8):  # Newton's steps
        mean, variance = _moments(terms, slopes, outcome)
        slopes += np.linalg.solve(terms.T * variance @ terms, terms.T @ (y - mean))
    return float(slopes[-1] / _error(terms, variance))


def _forest_p_value(X: pd.DataFrame, y: pd.DataFrame, rng: np.random.Generator) -> float:
    """It learns on half the rows. Do those of the others that it ranks high gain more?"""
    from econml.grf import CausalForest
    from sklearn.linear_model import RidgeCV

    numbers, known = pd.get_dummies(X).to_numpy(float), rng.permutation(len(X)) % 2 == 0
    outcome, arm = y["outcome"].to_numpy(), y["treatment"].to_numpy()
    ridge = RidgeCV(np.logspace(0, 4, 9)).fit(numbers[known], outcome[known])
    residual = outcome - ridge.predict(numbers)
    forest = CausalForest(n_jobs=1, random_state=draw_seed(rng))
    ranks = forest.fit(numbers[known], arm[known], residual[known]).predict(numbers[~known]).ravel()
    fresh = make_target(residual[~known], arm[~known])
    return subgroup_effect(
        fresh, ranks > np.median(ranks), alternative="greater"
    ).difference.p_value


def differs(shape: str, outcome: str, size: float, rng: np.random.Generator) -> list[float]:
    """The explorer, the tree, the causal forest, Holm, and the test that knows the answer."""
    X, arm = make_features(rng, N_ROWS), rng.permutation(N_ROWS) % 2
    mean = _moments(terms := _terms(X, shape, arm), true_slopes(shape, outcome, size), outcome)[0]
    values = rng.normal(mean) if outcome == "continuous" else 1.0 * (rng.random(N_ROWS) < mean)
    y, dummies = make_target(values, arm), pd.get_dummies(X)
    splits = [own if own.dtype == bool else own > own.median() for _, own in dummies.items()]
    gaps = [subgroup_effect(y, split).difference.p_value for split in splits]
    return [
        SubgroupExplorer(random_state=rng).fit(X, y).heterogeneity_p_value_ <= LEVEL,
        SignificanceTreeClassifier(objective="heterogeneity", random_state=rng)
        .fit(X, y)
        .significant_,
        _forest_p_value(X, y, rng) <= LEVEL,
        min(gaps) * len(gaps) <= LEVEL,
        abs(_oracle_z(terms, values, outcome)) > CRITICAL,
    ]


# With no interaction the shape does not matter. A constant odds ratio is no constant difference,
# so only the continuous outcome has a null.
DESIGNS = {
    f"{outcome}, {name}": (shape, outcome, size)
    for outcome in OUTCOMES
    for name, shape, size in [
        ("none", "step", 0),
        *((f"{shape} × {size:g}", shape, size) for shape in SHAPES for size in SIZES),
    ]
}
CELLS = [
    Cell(f"outside study: {n}", partial(differs, *own), max_runs=100) for n, own in DESIGNS.items()
]

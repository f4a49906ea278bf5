"""The explorer: whether all its intervals cover at once, and what it finds beside other methods."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

from sklearn_subgroups import (
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups.explore import _findings
from sklearn_subgroups.metrics import subgroup_effect

from .cells import LEVEL, Cell, PValue

N_ROWS, N_COLUMNS = 600, 6
LOGNORMAL_MEAN = np.exp(0.5)
Generator = np.random.Generator
# From the features: the target, and the effect, which is the same in every subgroup.
Design = Callable[[Generator, np.ndarray], tuple[pd.DataFrame, float]]


def _rows(
    rng: Generator,
    X: np.ndarray,
    share: float = 0.5,
    control: Callable[[Generator, int], Any] = lambda rng, n: rng.normal(size=n),
    treated: Callable[[Generator, int], Any] | None = None,
) -> tuple[pd.DataFrame, float]:
    """The arms' noises have one mean."""
    arm = rng.random(len(X)) < share
    noise = np.where(arm, (treated or control)(rng, len(X)), control(rng, len(X)))
    return make_target(X[:, 2] + 0.2 * arm + noise, arm), 0.2


def _lognormal(rng: Generator, n: int, sign: int = 1) -> np.ndarray:
    return sign * (rng.lognormal(size=n) - LOGNORMAL_MEAN)


def _rare_loss(rng: Generator, n: int) -> np.ndarray:
    return rng.normal(size=n) + 0.3 - 6 * (rng.random(n) < 0.05)


def _events(rng: Generator, X: np.ndarray) -> tuple[pd.DataFrame, float]:
    arm = rng.random(len(X)) < 0.5
    return make_target(rng.random(len(X)) < 0.03 * (1 + arm), arm), 0.03


def draw_clusters(rng: Generator, n_rows: int, n_clusters: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's cluster, of unequal sizes; and its arm."""
    sizes = rng.lognormal(sigma=0.6, size=n_clusters)
    cluster = rng.choice(n_clusters, n_rows, p=sizes / sizes.sum())
    return cluster, (rng.permutation(n_clusters) % 2 == 1)[cluster]


def _clusters(
    n_clusters: int, is_doubled: bool, rng: Generator, X: np.ndarray
) -> tuple[pd.DataFrame, float]:
    cluster, arm = draw_clusters(rng, len(X), n_clusters)
    noise = 0.3**0.5 * rng.normal(size=n_clusters)[cluster] + 0.7**0.5 * rng.normal(size=len(X))
    X[:, 0] = rng.random(n_clusters)[cluster]  # a feature of the whole cluster
    if is_doubled:
        return make_target(np.exp(noise) * (1 + arm), arm, cluster=cluster), LOGNORMAL_MEAN
    return make_target(X[:, 2] + 0.2 * arm + noise, arm, cluster=cluster), 0.2


def _strata(rng: Generator, X: np.ndarray) -> tuple[pd.DataFrame, float]:
    """They follow a feature, as do their shares and their levels."""
    stratum = (4 * X[:, 0]).astype(int)
    arm = rng.random(len(X)) < np.array([0.2, 0.4, 0.6, 0.75])[stratum]
    outcome = 2 * stratum + 0.2 * arm + rng.normal(size=len(X))
    return make_target(outcome, arm, stratum=stratum), 0.2


def _pairs(rng: Generator, X: np.ndarray) -> tuple[pd.DataFrame, float]:
    """Matched on half of the features."""
    pair = np.arange(len(X)) // 2
    X[:, :3] = X[2 * pair, :3]
    arm = rng.integers(2, size=len(X) // 2)[pair] == np.arange(len(X)) % 2
    outcome = 2 * rng.normal(size=len(X) // 2)[pair] + X[:, 2] + 0.2 * arm + rng.normal(size=len(X))
    return make_target(outcome, arm, matched_set=pair), 0.2


def _propensities(rng: Generator, X: np.ndarray) -> tuple[pd.DataFrame, float]:
    propensity = 0.1 + 0.8 * X[:, 2]
    arm = rng.random(len(X)) < propensity
    outcome = 3 * X[:, 2] + 0.2 * arm + rng.normal(size=len(X))
    return make_target(outcome, arm, propensity=propensity), 0.2


DESIGNS: dict[str, Design] = {
    "normal": _rows,
    "lognormal, 80% treated": partial(_rows, share=0.8, control=_lognormal),
    "s.d. 3 in a 20% arm": partial(_rows, share=0.2, treated=lambda rng, n: rng.normal(0, 3, n)),
    "3% events, doubled": _events,
    "a 5% chance of losing 6": partial(_rows, treated=_rare_loss),
    "skewed opposite ways": partial(
        _rows, control=_lognormal, treated=partial(_lognormal, sign=-1)
    ),
    **{f"{n} clusters": partial(_clusters, n, False) for n in (20, 60)},
    **{f"{n} clusters, lognormal and doubled": partial(_clusters, n, True) for n in (20, 60)},
    "strata, 20% to 75% treated": _strata,
    "pairs": _pairs,
    "per-row propensities": _propensities,
}


def fit_keeping_all(X: Any, y: pd.DataFrame, rng: Generator, **options: Any) -> SubgroupExplorer:
    """So that no interval escapes the check by being left out of ``subgroups_``."""
    with patch.object(_findings, "N_KEPT", 10**9):
        return SubgroupExplorer(**options, effect_model=None, random_state=rng).fit(X, y)


def errs(design: Design, rng: Generator) -> list[float]:
    """Whether any interval misses; the p-value of a difference; whether a worst case misses."""
    y, effect = design(rng, X := rng.random((N_ROWS, N_COLUMNS)))
    fitted = fit_keeping_all(X, y, rng)
    found = fitted.subgroups_
    misses = ((found["lower"] > effect) | (found["upper"] < effect)).any()
    # Of everyone alone: with more subgroups, the bound could only be safer.
    is_too_high = fitted.worst_case(1, alternative="greater").bound > effect
    is_too_low = fitted.worst_case(1, alternative="less").bound < effect
    return [misses, PValue(fitted.heterogeneity_p_value_), (is_too_high + 1.0 * is_too_low) / 2]


def worst_case_misses(noise: Callable[[Generator, int], Any], rng: Generator) -> list[float]:
    """One subgroup is plainly the worst, which leaves no slack. Also whether the bound is near."""
    X, arm = rng.random((N_ROWS, 3)) < 0.5, rng.random(N_ROWS) < 0.5
    effect = np.where(X[:, 0] & X[:, 1], -3, 0.5)
    y = make_target(effect * arm + noise(rng, N_ROWS) * (1 + arm), arm)
    bound = (
        SubgroupExplorer(alternative="greater", random_state=rng).fit(X, y).worst_case(0.15).bound
    )
    return [bound > -3, bound > -5]


def planned_differs(gap: float, rng: Generator) -> float:
    """A factor of five levels, three of them small, in strata."""
    level, stratum = (
        rng.choice(5, N_ROWS, p=[0.4, 0.3, 0.1, 0.1, 0.1]),
        rng.integers(6, size=N_ROWS),
    )
    arm = rng.random(N_ROWS) < 0.3 + 0.08 * stratum
    outcome = stratum + (0.3 + gap * (level == 1)) * arm + rng.normal(size=N_ROWS) * (1 + level / 4)
    fitted = SubgroupExplorer(subgroups=["level"], max_depth=0, random_state=rng)
    X, y = pd.DataFrame({"level": level.astype(str)}), make_target(outcome, arm, stratum=stratum)
    return PValue(fitted.fit(X, y).factors_["p_value"].item())


def rare_flags_in_clusters(effect: float, rng: Generator) -> list[float]:
    """Each planned subgroup has a row or two of each cluster. The first flag has the effect."""
    cluster = np.arange(1400) // 14
    X, arm = rng.random((1400, 8)) < 0.02, (rng.permutation(100) % 2 == 1)[cluster]
    outcome = 0.3 * rng.normal(size=100)[cluster] + rng.normal(size=1400) + effect * arm * X[:, 0]
    options = {"max_depth": 0, "outcome_model": None, "effect_model": None, "random_state": rng}
    fitted = SubgroupExplorer(subgroups=list(range(8)), **options)
    fitted.fit(X, make_target(outcome, arm, cluster=cluster))
    return [PValue(fitted.p_value_), PValue(fitted.heterogeneity_p_value_)]


def _normal(effect: Callable[[np.ndarray], Any], rng: Generator, x: np.ndarray, arm: Any) -> Any:
    return x[2] + arm * effect(x) + rng.normal(size=len(arm))


def _corner(first: float, second: float, inside: float, outside: float) -> Any:
    return partial(_normal, lambda x: np.where((x[0] > first) & (x[1] > second), inside, outside))


def _odds(rng: Generator, x: np.ndarray, arm: np.ndarray) -> np.ndarray:
    return rng.random(len(arm)) < expit(x[2] - 1 + arm * np.log(np.where(x[0] > 0.7, 2.5, 0.6)))


def _rare(rng: Generator, x: np.ndarray, arm: np.ndarray) -> np.ndarray:
    return rng.random(len(arm)) < np.where(arm & (x[0] > 0.7), 0.075, 0.03)


# The rows and the outcome; and a prototype's power for a rise, and for a difference.
TRIALS: dict[str, tuple[int, Any, float, float]] = {
    "0.17 for all": (1000, partial(_normal, lambda x: 0.17), 0.75, 0.04),
    "0.45 in a corner, else −0.05": (2000, _corner(0.5, 0.5, 0.45, -0.05), 0.79, 0.85),
    "that corner, cut at 0.62 and 0.37": (2000, _corner(0.62, 0.37, 0.45, -0.05), 0.57, 0.65),
    "0.4 in a corner, else −0.4": (2000, _corner(0.5, 0.5, 0.4, -0.4), 0.57, 1.0),
    "0.6 where three columns are high": (
        3000,
        partial(_normal, lambda x: 0.6 * (x[[0, 1, 3]] > 0.5).all(axis=0)),
        0.70,
        0.48,
    ),
    "a line in six columns": (
        2000,
        partial(_normal, lambda x: 0.45 * (x[:6] - 0.5).sum(0)),
        0.5,
        0.98,
    ),
    "0/1: odds × 2.5 for 30%, else × 0.6": (1000, _odds, 0.53, 0.91),
    "3% events, × 2.5 for 30%": (3000, _rare, 0.43, 0.25),
}
PROTOTYPE_SLACK = 0.06


def make_trial(name: str, rng: Generator) -> tuple[np.ndarray, pd.DataFrame]:
    n_rows, draw, *_ = TRIALS[name]
    x, arm = rng.random((10, n_rows)), rng.random(n_rows) < 0.5
    return x.T, make_target(draw(rng, x, arm), arm)


def explorer_finds(name: str, rng: Generator) -> list[float]:
    fitted = SubgroupExplorer(random_state=rng).fit(*make_trial(name, rng))
    return [fitted.heterogeneity_p_value_ <= LEVEL, len(fitted.rises_) > 0]


def others_find(name: str, rng: Generator) -> list[float]:
    """A rise: the plain test, Holm, the tree, the forest. A difference: Holm, the tree."""
    X, y = make_trial(name, rng)
    halves = [subgroup_effect(y, x > np.median(x), alternative="greater") for x in X.T]
    rises = [side.p_value for half in halves for side in (half.inside, half.outside)]
    gaps = [2 * min(p := half.difference.p_value, 1 - p) for half in halves]
    searches = (SignificanceTreeClassifier, SignificanceForestClassifier)
    differs = SignificanceTreeClassifier(objective="heterogeneity", random_state=rng)
    return [
        halves[0].overall.p_value <= LEVEL / 2,
        min(rises) * len(rises) <= LEVEL / 2,  # Holm rejects something when Bonferroni does
        *(kind(alpha=LEVEL / 2, random_state=rng).fit(X, y).significant_ for kind in searches),
        min(gaps) * len(gaps) <= LEVEL,
        differs.fit(X, y).significant_,
    ]


NOISES = {"normal": lambda rng, n: rng.normal(size=n), "lognormal": _lognormal}
CELLS = [
    *(
        Cell(f"explorer level: {n}", partial(errs, d), LEVEL, n_errors=3)
        for n, d in DESIGNS.items()
    ),
    *(
        Cell(f"explorer worst case: {name}", partial(worst_case_misses, noise), LEVEL, 0.9)
        for name, noise in NOISES.items()
    ),
    Cell(
        "explorer level: rare flags in clusters",
        partial(rare_flags_in_clusters, 0),
        LEVEL,
        n_errors=2,
    ),
    Cell(
        "explorer power: a rare flag in clusters",
        partial(rare_flags_in_clusters, 2),
        at_least=0.7,
        max_runs=200,
    ),
    Cell("explorer factor: no difference", partial(planned_differs, 0), LEVEL),
    Cell(
        "explorer factor: one level differs",
        partial(planned_differs, 1),
        at_least=0.7,
        max_runs=200,
    ),
    *(
        Cell(
            f"explorer power: {name}",
            partial(explorer_finds, name),
            None,
            rise - PROTOTYPE_SLACK,
            max_runs=500,
        )
        for name, (_, _, rise, _) in TRIALS.items()
    ),
    *(
        Cell(f"beside the explorer: {name}", partial(others_find, name), max_runs=250)
        for name in TRIALS
    ),
]

"""Each measure of effect, in the explorer and in the tree, with strata and with clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from sklearn_subgroups import SignificanceTreeClassifier, SubgroupExplorer, make_target

from .cells import LEVEL, Cell, PValue
from .explorer import Generator, draw_clusters, fit_keeping_all

N_ROWS, N_COLUMNS, N_CLUSTERS, HORIZON = 800, 3, 60, 1.0
DESIGNS = ("strata", "clusters")


@dataclass(frozen=True)
class Trial:
    rng: Generator
    x: np.ndarray  # (columns, rows)
    arm: np.ndarray
    noise: np.ndarray  # standard normal, and alike within a cluster
    risk: np.ndarray  # with mean 0: it follows a feature, and the strata
    design: dict[str, Any]

    @classmethod
    def draw(cls, design: str, rng: Generator, n_rows: int = N_ROWS) -> "Trial":
        x, noise = rng.random((N_COLUMNS, n_rows)), rng.normal(size=n_rows)
        if design == "strata":
            stratum = rng.integers(3, size=n_rows)
            arm = rng.random(n_rows) < np.array([0.3, 0.5, 0.65])[stratum]
            return cls(rng, x, arm, noise, x[2] + stratum / 2 - 1, {"stratum": stratum})
        cluster, arm = draw_clusters(rng, n_rows, N_CLUSTERS)
        noise = 0.2**0.5 * rng.normal(size=N_CLUSTERS)[cluster] + 0.8**0.5 * noise
        return cls(rng, x, arm, noise, 2 * x[2] - 1, {"cluster": cluster})

    def target(self, outcome: Any, **columns: Any) -> pd.DataFrame:
        return make_target(outcome, self.arm, **self.design, **columns)


# Each takes the size of the effect, from 0 to about 1, for all rows or for each. It returns the
# target, and the true effect in any subgroup if the size is one number.
Outcome = Callable[[Trial, Any], tuple[pd.DataFrame, Any]]


def _risk_if_null(trial: Trial, size: Any) -> Any:
    """These measures change with a subgroup's mix of risks, unless there is no effect."""
    return 0 if np.any(size) else trial.risk


def _times(measure: str, base: float, trial: Trial, size: Any) -> tuple[pd.DataFrame, Any]:
    """Treated rows drop out three times as fast, and so do those with a high second feature."""
    hazard, rng = base * np.exp(_risk_if_null(trial, size) - size * trial.arm), trial.rng
    time = -np.log(ndtr(-trial.noise)) / hazard
    dropout = 0.15 * (1 + 2 * trial.arm) * (1 + 2 * (trial.x[1] > 0.5))
    end = np.minimum(rng.exponential(1 / dropout), 1.5 * HORIZON)
    treated, control = base * np.exp(-size), base
    truths = {
        "hazard_ratio": treated / control,
        "rmst": np.expm1(-control * HORIZON) / control - np.expm1(-treated * HORIZON) / treated,
        "survival": np.exp(-treated * HORIZON) - np.exp(-control * HORIZON),
    }
    return trial.target(np.minimum(time, end), event=time <= end), truths[measure]


def _risk_ratio(trial: Trial, size: Any) -> tuple[pd.DataFrame, Any]:
    """The baseline risk runs from 3% to 20%."""
    chance = 0.08 * np.exp(0.9 * trial.risk + size * trial.arm)
    return trial.target(ndtr(trial.noise) < chance), np.exp(size)


def _odds_ratio(trial: Trial, size: Any) -> tuple[pd.DataFrame, Any]:
    chance = expit(_risk_if_null(trial, size) - 1 + 1.5 * size * trial.arm)
    return trial.target(ndtr(trial.noise) < chance), np.exp(1.5 * size)


def _clicks(trial: Trial, size: Any) -> tuple[pd.DataFrame, Any]:
    """Views are skewed, follow a feature, and rise with treatment."""
    rng = trial.rng
    views = rng.poisson(rng.lognormal(2 * trial.x[1], 0.8) * (1 + 0.3 * trial.arm))
    rate = 0.15 + 0.08 * trial.risk + 0.2 * ndtr(trial.noise) + 0.12 * size * trial.arm
    return trial.target(rng.binomial(views, rate), denominator=views), 0.12 * size


def _weighted(trial: Trial, size: Any) -> tuple[pd.DataFrame, Any]:
    """The heaviest 5% of the rows carry a third of the weight, and are noisier."""
    weight = trial.rng.lognormal(trial.risk / 2, 1.2)
    outcome = trial.risk + 1.5 * size * trial.arm + trial.noise * (1 + 0.3 * (weight > 3))
    return trial.target(outcome, weight=weight), 1.5 * size


def _compliers(take_up: float, trial: Trial, size: Any) -> tuple[pd.DataFrame, Any]:
    """Those who would do well anyway are the keenest, and a tenth take it in either arm."""
    keenness = ndtr(0.7 * trial.noise + 0.51**0.5 * trial.rng.normal(size=len(trial.arm)))
    took = keenness > 0.9 - take_up * trial.arm * (0.5 + trial.x[1])
    return trial.target(trial.risk + 2 * size * took + trial.noise, received=took), 2 * size


OUTCOMES: dict[str, tuple[Outcome, dict[str, Any]]] = {
    "hazard ratio": (partial(_times, "hazard_ratio", 1.0), {}),
    "hazard ratio, 10% events": (partial(_times, "hazard_ratio", 0.11), {}),
    "restricted mean": (partial(_times, "rmst", 1.0), {"measure": "rmst", "horizon": HORIZON}),
    "survival": (partial(_times, "survival", 1.0), {"measure": "survival", "horizon": HORIZON}),
    "risk ratio, 10% events": (_risk_ratio, {"measure": "ratio"}),
    "odds ratio": (_odds_ratio, {"measure": "odds_ratio"}),
    "ratio metric": (_clicks, {}),
    "uneven weights": (_weighted, {}),
    "compliers, 10% take-up": (partial(_compliers, 0.1), {}),
    "compliers, 50% take-up": (partial(_compliers, 0.5), {}),
}
SIZE = 0.5


def _misses(found: pd.DataFrame, truth: Any) -> bool:
    return bool(((found["lower"] > truth) | (found["upper"] < truth)).any())


def explorer_errs(name: str, design: str, rng: Generator) -> list[float]:
    """Whether any interval misses, and a difference. Half the runs have no effect."""
    (draw, options), trial = OUTCOMES[name], Trial.draw(design, rng)
    y, truth = draw(trial, SIZE * rng.integers(2))
    fitted = fit_keeping_all(trial.x.T, y, rng, **options)
    return [_misses(fitted.subgroups_, truth), PValue(fitted.heterogeneity_p_value_)]


def tree_errs(name: str, design: str, rng: Generator) -> list[float]:
    """The test with no effect. With one for all: whether an interval misses, and a difference."""
    (draw, options), trial = OUTCOMES[name], Trial.draw(design, rng)
    tree = partial(SignificanceTreeClassifier, max_depth=2, random_state=rng, **options)
    p_value = tree().fit(trial.x.T, draw(trial, 0)[0]).p_value_
    y, truth = draw(trial, SIZE)
    levels = tree(objective="heterogeneity").fit(trial.x.T, y)
    lower, upper = levels.holdout_effect_.inside.interval(LEVEL)
    return [PValue(p_value), lower > truth or upper < truth, PValue(levels.p_value_)]


def finds(name: str, design: str, rng: Generator) -> list[float]:
    """Whether the tree, and the explorer, confirm an effect that half of 3,000 rows have."""
    (draw, options), trial = OUTCOMES[name], Trial.draw(design, rng, 3000)
    y = draw(trial, 1.0 * (trial.x[0] > 0.5))[0]
    return [
        kind(alternative="greater", random_state=rng, **options).fit(trial.x.T, y).significant_
        for kind in (SignificanceTreeClassifier, SubgroupExplorer)
    ]


def several(design: str, size: float, rng: Generator) -> list[float]:
    """Four arms, three outcomes: any interval, difference and overall interval; or power."""
    trial, n = Trial.draw(design, rng), N_ROWS
    unit = trial.design.get("cluster", np.arange(n))
    arm = (rng.permutation(n if design == "strata" else N_CLUSTERS) % 4)[unit]
    first = trial.risk + trial.noise + size * (arm == 3) * (trial.x[0] > 0.5)
    outcomes = {"a": first, "b": first + rng.normal(size=n), "c": trial.noise > 0.5}
    y = make_target(pd.DataFrame(outcomes), arm, treated=[1, 2, 3], control=0, **trial.design)
    fitted = fit_keeping_all(trial.x.T, y, rng)
    if size:
        return [(fitted.rises_["arm"] == "3").any()]
    overall = _misses(fitted.overalls_, 0)
    return [_misses(fitted.subgroups_, 0), PValue(fitted.heterogeneity_p_value_), overall]


EACH = [(f"{name}, {design}", name, design) for name in OUTCOMES for design in DESIGNS]
# Such trials have little to find.
FLOORS = {"hazard ratio, 10% events": 0.4, "compliers, 10% take-up": 0.15}
CELLS = [
    *(
        Cell(f"measure, explorer: {t}", partial(explorer_errs, *own), LEVEL, n_errors=2)
        for t, *own in EACH
    ),
    *(Cell(f"measure, tree: {t}", partial(tree_errs, *own), LEVEL, n_errors=3) for t, *own in EACH),
    *(
        Cell(
            f"measure power: {t}", partial(finds, *own), None, FLOORS.get(own[0], 0.8), max_runs=100
        )
        for t, *own in EACH
    ),
    *(Cell(f"several arms: {d}", partial(several, d, 0), LEVEL, n_errors=3) for d in DESIGNS),
    *(
        Cell(f"several arms, power: {d}", partial(several, d, 1.5), None, 0.8, max_runs=100)
        for d in DESIGNS
    ),
]

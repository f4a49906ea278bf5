"""Intervals at a real effect, where an arm may happen to lack the few rows that carry its mean."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from sklearn_subgroups import make_target
from sklearn_subgroups.metrics import subgroup_effect

from .cells import LEVEL, Cell, PValue
from .explorer import Generator, fit_keeping_all

N_ROWS, SHARE_INSIDE = 600, 0.3


def _assign(design: str, risk: np.ndarray, rng: Generator) -> tuple[np.ndarray, dict[str, Any]]:
    if design == "propensities":
        chance = expit(-1 - 1.2 * risk).clip(0.05, 0.95)
        return rng.random(N_ROWS) < chance, {"propensity": chance}
    arm = rng.permutation(N_ROWS) < N_ROWS * (0.1 if design == "10% treated" else 0.2)
    return arm, {"weight": rng.lognormal(size=N_ROWS)} if design == "weights" else {}


def draw(outcome: str, design: str, rng: Generator) -> tuple[Any, dict[str, Any], float]:
    """The target, the options, and the true effect in any subgroup."""
    risk = rng.normal(size=N_ROWS)
    arm, columns = _assign(design, risk, rng)
    target = partial(make_target, treatment=arm, **columns)
    score, uniform = 0.6 * risk + 0.8 * rng.normal(size=N_ROWS), rng.random(N_ROWS)
    chance, took = 0.08 * expit(1.5 * risk), arm & (rng.random(N_ROWS) < 0.5)
    if outcome == "lognormal ratio":
        return target(np.exp(score) * 1.5**arm), {"measure": "ratio"}, 1.5
    if outcome == "risk ratio":
        return target(uniform < chance * 3**arm), {"measure": "ratio"}, 3
    if outcome == "compliers, lognormal":
        return target(np.exp(score) + 2 * took, received=took), {}, 2
    if outcome == "compliers, events":
        return target(uniform < chance + 0.1 * took, received=took), {}, 0.1
    time, end = -np.log(ndtr(-score)) / np.where(arm, 0.25, 0.1), rng.uniform(0.5, 2, N_ROWS)
    truths = {
        "survival": np.exp(-0.25) - np.exp(-0.1),
        "rmst": np.expm1(-0.1) / 0.1 - np.expm1(-0.25) / 0.25,
    }
    y = target(np.minimum(time, end), event=time <= end)
    return y, {"measure": outcome, "horizon": 1.0}, truths[outcome]


def errs(outcome: str, design: str, rng: Generator) -> list[float]:
    """The overall interval, a difference, the explorer's two, the interval inside; and power."""
    y, options, truth = draw(outcome, design, rng)
    effect = subgroup_effect(y, rng.random(N_ROWS) < SHARE_INSIDE, **options)
    options |= {"max_depth": 1, "outcome_model": None}
    fitted = fit_keeping_all(rng.normal(size=(N_ROWS, 3)), y, rng, **options)
    found = fitted.subgroups_
    return [
        effect.overall.ci[0] > truth or effect.overall.ci[1] < truth,
        PValue(effect.difference.p_value),
        ((found["lower"] > truth) | (found["upper"] < truth)).any(),
        PValue(fitted.heterogeneity_p_value_),
        effect.inside.ci[0] > truth or effect.inside.ci[1] < truth,
        effect.overall.p_value <= LEVEL,
    ]


DESIGNS = [
    ("lognormal ratio", "propensities"),
    ("lognormal ratio", "weights"),
    ("lognormal ratio", "10% treated"),
    ("risk ratio", "weights"),
    ("compliers, lognormal", "propensities"),
    ("compliers, events", "20% treated"),
    ("compliers, events", "10% treated"),
    ("survival", "10% treated"),
    ("rmst", "weights"),
]
CELLS = [
    Cell(f"heavy rows: {', '.join(own)}", partial(errs, *own), LEVEL, 0.1, n_errors=5)
    for own in DESIGNS
]

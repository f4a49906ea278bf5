"""``subgroup_effect``: a one-sided 5% test in a fixed 40% of 400 rows."""

from functools import partial
from typing import Any

import numpy as np

from sklearn_subgroups import make_target
from sklearn_subgroups.datasets import make_null_trial
from sklearn_subgroups.metrics import subgroup_effect

from .cells import Cell, PValue

DESIGNS: dict[str, dict[str, Any]] = {
    "normal": {},
    "lognormal, 20% treated": {"noise": "lognormal", "treated_share": 0.2},
    "lognormal, 80% treated": {"noise": "lognormal", "treated_share": 0.8},
    "3% events, 20% treated": {"noise": "rare", "treated_share": 0.2},
    "3% events, 80% treated": {"noise": "rare", "treated_share": 0.8},
    "pairs": {"design": "pairs"},
    "two strata, 20% and 70% treated": {"design": "strata"},
    "14 clusters": {"design": "clusters", "n_clusters": 14},
    "60 clusters": {"design": "clusters", "n_clusters": 60},
    "a propensity for each row": {"design": "propensity", "chances": (0.2, 0.8)},
    "propensities from 5% to 95%": {"design": "propensity", "chances": (0.05, 0.95)},
    "two strata, 5% and 95% treated": {"design": "strata", "chances": (0.05, 0.95)},
    "sets of five, 3% events": {"design": "sets", "noise": "rare"},
    "sets of five, lognormal": {"design": "sets", "noise": "lognormal"},
}
# One of each kind. Unequal arms come with the outcomes that make them hard.
MAIN_DESIGNS = (
    "normal",
    "lognormal, 80% treated",
    "3% events, 80% treated",
    "two strata, 20% and 70% treated",
    "pairs",
    "60 clusters",
    "a propensity for each row",
)


def large_effect(design: dict[str, Any]) -> float:
    """An effect that any working test finds most of the time."""
    if design.get("noise") == "rare":
        return 0.4
    return 3.0 if "n_clusters" in design or design.get("chances") == (0.05, 0.95) else 1.5


def power_floor(design: dict[str, Any]) -> float:
    """14 clusters of unequal size leave the t-test only a few degrees of freedom."""
    return 0.8 if design.get("n_clusters") == 14 else 0.9


def rejects_with_a_tiny_site(rng: np.random.Generator) -> float:
    """3% events and 80% treated, in two large strata and one of five rows with a single control."""
    row = np.arange(400)
    y = make_target(rng.random(400) < 0.03, row % 5 > 0, stratum=np.where(row < 5, 2, row // 200))
    return PValue(subgroup_effect(y, rng.random(400) < 0.4, alternative="greater").inside.p_value)


def rejects(design: dict[str, Any], rng: np.random.Generator) -> list[float]:
    """In each tail with no effect; then inside less outside, and inside, with one for all."""
    null, shifted = (
        subgroup_effect(trial.target, trial.data[:, 1] < 0.4, alternative="greater")
        for effect in (0, large_effect(design))
        for trial in [make_null_trial(**design, effect=effect, random_state=rng)]
    )
    lower_tail = 1 if null.inside.reason else 1 - null.inside.p_value
    p_values = (null.inside.p_value, lower_tail, shifted.difference.p_value, shifted.inside.p_value)
    return list(map(PValue, p_values))


CELLS = [
    Cell(f"effect: {name}", partial(rejects, design), 0.05, power_floor(design), n_errors=3)
    for name, design in DESIGNS.items()
]
CELLS.append(Cell("effect: a tiny site", rejects_with_a_tiny_site, at_most=0.05))

"""``subgroup_effect``: a one-sided 5% test in a fixed 40% of 400 rows."""

from functools import partial
from typing import Any

import numpy as np

from sklearn_subgroups.datasets import make_null_trial
from sklearn_subgroups.metrics import subgroup_effect

from .cells import Cell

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
}


def large_effect(design: dict[str, Any]) -> float:
    """An effect that any working test finds most of the time."""
    if design.get("noise") == "rare":
        return 0.4
    return 3.0 if "n_clusters" in design or design.get("chances") == (0.05, 0.95) else 1.5


def power_floor(design: dict[str, Any]) -> float:
    """14 clusters of unequal size leave the t-test only a few degrees of freedom."""
    return 0.8 if design.get("n_clusters") == 14 else 0.9


def rejects(design: dict[str, Any], part: str, rng: np.random.Generator) -> float:
    trial = make_null_trial(**design, random_state=rng)
    effect = subgroup_effect(trial.target, trial.data[:, 1] < 0.4, alternative="greater")
    return getattr(effect, part).p_value <= 0.05


CELLS = [
    cell
    for name, design in DESIGNS.items()
    for shifted in [design | {"effect": large_effect(design)}]
    for cell in (
        Cell(f"effect level: {name}", partial(rejects, design, "inside"), at_most=0.05),
        Cell(
            f"effect power: {name}",
            partial(rejects, shifted, "inside"),
            at_least=power_floor(design),
        ),
        Cell(
            f"effect difference, with one effect for all: {name}",
            partial(rejects, shifted, "difference"),
            at_most=0.05,
        ),
    )
]

"""``subgroup_effect``: a one-sided 5% test in a fixed 40% of 400 rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from sklearn_subgroups import make_target
from sklearn_subgroups.datasets import make_null_trial
from sklearn_subgroups.metrics import SubgroupEffect, subgroup_effect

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


def tiny_site(effect: float, random_state: np.random.Generator) -> Bunch:
    """3% events and 80% treated, in two large strata and one of five rows with a single control."""
    rng, row = random_state, np.arange(400)
    outcome = rng.random(400) < 0.03 + effect * (row % 5 > 0)
    y = make_target(outcome, row % 5 > 0, stratum=np.where(row < 5, 2, row // 200))
    return Bunch(data=rng.random((400, 2)), target=y)


def mixed_strata(effect: float, random_state: np.random.Generator) -> Bunch:
    """Lognormal noise, in strata of 2 to 100 rows that each treat 15% to 85% of theirs."""
    rng, sizes = random_state, np.repeat([2, 3, 5, 10, 30, 100], [20, 10, 10, 6, 4, 1])
    stratum, n_treated = (
        np.repeat(np.arange(len(sizes)), sizes),
        rng.uniform(0.15, 0.85, len(sizes)),
    )
    n_treated = np.clip(np.rint(n_treated * sizes), 1, sizes - 1)
    treated = np.concatenate(
        [rng.permutation(m) < k for m, k in zip(sizes, n_treated, strict=True)]
    )
    outcome = rng.normal(size=len(sizes))[stratum] + rng.lognormal(size=400) + effect * treated
    return Bunch(data=rng.random((400, 2)), target=make_target(outcome, treated, stratum=stratum))


def noisy_small_arm(effect: float, random_state: np.random.Generator) -> Bunch:
    rng, treated = random_state, np.arange(400) < 80
    outcome = rng.normal(size=400) * np.where(treated, 3, 1) + effect * treated
    return Bunch(data=rng.random((400, 2)), target=make_target(outcome, treated))


def rejects(make: Callable[..., Bunch], effect: float, rng: np.random.Generator) -> list[float]:
    """With no effect: each tail, and the upper one of a mask of weights. Then, with one effect for
    all: inside less outside in each tail, whether the 95% interval misses, and the power."""
    null, shifted = make(effect=0, random_state=rng), make(effect=effect, random_state=rng)

    def test(trial: Bunch, alternative: str, mask: Any = None) -> SubgroupEffect:
        mask = trial.data[:, 1] < 0.4 if mask is None else mask
        return subgroup_effect(trial.target, mask, alternative=alternative)

    rise, fall = test(shifted, "greater"), test(shifted, "less")
    errors = [test(null, side).inside for side in ("greater", "less")]
    errors += [test(null, "greater", null.data[:, 1] ** 3).inside, rise.difference, fall.difference]
    low, high = rise.inside.interval()
    misses = effect < low or high < effect
    return [*(PValue(error.p_value) for error in errors), misses, PValue(rise.inside.p_value)]


def misses_risks(
    rates: tuple[float, float], sizes: tuple[int, int], rng: np.random.Generator
) -> float:
    treated = np.repeat([False, True], sizes)
    outcome = rng.random(len(treated)) < np.repeat(rates, sizes)
    low, high = subgroup_effect(make_target(outcome, treated)).overall.ci
    return rates[1] - rates[0] < low or high < rates[1] - rates[0]


def finds_in_clusters(n_clusters: int, rng: np.random.Generator) -> float:
    """An effect of about two and a half standard errors."""
    effect = 7 / np.sqrt(n_clusters)
    trial = make_null_trial(
        design="clusters", n_clusters=n_clusters, effect=effect, random_state=rng
    )
    result = subgroup_effect(trial.target, trial.data[:, 1] < 0.4, alternative="greater")
    return PValue(result.inside.p_value)


def confirms_long_tails(n_rows: int, rng: np.random.Generator) -> list[float]:
    """Equal means: 10% of the treated buy, and 5% of controls, who spend twice as much.

    Whether the estimate is skewed enough for a summary's note, and whether the test confirms.
    """
    treated = rng.permutation(n_rows) < n_rows / 2
    share, sigma = np.where(treated, 0.1, 0.05), np.where(treated, 0.5, 1.2)
    spend = (rng.random(n_rows) < share) * rng.lognormal(-(sigma**2) / 2, sigma) / share
    overall = subgroup_effect(make_target(spend, treated), alternative="greater").overall
    return [abs(overall.skewness) > 0.2, PValue(overall.p_value)]


TRIALS = {
    name: (partial(make_null_trial, **design), large_effect(design), power_floor(design))
    for name, design in DESIGNS.items()
} | {
    "a tiny site": (tiny_site, 0.4, 0.9),
    "strata of 2 to 100, lognormal": (mixed_strata, 2.0, 0.9),
    "a noisy arm of 20%": (noisy_small_arm, 2.0, 0.9),
}
RISKS = {
    f"{rates[1]:.0%} of {sizes[1]} against {rates[0]:.0%} of {sizes[0]}": (rates, sizes)
    for rates, sizes in (
        ((0.03, 0.95), (50, 50)),
        ((0.1, 0.9), (10, 10)),
        ((0.01, 0.05), (100, 100)),
        ((0.1, 0.02), (30, 120)),
    )
}
FEW_CLUSTERS = (14, 20, 30)
CELLS = [
    *(
        Cell(f"effect: {name}", partial(rejects, make, effect), 0.05, floor, n_errors=6)
        for name, (make, effect, floor) in TRIALS.items()
    ),
    *(Cell(f"risks: {name}", partial(misses_risks, *study), 0.05) for name, study in RISKS.items()),
    *(Cell(f"few clusters: {n}", partial(finds_in_clusters, n)) for n in FEW_CLUSTERS),
    *(Cell(f"long tails: {n:,} rows", partial(confirms_long_tails, n)) for n in (2000, 20_000)),
]

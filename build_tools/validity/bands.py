"""``GATESBands``: how often the 95% band misses the true curve anywhere, and what it certifies."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sklearn_subgroups import GATESBands, make_target
from sklearn_subgroups.bands import critical_values
from sklearn_subgroups.datasets import make_constant_effect, make_corner_effect, make_null_trial

from .cells import Cell, PValue
from .effect import DESIGNS as NULL_DESIGNS

DESIGNS = (
    "normal",
    "outcome + 3",
    "uneven noise",
    "lognormal, 80% treated",
    "30% events",
    "3% events, 80% treated",
)
OTHER_DESIGNS = (
    "pairs",
    "strata",
    "60 clusters",
    "propensities",
    "four scores",
    "rare large losses",
    "skewed gains",
)


def simulate(design: str, n: int, rng: np.random.Generator) -> tuple[Any, Any, Callable[..., Any]]:
    """A uniform score s, a target, and the true effect above each threshold of the score.

    The effect is 2s − 1 unless the outcome is binary.
    """
    score, noise, size, columns = rng.random(n), rng.normal(size=n), 1.0, {}
    treated = rng.permutation(n) < n * (0.8 if "80%" in design else 0.5)
    if design == "outcome + 3":
        noise += 3
    elif design == "uneven noise":
        noise *= 0.3 + 4 * score**6
    elif design.startswith("lognormal"):
        noise = np.exp(noise)
    elif design == "rare large losses":
        noise += treated * (1 - 50 * (rng.random(n) < 0.02))
    elif design == "skewed gains":
        noise = 0.3 * noise + treated * (1 - rng.lognormal(-0.5, size=n))
    elif design == "pairs":
        columns["matched_set"] = pair = np.arange(n) // 2
        treated, noise = (
            rng.integers(2, size=n)[pair] == np.arange(n) % 2,
            noise + 2 * rng.normal(size=n)[pair],
        )
    elif design == "strata":
        columns["stratum"] = stratum = rng.integers(4, size=n)
        treated, noise = rng.random(n) < np.array([0.2, 0.4, 0.5, 0.7])[stratum], noise + stratum
    elif design == "60 clusters":
        sizes = rng.lognormal(sigma=0.5, size=60)
        columns["cluster"] = cluster = rng.choice(60, n, p=sizes / sizes.sum())
        treated, noise = (rng.permutation(60) < 30)[cluster], noise + rng.normal(size=60)[cluster]
    elif design == "propensities":
        columns["propensity"] = chance = 0.2 + 0.6 * score
        treated, noise = rng.random(n) < chance, noise + 2 * score
    outcome = noise + (2 * score - 1) * treated
    if "events" in design:
        base, size = (0.3, 0.2) if design == "30% events" else (0.03, 0.0)
        outcome = rng.random(n) < base + size * (2 * score - 1) * treated
    if design == "four scores":
        score = np.floor(4 * score) / 4
    # The mean of 2s − 1 above a threshold is the threshold.
    return (
        score[:, None],
        make_target(outcome, treated, **columns),
        lambda threshold: size * threshold,
    )


def papers_bound(X: np.ndarray, y: Any, sizes: np.ndarray) -> np.ndarray:
    """The lower bound of the paper's Theorem 1, with its equation 5 and plug-in variances."""
    order, n = np.argsort(-X[:, 0]), len(X)
    outcome, treated = y["outcome"].to_numpy()[order], y["treatment"].to_numpy()[order] == 1
    share, effect, variance = sizes / n, 0.0, 0.0
    for arm, sign in ((treated, 1), (~treated, -1)):
        size = arm.sum()
        mean, square = (np.cumsum(arm * outcome**k)[sizes - 1] / size for k in (1, 2))
        effect, variance = effect + sign * mean / share, variance + (square - mean**2) / (size - 1)
    error = np.sqrt(np.maximum(variance - share * (1 - share) / (n - 1) * effect**2, 0)) / share
    intercept, slope = critical_values(0.05)
    return effect - intercept * error[-1] / share - slope * error


def misses(design: str, n: int, options: dict[str, Any], rng: np.random.Generator) -> list[float]:
    """Whether our band, the pointwise one and the paper's miss; whether it and ours certify."""
    X, y, truth = simulate(design, n, rng)
    bands = GATESBands(0, **{"outcome_model": None} | options, random_state=rng).fit(X, y)
    curve = {name: column.to_numpy() for name, column in bands.curve_.items()}
    if not len(curve["n"]):
        return [False] * 5
    # The overall effect is 0, so both curves have the same truth.
    true_curve = truth(curve["threshold"])
    if options.get("curve") == "toc":
        true_curve -= true_curve[-1]
    ours, pointwise = (
        ((curve[f"{kind}lower"] > true_curve) | (curve[f"{kind}upper"] < true_curve)).any()
        for kind in ("", "pointwise_")
    )
    papers = papers_bound(X, y, curve["n"])
    return [ours, pointwise, (papers > true_curve).any(), (papers > 0).any(), bands.significant_]


def certifies(design: str, options: dict[str, Any], rng: np.random.Generator) -> float:
    X, y, _ = simulate(design, 6000, rng)
    return (
        GATESBands(0, outcome_model=None, max_cuts=100, **options, random_state=rng)
        .fit(X, y)
        .significant_
    )


def confirms(make: Callable[..., Any], options: dict[str, Any], rng: np.random.Generator) -> float:
    trial = make(random_state=rng)
    return PValue(GATESBands(**options, random_state=rng).fit(trial.data, trial.target).p_value_)


def _miss_cell(design: str, n: int, label: str = "", **options: Any) -> Cell:
    name = f"bands miss: {design}, {n:,} rows{label and ', '}{label}"
    return Cell(name, partial(misses, design, n, options), at_most=0.05)


TOC = {"curve": "toc"}
GIVEN = {"ranker": 1, "outcome_model": None, "max_cuts": 30}
CONSTANT = partial(make_constant_effect, 2000, effect=0.5)
CELLS = [
    *(_miss_cell(design, n) for design in DESIGNS for n in (100, 1000)),
    *(_miss_cell(design, 1000) for design in OTHER_DESIGNS),
    *(_miss_cell(d, 1000, "two-sided", alternative="two-sided") for d in ("normal", "pairs")),
    *(
        _miss_cell(d, 1000, "toc", **TOC)
        for d in ("normal", "uneven noise", "pairs", "60 clusters")
    ),
    *(
        _miss_cell(design, 1000, "toc at 20 cuts", max_cuts=20, **TOC)
        for design in (
            *("normal", "lognormal, 80% treated", "3% events, 80% treated"),
            *("strata", "pairs", "60 clusters", "propensities"),
        )
    ),
    _miss_cell("normal", 1000, "two-sided toc", alternative="two-sided", **TOC),
    _miss_cell("normal", 1000, "power band", band="power"),
    _miss_cell("propensities", 1000, "centred", outcome_model="auto"),
    *(
        Cell(f"bands certify, {label}: {design}", partial(certifies, design, options), at_least=0.9)
        for design, label, options in (
            *((design, "gates", {}) for design in ("normal", "pairs", "strata", "propensities")),
            *((design, "toc", TOC) for design in ("normal", "60 clusters")),
        )
    ),
    *(
        Cell(
            f"bands level, given score: {name}",
            partial(confirms, partial(make_null_trial, **design), GIVEN),
            at_most=0.05,
        )
        for name, design in NULL_DESIGNS.items()
        if design.get("n_clusters") != 14  # too few for a cut
    ),
    Cell(
        "bands level, learned score: no effect",
        partial(confirms, partial(CONSTANT, effect=0), {}),
        at_most=0.05,
    ),
    Cell(
        "bands level, learned score, toc: constant effect",
        partial(confirms, CONSTANT, TOC),
        at_most=0.05,
    ),
    Cell(
        "bands power, learned score: constant effect", partial(confirms, CONSTANT, {}), at_least=0.9
    ),
    Cell(
        "bands power, learned score: corner, 3,000 rows", partial(confirms, make_corner_effect, {})
    ),
]

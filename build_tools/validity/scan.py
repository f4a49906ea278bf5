"""``TESSScanner``: its level under each design, then its power and overlap with a planted group."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sklearn_subgroups import TESSScanner, make_target
from sklearn_subgroups.datasets import load_star, make_null_trial, make_rectangle_effect
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.scan._calibration import Draws

from .cells import Cell, PValue

# The test is exact for any number; fewer than the default only cost a little power.
N_PERMUTATIONS = 199
SLACK = 0.06
NULL_DESIGNS: dict[str, dict[str, Any]] = {
    "normal": {},
    "20% treated": {"treated_share": 0.2},
    "lognormal": {"noise": "lognormal"},
    "binary outcome": {"noise": "rare"},
    "two strata": {"design": "strata"},
    "pairs": {"design": "pairs"},
    "20 clusters with strong effects": {"design": "clusters", "n_clusters": 20},
    "a propensity for each row": {"design": "propensity"},
}


def scan(trial: Bunch, options: dict[str, Any], rng: np.random.Generator) -> TESSScanner:
    options = {"n_permutations": N_PERMUTATIONS} | options
    return TESSScanner(**options, random_state=rng).fit(trial.data, trial.target)


def confirms(
    make: Callable[..., Bunch], options: dict[str, Any], rng: np.random.Generator
) -> float:
    return PValue(scan(make(random_state=rng), options, rng).p_value_)


def overlap(make: Callable[..., Bunch], options: dict[str, Any], rng: np.random.Generator) -> float:
    trial = make(random_state=rng)
    return _jaccard(trial, scan(trial, options | {"n_permutations": 0}, rng))


def finds(
    make: Callable[..., Bunch], options: dict[str, Any], rng: np.random.Generator
) -> tuple[float, float, float]:
    """Whether a t-test of everyone confirms; the scan's overlap; and whether the scan confirms."""
    trial = make(random_state=rng)
    fitted = scan(trial, options | {"n_permutations": 39}, rng)
    overall = subgroup_effect(trial.target, alternative=fitted.alternative).overall
    return overall.p_value <= 0.05, _jaccard(trial, fitted), fitted.significant_


def _jaccard(trial: Bunch, fitted: TESSScanner) -> float:
    """Of the rectangle and the affected rows, among the treated."""
    treated = trial.target["treatment"].to_numpy() == 1
    found, affected = fitted.selected_[treated], trial.effect[treated] != 0
    return (found & affected).sum() / max((found | affected).sum(), 1)


@cache
def star_features() -> pd.DataFrame:
    """The ten features of the paper's Section 5.2, for the 22,825 rows that have them all."""
    star = load_star("all")
    X = star.data.assign(arm=star.frame["arm"]).dropna().reset_index(drop=True)
    X["teacher_experience"] = np.minimum(X["teacher_experience"] // 5, 6)
    return X.astype("category")


def planted_in_star(shift: float, mixture: bool, random_state: np.random.Generator) -> Bunch:
    """Five random features each keep about half their values; the rows left are affected.

    About one such rectangle in seven holds no treated row, and so no effect. Those are redrawn.
    """
    rng, X = random_state, star_features()
    treated, affected = rng.random(len(X)) < 0.5, np.zeros(len(X), dtype=bool)
    while not (affected & treated).any():
        affected[:] = True
        for name in rng.choice(X.columns, 5, replace=False):
            kept = np.zeros(len(X[name].cat.categories), dtype=bool)
            while not kept.any():
                kept = rng.random(len(kept)) < 0.5
            affected &= kept[X[name].cat.codes]
    effect = affected * shift * (rng.choice([-1, 1], len(X)) if mixture else 1)
    return Bunch(
        data=X,
        target=make_target(rng.normal(size=len(X)) + effect * treated, treated),
        effect=effect,
    )


def wider_spread(random_state: np.random.Generator) -> Bunch:
    """Treatment triples the noise in one rectangle, and moves no mean."""
    trial = make_rectangle_effect(shift=1, baseline=False, random_state=random_state)
    treated = trial.target["treatment"].to_numpy()
    noise = trial.target["outcome"].to_numpy() - trial.effect * treated
    trial.target = make_target(noise * (1 + 2 * trial.effect * treated), treated)
    return trial


def many_levels(random_state: np.random.Generator) -> Bunch:
    """No effect, and one feature with 50 levels: the asymptotic bound alone confirms 28%."""
    rng = random_state
    X = pd.DataFrame({"site": pd.Categorical(rng.integers(50, size=5000))})
    return Bunch(data=X, target=make_target(rng.normal(size=5000), rng.permutation(5000) % 2))


def confirms_quietly(
    make: Callable[..., Bunch], options: dict[str, Any], rng: np.random.Generator
) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The asymptotic bound does not hold")
        return confirms(make, options, rng)


def _level_cells(reference: str, name: str, design: dict[str, Any]) -> list[Cell]:
    # Three features of two bins leave "profile" controls to rank against.
    options = {"reference": reference, "n_bins": 2 if reference == "profile" else 8}
    null = partial(make_null_trial, 400, 3, **design)
    shifted = partial(null, effect=0.4 if design.get("noise") == "rare" else 3)
    return [
        Cell(f"scan level, {reference}: {name}", partial(confirms, null, options), at_most=0.05),
        Cell(
            f"scan finds a large effect, {reference}: {name}",
            partial(confirms, shifted, options),
            at_least=0.9,
        ),
    ]


PAPER = {"reference": "profile", "penalty": 0}
PAPERS_FOREST = {"reference": "forest", "penalty": 0}
BOTH_ARMS = {"penalty": 2, "outcome_model": None}
TWO_SIDED = {"alternative": "two-sided"}
STAR = {
    "shift 0.5": partial(planted_in_star, 0.5, False),
    "shift 1.5": partial(planted_in_star, 1.5, False),
    "mixture ±1.5": partial(planted_in_star, 1.5, True),
}
# Each with the power and overlap of a first implementation, where there is one.
POWER_DESIGNS: list[
    tuple[str, Callable[..., Bunch], dict[str, Any], tuple[float, float] | None]
] = [
    ("STAR, shift 0.5, profile", STAR["shift 0.5"], PAPER, (0.50, 0.44)),
    ("STAR, shift 0.5, residual", STAR["shift 0.5"], BOTH_ARMS, (0.60, 0.53)),
    ("STAR, shift 1.5, profile", STAR["shift 1.5"], PAPER, (0.73, 0.67)),
    ("STAR, shift 1.5, residual", STAR["shift 1.5"], BOTH_ARMS, (0.87, 0.86)),
    ("STAR, mixture ±1.5, profile", STAR["mixture ±1.5"], PAPER | TWO_SIDED, (0.62, 0.47)),
    ("STAR, mixture ±1.5, residual", STAR["mixture ±1.5"], BOTH_ARMS | TWO_SIDED, (0.83, 0.78)),
    ("wide, shift 1, defaults", make_rectangle_effect, {}, (0.82, 0.57)),
    ("wide, shift 1, no model", make_rectangle_effect, {"outcome_model": None}, (0.21, 0.11)),
    ("wide, shift 1, profile", make_rectangle_effect, PAPER, None),
    ("wide, shift 1, forest", make_rectangle_effect, {"reference": "forest"}, None),
    (
        "wide, shift 0.8, no baseline",
        partial(make_rectangle_effect, shift=0.8, baseline=False),
        {},
        (0.64, 0.41),
    ),
    ("wide, triple spread, two-sided", wider_spread, TWO_SIDED, (0.9 + SLACK, 0.5 + SLACK)),
]


def stops_early(rng: np.random.Generator) -> list[float]:
    """Whether all 999 draws confirm, and whether the default does."""
    trial = make_rectangle_effect(shift=0.7, random_state=rng)
    full = scan(trial, {"n_permutations": 999}, rng)
    # The default's draws are the first of these.
    draws = Draws.of("auto", len(trial.data), full.alpha)
    stopped = draws.calibrate(full.statistic_, full.null_distribution_, full.alpha)[0]
    return [full.significant_, stopped.p_value <= full.alpha]


CELLS = [
    Cell(
        "scan level, residual: stopped early",
        partial(confirms, partial(make_null_trial, 400, 3), {"n_permutations": "auto"}),
        at_most=0.05,
    ),
    Cell("scan, stopped early: power", stops_early, max_runs=200),
    *(
        cell
        for reference in ("residual", "profile", "forest")
        for name, design in NULL_DESIGNS.items()
        for cell in _level_cells(reference, name, design)
    ),
    Cell(
        "scan level, residual: wide",
        partial(confirms, partial(make_rectangle_effect, shift=0), {}),
        at_most=0.05,
    ),
    Cell(
        "scan level, asymptotic: 50 levels",
        partial(confirms_quietly, many_levels, PAPER | {"calibration": "asymptotic"}),
        at_most=0.05,
    ),
    Cell(
        "scan level, asymptotic: normal",
        partial(
            confirms_quietly,
            partial(make_null_trial, 2000, 3),
            PAPER | {"n_bins": 2, "calibration": "asymptotic"},
        ),
        at_most=0.05,
    ),
    *(
        Cell(
            f"scan {measure}: {name}",
            partial(run, make, options),
            at_least=reference[k] - SLACK if reference else None,
        )
        for name, make, options, reference in POWER_DESIGNS
        for k, (measure, run) in enumerate([("power", confirms), ("overlap", overlap)])
    ),
    *(
        Cell(f"scan finds, {who}: {name}", partial(finds, make, shared | options))
        for name, make, shared, ours, papers in (
            ("STAR, shift 0.5", STAR["shift 0.5"], {}, BOTH_ARMS, PAPER),
            ("wide, shift 1", make_rectangle_effect, {}, {}, PAPERS_FOREST),
            ("wide, triple spread, two-sided", wider_spread, TWO_SIDED, {}, PAPERS_FOREST),
        )
        for who, options in (("ours", ours), ("paper", papers))
    ),
]

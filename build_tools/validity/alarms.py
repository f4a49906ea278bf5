"""How often the design checks refuse a sound experiment, and whether they see a faulty one."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_subgroups import InputError, SubgroupExplorer, make_target
from sklearn_subgroups.datasets import make_null_trial

from .cells import Cell

PROMISED = 1 / 1000
# Each is the options of `make_null_trial`.
DESIGNS: dict[str, dict[str, Any]] = {
    "simple": {},
    "2% treated": {"treated_share": 0.02},
    "three treated arms": {},
    "pairs": {"design": "pairs"},
    "sets": {"design": "sets"},
    "strata": {"design": "strata"},
    "30 strata, with loss by stratum": {},
    "20 clusters": {"design": "clusters", "n_clusters": 20},
    "many clusters": {"design": "clusters", "n_clusters": 200},
    "propensity": {"design": "propensity"},
}
SIZES = {"small": (50, 100, 200, 500), "medium": (1000, 2000, 5000, 20_000)}
SIZES["large"] = (100_000, 1_000_000)
OUTCOMES = ("normal", "lognormal", "0/1", "rare", "count", "revenue", "prices", "time", "metric")
OUTCOMES += ("weighted", "compliers")


def make_features(rng: np.random.Generator, unit: np.ndarray, n_columns: int) -> pd.DataFrame:
    """Of every kind, and alike within a ``unit``."""
    n = int(unit.max()) + 1
    kinds: list[Any] = [
        lambda: rng.normal(size=n),
        lambda: rng.integers(18, 100, n),
        lambda: rng.random(n) < rng.choice([0.02, 0.5]),
        lambda: rng.negative_binomial(0.5, 0.4, n),
        lambda: pd.Categorical(rng.integers(rng.choice([3, 30]), size=n)),
        lambda: np.where(rng.random(n) < 0.2, np.nan, rng.lognormal(3, 1, n).round()),
        lambda: np.datetime64("2024-01-01") + rng.integers(90, size=n),
    ]
    return pd.DataFrame({f"x{j}": kinds[j % len(kinds)]()[unit] for j in range(n_columns)})


def make_outcome(
    kind: str, latent: np.ndarray, treated: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    """Return ``make_target``'s outcome, and its other columns, from a value of variance near 1."""
    n, rate = len(latent), np.exp(latent.clip(-4, 4))
    views, end = 1 + rng.poisson(5, n), rng.uniform(0, 3, n)
    time = rng.exponential(size=n) * rate
    return {
        "normal": {"outcome": latent},
        "lognormal": {"outcome": np.exp(latent)},
        "0/1": {"outcome": 1.0 * (latent > 0)},
        "rare": {"outcome": 1.0 * (rng.random(n) < 0.02 * rate)},
        "count": {"outcome": 1.0 * rng.poisson(rate)},
        "revenue": {"outcome": (latent > 1) * rng.lognormal(3, 1.2, n).round()},
        "prices": {"outcome": np.array([0.0, 19, 49, 99])[np.digitize(latent, [0.5, 1, 2])]},
        "time": {"outcome": np.minimum(time, end), "event": time < end},
        "metric": {"outcome": 1.0 * rng.binomial(views, rate / (4 + rate)), "denominator": views},
        "weighted": {"outcome": 1.0 * (latent > 0), "weight": rng.integers(1, 20, n)},
        "compliers": {"outcome": latent, "received": treated & (rng.random(n) < 0.6)},
    }[kind]


def make_design(name: str, n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a target with no effect, whose outcome is only noise."""
    options = {"treated_share": rng.choice([0.2, 0.5])} | DESIGNS[name]
    n_rows = max(n_rows, 250) if name == "2% treated" else n_rows
    options["n_clusters"] = min(options.get("n_clusters", 2), n_rows // 2)
    y = make_null_trial(n_rows, **options, random_state=rng).target
    if name.startswith("30 strata"):
        y["stratum"] = stratum = rng.integers(30, size=n_rows)
        y["treatment"] = 1 * (rng.random(n_rows) < np.where(stratum < 15, 0.15, 0.5))
    return y


def is_refused(X: pd.DataFrame, outcome: Any, treatment: Any, **design: Any) -> bool:
    """Whether a fit is refused for any reason, other than an arm with under two outcomes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            y = make_target(outcome, treatment, **design, missing="ignore")
            SubgroupExplorer(max_depth=0, outcome_model=None, n_draws=100, random_state=0).fit(X, y)
        except InputError as error:
            return error.code != "too_few_units"
    return False


def sound(design: str, sizes: tuple[int, ...], rng: np.random.Generator) -> bool:
    """Any outcome, with any effect and prognosis. Some rows lose it, whatever their arm."""
    y = make_design(design, int(rng.choice(sizes)), rng)
    n, treated, noise = len(y), y.pop("treatment").to_numpy() == 1, y.pop("outcome").to_numpy()
    is_whole = "cluster" in y and rng.random() < 0.5
    unit = y["cluster"].to_numpy() if is_whole else np.arange(n)
    X = make_features(rng, unit, int(rng.choice([5, 20, 200] if n < 10**4 else [5, 20])))
    slope, effect = rng.choice([0, 1, 3]), rng.choice([0, 0.3, 2]) * (1 + (X["x0"] > 0)) / 2
    latent = ((noise + slope * X["x0"]) / np.hypot(1, slope) + effect * treated).to_numpy()
    columns = dict(y) | make_outcome(str(rng.choice(OUTCOMES)), latent, treated, rng)
    chance_of_loss = rng.choice([0, 0.05, 0.3])
    if design.startswith("30 strata"):
        chance_of_loss = np.where(y["stratum"] < 15, 0.05, 0.4)
    columns["outcome"] = np.where(rng.random(n) < chance_of_loss, np.nan, columns["outcome"])
    columns["treatment"] = treated * (1 + treated.cumsum() % 3 if design.startswith("three") else 1)
    X["user_id"] = np.arange(n)
    rows = np.argsort(treated, kind="stable") if rng.random() < 0.3 else np.arange(n)
    columns = {name: np.asarray(values)[rows] for name, values in columns.items()}
    arms = {"treated": [1, 2, 3], "control": 0} if design.startswith("three") else {}
    return is_refused(X.iloc[rows], **columns, **arms)


def ramped(rng: np.random.Generator) -> bool:
    X = make_features(rng, np.arange(2000), 10).assign(week=np.arange(2000) // 1000)
    return is_refused(X, rng.normal(size=2000), rng.random(2000) < 0.35 + 0.15 * X["week"])


def after_treatment(rng: np.random.Generator) -> bool:
    treated = rng.random(20_000) < 0.5
    orders = rng.poisson(0.10 + 0.02 * treated)
    X = make_features(rng, np.arange(20_000), 10).assign(orders=orders)
    return is_refused(X, rng.gamma(4 * orders, 12.5), treated)


def unevenly_lost(rng: np.random.Generator) -> bool:
    X, treated = make_features(rng, np.arange(2000), 10), rng.random(2000) < 0.5
    is_lost = rng.random(2000) < 0.05 + 0.07 * treated
    return is_refused(X, np.where(is_lost, np.nan, rng.normal(size=2000)), treated)


def undeclared_clusters(rng: np.random.Generator) -> bool:
    user = rng.integers(100, size=300)
    X = make_features(rng, np.arange(300), 10).assign(user=user)
    return is_refused(X, rng.normal(size=300), (rng.random(100) < 0.5)[user])


# Each with a floor for how often it is refused.
FAULTS: dict[str, tuple[Callable[[np.random.Generator], bool], float]] = {
    "35% treated, then 50%; 2,000 rows": (ramped, 0.8),
    "orders, which treatment raises by a fifth, as a feature; 20,000 rows": (after_treatment, 0.5),
    "12% of outcomes lost against 5%; 2,000 rows": (unevenly_lost, 0.8),
    "100 users in 300 rows": (undeclared_clusters, 0.95),
}
SOUND = [
    Cell(
        f"false alarms, {size}: {design}",
        partial(sound, design, sizes),
        PROMISED,
        max_runs=10 if size == "large" else None,
        checks_design=True,
    )
    for size, sizes in SIZES.items()
    for design in DESIGNS
]
FAULTY = [
    Cell(f"true alarms: {name}", run, at_least=floor, max_runs=200, checks_design=True)
    for name, (run, floor) in FAULTS.items()
]
CELLS = [*SOUND, *FAULTY]

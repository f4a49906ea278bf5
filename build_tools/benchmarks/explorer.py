"""The explorer beside a tree, a boosted model and a loop; and as its data grow."""

from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from sklearn_subgroups import Rule, SignificanceTreeClassifier, SubgroupExplorer, make_target
from sklearn_subgroups.datasets import make_corner_effect
from sklearn_subgroups.explore._axes import FINE, QUARTILES

from .harness import Result, compare


def _fits(n_rows: int, n_columns: int = 20) -> tuple[np.ndarray, pd.DataFrame, partial]:
    trial = make_corner_effect(n_rows, n_columns, random_state=0)
    return trial.data, trial.target, partial(SubgroupExplorer(random_state=0).fit, trial.data)


def _censored(y: pd.DataFrame) -> pd.DataFrame:
    time, end = np.exp(y["outcome"]), np.random.default_rng(0).uniform(0, 10, len(y))
    return y.assign(outcome=np.minimum(time, end), event=time < end)


def pandas_loop(X: np.ndarray, y: pd.DataFrame) -> list[float]:
    """Each subgroup's z, with no adjustment and no allowance for the search."""
    frame = pd.DataFrame(X)

    def sides(column: pd.Series, quantiles: np.ndarray) -> list[pd.Series]:
        return [
            side for cut in column.quantile(quantiles) for side in (column <= cut, column > cut)
        ]

    def z(mask: pd.Series) -> float:
        arms = y[mask].groupby("treatment")["outcome"].agg(["mean", "var", "size"])
        return arms["mean"].diff().iloc[-1] / np.sqrt((arms["var"] / arms["size"]).sum())

    coarse = [sides(frame[name], QUARTILES) for name in frame]
    found = [z(mask) for name in frame for mask in sides(frame[name], FINE)]
    return found + [z(a & b) for pair in combinations(coarse, 2) for a, b in product(*pair)]


def small() -> Result:
    X, y, fit = _fits(1000)
    return compare(
        "The explorer, 1,000 × 20",
        {
            "`SubgroupExplorer`": partial(fit, y),
            "with `effect_model=None`": partial(
                SubgroupExplorer(effect_model=None, random_state=0).fit, X, y
            ),
            "with a censored outcome": partial(fit, _censored(y)),
            "`HistGradientBoostingRegressor`": partial(
                HistGradientBoostingRegressor().fit, X, y["outcome"]
            ),
        },
        "It tests 7,441 subgroups.",
    )


def medium() -> Result:
    X, y, fit = _fits(100_000)
    return compare(
        "The explorer, 100,000 × 20",
        {"`SubgroupExplorer`": partial(fit, y), "a pandas loop": partial(pandas_loop, X, y)},
        "The loop takes each subgroup's z, with no adjustment and no calibration.",
    )


def large() -> Result:
    X, y, fit = _fits(1_000_000)
    _, tenth, fit_tenth = _fits(100_000)
    return compare(
        "The explorer, 1,000,000 × 20",
        {
            "`SubgroupExplorer`": partial(fit, y),
            "with a censored outcome": partial(fit, _censored(y)),
            "on a tenth of the rows": partial(fit_tenth, tenth),
            "`SignificanceTreeClassifier`": partial(
                SignificanceTreeClassifier(random_state=0).fit, X, y
            ),
        },
        "`X` is 160 MB.",
    )


def options() -> Result:
    X, y, fit = _fits(100_000)
    frame, row = pd.DataFrame(X).add_prefix("x"), np.arange(len(X))
    outcomes = y[["outcome"]].to_numpy() + np.random.default_rng(0).normal(size=(len(X), 6))
    arms = make_target(
        pd.DataFrame(outcomes).add_prefix("y"), row % 5, treated=[1, 2, 3, 4], control=0
    )

    def planned(n_rules: int) -> partial:
        cuts = np.quantile(X[:, 0], np.linspace(0.1, 0.9, n_rules))
        above = ({"column": "x0", "position": 0, "kind": "number", ">": cut} for cut in cuts)
        about = {"format_version": 1, "n_columns": 20, "named": True}
        rules = [
            Rule.from_dict(about | {"any_of": [[condition | {"present": True, "missing": False}]]})
            for condition in above
        ]
        return partial(SubgroupExplorer(max_depth=0, subgroups=rules, random_state=0).fit, frame, y)

    def in_strata(n_strata: int) -> partial:
        return partial(fit, make_target(y["outcome"], row % 2, stratum=row // 2 % n_strata))

    return compare(
        "The explorer's options, 100,000 × 20",
        {
            "plain": partial(fit, y),
            "4 arms × 6 outcomes": partial(fit, arms),
            **{f"{n:,} planned rules, and no search": planned(n) for n in (100, 1000)},
            **{f"{n:,} strata": in_strata(n) for n in (500, 5000)},
        },
    )


def wide() -> Result:
    _, y, fit = _fits(2000, 1000)
    return compare("The explorer, 2,000 × 1,000", {"18 million subgroups": partial(fit, y)})


CASES = {f"explorer-{case.__name__}": case for case in (small, medium, options, large, wide)}

"""What several test modules need."""

import sqlite3
import warnings
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import make_target
from sklearn_subgroups._core.target import gather_target, read_target
from sklearn_subgroups.datasets import make_null_trial


def mixed_trial(n_rows=1200, seed=0, effect=2.0):
    """Columns of several types, with an effect only for over-40s in the north and the east."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 70, n_rows),
            "region": rng.choice(["north", "east", "south", "west"], n_rows),
            "income": np.where(rng.random(n_rows) < 0.1, np.nan, rng.normal(50, 10, n_rows)),
            "member": rng.random(n_rows) < 0.4,
        }
    )
    helped = ((X["age"] > 40) & X["region"].isin(["north", "east"])).to_numpy()
    treated = rng.random(n_rows) < 0.5
    outcome = X["member"].to_numpy() + effect * helped * treated + rng.normal(size=n_rows)
    return X, make_target(outcome, treated), helped


@contextmanager
def lifelines():
    """Its warnings, about weights and newer pandas, are no concern of ours."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield pytest.importorskip("lifelines")


def checked(y):
    return read_target(gather_target(y))


def select_in_sqlite(condition, X):
    """The condition's value for each row, as SQLite computes it."""
    with closing(sqlite3.connect(":memory:")) as connection:
        # As text, which pandas 2.1.0 fails to write.
        dates = {name: X[name] for name in X if X[name].dtype.kind == "M"}
        X = X.copy()
        for name, column in dates.items():
            X[name] = [None if pd.isna(date) else date.isoformat(" ") for date in column]
        X.to_sql("people", connection, index=False)
        values = [row[0] for row in connection.execute(f"SELECT {condition} FROM people")]
    assert set(values) <= {0, 1}, "a rule must never be NULL"
    return np.array(values, dtype=bool)


def designs():
    """A named target of 400 rows for each kind of design."""
    rng = np.random.default_rng(0)
    for name in ("simple", "pairs", "sets", "strata", "clusters", "propensity"):
        yield name, make_null_trial(design=name, treated_share=0.3, random_state=1).target
    clusters = make_null_trial(design="clusters", random_state=2).target
    yield "clusters in strata", clusters.assign(stratum=clusters["cluster"] % 3)
    yield "clusters in small strata", clusters.assign(stratum=clusters["cluster"] % 20)
    coins = make_null_trial(design="propensity", random_state=3).target
    yield "propensity varies in strata", coins.assign(stratum=rng.integers(4, size=400))
    yield "propensity by stratum", coins.assign(stratum=rng.integers(4, size=400), propensity=0.5)


def assert_same_estimate(first, second):
    """But for rounding: the explorer adds its rows up in an order of its own."""
    first, second = first.to_dict(), second.to_dict()
    assert first.keys() == second.keys()
    for name, value in first.items():
        is_number = isinstance(value, (float, tuple))
        assert second[name] == (pytest.approx(value, rel=1e-9, nan_ok=True) if is_number else value)

"""Rows and targets by arithmetic alone: random streams may change between releases."""

import numpy as np
import pandas as pd

from sklearn_subgroups import make_target


def make_rows(n_rows: int = 400) -> pd.DataFrame:
    """Every kind of column."""
    row = np.arange(n_rows)
    return pd.DataFrame(
        {
            "age": np.where(row % 13 == 0, np.nan, 18 + row * 37 % 53),
            "region": np.array(["north", "east", "south", "west", None])[row * 7 % 11 % 5],
            "joined": pd.Timestamp("2021-01-01") + pd.to_timedelta(row * 29 % 97, "D"),
            "member": row % 3 == 0,
        }
    )


def is_helped(X: pd.DataFrame) -> pd.Series:
    return (X["age"] > 35) & X["region"].isin(["north", "east"]) | (X["joined"] > "2021-03-20")


def make_twins(in_pairs: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fresh rows to score: each person twice, once in each arm."""
    row = np.arange(2000)
    X, treated = make_rows(1000).iloc[row // 2].reset_index(drop=True), row % 2 == 0
    noise = (row * row * 7919 % 1009) / 100
    outcome = X["member"] + (7 * is_helped(X) - 1) * treated + noise
    return X, make_target(outcome, treated, matched_set=row // 2 if in_pairs else None)

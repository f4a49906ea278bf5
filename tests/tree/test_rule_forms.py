"""``predict``, the rule's mask, its JSON and its SQL select the same rows."""

import json

import numpy as np
import pandas as pd
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_subgroups import Rule, SignificanceTreeClassifier, make_target
from tests.helpers import select_in_sqlite

TEXT = st.text("ab'\"`\\%;,()- é\n", max_size=4)
N_ROWS = 240


def column_values(kind, levels, rng):
    """The values that a column of this kind is drawn from."""
    days = pd.Timestamp("1969-12-25") + pd.to_timedelta(rng.integers(2000, size=9), "h")
    return {
        "float": lambda: pd.Series(
            [*rng.normal(size=30) * 10.0 ** rng.integers(-9, 9), np.inf, -np.inf]
        ),
        "float32": lambda: pd.Series(np.arange(12) / 10, dtype=np.float32),
        "integer": lambda: pd.Series(np.arange(-3, 6), dtype="Int64"),
        "boolean": lambda: pd.Series([True, False], dtype="boolean"),
        "text": lambda: pd.Series(levels),
        "ordered": lambda: pd.Series(pd.Categorical(levels, levels, ordered=True)),
        "numbered": lambda: pd.Series(pd.Categorical([10, 2, 33])),
        "day": lambda: pd.Series(days.normalize()),
        "moment": lambda: pd.Series(days.tz_localize("Asia/Tokyo")),
    }[kind]()


KINDS = ["float", "float32", "integer", "boolean", "text", "ordered", "numbered", "day", "moment"]


@settings(max_examples=150)
@given(
    st.dictionaries(TEXT.filter(bool), st.sampled_from(KINDS), min_size=1, max_size=3),
    st.lists(TEXT, min_size=3, max_size=6, unique=True),
    st.integers(0, 2**32),
)
def test_every_form_selects_the_same_rows(kinds, levels, seed):
    rng = np.random.default_rng(seed)
    known, unseen, effect = {}, {}, np.zeros(N_ROWS)
    for name, kind in kinds.items():
        values = column_values(kind, levels, rng)
        # Position −1 is missing. The last value first appears after training.
        drawn = rng.integers(-rng.integers(2), max(len(values) - 1, 2), N_ROWS)
        known[name] = values.reindex(drawn).reset_index(drop=True)
        unseen[name] = values.reindex(rng.integers(-1, len(values), N_ROWS)).reset_index(drop=True)
        effect += rng.choice([-3, 3], len(values) + 1)[drawn]
    X, new = pd.DataFrame(known), pd.DataFrame(unseen)
    treated = rng.random(N_ROWS) < 0.5
    y = make_target(effect * treated + rng.normal(size=N_ROWS), treated)
    tree = SignificanceTreeClassifier(
        max_depth=4,
        min_samples_leaf=4,
        outcome_model=None,
        max_bins=int(rng.choice([4, 255])),
        random_state=0,
    ).fit(X, y)
    for position, threshold in zip(tree.tree_.feature, tree.tree_.threshold, strict=True):
        if np.isfinite(threshold) and new.dtypes.iloc[position].kind == "f":
            new.iloc[rng.integers(N_ROWS, size=20), position] = new.dtypes.iloc[position].type(
                threshold
            )

    rule = tree.rule_
    reloaded = Rule.from_dict(json.loads(json.dumps(rule.to_dict(), allow_nan=False)))
    assert str(reloaded) == str(rule)
    np.testing.assert_array_equal(tree.predict(X), tree.selected_)
    for rows in (X, new):
        predicted = tree.predict(rows)
        np.testing.assert_array_equal(tree.decision_function(rows) > 0, predicted)
        np.testing.assert_array_equal(rule.mask(rows), predicted)
        np.testing.assert_array_equal(reloaded.mask(pl.from_pandas(rows)), predicted)
        np.testing.assert_array_equal(select_in_sqlite(rule.to_sql(), rows), predicted)

import json
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_subgroups import Rule
from sklearn_subgroups._core.rules import DateRange, Interval, Levels, narrow, simplify
from tests.helpers import select_in_sqlite

KNOWN = ("a", "b", "c")
MARCH = float(np.datetime64("2020-03-01", "us").astype(np.int64))
X = pd.DataFrame(
    {
        "age": [30, 40, 41, None, np.inf],
        "city": ["a", "b", None, "c", "new"],
        "day": pd.to_datetime(["2020-02-29 23:59", "2020-03-01 00:00", None, None, None]),
    }
)


def rule_of(*clauses):
    return Rule(clauses, n_columns=3, named=True)


@pytest.mark.parametrize(
    ("condition", "text", "rows"),
    [
        (Interval("age", 0, upper=40), "age <= 40", [0, 1]),
        (Interval("age", 0, lower=40, missing=True), "(age > 40 or missing)", [2, 3, 4]),
        (Interval("age", 0, 30, 40.5), "30 < age <= 40.5", [1]),
        (Interval("age", 0), "age is not missing", [0, 1, 2, 4]),
        (Interval("age", 0, np.inf, -np.inf, True), "age is missing", [3]),
        (Interval("age", 0, missing=True), "everyone", [0, 1, 2, 3, 4]),
        (Levels("city", 1, (), KNOWN), "nobody", []),
        (Levels("city", 1, ("a", "c"), KNOWN), "city is not 'b'", [0, 3]),
        (Levels("city", 1, ("a",), KNOWN, True), "(city is 'a' or missing)", [0, 2, 4]),
        (Levels("city", 1, ("a", "b"), KNOWN, True), "(city is missing or not 'c')", [0, 1, 2, 4]),
        (DateRange("day", 2, upper=MARCH), "day < 2020-03-01", [0]),
        (DateRange("day", 2, lower=MARCH), "day >= 2020-03-01", [1]),
    ],
)
def test_each_form_of_a_condition_selects_what_it_says(condition, text, rows):
    rule = rule_of([condition])
    assert str(rule) == text
    reloaded = Rule.from_dict(json.loads(json.dumps(rule.to_dict(), allow_nan=False)))
    assert reloaded == rule == pickle.loads(pickle.dumps(rule))
    for mask in (rule.mask(X), rule.mask(X.to_numpy()), select_in_sqlite(rule.to_sql(), X)):
        assert np.flatnonzero(mask).tolist() == rows


def test_sql_can_be_negated_and_combined():
    rule = rule_of([Interval("age", 0, upper=30)], [Levels("city", 1, ("b",), KNOWN)])
    assert str(rule) == "age <= 30 or city is 'b'"
    np.testing.assert_array_equal(select_in_sqlite(f"NOT {rule.to_sql()}", X), ~rule.mask(X))
    assert not select_in_sqlite(f"{rule.to_sql()} AND 0", X).any()


def test_float32_is_compared_as_a_database_would():
    frame = pd.DataFrame({"age": np.float32([0.1, 0.7])})
    for bound in (0.1, 0.7):
        rule = rule_of([Interval("age", 0, upper=bound)])
        np.testing.assert_array_equal(rule.mask(frame), select_in_sqlite(rule.to_sql(), frame))


def test_dates_are_read_on_the_training_clock():
    rule = rule_of([DateRange("day", 2, lower=MARCH, timezone="Asia/Tokyo")])
    assert str(rule) == "day >= 2020-03-01 Asia/Tokyo"
    moments = pd.to_datetime(["2020-02-29 14:59", "2020-02-29 15:00"], utc=True)
    assert rule.mask(pd.DataFrame({"day": moments})).tolist() == [False, True]


def test_a_frame_needs_only_the_rules_columns():
    rule = rule_of([Interval("age", 0, upper=40)])
    np.testing.assert_array_equal(rule.mask(X[["city", "age"]]), rule.mask(X))
    with pytest.raises(ValueError, match=r"'age'.* only 'city'"):
        rule.mask(X[["city"]])
    with pytest.raises(ValueError, match="X has 1 columns"):
        rule.mask(np.zeros((2, 1)))
    with pytest.raises(ValueError, match=r"'age'.*'old'.*to_numeric"):
        rule.mask(pd.DataFrame({"age": [1, "old"]}))


def test_a_newer_or_damaged_rule_is_refused():
    data = rule_of([Interval("age", 0, upper=40)]).to_dict()
    with pytest.raises(ValueError, match=r"version 3.*Upgrade"):
        Rule.from_dict(data | {"format_version": 3})
    with pytest.raises(TypeError, match=r"json\.loads"):
        Rule.from_dict(json.dumps(data))
    for damage in ({"<=": "40; DROP TABLE people"}, {">=": 3}, {"kind": "x"}, {"missing": "no"}):
        with pytest.raises(ValueError, match="damaged"):
            Rule.from_dict(data | {"any_of": [[data["any_of"][0][0] | damage]]})


@st.composite
def partitions(draw, box=None, depth=4):
    """The leaves of a random tree on two columns, each in or out."""
    box = box or {}
    if depth == 0 or draw(st.integers(0, 5)) == 0:
        return [(box, draw(st.booleans()))]
    missing, cut = draw(st.booleans()), draw(st.integers(1, 2))
    sides = draw(
        st.sampled_from(
            [
                (
                    Interval("age", 0, upper=cut, missing=missing),
                    Interval("age", 0, lower=cut, missing=not missing),
                ),
                (
                    Levels("city", 1, KNOWN[:cut], KNOWN, missing),
                    Levels("city", 1, KNOWN[cut:], KNOWN, not missing),
                ),
            ]
        )
    )
    return [leaf for side in sides for leaf in draw(partitions(narrow(box, side), depth - 1))]


@given(partitions())
def test_simplifying_selects_the_same_rows_with_no_more_conditions(leaves):
    grid = pd.DataFrame(product([0, 1, 1.5, 2, 3, None], [*KNOWN, None]), columns=["age", "city"])
    inside, outside = ([box for box, is_in in leaves if is_in == side] for side in (True, False))
    short = simplify(inside, outside)
    masks = [rule_of(*(box.values() for box in boxes)).mask(grid) for boxes in (inside, short)]
    np.testing.assert_array_equal(*masks)
    assert sum(map(len, short)) <= sum(map(len, inside))


def test_simplifying_joins_neighbours_and_drops_what_is_implied():
    young, old = Interval("age", 0, upper=40), Interval("age", 0, lower=40, missing=True)
    in_a, elsewhere = Levels("city", 1, ("a",), KNOWN), Levels("city", 1, ("b", "c"), KNOWN, True)
    assert simplify([{0: young}, {0: old, 1: in_a}], [{0: old, 1: elsewhere}]) == [
        {0: young},
        {1: in_a},
    ]
    spans = [{0: Interval("age", 0, low, low + 10)} for low in (20, 30)]
    rest = [{0: old}, {0: Interval("age", 0, upper=20)}]
    assert simplify(spans, rest) == [{0: Interval("age", 0, 20, 40)}]

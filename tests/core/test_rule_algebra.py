"""Rules that are made from other rules select the rows that masks would."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_subgroups import InputError, Rule, SignificanceTreeClassifier, SubgroupExplorer
from sklearn_subgroups._core.rules import Interval, Levels, amend, take_out, union
from sklearn_subgroups.datasets import make_corner_effect
from tests.helpers import select_in_sqlite

RNG, KNOWN = np.random.default_rng(0), ("p", "q", "r")
X = pd.DataFrame(RNG.choice([0, 1, 2, 3, np.nan], (600, 7)), columns=list("abcdefg"))
X["h"] = RNG.choice(np.array([*KNOWN, None]), 600)


def random_rule(rng, n_clauses):
    def condition(position):
        if position == 7:
            return Levels("h", 7, KNOWN[: rng.integers(1, 3)], KNOWN, rng.random() < 0.3)
        lower, upper = [(-np.inf, 0.5), (1.5, np.inf), (0.5, 2.5)][rng.integers(3)]
        return Interval(X.columns[position], position, lower, upper, rng.random() < 0.3)

    clauses = [list(map(condition, rng.permutation(8)[:2].tolist())) for _ in range(n_clauses)]
    return Rule(clauses, n_columns=8, named=True)


@given(st.integers(0, 10**6), st.integers(0, 7), st.booleans())
def test_taking_out_and_joining(seed, n_removed, is_everyone):
    rng = np.random.default_rng(seed)
    base = Rule([[]], n_columns=8, named=True) if is_everyone else random_rule(rng, 2)
    removed, other = [random_rule(rng, 1) for _ in range(n_removed)], random_rule(rng, 1)
    left = take_out(base, removed)
    expected = base.mask(X) & ~np.any([np.zeros(600, bool), *(r.mask(X) for r in removed)], axis=0)
    for rule, rows in (
        (left, expected),
        (union([left, other]), expected | other.mask(X)),
        (take_out(left, [other]), expected & ~other.mask(X)),
    ):
        saved = Rule.from_dict(json.loads(json.dumps(rule.to_dict())))
        assert saved == rule == pickle.loads(pickle.dumps(rule))
        np.testing.assert_array_equal(rule.mask(X), rows)
        np.testing.assert_array_equal(select_in_sqlite(rule.to_sql(), X), rows)
    assert len(left.conditions) <= 2 * max(6, 4 + 4 * n_removed)
    if n_removed < 3:
        nobody = Rule([], n_columns=8, named=True)
        np.testing.assert_array_equal(amend(left, other, nobody).mask(X), expected | other.mask(X))


def corners(n):
    return [[Interval(f"x{j}", j, upper=0.25) for j in (k, k + 1)] for k in range(0, 2 * n, 2)]


def test_exceptions_in_words_and_in_json():
    rule = Rule([[]], n_columns=4, named=False, exceptions=[corners(2)])
    assert (
        str(rule)
        == "everyone, except where (x0 <= 0.25 and x1 <= 0.25) or (x2 <= 0.25 and x3 <= 0.25)"
    )
    assert (rule.is_everyone, rule.columns) == (False, ["x0", "x1", "x2", "x3"])
    data = rule.to_dict()
    for damaged in (data | {"format_version": 1}, data | {"unless": []}, data | {"unless": [3]}):
        with pytest.raises(InputError, match="damaged"):
            Rule.from_dict(damaged)


def test_a_rule_with_exceptions_serves_as_a_plan_and_as_a_baseline():
    trial = make_corner_effect(2000, 4, inside=1, outside=-1, random_state=0)
    rule = Rule([[]], n_columns=4, named=False, exceptions=[corners(2)])
    explorer = SubgroupExplorer(subgroups=[rule], max_depth=0).fit(trial.data, trial.target)
    assert explorer.subgroups_["n"].tolist() == [2000, rule.mask(trial.data).sum()]
    tree = SignificanceTreeClassifier(baseline=rule, random_state=0).fit(trial.data, trial.target)
    np.testing.assert_array_equal(tree.rule_.mask(trial.data), tree.predict(trial.data))


def test_reordered_whole_number_labels_are_never_read_by_position():
    frame = pd.DataFrame(RNG.random((50, 3)))
    turned = frame[[2, 0, 1]]
    unnamed = Rule([[Interval("x0", 0, 0.5)]], n_columns=3, named=False)
    named = Rule([[Interval("0", 1, 0.5)]], n_columns=3, named=True)
    for rule, trained, other in ((unnamed, frame, turned), (named, turned, frame)):
        np.testing.assert_array_equal(rule.mask(trained), frame[0] > 0.5)
        with pytest.raises(InputError, match="training order"):
            rule.mask(other)
        np.testing.assert_array_equal(rule.mask(other[list(trained)].to_numpy()), frame[0] > 0.5)

"""The faults that real data has, one test or more for each."""

import copy
import json
import math
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import train_test_split

from sklearn_subgroups import (
    InputError,
    MatchedSubgroupSelector,
    SignificanceTreeClassifier,
    TESSScanner,
    make_target,
)
from sklearn_subgroups.datasets import make_corner_effect, make_null_trial
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial, select_in_sqlite

X, Y, HELPED = mixed_trial()
N = len(X)
TREATED = Y["treatment"].to_numpy() == 1


WITH_RULES = [SignificanceTreeClassifier(), TESSScanner(n_permutations=99)]


def evidence(fitted):
    """A number that changes with almost any change in the fit."""
    return getattr(fitted, "p_value_", np.flatnonzero(fitted.selected_).sum())


def fit_estimator(estimator, X=X, y=Y, **options):
    """Options that this estimator does not have are passed over."""
    known = {name: value for name, value in options.items() if name in estimator.get_params()}
    return clone(estimator).set_params(**{"random_state": 0} | known).fit(X, y)


fit_tree = partial(fit_estimator, WITH_RULES[0])


@pytest.fixture(params=ESTIMATORS, ids=name_of)
def fit(request):
    """Repeats a test for each estimator."""
    return partial(fit_estimator, request.param)


@pytest.fixture(params=WITH_RULES, ids=name_of)
def fit_rule(request):
    """Repeats a test for each estimator that writes a rule on the features."""
    return partial(fit_estimator, request.param)


def in_sets(y):
    """Each treated row with a control; the rest take no part."""
    arms = y.groupby("treatment")
    paired = arms.cumcount() < arms.size().min()
    return y.assign(matched_set=arms.cumcount(), treatment=y["treatment"].where(paired, -1))


def effect_in(group, size=3.0):
    """A target in which the treatment helps ``group`` and harms the rest."""
    rng = np.random.default_rng(1)
    treated = rng.random(len(group)) < 0.5
    return make_target(
        np.where(group, size, -1) * treated + rng.normal(size=len(group)) / 3, treated
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32, object])
def test_a_column_that_is_the_outcome_is_named(fit, dtype):
    with pytest.raises(InputError, match=r"'sales'.*Drop it") as caught:
        fit(X.assign(sales=Y["outcome"].mask(np.arange(N) == 7).astype(dtype)))
    assert caught.value.code == "outcome_is_feature"


@pytest.mark.parametrize("labels", [[False, True], ["no", "yes"], [2, 1]])
def test_a_two_valued_column_that_is_the_outcome_is_named(fit, as_frame, labels):
    bought = Y["outcome"] > 1
    with pytest.raises(InputError, match="'bought'") as caught:
        fit(as_frame(X.assign(bought=np.take(labels, 1 * bought))), make_target(bought, TREATED))
    assert caught.value.code == "outcome_is_feature"


@pytest.mark.parametrize(
    "column",
    [
        TREATED,
        1 - TREATED,
        np.where(TREATED, "B", "A"),
        np.where(TREATED, 1, np.nan),
        TREATED * np.arange(1, N + 1),
        pd.Series(np.where(TREATED, "B", "A")).mask(np.arange(N) < 9),
        np.char.add(np.where(TREATED, "B", "A"), (np.arange(N) % 2).astype(str)),
    ],
    ids=["same", "flipped", "labels", "missing for controls", "dose", "gaps", "variants"],
)
def test_a_column_that_is_the_arm_is_named(fit, as_frame, column):
    with pytest.raises(InputError, match=r"'variant'.*Drop it") as caught:
        fit(as_frame(X.assign(variant=column)))
    assert caught.value.code == "arm_in_features"


def test_a_row_number_in_a_file_sorted_by_arm_is_named(fit):
    order = np.argsort(TREATED, kind="stable")
    with pytest.raises(InputError, match=r"'row'.*sorted by arm") as caught:
        fit(X.iloc[order].assign(row=np.arange(N)), Y.iloc[order])
    assert caught.value.code == "arm_in_features"


def test_a_model_of_counts_gets_the_counts_when_fewer_is_better(fit):
    counts = np.random.default_rng(0).poisson(np.where(TREATED & HELPED, 0.2, 30))
    options = {"outcome_model": PoissonRegressor(solver="newton-cholesky"), "alternative": "less"}
    assert fit(X[["age"]], make_target(counts, TREATED), **options).significant_


def test_the_same_labels_in_another_order_are_refused(fit):
    labelled = make_target(pd.Series(Y["outcome"].to_numpy()), TREATED)
    shuffled = X.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=r"X and y.*index labels"):
        fit(shuffled, labelled)
    with pytest.raises(ValueError, match="same index labels"):
        fit().score(shuffled, labelled)
    with pytest.raises(ValueError, match="same index labels"):
        fit().fit(shuffled, labelled["outcome"], treatment=TREATED)


def test_otherwise_rows_are_paired_by_position(fit):
    expected = evidence(fit())
    labelled = make_target(pd.Series(Y["outcome"].to_numpy()), TREATED)
    assert evidence(fit(X.set_axis(np.arange(N)[::-1] + 5), labelled)) == expected
    # Y was built from plain arrays, so even these labels say nothing about it, sliced or not.
    relabelled = X.set_axis(np.arange(N)[::-1])
    assert evidence(fit(relabelled, Y)) == expected
    order = np.random.default_rng(0).permutation(N)
    assert fit(relabelled.iloc[order], Y.iloc[order]).significant_
    train_X, _, train_y, _ = train_test_split(relabelled, Y, random_state=0)
    assert fit(train_X, train_y).significant_


def test_different_lengths_are_refused(fit):
    with pytest.raises(ValueError, match="1,199 and 1,200"):
        fit(X[1:])


def test_reordered_or_renamed_columns_get_scikit_learns_error(fit, as_frame):
    tree = fit(as_frame(X))
    for changed in (X.iloc[:, ::-1], X.rename(columns={"age": "years"})):
        with pytest.raises(ValueError, match="feature names should match"):
            tree.predict(as_frame(changed))


def test_categories_match_by_value_and_an_unseen_one_is_missing(fit_rule):
    def with_levels(levels):
        return X.assign(region=pd.Categorical(X["region"], levels))

    tree = fit_rule(with_levels(["north", "east", "south", "west"]))
    for same in (X, with_levels(["west", "other", "south", "east", "north"]), pl.from_pandas(X)):
        np.testing.assert_array_equal(tree.predict(same), tree.selected_)
    gaps = X.assign(region=X["region"].where(X["region"] != "north"))
    tree = fit_rule(gaps)
    assert tree.predict(X.assign(region=None)).any()
    np.testing.assert_array_equal(
        tree.predict(X.assign(region="new")), tree.predict(X.assign(region=None))
    )


@pytest.mark.parametrize("by", ["treatment", "outcome"])
def test_a_sorted_file_gives_no_advantage(by):
    n_confirmed = 0
    for seed in range(200):
        y = make_null_trial(120, random_state=seed).target.sort_values(by)
        tied = np.random.default_rng(seed).integers(2, size=(120, 3))
        tree = fit_tree(tied, y, max_depth=2, outcome_model=None, random_state=seed)
        assert y["treatment"][tree.holdout_mask_].mean() == 0.5
        n_confirmed += tree.significant_
    assert n_confirmed <= 10 + 3 * math.sqrt(200 * 0.05 * 0.95)


@pytest.mark.parametrize("by", ["treatment", "outcome"])
def test_no_estimator_gains_from_a_sorted_file(fit, by):
    n_confirmed = 0
    for seed in range(40):
        y = make_null_trial(120, random_state=seed).target.sort_values(by)
        tied = np.random.default_rng(seed).integers(2, size=(120, 3))
        n_confirmed += (fitted := fit(tied, y, random_state=seed)).significant_
    assert n_confirmed <= 40 * fitted.alpha + 3 * math.sqrt(40 * fitted.alpha * (1 - fitted.alpha))


def test_every_estimator_sees_a_rare_flag_and_the_tail_of_mostly_zeros(fit):
    rng = np.random.default_rng(0)
    spend = rng.random(8000) * (rng.random(8000) < 0.03)
    for column, group in ((1.0 * (spend > 0), spend > 0), (spend, spend > 0.3)):
        small = {"min_samples_leaf": 20, "min_share": 0.005, "estimator__min_samples_leaf": 20}
        small["alternative"] = "greater"
        fitted = fit(column[:, None], effect_in(group, 9), **small)
        ranks = fitted.decision_function(column[:, None])
        assert np.median(ranks[group]) > np.median(ranks[spend == 0])


def test_ties_between_columns_follow_the_seed():
    twins = np.column_stack([HELPED, HELPED])
    assert {fit_tree(twins, max_depth=1, random_state=s).tree_.feature[0] for s in range(12)} == {
        0,
        1,
    }


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-9), (0, 1e12)])
@pytest.mark.parametrize(
    "options", [{}, {"outcome_model": None, "max_depth": 5, "min_samples_leaf": 5}]
)
def test_the_outcomes_origin_and_unit_do_not_matter(fit, shift, scale, options):
    X, y, _ = mixed_trial(effect=0.5)
    if name_of(fit.args[0]) in ("SubgroupExplorer", "PolicyLearner") and options:
        options = options | {"max_depth": 3}
    if isinstance(fit.args[0], MatchedSubgroupSelector) and options:
        y = in_sets(y)
    expected, moved = (
        fit(X, y, **options),
        fit(X, y.assign(outcome=y["outcome"] * scale + shift), **options),
    )
    np.testing.assert_array_equal(moved.selected_, expected.selected_)
    assert evidence(moved) == pytest.approx(evidence(expected), rel=1e-4)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(bool),
        lambda a: a.astype(np.int8),
        lambda a: a.astype(np.float32),
        read_only,
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: a.tolist(),
    ],
    ids=["bool", "int8", "float32", "read-only", "fortran", "strided", "list"],
)
def test_the_arrays_type_and_layout_do_not_matter(fit, convert):
    trial = make_corner_effect(inside=2, random_state=0)
    arrays = [
        1.0 * (trial.data > 0.5),
        1.0 * (trial.target["outcome"].to_numpy() > 1),
        1.0 * trial.target["treatment"].to_numpy(),
    ]

    def fitted(X, outcome, treatment):
        return fit(X, make_target(outcome, treatment))

    expected, converted = fitted(*arrays), fitted(*map(convert, arrays))
    np.testing.assert_array_equal(
        converted.predict(convert(arrays[0])), expected.predict(arrays[0])
    )
    assert evidence(converted) == pytest.approx(evidence(expected), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"outcome": np.where(np.arange(N) < 3, np.inf, 0)}, "'outcome' is infinite.* 3 rows"),
        ({"treatment": np.arange(N) == 0}, "1 treated.* 1,199 control.*at least 2"),
        ({"propensity": np.where(np.arange(N) < 4, 0, 0.5)}, "'propensity'.*4 rows.* 0.0"),
        ({"propensity": 1}, "'propensity'.*1,200 rows.* 1.0"),
        ({"cluster": np.arange(N) % 7}, "'treatment'.* 7 clusters.*stratum"),
    ],
)
def test_impossible_targets_are_refused_with_the_count(fit, columns, message):
    with pytest.raises(ValueError, match=message):
        fit(X, Y.assign(**columns))


@pytest.mark.parametrize(
    ("X", "y", "reason"),
    [
        (X, make_target(Y["outcome"], np.arange(N) % 50 == 0), None),
        (X[:100], make_target(Y["outcome"][:100], np.arange(100) < 2), "1 treated and 49 control"),
        (X, make_target(np.arange(N) % 200 == 0, TREATED), None),
        (X, make_target(np.arange(N) == 0, TREATED), None),
        (X, make_target(np.full(N, 0.1), TREATED), "does not vary"),
        (np.zeros((N, 2)), make_target(np.zeros(N), TREATED), "does not vary"),
        (X[:4], make_target([1, 2, 3, 4], [0, 1, 0, 1]), "needs 5 in each arm"),
        (
            X[:8],
            make_target(np.arange(8), [0, 1] * 3 + [0, 0], stratum=[0] * 6 + [1, 1]),
            "held-out",
        ),
    ],
    ids=[
        "2% treated",
        "2 treated",
        "0.5% events",
        "1 event",
        "constant",
        "zeros",
        "4 rows",
        "1 stratum",
    ],
)
@pytest.mark.parametrize("options", [{}, {"max_depth": 3, "alternative": "two-sided"}])
def test_too_little_is_not_confirmed_with_the_reason(X, y, reason, options):
    for seed in range(4):
        tree = fit_tree(X, y, random_state=seed, **options)
        assert not math.isinf(tree.holdout_effect_.inside.z)
        assert math.isfinite(tree.score(X, y))
        text = " ".join(str(tree.summary()).split())
        assert "nan" not in text
        if reason:
            assert not tree.significant_
            assert "not confirmed" in text
            assert reason in text


@pytest.mark.parametrize("value", [1.0, np.nan, None, "same", pd.NaT])
def test_with_nothing_in_x_everyone_is_tested(value):
    tree = fit_tree(pd.DataFrame({"a": [value] * N}))
    assert str(tree.rule_) == "everyone"
    assert tree.significant_
    assert "No column of X" in str(tree.summary())


def test_a_rare_flag_keeps_its_value(fit_rule):
    flag = np.random.default_rng(0).random(4000) < 0.03
    tree = fit_rule(1.0 * flag[:, None], effect_in(flag), min_samples_leaf=20, max_bins=4)
    assert str(tree.rule_) == "x0 > 0.5"


@pytest.mark.parametrize("max_bins", [16, 255])
def test_a_column_of_mostly_zeros_keeps_its_tail(max_bins):
    rng = np.random.default_rng(0)
    spend = rng.random(20_000) * (rng.random(20_000) < 0.03)
    tree = fit_tree(
        spend[:, None], effect_in(spend > 0.5), min_samples_leaf=20, max_bins=max_bins, max_depth=1
    )
    assert tree.tree_.threshold[0] == pytest.approx(0.5, abs=0.07)


def test_dates_split_in_order_and_print_as_dates(fit_rule, as_frame):
    days = pd.DataFrame(
        {"joined": pd.Timestamp("2021-01-01") + pd.to_timedelta(20 * (np.arange(N) % 8), "D")}
    )
    tree = fit_rule(as_frame(days), effect_in(days["joined"] >= "2021-03-01"), max_depth=1)
    assert str(tree.rule_) == "joined >= 2021-03-01"
    with pytest.raises(ValueError, match=r"'joined' held dates.*'2021-01-01'.*to_datetime"):
        tree.predict(as_frame(days.astype(str)))


@pytest.mark.parametrize("values", [[1.5, 2.5], ["a", "b"]])
def test_every_kind_of_missing_is_one(fit_rule, values):
    column = pd.Series([None, np.nan, pd.NA, pd.NaT, *values] * 200, dtype=object)
    tree = fit_rule(column.to_frame("x"), effect_in(column.isna()), max_depth=1)
    assert str(tree.rule_) == "x is missing"
    assert tree.predict(pl.DataFrame({"x": [None, values[0]]})).tolist() == [1, 0]


@pytest.mark.parametrize("extreme", [np.inf, -np.inf])
def test_infinities_are_ordered_extremes(fit_rule, extreme):
    column = np.tile([-np.inf, -1, 0, 1, np.inf, np.nan], 200)
    tree = fit_rule(column[:, None], effect_in(column == extreme), max_depth=1)
    np.testing.assert_array_equal(tree.predict(column[:, None]), column == extreme)
    assert "inf" not in tree.rule_.to_sql()


def test_numbers_and_words_in_one_column_are_text(fit_rule):
    column = pd.Series([1, "a", 2, "b", "1", "c"] * 200)
    tree = fit_rule(column.to_frame("x"), effect_in(column.isin([1, "1", "a"])), max_depth=1)
    assert str(tree.rule_) == "x is in {'1', 'a'}"
    assert tree.predict(pd.DataFrame({"x": [1.0, 2.0, np.nan]})).tolist() == [1, 0, 0]


def test_the_rarest_of_many_levels_are_pooled():
    shops = np.array(
        [f"big {i % 5}" for i in range(3000)] + [f"small {i % 600}" for i in range(1200)]
    )
    with pytest.warns(UserWarning, match=r"'x0'.* 605 levels.*350 rarest.* 700 rows"):
        tree = fit_tree(shops[:, None], effect_in(np.char.startswith(shops, "small")), max_depth=1)
    assert len(tree.rule_.clauses[0][0].known) == 255
    np.testing.assert_array_equal(tree.predict(shops[:, None]), np.char.startswith(shops, "small"))


def test_an_id_column_is_left_out_with_a_warning(fit, as_frame):
    with_id = as_frame(X.assign(user=[f"u{i}" for i in range(N)]))
    with pytest.warns(UserWarning, match="'user' has .* different values.*ID"):
        fitted = fit(with_id)
    assert fitted.significant_
    renamed = as_frame(X.assign(user=[f"u{i}" for i in range(N)][::-1]))
    np.testing.assert_array_equal(
        fitted.decision_function(renamed), fitted.decision_function(with_id)
    )


def test_sparse_input_is_refused(fit):
    with pytest.raises(TypeError, match=r"sparse.*toarray"):
        fit(sparse.csr_array((N, 10**9)))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses by itself")
@pytest.mark.parametrize("shape", [(10**12, 20), (N, 10**10)])
def test_a_request_beyond_the_machines_memory_is_refused_before_allocating(fit, shape):
    with pytest.raises(MemoryError, match=r"needs about .* GiB.*random sample"):
        fit(np.broadcast_to(0.0, shape))


def test_the_callers_data_is_never_changed(fit):
    frame = X.assign(kind=pd.Categorical(X["region"]), gaps=[None, 1.5] * (N // 2))
    column = "subgroup" if isinstance(fit.args[0], MatchedSubgroupSelector) else "stratum"
    y = Y.assign(treatment=np.where(np.arange(N) < 50, -1, TREATED), **{column: X["region"]})
    before = copy.deepcopy((frame, y))
    tree = fit(frame, y, alternative="less")
    tree.predict(frame), tree.score(frame, y), tree.decision_function(frame), tree.summary()
    pd.testing.assert_frame_equal(frame, before[0])
    pd.testing.assert_frame_equal(y, before[1])
    assert y.attrs == before[1].attrs


def test_numbers_as_column_names_are_the_rules_names(fit_rule):
    years = X[["income", "age"]].set_axis([2019, 2020], axis=1)
    tree = fit_rule(years, effect_in(X["age"] > 40), max_depth=1)
    assert tree.rule_.columns == ["2020"]
    np.testing.assert_array_equal(select_in_sqlite(tree.rule_.to_sql(), years), tree.selected_)
    with pytest.raises(ValueError, match="same order"):
        tree.predict(years[[2020, 2019]])


def test_equal_intervals_match_whatever_their_type(fit_rule):
    def bands(edges):
        return pd.cut(X["age"], edges).to_frame()

    tree = fit_rule(bands([0, 40, 80]), effect_in(X["age"] > 40), max_depth=1)
    np.testing.assert_array_equal(tree.predict(bands([0.0, 40, 80])), X["age"] > 40)


@pytest.mark.parametrize(
    ("X", "y"),
    [
        (X, make_target(Y["outcome"], np.arange(N) % 50 == 0)),
        (X, make_target(np.arange(N) % 200 == 0, TREATED)),
        (X, make_target(np.arange(N) == 0, TREATED)),
        (X, make_target(np.full(N, 0.1), TREATED)),
        (np.full((N, 2), np.nan), make_null_trial(N, random_state=0).target),
        (X.iloc[np.arange(8) // 2], make_target(np.arange(8), [0, 1] * 4)),
    ],
    ids=["2% treated", "0.5% events", "1 event", "constant outcome", "no features", "8 rows"],
)
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.filterwarnings("ignore:Nothing can be selected")
def test_thin_data_works_and_is_explained(fit, X, y, alternative):
    if name_of(fit.args[0]) == "PolicyLearner" and (alternative != "greater" or len(X) < 20):
        with pytest.raises(InputError, match=r"'greater', 'less'|needs 10 in each arm"):
            fit(X, y, alternative=alternative)
        return
    fitted = fit(X, y, alternative=alternative)
    text = str(fitted.summary())
    assert "nan" not in text
    assert ("Why not" in text) != fitted.significant_
    assert math.isfinite(fitted.score(X, y))
    assert np.isfinite(fitted.decision_function(X)).all()
    json.dumps(fitted.summary().to_dict(), allow_nan=False)


@pytest.mark.parametrize("role", ["event", "censored", "received"])
def test_a_flag_of_the_target_is_refused_as_a_feature(role):
    rng = np.random.default_rng(0)
    flag = rng.random(N) < 0.4
    y = make_target(rng.exponential(size=N), np.arange(N) % 2, **{role: flag})
    name = role.replace("censored", "event")
    with pytest.raises(InputError, match=f"'status'.*'{name}'") as caught:
        SignificanceTreeClassifier().fit(X.assign(status=np.where(flag, "yes", "no")), y)
    assert caught.value.code == "outcome_is_feature"


def test_numbered_columns_in_another_order_are_refused():
    trial = make_corner_effect(400, 3, random_state=0)
    frame, tree = pd.DataFrame(trial.data), SignificanceTreeClassifier(random_state=0)
    with pytest.raises(ValueError, match="same order"):
        tree.fit(frame, trial.target).predict(frame[[2, 1, 0]])
    turned = frame[[2, 1, 0]]
    with pytest.raises(ValueError, match="same order"):
        tree.fit(turned, trial.target).predict(frame)
    tree.fit(turned.to_numpy(), trial.target)
    np.testing.assert_array_equal(tree.predict(turned), tree.selected_)

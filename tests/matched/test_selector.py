import json
import pickle
import re
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from build_tools.validity import cohorts
from build_tools.validity.matched import biased_sets
from sklearn_subgroups import (
    InputError,
    MatchedSubgroupSelector,
    PropensityMatcher,
    Rule,
    make_target,
)
from sklearn_subgroups.datasets import load_nhefs, make_confounded_cohort, make_matched_sets
from sklearn_subgroups.matched import _selection
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import mixed_trial, select_in_sqlite

RNG = np.random.default_rng
STUDY = make_matched_sets(effect=2, random_state=0)
X, Y = STUDY.data, STUDY.target
MIXED_X, MIXED_Y, HELPED = mixed_trial(2400)
MANY_GROUPS = {"max_depth": None, "method": "screening"}


def fit(X=X, y=Y, **options):
    return MatchedSubgroupSelector(**{"random_state": 0} | options).fit(X, y)


def text(fitted):
    return " ".join(str(fitted.summary()).split())


@pytest.fixture
def screenings(monkeypatch):
    """Each screening's first order, and which groups were positive."""
    calls, screen = [], _selection.screen

    def record(is_positive, is_left, ranker, rule):
        calls.append((ranker.first_order, is_positive))
        return screen(is_positive, is_left, ranker, rule)

    monkeypatch.setattr(_selection, "screen", record)
    return calls


def free_sets(n_sets=400, size=4):
    rng = RNG(0)
    X = pd.DataFrame(
        {"a": rng.normal(size=n_sets * size), "b": rng.choice(list("uvw"), n_sets * size)}
    )
    treated, sets = np.arange(len(X)) % size == 0, np.arange(len(X)) // size
    outcome = X["a"] + rng.normal(size=len(X)) * (1 + (X["b"] == "u")) + treated
    return X, make_target(outcome.to_numpy(), treated, matched_set=sets)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("statistic", ["np", "top_gap"])
def test_no_masked_sign_reaches_the_partition_or_the_first_order(
    screenings, statistic, alternative
):
    X, y = free_sets()
    options = {"outcome_model": None, "statistic": statistic, "alternative": alternative}
    options |= MANY_GROUPS
    fitted = fit(X, y, **options)
    falling = -np.sort(-y["outcome"].to_numpy().reshape(-1, 4))
    rank = 4 - y.groupby("matched_set")["outcome"].rank().to_numpy().reshape(-1, 4).astype(int)
    gap = abs(falling - falling[:, ::-1])[np.arange(400), rank[:, 0]]
    size = pd.Series(gap if statistic == "np" else falling[:, 0] - falling[:, 1])
    by_group = size.groupby(fitted.subgroup_[::4])
    representatives = by_group.rank(ascending=False) <= np.ceil(by_group.transform("size") / 2)

    def mirrored(chosen):
        wanted = np.where(chosen, 3 - rank[:, 0], rank[:, 0])
        return fit(X, y.assign(treatment=(rank == wanted[:, None]).ravel()), **options)

    for flipped in (mirrored(representatives), mirrored(np.ones(400))):
        np.testing.assert_array_equal(flipped.subgroup_, fitted.subgroup_)
        assert flipped.groups_["rule"].tolist() == fitted.groups_["rule"].tolist()
    mirrored(~representatives & (RNG(0).random(400) < 0.5))
    (order, positive), (same_order, other_positive), _, (other_order, _) = screenings
    assert len(order) > 10
    np.testing.assert_array_equal(same_order, order)
    assert not np.array_equal(other_positive, positive)
    assert not np.array_equal(other_order, order)


@pytest.mark.parametrize("outcome_model", ["auto", None, LinearRegression()], ids=str)
@pytest.mark.parametrize("has_ties", [False, True])
def test_the_order_of_rows_does_not_matter(screenings, outcome_model, has_ties):
    X, y = free_sets()
    if has_ties:
        X, y = X.round(), y.round()
    order = RNG(1).permutation(len(X))
    first = fit(X, y, outcome_model=outcome_model, **MANY_GROUPS)
    second = fit(X.iloc[order], y.iloc[order], outcome_model=outcome_model, **MANY_GROUPS)
    np.testing.assert_array_equal(second.subgroup_, first.subgroup_[order])
    np.testing.assert_array_equal(screenings[1][0], screenings[0][0])
    pd.testing.assert_frame_equal(second.groups_, first.groups_)


class Spy(LogisticRegression):
    log: ClassVar[list] = []

    def fit(self, X, y):
        self.log.append((np.array(X), np.array(y)))
        return super().fit(X, y)


class OutcomeSpy(LinearRegression):
    def fit(self, X, y):
        Spy.log.append((np.array(X), np.array(y)))
        return super().fit(X, y)


def test_the_outcome_model_gets_whole_sets_and_nothing_of_the_arms():
    X, y = free_sets()
    X = X.assign(set=y["matched_set"])
    Spy.log.clear()
    for treatment in (y["treatment"], np.arange(len(y)) % 4 == 2):
        fit(X, y.assign(treatment=treatment), outcome_model=OutcomeSpy())
    for (X, y), (same_X, same_y) in zip(Spy.log[:5], Spy.log[5:], strict=True):
        np.testing.assert_array_equal(np.c_[same_X, same_y], np.c_[X, y])
        assert set(np.bincount(X[:, -1].astype(int))) == {0, 4}


def test_a_screening_model_learns_only_from_removed_groups(screenings):
    study = biased_sets(RNG(0), 1, n_groups=300)
    Spy.log.clear()
    fitted = fit(study.data, study.target, screening_model=Spy(), split=0.3, outcome_model=None)
    (order, is_positive), labels = screenings[0], [label for _, label in Spy.log]
    assert 2 <= len(labels) <= 10
    assert np.mean(labels[0][~is_positive[order]] == 0) == pytest.approx(0.3, abs=0.1)
    assert labels[-1][is_positive[order]].all()
    assert (np.diff(labels, axis=0) <= 0).all()
    assert fitted.significant_
    assert fit(study.data, study.target, screening_model=LinearSVC(), split=0.3).significant_


class OnlyDecides:
    """A model with ``decision_function`` and no ``predict``."""

    def fit(self, X, y):
        self.model = LinearSVC(random_state=0).fit(X, y)
        return self

    def decision_function(self, X):
        return self.model.decision_function(X)


def test_a_screening_model_needs_no_predict():
    study = biased_sets(RNG(0), 1, n_groups=300)
    bare, whole = (
        fit(study.data, study.target, screening_model=model, split=0.3)
        for model in (OnlyDecides(), LinearSVC(random_state=0))
    )
    assert bare.significant_
    np.testing.assert_array_equal(bare.selected_, whole.selected_)


def test_a_screening_model_that_gives_no_score_is_refused():
    with pytest.raises(InputError, match=r"screening_model=StandardScaler.*Use None, or a class"):
        fit(screening_model=StandardScaler(), split=0.3)


def test_the_attributes_agree():
    fitted = fit()
    groups = fitted.groups_
    assert list(groups) == ["subgroup", "rule", "n_sets", "effect", "p_value", "selected"]
    assert (groups["n_sets"] == 20).all()
    np.testing.assert_array_equal(fitted.matched_set_, Y["matched_set"])
    np.testing.assert_array_equal(groups["selected"].to_numpy()[fitted.subgroup_], fitted.selected_)
    for mask in (fitted.predict(X), fitted.rule_.mask(X), fitted.decision_function(X) > 0):
        np.testing.assert_array_equal(mask, fitted.selected_)
    assert fitted.selected_[STUDY.effect > 0].all()
    assert groups["effect"][fitted.subgroup_[STUDY.effect > 0]].mean() == pytest.approx(2, abs=0.2)
    assert fitted.guarantee_ == "exact"
    assert fitted.predict([[999]]).tolist() == [0]
    assert fitted.score(X, Y) == pytest.approx(subgroup_effect(Y, fitted.selected_).inside.z)


@pytest.mark.parametrize(("X", "y"), [(X, Y), (MIXED_X, MIXED_Y)], ids=["given", "matched"])
def test_less_is_greater_on_the_negated_outcome(X, y):
    negated = y.assign(outcome=-y["outcome"])
    greater, less = fit(X, y), fit(X, negated, alternative="less")
    assert less.significant_
    pd.testing.assert_frame_equal(less.groups_, greater.groups_.eval("effect = -effect"))
    assert less.score(X, negated) == pytest.approx(greater.score(X, y))


@pytest.mark.parametrize("options", [{}, {"method": "bh"}, {"direction": "unit"}], ids=str)
def test_two_sided_finds_gains_and_harms(options):
    study = biased_sets(RNG(0), 4, n_sets=20, outcome="either way")
    fitted = fit(study.data, study.target, alternative="two-sided", gamma=2, **options)
    effects = fitted.groups_.query("selected")["effect"]
    assert effects.min() < -2
    assert effects.max() > 2
    assert fitted.score(study.data, study.target) > 10
    assert "changes the outcome" in text(fitted)


def test_several_outcomes_in_any_units():
    rng = RNG(0)
    outcomes = pd.DataFrame({"noise": 1e6 * rng.normal(size=len(Y)), "pay": Y["outcome"]})
    outcomes["pay"] += 2 * STUDY.effect * Y["treatment"]
    y = make_target(outcomes, Y["treatment"], matched_set=Y["matched_set"], subgroup=Y["subgroup"])
    fitted = fit(X, y)
    assert fitted.selected_[STUDY.effect > 0].mean() > 0.8
    assert {"effect_noise", "effect_pay"} < set(fitted.groups_)
    assert "at least one outcome" in text(fitted)
    assert fitted.score(X, y) > 10


@pytest.mark.parametrize("options", [{}, {"method": "bh"}, {"split": 0.3}], ids=str)
def test_each_column_of_the_sensitivity_table_is_a_fit_at_that_gamma(options):
    X, y = load_nhefs(return_X_y=True)
    options = MANY_GROUPS | options
    table = pickle.loads(pickle.dumps(fit(X, y, **options))).sensitivity([3, 1, 1.2, 1.5])
    assert list(table) == [1, 1.2, 1.5, 3, "gamma_max"]
    for gamma in (1, 1.2, 1.5, 3):
        np.testing.assert_array_equal(
            table[gamma], fit(X, y, gamma=gamma, **options).groups_.selected
        )
    for _, row in table.iterrows():
        n_passed = [*row.iloc[:4], False].index(False)
        np.testing.assert_equal(row["gamma_max"], [np.nan, 1, 1.2, 1.5, 3][n_passed])
    assert table["gamma_max"].nunique(dropna=False) > 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"partition_features": ["region", "age"]},
        {"partition_features": ["region", "member", "joined", "level"], "partition": "profile"},
    ],
    ids=["tree", "some columns", "profile"],
)
def test_every_form_of_the_rule_selects_the_same_rows(as_frame, options):
    rows = np.arange(len(MIXED_X))
    X = MIXED_X.assign(
        joined=pd.Timestamp("2020-01-01") + pd.to_timedelta(rows % 2, "D"),
        level=np.array([0.5, np.nan, np.inf])[rows % 3],
    )
    fitted = fit(as_frame(X), MIXED_Y, **options)
    marked, rule = fitted.predict(as_frame(X)), fitted.rule_
    assert np.mean(marked[HELPED]) > np.mean(marked[~HELPED]) + 0.2
    assert set(rule.columns) <= set(options.get("partition_features", X))
    stored = Rule.from_dict(json.loads(json.dumps(rule.to_dict(), allow_nan=False)))
    for mask in (stored.mask(X), select_in_sqlite(rule.to_sql(), X)):
        np.testing.assert_array_equal(mask, marked)
    matched = fitted.matched_set_ >= 0
    n_otherwise = np.sum(marked[matched] != fitted.selected_[matched])
    assert fitted.summary().to_dict()["n_rows_predicted_otherwise"] == n_otherwise == 0
    if options:
        assert X["region"][matched].groupby(fitted.matched_set_[matched]).nunique().max() == 1


def test_with_given_sets_the_summary_counts_the_selected_rows_that_fail_the_rule():
    sets = PropensityMatcher(random_state=0).fit_predict(MIXED_X, MIXED_Y)
    fitted = fit(MIXED_X, MIXED_Y.assign(matched_set=sets), gamma=2)
    n_failing = np.sum(fitted.selected_ & ~fitted.rule_.mask(MIXED_X))
    assert n_failing > 0
    assert f"{n_failing:,} of the {fitted.selected_.sum():,} selected rows fail it" in text(fitted)


def test_the_defaults_select_a_clear_effect_in_a_few_readable_groups():
    study = make_confounded_cohort(6000, effect=2, random_state=0)
    fitted = fit(study.data, study.target)
    assert 1 < len(fitted.groups_) <= 8
    assert "missing" not in " ".join(fitted.groups_["rule"])
    assert fitted.selected_[(fitted.matched_set_ >= 0) & (study.effect > 0)].mean() > 0.9


@pytest.mark.parametrize("effect", [-0.1, 0.1])
def test_the_studys_shortcut_gives_what_four_fits_do(effect):
    X, y = cohorts.make_cohort("a threshold, normal", 2000, effect, RNG(0))
    shortcut = cohorts.select_each_way(fit(X, y))
    for (method, side), selection in zip(cohorts.WAYS, shortcut, strict=True):
        groups = fit(X, y, method=method, alternative=side).groups_
        np.testing.assert_allclose(selection.p_values, groups["p_value"], rtol=1e-6)
        np.testing.assert_array_equal(selection.selected, groups["selected"])


def test_the_trees_limits_are_in_sets():
    assert fit(MIXED_X, MIXED_Y, min_group_size=100).groups_["n_sets"].min() >= 100
    assert len(fit(MIXED_X, MIXED_Y, max_depth=2).groups_) == 4


def test_given_labels_are_matched_within_and_read_from_their_column():
    y = MIXED_Y.assign(subgroup=MIXED_X["region"])
    fitted = fit(MIXED_X, y, method="bh", alpha=0.01)
    assert fitted.groups_.query("selected")["subgroup"].tolist() == ["east", "north"]
    assert str(fitted.rule_) == "region is 'east' or region is 'north'"
    assert fitted.sensitivity().index.tolist() == ["east", "north", "south", "west"]
    blind = fit(MIXED_X.drop(columns="region"), y, method="bh")
    assert blind.significant_
    assert blind.rule_ is None
    with pytest.raises(ValueError, match=r"'subgroup'.*selected_"):
        blind.predict(MIXED_X.drop(columns="region"))


def test_unmatched_rows_and_poor_balance_are_reported():
    study = make_confounded_cohort(random_state=0)
    fitted = fit(study.data, study.target, matcher=PropensityMatcher(caliper=0.001))
    unmatched, treated = fitted.matched_set_ < 0, study.target["treatment"] == 1
    n_treated, n_control = np.sum(unmatched & treated), np.sum(unmatched & ~treated)
    facts = fitted.summary().to_dict()
    assert (facts["n_unmatched_treated"], facts["n_unmatched_control"]) == (n_treated, n_control)
    assert re.search(f"Unmatched: {n_treated} treated.* {n_control:,} controls", text(fitted))
    assert "approximate" in text(fitted)
    assert (fitted.subgroup_[unmatched] == -1).all()
    assert not fitted.selected_[unmatched].any()
    loose = fit(
        study.data, study.target, matcher=PropensityMatcher(caliper=None, ratio=4, run_size=None)
    )
    worst, second = loose.balance_["after"].abs().nlargest(2).index
    assert {worst, second} == {"x0", "x1"}
    assert re.search(f"Warning:.*'{worst}', '{second}'", text(loose))


def test_score_matches_first_and_never_compares_raw():
    with_effect, without = (make_confounded_cohort(effect=e, random_state=e) for e in (3, 0))
    fitted = fit(with_effect.data, with_effect.target)
    assert subgroup_effect(without.target, fitted.predict(without.data)).inside.z > 5
    assert abs(fitted.score(without.data, without.target)) < 3


def test_a_saved_selector_holds_no_pandas_object():
    fitted = fit(MIXED_X, MIXED_Y.assign(subgroup=MIXED_X["region"]), matcher=PropensityMatcher())
    saved = pickle.dumps(fitted)
    assert b"pandas" not in saved
    for name in ("groups_", "balance_"):
        pd.testing.assert_frame_equal(getattr(pickle.loads(saved), name), getattr(fitted, name))
    assert text(pickle.loads(saved)) == text(fitted)


def arms(rows, value):
    return Y.assign(treatment=Y["treatment"].mask(np.isin(np.arange(len(Y)), rows), value))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (arms([3, 4, 5], 0), {}, "1 set .*no treated row.*set 1:.*-1"),
        (arms(range(6, 12), 1), {}, "2 sets .*no control.*set 2:"),
        (Y.assign(matched_set=Y["matched_set"].replace(8, 7)), {}, "set 7: 2 treated.*4 control"),
        (Y.assign(subgroup=np.arange(len(Y)) // 100), {}, "one subgroup.*set 33:"),
        (Y.assign(stratum=Y["subgroup"]), {}, "'stratum'.*SignificanceTreeClassifier"),
        (Y.assign(propensity=1 / 3), {}, "'propensity'.*CrossfitI3"),
        (Y.assign(cluster=np.arange(len(Y))), {}, "'cluster'.*GATESBands"),
        (Y[["outcome", "treatment"]], {"outcome_model": None}, "outcome_model=None.*built-in"),
        (Y, {"gamma": 0.5}, "gamma=0.5.*at least 1"),
        (Y, {"statistic": "mean"}, "statistic='mean'"),
        (Y, {"n_representatives": 1.5}, "n_representatives=1.5"),
        (Y, {"split": 1}, "split=1"),
        (Y, {"matcher": "nearest"}, "matcher='nearest'"),
        (Y, {"partition_features": ["age"]}, "partition_features names 'age'"),
        (Y, {"calibration": "full", "split": 0.1}, "calibration='full'.*split=0.1"),
        (Y, {"calibration": "full", "screening_model": Spy()}, "with screening_model"),
        (Y, {"calibration": "full", "n_representatives": 11}, "at most 10 representatives"),
        (Y, {"method": "bh", "size_power": 1}, "method='bh'.*size_power=1"),
    ],
)
def test_what_cannot_be_honoured_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, **options)


@pytest.mark.parametrize("gammas", [[], [0.9], ["2"], [np.nan]])
def test_sensitivity_refuses_what_is_no_gamma(gammas):
    with pytest.raises(ValueError, match="gamma="):
        fit().sensitivity(gammas)


def test_a_matchers_sets_go_straight_into_a_target():
    study = make_confounded_cohort(600, random_state=0)
    sets = PropensityMatcher(random_state=0).fit_predict(study.data, study.target)
    fitted = fit(study.data, study.target.assign(matched_set=sets))
    np.testing.assert_array_equal(fitted.matched_set_, sets)
    assert f"{np.sum(sets < 0)} rows left unmatched" in text(fitted)


def test_rows_that_are_in_several_sets_are_refused():
    X, y = free_sets(size=2)
    rows = np.where(y["treatment"], np.arange(800), 1 + 2 * RNG(0).integers(400, size=800))
    with pytest.raises(ValueError, match="without replacement") as caught:
        fit(X.to_numpy()[rows], y.assign(outcome=y["outcome"].to_numpy()[rows]))
    assert caught.value.code == "repeated_rows"


def test_a_subgroup_with_no_set_is_named():
    all_treated = MIXED_Y["treatment"].mask(MIXED_X["region"] == "west", 1)
    y = MIXED_Y.assign(subgroup=MIXED_X["region"], treatment=all_treated)
    assert re.search(r"No set [^.]* 'west'", text(fit(MIXED_X, y)))


def test_a_group_whose_outcomes_all_tie_has_no_evidence():
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=2000), rng.integers(2, size=2000)
    outcome, arm = (rng.logistic(size=2000) < 2 * x) * group, rng.logistic(size=2000) < 1.5 * x
    selector = MatchedSubgroupSelector(outcome_model=LinearRegression(), random_state=0)
    selector.fit(pd.DataFrame({"x": x, "g": group}), make_target(outcome, arm, subgroup=group))
    p_values = selector.groups_.set_index("subgroup")["p_value"]
    assert p_values[1] < p_values[0] == 1

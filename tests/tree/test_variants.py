"""The objectives, scores and baselines, in the tree and in the forest."""

import json
import pickle
import re
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV

from sklearn_subgroups import (
    GATESBands,
    Rule,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    TESSScanner,
    make_target,
)
from sklearn_subgroups._core.rules.algebra import amend
from sklearn_subgroups.datasets import make_confounded_cohort, make_null_trial, make_three_regions
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.model_selection import TreatmentKFold
from sklearn_subgroups.tree._scores import Scores
from tests.helpers import mixed_trial, select_in_sqlite

X, Y, HELPED = mixed_trial(2400)
HARMING = Y.assign(outcome=Y["outcome"] - Y["treatment"] * ~HELPED)
SCORES = pd.DataFrame({"effect_score": (4 * Y["treatment"] - 2) * HARMING["outcome"]})
COHORT, NO_EFFECT = (make_confounded_cohort(4000, effect=e, random_state=e) for e in (2, 0))
TREE, FOREST = (
    SignificanceTreeClassifier(),
    SignificanceForestClassifier(n_estimators=30, max_features=3),
)
OLDER = (
    SignificanceTreeClassifier(random_state=0, max_depth=1)
    .fit(X, make_target(Y["treatment"] * np.where(X["age"] > 55, 1.0, -1.0), Y["treatment"]))
    .rule_
)


def fit_estimator(estimator, X=X, y=HARMING, **options):
    return clone(estimator).set_params(**{"random_state": 0} | options).fit(X, y)


fit_tree, fit_forest = partial(fit_estimator, TREE), partial(fit_estimator, FOREST)


@pytest.fixture(params=[TREE, FOREST], ids=["tree", "forest"])
def fit(request):
    return partial(fit_estimator, request.param)


def text(fitted):
    return " ".join(str(fitted.summary()).split())


VARIANTS = [
    ({"objective": "significance"}, "raises.*the subgroup below"),
    ({"objective": "value"}, "raises.*the subgroup below"),
    ({"objective": "weighted"}, "raises.*some subgroup"),
    ({"objective": "heterogeneity"}, "differs between subgroups"),
    ({"objective": "significance", "baseline": OLDER}, "policy below raises.*baseline"),
    ({"objective": "weighted", "baseline": 1}, "some other policy raises"),
    ({"propensity_model": LogisticRegression(solver="newton-cholesky")}, "assuming no hidden bias"),
]


@pytest.mark.parametrize(("options", "claim"), VARIANTS)
def test_each_variant_finds_the_group_and_says_what_it_tested(fit, options, claim):
    fitted = fit(**options)
    assert fitted.summary().verdict.startswith("Effect confirmed")
    assert re.search(claim, fitted.summary().verdict)
    assert np.mean(fitted.predict(X) == HELPED) > 0.85
    loaded = pickle.loads(pickle.dumps(fitted))
    for mask in (loaded.predict(X), loaded.decision_function(X) > 0):
        np.testing.assert_array_equal(mask, fitted.selected_)
    assert loaded.score(X, HARMING) == fitted.score(X, HARMING) > 5
    assert text(loaded) == text(fitted)
    assert fitted.feature_importances_[:2].sum() > 0.7
    json.dumps(fitted.summary().to_dict(), allow_nan=False)


@pytest.mark.parametrize("options", [options for options, _ in VARIANTS])
def test_no_variant_learns_from_the_held_out_rows(fit, options):
    fitted = fit(**options)
    held_out = fitted.holdout_mask_
    other = fit(X, HARMING.assign(outcome=HARMING["outcome"] * (1 - 3 * held_out)), **options)
    np.testing.assert_array_equal(other.decision_function(X), fitted.decision_function(X))
    assert not other.significant_
    assert "Why not" in text(other)


@pytest.mark.parametrize("options", [options for options, _ in VARIANTS])
def test_less_is_greater_on_the_negated_outcome(fit, options):
    moved = HARMING.assign(outcome=1e6 - HARMING["outcome"])
    greater, less = fit(**options), fit(X, moved, alternative="less", **options)
    np.testing.assert_array_equal(less.selected_, greater.selected_)
    assert less.holdout_test_.z == pytest.approx(-greater.holdout_test_.z)
    assert less.score(X, moved) == pytest.approx(greater.score(X, HARMING))


@pytest.mark.parametrize("options", [options for options, _ in VARIANTS[:-1]])
@pytest.mark.parametrize("test_size", [0, 0.5])
@pytest.mark.parametrize("n_rows", [6, 200])
def test_too_little_is_not_confirmed(fit, options, test_size, n_rows):
    y = make_target(np.arange(n_rows) * (n_rows == 6), np.arange(n_rows) % 2)
    fitted = fit(X[:n_rows], y, test_size=test_size, **options)
    assert "not confirmed" in text(fitted)
    assert "nan" not in text(fitted)
    assert fitted.score(X[:n_rows], y) == 0


def test_the_test_takes_the_weights_as_its_mask(fit):
    fitted = fit(objective="weighted", outcome_model=None)
    weights, rows = fitted.predict_weight(X), fitted.holdout_mask_
    assert (weights.min() >= 0, weights.max()) == (True, 1)
    expected = subgroup_effect(HARMING[rows], weights[rows], alternative="greater").inside
    assert fitted.holdout_effect_.inside == fitted.holdout_test_ == expected
    assert not hasattr(fitted, "predict_level")
    assert not hasattr(fit(objective="value"), "predict_weight")


def test_heterogeneity_tests_the_covariance_of_level_and_effect(fit):
    fitted = fit(objective="heterogeneity", outcome_model=None)
    level, y = fitted.predict_level(X)[fitted.holdout_mask_], HARMING[fitted.holdout_mask_]
    growing, share = HARMING[~fitted.holdout_mask_], y["treatment"].mean()
    centre = growing.groupby("treatment")["outcome"].mean().mean()
    psi = (y["outcome"] - centre) / (y["treatment"].eq(1) * 1.0 - 1 + share)
    terms = (level - level.mean()) * (psi - psi.mean())
    assert fitted.holdout_test_.effect == pytest.approx(terms.mean(), rel=0.01)
    assert fitted.holdout_test_.standard_error == pytest.approx(stats.sem(terms), rel=0.03)
    assert {-1, 1} <= set(level) <= {-1, 0, 1}


def test_value_takes_in_a_large_noisy_gain_that_significance_leaves():
    rng = np.random.default_rng(0)
    noisy, treated = rng.random((2, 20_000)) < 0.5
    y = make_target(treated + rng.normal(size=20_000) * np.where(noisy, 5, 0.5), treated)
    rules = [
        str(fit_tree(noisy[:, None], y, objective=name, max_depth=1).rule_)
        for name in ("significance", "value")
    ]
    assert rules == ["x0 is False", "everyone"]


def test_the_partition_solver_crosses_the_effect_with_its_noise():
    rng = np.random.default_rng(0)
    flags, treated = rng.integers(2, size=(8000, 6)), rng.random(8000) < 0.5
    outcome = treated * (2 * flags[:, 0] - 1) + rng.normal(size=8000) * np.where(
        flags[:, 1], 4, 0.5
    )
    tree = fit_tree(flags, make_target(outcome, treated), solver="partition", max_depth=1)
    assert str(tree.rule_) == "x0 > 0.5 and x1 <= 0.5"
    assert tree.significant_


def test_the_partition_solver_reads_any_column():
    tree = fit_tree(solver="partition")
    np.testing.assert_array_equal(select_in_sqlite(tree.rule_.to_sql(), X), tree.selected_)
    assert np.mean(tree.selected_ == HELPED) > 0.9


@pytest.mark.parametrize("outcome_model", ["auto", LinearRegression()], ids=str)
def test_doubly_robust_scores_undo_confounding_in_fit_and_in_score(fit, outcome_model):
    options = {"propensity_model": LogisticRegression(), "outcome_model": outcome_model}
    fitted = fit(COHORT.data, COHORT.target, **options)
    assert fitted.holdout_effect_.overall.effect == pytest.approx(1, abs=0.3)
    assert subgroup_effect(NO_EFFECT.target, fitted.predict(NO_EFFECT.data)).inside.z > 8
    assert abs(fitted.score(NO_EFFECT.data, NO_EFFECT.target)) < 3
    assert "not randomised" in text(fitted)


def test_poor_overlap_is_refused_by_count(fit):
    treated = np.random.default_rng(0).logistic(size=4000) < 6 * COHORT.data[:, 0]
    with pytest.raises(ValueError, match=r"overlap.* \d+ of 2,000 rows"):
        fit(
            COHORT.data,
            COHORT.target.assign(treatment=treated),
            propensity_model=LogisticRegression(),
        )


@pytest.mark.parametrize("clusters", [None, np.arange(2400) // 3], ids=["rows", "clusters"])
def test_own_scores_are_summed_by_cluster_and_tested(fit, clusters, as_frame):
    y = SCORES if clusters is None else SCORES.assign(cluster=clusters)
    fitted = fit(X, as_frame(y), objective="significance")
    rows = fitted.holdout_mask_
    terms = (fitted.selected_ * y["effect_score"])[rows]
    terms = terms if clusters is None else terms.groupby(clusters[rows]).sum()
    assert len(terms) == (1200 if clusters is None else 400)
    assert fitted.holdout_test_.z == pytest.approx(terms.mean() / stats.sem(terms))
    assert fitted.score(X[rows], y[rows]) == pytest.approx(fitted.holdout_test_.z)
    assert subgroup_effect(y[rows], fitted.selected_[rows]).inside.z == fitted.holdout_test_.z
    assert "2,400 effect scores" in text(fitted)


def test_own_scores_can_be_tuned():
    search = GridSearchCV(TREE, {"max_depth": [0, 2]}, cv=TreatmentKFold(3, random_state=0))
    assert search.fit(X, SCORES).best_params_ == {"max_depth": 2}


def test_against_a_baseline_the_test_covers_the_rows_that_change():
    columns = X.columns[::-1]
    tree = fit_tree(X[columns], baseline=OLDER, outcome_model=None, max_depth=4)
    old, new, rows = OLDER.mask(X), tree.predict(X[columns]) == 1, tree.holdout_mask_
    np.testing.assert_array_equal(select_in_sqlite(tree.rule_.to_sql(), X), new)
    growing = HARMING[~rows]
    chance = np.where(
        growing["treatment"], growing["treatment"].mean(), 1 - growing["treatment"].mean()
    )
    centred = HARMING["outcome"] - np.average(growing["outcome"], weights=chance**-2)
    expected = subgroup_effect(
        HARMING.assign(outcome=centred * (1 - 2 * old))[rows], (old != new)[rows]
    )
    assert tree.holdout_test_.z == pytest.approx(expected.inside.z)
    assert ": change" in tree.export_text()


def test_treating_nobody_is_no_baseline(fit):
    assert text(fit(baseline=0)) == text(fit())


def random_rule(rng):
    def condition():
        missing = bool(rng.integers(2))
        if rng.random() < 0.4:
            known = list(
                map(str, rng.choice(["north", "east", "south"], rng.integers(2, 4), False))
            )
            levels = {"levels": known[: rng.integers(3)], "known": sorted(known)}
            return {
                "column": "region",
                "position": 1,
                "kind": "category",
                "missing": missing,
            } | levels
        kind, signs = [("number", (">", "<=")), ("number_from", (">=", "<"))][rng.integers(2)]
        bounds = {
            s: int(b)
            for s, b in zip(signs, np.sort(rng.choice(20, 2, False)) + 40, strict=True)
            if rng.random() < 0.7
        }
        return {
            "column": "income",
            "position": 2,
            "kind": kind,
            "present": True,
            "missing": missing,
        } | bounds

    clauses = [[condition() for _ in range(rng.integers(1, 4))] for _ in range(rng.integers(4))]
    return Rule.from_dict({"format_version": 1, "n_columns": 4, "named": True, "any_of": clauses})


@given(st.integers(0, 10**6))
def test_an_amended_rule_adds_outside_and_removes_inside(seed):
    rng, rows = np.random.default_rng(seed), X[:400].round()
    rules = [random_rule(rng) for _ in range(3)]
    old, added, removed = (rule.mask(rows) for rule in rules)
    amended = Rule.from_dict(amend(*rules).to_dict())
    np.testing.assert_array_equal(amended.mask(rows), np.where(old, ~removed, added))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y, {"objective": "lift"}, "objective='lift'"),
        (Y, {"baseline": 2}, "baseline=2"),
        (Y, {"baseline": 1, "objective": "heterogeneity"}, "baseline=1 .* objective="),
        (Y, {"baseline": 1, "alternative": "two-sided"}, "baseline=1 .* alternative="),
        (Y, {"objective": "heterogeneity", "max_depth": 0}, "objective=.* max_depth=0"),
        (Y, {"propensity_model": LinearRegression()}, "propensity_model=.*predict_proba"),
        (
            Y,
            {"propensity_model": LogisticRegression(), "outcome_model": None},
            "outcome_model=None",
        ),
        (
            Y.assign(propensity=0.5),
            {"propensity_model": LogisticRegression()},
            "column 'propensity'",
        ),
        (
            Y.assign(stratum=X["member"]),
            {"propensity_model": LogisticRegression()},
            "column 'stratum'",
        ),
        (SCORES, {"propensity_model": LogisticRegression()}, "propensity_model .* 'effect_score'"),
        (SCORES, {"outcome_model": LinearRegression()}, "outcome_model .* 'effect_score'"),
        (SCORES.assign(stratum=1), {}, "'effect_score' beside 'stratum'"),
    ],
)
def test_options_that_do_not_combine_are_refused_by_name(fit, y, options, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, **options)


def test_what_else_is_refused():
    with pytest.raises(ValueError, match=r"solver='partition' .* objective='weighted'"):
        fit_tree(solver="partition", objective="weighted")
    with pytest.raises(ValueError, match="reads column 'age'"):
        fit_tree(X.drop(columns="age"), baseline=OLDER)
    with pytest.raises(ValueError, match=r"'effect_score'\. SignificanceTreeClassifier"):
        TESSScanner().fit(X, SCORES)


@pytest.mark.parametrize("objective", ["weighted", "significance"])
def test_a_forest_does_not_depend_on_threads_or_processes(objective):
    y = make_null_trial(2400, design="clusters", effect=1, random_state=0).target
    expected = fit_forest(X, y, objective=objective)
    for backend, n_jobs in (("threading", 3), ("loky", 2)):
        with joblib.parallel_config(backend=backend):
            forest = fit_forest(X, y, objective=objective, n_jobs=n_jobs)
        np.testing.assert_array_equal(forest.decision_function(X), expected.decision_function(X))
        assert forest.p_value_ == expected.p_value_


def test_a_two_sided_forest_picks_its_direction_out_of_bag():
    assert fit_forest(X, Y.assign(outcome=-Y["outcome"]), alternative="two-sided").direction_ == -1


def test_a_forest_ranks_for_the_bands():
    trial = make_three_regions(3000, random_state=0)
    bands = GATESBands(ranker=FOREST, random_state=0).fit(trial.data, trial.target)
    assert bands.significant_
    assert not bands.ranker_.holdout_mask_.any()


def test_the_propensity_model_is_handed_no_held_out_row(fit):
    seen = set()

    class Spy(LogisticRegression):
        def fit(self, X, y):
            seen.update(np.rint(np.asarray(X)[:, -1] * 4000).astype(int).tolist())
            return super().fit(X, y)

    with_row = np.column_stack([COHORT.data, np.arange(4000) / 4000])
    fitted = fit(with_row, COHORT.target, propensity_model=Spy())
    assert seen == set(np.flatnonzero(~fitted.holdout_mask_).tolist())


def test_held_out_scores_do_not_reach_the_search_through_the_skew_guard(monkeypatch):
    rng = np.random.default_rng(0)
    X, y = rng.random((400, 2)), pd.DataFrame({"effect_score": rng.lognormal(size=400)})
    handed, read = [], Scores.of
    monkeypatch.setattr(Scores, "of", lambda rows, *rest: handed.append(rows) or read(rows, *rest))
    first = SignificanceTreeClassifier(random_state=0).fit(X, y)
    y.loc[first.holdout_mask_, "effect_score"] **= 3
    second = SignificanceTreeClassifier(random_state=0).fit(X, y)
    before, after = (rows.sample for rows in handed)
    np.testing.assert_equal(*((e.scores, e.null_terms, e.kurtosis) for e in (before, after)))
    assert first.holdout_test_.df != second.holdout_test_.df

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer, make_column_transformer
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder

from sklearn_subgroups import (
    CrossfitI3,
    DesignWarning,
    HonestSelector,
    MatchedSubgroupSelector,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    TESSScanner,
    get_rule,
    make_target,
)
from sklearn_subgroups.datasets import make_confounded_cohort, make_matched_sets, make_null_trial
from sklearn_subgroups.metrics import subgroup_effect, subgroup_scorer
from sklearn_subgroups.model_selection import OnOutcome, TreatmentKFold
from tests.helpers import mixed_trial, select_in_sqlite

X, Y, HELPED = mixed_trial()
NEGATED = Y.assign(outcome=-Y["outcome"])
Tree = SignificanceTreeClassifier


def fit(estimator, X=X, y=Y, **options):
    return HonestSelector(estimator, **{"random_state": 0} | options).fit(X, y)


class OlderThan(BaseEstimator):
    """Not one of ours. It records the rows that it is handed."""

    seen: ClassVar[list] = []

    def __init__(self, age=40):
        self.age = age

    def fit(self, X, y):
        self.seen.append((X.index, y.index))
        self.fitted_ = True
        return self

    def predict(self, X):
        return 1 * (X["age"] > self.age)


def test_any_estimator_is_handed_the_searched_rows_only_and_tested_on_the_rest():
    y = Y.assign(treatment=Y["treatment"].mask(X.index < 30, -1))
    OlderThan.seen.clear()
    honest = fit(OlderThan(), X, y, outcome_model=None)
    rows = honest.holdout_mask_
    for index in OlderThan.seen[0]:
        assert index.tolist() == np.flatnonzero(~rows & (X.index >= 30)).tolist()
    expected = subgroup_effect(y[rows], X["age"][rows] > 40, alternative="greater").inside
    assert honest.p_value_ == expected.p_value < 0.001
    assert honest.rule_ is None
    np.testing.assert_array_equal(honest.selected_, X["age"] > 40)
    assert "age, median" in str(honest.summary())


def test_centring_narrows_the_test():
    y = Y.assign(outcome=Y["outcome"] + X["age"])
    errors = [
        fit(OlderThan(), X, y, outcome_model=m).holdout_test_.standard_error for m in ("auto", None)
    ]
    assert errors[0] < errors[1] / 3


def test_nothing_inside_is_split_or_tested_twice_and_all_is_seeded():
    candidates = [Tree(), TESSScanner(), SignificanceForestClassifier(n_estimators=5)]
    search = GridSearchCV(Pipeline([("last", Tree())]), {"last": candidates})
    inner = fit(search).estimator_
    tree, scan, forest = inner.param_grid["last"]
    assert (tree.test_size, scan.n_permutations, forest.test_size) == (0, 0, 0)
    assert isinstance(inner.cv, TreatmentKFold)
    np.testing.assert_array_equal(
        fit(search).estimator_.cv_results_["mean_test_score"], inner.cv_results_["mean_test_score"]
    )
    assert (search.cv, candidates[0].test_size, candidates[0].random_state) == (None, 0.5, None)


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_search_that_scored_nothing_is_refused():
    search = GridSearchCV(Tree(), {"max_depth": [1, 2]}, scoring=lambda *_: np.nan)
    with pytest.raises(ValueError, match=r"GridSearchCV.*NaN.*error_score"):
        fit(search)


def test_repeats_come_in_swapped_pairs_and_combine_by_twice_the_median():
    y = mixed_trial(effect=0.4)[1]
    OlderThan.seen.clear()
    honest = fit(OlderThan(), X, y, n_repeats=6)
    parts = [set(index) for index, _ in OlderThan.seen]
    assert all(parts[k] == set(X.index) - parts[k + 1] for k in (0, 2, 4))
    assert parts[0] != parts[2]
    assert honest.p_value_ == min(1, 2 * sorted(honest.p_values_)[2])
    assert honest.holdout_test_.p_value == honest.p_values_[0] == fit(OlderThan(), X, y).p_value_
    odd = fit(OlderThan(), X, y, n_repeats=3)
    assert odd.p_value_ == pytest.approx(min(1, 1.5 * np.median(odd.p_values_)))


def test_repeats_claim_some_subgroup_and_report_stability():
    honest = fit(Tree(), n_repeats=4, n_jobs=2)
    assert "in some subgroup" in honest.summary().verdict
    assert honest.summary().to_dict()["p_values"] == honest.p_values_.tolist()
    assert "first of 4 splits" in " ".join(str(honest.summary()).split())
    assert honest.stability_[HELPED].mean() > 0.9 > 0.1 > honest.stability_[~HELPED].mean()
    np.testing.assert_array_equal(honest.p_values_, fit(Tree(), n_repeats=4).p_values_)


@pytest.mark.parametrize(
    ("inner", "alternative"),
    [
        (Tree(alternative="less"), None),
        (Tree(alternative="two-sided"), None),
        (CrossfitI3(alternative="two-sided"), None),
        (OlderThan(), "less"),
        (OlderThan(), "two-sided"),
    ],
    ids=str,
)
def test_the_direction_comes_from_the_inner_estimator_or_the_searched_rows(inner, alternative):
    honest = fit(inner, X, NEGATED, alternative=alternative)
    assert (honest.direction_, honest.significant_) == (-1, True)
    assert subgroup_scorer(honest, X, NEGATED) == honest.score(X, NEGATED) > 5


@pytest.mark.parametrize(
    ("options", "claim"),
    [
        ({"objective": "weighted"}, "in some subgroup"),
        ({"objective": "heterogeneity"}, "differs between subgroups"),
        ({"baseline": 1}, "against the baseline"),
    ],
)
def test_the_inner_estimators_claim_is_the_one_tested(options, claim):
    harming = Y.assign(outcome=Y["outcome"] - Y["treatment"])
    honest = fit(make_pipeline("passthrough", Tree(**options)), X, harming)
    assert honest.significant_
    assert claim in honest.summary().verdict
    constant = make_null_trial(1200, effect=2, random_state=0).target
    assert fit(Tree(**options), X, constant).significant_ == (claim == "in some subgroup")


def test_an_inner_propensity_model_keeps_the_test_unconfounded():
    cohort = make_confounded_cohort(4000, effect=0, random_state=0)
    adjusted = Tree(propensity_model=LogisticRegression(), max_depth=0)
    honest = fit(adjusted, cohort.data, cohort.target, outcome_model=None)
    with pytest.warns(DesignWarning, match="treated share follows"):
        confounded = fit(
            Tree(max_depth=0), cohort.data, cohort.target, outcome_model=None, waive="balance"
        )
    assert abs(honest.holdout_test_.z) < 3 < confounded.holdout_test_.z
    assert "assuming no hidden bias" in honest.summary().verdict


def test_a_matched_selector_needs_given_sets():
    with pytest.raises(ValueError, match=r"matched_set.*PropensityMatcher"):
        fit(GridSearchCV(MatchedSubgroupSelector(), {"gamma": [1, 2]}))
    study = make_matched_sets(effect=3, random_state=0)
    honest = fit(MatchedSubgroupSelector(), study.data, study.target)
    assert "assuming no hidden bias" in honest.summary().verdict
    assert honest.significant_


def test_a_prediction_that_is_not_a_subgroup_is_refused():
    class Ages(OlderThan):
        def predict(self, X):
            return X["age"]

    with pytest.raises(ValueError, match=r"Ages\.predict returned.*subgroup"):
        fit(Ages())


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "columns",
    [["region", "age"], [1, 0], slice("age", "region"), slice(0, 2), [True, True, False, False]],
    ids=str,
)
def test_get_rule_maps_passed_columns_back_through_searches_and_pipelines(columns, output):
    first = ColumnTransformer(
        [("scaled", StandardScaler(), ["income"]), ("kept", "passthrough", columns)]
    )
    pipeline = make_pipeline(first, Tree(max_depth=2)).set_output(transform=output)
    honest = fit(GridSearchCV(pipeline, {"significancetreeclassifier__min_gain": [0]}, cv=2))
    assert sorted(honest.rule_.columns) == ["age", "region"]
    assert get_rule(honest) == honest.rule_
    for mask in (honest.rule_.mask(X.to_numpy()), select_in_sqlite(honest.rule_.to_sql(), X)):
        np.testing.assert_array_equal(mask, honest.predict(X))


def test_get_rule_follows_the_remainder_and_feature_selection():
    numbers = X[["member", "income", "age"]].fillna(0)
    y = Y.assign(outcome=Y["treatment"] * np.where(X["age"] > 40, 3.0, -1))
    first = make_column_transformer(("drop", ["member"]), remainder="passthrough")
    pipeline = make_pipeline(first, OnOutcome(SelectKBest(f_regression, k=1)), Tree(max_depth=1))
    assert str(get_rule(pipeline.fit(numbers, y))) == "age > 40.5"


def test_get_rule_refuses_a_transformed_column_and_an_estimator_with_no_rule():
    encoder = make_column_transformer((OneHotEncoder(), ["region"]), remainder="passthrough")
    pipeline = make_pipeline(encoder, Tree(random_state=0))
    with pytest.raises(ValueError, match="which ColumnTransformer has transformed"):
        get_rule(pipeline.fit(X, Y))
    assert fit(pipeline).rule_ is None
    with pytest.raises(ValueError, match="SignificanceForestClassifier has no rule"):
        get_rule(SignificanceForestClassifier(n_estimators=2).fit(X, Y))


def test_on_outcome_hands_over_the_participants_outcomes_and_keeps_cross_fitting(as_frame):
    idle = np.arange(len(X)) % 7 == 0
    y = Y.assign(treatment=Y["treatment"].mask(idle, -1), outcome=Y["outcome"].mask(idle))
    encoder, region = TargetEncoder(), as_frame(X[["region"]])
    np.random.seed(0)  # noqa: NPY002
    found = OnOutcome(encoder).fit_transform(region, as_frame(y))
    np.random.seed(0)  # noqa: NPY002
    np.testing.assert_allclose(
        found[~idle], encoder.fit_transform(X[["region"]][~idle], y["outcome"][~idle])
    )
    np.testing.assert_allclose(found[idle], encoder.transform(X[["region"]][idle]))
    framed = OnOutcome(TargetEncoder().set_output(transform="pandas")).fit_transform(
        X[["region"]], y
    )
    assert framed.index.tolist() == X.index.tolist()


def test_the_scorer_gives_any_classifier_the_same_score():
    z = subgroup_effect(Y, X["age"] > 40).inside.z
    assert subgroup_scorer(OlderThan(), X, Y) == z
    assert subgroup_scorer(alternative="less")(OlderThan(), X, Y) == -z
    search = GridSearchCV(OlderThan(), {"age": [0, 40, 68]}, scoring=subgroup_scorer, cv=2)
    assert search.fit(X, Y).best_params_ == {"age": 40}


def test_what_could_mislead_is_refused():
    frozen = FrozenEstimator(Tree(test_size=0).fit(X, Y))
    for inner in (frozen, make_pipeline(frozen)):
        with pytest.raises(ValueError, match=r"FrozenEstimator.*unfitted"):
            fit(inner)
    baseline = (
        Tree(max_depth=1)
        .fit(X[["age"]], Y.assign(outcome=Y["treatment"] * (X["age"] - 40.5)))
        .rule_
    )
    scaled = make_pipeline(StandardScaler(), Tree(baseline=baseline))
    with (
        pytest.warns(UserWarning, match="every row or none"),
        pytest.raises(ValueError, match="baseline reads"),
    ):
        fit(scaled, X[["age"]])
    with pytest.raises(ValueError, match=r"test_size=0\.9 leaves"):
        fit(Tree(), X[:12], Y[:12], test_size=0.9)
    weighted = ColumnTransformer([("a", "passthrough", ["age"])], transformer_weights={"a": 0.1})
    with pytest.raises(ValueError, match="has transformed"):
        get_rule(
            make_pipeline(weighted, Tree(max_depth=1)).fit(
                X, Y.assign(outcome=Y["treatment"] * (X["age"] - 40.5))
            )
        )


def test_a_confounder_that_the_pipeline_drops_is_still_allowed_for():
    cohort = make_confounded_cohort(4000, effect=0, random_state=0)
    keep_one = make_column_transformer(("passthrough", [2]))
    inner = make_pipeline(keep_one, Tree(propensity_model=LogisticRegression(), max_depth=0))
    assert abs(fit(inner, cohort.data, cohort.target).holdout_test_.z) < 3


def test_splits_that_choose_different_directions_claim_a_change():
    search = GridSearchCV(Tree(max_depth=1), {"alternative": ["less", "greater"]}, cv=2)
    honest = fit(search, X, make_null_trial(1200, random_state=0).target, n_repeats=8)
    assert "changes the outcome" in honest.summary().verdict


@pytest.mark.parametrize("inner", [OlderThan(), Tree()], ids=["foreign", "tree"])
def test_the_held_out_outcomes_choose_neither_the_group_nor_the_direction(inner):
    honest = fit(inner, alternative="two-sided")
    flipped = Y.assign(outcome=Y["outcome"] * np.where(honest.holdout_mask_, -10, 1))
    other = fit(inner, X, flipped, alternative="two-sided")
    np.testing.assert_array_equal(other.selected_, honest.selected_)
    assert other.direction_ == honest.direction_ == 1
    assert honest.significant_
    assert not other.significant_


@pytest.mark.parametrize("is_honest", [False, True])
def test_a_cost_that_follows_the_propensity_leaves_the_overall_effect(is_honest):
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    y = make_target(x + rng.normal(size=6000), rng.logistic(size=6000) < x)
    frame, effects = pd.DataFrame({"x": x, "price": 2.0 * (x > 0)}), []
    for cost in (0.0, "price"):
        tree = SignificanceTreeClassifier(
            propensity_model=LogisticRegression(), cost=cost, random_state=0
        )
        fitted = (HonestSelector(tree, random_state=0) if is_honest else tree).fit(frame, y)
        effects.append(fitted.overall_.effect)
    assert effects[1] == pytest.approx(effects[0], abs=0.03)


def around_a_scan(seed, shift=0.0, spread=0.0, **options):
    rng = np.random.default_rng(seed)
    X, arm = rng.integers(2, size=(600, 2)), rng.permutation(600) % 2
    is_changed = arm * X[:, 0]
    y = make_target(shift * is_changed + rng.normal(size=600) * (1 + spread * is_changed), arm)
    scan = TESSScanner(alternative="two-sided", outcome_model=None)
    return HonestSelector(scan, outcome_model=None, random_state=seed, **options).fit(X, y)


def test_a_two_sided_scan_is_tested_on_its_tails_or_on_its_shift():
    wider = [around_a_scan(seed, spread=2) for seed in range(10)]
    assert sum(fitted.significant_ for fitted in wider) >= 9
    assert wider[0].summary().to_dict()["objective"] == "tails"
    assert "extreme values" in wider[0].summary().verdict
    assert abs(wider[0].holdout_effect_.inside.z) < 3 < wider[0].holdout_test_.z
    assert np.isfinite(wider[0].holdout_effect_.inside.ci).all()
    assert "changes the values of" in around_a_scan(0, spread=2, n_repeats=2).summary().verdict
    lower = around_a_scan(0, shift=-1)
    assert (lower.significant_, lower.direction_) == (True, -1)
    assert lower.holdout_test_ == lower.holdout_effect_.inside


def test_the_choice_between_tails_and_shift_keeps_the_level():
    nulls = [around_a_scan(seed) for seed in range(200)]
    assert 20 < sum(fitted._result.objective == "tails" for fitted in nulls) < 180
    assert np.mean([fitted.significant_ for fitted in nulls]) <= 0.05 + 3 * (0.0475 / 200) ** 0.5


@pytest.mark.parametrize("seed", range(6))
def test_a_two_sided_scan_of_events_is_tested_on_their_share(seed):
    rng, arm = np.random.default_rng(seed), np.arange(1500) % 2
    X = rng.integers(2, size=(1500, 2))
    y = make_target(rng.random(1500) < 0.9 - 0.3 * arm * X[:, 0], arm)
    fitted = HonestSelector(TESSScanner(alternative="two-sided"), random_state=0).fit(X, y)
    assert fitted.direction_ == -1
    assert "lowers the outcome" in fitted.summary().verdict


@pytest.mark.parametrize(("searched", "held_out"), [("shift", "spread"), ("spread", "shift")])
def test_the_held_out_outcomes_do_not_choose_between_tails_and_shift(searched, held_out):
    rng = np.random.default_rng(0)
    X, arm, noise = rng.integers(2, size=(1200, 2)), np.arange(1200) % 2, rng.normal(size=1200)
    scan = TESSScanner(alternative="two-sided", outcome_model=None)
    selector = HonestSelector(scan, outcome_model=None, random_state=0)

    def outcome(kind, size):
        change = size * arm * X[:, 0]
        return noise + change if kind == "shift" else noise * (1 + 2 * change)

    is_held_out = selector.fit(X, make_target(outcome(searched, 1), arm)).holdout_mask_
    mixed = np.where(is_held_out, outcome(held_out, 50), outcome(searched, 1))
    np.testing.assert_array_equal(
        selector.fit(X, make_target(mixed, arm)).holdout_mask_, is_held_out
    )
    assert (selector._result.objective == "tails") == (searched == "spread")

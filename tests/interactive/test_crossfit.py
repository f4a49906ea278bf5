import json
import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from build_tools.validity.interactive import (
    all_harmed,
    both_ways,
    cities,
    coins,
    exact_pairs,
    similar_strata,
    unfinished_block,
)
from sklearn_subgroups import CrossfitI3, make_target
from sklearn_subgroups.datasets import make_individual_effects, make_null_trial
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import mixed_trial

TRIAL = make_individual_effects(random_state=0)
X, Y = TRIAL.data, TRIAL.target
RNG = np.random.default_rng


def fit(X=X, y=Y, **options):
    return CrossfitI3(**{"random_state": 0} | options).fit(X, y)


def text(fitted):
    return " ".join(str(fitted.summary()).split())


@pytest.mark.parametrize(
    ("alpha", "rows", "path"),
    [
        (0.5, [3, 6, 7, 8], [4 / 4, 3 / 4, 2 / 4]),
        (1 / 3, [6, 7, 8], [4 / 4, 3 / 4, 2 / 4, 2 / 3, 1 / 3]),
        (0.3, [], [4 / 4, 3 / 4, 2 / 4, 2 / 3, 1 / 3, 1 / 2, 1, 1]),
    ],
)
def test_the_worked_example(alpha, rows, path):
    y = make_target([0.2, -0.5, 0.9, 0, -1.2, 1.5, -2, 3], [0, 1, 1, 1, 1, 1, 0, 1], propensity=0.5)
    i3 = fit(
        np.zeros((8, 1)),
        y,
        alpha=alpha,
        n_folds=1,
        burn_in=0,
        outcome_model=0.0,
        strategy="residual",
    )
    assert (np.flatnonzero(i3.selected_) + 1).tolist() == rows
    np.testing.assert_allclose(i3.path_[0].fdr_estimate, path)
    assert (i3.path_[0]["n_positive"][0], i3.path_[0]["n_negative"][0]) == (4, 3)


def test_the_attributes_agree():
    i3 = fit()
    assert (i3.null_, i3.unit_, i3.guarantee_) == ("nonpositive", "individual", "exact")
    assert i3.n_selected_ == i3.selected_.sum() == sum(path.n_positive[-1] for path in i3.path_) > 0
    np.testing.assert_array_equal(i3.row_direction_, i3.selected_)
    assert np.bincount(i3.fold_).tolist() == [250, 250]
    for path in i3.path_:
        assert (path.fdr_estimate[:-1] > 0.1).all()
        assert path.fdr_estimate[-1] <= 0.1
    assert np.corrcoef(i3.effect_scores_, TRIAL.effect)[0, 1] > 0.7
    assert i3.selected_groups_ is None
    assert not hasattr(i3, "p_value_")
    assert not hasattr(i3, "rule_")


@pytest.mark.parametrize(
    ("chance", "odds", "floor"), [(0.5, 1, 10), (0.7, 7 / 3, 24), (0.9, 9, 90)]
)
def test_unequal_coins_raise_the_floor(chance, odds, floor):
    trial = coins(RNG(0), propensity=chance)
    i3 = fit(trial.data, trial.target)
    assert (i3.odds_, i3.min_discoveries_) == (pytest.approx(odds), floor)


def test_folds_too_small_for_the_floor_get_a_warning():
    with pytest.warns(UserWarning, match="10 units.* 9 individuals") as caught:
        assert not fit(X[:18], Y[:18]).significant_
    assert caught[0].message.code == "too_few_units"


def test_an_empty_result_explains_the_floor():
    trial = make_individual_effects(scale=0, random_state=0)
    i3 = fit(trial.data, trial.target)
    assert "not confirmed" in i3.summary().verdict
    facts = i3.summary().to_dict()
    assert (facts["n_selected"], facts["alpha"], facts["min_discoveries"]) == (0, 0.2, 10)
    for part in ("FDR 20%", "nobody gained", "10 clear cases", "one fold"):
        assert part in text(i3)
    assert "GATESBands and SignificanceTreeClassifier" in text(i3)
    assert "seed" not in text(i3)
    assert not i3.predict(trial.data).any()
    assert i3.score(trial.data, trial.target) == 0


def test_the_summary_says_what_the_guarantee_covers():
    i3 = fit()
    assert "would have gained" in text(i3)
    assert "`selected_` only" in text(i3)
    assert "inside" not in text(i3)
    assert json.loads(json.dumps(i3.summary().to_dict()))["n_selected"] == i3.n_selected_
    assert i3.summary().to_frame()["n_selected"].sum() == i3.n_selected_


def test_the_zero_null_counts_harm_and_never_says_gained():
    trial = all_harmed(RNG(0))
    options = {"strategy": "min_prob", "outcome_model": None, "refit_every": 50}
    assert not fit(trial.data, trial.target, **options).significant_
    zero = fit(trial.data, trial.target, null="zero", **options)
    assert zero.significant_
    for fitted in (zero, fit(X, make_null_trial(500, random_state=0).target, null="zero")):
        assert "affected" in text(fitted)
        assert "gained" not in text(fitted)


@pytest.mark.parametrize(
    "design",
    [{"propensity": None}, {"stratum": np.arange(500) % 2}, {"stratum": np.arange(500) % 50}],
)
def test_fixed_arm_counts_make_the_guarantee_approximate(design):
    i3 = fit(X, make_target(Y["outcome"], Y["treatment"], **{"propensity": 0.5} | design))
    assert i3.guarantee_ == i3.summary().to_dict()["guarantee"] == "approximate"
    assert "not proved" in text(i3)


def test_small_strata_stay_whole_and_one_armed_ones_are_counted():
    stratum = np.where(np.arange(500) < 200, -1, np.arange(500) // 4)
    i3 = fit(X, Y.assign(stratum=stratum))
    rows = pd.DataFrame({"fold": i3.fold_, "arm": Y["treatment"]}).groupby(stratum)
    assert rows["fold"].nunique().tolist() == [2] + [1] * 75
    one_armed = rows["arm"].transform("nunique") == 1
    np.testing.assert_array_equal(i3.fold_ == -1, one_armed)
    assert i3.summary().to_dict()["data"]["n_one_armed"] == one_armed.sum() > 0
    assert f"{one_armed.sum()} rows" in text(i3)


def test_only_coins_are_tilted_by_leaving_out_one_armed_strata():
    blocks, pairs_of_coins = unfinished_block(RNG(0)), similar_strata(RNG(0), 2, propensity=0.7)
    assert fit(blocks.data, blocks.target).odds_ == pytest.approx(3)
    assert fit(pairs_of_coins.data, pairs_of_coins.target).odds_ == pytest.approx(1)


def test_folds_that_stay_empty_get_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="10 folds.*n_folds=5") as caught:
        fit(X, Y.assign(stratum=np.arange(500) % 5), n_folds=10)
    assert (caught[0].message.code, caught[0].filename) == ("empty_folds", __file__)


def test_a_users_model_has_no_score_for_the_rows_that_it_learned_from():
    i3 = fit(n_folds=1, estimator=LinearRegression())
    np.testing.assert_array_equal(np.isnan(i3.effect_scores_), i3.fold_ == -1)


def test_other_arms_take_no_part():
    idle = np.arange(500) % 10 == 0
    i3 = fit(X, Y.assign(treatment=Y["treatment"].mask(idle, -1), outcome=Y["outcome"].mask(idle)))
    np.testing.assert_array_equal(i3.selected_[~idle], fit(X[~idle], Y[~idle]).selected_)
    assert (i3.fold_[idle] == -1).all()
    assert not i3.selected_[idle].any()
    assert "50 rows" in text(i3)


def test_the_burn_in_cannot_be_selected():
    i3 = fit(n_folds=1, burn_in=0.3)
    assert np.count_nonzero(i3.fold_ == -1) == 150
    assert i3.significant_
    assert not i3.selected_[i3.fold_ == -1].any()


@pytest.mark.parametrize("model", ["auto", None, 5.0, Ridge()])
def test_less_is_greater_on_the_negated_outcome(model):
    greater = fit(outcome_model=model)
    mirrored = -model if isinstance(model, float) else model
    less = fit(X, Y.assign(outcome=-Y["outcome"]), alternative="less", outcome_model=mirrored)
    assert greater.significant_
    np.testing.assert_array_equal(less.row_direction_, -greater.row_direction_)
    np.testing.assert_array_equal(less.decision_function(X), greater.decision_function(X))
    assert "lowers" in less.summary().verdict


def test_two_sided_gives_each_row_its_direction():
    trial = both_ways(RNG(0))
    i3 = fit(trial.data, trial.target, alternative="two-sided")
    for side in (1, -1):
        assert np.mean(np.sign(trial.effect[i3.row_direction_ == side]) == side) > 0.75
    np.testing.assert_array_equal(i3.row_direction_, i3.selected_ * np.sign(i3.effect_scores_))
    assert (i3.decision_function(trial.data) >= 0).all()
    assert i3.score(trial.data, trial.target) > 4


def test_predict_marks_as_many_similar_rows():
    i3, fresh = fit(), make_individual_effects(2000, random_state=1)
    assert i3.threshold_ == np.sort(i3.decision_function(X))[-i3.n_selected_]
    marked = i3.predict(fresh.data)
    assert np.mean(marked == (fresh.effect > 0)) > 0.95
    expected = subgroup_effect(fresh.target, marked).inside.z
    assert i3.score(fresh.data, fresh.target) == pytest.approx(expected)


def test_only_treated_successes_and_control_failures_can_be_selected():
    features, y, helped = mixed_trial()
    outcome = np.where(helped, y["treatment"], y["outcome"] > 1)
    i3 = fit(features, y.assign(outcome=outcome))
    assert i3.selected_[helped].mean() > 0.9
    assert (outcome == y["treatment"])[i3.selected_].all()


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": DecisionTreeRegressor(min_samples_leaf=30)},
        {"strategy": "min_effect", "estimator": Ridge(), "n_refits": 2},
        {"strategy": "min_prob", "estimator": LogisticRegression(max_iter=500)},
        {"strategy": "residual", "estimator": Ridge()},
        {
            "estimator": make_pipeline(
                make_column_transformer((OneHotEncoder(), ["region"]), ("passthrough", ["age"])),
                Ridge(),
            )
        },
    ],
    ids=["tree", "ridge", "classifier", "residual", "pipeline"],
)
def test_any_model_can_explore(options, as_frame):
    features, y, helped = mixed_trial(effect=6)
    i3 = fit(as_frame(features), y, **options)
    assert i3.selected_[helped].mean() > 0.7
    assert np.mean(i3.predict(as_frame(features)) == helped) > 0.8
    assert not hasattr(options["estimator"], "n_features_in_")


def test_pairs_are_selected_whole_under_their_labels():
    trial = exact_pairs(RNG(0))
    labels = np.char.add("p", trial.target["matched_set"].to_numpy().astype(str))
    i3 = fit(trial.data, trial.target.assign(matched_set=labels))
    assert (i3.unit_, i3.guarantee_, i3.odds_) == ("pair", "exact", 1)
    np.testing.assert_array_equal(i3.selected_, np.isin(labels, i3.selected_groups_))
    assert i3.selected_.sum() == 2 * i3.n_selected_ > 0
    assert "one member gained" in text(i3)


def test_with_no_outcome_model_a_pair_counts_its_plain_difference():
    differences = np.array([-0.1, 0.2, -0.3, 0, 1, 2, 3])
    outcome = np.column_stack([10 + differences, np.full(7, 10)]).ravel()
    y = make_target(outcome, [1, 0] * 7, matched_set=np.arange(14) // 2)
    options = {"n_folds": 1, "burn_in": 0, "outcome_model": 0.0, "strategy": "residual"}
    assert fit(np.zeros((14, 1)), y, alpha=0.34, **options).selected_groups_.tolist() == [4, 5, 6]


def test_groups_run_once_at_the_full_level():
    trial = cities(RNG(0))
    i3 = fit(trial.data, trial.target)
    assert (i3.unit_, i3.null_, i3.min_discoveries_, len(i3.path_)) == ("group", "zero", 5, 1)
    assert 0.1 < i3.path_[0].fdr_estimate[-1] <= 0.2
    np.testing.assert_array_equal(i3.selected_, trial.target["subgroup"].isin(i3.selected_groups_))
    assert np.isfinite(i3.effect_scores_).all()


def test_two_sided_groups_are_found_both_ways_in_one_run():
    trial = cities(RNG(0), effect=0)
    effect = 2 * (trial.data[:, 0] % 3 - 1)
    y = trial.target.assign(outcome=trial.target["outcome"] + effect * trial.target["treatment"])
    i3 = fit(trial.data, y, alternative="two-sided")
    (path,) = i3.path_
    assert path.fdr_estimate[-1] <= 0.2
    assert np.mean((i3.row_direction_ == np.sign(effect))[effect != 0]) > 0.95
    assert "over groups" in text(i3)


def test_a_group_with_one_arm_is_never_a_candidate():
    trial = cities(RNG(0))
    lone = trial.target["subgroup"] == 0
    i3 = fit(trial.data, trial.target.assign(treatment=trial.target["treatment"].mask(lone, 1)))
    np.testing.assert_array_equal(i3.fold_ == -1, lone)
    assert f"hold {lone.sum()} rows" in text(i3)


PAIRS = exact_pairs(RNG(0)).target
CLUSTERS = make_null_trial(500, design="clusters", random_state=0).target
GROUPS = Y.assign(subgroup=np.arange(500) % 10)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (CLUSTERS, {}, "GATESBands.*unit='group'"),
        (CLUSTERS.assign(subgroup=0), {"unit": "individual"}, "GATESBands"),
        (CLUSTERS.assign(subgroup=np.arange(500) % 2), {}, "'subgroup' varies inside.*GATESBands"),
        (PAIRS.assign(subgroup=np.arange(500) % 2), {}, "'subgroup'.* 250 matched sets"),
        (PAIRS.assign(matched_set=np.arange(500) // 4), {}, "set 0.* 2 treated.*MatchedSubgroup"),
        (PAIRS.assign(propensity=0.52), {}, "0.52.*MatchedSubgroupSelector"),
        (GROUPS, {"null": "nonpositive"}, "MatchedSubgroupSelector"),
        (GROUPS, {"strategy": "product"}, "strategy='product'.*'residual'"),
        (Y.assign(subgroup=Y["treatment"]), {}, "2 groups.*'subgroup'"),
        (Y, {"unit": "pair"}, "unit='pair'.*'matched_set'"),
        (Y, {"n_folds": 1, "burn_in": 0}, "null='zero' or a number"),
        (Y, {"n_folds": 1, "burn_in": 0, "null": "zero", "alternative": "two-sided"}, "direction"),
        (Y, {"strategy": "min_prob", "estimator": LinearRegression()}, "predict_proba"),
        (Y, {"estimator": LogisticRegression()}, "needs a regressor"),
        (Y, {"outcome_model": np.nan}, "a finite number"),
        (Y, {"n_folds": 0}, "n_folds=0"),
    ],
)
def test_what_cannot_be_honoured_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, **options)


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize("y", [Y, GROUPS], ids=["individuals", "groups"])
def test_the_result_depends_on_the_seed_alone(backend, y):
    expected = fit(X, y)
    with parallel_config(backend=backend):
        spread = fit(X, y, n_jobs=2)
    np.testing.assert_array_equal(spread.selected_, expected.selected_)
    np.testing.assert_array_equal(spread.effect_scores_, expected.effect_scores_)


def test_a_saved_model_holds_nothing_of_scikit_learns():
    i3 = fit()
    saved = pickle.dumps(i3)
    assert b"sklearn." not in saved
    loaded = pickle.loads(saved)
    np.testing.assert_array_equal(loaded.decision_function(X), i3.decision_function(X))
    assert loaded.path_[0].n_positive[0] == i3.path_[0].n_positive[0]
    assert text(loaded) == text(i3)

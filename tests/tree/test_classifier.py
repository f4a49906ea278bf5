import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from sklearn_subgroups import SignificanceTreeClassifier, make_target
from sklearn_subgroups.datasets import load_star, make_null_trial
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.tree._scores import Scores
from tests.helpers import mixed_trial

X, Y, HELPED = mixed_trial(3000)


def fit(X=X, y=Y, **options):
    return SignificanceTreeClassifier(**{"random_state": 0} | options).fit(X, y)


def test_a_planted_subgroup_is_found_confirmed_and_written_in_the_users_words(as_frame):
    tree = fit(as_frame(X), max_depth=2)
    assert set(str(tree.rule_).split(" and ")) == {"age > 40.5", "region is in {'east', 'north'}"}
    assert tree.significant_
    assert tree.holdout_effect_.inside.effect == pytest.approx(2, abs=0.35)
    np.testing.assert_array_equal(tree.selected_, HELPED)
    np.testing.assert_array_equal(tree.predict(as_frame(X)), HELPED)
    np.testing.assert_array_equal(tree.decision_function(as_frame(X)) > 0, HELPED)
    assert tree.feature_importances_[:2].sum() > 0.95


@pytest.mark.parametrize("design", ["simple", "pairs", "strata", "clusters", "propensity"])
@pytest.mark.parametrize(
    "options", [{}, {"alternative": "two-sided"}, {"max_depth": 3, "outcome_model": Ridge()}]
)
def test_hold_out_outcomes_cannot_change_the_rule(design, options):
    trial = make_null_trial(design=design, random_state=0)
    X, y = trial.data, trial.target
    y = y.assign(outcome=y["outcome"] + 3 * y["treatment"] * (X[:, 1] - 0.5))
    tree = fit(X, y, **options)
    tempting = y["outcome"] - 100 * y["treatment"] * (X[:, 3] - 0.3)

    def refit(rows):
        return fit(X, y.assign(outcome=np.where(rows, tempting, y["outcome"])), **options)

    other = refit(tree.holdout_mask_)
    assert (other.rule_, other.direction_) == (tree.rule_, tree.direction_)
    np.testing.assert_array_equal(other.tree_.s, tree.tree_.s)
    assert other.holdout_effect_.overall.effect != tree.holdout_effect_.overall.effect
    assert refit(~tree.holdout_mask_).rule_ != tree.rule_


def test_the_search_is_handed_the_growing_rows_only(monkeypatch):
    handed, read = [], Scores.of
    monkeypatch.setattr(Scores, "of", lambda rows, *rest: handed.append(rows) or read(rows, *rest))
    growing = ~fit().holdout_mask_
    np.testing.assert_array_equal(handed[0].target.outcome, Y["outcome"][growing])
    np.testing.assert_array_equal(handed[0].target.arm, Y["treatment"][growing])


@pytest.mark.parametrize("design", ["simple", "pairs", "strata", "clusters", "propensity"])
def test_the_rule_that_is_returned_is_the_one_that_was_tested(design):
    trial = make_null_trial(800, design=design, effect=0.5, random_state=0)
    tree = fit(trial.data, trial.target, outcome_model=None, max_depth=2, test_size=0.4)
    rows = tree.holdout_mask_
    expected = subgroup_effect(
        trial.target[rows], tree.predict(trial.data[rows]), alternative="greater"
    )
    assert tree.p_value_ == pytest.approx(expected.inside.p_value)
    assert tree.p_value_ < 1
    assert tree.significant_ == (tree.p_value_ <= 0.05)


@pytest.mark.filterwarnings("ignore:.*Column .member. orders the rows")
def test_centring_sharpens_the_test():
    y = Y.assign(outcome=Y["outcome"] + 10 * X["member"])
    errors = [
        fit(
            X, y, outcome_model=m, waive="outcome_in_features"
        ).holdout_effect_.overall.standard_error
        for m in ("auto", None)
    ]
    assert errors[0] < errors[1] / 3


@pytest.mark.parametrize("alternative", ["less", "two-sided"])
def test_a_lowered_outcome_mirrors_a_raised_one(alternative):
    negated = Y.assign(outcome=-Y["outcome"])
    raised, lowered = fit(), fit(X, negated, alternative=alternative)
    assert (raised.direction_, lowered.direction_) == (1, -1)
    assert lowered.rule_ == raised.rule_
    assert lowered.p_value_ == pytest.approx(raised.p_value_, rel=1e-9, abs=0)
    assert lowered.score(X, negated) == pytest.approx(raised.score(X, Y))
    assert "lowers" in lowered.summary().verdict


def test_depth_zero_is_everyone_and_harm_to_all_is_nobody():
    harmed = Y.assign(outcome=Y["outcome"] - 9 * Y["treatment"])
    everyone, nobody = fit(X, harmed, max_depth=0), fit(X, harmed)
    assert everyone.predict(X).all()
    assert (everyone.decision_function(X) > 0).all()
    assert (str(nobody.rule_), nobody.p_value_, nobody.score(X, harmed)) == ("nobody", 1, 0)
    assert not nobody.predict(X).any()
    assert not everyone.significant_
    assert not nobody.significant_
    assert "no subgroup was found" in nobody.summary().verdict


def test_the_depth_search_prefers_everyone_when_the_effect_is_constant():
    trials = [make_null_trial(1000, effect=0.5, random_state=seed) for seed in range(20)]
    assert sum(fit(t.data, t.target).max_depth_ == 0 for t in trials) >= 14
    assert fit().max_depth_ >= 2


def test_without_a_hold_out_nothing_is_tested():
    tree = fit(test_size=0)
    assert math.isnan(tree.p_value_)
    assert (tree.significant_, tree.holdout_effect_, tree.holdout_mask_.any()) == (
        False,
        None,
        False,
    )
    assert tree.tree_.n_samples[0] == 3000
    assert "not confirmed" in tree.summary().verdict
    assert "in-sample" in str(tree.summary())


@pytest.mark.parametrize(("min_samples_leaf", "fewest"), [("auto", 75), (200, 200), (0.2, 300)])
def test_leaves_keep_their_limits(min_samples_leaf, fewest):
    tree = fit(max_depth=None, min_samples_leaf=min_samples_leaf)
    nodes = tree.tree_
    assert fewest <= nodes.n_samples.min() < 2 * fewest
    assert ((nodes.n_treated > 0) & (nodes.n_treated < nodes.n_samples)).all()
    sizes = np.bincount(tree.apply(X[~tree.holdout_mask_]), minlength=nodes.node_count)
    np.testing.assert_array_equal(sizes, nodes.n_samples * nodes.is_leaf)
    assert len(tree.export_text().splitlines()) == nodes.node_count + 1


def test_gain_bins_and_features_limit_the_search():
    assert fit(max_depth=3, min_gain=1e6).tree_.node_count == 1
    coarse = fit(X[["age"]], max_depth=3, max_bins=2).tree_
    assert coarse.node_count == 3
    roots = {fit(max_depth=1, max_features=1, random_state=s).tree_.feature[0] for s in range(12)}
    assert len(roots) > 2


def test_rows_of_other_arms_change_nothing_and_are_counted():
    star = load_star()
    included = star.target["treatment"] >= 0
    whole = fit(star.data, star.target, max_depth=2)
    alone = fit(star.data[included], star.target[included], max_depth=2)
    assert (whole.rule_, whole.p_value_) == (alone.rule_, alone.p_value_)
    assert not whole.holdout_mask_[~included].any()
    np.testing.assert_array_equal(whole.selected_, whole.predict(star.data))
    assert whole.summary().to_dict()["data"]["n_other_arm"] == 2043
    assert "2,043 rows" in " ".join(str(whole.summary()).split())


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_depend_on_the_seed_alone(backend):
    X, y, _ = mixed_trial(20_000, effect=0.2)
    expected = fit(X, y, max_features=2)
    with parallel_config(backend=backend):
        parallel = fit(X, y, max_features=2, n_jobs=2)
    assert (parallel.rule_, parallel.p_value_) == (expected.rule_, expected.p_value_)
    assert fit(X, y, max_features=2, random_state=1).p_value_ != expected.p_value_


def test_the_summary_says_who_how_much_how_sure_and_what_is_not_claimed():
    tree = fit(
        X,
        make_target(
            Y["outcome"].rename("sales"), Y["treatment"].map({1: "ad", 0: "none"}), treated="ad"
        ),
    )
    summary = tree.set_params(alpha=1e-300, alternative="less").summary()  # too late to matter
    text = " ".join(str(summary).split())
    first_line = str(summary).splitlines()[0]
    assert first_line.startswith("Effect confirmed")
    for part in ("on average", "'ad' (against 'none')", "raises 'sales'"):
        assert part in first_line
    for part in (
        *tree.rule_.lines(),
        "held-out",
        "inside less outside",
        "Overall",
        "at least",
        "same for all",
    ):
        assert part in text
    assert summary.to_frame().loc["inside", "effect"] == tree.holdout_effect_.inside.effect
    facts = json.loads(json.dumps(summary.to_dict(), allow_nan=False))
    assert (facts["significant"], facts["p_value"]) == (True, tree.p_value_)


def test_an_unconfirmed_summary_says_why_and_what_might_help():
    tree = fit(X, mixed_trial(3000, effect=0)[1], alpha=1e-4, max_depth=0)
    text = " ".join(str(tree.summary()).split())
    assert text.startswith("Effect not confirmed")
    assert all(part in text for part in ("needs 0.0001 or less", "What might help", "more rows"))


def test_users_text_stays_text_in_html():
    hostile = X.rename(columns={"age": "<script>"}).replace({"north": "<img src=x>"})
    y = make_target(Y["outcome"].rename("<b>"), Y["treatment"])
    page = fit(hostile, y).summary()._repr_html_()
    assert not any(tag in page for tag in ("<script", "<img", "<b>"))
    assert "&lt;script&gt;" in page


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0},
        {"alternative": "bigger"},
        {"test_size": 1},
        {"max_depth": -1},
        {"max_depth": 2.5},
        {"min_samples_leaf": 0},
        {"min_samples_leaf": 1.5},
        {"min_gain": -1},
        {"max_features": "half"},
        {"max_bins": 256},
        {"outcome_model": "forest"},
        {"outcome_model": Ridge},
        {"random_state": "seed"},
        {"n_jobs": 0},
        {"verbose": "yes"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}=.*Use "):
        fit(**options)


def test_columns_that_the_tree_cannot_honour_are_refused():
    with pytest.raises(ValueError, match=r"'subgroup'.*MatchedSubgroupSelector"):
        fit(X, Y.assign(subgroup=1))
    with pytest.raises(ValueError, match=r"one outcome.*MatchedSubgroupSelector"):
        fit(X, Y.assign(outcome_other=1.0))
    with pytest.raises(ValueError, match=r"2 groups.*'stratum'.*as cluster"):
        fit(X, Y.assign(stratum=Y["treatment"]))


def test_a_failed_fit_leaves_no_stale_result():
    tree = fit()
    with pytest.raises(ValueError, match="equals the outcome"):
        tree.fit(pd.DataFrame({"leak": Y["outcome"]}), Y)
    for unfitted in (tree, clone(tree)):
        for call in (unfitted.summary, unfitted.export_text):
            with pytest.raises(NotFittedError):
                call()
        with pytest.raises(NotFittedError):
            unfitted.decision_function(X)


def test_verbose_prints_each_step(capsys):
    fit()
    assert capsys.readouterr() == ("", "")
    fit(verbose=1)
    assert capsys.readouterr().err.count("[SignificanceTreeClassifier]") == 4


def test_the_depth_search_avoids_subgroups_too_small_to_test():
    trials = [
        make_null_trial(1000, treated_share=0.02, effect=1.5, random_state=s) for s in range(60)
    ]
    n_untested = sum(
        fit(t.data, t.target).holdout_effect_.inside.reason is not None for t in trials
    )
    assert n_untested <= 3


def test_rows_set_aside_are_counted_by_their_reason():
    arm = (
        pd.Series(np.where(Y["treatment"], "ad", "none"))
        .mask(X.index < 3)
        .mask(X.index >= 2995, "other")
    )
    with pytest.warns(UserWarning, match="take no part"):
        y = make_target(
            Y["outcome"].mask(X.index == 9), arm, treated="ad", control="none", missing="ignore"
        )
    summary = fit(X, y).summary()
    counts = summary.to_dict()["data"]
    assert (counts["n_other_arm"], counts["n_unlabelled"], counts["n_no_outcome"]) == (5, 3, 1)
    text = " ".join(str(summary).split())
    assert re.search("5 rows.*another arm.*3 rows.*label.*1 row.*outcome", text)

"""``PolicyLearner``: whom it treats, what it may see, and what it refuses."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge

from sklearn_subgroups import (
    DesignError,
    HonestSelector,
    InputError,
    PolicyLearner,
    SignificanceTreeClassifier,
    make_target,
)
from sklearn_subgroups.metrics import policy_value
from sklearn_subgroups.policy import _learner

RNG, N = np.random.default_rng(0), 3000
X = pd.DataFrame(RNG.random((N, 3)), columns=["a", "b", "price"])
ARM, NOISE, HIGH = RNG.random(N) < 0.5, RNG.normal(size=N), (X["a"] > 0.5).to_numpy()
EFFECT = np.where(HIGH, 1.5, -1)
Y = make_target(X["b"] + EFFECT * ARM + NOISE, ARM)
OFFER = np.array(["none", "mail", "call"])[np.arange(N) % 3]
EFFECTS = {"none": np.zeros(N), "mail": 2 * X["b"], "call": 3 * HIGH}
OFFERS = make_target(
    sum(effect * (arm == OFFER) for arm, effect in EFFECTS.items()) + NOISE,
    OFFER,
    treated=["mail", "call"],
    control="none",
)


def fit(X=X, y=Y, **options):
    return PolicyLearner(**{"random_state": 0} | options).fit(X, y)


def words(policy):
    return " ".join(str(policy.summary()).split())


def test_it_treats_those_who_gain_and_bounds_the_gain():
    policy = fit(cost=0.5)
    assert np.mean(policy.predict(X) == HIGH) > 0.98
    assert policy.significant_
    assert policy.targeting_p_value_ < 1e-6
    assert 0.35 < policy.gain_.ci[0] < np.mean(policy.predict(X) * (EFFECT - 0.5))
    assert policy.gains_["gain"].tolist() == pytest.approx([0.5, 0.75, 0.5], abs=0.1)
    assert policy.curve_["share"][policy.curve_["gain"].idxmax()] == pytest.approx(0.5, abs=0.06)
    assert policy.evaluation_.qini.ci[0] > 0
    assert policy.score(X, Y) == pytest.approx(policy_value(Y, policy.predict(X), 0.5).z)
    assert policy.summary().verdict.startswith("Gain confirmed")
    json.dumps(policy.summary().to_dict(), allow_nan=False)


def test_one_effect_for_all_is_a_gain_but_no_case_for_targeting():
    policy = fit(y=make_target(ARM + NOISE, ARM))
    assert policy.predict(X).all()
    assert policy.significant_
    assert policy.targeting_p_value_ == 1
    assert "to everyone" in policy.summary().verdict


def test_a_policy_that_treats_nobody_confirms_nothing():
    policy = fit(cost=5)
    assert not policy.predict(X).any()
    assert not policy.significant_
    assert "treats nobody" in policy.summary().verdict


def test_a_lower_outcome_can_be_the_gain():
    higher, lower = (
        fit(cost=0.2),
        fit(y=Y.assign(outcome=-Y["outcome"]), cost=0.2, alternative="less"),
    )
    assert np.mean(lower.predict(X) == higher.predict(X)) > 0.99
    assert lower.gain_.effect == pytest.approx(higher.gain_.effect, abs=0.02)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"cost": "price", "budget": 0.1}),
        (Y, {"max_depth": 2, "max_share": 0.3}),
        (Y.assign(outcome=np.exp(Y["outcome"]), event=np.arange(N) % 4 > 0), {}),
        (Y, {"propensity_model": LogisticRegression(), "effect_model": Ridge()}),
        (OFFERS, {"cost": 0.5}),
    ],
    ids=["budget", "tree", "times", "observational", "arms"],
)
def test_a_batchs_outcomes_move_no_policy_that_assigns_it_or_an_earlier_one(
    monkeypatch, y, options
):
    found, assign = [], _learner.assign_forward
    monkeypatch.setattr(
        _learner, "assign_forward", lambda *a: found.append(assign(*a)) or found[-1]
    )
    fit(y=y, **options)
    batch = found[0].batch
    fit(y=y.assign(outcome=y["outcome"] + 3 * (batch == 3) * ARM * ~HIGH), **options)
    before, after = found
    np.testing.assert_array_equal(after.batch, batch)
    np.testing.assert_array_equal(after.effects[batch <= 3], before.effects[batch <= 3])
    np.testing.assert_array_equal(after.arms[batch <= 3], before.arms[batch <= 3])
    assert (after.effects[batch > 3] != before.effects[batch > 3]).any()
    shares = np.bincount(batch) / N
    np.testing.assert_allclose(shares, [0.2, 0.15, 0.15, 0.15, 0.15, 0.2], atol=0.002)


@pytest.mark.parametrize("column", ["cluster", "matched_set"])
def test_clusters_and_pairs_stay_in_one_batch(monkeypatch, column):
    found, draw, unit = [], _learner.draw_batches, np.arange(N) // 2
    monkeypatch.setattr(_learner, "draw_batches", lambda *a: found.append(draw(*a)) or found[0])
    arm = ARM[unit] if column == "cluster" else ARM[unit] == np.arange(N) % 2
    assert fit(y=make_target(EFFECT * arm + NOISE, arm, **{column: unit})).significant_
    np.testing.assert_array_equal(found[0][::2], found[0][1::2])


@pytest.mark.parametrize("max_depth", [None, 3])
def test_each_row_gets_its_best_arm_within_the_budget(max_depth):
    cost = {"mail": 0.5, "call": 1.0}
    free = fit(y=OFFERS, cost=cost, max_depth=max_depth)
    net = pd.DataFrame(EFFECTS) - pd.Series(cost | {"none": 0})
    assert np.mean(free.predict_arm(X) == net.idxmax(axis=1)) > 0.85
    tight = fit(y=OFFERS, cost=cost, budget=0.2, max_depth=max_depth)
    assert 0.18 < pd.Series(tight.predict_arm(X)).map(cost).fillna(0).mean() <= 0.2
    assert tight.gains_.index[-1] == "the same spending at random"
    assert tight.targeting_p_value_ < 0.01
    assert tight.predict_proba(X).argmax(axis=1).tolist()[:50] == [
        tight.arms_.index(arm) for arm in tight.predict_arm(X)[:50]
    ]


def test_a_cost_from_a_column_is_read_again_for_new_rows():
    policy = fit(y=make_target(0.5 * ARM + 0.2 * NOISE, ARM), cost="price")
    assert np.mean(policy.predict(X) == (X["price"] < 0.5)) > 0.97
    assert not policy.predict(X.assign(price=2.0)).any()


def test_tied_rows_share_the_limit_by_lot():
    flag = pd.DataFrame({"high": HIGH}, index=[f"c{k}" for k in range(N)])
    policy = fit(flag, Y.set_axis(flag.index), max_share=0.3)
    treats = policy.predict(flag)
    assert treats.mean() == pytest.approx(0.3, abs=1 / N)
    assert not treats[~HIGH].any()
    np.testing.assert_allclose(policy.predict_proba(flag)[HIGH, 1], 0.3 / HIGH.mean(), atol=0.04)
    np.testing.assert_array_equal(policy.predict(flag[::-7]), treats[::-7])
    assert "by lot" in words(policy)


def test_a_tree_draws_no_lots_and_says_what_is_left():
    policy = fit(cost=1, budget=0.3, max_depth=2)
    assert set(np.unique(policy.predict_proba(X))) == {0, 1}
    assert 0.27 < policy.predict(X).mean() <= 0.3
    np.testing.assert_array_equal(policy.rules_[1].mask(X), policy.predict(X))
    assert "left unspent" in words(policy)


def test_a_tree_looks_two_levels_ahead():
    is_helped = (X["b"] > 0.5) == HIGH
    policy = fit(y=make_target(np.where(is_helped, 2, -2) * ARM + NOISE, ARM), max_depth=2)
    assert np.mean(policy.predict(X) == is_helped) > 0.93
    assert len(fit(max_depth=4).rule_.columns) == 1


@pytest.mark.parametrize("form", ["arm", "rule", "column"])
def test_todays_policy_is_what_must_be_beaten(form):
    rule = SignificanceTreeClassifier(max_depth=1, random_state=0).fit(X.assign(today=0), Y).rule_
    rows = X.assign(today=1 * rule.mask(X.assign(today=0)))
    policy = fit(rows, baseline={"arm": 1, "rule": rule, "column": "today"}[form])
    assert policy.significant_ == (form == "arm")
    assert policy.gain_.effect == pytest.approx(0.5 * (form == "arm"), abs=0.08)


def _designs():
    rng = np.random.default_rng(1)
    time, views = rng.exponential(np.exp(EFFECT * ARM)), 1 + rng.poisson(4, N)
    took, chance = ARM & (rng.random(N) < 0.7), 0.2 + 0.6 * X["b"]
    chose, end = rng.random(N) < chance, rng.uniform(0, 5, N)
    times = make_target(np.minimum(time, end), ARM, event=time < end)
    return {
        "rmst": (times, {}, "restricted mean"),
        "survival": (times, {"measure": "survival", "horizon": 1}, "share left at 1"),
        "metric": (Y.assign(outcome=Y["outcome"] * views, denominator=views), {}, "the ratio of"),
        "weight": (Y.assign(weight=views), {}, "sampling weights"),
        "received": (make_target(EFFECT * took + NOISE, ARM, received=took), {}, "offered"),
        "propensity": (make_target(EFFECT * chose + NOISE, chose, propensity=chance), {}, "given"),
        "cohort": (
            make_target(3 * X["b"] + EFFECT * chose + NOISE, chose),
            {"propensity_model": LogisticRegression()},
            "no hidden bias",
        ),
        "scores": (pd.DataFrame({"effect_score": EFFECT + 2 * NOISE}), {}, "effect scores"),
        "own model": (Y, {"effect_model": HistGradientBoostingRegressor(max_iter=20)}, "Targeting"),
    }


@pytest.mark.parametrize("name", DESIGNS := _designs())
def test_every_design_gives_the_policy(name):
    y, options, phrase = DESIGNS[name]
    policy = fit(y=y, **options)
    assert np.mean(policy.predict(X) == HIGH) > 0.9
    assert policy.significant_
    assert policy.score(X, y) > 4
    assert phrase in words(policy)
    assert "nan" not in words(policy)


def test_the_honest_selector_tests_one_frozen_policy_against_its_cost():
    assert HonestSelector(PolicyLearner(cost=0.5), random_state=0).fit(X, Y).significant_
    even = make_target(ARM + NOISE, ARM)
    assert not HonestSelector(PolicyLearner(cost=1), random_state=0).fit(X, even).significant_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": -1}, "cost=-1"),
        ({"cost": "debt"}, "'debt'.*negative"),
        ({"cost": "gaps"}, "'gaps'.*missing"),
        ({"cost": "prize"}, "'prize'"),
        ({"cost": {"mail": 1}}, "'mail'"),
        ({"budget": 1}, "needs a cost"),
        ({"cost": 1, "budget": 1e-5}, "cheapest treatment costs 1"),
        ({"cost": 1, "budget": 5000}, "If it is a total"),
        ({"cost": [1, 2]}, "several values"),
        ({"effect_model": LogisticRegression()}, "Pass a regressor"),
        ({"max_share": 30}, "max_share"),
        ({"baseline": "yesterday"}, "no arm and no column"),
        ({"baseline": "a"}, "the baseline"),
        ({"measure": "ratio"}, "'difference'"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit(X.assign(debt=-X["price"], gaps=X["price"].mask(HIGH)), **options)


def test_too_few_clusters_and_a_model_with_no_sql_are_explained():
    cluster = np.arange(N) % 12
    with pytest.raises(InputError, match=r"has 6 clusters.*policy_value"):
        fit(y=make_target(NOISE, cluster % 2, cluster=cluster))
    with pytest.raises(InputError, match="max_depth"):
        fit().to_sql()


def test_a_control_that_is_called_1_is_still_the_baseline():
    y = make_target(Y["outcome"], 1 + ARM, treated=2, control=1)
    assert fit(y=y, baseline=1).gain_.effect == pytest.approx(fit().gain_.effect)
    for policy in (HIGH, 1 * HIGH, 1 + HIGH):
        assert policy_value(y, policy).effect == pytest.approx(policy_value(Y, HIGH).effect)


def test_an_arm_that_came_later_does_not_leave_most_rows_out_in_silence():
    is_late = np.arange(N) >= 2400
    arm = np.arange(N) % np.where(is_late, 3, 2)
    y = make_target(NOISE, arm, treated=[1, 2], stratum=is_late)
    for judge in (lambda: fit(y=y), lambda: policy_value(y, 1)):
        with pytest.raises(DesignError, match="2,400 of the 3,000 rows are in strata that lack"):
            judge()


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_the_limit_of_a_model_that_overfits_holds_on_new_rows(share):
    model = RandomForestRegressor(10, max_samples=0.7)
    policy = fit(
        X[:1000], make_target(4 * ARM + NOISE, ARM)[:1000], effect_model=model, max_share=share
    )
    assert policy.predict(X[1000:]).mean() == pytest.approx(share, abs=0.05)


def test_rows_that_share_a_label_have_lots_of_their_own():
    flag = pd.DataFrame({"high": HIGH}, index=np.zeros(N, dtype=int))
    policy = fit(flag, Y.set_axis(flag.index), max_share=0.3)
    assert policy.predict(flag).mean() == pytest.approx(0.3, abs=1 / N)


def test_the_summary_has_every_arms_overall_effect_and_quotes_numbered_arms():
    policy = fit(y=make_target(OFFERS["outcome"], np.arange(N) % 3, treated=[1, 2], control=0))
    found = {row["arm"]: row["effect"] for row in policy.summary().to_dict()["overalls"]}
    assert found == pytest.approx({1: 1, 2: 1.5}, abs=0.15)
    assert "'2' against '0': On all 2,000 rows" in words(policy)


def test_under_a_budget_the_curve_goes_on_to_the_dearer_arm():
    effect = np.array([0, 1, 3])[np.arange(N) % 3]
    y = make_target(effect + NOISE, OFFER, treated=["mail", "call"], control="none")
    curve = fit(y=y, cost={"mail": 0.1, "call": 1}, budget=0.5).curve_
    assert curve["spending"].iloc[[19, -1]].tolist() == pytest.approx([0.1, 1], abs=0.06)
    assert curve["gain"].iloc[-1] == pytest.approx(2, abs=0.15)

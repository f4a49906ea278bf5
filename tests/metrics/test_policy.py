"""Judging anyone's policy or score: against grf, against plain arithmetic, and on bad input."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from sklearn_subgroups import InputError, make_target
from sklearn_subgroups.metrics import (
    best_linear_projection,
    evaluate_score,
    policy_value,
    subgroup_effect,
)

RNG, N = np.random.default_rng(0), 2000
X = pd.DataFrame(RNG.random((N, 3)), columns=["a", "b", "c"])
ARM, NOISE, CLUSTER = RNG.random(N) < 0.5, RNG.normal(size=N), np.arange(N) // 10
EFFECT = (2 * X["a"] - 0.7).to_numpy()
OUTCOME = X["c"].to_numpy() + EFFECT * ARM + NOISE
Y, SCORES = make_target(OUTCOME, ARM), (4 * ARM - 2) * OUTCOME
WEIGHT, TIED, ROUGH = 0.5 + 2 * X["b"], np.floor(4 * X["a"]), X["a"] + X["b"]
SHARED = RNG.normal(size=N)[CLUSTER] * X["a"].to_numpy()
CASES = {
    "plain": (pd.DataFrame({"effect_score": SCORES}), X["a"]),
    "ties": (pd.DataFrame({"effect_score": SCORES}), TIED),
    "clusters": (pd.DataFrame({"effect_score": SCORES + 4 * SHARED, "cluster": CLUSTER}), X["a"]),
}
# grf 2.6.1 on these scores, with 5,000 half-samples: each estimate and its standard error.
GRF = {
    "plain": [(0.14884409, 0.01703), (0.44143889, 0.06665)],
    "ties": [(0.14247747, 0.01679), (0.40610418, 0.05361)],
    "clusters": [(0.14737166, 0.02962), (0.41881828, 0.1032)],
}
GRF_DIFFERENCES = [(0.02592996, 0.01312), (0.047091089, 0.06182)]
# Its best_linear_projection: the estimates, and their standard errors.
GRF_PROJECTION = [-0.67993624, 1.7777521, 0.31516158], [0.14791, 0.20532, 0.20269]


@pytest.mark.parametrize("case", CASES)
def test_qini_and_autoc_equal_grfs(case):
    found = evaluate_score(*CASES[case])
    for ours, (estimate, error) in zip((found.qini, found.autoc), GRF[case], strict=True):
        assert ours.effect == pytest.approx(estimate, rel=1e-6)
        assert ours.standard_error == pytest.approx(error, rel=0.1)


def test_two_scores_are_compared_as_in_grf():
    found = evaluate_score(*CASES["plain"], other=ROUGH)
    gaps = found.qini_difference, found.autoc_difference
    for ours, (estimate, error) in zip(gaps, GRF_DIFFERENCES, strict=True):
        assert ours.effect == pytest.approx(estimate, rel=1e-6)
        assert ours.standard_error == pytest.approx(error, rel=0.1)


def test_the_projection_equals_grfs():
    found = best_linear_projection(CASES["plain"][0], X[["a", "b"]])
    assert found.index.tolist() == ["intercept", "a", "b"]
    np.testing.assert_allclose(found["estimate"], GRF_PROJECTION[0], rtol=1e-6)
    np.testing.assert_allclose(found["standard_error"], GRF_PROJECTION[1], rtol=0.01)


def test_the_effect_itself_has_a_slope_of_1_and_rising_groups():
    found = evaluate_score(Y, EFFECT, X=X)
    assert found.calibration.ci[0] < 1 < found.calibration.ci[1]
    groups = found.groups
    assert groups["n"].tolist() == [N // 5] * 5
    fifths = pd.qcut(EFFECT, 5, labels=False)
    by_scores = evaluate_score(CASES["plain"][0], EFFECT).groups["effect"]
    np.testing.assert_allclose(by_scores, pd.Series(SCORES).groupby(fifths).mean())
    assert groups["effect"].is_monotonic_increasing
    assert found.profile["feature"][0] == "a"
    assert found.curve["gain"].iloc[-1] == pytest.approx(found.overall.effect)
    assert found.summary().status == "confirmed"
    json.dumps(found.summary().to_dict(), allow_nan=False)


def test_a_score_that_ranks_backwards_is_not_confirmed():
    found = evaluate_score(Y, -EFFECT)
    assert found.qini.ci[1] < 0
    assert found.summary().status == "not_confirmed"
    assert evaluate_score(Y, -EFFECT, alternative="less").qini.effect == pytest.approx(
        -found.qini.effect
    )


def test_a_constant_score_has_no_test_and_tied_rows_share_a_group():
    assert evaluate_score(Y, np.ones(N)).qini.effect == 0
    assert "nan" not in str(evaluate_score(Y, np.ones(N)))
    assert (
        evaluate_score(Y, X["a"] > 0.5).groups["n"].tolist() == np.bincount(X["a"] > 0.5).tolist()
    )


def test_the_order_of_the_rows_does_not_matter():
    order = np.argsort(OUTCOME)
    first, second = evaluate_score(Y, TIED), evaluate_score(Y.iloc[order], TIED.iloc[order])
    assert second.autoc.ci == pytest.approx(first.autoc.ci)


@pytest.mark.parametrize("design", [{}, {"stratum": CLUSTER % 4}, {"weight": WEIGHT}], ids=list)
def test_treating_everyone_gains_the_overall_effect(design):
    y = make_target(OUTCOME, ARM, **design)
    gain, overall = policy_value(y, 1, cost=0.1), subgroup_effect(y).overall
    assert gain.effect == pytest.approx(overall.effect - 0.1, abs=0.05 * overall.standard_error)
    assert gain.standard_error == pytest.approx(overall.standard_error, rel=0.03)


def test_a_gain_is_the_mean_score_of_the_changes_less_their_cost():
    new, old, cost = X["a"] > 0.4, X["b"] > 0.5, 0.2 * X["c"]
    gain, terms = policy_value(CASES["plain"][0], new, cost, old), (1 * new - old) * (SCORES - cost)
    assert (gain.effect, gain.standard_error) == pytest.approx(
        (terms.mean(), terms.sem()), rel=1e-3
    )


def test_arms_go_by_their_labels_and_have_their_own_costs():
    arm = np.array(["none", "mail", "call"])[np.arange(N) % 3]
    outcome = (arm == "mail") * 1 + (arm == "call") * 3 + 0.1 * NOISE
    y = make_target(outcome, arm, treated=["mail", "call"], control="none")
    policy = np.where(X["a"] > 0.5, "call", "none")
    gain = policy_value(y, policy, {"mail": 0.5, "call": 1}, "mail")
    assert gain.effect == pytest.approx(2 * np.mean(X["a"] > 0.5) - 0.5, abs=0.02)


def test_features_take_out_noise_and_a_propensity_model_takes_out_bias():
    noisy = make_target(OUTCOME + 9 * X["c"], ARM)
    assert policy_value(noisy, 1, X=X).standard_error < policy_value(noisy, 1).standard_error / 2
    chose = np.random.default_rng(1).random(N) < 0.2 + 0.6 * X["c"]
    y = make_target(4 * X["c"] + NOISE, chose)
    assert policy_value(y, 1).ci[0] > 0.5
    lower, upper = policy_value(y, 1, X=X, propensity_model=LogisticRegression()).ci
    assert lower < 0 < upper


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: policy_value(Y, np.ones(5)), "policy has 5 rows and y has 2,000"),
        (lambda: policy_value(Y, np.full(N, 2)), "policy.* 2"),
        (lambda: policy_value(Y, 1, cost=-1), "cost.*negative"),
        (lambda: policy_value(Y, 1, cost={7: 1}), "7"),
        (lambda: policy_value(Y, 1, propensity_model=LogisticRegression()), "needs X"),
        (lambda: evaluate_score(Y, X["a"].mask(X.index == 3)), "missing or infinite in 1 row"),
        (lambda: evaluate_score(Y, X["a"], n_groups=1), "n_groups"),
        (lambda: evaluate_score(Y.assign(denominator=1), X["a"]), "denominator"),
        (lambda: best_linear_projection(Y, X.assign(d=X["a"] - X["b"])), "combinations"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

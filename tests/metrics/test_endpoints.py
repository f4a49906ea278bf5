"""Ordered, competing and recurrent outcomes: against other software, and against slow versions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import mannwhitneyu
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight
from statsmodels.miscmodels.ordinal_model import OrderedModel

from sklearn_subgroups import InputError, make_target
from sklearn_subgroups._core.effect import Curve
from sklearn_subgroups._core.effect.estimands._incidence import fit_incidence
from sklearn_subgroups._core.effect.estimands._ranks import fit_ranks
from sklearn_subgroups.metrics import subgroup_effect

RNG, N = np.random.default_rng(0), 600
ARM, AGE, SITE, MASK = (
    RNG.random(N) < 0.4,
    RNG.normal(size=N),
    RNG.integers(3, size=N),
    RNG.random(N) < 0.6,
)
ORDER = ["poor", "fair", "good", "best"]
GRADE = np.searchsorted([-0.5, 0.5, 2], 0.8 * ARM + AGE + 0.3 * SITE + RNG.logistic(size=N))
LABEL = np.array(ORDER)[GRADE]
TIME = np.ceil(8 * RNG.exponential(np.exp(0.5 * ARM - 0.5 * AGE)))
STATUS, START = RNG.choice(3, N, p=[0.2, 0.5, 0.3]), np.floor(TIME * RNG.random(N)) * (AGE > -0.5)
QUICK = settings(max_examples=40, derandomize=True, deadline=None)


def test_win_odds_are_mann_and_whitneys_with_delongs_error():
    found = subgroup_effect(make_target(LABEL, ARM, order=ORDER), MASK).inside
    treated, control = GRADE[MASK & ARM], GRADE[MASK & ~ARM]
    chance = mannwhitneyu(treated, control).statistic / (len(treated) * len(control))
    wins = (np.sign(treated[:, None] - control) + 1) / 2
    variance = sum(wins.mean(axis=k).var(ddof=1) / wins.shape[1 - k] for k in (0, 1))
    assert (found.measure, found.mean_treated) == ("win_odds", pytest.approx(chance))
    assert found.effect == pytest.approx(chance / (1 - chance))
    # Our factor n/(n − 1) is that of the whole arm.
    assert found.standard_error == pytest.approx(variance**0.5 / (chance * (1 - chance)), rel=2e-3)


def test_every_form_of_a_scale_gives_the_same_and_numbers_need_only_their_order():
    expected = subgroup_effect(make_target(LABEL, ARM, order=ORDER)).overall.ci
    for y in (
        make_target(pd.Categorical(LABEL, ORDER, ordered=True), ARM),
        make_target(pl.Series(LABEL.tolist(), dtype=pl.Enum(ORDER)), ARM, order=ORDER),
        make_target(5 - GRADE, ARM, order=[6, 5, 4, 3, 2]),
        make_target(1e9**GRADE, ARM),
    ):
        assert subgroup_effect(y, measure="win_odds").overall.ci == pytest.approx(expected)


def test_arms_that_lie_wholly_apart_still_have_a_test():
    found = subgroup_effect(make_target(9 * ARM + AGE / 9, ARM), measure="win_odds").overall
    assert found.mean_treated == 1
    assert found.ci[0] > 100


def test_the_common_odds_ratio_is_that_of_the_proportional_odds_model():
    y = make_target(LABEL, ARM, order=ORDER, stratum=SITE)
    found = subgroup_effect(y, MASK, X=AGE, conditional=True, measure="odds_ratio").inside
    design = np.column_stack([ARM, AGE, SITE == 1, SITE == 2])[MASK]
    fit = OrderedModel(GRADE[MASK], design, distr="logit").fit(method="newton", disp=0)
    assert (np.log(found.effect), found.standard_error) == pytest.approx(
        (fit.params[0], fit.bse[0]), rel=1e-4
    )


@pytest.mark.filterwarnings(
    "ignore:divide by zero:RuntimeWarning:statsmodels",
    "ignore:invalid value:RuntimeWarning:statsmodels",
)
def test_incidence_is_aalen_and_johansens_and_shows_the_competing_event():
    y = make_target(TIME, ARM, event=STATUS == 1, competing=STATUS == 2)
    found = subgroup_effect(y, MASK, measure="incidence", horizon=10).inside
    curves = [CumIncidenceRight(TIME[MASK & arm], STATUS[MASK & arm]) for arm in (ARM, ~ARM)]
    for kind, estimate in enumerate((found, found.competing)):
        at = [curve.times.searchsorted(10, "right") - 1 for curve in curves]
        values = [curve.cinc[kind][k] for curve, k in zip(curves, at, strict=True)]
        errors = [curve.cinc_se[kind][k] for curve, k in zip(curves, at, strict=True)]
        assert (estimate.mean_treated, estimate.mean_control) == pytest.approx(values)
        assert estimate.effect == pytest.approx(values[0] - values[1])
        assert estimate.standard_error == pytest.approx(np.hypot(*errors), rel=0.02)
    longer = subgroup_effect(y, measure="incidence", horizon=10, alternative="greater").overall
    assert longer.ci[0] == -1 < longer.effect < longer.ci[1] < 0
    assert longer.p_value < 0.05


def test_a_cause_specific_ratio_counts_the_other_event_as_the_end_of_follow_up():
    found = subgroup_effect(
        make_target(TIME, ARM, event=STATUS == 1, competing=STATUS == 2)
    ).overall
    for code, estimate in ((1, found), (2, found.competing)):
        assert (
            estimate.ci == subgroup_effect(make_target(TIME, ARM, event=code == STATUS)).overall.ci
        )


@pytest.mark.parametrize("is_conditional", [False, True])
def test_late_entry_is_coxs(is_conditional):
    start = np.arange(N) % 9
    y = make_target(start + TIME, ARM, event=STATUS > 0, start=start, stratum=SITE)
    X = AGE if is_conditional else None
    found = subgroup_effect(y, MASK, X=X, conditional=is_conditional).inside
    design = np.column_stack([ARM, AGE])[MASK, : 1 + is_conditional]
    # There a row is at risk at its very start too.
    columns = {"status": STATUS[MASK] > 0, "entry": start[MASK] + 0.5, "strata": SITE[MASK]}
    fit = PHReg((start + TIME)[MASK], design, **columns, ties="efron").fit()
    assert np.log(found.effect) == pytest.approx(fit.params[0], rel=1e-5)
    assert found.standard_error == pytest.approx(fit.bse[0], rel=1e-4)


def test_cutting_each_persons_time_in_two_changes_nothing():
    person, is_cut = np.arange(N), START > 0
    whole = make_target(TIME, ARM, event=STATUS > 0, cluster=person, start=0 * TIME)
    first = whole.assign(outcome=START, event=False)[is_cut]
    cut = pd.concat([first, whole.assign(start=START)], ignore_index=True)
    before, after = (subgroup_effect(y).overall for y in (whole, cut))
    plain = subgroup_effect(whole.drop(columns="start")).overall
    assert before.effect == pytest.approx(after.effect) == pytest.approx(plain.effect, rel=1e-5)
    assert after.standard_error == pytest.approx(before.standard_error, rel=0.005)


def test_counts_over_a_denominator_have_a_rate_ratio():
    found = subgroup_effect(make_target(GRADE, ARM, denominator=TIME), measure="ratio").overall
    assert (found.measure, found.scale.kind.title) == ("ratio", "rate ratio")
    assert (found.events_treated, found.events_control) == (GRADE[ARM].sum(), GRADE[~ARM].sum())
    assert found.mean_treated == pytest.approx(GRADE[ARM].sum() / TIME[ARM].sum())


def _bins(seed, kinds):
    rng = np.random.default_rng(seed)
    kind = np.append(rng.choice(kinds, 24), [0, 1]).astype(np.uint8)
    return np.append(np.sort(rng.integers(1, 9, 24)), [9.0, 9]), kind, rng.uniform(0.5, 2, 26)


def _slopes(of_weights, weights):
    steps = 1e-6 * np.eye(len(weights))
    return [(of_weights(weights + step) - of_weights(weights - step)) / 2e-6 for step in steps]


@QUICK
@given(st.integers(0, 10**6))
def test_the_ranks_kernel_counts_every_pair(seed):
    value, kind, weights = _bins(seed, [2, 3])
    arm = kind % 2 == 1

    def chance(w):
        wins = (np.sign(value[arm][:, None] - value[~arm]) + 1) / 2
        return w[arm] @ wins @ w[~arm] / (w[arm].sum() * w[~arm].sum())

    figures, derivatives = fit_ranks(value, kind, np.ones((1, 26)), weights[None])
    assert figures[0, 0] == pytest.approx(chance(weights))
    np.testing.assert_allclose(derivatives[0], _slopes(chance, weights), atol=1e-7)


@QUICK
@given(st.integers(0, 10**6), st.sampled_from([0.5, 4, 6.5]))
def test_the_incidence_kernel_and_the_pseudo_values_follow_the_definition(seed, horizon):
    time, kind, weights = _bins(seed, [0, 1, 2, 3, 6, 7])

    def incidence(w):
        free, total = 1, 0
        for now in np.unique(time[time <= horizon]):
            at_risk, ending = w[time >= now].sum(), w * (time == now)
            total += free * ending[kind // 2 == 1].sum() / at_risk
            free *= 1 - ending[kind >= 2].sum() / at_risk
        return total

    def rise(w):
        return incidence(w * (kind % 2 == 0)) - incidence(w * (kind % 2))

    figures, derivatives = fit_incidence(time, kind, np.ones((1, 26)), weights[None], horizon)
    assert figures[0, 0] == pytest.approx(rise(weights))
    np.testing.assert_allclose(derivatives[0], _slopes(rise, weights), atol=1e-7)
    times, rank = np.unique(time, return_inverse=True)
    values = Curve(
        times, rank, 1.0 * (kind >= 2), weights, 1.0 * (kind >= 6)
    ).incidence_pseudo_values(horizon)
    expected = incidence(weights) + weights.sum() * np.array(_slopes(incidence, weights))
    np.testing.assert_allclose(values, expected, atol=1e-6)


EVENT = {"event": STATUS == 1}


@pytest.mark.parametrize(
    ("outcome", "columns", "options", "message"),
    [
        (LABEL, {}, {}, "order="),
        (LABEL, {"order": ORDER[:-1]}, {}, r"lacks 'best'.* such as row \d"),
        (LABEL, {"order": ["poor", *ORDER]}, {}, "each level once"),
        (LABEL, {"order": ORDER, "positive": "best"}, {}, "Use one"),
        (LABEL, {"order": ORDER}, {"measure": "difference"}, "give each level a score"),
        (LABEL, {"order": ORDER, "received": ARM}, {}, "'received'"),
        (GRADE, {}, {"measure": "odds_ratio"}, "list its levels in `order`"),
        (
            TIME,
            EVENT | {"competing": STATUS > 0},
            {},
            r"Both the event and a competing.*such as \d",
        ),
        (TIME, {"competing": STATUS == 2}, {}, "needs 'event'"),
        (TIME, EVENT | {"competing": STATUS == 2}, {"measure": "rmst"}, "Use 'incidence'"),
        (TIME, EVENT | {"start": np.minimum(TIME, 2)}, {}, r"at or after .* such as \d"),
        (
            TIME,
            EVENT | {"start": START, "cluster": 2 * SITE + ARM},
            {},
            r"starts before.*cluster \d",
        ),
        (TIME, EVENT | {"start": START}, {"measure": "survival"}, "only be 'hazard_ratio'"),
        (TIME, EVENT | {"start": START}, {"X": AGE}, "conditional"),
        (TIME, EVENT, {"planned_size": 900}, "planned_size.*times to an event"),
    ],
)
def test_bad_input_is_named(outcome, columns, options, message):
    with pytest.raises(InputError, match=message):
        subgroup_effect(make_target(outcome, ARM, **columns), **options)

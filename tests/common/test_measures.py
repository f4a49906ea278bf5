"""Every estimator on each kind of outcome: it honours the column, or names one that can."""

import json

import numpy as np
import pytest
from sklearn.base import clone

from sklearn_subgroups import (
    GATESBands,
    HonestSelector,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups._core.experiment import code_and_check, read_experiment
from sklearn_subgroups._core.holdout import SampleSplitter
from sklearn_subgroups._core.nuisance import Learner
from sklearn_subgroups._core.target import ESTIMABLE, Measure, MeasureRequest
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import build_report
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, PLAIN, HELPED = mixed_trial(1500)
RNG, ARM = np.random.default_rng(0), PLAIN["treatment"].to_numpy()
TIME, END, VIEWS = (
    np.exp(PLAIN["outcome"].to_numpy()),
    RNG.uniform(0, 30, 1500),
    RNG.poisson(9, 1500),
)
TOOK = (RNG.random(1500) < 0.8) * ARM
TIMES = make_target(np.minimum(TIME, END), ARM, event=TIME < END)
CASES = {
    "hazard_ratio": (TIMES, "hazard ratio"),
    "rmst": (TIMES, "restricted mean up to"),
    "survival": (TIMES, "gain in survival"),
    "ratio": (PLAIN.assign(outcome=PLAIN["outcome"] + 9), "The lift is"),
    "odds_ratio": (PLAIN.assign(outcome=PLAIN["outcome"] > 1), "number needed to treat"),
    "denominator": (
        PLAIN.assign(outcome=VIEWS * PLAIN["outcome"], denominator=VIEWS),
        "sum of its denominator",
    ),
    "weight": (PLAIN.assign(weight=VIEWS), "sampling weights"),
    "received": (
        make_target(RNG.normal(size=1500) + 2 * HELPED * TOOK, ARM, received=TOOK),
        "(exclusion)",
    ),
}
# A policy's gain is always a difference: see tests/policy.
TAKERS = [e for e in ESTIMATORS if hasattr(e, "measure") and name_of(e) != "PolicyLearner"]


def measure_of(name):
    return "auto" if name in CASES[name][0] else name


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("estimator", TAKERS, ids=name_of)
def test_a_measure_is_found_scored_told_and_drawn(estimator, name):
    y, phrase = CASES[name]
    fitted = clone(estimator).set_params(measure=measure_of(name), alternative="greater").fit(X, y)
    assert fitted.significant_
    assert fitted.selected_[HELPED].mean() > 0.7
    options = {"measure": measure_of(name), "horizon": fitted.overall_.horizon}
    inside = subgroup_effect(y, fitted.predict(X), **options).inside
    assert fitted.score(X, y) == pytest.approx(inside.rise_z)
    assert inside.rise_z > 4
    text = " ".join(str(fitted.summary()).split())
    assert phrase in text
    assert "nan" not in text
    facts = json.loads(json.dumps(fitted.summary().to_dict(), allow_nan=False))
    assert facts["measure"] == facts["overall"]["measure"] == inside.measure
    if isinstance(fitted, (SubgroupExplorer, SignificanceTreeClassifier)):
        page = build_report(fitted, X, y)
        assert 'class="verdict confirmed"' in page
        assert ("At risk" in page) == ("event" in y)


@pytest.mark.parametrize("column", ["event", "denominator", "weight", "received"])
@pytest.mark.parametrize(
    "estimator", [e for e in ESTIMATORS if not hasattr(e, "measure")], ids=name_of
)
def test_the_others_take_times_or_name_an_estimator_that_can(estimator, column):
    y = TIMES if column == "event" else CASES[column][0]
    if column == "event" and name_of(estimator) in ("GATESBands", "TESSScanner"):
        fitted = clone(estimator).fit(X, y)
        assert fitted.significant_
        assert HELPED[fitted.selected_].mean() > 0.6
        assert fitted.score(X, y) > 4
        assert "censoring" in build_report(fitted, X, y)
    else:
        with pytest.raises(ValueError, match=f"column '{column}'. SubgroupExplorer and"):
            clone(estimator).fit(X, y)


def test_each_cut_of_the_bands_is_its_own_restricted_mean():
    curve = GATESBands("age", horizon=5, outcome_model=None).fit(X, TIMES).curve_
    for cut in curve.iloc[::10].itertuples():
        own = subgroup_effect(TIMES, X["age"] >= cut.threshold, measure="rmst", horizon=5).inside
        assert cut.effect == pytest.approx(own.effect)
        assert own.standard_error <= cut.standard_error * (1 + 1e-9) < 1.3 * own.standard_error


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("is_centred", [False, True])
def test_held_out_rows_reach_no_working_outcome_that_a_search_sees(name, is_centred):
    held_out, y = np.arange(1500) % 3 == 0, CASES[name][0]
    other = y.copy()
    for column in y.columns.drop("treatment"):
        other.loc[held_out, column] = y[column][held_out].max()

    def search(y):
        experiment = read_experiment(X, y, {}, ESTIMABLE, "", (), MeasureRequest(measure_of(name)))
        rngs = [np.random.default_rng(seed) for seed in range(3)]
        splitter = SampleSplitter(
            code_and_check(experiment, rngs[2]), experiment.target, Learner("auto")
        )
        growing, fresh = splitter.prepare(held_out, rngs[:2])
        assert fresh.sample.measure == growing.sample.measure
        return growing.sample.effect_scores(is_centred), fresh.sample.adjustment

    for first, second in zip(search(y), search(other), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("measure", ["hazard_ratio", "rmst"])
def test_a_tree_is_the_same_whatever_the_held_out_times(measure):
    tree = SignificanceTreeClassifier(measure=measure, random_state=0).fit(X, TIMES)
    other = TIMES.assign(outcome=TIMES["outcome"].mask(tree.holdout_mask_, 9 * END))
    again = clone(tree).fit(X, other)
    assert (again.rule_, again.overall_.horizon) == (tree.rule_, tree.overall_.horizon)
    assert again.p_value_ > 1e3 * tree.p_value_


def test_an_honest_selector_and_its_estimator_share_the_measure():
    tree = SignificanceTreeClassifier
    for honest in (
        HonestSelector(tree(), measure="rmst", horizon=4),
        HonestSelector(tree(measure="rmst", horizon=4)),
    ):
        honest.set_params(random_state=0).fit(X, TIMES)
        assert honest.holdout_test_.scale == honest.estimator_.overall_.scale == Measure("rmst", 4)


@pytest.mark.parametrize("options", [{"cost": 1}, {"baseline": 1}])
def test_a_cost_or_a_baseline_needs_a_plain_difference(options):
    with pytest.raises(ValueError, match=r"needs a plain difference.*the hazard ratio"):
        SignificanceTreeClassifier(**options).fit(X, TIMES)

import numpy as np
import pandas as pd
import pytest

from build_tools.validity.cohorts import make_cohort
from sklearn_subgroups import MatchedSubgroupSelector, make_target
from sklearn_subgroups._core.cohort.propensity import logistic_scores
from sklearn_subgroups._core.cohort.steps import StepFinder
from sklearn_subgroups._core.experiment import Experiment, code_and_check
from sklearn_subgroups._core.features import MISSING, Table
from sklearn_subgroups._core.target import read_target

KINDS = {
    "numbers": lambda x: x,
    "float32": lambda x: x.astype(np.float32),
    "dates": lambda x: pd.Timestamp("2020-01-01") + pd.to_timedelta(x * 100, unit="D"),
}


def covariates(X, rng):
    target = read_target(frame := make_target(rng.normal(size=len(X)), np.arange(len(X)) % 2))
    return code_and_check(Experiment(Table(X), target, frame, is_randomised=False), rng)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_step_in_the_propensity_is_placed_inside_its_bin(kind, has_gaps):
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000)
    if has_gaps:
        x[rng.random(len(x)) < 0.1] = np.nan
    rows = covariates(pd.DataFrame({"x": KINDS[kind](x), "noise": rng.normal(size=len(x))}), rng)
    shared = x[rows.binned.codes[0] == 170]
    is_above = x > np.median(shared)  # as far as can be from both edges

    scores = logistic_scores(rows, rng.logistic(size=len(x)) < 4 * is_above - 2, rng)

    assert np.count_nonzero((scores > 0) != is_above) < len(shared) / 20


@pytest.mark.parametrize("seed", range(10))
def test_the_cut_is_the_best_of_every_value_in_the_two_bins_at_the_trees_edge(seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(3000) < 0.1, np.nan, rng.normal(size=3000))
    rows = covariates(pd.DataFrame({"x": x}), rng)
    treated, chance = rng.logistic(size=3000) < 2 * (x > 0.4) - 1, rng.uniform(0.3, 0.5, 3000)
    residual, weight = treated - chance, chance * (1 - chance)

    steps = StepFinder(rows, depth=1).propose(residual, weight, treated)

    ((cut,), members), _ = steps.items()
    codes = rows.binned.codes[0]
    edge = cut.leads_on[:MISSING].argmin()

    def left_of(value):
        return np.where(np.isnan(x), cut.leads_on[MISSING], x <= value)

    def gain(value):
        return sum(
            residual[s].sum() ** 2 / weight[s].sum() for s in (left_of(value), ~left_of(value))
        )

    best = max(np.sort(x[(codes == edge - 1) | (codes == edge)])[:-1], key=gain)
    assert cut.threshold == best
    np.testing.assert_array_equal(members, left_of(best))


def test_outcomes_do_not_move_the_sets_within_given_groups():
    X, y = make_cohort("a threshold, normal", 3000, 1, rng := np.random.default_rng(0))
    first, second = (
        MatchedSubgroupSelector(random_state=0).fit(X, y.assign(outcome=outcome)).matched_set_
        for outcome in (y["outcome"], rng.lognormal(size=len(y)))
    )
    assert first.max() > 500
    np.testing.assert_array_equal(first, second)

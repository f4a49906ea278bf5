"""A headline says what is shipped, and every figure is one that its measure could take."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

from sklearn_subgroups import (
    GATESBands,
    HonestSelector,
    MatchedSubgroupSelector,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups.metrics import subgroup_effect

N = 3000
RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.random(N), "b": RNG.random(N)})
ARM, NOISE, COIN = RNG.integers(2, size=N), RNG.normal(size=N), RNG.random(N)


@pytest.mark.parametrize(
    "estimator",
    [
        SignificanceTreeClassifier(cost=1),
        SignificanceForestClassifier(n_estimators=10, cost=1),
        HonestSelector(SignificanceTreeClassifier(cost=1)),
        GATESBands("a", cost=1),
        GATESBands("a", min_effect=1),
    ],
    ids=repr,
)
def test_a_cost_above_the_effect_comes_before_the_gross_effect(estimator):
    fitted = estimator.set_params(random_state=0).fit(X, make_target(0.4 * ARM + NOISE, ARM))
    verdict = fitted.summary().verdict
    assert (fitted.significant_, fitted.overall_.p_value < 1e-9) == (False, True)
    net, _, gross = verdict.partition("That aside")
    assert net.startswith("Effect not confirmed:")
    assert "cost of 1" in net or "more than 1" in net
    share = fitted.predict(X).mean()
    assert (f"{share:.0%} of the rows are marked" if share else "Nobody is marked") in net
    assert f"by {fitted.overall_.effect:.3f}" in gross


def test_against_a_baseline_the_effect_is_said_to_be_of_the_rows_that_change():
    y = make_target(ARM * np.where(X["a"] < 0.3, -1, 1) + NOISE, ARM)
    tree = SignificanceTreeClassifier(baseline=1, random_state=0).fit(X, y)
    text, inside = " ".join(str(tree.summary()).split()), tree.holdout_effect_.inside
    assert inside.n == np.sum(tree.holdout_mask_ & ~tree.rule_.mask(X))
    assert f"rows whose treatment changes, the outcome is {inside.effect:.3f}" in text
    assert "this group" not in text


def test_two_figures_for_everyone_are_explained():
    tree = SignificanceTreeClassifier(
        max_depth=0, propensity_model=LogisticRegression(), random_state=0
    )
    held_out = tree.fit(X, make_target(NOISE, ARM)).holdout_mask_
    tree.fit(X, make_target(NOISE + ARM * np.where(held_out, 0.25, -0.2), ARM))
    assert tree.significant_
    assert tree.overall_.p_value > 0.05
    summary = tree.summary()
    assert f"On all the rows the effect is {tree.overall_.effect:.3f}" in summary.verdict
    assert "differ by chance" in " ".join(str(summary).split())


class Falling(BaseEstimator):
    def fit(self, X, y):
        return self

    def predict(self, X):
        return -X["b"].to_numpy()


class TestRanges:
    """Where ``a`` is high, treatment nearly always decides the outcome."""

    y = make_target(np.where(X["a"] > 0.5, 0.005 + 0.99 * ARM, 0.5) > COIN, ARM)

    @pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
    @pytest.mark.parametrize(("cost", "curve"), [(0, "gates"), (0.2, "gates"), (0, "toc")])
    def test_the_bands(self, alternative, cost, curve):
        bands = GATESBands("a", alternative=alternative, cost=cost, curve=curve, random_state=0)
        table = bands.fit(X[:600], self.y[:600]).curve_
        assert table["effect"].between(table["lower"], table["upper"]).all()
        figures = table.filter(regex="effect|lower|upper").to_numpy()
        figures = figures[np.isfinite(figures)] + (-cost if alternative == "less" else cost)
        assert np.abs(figures).max() <= (2 if curve == "toc" else 1) + 1e-12
        assert curve == "toc" or figures.max() > 0.8

    def test_an_adjustment_cannot_carry_a_risk_difference_past_1(self):
        inside = X["a"] > 0.5
        found = subgroup_effect(self.y, inside, adjustment=0.2 * (1 - ARM)).inside
        assert (found.effect, found.ci[1], found.number_needed_to_treat) == (1, 1, 1)
        assert 0.9 < found.ci[0] < 1
        table = SubgroupExplorer(random_state=0).fit(X[:400], self.y[:400]).subgroups_
        assert table["effect"].between(table["lower"], table["upper"]).all()
        assert table["effect"].max() == 1

    def test_weak_take_up_cannot_either(self):
        y = self.y.assign(received=ARM * (COIN < 0.3))
        found = subgroup_effect(y, X["a"] > 0.5).inside
        assert found.assignment_effect / found.take_up > 3
        assert (found.effect, *found.ci) == (1, 1, 1)
        explorer = SubgroupExplorer(max_depth=0, random_state=0).fit(X, y)
        assert "at its limit" in " ".join(str(explorer.summary()).split())

    def test_matched_groups(self):
        pair, arm = np.divmod(np.arange(200), 2)
        y = make_target(arm, arm, matched_set=pair)
        frame = X[:200].assign(b=X["b"][:200] + arm / 2)
        selector = MatchedSubgroupSelector(outcome_model=Falling(), max_depth=1, random_state=0)
        assert selector.fit(frame, y).groups_["effect"].max() == 1

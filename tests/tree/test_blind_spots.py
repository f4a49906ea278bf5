"""Groups against the average, small groups, and gains net of cost."""

import numpy as np
import pytest

from build_tools.validity.blind_spots import break_even, rare_flag
from sklearn_subgroups import HonestSelector
from sklearn_subgroups import SignificanceForestClassifier as Forest
from sklearn_subgroups import SignificanceTreeClassifier as Tree
from sklearn_subgroups._core.grower import Grower
from sklearn_subgroups.datasets import make_corner_effect
from sklearn_subgroups.tree._objectives import Differences

RNG = np.random.default_rng


@pytest.mark.parametrize("seed", range(5))
def test_the_kernel_takes_the_cut_with_the_least_squared_error(seed):
    rng = RNG(seed)
    codes, psi = rng.integers(8, size=(3, 200), dtype=np.uint8), rng.normal(-1, size=200)
    sizes, nominal = np.full(3, 8, dtype=np.int32), np.zeros(3, dtype=np.uint8)
    grower = Grower(codes, sizes, nominal, Differences(), max_depth=1, min_samples_leaf=1)
    root = grower.grow(np.arange(200), psi, psi**2, np.zeros(200, dtype=np.uint8), 0)[0]
    errors = {
        (feature, last): sum(side.size * side.var() for side in (psi[left], psi[~left]))
        for feature in range(3)
        for last in range(7)
        for left in [codes[feature] <= last]
    }
    assert (root["feature"], root["last_left_code"]) == min(errors, key=errors.get)
    assert root["gain"] == pytest.approx(200 * psi.var() - min(errors.values()))


@pytest.mark.parametrize("options", [{}, {"max_depth": 2}, {"objective": "value"}], ids=str)
def test_a_corner_against_the_average_is_found(options):
    trial = make_corner_effect(20_000, inside=0.5, outside=-1, random_state=0)
    tree = Tree(**options, random_state=0).fit(trial.data, trial.target)
    assert tree.significant_
    assert np.mean(tree.selected_ == (trial.effect > 0)) > 0.95


def test_the_summary_says_when_the_floor_on_leaves_hid_a_group():
    trial = rare_flag(RNG(0))
    others = (trial.X[:, 0] == 0) * trial.y["treatment"]
    y = trial.y.assign(outcome=trial.y["outcome"] - 0.1 * others)
    floored = Tree(min_samples_leaf=200, random_state=0).fit(trial.X, y)
    assert "min_samples_leaf hid it" in " ".join(str(floored.summary()).split())
    assert Tree(random_state=0).fit(trial.X, y).rule_.columns[0] == "x0"


@pytest.mark.parametrize("kind", [Tree, Forest])
@pytest.mark.parametrize("cost", [1.0, "cost"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cost_comes_off_the_treated_rows_outcomes(kind, cost, sign):
    trial = break_even(RNG(0), gain=1)
    X, y = trial.X, trial.y.assign(outcome=sign * trial.y["outcome"])
    net = y.assign(outcome=y["outcome"] - sign * X.get(cost, cost) * y["treatment"])
    options = {"alternative": "greater" if sign > 0 else "less", "random_state": 0}
    fitted, by_hand = kind(cost=cost, **options).fit(X, y), kind(**options).fit(X, net)
    np.testing.assert_array_equal(fitted.predict(X), by_hand.predict(X))
    assert fitted.p_value_ == pytest.approx(by_hand.p_value_)
    assert fitted.score(X, y) == pytest.approx(by_hand.score(X, net))
    assert "net of its cost" in fitted.summary().verdict
    assert sign * (fitted.overall_.effect - by_hand.overall_.effect) == pytest.approx(1, abs=0.1)


def test_the_honest_selector_tests_the_net_gain():
    trial = break_even(RNG(0), gain=0)
    gross, net = (
        HonestSelector(Tree(cost=cost, max_depth=0), random_state=0).fit(trial.X, trial.y)
        for cost in (0, 1.5)
    )
    assert gross.significant_
    assert net.holdout_test_.effect == pytest.approx(gross.holdout_test_.effect - 1.5, abs=0.05)


def test_a_cost_needs_a_direction_and_a_value_for_each_row():
    trial = break_even(RNG(0), gain=0)
    with pytest.raises(ValueError, match=r"cost=1 .*alternative='two-sided'"):
        Tree(cost=1, alternative="two-sided").fit(trial.X, trial.y)
    with pytest.raises(ValueError, match=r"'cost'.*missing or infinite"):
        Tree(cost="cost").fit(trial.X.mask(trial.X > 3), trial.y)

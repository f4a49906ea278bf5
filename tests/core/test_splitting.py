from dataclasses import replace

import numpy as np
import pytest

from sklearn_subgroups import make_target
from sklearn_subgroups._core.nuisance import adjustment_folds
from sklearn_subgroups._core.splitting import split_holdout
from sklearn_subgroups.datasets import load_star, make_null_trial
from tests.helpers import checked


@pytest.mark.parametrize("test_size", [0.5, 0.3])
def test_the_hold_out_takes_its_share_of_each_arm_in_each_stratum(test_size):
    y = load_star().target.query("treatment >= 0")
    held_out = split_holdout(checked(y), test_size, np.random.default_rng(0))
    cells = y.assign(held_out=held_out).groupby(["stratum", "treatment"])["held_out"]
    counts = cells.agg(["sum", "size"]).drop(index=14)  # this school has one arm, and stays whole
    assert (abs(counts["sum"] - test_size * counts["size"]) < 1).all()


@pytest.mark.parametrize(("design", "column"), [("pairs", "matched_set"), ("clusters", "cluster")])
def test_the_hold_out_keeps_sets_and_clusters_whole(design, column):
    y = make_null_trial(design=design, random_state=0).target
    held_out = y.assign(side=split_holdout(checked(y), 0.5, np.random.default_rng(0)))
    sides = held_out.groupby(column)["side"]
    assert (sides.nunique() == 1).all()
    assert sides.first().mean() == 0.5


def test_a_stratum_is_split_only_if_each_side_gets_two_units_of_each_arm():
    stratum = np.repeat(np.arange(40), 8)
    treated = np.arange(320) % 8 < np.where(stratum < 20, 3, 4)
    y = make_target(np.zeros(320), treated, stratum=stratum)
    held_out = split_holdout(checked(y), 0.5, np.random.default_rng(0)).reshape(40, 8).sum(axis=1)
    assert sorted(held_out[:20]) == [0] * 10 + [8] * 10
    assert held_out[20:].tolist() == [4] * 20


def test_every_row_is_as_likely_to_be_held_out():
    target = checked(make_target(np.zeros(14), np.arange(14) < 3))
    rng = np.random.default_rng(0)
    shares = np.mean([split_holdout(target, 0.3, rng) for _ in range(4000)], axis=0)
    np.testing.assert_allclose(shares, 0.3, atol=4 * np.sqrt(0.21 / 4000))


@pytest.mark.parametrize("design", ["simple", "pairs", "strata", "clusters"])
def test_without_balancing_the_folds_do_not_depend_on_the_arms(design):
    target = checked(make_null_trial(design=design, random_state=0).target)
    other = replace(target, arm=np.zeros_like(target.arm))

    def folds(target, balance_arms):
        return adjustment_folds(target, np.random.default_rng(0), balance_arms=balance_arms)

    np.testing.assert_array_equal(folds(target, False), folds(other, False))
    if design != "pairs":
        assert (folds(target, True) != folds(other, True)).any()

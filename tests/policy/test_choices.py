"""The prices and the tree's searches, against slow and obvious versions."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from sklearn_subgroups.policy._prices import Limits, Offers, Prices
from sklearn_subgroups.policy._splits import best_split, look_ahead

SEEDS = st.integers(0, 10**6)
QUICK = settings(max_examples=25, derandomize=True, deadline=None)


@QUICK
@given(SEEDS, st.sampled_from([np.inf, 0.05, 0.2]), st.sampled_from([np.inf, 0.2, 0.5]))
def test_prices_solve_the_linear_programme_up_to_a_few_rows(seed, budget, share):
    rng, n = np.random.default_rng(seed), 200
    offers = Offers(rng.normal(0.5, 1, (n, 2)), rng.random((n, 2)), rng.random(n), np.ones(n) / n)
    arms = Prices.within(Limits(budget, share), offers).arms(offers)
    assert offers.spending(arms) <= budget
    assert np.mean(arms > 0) <= share
    net = offers.effects - offers.costs
    rows = np.vstack([np.kron(np.eye(n), [1, 1]), offers.costs.ravel(), np.ones(2 * n)])
    best = -linprog(-net.ravel(), rows, [*[1] * n, min(budget, 9) * n, min(share, 1) * n]).fun
    assert np.pad(net, ((0, 0), (1, 0)))[np.arange(n), arms].sum() > best - 2 * net.max()


@QUICK
@given(SEEDS, st.sampled_from([np.inf, 8]))
def test_the_best_cut_is_the_best_of_all_that_fit(seed, room):
    rng = np.random.default_rng(seed)
    codes = rng.choice(np.array([0, 1, 2, 3, 255], dtype=np.uint8), (3, 40))
    options = np.dstack([rng.normal(size=(3, 40)), rng.random((3, 40, 3))])
    options[0] = 0

    def totals(is_left, left, right):
        return options[left, is_left].sum(axis=0) + options[right, ~is_left].sum(axis=0)

    sides = [(c <= cut) | ((c == 255) & gaps) for c in codes for cut in range(4) for gaps in (0, 1)]
    every = [
        totals(is_left > 0, *pair)
        for is_left in sides
        for pair in permutations(range(3), 2)
        if 3 <= is_left.sum() <= 37
    ]
    best = max(gain for gain, spent, *_ in every if spent <= room)
    split = best_split(codes, np.zeros(3, dtype=bool), options, np.array([room, np.inf]), 3)
    found = totals(split.goes_left[codes[split.column]], split.left, split.right)
    assert (split.gain, found[0]) == pytest.approx((best, best))


@QUICK
@given(SEEDS)
def test_looking_ahead_finds_the_root_of_the_best_tree(seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(4, size=(3, 200), dtype=np.uint8)
    rewards = np.vstack([np.zeros(200), rng.normal(size=(2, 200))])
    cuts = [column <= cut for column in codes for cut in range(3)]

    def best(rows, depth):
        if not depth:
            return rewards[:, rows].sum(axis=1).max()
        return max(best(rows & cut, depth - 1) + best(rows & ~cut, depth - 1) for cut in cuts)

    column, goes_left = look_ahead(codes, np.zeros(3, dtype=bool), rewards)
    is_left = goes_left[codes[column]]
    assert best(is_left, 1) + best(~is_left, 1) == pytest.approx(best(np.ones(200, bool), 2), 2e-3)

"""The kernels, against a slow search that tries every split on the rows themselves."""

import numpy as np
import pytest

from sklearn_subgroups._core.features import MISSING
from sklearn_subgroups._core.grower import LEAF, Grower, LeastSquares, add_leaf_means, find_leaves
from sklearn_subgroups._core.grower.tree import unpack
from tests.slow_tree import Problem, assert_splits_are_best, node_rows


def squared_error_drop(problem, rows, left, state):
    def error(part):
        weight, target = problem.q[part], problem.s[part] / problem.q[part]
        return np.sum(weight * (target - np.average(target, weights=weight)) ** 2)

    return error(rows) - error(rows[left]) - error(rows[~left])


def least_squares_problem(seed, n_rows, **options):
    problem = Problem.draw(seed, n_rows, **options)
    problem.q = problem.rng.uniform(0.5, 2, n_rows)
    problem.s = problem.s * problem.q
    return problem


# Sizes on both sides of histogram subtraction, and of a block of rows.
@pytest.mark.parametrize("n_rows", [12, 90, 1500, 4500])
@pytest.mark.parametrize("seed", range(6))
def test_least_squares_matches_the_slow_search(seed, n_rows):
    problem = least_squares_problem(seed, n_rows)
    assert_splits_are_best(problem, problem.grow(LeastSquares()), squared_error_drop)


def test_a_tree_that_runs_out_of_histograms_matches_the_slow_search():
    # 700 features leave room for two waiting leaves' histograms.
    problem = least_squares_problem(0, 9000, n_features=700, n_varying=3)
    problem.limits |= {"max_depth": 5, "min_samples_leaf": 400, "min_gain": 0}
    nodes = problem.grow(LeastSquares())
    assert np.count_nonzero(nodes["n"] >= 1024) > 8
    assert_splits_are_best(problem, nodes, squared_error_drop)


@pytest.mark.parametrize("last_left", [0, 1, 6, 7, 8, 127, 252, 253])
def test_a_step_is_found_at_any_bin(last_left):
    codes = np.repeat(np.arange(255, dtype=np.uint8), 2)[None]
    grower = Grower(
        codes, np.int32([255]), np.uint8([0]), LeastSquares(), max_depth=3, min_samples_leaf=1
    )
    step = 1.0 * (codes[0] > last_left)
    nodes = grower.grow(np.arange(510), step, np.ones(510), np.zeros(510, np.uint8), 0)
    assert len(nodes) == 3
    assert np.flatnonzero(unpack(nodes["goes_left"][0])[:MISSING]).tolist() == list(
        range(last_left + 1)
    )


@pytest.mark.parametrize("n_levels", [16, 17, 60, 255])
@pytest.mark.parametrize("tails", ["normal", "standard_cauchy"])
def test_many_levels_are_split_at_the_best_prefix_of_their_means(n_levels, tails):
    means = getattr(np.random.default_rng(0), tails)(size=n_levels)
    codes, n = np.repeat(np.arange(n_levels, dtype=np.uint8), 30)[None], 30 * n_levels
    limits = {"max_depth": 1, "min_samples_leaf": 1}
    grower = Grower(codes, np.int32([n_levels]), np.uint8([1]), LeastSquares(), **limits)
    nodes = grower.grow(np.arange(n), means[codes[0]], np.ones(n), np.zeros(n, np.uint8), 0)
    sides = [means <= cut for cut in np.sort(means)[:-1]]
    best = min(
        sides, key=lambda left: sum(side.sum() * means[side].var() for side in (left, ~left))
    )
    np.testing.assert_array_equal(unpack(nodes["goes_left"][0])[:n_levels], best)


def test_rows_that_are_not_listed_are_not_read():
    problem = least_squares_problem(0, 3000)
    expected = problem.grow(LeastSquares())
    others = np.setdiff1d(np.arange(3000), problem.rows)
    assert len(others)
    problem.s[others] = problem.q[others] = np.nan
    np.testing.assert_array_equal(problem.grow(LeastSquares()), expected)


def test_the_seed_draws_features_and_breaks_ties():
    problem = least_squares_problem(1, 200, n_features=1)
    problem.codes = np.repeat(problem.codes, 4, axis=0)
    problem.n_bins, problem.nominal = problem.n_bins.repeat(4), problem.nominal.repeat(4)
    for max_features in (None, 1):
        problem.limits |= {"max_features": max_features, "min_gain": 0}
        assert {problem.grow(LeastSquares(), seed)["feature"][0] for seed in range(40)} == {
            0,
            1,
            2,
            3,
        }


# Small trees are swept and large ones descended.
@pytest.mark.parametrize("max_depth", [0, 2, 5, 12])
@pytest.mark.parametrize("seed", range(4))
def test_walking_matches_the_slow_walk(seed, max_depth):
    problem = least_squares_problem(seed, 2500, n_features=6)
    problem.limits |= {"max_depth": max_depth, "min_samples_leaf": 2, "min_gain": 0}
    nodes = problem.grow(LeastSquares())
    expected = np.empty(2500, dtype=int)
    for node, rows in enumerate(node_rows(nodes, problem.codes, np.arange(2500))):
        if nodes["feature"][node] == LEAF:
            expected[rows] = node
    np.testing.assert_array_equal(find_leaves(nodes, problem.codes), expected)
    out = np.ones(2500)
    add_leaf_means(nodes, problem.codes, 0.5, out)
    np.testing.assert_allclose(out, 1 + 0.5 * (nodes["s"] / nodes["q"])[expected])


def test_kernels_refuse_what_would_read_out_of_bounds():
    problem = least_squares_problem(0, 300)
    problem.limits["min_gain"] = 0
    nodes = problem.grow(LeastSquares())
    nodes["left"][0] = len(nodes)
    with pytest.raises(ValueError, match="Node 0"):
        find_leaves(nodes, problem.codes)
    problem.rows[0] = 300
    with pytest.raises(IndexError, match="Row 300"):
        problem.grow(LeastSquares())

"""The other objectives' kernels and labels, and the partition solver, against slow versions."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from sklearn_subgroups._core.features import MISSING, Binned, Feature
from sklearn_subgroups._core.grower import LEAF, Weighted, find_leaves
from sklearn_subgroups._core.grower._walker import add_out_of_bag
from sklearn_subgroups.tree._bags import UnitBootstrap, node_weights
from sklearn_subgroups.tree._criteria import Criterion, HeterogeneityCriterion
from sklearn_subgroups.tree._levelwise import choose_cuts, join_cuts
from sklearn_subgroups.tree._objectives import Heterogeneity, Value
from sklearn_subgroups.tree._scores import Limits, Scores
from tests.slow_tree import Problem, assert_splits_are_best, node_rows

SIZES = pytest.mark.parametrize("n_rows", [8, 40, 300, 2500])
SEEDS = pytest.mark.parametrize("seed", range(8))


def weighted_gain(problem, rows, left, state):
    def worth(part):
        return max(problem.s[part].sum(), 0) ** 2 / (problem.q[part].sum() or 1)

    return worth(rows[left]) + worth(rows[~left]) - worth(rows)


@SIZES
@SEEDS
def test_weighted_matches_the_slow_search(seed, n_rows):
    problem = Problem.draw(seed, n_rows)
    assert_splits_are_best(problem, problem.grow(Weighted()), weighted_gain)


def value(s, mark):
    lift = s @ mark
    return lift / np.sqrt(len(s)) * ndtr(0.7 * lift / np.sqrt(s**2 @ mark) - 1.6) if lift > 0 else 0


def heterogeneity(s, level):
    terms = (level - level.mean()) * (s - s.mean())
    return terms.sum() ** 2 / np.sum(terms**2) if terms.sum() > 1e-9 else 0


def global_search(worth, pairs, is_root_pair=lambda pair: True):
    """``gain`` and ``commit`` for an objective that is a function of every row's label."""

    def options(problem, rows, left, labels):
        for pair in filter(is_root_pair, pairs) if len(rows) == len(labels) else pairs:
            trial = labels.copy()
            trial[rows] = np.where(left, *pair)
            yield worth(problem.s[problem.rows], trial[problem.rows]), trial

    def gain(problem, rows, left, labels):
        best = max(found for found, _ in options(problem, rows, left, labels))
        return best - worth(problem.s[problem.rows], labels[problem.rows])

    def commit(problem, rows, left, labels):
        found = list(options(problem, rows, left, labels))
        best = max(worth for worth, _ in found)
        labels[:] = next(trial for worth, trial in found if worth > best - 1e-9)

    return gain, commit


@SIZES
@SEEDS
def test_value_matches_the_slow_search(seed, n_rows):
    problem = Problem.draw(seed, n_rows)
    gain, commit = global_search(value, [(1, 0), (0, 1)])
    labels = np.full(n_rows, float(problem.s[problem.rows].sum() > 0))
    assert_splits_are_best(problem, problem.grow(Value(0.7, 1.6)), gain, labels, commit)


@SIZES
@SEEDS
def test_heterogeneity_matches_the_slow_search(seed, n_rows):
    problem = Problem.draw(seed, n_rows)
    gain, commit = global_search(heterogeneity, list(permutations([-1, 0, 1], 2)), all)
    assert_splits_are_best(problem, problem.grow(Heterogeneity()), gain, np.zeros(n_rows), commit)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_levels_are_the_best_two_cuts_of_the_sorted_leaves(seed, n_leaves):
    rng = np.random.default_rng(seed)
    leaf = np.repeat(np.arange(n_leaves), rng.integers(2, 9, n_leaves))
    s = rng.normal(size=len(leaf)) + rng.normal(size=n_leaves)[leaf]
    margins, levels = HeterogeneityCriterion().label(*(np.bincount(leaf, s**k) for k in range(3)))
    order = np.argsort(margins)
    rising = [np.array(a) for a in product([-1, 0, 1], repeat=n_leaves) if list(a) == sorted(a)]
    best = max(heterogeneity(s, a[np.argsort(order)][leaf]) for a in rising)
    assert heterogeneity(s, levels[leaf]) == pytest.approx(best)
    np.testing.assert_array_equal(margins > 0, levels > 0)


def as_scores(problem, limits):
    features = tuple(Feature("", "nominal" if kind else "number") for kind in problem.nominal)
    return Scores(
        Binned(features, problem.codes), problem.s, problem.q, problem.treated, Criterion(), limits
    )


@SEEDS
def test_each_level_takes_the_cut_that_is_best_over_all_its_nodes(seed):
    problem = Problem.draw(seed, 300)
    problem.nominal[:] = 0
    rows, s, limits = problem.rows, problem.s[problem.rows], Limits(12, 0, 99, 0, None)
    cell = np.zeros(300, dtype=int)

    def after(left):
        is_cut = [min(left[cell == c].sum(), (~left)[cell == c].sum()) >= 12 for c in cell]
        cells = np.unique(2 * cell + (left & is_cut), return_inverse=True)[1]
        return np.sum(np.bincount(cells, s) ** 2 / np.bincount(cells)), cells

    cuts = choose_cuts(as_scores(problem, limits), problem.s, rows, 3, seed)
    assert cuts
    for cut in cuts:
        best = max(
            after(np.where(codes == MISSING, gaps, codes <= code))[0]
            for codes in problem.codes[:, rows]
            for code in np.unique(codes[codes != MISSING])
            for gaps in (False, True)
        )
        found, cell = after(cut.goes_left[problem.codes[cut.feature, rows]])
        assert found == pytest.approx(best)


@SEEDS
def test_the_joint_cells_form_a_tree_that_can_be_walked(seed):
    problem = Problem.draw(seed, 600)
    scores = as_scores(problem, Limits(10, 0, 99, 1, None))
    cuts = [c for t in (problem.s, problem.q) for c in choose_cuts(scores, t, problem.rows, 2, 0)]
    nodes = join_cuts(scores, cuts, problem.rows)
    leaves = find_leaves(nodes, problem.codes)
    assert len(nodes) > 3
    for index, rows in enumerate(node_rows(nodes, problem.codes, problem.rows)):
        assert nodes["n"][index] == len(rows) >= 10
        assert nodes["s"][index] == pytest.approx(problem.s[rows].sum())
        assert (leaves[rows] == index).all() == (nodes["left"][index] == LEAF)


def test_a_bag_draws_whole_units_evenly_and_sums_the_rest():
    unit = np.int32([0, 0, 1, 2, 2, 2, 3, 4, 5, 6])
    bootstrap, times, leaves = UnitBootstrap(unit), [], np.arange(10, dtype=np.int32) % 2
    sums = np.zeros((3, 10))
    for seed in range(3000):
        drawn = bootstrap.draw(seed)
        times.append(np.bincount(drawn, minlength=10))
        add_out_of_bag(np.array([1.0, seed]), leaves, drawn, sums)
    times, values = np.array(times), np.where(leaves, np.arange(3000)[:, None], 1)
    assert (times[:, [0, 3, 3]] == times[:, [1, 4, 5]]).all()
    assert (times[:, [0, 2, 3, 6, 7, 8, 9]].sum(axis=1) == 7).all()
    assert times.max() > 4
    np.testing.assert_allclose(times.mean(axis=0), 1, atol=4 * np.sqrt(6 / 7 / 3000))
    np.testing.assert_array_equal(sums[0], values.sum(axis=0))
    np.testing.assert_array_equal(sums[1], np.sum(values * (times == 0), axis=0))
    np.testing.assert_array_equal(sums[2], np.sum(times == 0, axis=0))


def test_a_nodes_weight_is_its_positive_ratio():
    nodes = Problem.draw(0, 300).grow(Weighted())
    np.testing.assert_allclose(
        node_weights(nodes), np.maximum(nodes["s"], 0) / nodes["q"], atol=1e-7
    )

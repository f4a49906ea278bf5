from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_subgroups.tree._criteria import Criterion
from sklearn_subgroups.tree._labels import label_nodes
from sklearn_subgroups.tree._objectives import Significance
from tests.slow_tree import Problem, assert_splits_are_best


def significance(s, q):
    return s.sum() ** 2 / q.sum() if s.sum() > 1e-9 else 0.0


def labellings(problem, rows, left, is_in):
    """Left in and right out, then the reverse, each with its objective."""
    for side in (left, ~left):
        trial = is_in.copy()
        trial[rows] = side
        chosen = problem.rows[trial[problem.rows]]
        yield significance(problem.s[chosen], problem.q[chosen]), trial


def gain(problem, rows, left, is_in):
    chosen = problem.rows[is_in[problem.rows]]
    best = max(value for value, _ in labellings(problem, rows, left, is_in))
    return best - significance(problem.s[chosen], problem.q[chosen])


def commit(problem, rows, left, is_in):
    is_in[:] = max(labellings(problem, rows, left, is_in), key=lambda option: option[0])[1]


@pytest.mark.parametrize("n_rows", [8, 40, 300, 4500])
@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_matches_the_slow_search(seed, n_rows):
    problem = Problem.draw(seed, n_rows)
    is_in = np.full(n_rows, problem.s[problem.rows].sum() > 0)
    assert_splits_are_best(problem, problem.grow(Significance()), gain, is_in, commit)


@given(st.lists(st.tuples(st.integers(-6, 12), st.integers(1, 12)), min_size=1, max_size=9))
def test_relabelling_matches_all_subsets(leaves):
    s, q = np.array(leaves, dtype=float).T
    subsets = map(np.array, product([False, True], repeat=len(s)))
    best = max(significance(s[subset], q[subset]) for subset in subsets)
    chosen = Criterion().label(q, s, q)[0] > 0
    assert significance(s[chosen], q[chosen]) == pytest.approx(best)
    assert chosen.any() == (best > 0)


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_cut_back_is_the_shallower_tree(seed):
    problem = Problem.draw(seed, 2000, n_features=5)
    problem.limits["max_depth"] = 3
    deep = problem.grow(Significance())
    for depth in (1, 2):
        problem.limits["max_depth"] = depth
        shallow = label_nodes(problem.grow(Significance()), depth, Criterion())[0]
        cut_back = label_nodes(deep, depth, Criterion())[0]
        np.testing.assert_allclose(cut_back[: len(shallow)], shallow, atol=1e-9)

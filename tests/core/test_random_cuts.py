import numpy as np
import pytest

from sklearn_subgroups._core.grower import LEAF, RandomCutGrower, find_leaves
from sklearn_subgroups._core.grower.tree import unpack


def table(n_rows, n_features, seed=0):
    rng = np.random.default_rng(seed)
    n_bins = rng.choice([1, 2, 7, 255], n_features).astype(np.int32)
    n_bins[0] = 255
    codes = rng.integers(n_bins[:, None], size=(n_features, n_rows)).astype(np.uint8)
    codes[rng.random(codes.shape) < 0.1 * (np.arange(n_features) % 2)[:, None]] = 255
    return codes, n_bins, (np.arange(n_features) % 3 == 1).astype(np.uint8), rng.normal(size=n_rows)


def walk(nodes, row):
    node = 0
    while nodes["feature"][node] != LEAF:
        goes_left = unpack(nodes["goes_left"][node])[row[nodes["feature"][node]]]
        node = nodes["left"][node] + (not goes_left)
    return node


@pytest.mark.parametrize("n_features", [1, 3, 4, 16, 17, 40])
@pytest.mark.parametrize(("n_rows", "min_leaf"), [(1, 1), (63, 1), (1100, 3)])
def test_leaves_hold_the_sums_of_the_rows_that_reach_them(n_features, n_rows, min_leaf):
    codes, n_bins, nominal, target = table(n_rows, n_features)
    nodes, bag = RandomCutGrower(codes, n_bins, nominal, target, n_rows, min_leaf).grow(1)
    leaves = np.array([walk(nodes, row) for row in codes.T])
    np.testing.assert_array_equal(find_leaves(nodes, codes), leaves)
    is_leaf = nodes["feature"] == LEAF
    np.testing.assert_array_equal(
        np.bincount(leaves[bag], minlength=len(nodes)), nodes["n"] * is_leaf
    )
    assert nodes["n"].min() >= min_leaf
    assert nodes["q"][is_leaf].sum() == n_rows
    for leaf in np.flatnonzero(is_leaf):
        values = target[bag[leaves[bag] == leaf]]
        mean = nodes["s"][leaf] / nodes["q"][leaf]
        if nodes["n"][leaf] == nodes["q"][leaf]:  # no row was drawn twice
            assert mean == pytest.approx(values.mean())
        assert values.min() - 1e-9 <= mean <= values.max() + 1e-9


def test_with_one_cut_to_each_feature_the_best_is_taken():
    """Among two-valued features nothing is left to chance but the sample."""
    rng = np.random.default_rng(0)
    codes, target = rng.integers(2, size=(21, 5000)).astype(np.uint8), rng.normal(size=5000)
    grower = RandomCutGrower(codes, np.full(21, 2, np.int32), np.zeros(21, np.uint8), target, 40, 3)
    samples = [(nodes, bag) for nodes, bag in map(grower.grow, range(50)) if len(bag) == 40]
    assert len(samples) > 20
    for nodes, bag in samples:
        values, sides = target[bag], codes[:, bag] == 0
        left_over = [values[s].var() * s.sum() + values[~s].var() * (~s).sum() for s in sides]
        assert nodes["feature"][0] == np.argmin(left_over)
        assert nodes["gain"][0] == pytest.approx(40 * values.var() - min(left_over))


def test_a_tree_depends_on_its_seed_alone():
    grower = RandomCutGrower(*table(300, 5), 300, 3)
    first, other, again = (grower.grow(seed)[0].tobytes() for seed in (1, 2, 1))
    assert first == again != other

"""A set's sign and magnitude: examples, a slow version, and the bound on a positive sign."""

import itertools
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_subgroups.matched._signs import STATISTICS, sign_sets


def one_set(outcomes, treated, uniform=0.0, statistic="np"):
    outcomes = np.array(outcomes, dtype=float).reshape(len(outcomes), -1)
    arms = np.isin(np.arange(len(outcomes)), treated).astype(np.uint8)
    ends = np.array([len(arms)], dtype=np.int64)
    sign, magnitude = sign_sets(outcomes, arms, ends, np.array([uniform]), statistic)
    return sign[0], magnitude[0]


def test_the_worked_example():
    assert [one_set([9, 7, 4, 1], row) for row in range(4)] == [(1, 8), (1, 3), (-1, 3), (-1, 8)]
    assert [one_set([9, 7, 4, 1], 1, statistic=name)[1] for name in STATISTICS] == [3, 8, 2, 5]


def test_a_middle_rank_or_a_tie_says_nothing():
    assert one_set([3, 2, 1], 1) == one_set([5, 5], 0) == one_set([9, 4, 4, 1], 1) == (0, 0)


def test_a_lone_control_is_the_same_problem_swapped():
    for control in range(4):
        others = [row for row in range(4) if row != control]
        assert one_set([9, 7, 4, 1], others, statistic="top_gap") == one_set(
            [-9, -7, -4, -1], control, statistic="top_gap"
        )


def test_several_outcomes_are_chosen_by_range_and_not_by_magnitude():
    outcomes = [[2, 0.5], [1, 1], [0, 0]]
    assert [one_set(outcomes, row) for row in range(3)] == [(1, 2), (0, 0), (-1, 2)]


def slow(values, treated, uniform, statistic):
    falling, n = sorted(values, reverse=True), len(values)
    ranks = [rank for rank in range(1, n + 1) if falling[rank - 1] == values[treated]]
    rank = ranks[int(uniform * len(ranks))]
    masked = min(rank, n + 1 - rank)
    magnitudes = {
        "np": falling[masked - 1] - falling[-masked],
        "max": falling[0] - falling[-1],
        "top_gap": falling[0] - falling[1],
        "med_split": falling[0] - np.median(falling[1:]),
    }
    return (np.sign(n + 1 - 2 * rank), magnitudes[statistic]) if magnitudes["np"] else (0, 0)


@given(st.lists(st.integers(2, 40), min_size=1, max_size=6), st.sampled_from(STATISTICS))
def test_the_kernel_equals_the_slow_version(sizes, statistic):
    rng = np.random.default_rng(sizes)
    sets = [(1.0 * rng.integers(9, size=n), rng.integers(n), rng.random()) for n in sizes]
    found = sign_sets(
        np.concatenate([values for values, _, _ in sets])[:, None],
        np.concatenate([np.arange(len(values)) == row for values, row, _ in sets]).view(np.uint8),
        np.cumsum(sizes, dtype=np.int64),
        np.array([uniform for _, _, uniform in sets]),
        statistic,
    )
    assert list(zip(*found, strict=True)) == [slow(*one, statistic) for one in sets]


@pytest.mark.parametrize("n", range(2, 7))
@pytest.mark.parametrize("n_outcomes", [1, 2])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_no_bias_within_gamma_makes_a_positive_sign_likelier_than_the_bound(
    n, n_outcomes, statistic
):
    """Every pattern of ties, lone row and tie-break, against every extreme choice of odds."""
    rng, gamma, worst = np.random.default_rng(n), 3, 0
    odds = np.array(list(itertools.product([1, gamma], repeat=n)))
    for steps, swapped in itertools.product(itertools.product([0, 1], repeat=n - 1), (0, 1)):
        first = np.cumsum([0, *(steps * rng.integers(1, 4, n - 1))])
        outcomes = np.column_stack([first, rng.integers(5, size=n)])[:, :n_outcomes]
        # 60 tie-breaks split evenly among up to 6 tied rows. Each comes twice, as tied outcomes
        # take turns.
        lone, uniform = np.repeat(np.arange(n), 120), np.tile((np.arange(120) // 2 + 0.5) / 60, n)
        treated = (np.arange(n) == lone[:, None]) != swapped
        signs, magnitudes = sign_sets(
            np.tile(1.0 * outcomes, (120 * n, 1)),
            treated.ravel().view(np.uint8),
            np.arange(1, 120 * n + 1, dtype=np.int64) * n,
            uniform,
            statistic,
        )
        weights = defaultdict(lambda: np.zeros((2, n)))
        for sign, magnitude, row in zip(signs, magnitudes, lone, strict=True):
            if sign:
                weights[magnitude][int(sign > 0), row] += 1
        for negative, positive in weights.values():
            worst = max(worst, np.max(odds @ positive / (odds @ (positive + negative))))
    assert worst == pytest.approx(gamma / (1 + gamma))

"""Models of an outcome or a sign, on extremely randomised trees."""

import math

import numpy as np

from ..features import Binned
from ..grower import RandomCutGrower, bag_trees
from ..typing import Bools, Floats, Ints
from .covariates import weighted_mean
from .ridge import predict_ridge

N_TREES, MAX_SAMPLE = 50, 10_000
# With rows to spare, one tree does the work of several: it has their samples, and leaves that are
# as many times larger. It is as fine and as steady as their mean, and far quicker to predict by.
ROWS_PER_JOINED, MAX_JOINED = 40_000, 5
# The leaves of a model of the outcome. Signs are noisier, and get `noisy_leaf`.
OUTCOME_LEAF = 3


def noisy_leaf(n_rows: int) -> int:
    """Return the smallest leaf for a noisy target: half the root of the sample, at least 5."""
    return max(5, math.isqrt(min(n_rows, MAX_SAMPLE)) // 2)


def predict_forest(
    binned: Binned, known: Bools, target: Floats, min_leaf: int, rng: np.random.Generator
) -> Floats:
    """Learn ``target`` on the ``known`` rows, and predict every row; those, out of bag."""
    mean = weighted_mean(target, np.ones(len(target)))
    scale = float(np.abs(target - mean).max())
    if scale == 0:
        return np.full(len(binned), mean)
    rows = np.flatnonzero(known).astype(np.int32)
    n_joined = min(max(len(rows) // ROWS_PER_JOINED, 1), MAX_JOINED)
    grower = RandomCutGrower(
        binned.codes.take(rows, axis=1),
        binned.n_bins,
        binned.nominal,
        (target - mean) / scale,
        min(len(rows), MAX_SAMPLE * n_joined),
        min_leaf * n_joined,
    )

    def grow(seed: int) -> tuple[np.ndarray, Ints]:
        nodes, drawn = grower.grow(seed)
        return nodes, rows[drawn]

    seeds = rng.integers(2**63, size=N_TREES // n_joined).tolist()
    return mean + scale * bag_trees(grow, seeds, binned.codes, keep=False).out_of_bag


def fit_arm_means(
    binned: Binned, known: Bools, outcome: Floats, treated: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return every row's expected outcome without and with treatment, from the ``known`` rows."""
    controls, cases = known.copy(), known.copy()
    controls[known], cases[known] = ~treated, treated
    untreated = predict_ridge(binned, controls, outcome[~treated])
    left_over = outcome[~treated] - untreated[controls]
    untreated += predict_forest(binned, controls, left_over, OUTCOME_LEAF, rng)
    gain = predict_forest(binned, cases, outcome[treated] - untreated[cases], OUTCOME_LEAF, rng)
    return untreated, untreated + gain

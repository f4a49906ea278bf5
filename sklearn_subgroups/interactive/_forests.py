"""The built-in learners: extremely randomised trees, and a ridge regression."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.centring.additive import MAX_CELLS, choose_terms
from .._core.centring.crossfit import weighted_mean
from .._core.features import Coded, add_code_values
from .._core.grower import RandomCutGrower, find_leaves
from .._core.grower.forest import Forest
from .._core.typing import Bools, Floats

N_TREES, MAX_SAMPLE = 50, 10_000
# The leaves of a model of the outcome. Effects and signs are noisier, and get `noisy_leaf`.
OUTCOME_LEAF = 3
RIDGE_PENALTIES = np.logspace(-3, 5, 17)


@dataclass(frozen=True, eq=False)
class ForestFit:
    predictions: Floats  # for every row; out of bag for the known ones
    mean: float  # of the target
    forest: Forest | None  # predicts the target less its mean


def noisy_leaf(n_rows: int) -> int:
    return max(5, math.isqrt(min(n_rows, MAX_SAMPLE)) // 2)


def fit_forest(
    coded: Coded,
    known: Bools,
    target: Floats,
    min_leaf: int,
    rng: np.random.Generator,
    keep: bool = False,
) -> ForestFit:
    """Learn ``target``, which has one entry for each ``known`` row, and predict every row."""
    mean = weighted_mean(target, np.ones(len(target)))
    scale = float(np.abs(target - mean).max())
    if scale == 0:
        return ForestFit(np.full(len(coded), mean), mean, None)
    rows = np.flatnonzero(known)
    grower = RandomCutGrower(
        coded.codes.take(rows, axis=1),
        coded.n_bins,
        coded.nominal,
        (target - mean) / scale,
        min(len(rows), MAX_SAMPLE),
        min_leaf,
    )
    totals, n_trees, trees = np.zeros(len(coded)), np.full(len(coded), N_TREES, np.uint8), []
    for seed in rng.integers(2**63, size=N_TREES).tolist():
        nodes, bag = grower.grow(seed)
        values = (nodes["s"] / nodes["q"]).take(find_leaves(nodes, coded.codes))
        bag = rows[bag]
        values[bag] = 0
        n_trees[bag] -= 1
        totals += values
        if keep:
            trees.append(nodes)
    predictions = mean + scale * totals / np.maximum(n_trees, 1)
    return ForestFit(predictions, mean, Forest.of(trees, scale) if keep else None)


def fit_ridge(coded: Coded, known: Bools, target: Floats) -> Floats:
    """Learn ``target`` likewise, with the penalty that is best when one row is left out."""
    mean = weighted_mean(target, np.ones(len(target)))
    predictions, scale = np.full(len(coded), mean), np.abs(target - mean).max()
    training = coded.take(known)
    if scale == 0 or len(target) < 3 or not (terms := choose_terms(training, target - mean)):
        return predictions
    sample = slice(None, None, math.ceil(len(target) * len(terms) / MAX_CELLS))
    design = np.array([table.take(training.codes[j, sample]) for j, table in terms]).T
    intercept, slopes = solve_ridge(design, (target[sample] - mean) / scale)
    tables = np.zeros((len(coded.features), 256))
    for slope, (feature, table) in zip(slopes, terms, strict=True):
        tables[feature] += scale * slope * table
    predictions += scale * intercept
    add_code_values(tables, coded.codes, predictions)
    return predictions


def solve_ridge(design: Floats, target: Floats) -> tuple[float, Floats]:
    """``RidgeCV``'s intercept and slopes, for all the penalties at once, which is much faster."""
    means = design.mean(axis=0)
    centred = design - means
    eigenvalues, basis = np.linalg.eigh(centred.T @ centred)
    rotated, deviations = centred @ basis, target - target.mean()
    shrinkage = 1 / (eigenvalues[:, None] + RIDGE_PENALTIES)
    slopes = shrinkage * np.einsum("it,i->t", rotated, deviations)[:, None]
    leverage = np.square(rotated) @ shrinkage + 1 / len(target)
    left_out_errors = (deviations[:, None] - rotated @ slopes) / (1 - leverage)
    best = basis @ slopes[:, np.square(left_out_errors).sum(axis=0).argmin()]
    return float(target.mean() - means @ best), best


def fit_arm_means(
    coded: Coded, known: Bools, outcome: Floats, treated: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Every row's expected outcome without and with treatment, from the ``known`` rows' data."""
    controls, cases = known.copy(), known.copy()
    controls[known], cases[known] = ~treated, treated
    untreated = fit_ridge(coded, controls, outcome[~treated])
    left_over = outcome[~treated] - untreated[controls]
    untreated += fit_forest(coded, controls, left_over, OUTCOME_LEAF, rng).predictions
    gain = fit_forest(coded, cases, outcome[treated] - untreated[cases], OUTCOME_LEAF, rng)
    return untreated, untreated + gain.predictions

"""The gain against how many are treated (the Qini curve), with a band that holds at every point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..target import sum_by
from ..typing import Floats, Ints
from .judging import Judge

SHARES = np.arange(1, 21) / 20
N_DRAWS = 20_000


def share_above(priority: Floats, weight: Floats, batch: Ints | None = None) -> tuple[Floats, ...]:
    """Return the share of each row's batch that ranks above it, and the share that ties with it."""
    above, tied = np.empty((2, len(priority)))
    for rows in [slice(None)] if batch is None else (batch == k for k in np.unique(batch)):
        group = np.unique(-priority[rows], return_inverse=True)[1]
        shares = sum_by(group, weight[rows]) / (weight[rows].sum() or 1)
        above[rows], tied[rows] = (shares.cumsum() - shares)[group], shares[group]
    return above, tied.clip(1e-300)


def gain_curve(
    judge: Judge,
    chances_at: Callable[[float], Floats],
    costs: Floats,
    alpha: float,
    shares: Floats = SHARES,
) -> pd.DataFrame:
    """Return a row for each share. ``chances_at`` gives each row's chances of the treated arms.

    The gain is over control for all, and net of the ``costs``, which have the chances' shape.
    """
    estimates, by_unit, rows = [], [], []
    untargeted = judge.mean(judge.scores[:, 1:] - judge.scores[:, :1] - costs)
    for share in shares:
        chances = chances_at(share)
        contrast = np.column_stack([-chances.sum(axis=1), chances])
        spent = np.einsum("ia,ia->i", chances, costs)
        estimates.append(estimate := judge.estimate(contrast, -spent, alpha))
        terms = judge.terms(contrast, -spent) - estimate.effect
        by_unit.append(terms if judge.unit is None else sum_by(judge.unit, terms))
        of_arms = judge.mean(chances)
        rows.append((of_arms.sum(), judge.mean(spent), estimate.effect, of_arms @ untargeted))
    curve = pd.DataFrame(rows, columns=["share", "spending", "gain", "at_random"])
    level = _pointwise_level(np.array(by_unit), alpha)
    curve["standard_error"] = [estimate.standard_error for estimate in estimates]
    curve[["lower", "upper"]] = [estimate.interval(level) for estimate in estimates]
    return curve


def _pointwise_level(terms: Floats, alpha: float) -> float:
    """Return the level at which each interval must hold, for all to hold at ``alpha``."""
    terms = terms / np.abs(terms).max(axis=1, keepdims=True).clip(1e-300)
    terms /= np.linalg.norm(terms, axis=1, keepdims=True).clip(1e-300)
    variances, axes = np.linalg.eigh(terms @ terms.T)
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    draws = np.random.default_rng(0).standard_normal((N_DRAWS, len(terms))) @ root
    level = 2 * float(ndtr(-np.quantile(np.abs(draws).max(axis=1), 1 - alpha)))
    # Bonferroni's bound holds anyway, and serves where the draws cannot reach the tail.
    return (
        min(max(level, alpha / len(terms)), alpha) if alpha * N_DRAWS >= 50 else alpha / len(terms)
    )

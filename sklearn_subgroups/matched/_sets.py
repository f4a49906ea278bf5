"""Matched sets with their rows in an order that hides the arms, and their residuals."""

from dataclasses import dataclass

import numpy as np

from .._core.nuisance import Covariates, Learner, Training, count_folds
from .._core.splitting import random_folds
from .._core.typing import Floats, Ints

# Any large odd number will do.
HASH_FACTOR = np.uint32(0x9E3779B1)


@dataclass(frozen=True, eq=False)
class Sets:
    """The matched rows, set by set. It holds no arm."""

    rows: Ints  # among those that take part
    of_row: Ints  # for each of `rows`; it never falls
    ends: Ints

    @classmethod
    def of_single_rows(cls, n_rows: int) -> "Sets":
        rows = np.arange(n_rows)
        return cls(rows, rows, rows + 1)

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def starts(self) -> Ints:
        return np.append(0, self.ends[:-1])


def digest_rows(rows: Covariates) -> Ints:
    """Return a 32-bit hash of each row's features."""
    digest = np.zeros(len(rows), dtype=np.uint32)
    for codes in rows.binned.codes:
        digest += codes
        digest *= HASH_FACTOR
    return digest


def arrange_sets(
    matched_set: Ints, rows: Covariates, outcomes: Floats, rng: np.random.Generator
) -> Sets:
    """Order each set's rows by their own values. Files often list the treated row first."""
    matched = np.flatnonzero(matched_set >= 0)
    key = (matched_set[matched].astype(np.int64) << 32) | digest_rows(rows)[matched]
    order = np.argsort(key)
    matched, key = matched[order], key[order]
    repeats = key[1:] == key[:-1]
    tied = np.flatnonzero(np.append(repeats, False) | np.append(False, repeats))
    twins = matched[tied]
    matched[tied] = twins[np.lexsort((rng.random(len(rows))[twins], *outcomes[twins].T, key[tied]))]
    of_row = matched_set[matched]
    return Sets(matched, of_row, np.cumsum(np.bincount(of_row), dtype=np.int64))


def find_residuals(
    learner: Learner, rows: Covariates, outcomes: Floats, sets: Sets, rng: np.random.Generator
) -> Floats:
    """Return the matched rows' outcomes less their predictions: (n_matched_rows, n_outcomes).

    A row's prediction has seen no arm, and no row of its set.
    """
    if learner.model is None:
        return outcomes[sets.rows]
    unmatched = np.ones(len(rows), dtype=bool)
    unmatched[sets.rows] = False
    order = np.append(sets.rows, np.flatnonzero(unmatched))
    split_group = np.append(sets.of_row, len(sets) + np.arange(np.count_nonzero(unmatched)))
    fold = random_folds(split_group, count_folds(len(rows)), rng)
    known = rows.take(order)
    residuals = [
        outcome - learner.out_of_fold(Training(known, outcome, fold), rng)
        for outcome in outcomes.T.take(order, axis=1)
    ]
    return np.column_stack([residual[: len(sets.rows)] for residual in residuals])


def compared_values(outcomes: Floats, residuals: Floats, sets: Sets) -> Floats:
    """Return what a set's rows are ranked by: the residuals, on one scale for all outcomes."""
    # Where the outcomes all tie, the residuals would rank nothing but the model's predictions.
    values = residuals * (_ranges(outcomes, sets) > 0)[sets.of_row]
    if values.shape[1] > 1:
        # A median, or an effect would widen its own outcome's scale and hide there.
        values /= [np.median(r[r > 0]) if r.any() else 1 for r in _ranges(values, sets).T]
    return np.ascontiguousarray(values)


def add_outcomes(values: Floats) -> Floats:
    """Return the sum of the columns, each in units of its standard deviation; or the only one."""
    if values.shape[1] == 1:
        return values[:, 0]
    spread = values.std(axis=0)
    return np.sum(values / np.where(spread > 0, spread, 1), axis=1)


def _ranges(values: Floats, sets: Sets) -> Floats:
    """Return each set's largest value less its smallest: (n_sets, n_outcomes)."""
    return np.maximum.reduceat(values, sets.starts) - np.minimum.reduceat(values, sets.starts)

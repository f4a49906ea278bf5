"""The two searches that a policy tree is made of: the best cut, and the best cut two levels up."""

from __future__ import annotations

from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import numpy as np

from .._core.features import MISSING, sum_by_code
from .._core.typing import Bools, Codes, Floats

# A row's figures under an option. A search maximises the first, within bounds on the next two. The
# last is the gain at the prices that the limits call for, by which levels are put in order.
GAIN, SPENT, TREATED, PRICED = range(4)
N_COARSE, MAX_AHEAD_ROWS = 24, 20_000


class Split(NamedTuple):
    gain: float
    column: int
    goes_left: Bools  # by code
    left: int  # each side's option
    right: int


def best_split(
    codes: Codes, nominal: Bools, options: Floats, room: Floats, least: int
) -> Split | None:
    """Return the cut, with an option for each side, that gains most within the ``room``.

    ``options`` has the shape (n_options, n_rows, 4), and ``room`` bounds SPENT and TREATED. Each
    side gets at least ``least`` rows.
    """
    pairs = (np.ascontiguousarray(o[:, k : k + 2]) for o in options for k in (0, 2))
    sums = np.concatenate([sum_by_code(codes, pair) for pair in pairs], axis=2)
    sums = sums.reshape(len(codes), 256, len(options), 4)
    counts, best = np.array([np.bincount(column, minlength=256) for column in codes]), None
    for left, right in permutations(range(len(options)), 2):
        change = np.dstack([sums[:, :, left] - sums[:, :, right], counts])
        by_level = np.where(counts > 0, -change[..., PRICED] / counts.clip(1), np.inf)
        order = np.where(nominal[:, None], by_level.argsort(axis=1, kind="stable"), np.arange(256))
        running = np.take_along_axis(change, order[..., None], axis=1).cumsum(axis=1)[:, :MISSING]
        # A number's missing values may go to either side.
        totals = np.stack([running, running + change[:, MISSING:] * ~nominal[:, None, None]])
        n_left, totals = (
            totals[..., -1],
            totals[..., :PRICED] + sums[0, :, right, :PRICED].sum(axis=0),
        )
        is_allowed = (np.minimum(n_left, codes.shape[1] - n_left) >= least) & (running[..., -1] > 0)
        gains = np.where(
            is_allowed & (totals[..., SPENT:] <= room).all(-1), totals[..., GAIN], -np.inf
        )
        if np.isfinite(gain := gains.max()) and (best is None or gain > best.gain):
            takes_missing, column, last = np.unravel_index(gains.argmax(), gains.shape)
            goes_left = np.isin(np.arange(256), order[column, : last + 1])
            goes_left[MISSING] |= bool(takes_missing) and not nominal[column]
            best = Split(float(gain), int(column), goes_left, left, right)
    return best


def look_ahead(codes: Codes, nominal: Bools, rewards: Floats) -> tuple[int, Bools]:
    """Return the first cut of the best tree of two levels, on coarse cells and an even sample.

    ``rewards`` has the shape (n_arms, n_rows), and control's are 0.
    """
    step = codes.shape[1] // MAX_AHEAD_ROWS + 1
    codes, rewards = codes[:, ::step], rewards[:, ::step]
    leading = rewards[rewards.var(axis=1).argmax()]
    cell_of_code = [_coarsen(*column, leading) for column in zip(codes, nominal, strict=True)]
    cells = list(map(np.take, cell_of_code, codes))
    tables = np.zeros((len(rewards), len(codes), len(codes), N_COARSE, N_COARSE))
    for j, k in combinations_with_replacement(range(len(codes)), 2):
        pair = cells[j] * N_COARSE + cells[k]
        for table, reward in zip(tables[1:], rewards[1:], strict=True):
            table[j, k] = np.bincount(pair, reward, N_COARSE**2).reshape(N_COARSE, N_COARSE)
            table[k, j] = table[j, k].T
    below = tables.cumsum(axis=3).cumsum(axis=4)
    value = np.zeros((len(codes), N_COARSE))
    for side in (below, below[:, :, :, -1:] - below):
        value += (side.max(axis=0) + (side[..., -1:] - side).max(axis=0)).max(axis=(1, 3))
    # Where two levels gain nothing, a cut that parts high rewards from low may still lead further.
    share = np.array([np.bincount(cell, minlength=N_COARSE) for cell in cells]).cumsum(1) / len(
        leading
    )
    spread = np.abs(below[:, :, 0, :, -1] - share * rewards.sum(axis=1)[:, None, None]).max(axis=0)
    value = np.where((share > 0) & (share < 1), value + 1e-3 * spread, -np.inf)
    column, last = np.unravel_index(value.argmax(), value.shape)
    return int(column), cell_of_code[column] <= last


def _coarsen(codes: Codes, is_nominal: bool, reward: Floats) -> np.ndarray:
    """Return each code's cell: runs of about equal size, with levels in order of their reward."""
    counts, order = np.bincount(codes, minlength=256), np.arange(256)
    if is_nominal:
        means = np.bincount(codes, reward, 256) / counts.clip(1)
        order = np.where(counts > 0, means, np.inf).argsort(kind="stable")
    cells = np.empty(256, dtype=np.intp)
    middle = (counts[order].cumsum() - counts[order] / 2) / len(codes)
    cells[order] = np.minimum(middle * N_COARSE, N_COARSE - 1)
    return cells

"""One round of matching with the least total distance, by sparse assignment."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from .._core.typing import Bools, Floats, Ints

# Past this many candidate pairs, a treated row keeps only those around its greedy partner.
MAX_PAIRS, MIN_CANDIDATES = 1_000_000, 4
# Distances are rounded to this many steps of the longest: the solver can cycle on near ties.
N_STEPS = 2**20


def match_optimal(
    score: Floats, block: Ints, is_free: Bools, treated_rows: Ints, caliper: float, greedy: Ints
) -> Ints:
    """Return each treated row's partner, or −1: the closest of the largest matchings.

    The arguments are those of ``match_nearest``, and ``greedy`` is its answer.
    """
    free, order = np.flatnonzero(is_free), np.argsort(treated_rows)
    partners = np.full(len(treated_rows), -1, dtype=np.int64)
    if not (greedy >= 0).any():
        return partners
    treated_rows, greedy = treated_rows[order], greedy[order]
    start, end = _windows(score, block, free, treated_rows, caliper)
    if (end - start).sum() > MAX_PAIRS:
        half = max(MAX_PAIRS // len(treated_rows), MIN_CANDIDATES) // 2
        centre = free.searchsorted(np.where(greedy < 0, treated_rows, greedy))
        start, end = np.clip(centre - half, start, end), np.clip(centre + half, start, end)
    widths = end - start
    treated_row = np.repeat(np.arange(len(treated_rows)), widths)
    candidate = np.arange(len(treated_row)) - np.repeat(np.cumsum(widths) - end, widths)
    # The greedy pairs are candidates too, so the answer is never worse than theirs.
    place = free.searchsorted(greedy)
    extra = np.flatnonzero((greedy >= 0) & ((place < start) | (place >= end)))
    treated_row, candidate = np.append(treated_row, extra), np.append(candidate, place[extra])
    distance = np.abs(score[treated_rows[treated_row]] - score[free[candidate]])
    near = distance <= caliper
    chosen = _assign(
        treated_row[near], candidate[near], distance[near], len(treated_rows), len(free)
    )
    partners[order] = np.append(free, -1)[np.minimum(chosen, len(free))]
    return partners


def _windows(
    score: Floats, block: Ints, free: Ints, treated_rows: Ints, caliper: float
) -> tuple[Ints, Ints]:
    """Return the start and end of the run of ``free`` that each treated row may be matched in.

    On a line some best matching has no crossing pairs. So no row goes further up than it would if
    all had to look upward, nor further down. ``treated_rows`` must be sorted.
    """
    place, turn = free.searchsorted(treated_rows), np.arange(len(treated_rows))
    end = np.maximum.accumulate(place - turn) + turn + 1
    start = np.minimum.accumulate((place - turn)[::-1])[::-1] + turn - 1
    margin = min(caliper, np.ptp(score)) + 1e-9 * np.abs(score).max()
    # Records compare field by field: by block, and then by score.
    keys = np.rec.fromarrays([block[free], score[free]])
    lowest = keys.searchsorted(np.rec.fromarrays([block, score - margin])[treated_rows])
    highest = keys.searchsorted(np.rec.fromarrays([block, score + margin])[treated_rows], "right")
    return np.clip(start, lowest, highest), np.clip(end, lowest, highest)


def _assign(
    treated_row: Ints, candidate: Ints, distance: Floats, n_treated: int, n_free: int
) -> Ints:
    """Return the candidate assigned to each treated row; ``n_free`` or more if it has none."""
    # The solver reads a cost of 0 as no edge. Staying alone costs more than any pairing could.
    cost = 1 + np.round(distance * (N_STEPS / (distance.max() or 1)))
    alone = np.arange(n_treated)
    cost = np.append(cost, np.full(n_treated, (N_STEPS + 1.0) * (n_treated + 1)))
    rows = np.append(treated_row, alone).astype(np.int32)
    columns = np.append(candidate, n_free + alone).astype(np.int32)
    graph = csr_array((cost, (rows, columns)), shape=(n_treated, n_free + n_treated))
    return min_weight_full_bipartite_matching(graph)[1]

"""One round of matching with the least total distance, by sparse assignment."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from .._core.typing import Bools, Floats, Ints

# Past this many candidate pairs, each seeker keeps only the candidates around its greedy partner.
MAX_PAIRS, MIN_CANDIDATES = 1_000_000, 4
# Distances are rounded to this many steps of the longest: the solver can cycle on near ties.
N_STEPS = 2**20


def match_optimal(
    score: Floats, block: Ints, is_free: Bools, seekers: Ints, reach: float, greedy: Ints
) -> Ints:
    """Partners for as many seekers as possible, and of those matchings the closest.

    The arguments are those of ``match_nearest``, and ``greedy`` is its answer.
    """
    free, order = np.flatnonzero(is_free), np.argsort(seekers)
    partners = np.full(len(seekers), -1, dtype=np.int64)
    if not (greedy >= 0).any():
        return partners
    seekers, greedy = seekers[order], greedy[order]
    start, end = _windows(score, block, free, seekers, reach)
    if (end - start).sum() > MAX_PAIRS:
        half = max(MAX_PAIRS // len(seekers), MIN_CANDIDATES) // 2
        centre = free.searchsorted(np.where(greedy < 0, seekers, greedy))
        start, end = np.clip(centre - half, start, end), np.clip(centre + half, start, end)
    widths = end - start
    seeker = np.repeat(np.arange(len(seekers)), widths)
    candidate = np.arange(len(seeker)) - np.repeat(np.cumsum(widths) - end, widths)
    # The greedy pairs are candidates too, so the answer is never worse than theirs.
    place = free.searchsorted(greedy)
    extra = np.flatnonzero((greedy >= 0) & ((place < start) | (place >= end)))
    seeker, candidate = np.append(seeker, extra), np.append(candidate, place[extra])
    distance = np.abs(score[seekers[seeker]] - score[free[candidate]])
    near = distance <= reach
    chosen = _assign(seeker[near], candidate[near], distance[near], len(seekers), len(free))
    partners[order] = np.append(free, -1)[np.minimum(chosen, len(free))]
    return partners


def _windows(
    score: Floats, block: Ints, free: Ints, seekers: Ints, reach: float
) -> tuple[Ints, Ints]:
    """For each sorted seeker, the run of ``free`` that a best matching could take it to.

    On a line some best matching has no crossing pairs. So no seeker goes further up than it would
    if all had to look upward, nor further down.
    """
    place, turn = free.searchsorted(seekers), np.arange(len(seekers))
    end = np.maximum.accumulate(place - turn) + turn + 1
    start = np.minimum.accumulate((place - turn)[::-1])[::-1] + turn - 1
    # Complex numbers sort by their real part first: here by block, and then by score.
    keys, own = block[free] + 1j * score[free], block[seekers] + 1j * score[seekers]
    margin = 1j * (min(reach, np.ptp(score)) + 1e-9 * np.abs(score).max())
    lowest, highest = keys.searchsorted(own - margin), keys.searchsorted(own + margin, "right")
    return np.clip(start, lowest, highest), np.clip(end, lowest, highest)


def _assign(seeker: Ints, candidate: Ints, distance: Floats, n_seekers: int, n_free: int) -> Ints:
    """Each seeker's candidate; ``n_free`` or more if it has none."""
    # The solver reads a cost of 0 as no edge. Staying alone costs more than any pairing could.
    cost = 1 + np.round(distance * (N_STEPS / (distance.max() or 1)))
    alone = np.arange(n_seekers)
    graph = csr_array(
        (
            np.append(cost, np.full(n_seekers, (N_STEPS + 1.0) * (n_seekers + 1))),
            (
                np.append(seeker, alone).astype(np.int32),
                np.append(candidate, n_free + alone).astype(np.int32),
            ),
        ),
        shape=(n_seekers, n_free + n_seekers),
    )
    return min_weight_full_bipartite_matching(graph)[1]

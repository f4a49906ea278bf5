"""Greedy nearest-neighbour matching on a line, without replacement."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint64_t

from .._core.random cimport next_random


cdef inline int64_t next_free(int64_t* link, int64_t place) noexcept nogil:
    """Follow the links to a place that points at itself, and halve the path on the way."""
    while link[place] != place:
        link[place] = link[link[place]]
        place = link[place]
    return place


def match_nearest(
    const double[::1] score,
    const int64_t[::1] block,
    const uint8_t[::1] is_free,
    const int64_t[::1] treated_rows,
    double caliper,
    uint64_t seed,
):
    """Give each treated row in turn the nearest free row of its block, or −1, and return them.

    Rows are sorted by block and then by score. A partner's score is within ``caliper``, and the
    seed decides between two that are as near. O(n log n).
    """
    cdef Py_ssize_t i, n = score.shape[0]
    if block.shape[0] != n or is_free.shape[0] != n:
        raise ValueError("score, block and is_free need one entry for each row.")
    if treated_rows.shape[0] and not 0 <= np.min(treated_rows) <= np.max(treated_rows) < n:
        raise IndexError("A treated_row is not among the rows.")
    partners = np.full(treated_rows.shape[0], -1, dtype=np.int64)
    cdef:
        int64_t[::1] partner = partners
        # Row i is at place i + 1. The two ends are always free, and stop the search.
        int64_t[::1] down = np.arange(n + 2, dtype=np.int64), up = np.arange(n + 2, dtype=np.int64)
        int64_t row, lower, upper
        double below, above
    with nogil:
        for i in range(n):
            down[i + 1] -= not is_free[i]
            up[i + 1] += not is_free[i]
        for i in range(treated_rows.shape[0]):
            row = treated_rows[i]
            lower, upper = next_free(&down[0], row + 1) - 1, next_free(&up[0], row + 1) - 1
            below = above = INFINITY
            if lower >= 0 and block[lower] == block[row]:
                below = score[row] - score[lower]
            if upper < n and block[upper] == block[row]:
                above = score[upper] - score[row]
            if min(below, above) > caliper or min(below, above) == INFINITY:
                continue
            row = lower if below < above or (below == above and next_random(&seed) & 1) else upper
            partner[i] = row
            down[row + 1], up[row + 1] = row, row + 2
    return partners

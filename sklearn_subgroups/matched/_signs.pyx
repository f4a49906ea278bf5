"""Split each matched set into a hidden sign and a magnitude that does not betray it."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int8_t, int64_t, uint8_t

from .._core.sorting cimport sort

STATISTICS = ("np", "max", "top_gap", "med_split")

cdef enum:
    NP, MAX, TOP_GAP, MED_SPLIT


cdef inline Py_ssize_t widest_outcome(
    const double[:, ::1] outcomes, Py_ssize_t start, Py_ssize_t end, Py_ssize_t turn
) noexcept nogil:
    """Return the outcome with the widest range in a set. Outcomes that tie take turns.

    No arm enters a range. A choice by magnitude could tell who was treated.
    """
    cdef:
        Py_ssize_t j, i, step, best = 0
        double low, high, widest = 0
    for step in range(outcomes.shape[1]):
        j = (turn + step) % outcomes.shape[1]
        low, high = INFINITY, -INFINITY
        for i in range(start, end):
            low, high = min(low, outcomes[i, j]), max(high, outcomes[i, j])
        if high - low > widest * (1 + 1e-9):
            best, widest = j, high - low
    return best


cdef inline double other_magnitude(
    const double* rising, Py_ssize_t n, int statistic
) noexcept nogil:
    """Return a set's "max", "top_gap" or "med_split" magnitude, from its sorted outcomes."""
    if statistic == MAX:
        return rising[n - 1] - rising[0]
    if statistic == TOP_GAP:
        return rising[n - 1] - rising[n - 2]
    return ((rising[n - 1] - rising[(n - 2) // 2]) + (rising[n - 1] - rising[(n - 1) // 2])) / 2


def sign_sets(
    const double[:, ::1] outcomes,
    const uint8_t[::1] treated,
    const int64_t[::1] ends,
    const double[::1] uniform,
    str statistic,
):
    """Return each set's sign and magnitude; both 0 if it says nothing. O(n log(largest set)).

    Set i ends before row ``ends[i]``, and holds one treated row or one control. ``uniform[i]``,
    in [0, 1), places that row among those that it ties with.
    """
    sizes = np.diff(ends, prepend=0)
    if sizes.min(initial=2) < 2 or not sizes.sum() == outcomes.shape[0] == treated.shape[0]:
        raise ValueError("ends must rise by at least 2 at a time, to the number of rows.")
    if uniform.shape[0] != ends.shape[0] or outcomes.shape[1] == 0:
        raise ValueError("There must be an outcome, and one uniform number for each set.")
    signs, magnitudes = np.zeros(len(sizes), dtype=np.int8), np.zeros(len(sizes))
    cdef:
        int8_t[::1] sign = signs
        double[::1] magnitude = magnitudes, rising = np.empty(sizes.max(initial=1))
        int kind = STATISTICS.index(statistic), lone_arm
        Py_ssize_t index, i, j, start, n, n_treated, n_above, n_tied, rank, masked_rank
        double lone_outcome, gap
    with nogil:
        for index in range(ends.shape[0]):
            start = ends[index - 1] if index else 0
            n = ends[index] - start
            j = widest_outcome(outcomes, start, start + n, index) if outcomes.shape[1] > 1 else 0
            n_treated = 0
            for i in range(n):
                n_treated += treated[start + i]
            # A lone control that does badly is as a lone treated row that does well.
            lone_arm, lone_outcome = n_treated == 1, 0
            for i in range(n):
                rising[i] = (2 * lone_arm - 1) * outcomes[start + i, j]
                if treated[start + i] == lone_arm:
                    lone_outcome = rising[i]
            n_above = n_tied = 0
            for i in range(n):
                n_above += rising[i] > lone_outcome
                n_tied += rising[i] == lone_outcome
            rank = n_above + <Py_ssize_t>(uniform[index] * n_tied)  # 0 is the highest
            masked_rank = max(min(rank, n - 1 - rank), 0)
            sort(&rising[0], n)
            gap = rising[n - 1 - masked_rank] - rising[masked_rank]
            if gap > 0:
                sign[index] = 1 if rank == masked_rank else -1
                magnitude[index] = gap if kind == NP else other_magnitude(&rising[0], n, kind)
    return signs, magnitudes

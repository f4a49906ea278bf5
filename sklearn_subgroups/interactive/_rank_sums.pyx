"""Compare each group's statistic with those of assignments drawn again."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from .._core.randomisation._assigner cimport Assigner


def count_as_extreme(
    randomisation,
    const int64_t[::1] scores,
    const int64_t[::1] group_ends,
    const int64_t[::1] observed,
    uint64_t seed,
    uint64_t first,
    Py_ssize_t n_draws,
):
    """Count each group's draws whose treated total is above ``observed``, and equal to it.

    Units lie group by group, and each has a score. The result has the shape (n_groups, 2).
    O(n_draws · n_units).
    """
    cdef Assigner assigner = Assigner(randomisation)
    cdef Py_ssize_t n_groups = group_ends.shape[0]
    sizes = np.diff(group_ends, prepend=0)
    if not (assigner.n_units == scores.shape[0] == sizes.sum() > 0 <= sizes.min()):
        raise ValueError("scores and group_ends must cover the assigner's units.")
    if observed.shape[0] != n_groups:
        raise ValueError("observed needs one entry for each group.")
    counts = np.zeros((n_groups, 2), dtype=np.int32)
    cdef:
        int32_t[:, ::1] out = counts
        uint8_t[::1] treated = np.empty(scores.shape[0], dtype=np.uint8)
        Py_ssize_t draw, group, unit, start
        int64_t total
    with nogil:
        for draw in range(n_draws):
            assigner.assign(seed, first + draw, &treated[0])
            start = 0
            for group in range(n_groups):
                total = 0
                for unit in range(start, group_ends[group]):
                    total += scores[unit] & -<int64_t>treated[unit]
                start = group_ends[group]
                out[group, 0] += total > observed[group]
                out[group, 1] += total == observed[group]
    return counts

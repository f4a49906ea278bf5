"""Bootstrap samples for a forest, and each row's sum over the trees that did not draw it."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint64_t

from .._core.random cimport mix, random_below


def draw_bag(const int32_t[::1] unit, Py_ssize_t n_units, uint64_t seed):
    """Draw ``n_units`` units with replacement: their rows in order, and whether each row is in.

    ``unit`` is each row's, from 0.
    """
    cdef:
        Py_ssize_t i, j, size = 0, n_rows = unit.shape[0]
        int32_t[::1] times = np.zeros(n_units, dtype=np.int32), rows
        uint8_t[::1] is_in = np.empty(n_rows, dtype=np.uint8)
        uint64_t state = mix(seed)
        int32_t n_copies
    with nogil:
        for _ in range(n_units):
            times[random_below(&state, n_units)] += 1
        for i in range(n_rows):
            if not 0 <= unit[i] < n_units:
                with gil:
                    raise IndexError(f"Row {i} has the unit {unit[i]}, of {n_units}.")
            size += times[unit[i]]
    rows = np.empty(size + 4, dtype=np.int32)
    with nogil:
        size = 0
        for i in range(n_rows):
            n_copies = times[unit[i]]
            is_in[i] = n_copies > 0
            # Four copies are written whatever the count, which saves an unpredictable branch.
            rows[size] = rows[size + 1] = rows[size + 2] = rows[size + 3] = <int32_t>i
            for j in range(4, n_copies):
                rows[size + j] = <int32_t>i
            size += n_copies
    return np.asarray(rows)[:size], np.asarray(is_in)


def add_out_of_bag(
    const double[::1] values,
    const int32_t[::1] leaves,
    const uint8_t[::1] is_in,
    double[::1] totals,
    int32_t[::1] counts,
):
    """Add its leaf's value to the total of each row that is not in the bag, and count it."""
    cdef Py_ssize_t i, n_rows = leaves.shape[0]
    if not n_rows == is_in.shape[0] == totals.shape[0] == counts.shape[0]:
        raise ValueError("leaves, is_in, totals and counts need one entry for each row.")
    with nogil:
        for i in range(n_rows):
            if not 0 <= leaves[i] < values.shape[0]:
                with gil:
                    raise IndexError(f"Row {i} has the leaf {leaves[i]}, which has no value.")
            totals[i] += values[leaves[i]] * (1 - is_in[i])
            counts[i] += 1 - is_in[i]

"""One value for each group of rows, the same whatever the order of its rows."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int64_t

from ..sorting cimport sort


cdef inline double mean_of_sorted(const double* values, Py_ssize_t n) noexcept nogil:
    cdef:
        double total = 0
        Py_ssize_t i
    if values[0] == values[n - 1]:  # exactly that value, with no rounding
        return values[0]
    for i in range(n):
        total += values[i]
    return total / n


cdef inline double mode_of_sorted(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, best = 0, longest = 1
    for i in range(1, n):
        if i >= longest and values[i - longest] == values[i]:
            best, longest = i, longest + 1
    return values[best]


def pool_values(const double[::1] values, const int64_t[::1] ends, bint takes_mode):
    """Return the mean, or the lowest commonest value, of each run of ``values``.

    Run i ends before ``ends[i]``. NaN is passed over. O(n log(longest run)).
    """
    sizes = np.diff(ends, prepend=0)
    if sizes.min(initial=0) < 0 or sizes.sum() != values.shape[0]:
        raise ValueError("ends must rise to the number of values.")
    pooled = np.empty(ends.shape[0])
    cdef:
        double[::1] out = pooled, run = np.empty(sizes.max(initial=0) + 1)
        Py_ssize_t group, i, n, start = 0
    with nogil:
        for group in range(ends.shape[0]):
            n = 0
            for i in range(start, ends[group]):
                run[n] = values[i]
                n += values[i] == values[i]
            start = ends[group]
            sort(&run[0], n)
            if n == 0:
                out[group] = NAN
            elif takes_mode:
                out[group] = mode_of_sorted(&run[0], n)
            else:
                out[group] = mean_of_sorted(&run[0], n)
    return pooled

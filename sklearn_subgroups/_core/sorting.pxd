# Sort a few numbers in place, from low to high. None may be NaN.

from libc.stdint cimport int32_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

cdef enum:
    MAX_INSERTION_SORT = 32
    MAX_LEVELS = 256


cdef inline int compare(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const double*>a)[0], second = (<const double*>b)[0]
    return (first > second) - (first < second)


cdef inline void sort(double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j
    if n > MAX_INSERTION_SORT:
        qsort(values, n, sizeof(double), compare)
        return
    for i in range(1, n):
        for j in range(i, 0, -1):
            values[j - 1], values[j] = min(values[j - 1], values[j]), max(values[j - 1], values[j])


cdef inline void sort_levels(double* keys, int32_t* levels, int n) noexcept nogil:
    """Sort at most MAX_LEVELS levels by their keys. Those that tie keep their order."""
    cdef:
        int i, j
        int32_t level
        double key
    if 2 * n > MAX_INSERTION_SORT:
        sort_roughly(keys, levels, n)
    for i in range(1, n):
        key, level, j = keys[i], levels[i], i
        while j > 0 and keys[j - 1] > key:
            keys[j], levels[j] = keys[j - 1], levels[j - 1]
            j -= 1
        keys[j], levels[j] = key, level


cdef inline void sort_roughly(double* keys, int32_t* levels, int n) noexcept nogil:
    """Deal them into 2n even ranges of the keys, which leaves an insertion sort little to do."""
    cdef:
        double old_keys[MAX_LEVELS]
        int32_t old_levels[MAX_LEVELS]
        int range_of[MAX_LEVELS]
        int start[2 * MAX_LEVELS + 1]
        double least = keys[0], most = keys[0], scale
        int i
    for i in range(n):
        least, most = min(least, keys[i]), max(most, keys[i])
    if not 1e-300 < most - least < 1e300:
        return
    scale = (2 * n - 1) / (most - least)
    memcpy(old_keys, keys, n * sizeof(double))
    memcpy(old_levels, levels, n * sizeof(int32_t))
    memset(start, 0, (2 * n + 1) * sizeof(int))
    for i in range(n):
        range_of[i] = <int>((keys[i] - least) * scale)
        start[range_of[i] + 1] += 1
    for i in range(2 * n):
        start[i + 1] += start[i]
    for i in range(n):
        keys[start[range_of[i]]], levels[start[range_of[i]]] = old_keys[i], old_levels[i]
        start[range_of[i]] += 1

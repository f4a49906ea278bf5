# Sort a few numbers in place, from low to high. None may be NaN.

from libc.stdlib cimport qsort

cdef enum:
    MAX_INSERTION_SORT = 32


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

from .common cimport Sums


cdef class Objective:
    cdef int start(self, Sums root) noexcept nogil
    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil
    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil
    cdef double split(self, Sums left, Sums right, int* labels) noexcept nogil

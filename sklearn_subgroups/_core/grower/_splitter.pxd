from libc.stdint cimport int32_t

from ._objective cimport Objective
from .common cimport N_CODES, Node, Sums


cdef class Splitter:
    cdef:
        Objective objective
        double min_samples_leaf
        double min_per_arm
        double min_level_size
        # Scratch for one feature: its non-empty bins in cutting order, and their running sums.
        int32_t order[N_CODES]
        Sums running[N_CODES]

    cdef bint search(
        self,
        const Sums* histogram,
        int n_bins,
        bint nominal,
        Sums leaf,
        double* to_beat,
        Node* node,
        Sums* left,
    ) noexcept nogil
    cdef int order_levels(self, const Sums* histogram, int n_bins, Sums* missing) noexcept nogil
    cdef int best_allowed(self, int n_cuts, Sums leaf, double* to_beat) noexcept nogil
    cdef void describe(
        self, Node* node, int cut, int n_ordered, bint nominal, bint missing_left
    ) noexcept nogil

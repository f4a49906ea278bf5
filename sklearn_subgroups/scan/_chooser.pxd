from libc.stdint cimport int32_t, uint64_t


# The best set of values for one feature.
cdef struct Choice:
    double score  # before any penalty
    uint64_t values  # one bit for each
    int32_t quantile


cdef class Chooser:
    cdef:
        const double[::1] quantiles  # (n_banks · LANES,), padded
        const double[::1] bound_factors
        Py_ssize_t n_banks
        bint is_berk_jones, takes_root
        double unit, penalty
        # The step in hand.
        Choice best
        double to_beat, bound_to_beat

    cdef Choice choose(
        self, const double* histogram, Py_ssize_t bank_stride, int n_values, int n_ordered
    ) noexcept nogil
    cdef void try_intervals(
        self, const double* histogram, Py_ssize_t bank, int n_values, int n_ordered
    ) noexcept nogil
    cdef void try_prefixes(
        self, const double* histogram, Py_ssize_t bank, int n_values
    ) noexcept nogil
    cdef void try_lanes(self, const double* sums, Py_ssize_t bank, uint64_t values) noexcept nogil
    cdef void try_lane(
        self, double excess, double count, Py_ssize_t lane, uint64_t values
    ) noexcept nogil
    cdef void raise_bar(self, double score) noexcept nogil


cdef inline uint64_t first_values(int n) noexcept nogil:
    """Return the set of the values below n, as bits."""
    return (<uint64_t>1 << n) - 1 if n < 64 else ~<uint64_t>0

from libc.stdint cimport int32_t, uint8_t, uint64_t


cdef class Assigner:
    cdef:
        const int32_t[::1] units, stratum_ends, n_treated, bernoulli
        const double[::1] propensity
        int32_t[::1] shuffled
        Py_ssize_t n_units

    cdef void assign(self, uint64_t seed, uint64_t number, uint8_t* treated) noexcept nogil

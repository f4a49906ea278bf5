# The layout of contributions, which all the scan's kernels share. See lanes.h.

from libc.stdint cimport int32_t, uint8_t, uint16_t, uint64_t

cdef enum:
    LANES = 8
    # The last lane holds the count. More quantiles than this take further banks of lanes.
    N_QUANTILES = 7
    COUNT = 7
    MAX_VALUES = 64
    MAX_JOINT = 256
    GROUPS_PER_PACK = 4


cdef extern from "sklearn_subgroups/scan/lanes.h" nogil:
    void sum_patterns(
        const int32_t* table,
        const int32_t* pattern,
        const int32_t* unit,
        const int32_t* cell,
        Py_ssize_t n_rows,
        const uint8_t* treated,
        int32_t* contributions,
    )
    void sum_members(
        const uint64_t* members,
        Py_ssize_t first_word,
        Py_ssize_t end_word,
        const int32_t* contributions,
        const uint16_t* entries,
        const uint8_t* joint_codes,
        int n_groups,
        int32_t* tables,
    )
    uint64_t find_promising(
        const double* start, const double* ends, int n_ends, const double* factors, double bar
    )
    int lowest_bit(uint64_t word)
    void add_margin(const int32_t* table, int n_joint, int stride, int n_values, double* histogram)

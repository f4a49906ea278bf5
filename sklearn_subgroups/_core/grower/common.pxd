# The types that the grower's kernels share.

from libc.stdint cimport int32_t, uint8_t

cdef enum:
    N_CODES = 256
    MISSING = 255
    LEAF = -1


# Totals over a set of rows. What s and q are is up to the objective.
cdef struct Sums:
    double n
    double n_treated
    double s
    double q


# Mirrored by NODE_DTYPE in _grower.pyx. A set of codes is 256 bits, lowest bit first.
cdef struct Node:
    double n
    double n_treated
    double s
    double q
    double gain
    int32_t feature  # LEAF for a leaf
    int32_t left  # the right child comes next
    int32_t depth
    int32_t n_missing  # rows that followed the missing values
    int32_t last_left_code  # of the ordered codes that the node's rows have
    int32_t first_right_code  # MISSING if only missing values go right
    uint8_t goes_left[32]
    uint8_t follows_missing[32]


cdef inline Sums plus(Sums a, Sums b) noexcept nogil:
    return Sums(a.n + b.n, a.n_treated + b.n_treated, a.s + b.s, a.q + b.q)


cdef inline Sums minus(Sums a, Sums b) noexcept nogil:
    return Sums(a.n - b.n, a.n_treated - b.n_treated, a.s - b.s, a.q - b.q)


cdef inline int has_code(const uint8_t* code_set, int code) noexcept nogil:
    return (code_set[code >> 3] >> (code & 7)) & 1


cdef inline void set_code(uint8_t* code_set, int code, bint member) noexcept nogil:
    code_set[code >> 3] = (code_set[code >> 3] & ~(1 << (code & 7))) | (member << (code & 7))


cdef inline double clearly_above(double value) noexcept nogil:
    """Return what a later cut must reach. Closer values tie, so rounding never picks the cut."""
    return value * (1 + 1e-9) + 1e-12


cdef inline double significance(double s, double q) noexcept nogil:
    """Return S₊²/Q, the squared z of effect scores that have a mean square of 1."""
    return s * s / q if s > 0 and q > 1e-9 else 0

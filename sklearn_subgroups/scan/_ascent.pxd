from libc.stdint cimport int32_t, uint8_t, uint16_t, uint64_t

from ._chooser cimport Choice, Chooser


# A step's result, and the rectangle of the other features that it holds for.
cdef struct Memo:
    uint64_t context
    Choice choice


cdef class Ascent:
    cdef:
        Chooser chooser
        # The grid; see _grid.py.
        const int32_t[::1] n_values, n_ordered, offset, group, stride, n_joint, block_ends
        const uint64_t[:, ::1] value_bits
        const uint8_t[:, :, ::1] joint_codes
        const uint64_t[:, ::1] starts
        const int32_t[:, ::1] sweeps
        Py_ssize_t n_features, n_words, n_cells, n_banks, n_all_values
        # Buffers.
        object buffers
        int32_t* contributions  # (n_banks, n_cells, LANES), written by the caller
        # If the caller sets these, each bank starts with a few contributions that cells share.
        const uint16_t* entries  # (n_cells,)
        int32_t* tables  # (GROUPS_PER_PACK, MAX_JOINT, LANES)
        double* histograms  # (n_banks, n_all_values, LANES)
        uint64_t* histogram_context  # (n_features,), what each histogram was summed for
        uint64_t* allowed  # (n_features, n_words), the cells that pass a restricted feature
        uint64_t* allowed_values  # (n_features,), the sets that `allowed` stands for
        uint64_t* everyone  # (n_words,)
        uint64_t* members  # (n_words,)
        uint64_t* ends  # (n_starts,)
        Memo* memos  # (n_memo_rows, n_features)
        Py_ssize_t n_memo_rows
        # The rectangle in hand.
        uint64_t* values  # (n_features,)
        uint64_t key, salt_state
        int n_restricted
        # The best rectangle of the last search.
        uint64_t* best_values
        int best_quantile

    cdef double search(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef double climb(self, Py_ssize_t start, int* quantile) noexcept nogil
    cdef bint is_restricted(self, Py_ssize_t feature) noexcept nogil
    cdef uint64_t fingerprint(self, Py_ssize_t feature) noexcept nogil
    cdef void set_values(self, Py_ssize_t feature, uint64_t values) noexcept nogil
    cdef Choice step(self, Py_ssize_t feature) noexcept nogil
    cdef const uint64_t* find_members(self, Py_ssize_t feature) noexcept nogil
    cdef void sum_histograms(self, Py_ssize_t feature, uint64_t context) noexcept nogil

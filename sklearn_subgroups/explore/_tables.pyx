"""Add rows into the cells of many cross-tables, in O(rows × tables × values)."""

from libc.stdint cimport int32_t, uint8_t


def add_rows(
    const uint8_t[:, ::1] codes,  # (axes, rows)
    const int32_t[:, ::1] blocks,  # (tables, 1 to 3): the axes of each
    shape,  # the cells along each of a table's axes; every code is below its own
    const int32_t[::1] place,  # for each row; −1 skips it
    const double[:, ::1] values,  # (rows, values)
    double[:, :, :, ::1] out,  # (tables, cells, places, values)
):
    cdef:
        Py_ssize_t n_rows = codes.shape[1], depth = blocks.shape[1], width = values.shape[1]
        Py_ssize_t block, row, k, n_cells = 1
        Py_ssize_t steps[3]
        const uint8_t* own[3]
        bint is_bad = not 1 <= depth == len(shape) <= 3
    for k in reversed(range(3)):
        steps[k] = n_cells * out.shape[2] if k < len(shape) else 0
        n_cells *= shape[k] if k < len(shape) else 1
    is_bad |= place.shape[0] != n_rows or values.shape[0] != n_rows
    is_bad |= (out.shape[0], out.shape[1], out.shape[3]) != (blocks.shape[0], n_cells, width)
    for row in range(place.shape[0]):
        is_bad |= place[row] >= out.shape[2]
    if is_bad:
        raise ValueError("The tables do not match the rows.")
    if not n_rows:
        return
    with nogil:
        for block in range(blocks.shape[0]):
            for k in range(3):
                own[k] = &codes[blocks[block, min(k, depth - 1)], 0]
            # The compiler unrolls the loops whose lengths it knows.
            if depth == 2 and width == 2:
                add(own, steps, 2, n_rows, &place[0], &values[0, 0], 2, &out[block, 0, 0, 0])
            elif depth == 2 and width == 10:
                add(own, steps, 2, n_rows, &place[0], &values[0, 0], 10, &out[block, 0, 0, 0])
            elif width == 2:
                add(own, steps, 3, n_rows, &place[0], &values[0, 0], 2, &out[block, 0, 0, 0])
            elif width == 10:
                add(own, steps, 3, n_rows, &place[0], &values[0, 0], 10, &out[block, 0, 0, 0])
            else:
                add(own, steps, 3, n_rows, &place[0], &values[0, 0], width, &out[block, 0, 0, 0])


cdef extern from *:
    """
    static inline void add_to(double* __restrict to, const double* __restrict v, Py_ssize_t n) {
        for (Py_ssize_t j = 0; j < n; j++) to[j] += v[j];
    }
    """
    void add_to(double* to, const double* values, Py_ssize_t n) noexcept nogil


cdef inline void add(
    const uint8_t** own, const Py_ssize_t* steps, int depth, Py_ssize_t n_rows,
    const int32_t* place, const double* values, Py_ssize_t width, double* out,
) noexcept nogil:
    cdef:
        Py_ssize_t row, cell, step0 = steps[0], step1 = steps[1], step2 = steps[2]
        const uint8_t* first = own[0]
        const uint8_t* second = own[1]
        const uint8_t* third = own[2]
    for row in range(n_rows):
        if place[row] >= 0:
            cell = place[row] + first[row] * step0 + second[row] * step1
            if depth == 3:
                cell += third[row] * step2
            add_to(out + cell * width, values + row * width, width)

"""Add rows into the cells of many cross-tables, in O(rows × tables × values)."""

from libc.stdint cimport int32_t, uint8_t


cdef extern from "sklearn_subgroups/explore/tables.h" nogil:
    void add_to_cells(
        const uint8_t** codes, const Py_ssize_t* steps, Py_ssize_t n_rows, const int32_t* place,
        const double* values, Py_ssize_t width, double* out,
    )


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
        const uint8_t* axes[3]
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
                axes[k] = &codes[blocks[block, min(k, depth - 1)], 0]
            add_to_cells(axes, steps, n_rows, &place[0], &values[0, 0], width, &out[block, 0, 0, 0])


def widen_ranges(const double[:] values, const uint8_t[::1] codes, double[:, ::1] ranges):
    """``ranges`` has the least and the greatest value so far, for each of the 256 codes."""
    cdef Py_ssize_t row
    if (codes.shape[0], ranges.shape[0], ranges.shape[1]) != (values.shape[0], 256, 2):
        raise ValueError("Each value needs a code, and each code a range.")
    with nogil:
        for row in range(values.shape[0]):
            ranges[codes[row], 0] = min(ranges[codes[row], 0], values[row])
            ranges[codes[row], 1] = max(ranges[codes[row], 1], values[row])

"""Additive models on coded features."""

import numpy as np

from libc.stdint cimport uint8_t

cdef enum:
    N_CODES = 256
    # These rows of the result stay in cache while every feature adds to them.
    BLOCK_ROWS = 2048


def add_code_values(const double[:, ::1] values, const uint8_t[:, ::1] codes, double[::1] out):
    """Add ``values[j, codes[j, i]]`` to ``out[i]``, feature by feature. O(codes.size)."""
    cdef:
        Py_ssize_t n_rows = codes.shape[1], start = 0, end, feature, i
        const double* value
        const uint8_t* code
    if values.shape[0] != codes.shape[0] or values.shape[1] != N_CODES or out.shape[0] != n_rows:
        raise ValueError("It takes 256 values for each feature, and one result for each row.")
    with nogil:
        while start < n_rows:
            end = min(start + BLOCK_ROWS, n_rows)
            for feature in range(codes.shape[0]):
                value, code = &values[feature, 0], &codes[feature, 0]
                for i in range(start, end):
                    out[i] += value[code[i]]
            start = end


def sum_by_code(const uint8_t[:, ::1] codes, const double[:, ::1] pairs):
    """Return the sums of ``pairs`` over the rows with each code of each feature. O(codes.size).

    ``codes`` has shape (n_features, n_rows), ``pairs`` (n_rows, 2), and the result
    (n_features, 256, 2).
    """
    cdef:
        Py_ssize_t feature, row
        double[:, :, ::1] out = np.zeros((codes.shape[0], 256, 2))
        double* sums
    if (pairs.shape[0], pairs.shape[1]) != (codes.shape[1], 2):
        raise ValueError("Each row needs two values.")
    with nogil:
        for feature in range(codes.shape[0]):
            for row in range(codes.shape[1]):
                sums = &out[feature, codes[feature, row], 0]
                sums[0], sums[1] = sums[0] + pairs[row, 0], sums[1] + pairs[row, 1]
    return np.asarray(out)

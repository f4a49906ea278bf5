"""Turn numbers into bin codes."""

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t
from libc.string cimport memset

cdef enum:
    MISSING = 255
    # Searches that run side by side, so that one waits for memory while the others compare.
    LANES = 8
    # An even grid over the edges says where to start each search.
    N_CELLS = 2048


cdef inline int cell_of(double value, double origin, double scale) noexcept nogil:
    """Return the grid's cell, 0 for NaN. Rounding never makes it fall as ``value`` grows."""
    cdef double position = (value - origin) * scale
    position = position if position > 0 else 0
    return <int>(position if position < N_CELLS - 1 else N_CELLS - 1)


def bin_numbers(const double[:] values, const double[::1] edges, uint8_t[::1] codes):
    """Write each value's code: the number of edges below it, or 255 for NaN.

    A value on an edge belongs to the lower bin. ``edges`` is sorted, with at most 254 entries.
    Each value costs log₂ of the most edges in one cell, with no branch that depends on it.
    """
    cdef:
        Py_ssize_t n = values.shape[0], n_edges = edges.shape[0]
        Py_ssize_t start = 0, window = 1, crowd = 0, i, lane, step
        Py_ssize_t position[LANES]
        double value[LANES]
        double padded[512]
        uint8_t edges_before[N_CELLS]
        double origin = 0, scale = 0
        int cell, filled = 0
    if n_edges >= MISSING or codes.shape[0] != n:
        raise ValueError("bin_numbers takes at most 254 edges, and one code for each value.")

    with nogil:
        if n_edges > 1 and 1e-300 < edges[n_edges - 1] - edges[0] < INFINITY:
            origin, scale = edges[0], (N_CELLS - 1) / (edges[n_edges - 1] - edges[0])
        for i in range(n_edges):
            cell = cell_of(edges[i], origin, scale)
            crowd = 1 if cell >= filled else crowd + 1
            if crowd >= window:
                window *= 2
            memset(edges_before + filled, <int>i, cell + 1 - filled)
            filled = cell + 1
        memset(edges_before + filled, <int>n_edges, N_CELLS - filled)
        for i in range(n_edges + window):
            padded[i] = edges[i] if i < n_edges else INFINITY

        while start + LANES <= n:
            for lane in range(LANES):
                value[lane] = values[start + lane]
                position[lane] = edges_before[cell_of(value[lane], origin, scale)]
            step = window >> 1
            while step:
                for lane in range(LANES):
                    position[lane] += step & -<Py_ssize_t>(
                        padded[position[lane] + step - 1] < value[lane]
                    )
                step >>= 1
            for lane in range(LANES):
                codes[start + lane] = position[lane] | -<int>(value[lane] != value[lane])
            start += LANES

        for i in range(start, n):
            step = 0
            while padded[step] < values[i]:
                step += 1
            codes[i] = step if values[i] == values[i] else MISSING

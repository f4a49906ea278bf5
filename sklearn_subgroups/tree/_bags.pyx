"""Bootstrap samples for a forest, and its nodes' weights."""

import numpy as np

cimport cython
from libc.math cimport rint
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memset

from .._core.grower.common cimport Node
from .._core.grower.nodes cimport first_node
from .._core.random cimport mix, random_below

from .._core.grower._grower import NODE_DTYPE

# Weights are multiples of this. Their sums are then exact, however the work is shared out.
cdef double STEP = 2.0**-24
cdef double MAX_WEIGHT = 1e4


@cython.final
cdef class UnitBootstrap:
    """Draws whole units with replacement. ``unit`` is each row's, from 0."""

    cdef:
        const int32_t[::1] unit
        int32_t[::1] times, rows

    def __init__(self, unit):
        if np.min(unit, initial=0) < 0:
            raise ValueError("Units are numbered from 0.")
        self.unit, n_rows = unit, len(unit)
        self.times = np.empty(np.max(unit, initial=-1) + 1, dtype=np.int32)
        self.rows = np.empty(n_rows + 4, dtype=np.int32)

    def draw(self, uint64_t seed):
        """Return the rows of a bootstrap sample of the units. The next draw overwrites them."""
        cdef:
            Py_ssize_t i, j, size = 0, n_rows = self.unit.shape[0], n_units = self.times.shape[0]
            uint64_t state = mix(seed)
            int32_t n_copies
            int32_t* rows
        with nogil:
            if n_units:
                memset(&self.times[0], 0, n_units * sizeof(int32_t))
            for _ in range(n_units):
                self.times[random_below(&state, n_units)] += 1
            for i in range(n_rows):
                size += self.times[self.unit[i]]
            if size + 4 > self.rows.shape[0]:
                with gil:
                    self.rows = np.empty(size + 4, dtype=np.int32)
            rows = &self.rows[0]
            for i in range(n_rows):
                n_copies = self.times[self.unit[i]]
                # Four copies are written whatever the count, which saves an unpredictable branch.
                rows[0] = rows[1] = rows[2] = rows[3] = <int32_t>i
                for j in range(4, n_copies):
                    rows[j] = <int32_t>i
                rows += n_copies
        return np.asarray(self.rows)[:size]


def node_weights(nodes):
    """Return each node's weight S₊/Q, capped and rounded to a multiple of ``STEP``."""
    weights = np.zeros(len(nodes))
    cdef:
        const Node* node = first_node(nodes, NODE_DTYPE)
        double[::1] out = weights
        Py_ssize_t i
    for i in range(out.shape[0]):
        if node[i].s > 1e-9 and node[i].q > 1e-9:
            out[i] = rint(min(node[i].s / node[i].q, MAX_WEIGHT) / STEP) * STEP
    return weights

"""Run the search on the arms that were assigned, and on others that could have been."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from .._core.randomisation._assigner cimport Assigner
from ._ascent cimport Ascent
from .lanes cimport COUNT, LANES, N_QUANTILES, sum_patterns

ctypedef fused leaf_t:
    uint8_t
    int32_t


cdef class Accumulator:
    """Turns an assignment of units to arms into each cell's contributions."""

    cdef void weigh(self, const uint8_t* treated, Ascent ascent) noexcept nogil:
        pass


@cython.final
cdef class RankAccumulator(Accumulator):
    """Sums ranks that do not depend on the arms: each row adds one of two fixed entries.

    Where each cell is one row, it need only name its entry. That is a sixteenth of the memory.
    """

    cdef:
        const int32_t[:, :, ::1] table
        const int32_t[::1] pattern, unit, cell
        uint16_t[::1] entries

    def __init__(self, contributions, bint needs_cells):
        self.table, self.pattern = contributions.table, contributions.pattern
        self.unit, self.cell = contributions.unit, contributions.cell
        cdef Py_ssize_t n_rows = len(self.cell)
        shares = self.cell[n_rows - 1] == n_rows - 1 and self.table.shape[1] <= min(n_rows, 1 << 16)
        # Empty unless cells name their entries.
        self.entries = np.empty(n_rows * (shares and not needs_cells), dtype=np.uint16)

    cdef void weigh(self, const uint8_t* treated, Ascent ascent) noexcept nogil:
        cdef:
            Py_ssize_t bank, i, size = self.table.shape[1] * LANES * sizeof(int32_t)
            int32_t* bank_sums
        ascent.entries = &self.entries[0] if self.entries.shape[0] else NULL
        for i in range(self.entries.shape[0]):
            self.entries[i] = 2 * self.pattern[i] + treated[self.unit[i]]
        for bank in range(ascent.n_banks):
            bank_sums = ascent.contributions + bank * ascent.n_cells * LANES
            if ascent.entries:
                memcpy(bank_sums, &self.table[bank, 0, 0], size)
                continue
            sum_patterns(
                &self.table[bank, 0, 0],
                &self.pattern[0],
                &self.unit[0],
                &self.cell[0],
                self.cell.shape[0],
                treated,
                bank_sums,
            )


# For one row, summed over the trees: the controls that share its leaf.
cdef struct Peers:
    int32_t above
    int32_t at_least
    int32_t total


cdef void count_peers(
    const leaf_t* leaf,
    const uint8_t* is_control,
    const int32_t[::1] tie_ends,
    int32_t[::1] seen,  # scratch, one for each leaf
    Peers* peers,  # added to
) noexcept nogil:
    """Add to each row the controls of its leaf: those above it, at least as high, and all.

    The rows are sorted from the highest outcome down. O(n_rows).
    """
    cdef Py_ssize_t tie, i, start = 0, end
    memset(&seen[0], 0, seen.shape[0] * sizeof(int32_t))
    for tie in range(tie_ends.shape[0]):
        end = tie_ends[tie]
        for i in range(start, end):
            peers[i].above += seen[leaf[i]]
        for i in range(start, end):
            seen[leaf[i]] += is_control[i]
        for i in range(start, end):
            peers[i].at_least += seen[leaf[i]]
        start = end
    for i in range(start):
        peers[i].total += seen[leaf[i]]


cdef inline double share_below(double level, double low, double inverse_width) noexcept nogil:
    """Return the share of the range from ``low`` that lies below ``level``."""
    return min(max((level - low) * inverse_width, 0.0), 1.0)


@cython.final
cdef class PeerAccumulator(Accumulator):
    """Ranks each treated row among the controls of its profile, or of its leaves in a forest."""

    cdef:
        const int32_t[::1] unit, cell, tie_ends, profile
        const uint8_t[:, ::1] leaves
        bint is_forest, two_sided
        int32_t[::1] seen
        int32_t[:, ::1] peers
        uint8_t[::1] is_control

    def __init__(self, contributions):
        self.unit, self.cell = contributions.unit, contributions.cell
        self.tie_ends = contributions.tie_ends
        self.is_forest, self.two_sided = contributions.leaves.ndim == 2, contributions.two_sided
        if self.is_forest:
            self.leaves = contributions.leaves
        else:
            self.profile = contributions.leaves
        self.seen = np.empty(int(contributions.leaves.max()) + 1, dtype=np.int32)
        self.peers = np.empty((len(contributions.unit), 3), dtype=np.int32)
        self.is_control = np.empty(len(contributions.unit), dtype=np.uint8)

    cdef void weigh(self, const uint8_t* treated, Ascent ascent) noexcept nogil:
        cdef:
            Peers* peers = <Peers*>&self.peers[0, 0]
            uint8_t* is_control = &self.is_control[0]
            Py_ssize_t i, tree, bank, n_rows = self.unit.shape[0], n_trees = 1
            double low, high, inverse_width, mass, level, scale = 1 / ascent.chooser.unit
            int32_t* sums
            int lane
        for i in range(n_rows):
            is_control[i] = not treated[self.unit[i]]
        memset(peers, 0, n_rows * sizeof(Peers))
        if self.is_forest:
            n_trees = self.leaves.shape[0]
            for tree in range(n_trees):
                count_peers(&self.leaves[tree, 0], is_control, self.tie_ends, self.seen, peers)
        else:
            count_peers(&self.profile[0], is_control, self.tie_ends, self.seen, peers)

        memset(ascent.contributions, 0, ascent.n_banks * ascent.n_cells * LANES * sizeof(int32_t))
        for i in range(n_rows):
            if is_control[i]:
                continue
            # The range of the upper-tail p-value. The row is one of its own peers in each tree.
            low = <double>peers[i].above / (n_trees + peers[i].total)
            high = <double>(n_trees + peers[i].at_least) / (n_trees + peers[i].total)
            inverse_width = 1 / (high - low)
            for bank in range(ascent.n_banks):
                sums = ascent.contributions + (bank * ascent.n_cells + self.cell[i]) * LANES
                sums[COUNT] += 1
                for lane in range(N_QUANTILES):
                    level = ascent.chooser.quantiles[bank * LANES + lane]
                    if self.two_sided:
                        mass = share_below(level / 2, low, inverse_width)
                        mass += share_below(level / 2, 1 - high, inverse_width)
                    else:
                        mass = share_below(level, low, inverse_width)
                    sums[lane] += <int32_t>(mass * scale + 0.5) - <int32_t>(level * scale + 0.5)


def search_observed(Ascent ascent, Accumulator accumulator, const uint8_t[::1] treated):
    """Return these arms' statistic, and the cells' contributions: (n_banks, n_cells, 8)."""
    cdef double statistic
    with nogil:
        accumulator.weigh(&treated[0], ascent)
        statistic = ascent.search()
    cells = np.array(<int32_t[:ascent.n_banks, :ascent.n_cells, :LANES]>ascent.contributions)
    return statistic, cells


def search_permuted(
    Ascent ascent, Accumulator accumulator, Assigner assigner,
    uint64_t seed, uint64_t first, Py_ssize_t n
):
    """Return the statistics of ``n`` assignments from number ``first``, one search each."""
    cdef:
        double[::1] statistics = np.empty(n)
        uint8_t[::1] treated = np.empty(assigner.n_units, dtype=np.uint8)
        Py_ssize_t i
    with nogil:
        for i in range(n):
            assigner.assign(seed, first + i, &treated[0])
            accumulator.weigh(&treated[0], ascent)
            statistics[i] = ascent.search()
    return np.asarray(statistics)

"""Grow one tree from coded features, breadth first, for any objective."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ..buffers cimport allocate
from ..random cimport random_below
from ._objective cimport Objective
from ._splitter cimport Splitter
from .common cimport LEAF, MISSING, N_CODES, Node, Sums, clearly_above, has_code, minus, plus
from .nodes cimport first_node


cdef extern from "sklearn_subgroups/_core/grower/histogram.h" nogil:
    void add_to_histograms(
        const uint8_t* codes,
        Py_ssize_t n_all_rows,
        const int32_t* features,
        Py_ssize_t n_features,
        const int32_t* rows,
        Py_ssize_t n_rows,
        const double* row_sums,
        double* histograms,
    )
    void gather_sums(
        const int32_t* rows,
        Py_ssize_t n_rows,
        const uint8_t* treated,
        const double* s,
        const double* q,
        void* row_sums,
    )
    void fill_histogram(
        const uint8_t* codes, const int32_t* rows, Py_ssize_t n_rows, void* row_sums, void* bins
    )
    void clear_histogram(const uint8_t* codes, const int32_t* rows, Py_ssize_t n_rows, void* bins)


cdef enum:
    NO_SLOT = -1
    # Rows whose sums are gathered at a time; they stay in cache while every feature reads them.
    BLOCK_ROWS = 4096
    # Below this, summing a child's own rows is cheaper than subtracting histograms.
    MIN_ROWS_TO_SUBTRACT = 1024
    # Below this, a leaf fills and clears one histogram again and again: most bins stay empty.
    FEW_ROWS = 256
    # Histograms kept for waiting leaves. When it runs out, leaves sum their own rows.
    POOL_BYTES = 16 << 20

NODE_DTYPE = np.dtype(
    [(name, "f8") for name in ("n", "n_treated", "s", "q", "gain")]
    + [(name, "i4") for name in ("feature", "left", "depth", "n_missing")]
    + [(name, "i4") for name in ("last_left_code", "first_right_code")]
    + [(name, "u1", 32) for name in ("goes_left", "follows_missing")]
)


# What a leaf needs while it waits for its turn.
cdef struct Waiting:
    int32_t start  # its rows are rows[start:start + n]
    int32_t slot  # its histograms in the pool, or NO_SLOT
    int32_t label


@cython.final
cdef class Grower:
    """Grows trees on one coded table, and keeps its buffers between them. Not thread-safe.

    Parameters
    ----------
    codes : (n_features, n_rows) bytes; each is below its feature's ``n_bins``, or 255 for missing
    n_bins, nominal : for each feature, its number of codes, and whether they have no order
    objective : scores the cuts
    max_depth, min_samples_leaf, min_per_arm : limits on the tree and on each child
    min_gain : what a cut must add to the objective
    max_features : how many features each leaf draws
    min_level_size : nominal levels with fewer rows in a leaf go with the missing values
    """

    cdef:
        const uint8_t[:, ::1] codes
        const int32_t[::1] n_bins
        const uint8_t[::1] nominal
        Objective objective
        Splitter splitter
        Py_ssize_t max_depth, min_samples_leaf, max_features
        double min_gain
        # Buffers that last as long as the grower.
        int32_t[::1] features, free_slots
        list buffers
        Sums* pool  # (n_slots, n_features, N_CODES)
        Sums* block  # (block_rows,)
        Sums* scratch  # (N_CODES,), all 0 between uses
        Py_ssize_t block_rows
        Py_ssize_t n_free
        # The tree in hand.
        const double* s
        const double* q
        const uint8_t* treated
        int32_t* rows
        int32_t* right_rows
        Node* nodes
        Waiting* waiting
        Py_ssize_t n_nodes
        uint64_t random_state

    def __init__(
        self,
        const uint8_t[:, ::1] codes,
        const int32_t[::1] n_bins,
        const uint8_t[::1] nominal,
        Objective objective not None,
        *,
        Py_ssize_t max_depth,
        Py_ssize_t min_samples_leaf,
        Py_ssize_t min_per_arm=0,
        double min_gain=0,
        max_features=None,
        Py_ssize_t min_level_size=10,
    ):
        cdef Py_ssize_t feature, n_features = codes.shape[0]
        if n_features == 0 or n_bins.shape[0] != n_features or nominal.shape[0] != n_features:
            raise ValueError("n_bins and nominal need one entry for each of at least one feature.")
        for feature in range(n_features):
            if codes.shape[1] >= 2**31 or not 0 <= n_bins[feature] <= MISSING:
                raise ValueError("The grower takes under 2**31 rows, and at most 255 bins.")
        self.codes, self.n_bins, self.nominal = codes, n_bins, nominal
        self.objective = objective
        self.splitter = Splitter(objective, min_samples_leaf, min_per_arm, min_level_size)
        self.max_depth = max_depth
        self.min_samples_leaf = max(min_samples_leaf, 1)
        self.min_gain = min_gain
        self.max_features = min(max_features or n_features, n_features)
        self.features = np.empty(n_features, dtype=np.int32)

        slot_bytes = n_features * N_CODES * sizeof(Sums)
        n_slots = 1
        # Subtraction needs every feature's histogram, which pays only if most are searched.
        if 2 * self.max_features > n_features and codes.shape[1] >= MIN_ROWS_TO_SUBTRACT:
            n_slots += min(POOL_BYTES // slot_bytes, 1 << min(max(max_depth - 1, 0), 16))
        self.free_slots = np.empty(n_slots, dtype=np.int32)
        self.buffers = []
        self.pool = <Sums*>allocate(self.buffers, n_slots * slot_bytes)
        self.block_rows = min(max(codes.shape[1], <Py_ssize_t>FEW_ROWS), <Py_ssize_t>BLOCK_ROWS)
        self.block = <Sums*>allocate(self.buffers, self.block_rows * sizeof(Sums))
        self.scratch = <Sums*>allocate(self.buffers, N_CODES * sizeof(Sums))

    def grow(
        self,
        rows,
        const double[::1] s,
        const double[::1] q,
        const uint8_t[::1] treated,
        uint64_t seed,
    ):
        """Grow a tree on ``rows``, which may repeat, and return its nodes in breadth-first order.

        ``s``, ``q`` and ``treated`` have one entry for each row of ``codes``; only those of
        ``rows`` are read. The seed draws the features and breaks ties between them.
        O(len(rows) · n_features · depth).
        """
        row_array = np.array(rows, dtype=np.int32)
        cdef Py_ssize_t i, n_rows = len(row_array), n_all_rows = self.codes.shape[1]
        if s.shape[0] != n_all_rows or q.shape[0] != n_all_rows or treated.shape[0] != n_all_rows:
            raise ValueError("s, q and treated need one entry for each coded row.")
        n_leaves = max(n_rows // self.min_samples_leaf, 1)
        if self.max_depth < 30:
            n_leaves = min(n_leaves, 1 << self.max_depth)
        nodes = np.zeros(2 * n_leaves - 1, dtype=NODE_DTYPE)
        cdef:
            int32_t[::1] row_view = row_array
            list owner = []
        if n_rows:
            self.s, self.q, self.treated, self.rows = &s[0], &q[0], &treated[0], &row_view[0]
        self.right_rows = <int32_t*>allocate(owner, (n_rows + 1) * sizeof(int32_t))
        self.waiting = <Waiting*>allocate(owner, len(nodes) * sizeof(Waiting))
        self.nodes = first_node(nodes, NODE_DTYPE)
        self.random_state = seed
        with nogil:
            for i in range(n_rows):
                if not 0 <= row_view[i] < n_all_rows:
                    with gil:
                        raise IndexError(f"Row {row_view[i]} is not among the {n_all_rows} rows.")
            self.grow_all(n_rows)
        return nodes[:self.n_nodes]

    cdef void grow_all(self, Py_ssize_t n_rows) noexcept nogil:
        cdef:
            Sums root = Sums(0, 0, 0, 0)
            Py_ssize_t i
        for i in range(self.features.shape[0]):
            self.features[i] = <int32_t>i
        self.n_free = self.free_slots.shape[0]
        for i in range(self.n_free):
            self.free_slots[i] = <int32_t>i
        for i in range(n_rows):
            root = plus(root, self.row_sums(self.rows[i]))
        self.n_nodes = 0
        self.add_leaf(root, 0, 0, self.objective.start(root))
        # Children are appended, so going through the array is going breadth first.
        i = 0
        while i < self.n_nodes:
            if self.may_split(i):
                self.try_split(i)
            self.release(self.waiting[i].slot)
            i += 1

    cdef void try_split(self, Py_ssize_t index) noexcept nogil:
        """Find a leaf's best cut and, if it gains enough, append the two children."""
        cdef:
            Node* node = &self.nodes[index]
            Waiting* leaf = &self.waiting[index]
            Sums total = Sums(node.n, node.n_treated, node.s, node.q), left
            double before = self.objective.open_leaf(total, leaf.label)
            double to_beat = clearly_above(before + self.min_gain)
            bint hands_down = (
                self.free_slots.shape[0] > 1
                and node.n >= MIN_ROWS_TO_SUBTRACT
                and node.depth + 1 < self.max_depth
            )
            bint is_sparse = leaf.slot == NO_SLOT and node.n < FEW_ROWS
            const int32_t* rows = &self.rows[leaf.start]
            Py_ssize_t i, n_features = self.features.shape[0], n_rows = <Py_ssize_t>node.n
            int32_t feature
            int labels[2]

        self.draw_features()
        if is_sparse:
            self.gather(rows, n_rows)
        elif leaf.slot == NO_SLOT:
            leaf.slot = self.sum_histograms(index, n_features if hands_down else self.max_features)
        for i in range(self.max_features):
            feature = self.features[i]
            if is_sparse:
                fill_histogram(&self.codes[feature, 0], rows, n_rows, self.block, self.scratch)
            if self.splitter.search(
                self.scratch if is_sparse else self.histogram(leaf.slot, feature),
                self.n_bins[feature],
                self.nominal[feature],
                total,
                &to_beat,
                node,
                &left,
            ):
                node.feature = feature
            if is_sparse:
                clear_histogram(&self.codes[feature, 0], rows, n_rows, self.scratch)
        if node.feature == LEAF:
            return

        node.gain = self.objective.split(left, minus(total, left), labels) - before
        node.left = <int32_t>self.n_nodes
        self.add_leaf(left, node.depth + 1, leaf.start, labels[0])
        self.add_leaf(minus(total, left), node.depth + 1, leaf.start + <int32_t>left.n, labels[1])
        if self.may_split(node.left) or self.may_split(node.left + 1):
            self.partition(node, &self.rows[leaf.start])
            # One slot always stays free, for a leaf that was handed none.
            if hands_down and self.n_free >= 2:
                self.hand_down_histograms(index)

    cdef inline Sums row_sums(self, int32_t row) noexcept nogil:
        return Sums(1, self.treated[row], self.s[row], self.q[row])

    cdef inline void gather(self, const int32_t* rows, Py_ssize_t n_rows) noexcept nogil:
        gather_sums(rows, n_rows, self.treated, self.s, self.q, self.block)

    cdef inline Sums* histogram(self, int32_t slot, Py_ssize_t feature) noexcept nogil:
        return self.pool + (slot * self.features.shape[0] + feature) * N_CODES

    cdef inline bint may_split(self, Py_ssize_t index) noexcept nogil:
        cdef Node* node = &self.nodes[index]
        return node.depth < self.max_depth and node.n >= 2 * self.min_samples_leaf

    cdef inline void release(self, int32_t slot) noexcept nogil:
        if slot != NO_SLOT:
            self.free_slots[self.n_free] = slot
            self.n_free += 1

    cdef void add_leaf(self, Sums sums, int32_t depth, int32_t start, int label) noexcept nogil:
        cdef Node* node = &self.nodes[self.n_nodes]
        node.n, node.n_treated, node.s, node.q = sums.n, sums.n_treated, sums.s, sums.q
        node.feature = node.left = LEAF
        node.depth = depth
        self.waiting[self.n_nodes] = Waiting(start, NO_SLOT, label)
        self.n_nodes += 1

    cdef void draw_features(self) noexcept nogil:
        """Shuffle ``max_features`` features to the front."""
        cdef Py_ssize_t i, j
        for i in range(self.max_features):
            j = i + random_below(&self.random_state, self.features.shape[0] - i)
            self.features[i], self.features[j] = self.features[j], self.features[i]

    cdef int32_t sum_histograms(self, Py_ssize_t index, Py_ssize_t n_features) noexcept nogil:
        """Fill a free slot from a leaf's rows, for the first ``n_features`` features."""
        self.n_free -= 1
        cdef:
            int32_t slot = self.free_slots[self.n_free]
            const int32_t* rows = &self.rows[self.waiting[index].start]
            Py_ssize_t i, size, remaining = <Py_ssize_t>self.nodes[index].n
            Sums* histogram
        for i in range(n_features):
            histogram = self.histogram(slot, self.features[i])
            memset(histogram, 0, self.n_bins[self.features[i]] * sizeof(Sums))
            histogram[MISSING] = Sums(0, 0, 0, 0)
        while remaining > 0:
            size = min(remaining, self.block_rows)
            self.gather(rows, size)
            add_to_histograms(
                &self.codes[0, 0],
                self.codes.shape[1],
                &self.features[0],
                n_features,
                rows,
                size,
                <double*>self.block,
                <double*>self.histogram(slot, 0),
            )
            rows += size
            remaining -= size
        return slot

    cdef void hand_down_histograms(self, Py_ssize_t index) noexcept nogil:
        """Sum the smaller child's rows. The parent's histograms less those are the other's."""
        cdef:
            Py_ssize_t left = self.nodes[index].left, feature, code
            Py_ssize_t smaller = left + (self.nodes[left + 1].n < self.nodes[left].n)
            Py_ssize_t larger = 2 * left + 1 - smaller
            Sums* whole
            Sums* part
        self.waiting[smaller].slot = self.sum_histograms(smaller, self.features.shape[0])
        self.waiting[larger].slot = self.waiting[index].slot
        self.waiting[index].slot = NO_SLOT
        for feature in range(self.features.shape[0]):
            whole = self.histogram(self.waiting[larger].slot, feature)
            part = self.histogram(self.waiting[smaller].slot, feature)
            for code in range(self.n_bins[feature]):
                whole[code] = minus(whole[code], part[code])
            whole[MISSING] = minus(whole[MISSING], part[MISSING])

    cdef void partition(self, const Node* node, int32_t* rows) noexcept nogil:
        """Move the left child's rows to the front, keeping their order.

        rows  3 5 8 9      left rows are packed in place:   3 8 . .
        side  L R L R      right rows wait in a buffer:     5 9      then follow:  3 8 5 9
        """
        cdef:
            const uint8_t* codes = &self.codes[node.feature, 0]
            int32_t* right_rows = self.right_rows
            Py_ssize_t i, n_left = 0, n_rows = <Py_ssize_t>node.n
            int32_t row
        for i in range(n_rows):
            row = rows[i]
            rows[n_left] = row
            right_rows[i - n_left] = row
            n_left += has_code(node.goes_left, codes[row])
        memcpy(rows + n_left, right_rows, (n_rows - n_left) * sizeof(int32_t))

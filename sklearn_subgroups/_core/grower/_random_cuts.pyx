"""Extremely randomised regression trees: each leaf tries one random cut for each feature.

Such trees are deep, and most of their leaves hold fewer rows than a histogram has bins. So they
sum their rows directly. The nodes are those of the histogram grower.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ..buffers cimport allocate
from ..random cimport random_below
from .common cimport LEAF, MISSING, N_CODES, Node, clearly_above, set_code
from .nodes cimport first_node

from ._grower import NODE_DTYPE


cdef extern from "sklearn_subgroups/_core/grower/random_cuts.h" nogil:
    enum: CUT_LANES
    void find_rank_ranges(
        const uint8_t* ranks,
        Py_ssize_t stride,
        const int32_t* rows,
        Py_ssize_t n_rows,
        uint8_t* lowest,
        uint8_t* highest,
    )
    void sum_left_of_cuts(
        const uint8_t* ranks,
        Py_ssize_t stride,
        Py_ssize_t n_features,
        const int32_t* rows,
        Py_ssize_t n_rows,
        const int64_t* tallies,
        const double* targets,
        const uint8_t* cuts,
        int64_t* left_tallies,
        double* left_targets,
    )


cdef enum:
    # A tally counts distinct rows in its low half, and rows with their repeats in its high half.
    HALF = 32
    # A leaf whose cuts all leave one side too small draws again, up to this often in all.
    N_DRAWS = 2


@cython.final
cdef class RandomCutGrower:
    """Grows trees on bootstrap samples of one coded table. Not thread-safe.

    Each tree first gives every feature an order of its own. Nominal levels are sorted by their
    mean target in the sample; missing values go to a random end of the numbers.

    Parameters
    ----------
    codes : (n_features, n_rows) bytes
    n_bins, nominal : for each feature, its number of codes, and whether they have no order
    target : one number for each row, of about unit size
    sample_size : how many rows each tree draws, with replacement
    min_samples_leaf : the fewest distinct rows in a leaf
    """

    cdef:
        const uint8_t[:, ::1] codes
        const int32_t[::1] n_bins
        const uint8_t[::1] nominal
        const double[::1] target
        Py_ssize_t sample_size, min_samples_leaf, n_features, stride
        list buffers
        object node_array
        Node* nodes
        int32_t* starts  # a node's rows are rows[start:start + n]
        int32_t* repeats  # for each coded row; all 0 between trees
        # For each distinct row of the sample.
        uint8_t* ranks  # (sample_size, stride)
        int64_t* tallies
        double* targets  # times the row's repeats
        int32_t* rows
        int32_t* right_rows
        # For each feature.
        uint8_t* rank_of_code  # (n_features, N_CODES)
        uint8_t* lowest
        uint8_t* highest
        uint8_t* cuts
        int64_t* left_tallies
        double* left_targets
        Py_ssize_t n_nodes
        uint64_t random_state

    def __init__(
        self,
        const uint8_t[:, ::1] codes,
        const int32_t[::1] n_bins,
        const uint8_t[::1] nominal,
        const double[::1] target,
        Py_ssize_t sample_size,
        Py_ssize_t min_samples_leaf,
    ):
        n_features, n_rows = codes.shape[0], codes.shape[1]
        if n_features == 0 or n_bins.shape[0] != n_features or nominal.shape[0] != n_features:
            raise ValueError("n_bins and nominal need one entry for each of at least one feature.")
        if not (0 < n_rows == target.shape[0] < 2**31 and 0 < sample_size < 2**30):
            raise ValueError("target needs one entry for each of at least one coded row.")
        self.codes, self.n_bins, self.nominal, self.target = codes, n_bins, nominal, target
        self.sample_size, self.min_samples_leaf = sample_size, max(min_samples_leaf, 1)
        self.n_features = n_features
        self.stride = stride = (n_features + CUT_LANES - 1) // CUT_LANES * CUT_LANES
        max_nodes = 2 * (sample_size // self.min_samples_leaf) + 1
        self.node_array = np.empty(max_nodes, dtype=NODE_DTYPE)
        self.nodes = first_node(self.node_array, NODE_DTYPE)
        self.buffers = owner = []
        self.starts = <int32_t*>allocate(owner, max_nodes * sizeof(int32_t))
        self.repeats = <int32_t*>allocate(owner, n_rows * sizeof(int32_t))
        self.ranks = <uint8_t*>allocate(owner, sample_size * stride)
        self.tallies = <int64_t*>allocate(owner, sample_size * sizeof(int64_t))
        self.targets = <double*>allocate(owner, sample_size * sizeof(double))
        self.rows = <int32_t*>allocate(owner, sample_size * sizeof(int32_t))
        self.right_rows = <int32_t*>allocate(owner, (sample_size + 1) * sizeof(int32_t))
        self.rank_of_code = <uint8_t*>allocate(owner, n_features * N_CODES)
        self.lowest = <uint8_t*>allocate(owner, stride)
        self.highest = <uint8_t*>allocate(owner, stride)
        self.cuts = <uint8_t*>allocate(owner, stride)
        self.left_tallies = <int64_t*>allocate(owner, stride * sizeof(int64_t))
        self.left_targets = <double*>allocate(owner, stride * sizeof(double))

    def grow(self, uint64_t seed):
        """Return a tree's nodes, breadth first, and the distinct rows of its sample.

        In a node, n counts distinct rows, q counts them with their repeats, and s/q is the mean
        target. O(sample_size · n_features · depth).
        """
        bag = np.empty(self.sample_size, dtype=np.int32)
        cdef:
            int32_t[::1] bag_view = bag
            Py_ssize_t n_rows, feature, index = 0
        self.random_state = seed
        with nogil:
            n_rows = self.draw_sample(&bag_view[0])
            for feature in range(self.n_features):
                self.rank_feature(feature, &bag_view[0], n_rows)
            while index < self.n_nodes:
                if self.nodes[index].n >= 2 * self.min_samples_leaf:
                    self.try_split(index)
                index += 1
        nodes = np.empty(self.n_nodes, dtype=NODE_DTYPE)
        memcpy(first_node(nodes, NODE_DTYPE), self.nodes, self.n_nodes * sizeof(Node))
        return nodes, bag[:n_rows]

    cdef Py_ssize_t draw_sample(self, int32_t* bag) noexcept nogil:
        """Write the sample's distinct rows to ``bag``, plant the root, and return their number."""
        cdef:
            Py_ssize_t i, row, n_rows = 0
            double total = 0
        for _ in range(self.sample_size):
            row = random_below(&self.random_state, self.codes.shape[1])
            bag[n_rows] = <int32_t>row
            n_rows += self.repeats[row] == 0
            self.repeats[row] += 1
        for i in range(n_rows):
            self.rows[i] = <int32_t>i
            self.tallies[i] = (<int64_t>self.repeats[bag[i]] << HALF) + 1
            self.targets[i] = self.repeats[bag[i]] * self.target[bag[i]]
            self.repeats[bag[i]] = 0
            total += self.targets[i]
        self.n_nodes = 0
        self.add_leaf(n_rows, total, self.sample_size, 0, 0)
        return n_rows

    cdef void rank_feature(
        self, Py_ssize_t feature, const int32_t* bag, Py_ssize_t n_rows
    ) noexcept nogil:
        """Order a feature's codes for this tree, and write each sampled row's rank."""
        cdef:
            const uint8_t* codes = &self.codes[feature, 0]
            uint8_t* rank = self.rank_of_code + feature * N_CODES
            uint8_t* ranks = self.ranks + feature
            int code, missing_first
            Py_ssize_t i, stride = self.stride
        if self.nominal[feature]:
            self.rank_levels(feature, bag, n_rows, rank)
        else:
            missing_first = random_below(&self.random_state, 2)
            for code in range(self.n_bins[feature]):
                rank[code] = code + missing_first
            rank[MISSING] = 0 if missing_first else self.n_bins[feature]
        for i in range(n_rows):
            ranks[i * stride] = rank[codes[bag[i]]]

    cdef void rank_levels(
        self, Py_ssize_t feature, const int32_t* bag, Py_ssize_t n_rows, uint8_t* rank
    ) noexcept nogil:
        """Rank the levels by mean target, with one more row at the overall mean for each.

        O(n_rows + n_bins²).
        """
        cdef:
            double sums[N_CODES]
            double counts[N_CODES]
            # Single precision, so that levels which tie up to rounding keep one order.
            float means[N_CODES]
            int n_bins = self.n_bins[feature], level, other, place
            Py_ssize_t i
        for level in range(n_bins + 1):
            sums[level], counts[level] = self.nodes[0].s / self.nodes[0].q, 1
        for i in range(n_rows):
            level = min(<int>self.codes[feature, bag[i]], n_bins)
            sums[level] += self.targets[i]
            counts[level] += self.tallies[i] >> HALF
        for level in range(n_bins + 1):
            means[level] = <float>(sums[level] / counts[level])
        for level in range(n_bins + 1):
            place = 0
            for other in range(n_bins + 1):
                place += (means[other] < means[level]) | (
                    (means[other] == means[level]) & (other < level)
                )
            rank[level if level < n_bins else MISSING] = place

    cdef void add_leaf(
        self, double n, double s, double q, int32_t depth, int32_t start
    ) noexcept nogil:
        cdef Node* node = &self.nodes[self.n_nodes]
        memset(node, 0, sizeof(Node))
        node.n, node.s, node.q, node.depth = n, s, q, depth
        node.feature = node.left = LEAF
        self.starts[self.n_nodes] = start
        self.n_nodes += 1

    cdef void try_split(self, Py_ssize_t index) noexcept nogil:
        cdef:
            Node* node = &self.nodes[index]
            int32_t start = self.starts[index], n_left
            int32_t* rows = self.rows + start
            Py_ssize_t n_rows = <Py_ssize_t>node.n
            double s_left, q_left
        find_rank_ranges(self.ranks, self.stride, rows, n_rows, self.lowest, self.highest)
        for _ in range(N_DRAWS):
            if not self.draw_cuts():
                return
            sum_left_of_cuts(
                self.ranks,
                self.stride,
                self.n_features,
                rows,
                n_rows,
                self.tallies,
                self.targets,
                self.cuts,
                self.left_tallies,
                self.left_targets,
            )
            self.choose_cut(node)
            if node.feature != LEAF:
                break
        else:
            return
        self.describe(node)
        self.partition(node.feature, rows, n_rows)
        n_left = <int32_t>self.left_tallies[node.feature]
        s_left, q_left = self.left_targets[node.feature], self.left_tallies[node.feature] >> HALF
        node.left = <int32_t>self.n_nodes
        self.add_leaf(n_left, s_left, q_left, node.depth + 1, start)
        self.add_leaf(
            node.n - n_left, node.s - s_left, node.q - q_left, node.depth + 1, start + n_left
        )

    cdef bint draw_cuts(self) noexcept nogil:
        """Draw a cut for each feature, and return whether any feature varies in the leaf."""
        cdef:
            Py_ssize_t feature
            int width, widths = 0
            uint64_t state = self.random_state
        for feature in range(self.n_features):
            width = self.highest[feature] - self.lowest[feature]
            self.cuts[feature] = self.lowest[feature] + random_below(&state, max(width, 1))
            widths |= width
        self.random_state = state
        return widths > 0

    cdef void choose_cut(self, Node* node) noexcept nogil:
        """Take the allowed cut that lowers the squared error most. Ties follow the seed."""
        cdef:
            double mean = node.s / node.q, bar = clearly_above(0), q_left, excess, balance
            Py_ssize_t feature = random_below(&self.random_state, self.n_features)
            int32_t n_left, fewest = <int32_t>self.min_samples_leaf
            int32_t most = <int32_t>node.n - fewest
        for _ in range(self.n_features):
            feature = feature + 1 if feature + 1 < self.n_features else 0
            n_left = <int32_t>self.left_tallies[feature]
            q_left = self.left_tallies[feature] >> HALF
            excess = self.left_targets[feature] - mean * q_left
            balance = q_left * (node.q - q_left)
            if (node.q * excess * excess > bar * balance) & (n_left >= fewest) & (n_left <= most):
                node.feature, node.gain = <int32_t>feature, node.q * excess * excess / balance
                bar = clearly_above(node.gain)

    cdef void describe(self, Node* node) noexcept nogil:
        """Write which codes go left."""
        cdef:
            const uint8_t* rank = self.rank_of_code + node.feature * N_CODES
            int code, cut = self.cuts[node.feature], n_left = cut + 1 - rank[0]
        if self.nominal[node.feature]:
            for code in range(self.n_bins[node.feature]):
                set_code(node.goes_left, code, rank[code] <= cut)
        else:
            memset(node.goes_left, 0xFF, n_left >> 3)
            node.goes_left[n_left >> 3] = (1 << (n_left & 7)) - 1
        set_code(node.goes_left, MISSING, rank[MISSING] <= cut)

    cdef void partition(self, Py_ssize_t feature, int32_t* rows, Py_ssize_t n_rows) noexcept nogil:
        """Move the rows left of the feature's cut to the front, keeping their order."""
        cdef:
            const uint8_t* ranks = self.ranks + feature
            int32_t* right_rows = self.right_rows
            Py_ssize_t i, start = 0, end, n_left = 0, stride = self.stride
            int32_t row
            uint8_t cut = self.cuts[feature]
            uint64_t goes_left
        # Sides are found for 64 rows before any is moved, so that no store waits for a load.
        while start < n_rows:
            end, goes_left = min(start + 64, n_rows), 0
            for i in range(start, end):
                goes_left |= <uint64_t>(ranks[rows[i] * stride] <= cut) << (i - start)
            for i in range(start, end):
                row = rows[i]
                rows[n_left] = row
                right_rows[i - n_left] = row
                n_left += goes_left & 1
                goes_left >>= 1
            start = end
        memcpy(rows + n_left, right_rows, (n_rows - n_left) * sizeof(int32_t))

"""Send coded rows down a grown tree."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

from ..buffers cimport allocate
from .common cimport LEAF, MISSING, Node, has_code
from .nodes cimport first_node

from ._grower import NODE_DTYPE

cdef enum:
    BLOCK_ROWS = 1024
    # Node numbers fit in a byte.
    MAX_SWEPT_NODES = 255
    # Rough costs for one row: to sweep an ordered cut, to sweep any other, to descend one level.
    ORDERED_COST = 1
    NOMINAL_COST = 12
    LEVEL_COST = 20
    # Setting aside the rows that have arrived costs as much as a few levels, so it is done rarely.
    LEVELS_AT_A_TIME = 4


# What a row needs of a node, small enough for a deep tree to stay in cache. An ordered cut sends
# a row left if code + shift <= last_left; a shift of 1 wraps MISSING round to 0.
cdef struct Step:
    int32_t feature
    int32_t left
    uint8_t is_ordered
    uint8_t shift
    uint8_t last_left


cdef int count_leading_codes(const uint8_t* code_set) noexcept nogil:
    """Return k if the set, apart from MISSING, is the codes below k; else 0."""
    cdef int byte = 0, k, bits, later = 0
    while byte < 31 and code_set[byte] == 0xFF:
        byte += 1
    k = 8 * byte
    while k < MISSING and has_code(code_set, k):
        k += 1
    if k == MISSING:
        return k
    for byte in range(k >> 3, 32):
        bits = code_set[byte] & (0x7F if byte == 31 else 0xFF)
        later |= bits >> (k & 7) if byte == k >> 3 else bits
    return 0 if later else k


cdef extern from "sklearn_subgroups/_core/grower/sweep.h" nogil:
    void sweep_ordered(
        const uint8_t* codes, uint8_t last_left, uint8_t shift, uint8_t node, uint8_t left,
        uint8_t* at, Py_ssize_t n_rows,
    )


@cython.final
cdef class Walker:
    """Finds the leaves of one block of rows at a time.

    A small tree is swept: each cut in turn looks at every row, which vectorises. In a large one
    the rows descend together, level by level.
    """

    cdef:
        list owner
        const Node* nodes
        Py_ssize_t n_nodes, n_all_rows
        const uint8_t* codes
        bint sweeps
        int depth, usual_depth  # of the deepest leaf, and one that most rows reach
        Step* steps

    cdef int prepare(self, nodes, const uint8_t[:, ::1] codes) except -1:
        """Check the tree, and choose how to walk it. ``codes`` must outlive the walk."""
        cdef:
            const Node* node
            Py_ssize_t i, cost = 0
            int n_leading, shift
        self.nodes, self.n_nodes = first_node(nodes, NODE_DTYPE), len(nodes)
        self.owner = [nodes]
        self.steps = <Step*>allocate(self.owner, len(nodes) * sizeof(Step))
        self.n_all_rows = codes.shape[1]
        self.codes = &codes[0, 0] if self.n_all_rows else NULL
        for i in range(self.n_nodes):
            node = &self.nodes[i]
            self.depth = max(self.depth, node.depth)
            if node.feature == LEAF:
                self.steps[i] = Step(0, <int32_t>i, True, 0, MISSING)  # it leads to itself
                continue
            if not (0 <= node.feature < codes.shape[0] and i < node.left < self.n_nodes - 1):
                raise ValueError(f"Node {i} does not fit this tree or these features.")
            n_leading = count_leading_codes(node.goes_left)
            shift = has_code(node.goes_left, MISSING)
            self.steps[i] = Step(
                node.feature, node.left, n_leading > 0, shift, n_leading - 1 + shift
            )
            cost += ORDERED_COST if n_leading else NOMINAL_COST
        self.usual_depth = self.nodes[self.n_nodes // 3].depth
        self.sweeps = self.n_nodes <= MAX_SWEPT_NODES and cost <= LEVEL_COST * self.depth
        return 0

    cdef Py_ssize_t walk(self, Py_ssize_t start, int32_t* leaves) noexcept nogil:
        """Write the leaves of the block that begins at ``start``, and return its size."""
        cdef Py_ssize_t n_rows = min(self.n_all_rows - start, <Py_ssize_t>BLOCK_ROWS)
        if self.sweeps:
            self.sweep(self.codes + start, n_rows, leaves)
        else:
            self.descend(self.codes + start, n_rows, leaves)
        return n_rows

    cdef void sweep(self, const uint8_t* codes, Py_ssize_t n_rows, int32_t* leaves) noexcept nogil:
        """Write each row's leaf, by applying each cut in turn to the whole block."""
        cdef:
            uint8_t at[BLOCK_ROWS]
            const uint8_t* column
            const Node* node
            Py_ssize_t index, i
            Step step
        memset(at, 0, n_rows)
        for index in range(self.n_nodes):
            node = &self.nodes[index]
            if node.feature == LEAF:
                continue
            column = codes + node.feature * self.n_all_rows
            step = self.steps[index]
            if step.is_ordered:
                sweep_ordered(column, step.last_left, step.shift, index, node.left, at, n_rows)
            else:
                for i in range(n_rows):
                    at[i] += -(at[i] == index) & (
                        node.left + 1 - has_code(node.goes_left, column[i]) - index
                    )
        for i in range(n_rows):
            leaves[i] = at[i]

    cdef void descend(
        self, const uint8_t* codes, Py_ssize_t n_rows, int32_t* leaves
    ) noexcept nogil:
        """Write each row's leaf, by moving all the rows down one level at a time."""
        cdef:
            const Step* steps = self.steps
            const Step* step
            const Node* nodes = self.nodes
            # The rows that are still on their way, and where each is.
            int32_t moving[BLOCK_ROWS]
            int32_t at[BLOCK_ROWS]
            Py_ssize_t i, n_moving = n_rows, n_left, n_all_rows = self.n_all_rows
            int depth = 0, n_levels
            uint8_t code
        for i in range(n_rows):
            moving[i], at[i] = <int32_t>i, 0
        while n_moving:
            n_levels = min(max(self.usual_depth - depth, LEVELS_AT_A_TIME), self.depth - depth)
            depth += n_levels
            for _ in range(n_levels):
                for i in range(n_moving):
                    step = &steps[at[i]]
                    code = codes[step.feature * n_all_rows + moving[i]]
                    if step.is_ordered:
                        at[i] = step.left + (<uint8_t>(code + step.shift) > step.last_left)
                    else:
                        at[i] = step.left + 1 - has_code(nodes[at[i]].goes_left, code)
            for i in range(n_moving):
                leaves[moving[i]] = at[i]
            if depth >= self.depth:
                return
            n_left = 0
            for i in range(n_moving):
                moving[n_left], at[n_left] = moving[i], at[i]
                n_left += steps[at[i]].left != at[i]
            n_moving = n_left


cdef Walker make_walker(nodes, const uint8_t[:, ::1] codes):
    cdef Walker walker = Walker()
    walker.prepare(nodes, codes)
    return walker


def find_leaves(nodes, const uint8_t[:, ::1] codes):
    """Return the node that each coded row ends in. O(n_rows · depth)."""
    leaves = np.empty(codes.shape[1], dtype=np.int32)
    cdef:
        Walker walker = make_walker(nodes, codes)
        int32_t[::1] out = leaves
        Py_ssize_t start = 0
    with nogil:
        while start < codes.shape[1]:
            start += walker.walk(start, &out[start])
    return leaves


def add_leaf_means(nodes, const uint8_t[:, ::1] codes, double factor, double[::1] out):
    """Add ``factor`` times its leaf's s/q to each row of ``out``. O(n_rows · depth)."""
    if out.shape[0] != codes.shape[1]:
        raise ValueError("out needs one entry for each coded row.")
    cdef:
        Walker walker = make_walker(nodes, codes)
        double* steps = <double*>allocate(walker.owner, walker.n_nodes * sizeof(double))
        int32_t leaves[BLOCK_ROWS]
        const Node* node
        Py_ssize_t i, size, start = 0
    with nogil:
        for i in range(walker.n_nodes):
            node = &walker.nodes[i]
            steps[i] = factor * node.s / node.q if node.q > 0 else 0
        while start < codes.shape[1]:
            size = walker.walk(start, leaves)
            for i in range(size):
                out[start + i] += steps[leaves[i]]
            start += size


def add_out_of_bag(
    const double[::1] values,
    const int32_t[::1] leaves,
    const int32_t[::1] drawn,
    double[:, ::1] sums,
):
    """Add each row's leaf value to ``sums``, which has shape (3, n_rows).

    ``sums[0]`` gets every row's value. For a row that was not ``drawn``, ``sums[1]`` gets it too,
    and ``sums[2]`` gets 1.
    """
    cdef:
        Py_ssize_t i, n_rows = leaves.shape[0]
        uint8_t[::1] is_out = np.ones(n_rows, dtype=np.uint8)
        double value
    if sums.shape[0] != 3 or sums.shape[1] != n_rows:
        raise ValueError("sums needs three entries for each row.")
    with nogil:
        for i in range(drawn.shape[0]):
            if <size_t>drawn[i] >= <size_t>n_rows:
                raise IndexError("A row was drawn that does not exist.")
            is_out[drawn[i]] = 0
        for i in range(n_rows):
            if <size_t>leaves[i] >= <size_t>values.shape[0]:
                raise IndexError("A row has a leaf with no value.")
            value = values[leaves[i]]
            sums[0, i] += value
            sums[1, i] += value * is_out[i]
            sums[2, i] += is_out[i]

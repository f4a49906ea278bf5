"""Send coded rows down a grown tree."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

from .common cimport LEAF, MISSING, Node, has_code

from ._grower import NODE_DTYPE

cdef enum:
    BLOCK_ROWS = 1024
    # Node numbers fit in a byte.
    MAX_SWEPT_NODES = 255
    # Rough costs for one row: to sweep an ordered cut, to sweep any other, to descend one level.
    ORDERED_COST = 1
    NOMINAL_COST = 12
    LEVEL_COST = 20


cdef int count_leading_codes(const uint8_t* code_set) noexcept nogil:
    """k if the set, apart from MISSING, is the codes below k and k > 0. Else 0."""
    cdef int code, k = 0
    while k < MISSING and has_code(code_set, k):
        k += 1
    for code in range(k, MISSING):
        if has_code(code_set, code):
            return 0
    return k


cdef inline void sweep_ordered(
    const uint8_t* codes, uint8_t last_left, uint8_t shift, uint8_t node, uint8_t left, uint8_t* at,
    Py_ssize_t n_rows,
) noexcept nogil:
    """Move the rows at ``node`` to its children, 16 or more rows to an instruction.

    A shift of 1 wraps MISSING round to 0, which sends it left.
    """
    cdef:
        Py_ssize_t i
        uint8_t child, here
    for i in range(n_rows):
        child = left + (<uint8_t>(codes[i] + shift) > last_left)
        here = at[i]
        at[i] = child if here == node else here


@cython.final
cdef class Walker:
    """Finds the leaves of one block of rows at a time.

    A small tree is swept: each cut in turn looks at every row, which vectorises. In a large one
    the rows descend together, level by level.
    """

    cdef:
        object owner
        const Node* nodes
        Py_ssize_t n_nodes, n_all_rows
        const uint8_t* codes
        bint sweeps
        uint8_t n_leading[MAX_SWEPT_NODES]

    def __init__(self, nodes, const uint8_t[:, ::1] codes):
        if nodes.dtype != NODE_DTYPE or not len(nodes):
            raise TypeError("Expected the nodes of a grown tree.")
        cdef:
            const unsigned char[::1] raw = nodes.view(np.uint8)
            const Node* node
            Py_ssize_t i, cost = 0
        self.owner = nodes, codes
        self.nodes, self.n_nodes = <const Node*>&raw[0], len(nodes)
        self.codes, self.n_all_rows = &codes[0, 0], codes.shape[1]
        for i in range(self.n_nodes):
            node = &self.nodes[i]
            if node.feature == LEAF:
                continue
            if not (0 <= node.feature < codes.shape[0] and i < node.left < self.n_nodes - 1):
                raise ValueError(f"Node {i} does not fit this tree or these features.")
            if self.n_nodes <= MAX_SWEPT_NODES:
                self.n_leading[i] = count_leading_codes(node.goes_left)
                cost += ORDERED_COST if self.n_leading[i] else NOMINAL_COST
        self.sweeps = (
            self.n_nodes <= MAX_SWEPT_NODES
            and cost <= LEVEL_COST * self.nodes[self.n_nodes - 1].depth
        )

    cdef Py_ssize_t walk(self, Py_ssize_t start, int32_t* leaves) noexcept nogil:
        """Write the leaves of the block that begins at ``start``, and return its size."""
        cdef Py_ssize_t n_rows = min(self.n_all_rows - start, <Py_ssize_t>BLOCK_ROWS)
        if self.sweeps:
            self.sweep(self.codes + start, n_rows, leaves)
        else:
            self.descend(self.codes + start, n_rows, leaves)
        return n_rows

    cdef void sweep(self, const uint8_t* codes, Py_ssize_t n_rows, int32_t* leaves) noexcept nogil:
        cdef:
            uint8_t at[BLOCK_ROWS]
            const uint8_t* column
            const Node* node
            Py_ssize_t index, i
            int shift
        memset(at, 0, n_rows)
        for index in range(self.n_nodes):
            node = &self.nodes[index]
            if node.feature == LEAF:
                continue
            column = codes + node.feature * self.n_all_rows
            if self.n_leading[index]:
                shift = has_code(node.goes_left, MISSING)
                sweep_ordered(
                    column, self.n_leading[index] - 1 + shift, shift, index, node.left, at, n_rows
                )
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
        cdef:
            const Node* nodes = self.nodes
            const Node* node
            Py_ssize_t i, n_all_rows = self.n_all_rows
            int32_t child, is_leaf
        memset(leaves, 0, n_rows * sizeof(int32_t))
        for _ in range(nodes[self.n_nodes - 1].depth):
            for i in range(n_rows):
                node = &nodes[leaves[i]]
                # All bits are set at a leaf, which reads feature 0 and stays put, with no branch.
                is_leaf = -(node.feature == LEAF)
                child = node.left + 1 - has_code(
                    node.goes_left, codes[(node.feature & ~is_leaf) * n_all_rows + i]
                )
                leaves[i] = (leaves[i] & is_leaf) | (child & ~is_leaf)


def find_leaves(nodes, const uint8_t[:, ::1] codes):
    """Each row's leaf. O(n_rows · depth)."""
    leaves = np.empty(codes.shape[1], dtype=np.int32)
    cdef:
        Walker walker = Walker(nodes, codes)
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
        Walker walker = Walker(nodes, codes)
        double[::1] steps = np.empty(len(nodes))
        int32_t leaves[BLOCK_ROWS]
        const Node* node
        Py_ssize_t i, size, start = 0
    with nogil:
        for i in range(steps.shape[0]):
            node = &walker.nodes[i]
            steps[i] = factor * node.s / node.q if node.q > 0 else 0
        while start < codes.shape[1]:
            size = walker.walk(start, leaves)
            for i in range(size):
                out[start + i] += steps[leaves[i]]
            start += size

"""The leaves of a tree that is cut back to some depth, and the best set of them."""

import numpy as np

from libc.math cimport INFINITY, erfc, fabs, sqrt

from .._core.grower.common cimport LEAF, Node
from .._core.grower.nodes cimport first_node

from .._core.grower._grower import NODE_DTYPE

# ψ has mean square 1, so a smaller sum is rounding error.
cdef double TINY = 1e-9


def cut_back(nodes, int depth):
    """Return the leaves' n, s and q at this depth, as (3, n_leaves), and each node's leaf.

    A node above the leaves has the leaf −1.
    """
    cdef:
        const Node* node = first_node(nodes, NODE_DTYPE)
        Py_ssize_t i, n_nodes = len(nodes), n_leaves = 0
    sums, leaf_of_node = np.empty((3, n_nodes)), np.empty(n_nodes, dtype=np.intp)
    cdef:
        double[:, ::1] out = sums
        Py_ssize_t[::1] leaf = leaf_of_node
    for i in range(n_nodes):
        leaf[i] = -1
    for i in range(n_nodes):
        if node[i].depth == depth or (node[i].depth < depth and node[i].left == LEAF):
            out[0, n_leaves], out[1, n_leaves], out[2, n_leaves] = node[i].n, node[i].s, node[i].q
            leaf[i] = n_leaves
            n_leaves += 1
        if node[i].left != LEAF:
            if not i < node[i].left < n_nodes - 1:
                raise ValueError(f"Node {i} does not fit this tree.")
            leaf[node[i].left] = leaf[node[i].left + 1] = leaf[i]
    return sums[:, :n_leaves], leaf_of_node


def ratios(const double[:] s, const double[:] q):
    """Return each leaf's S/Q; 0 where either is next to nothing."""
    if s.shape[0] != q.shape[0]:
        raise ValueError("s and q need one entry for each leaf.")
    result = np.zeros(s.shape[0])
    cdef:
        double[::1] out = result
        Py_ssize_t i
    for i in range(s.shape[0]):
        if q[i] > TINY and fabs(s[i]) > TINY:
            out[i] = s[i] / q[i]
    return result


cpdef double criterion_value(
    double s, double q, bint by_value, double z_ratio, double critical
) noexcept:
    """Return a subgroup's z = S/√Q; or, ``by_value``, S·Φ(z_ratio·z − critical).

    The latter is its total gain times the power of the hold-out test.
    """
    cdef double z = s / sqrt(q + TINY * TINY)
    return s * erfc((critical - z_ratio * z) / sqrt(2.0)) / 2 if by_value else z


def best_cut(const double[:] s, const double[:] q, ratio, by_value, z_ratio, critical):
    """Return the ``ratio`` above which the leaves are worth most together.

    The best set is a prefix of the leaves sorted by S/Q, so only prefixes are tried.
    """
    cdef:
        const Py_ssize_t[::1] order = (-ratio).argsort(kind="stable")
        const double[:] value = ratio
        double total_s = 0, total_q = 0, best = -INFINITY, cut = 0, candidate, following
        Py_ssize_t i, n_leaves = order.shape[0]
    if not s.shape[0] == q.shape[0] == n_leaves:
        raise ValueError("s, q and ratio need one entry for each leaf.")
    for i in range(n_leaves):
        if value[order[i]] <= 0:
            break
        total_s, total_q = total_s + s[order[i]], total_q + q[order[i]]
        candidate = criterion_value(total_s, total_q, by_value, z_ratio, critical)
        if candidate > best:
            following = max(value[order[i + 1]], 0.0) if i + 1 < n_leaves else 0
            best, cut = candidate, (value[order[i]] + following) / 2
    return cut

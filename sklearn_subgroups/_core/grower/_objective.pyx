"""What a tree is grown for: the interface, and the objectives that several methods use."""

from libc.math cimport fabs

from .common cimport Sums, clearly_above, significance


cdef class Objective:
    """Scores the cuts of one leaf at a time. An instance serves one tree at a time.

    A leaf carries an integer label, for objectives in which one leaf's worth depends on the others.
    """

    cdef int start(self, Sums root) noexcept nogil:
        """Begin a tree, and return the root's label."""
        return 0

    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil:
        """Turn to a leaf, and return the objective's value with that leaf uncut."""
        return 0

    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil:
        """Find the best of the cuts whose left sums are given; −1 if none passes ``to_beat``.

        Raise ``to_beat`` to ``clearly_above`` the value of each cut that passes it.
        """
        return -1

    cdef double split(self, Sums left, Sums right, int* labels) noexcept nogil:
        """Cut the open leaf, write both children's labels, and return the new value."""
        return 0


cdef class LeastSquares(Objective):
    """Weighted least squares, with s = weight × target and q = weight. A leaf predicts s/q."""

    cdef Sums leaf

    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil:
        self.leaf = leaf
        return 0

    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil:
        cdef:
            double total = self.leaf.q, mean = self.leaf.s / self.leaf.q
            double bar = to_beat[0] / total, excess, balance
            Py_ssize_t cut, best = -1
        for cut in range(n_cuts):
            excess = left[cut].s - mean * left[cut].q
            balance = left[cut].q * (total - left[cut].q)
            # The drop in squared error is total · excess² / balance; compare without dividing.
            if excess * excess > bar * balance and balance > 0:
                best = cut
                to_beat[0] = clearly_above(total * excess * excess / balance)
                bar = to_beat[0] / total
        return best

    cdef double split(self, Sums left, Sums right, int* labels) noexcept nogil:
        cdef double gap = left.s / left.q - right.s / right.q
        labels[0] = labels[1] = 0
        return gap * gap * left.q * right.q / (left.q + right.q)


cdef inline double positive_part(double s) noexcept nogil:
    return (s + fabs(s)) / 2  # with no branch: the sign is hard to predict


cdef class Weighted(Objective):
    """The sum over the leaves of S₊²/Q, where s is an effect score ψ and q is ψ²."""

    cdef Sums leaf

    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil:
        self.leaf = leaf
        return significance(leaf.s, leaf.q)

    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil:
        cdef:
            double all_s = self.leaf.s, all_q = self.leaf.q, bar = to_beat[0]
            double s, q, other_s, other_q, top
            Py_ssize_t cut, best = -1
        for cut in range(n_cuts):
            s, q = positive_part(left[cut].s), left[cut].q
            other_s, other_q = positive_part(all_s - left[cut].s), all_q - q
            q, other_q = q + 1e-9, other_q + 1e-9
            top = s * s * other_q + other_s * other_s * q
            if top > bar * q * other_q:
                best, bar = cut, clearly_above(top / (q * other_q))
        to_beat[0] = bar
        return best

    cdef double split(self, Sums left, Sums right, int* labels) noexcept nogil:
        labels[0] = labels[1] = 0
        return significance(left.s, left.q) + significance(right.s, right.q)

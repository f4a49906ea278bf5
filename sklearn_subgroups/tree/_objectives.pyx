"""The objectives of significance trees. Here s is an effect score ψ, and q is ψ²."""

from .._core.grower._objective cimport Objective
from .._core.grower.common cimport Sums, clearly_above

# ψ has mean square 1, so a smaller q is what subtraction left of a zero.
cdef double MIN_Q = 1e-9


cdef inline double significance(double s, double q) noexcept nogil:
    return s * s / q if s > 0 and q > MIN_Q else 0


cdef class Significance(Objective):
    """S²/Q over all the leaves that are in, or 0 unless S > 0. A label of 1 means in.

    A cut puts one child in and the other out, and holds every other leaf as it is.
    """

    cdef:
        double s, q  # of the leaves that are in
        double other_s, other_q  # the same, without the open leaf
        Sums leaf

    cdef int start(self, Sums root) noexcept nogil:
        cdef int label = root.s > 0
        self.s, self.q = label * root.s, label * root.q
        return label

    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil:
        self.leaf = leaf
        self.other_s = self.s - label * leaf.s
        self.other_q = self.q - label * leaf.q
        return significance(self.s, self.q)

    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil:
        cdef:
            double other_s = self.other_s, all_s = self.other_s + self.leaf.s
            double other_q = self.other_q, all_q = self.other_q + self.leaf.q
            double bar = to_beat[0], s, q
            Py_ssize_t cut, best = -1
        # Few cuts pass, so they are compared without dividing.
        for cut in range(n_cuts):
            s, q = other_s + left[cut].s, other_q + left[cut].q
            if s * s > bar * q and s > 0 and q > MIN_Q:
                best, bar = cut, clearly_above(s * s / q)
            s, q = all_s - left[cut].s, all_q - left[cut].q
            if s * s > bar * q and s > 0 and q > MIN_Q:
                best, bar = cut, clearly_above(s * s / q)
        to_beat[0] = bar
        return best

    cdef double split(self, Sums left, Sums right, int* labels) noexcept nogil:
        cdef bint right_in = (
            significance(self.other_s + right.s, self.other_q + right.q)
            > clearly_above(significance(self.other_s + left.s, self.other_q + left.q))
        )
        labels[0], labels[1] = not right_in, right_in
        self.s = self.other_s + (right.s if right_in else left.s)
        self.q = self.other_q + (right.q if right_in else left.q)
        return significance(self.s, self.q)

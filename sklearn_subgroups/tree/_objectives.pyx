"""The objectives of significance trees. Here s is an effect score ψ, and q is ψ²."""

from libc.math cimport M_SQRT1_2, erfc, sqrt

from .._core.grower._objective cimport Objective
from .._core.grower.common cimport Sums, clearly_above, minus, significance

# ψ has mean square 1, so a smaller q is what subtraction left of a zero.
cdef double MIN_Q = 1e-9


cdef class Significance(Objective):
    """S²/Q over all the leaves that are in, or 0 unless S > 0. A label of 1 means in.

    A cut puts one child in and the other out, and holds every other leaf as it is.
    """

    cdef:
        double s, q  # of the leaves that are in
        double other_s, other_q  # the same, without the open leaf
        Sums leaf

    cdef double value(self, double s, double q) noexcept nogil:
        return significance(s, q)

    cdef int start(self, Sums root) noexcept nogil:
        cdef int label = root.s > 0
        self.s, self.q = label * root.s, label * root.q
        return label

    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil:
        self.leaf = leaf
        self.other_s = self.s - label * leaf.s
        self.other_q = self.q - label * leaf.q
        return self.value(self.s, self.q)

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
            self.value(self.other_s + right.s, self.other_q + right.q)
            > clearly_above(self.value(self.other_s + left.s, self.other_q + left.q))
        )
        labels[0], labels[1] = not right_in, right_in
        self.s = self.other_s + (right.s if right_in else left.s)
        self.q = self.other_q + (right.q if right_in else left.q)
        return self.value(self.s, self.q)


cdef class Value(Significance):
    """Lift times the power of the hold-out test: S/√n · Φ(z_ratio·S/√Q − critical)."""

    cdef double z_ratio, critical, unit

    def __init__(self, double z_ratio, double critical):
        self.z_ratio, self.critical = z_ratio, critical

    cdef int start(self, Sums root) noexcept nogil:
        self.unit = 1 / sqrt(max(root.n, 1))
        return Significance.start(self, root)

    cdef double value(self, double s, double q) noexcept nogil:
        if s <= 0 or q <= MIN_Q:
            return 0
        return s * self.unit * erfc((self.critical - self.z_ratio * s / sqrt(q)) * M_SQRT1_2) / 2

    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil:
        cdef:
            Py_ssize_t cut, best = -1
            Sums side
            double s, value
        for cut in range(2 * n_cuts):
            side = minus(self.leaf, left[cut >> 1]) if cut & 1 else left[cut >> 1]
            s = self.other_s + side.s
            if s * self.unit > to_beat[0]:  # power is below 1
                value = self.value(s, self.other_q + side.q)
                if value > to_beat[0]:
                    best, to_beat[0] = cut >> 1, clearly_above(value)
        return best


cdef class Differences(Objective):
    """Scores a cut by the drop in the squared error of ψ, even if no child has S > 0."""

    cdef Sums leaf

    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil:
        self.leaf = leaf
        return 0

    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil:
        cdef:
            double total = self.leaf.n, mean = self.leaf.s / self.leaf.n, excess, balance
            Py_ssize_t cut, best = -1
        for cut in range(n_cuts):
            excess = left[cut].s - mean * left[cut].n
            balance = left[cut].n * (total - left[cut].n)
            if total * excess * excess > to_beat[0] * balance and balance > 0:
                best, to_beat[0] = cut, clearly_above(total * excess * excess / balance)
        return best

    cdef double split(self, Sums left, Sums right, int* labels) noexcept nogil:
        cdef double gap = left.s / left.n - right.s / right.n
        labels[0] = labels[1] = 0
        return gap * gap * left.n * right.n / (left.n + right.n)


# Over all rows, with a the level and ψ centred: Σa, Σaψ, Σaψ² and Σa²ψ².
cdef struct Moments:
    double n
    double s
    double q
    double squared


cdef inline Moments with_leaf(Moments rest, Sums leaf, int level) noexcept nogil:
    """Return the moments ``rest`` with a leaf of this level added."""
    return Moments(
        rest.n + level * leaf.n,
        rest.s + level * leaf.s,
        rest.q + level * leaf.q,
        rest.squared + level * level * leaf.q,
    )


cdef class Heterogeneity(Objective):
    """(Σu)²/Σu² with u = (a − ā)(ψ − ψ̄), or 0 unless Σu > 0. A label is a level a: +1, 0 or −1.

    A cut gives its children any two different levels, and holds every other leaf as it is.
    """

    cdef:
        double mean, share, total_q  # ψ̄, 1/n and Σ(ψ − ψ̄)²
        Moments everyone, others
        Sums leaf

    cdef inline Sums centred(self, Sums sums) noexcept nogil:
        """Return the sums of ψ − ψ̄ and of its square, from those of ψ."""
        cdef double s = sums.s - self.mean * sums.n
        return Sums(sums.n, 0, s, sums.q - self.mean * (sums.s + s))

    cdef inline double variance(self, Moments totals) noexcept nogil:
        """Return Σu² = Σ(a − ā)²(ψ − ψ̄)²."""
        cdef double level = totals.n * self.share
        return totals.squared - level * (2 * totals.q - level * self.total_q)

    cdef int start(self, Sums root) noexcept nogil:
        self.share = 1 / max(root.n, 1)
        self.mean = root.s * self.share
        self.total_q = self.centred(root).q
        self.everyone = Moments(0, 0, 0, 0)
        return 0

    cdef double open_leaf(self, Sums leaf, int label) noexcept nogil:
        self.leaf = self.centred(leaf)
        self.others = with_leaf(self.everyone, minus(Sums(0, 0, 0, 0), self.leaf), label)
        return significance(self.everyone.s, self.variance(self.everyone))

    cdef inline bint try_levels(self, Sums left, double* to_beat, int* labels) noexcept nogil:
        """Return whether some pair of levels passes ``to_beat``; write the best to ``labels``."""
        cdef:
            Sums right = minus(self.leaf, left)
            Moments totals
            double variance
            int first, second
            bint passes = False
        for first in range(-1, 2):
            for second in range(-1, 2):
                if first == second:
                    continue
                totals = with_leaf(with_leaf(self.others, left, first), right, second)
                variance = self.variance(totals)
                if totals.s > 0 and totals.s**2 > to_beat[0] * variance and variance > MIN_Q:
                    to_beat[0] = clearly_above(totals.s * totals.s / variance)
                    labels[0], labels[1], passes = first, second, True
        return passes

    cdef Py_ssize_t best_cut(
        self, const Sums* left, Py_ssize_t n_cuts, double* to_beat
    ) noexcept nogil:
        cdef:
            Py_ssize_t cut, best = -1
            int labels[2]
        for cut in range(n_cuts):
            if self.try_levels(self.centred(left[cut]), to_beat, labels):
                best = cut
        return best

    cdef double split(self, Sums left, Sums right, int* labels) noexcept nogil:
        cdef double best = 0
        labels[0] = labels[1] = 0
        self.try_levels(self.centred(left), &best, labels)
        if self.leaf.n * self.share > 1 - 1e-12:
            # Any two levels tie at the root. The outer ones leave the middle for later cuts.
            labels[0] = 1 if labels[0] > labels[1] else -1
            labels[1] = -labels[0]
        self.everyone = with_leaf(self.others, self.centred(left), labels[0])
        self.everyone = with_leaf(self.everyone, self.centred(right), labels[1])
        return significance(self.everyone.s, self.variance(self.everyone))

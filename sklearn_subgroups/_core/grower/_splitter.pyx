"""Find the best cut of one feature from its histogram."""

cimport cython
from libc.stdint cimport int32_t
from libc.string cimport memset

from ..sorting cimport sort_levels
from ._objective cimport Objective
from .common cimport MISSING, N_CODES, Node, Sums, minus, plus, set_code


cdef extern from "sklearn_subgroups/_core/grower/histogram.h" nogil:
    int sum_filled_bins(const void* bins, int n_bins, int32_t* order, void* running)


cdef inline bint is_large_enough(Sums side, double min_rows, double min_per_arm) noexcept nogil:
    return (
        side.n >= min_rows
        and side.n_treated >= min_per_arm
        and side.n - side.n_treated >= min_per_arm
    )


@cython.final
cdef class Splitter:
    """Tries every cut between a feature's bins, with missing values on either side.

    Nominal levels are sorted by s/q and then cut like numbers. Those with fewer than
    ``min_level_size`` rows in the leaf go with the missing values: sorting them would fit noise.
    """

    def __init__(self, Objective objective, min_samples_leaf, min_per_arm, min_level_size):
        self.objective = objective
        self.min_samples_leaf = max(min_samples_leaf, 1)
        self.min_per_arm = min_per_arm
        self.min_level_size = max(min_level_size, 1)

    cdef bint search(
        self,
        const Sums* histogram,
        int n_bins,
        bint nominal,
        Sums leaf,
        double* to_beat,
        Node* node,  # out, only if a cut passes to_beat
        Sums* left,  # out, likewise
    ) noexcept nogil:
        """Return whether some cut passes ``to_beat``. O(n_bins)."""
        cdef:
            Sums missing = histogram[MISSING]
            int n_ordered, cut, best, i
            bint missing_left = False
        if nominal:
            n_ordered = self.order_levels(histogram, n_bins, &missing)
        else:
            n_ordered = sum_filled_bins(histogram, n_bins, self.order, self.running)

        # The last cut leaves only the missing values on the right.
        best = self.best_allowed(n_ordered, leaf, to_beat)
        if best >= 0:
            left[0] = self.running[best]
            missing_left = missing.n == 0 and 2 * left.n >= leaf.n
        if missing.n > 0:
            for i in range(n_ordered):
                self.running[i] = plus(self.running[i], missing)
            cut = self.best_allowed(n_ordered, leaf, to_beat)
            if cut >= 0:
                best = cut
                left[0] = self.running[best]
                missing_left = True
        if best < 0:
            return False
        node.n_missing = <int32_t>missing.n
        self.describe(node, best, n_ordered, nominal, missing_left)
        return True

    cdef int order_levels(self, const Sums* histogram, int n_bins, Sums* missing) noexcept nogil:
        """Sort the levels by s/q into ``order`` and ``running``, and return their number.

        Levels with too few rows are added to ``missing`` instead.
        """
        cdef:
            Sums total = Sums(0, 0, 0, 0)
            # Single precision, so that levels which tie up to rounding keep one order.
            float ratio
            double ratios[N_CODES]
            int code, i, n_ordered = 0
        for code in range(n_bins):
            if histogram[code].n < self.min_level_size:
                missing[0] = plus(missing[0], histogram[code])
                continue
            ratio = <float>(histogram[code].s / histogram[code].q) if histogram[code].q > 0 else 0
            ratios[n_ordered], self.order[n_ordered] = ratio, code
            n_ordered += 1
        sort_levels(ratios, self.order, n_ordered)
        for i in range(n_ordered):
            total = plus(total, histogram[self.order[i]])
            self.running[i] = total
        return n_ordered

    cdef int best_allowed(self, int n_cuts, Sums leaf, double* to_beat) noexcept nogil:
        """Return the best cut that leaves both sides large enough, or −1. They form one run."""
        cdef int first = 0, end = n_cuts, best
        while first < end and not is_large_enough(
            self.running[first], self.min_samples_leaf, self.min_per_arm
        ):
            first += 1
        while first < end and not is_large_enough(
            minus(leaf, self.running[end - 1]), self.min_samples_leaf, self.min_per_arm
        ):
            end -= 1
        best = <int>self.objective.best_cut(&self.running[first], end - first, to_beat)
        return first + best if best >= 0 else -1

    cdef void describe(
        self, Node* node, int cut, int n_ordered, bint nominal, bint missing_left
    ) noexcept nogil:
        """Write which codes go left."""
        cdef int i, n_left
        node.last_left_code = self.order[cut]
        node.first_right_code = self.order[cut + 1] if cut + 1 < n_ordered else MISSING
        if nominal:
            memset(node.goes_left, 0xFF if missing_left else 0, 32)
            memset(node.follows_missing, 0xFF, 32)
            for i in range(n_ordered):
                set_code(node.goes_left, self.order[i], i <= cut)
                set_code(node.follows_missing, self.order[i], False)
            return
        # Bins that no row of the leaf falls in are shared between the two sides.
        n_left = (node.last_left_code + node.first_right_code + 1) // 2
        if node.first_right_code == MISSING:
            n_left = MISSING
        memset(node.goes_left, 0, 32)
        memset(node.goes_left, 0xFF, n_left >> 3)
        node.goes_left[n_left >> 3] = (1 << (n_left & 7)) - 1
        set_code(node.goes_left, MISSING, missing_left)
        memset(node.follows_missing, 0, 32)
        set_code(node.follows_missing, MISSING, True)

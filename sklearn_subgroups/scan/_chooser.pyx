"""One step of the ascent: the best set of one feature's values, from its histogram."""

cimport cython
from libc.math cimport log, sqrt
from libc.stdint cimport int32_t, uint64_t

from .._core.sorting cimport sort_levels
from .lanes cimport COUNT, LANES, MAX_VALUES, N_QUANTILES, find_promising, lowest_bit


@cython.final
cdef class Chooser:
    """Maximises a statistic over sets of values and quantiles.

    Every statistic is at most ``bound_factor · excess² / count``, or the root of that, and all
    but Berk–Jones equal it. Most sets fail this bound, which spares their logarithms.
    """

    def __init__(self, statistic, double scale):
        self.quantiles = statistic.lane_quantiles()
        self.bound_factors = statistic.lane_bound_factors() / scale**2
        self.n_banks = self.quantiles.shape[0] // LANES
        self.is_berk_jones = statistic.name == "berk_jones"
        self.takes_root = statistic.takes_root
        self.unit = 1 / scale
        self.penalty = statistic.penalty

    cdef Choice choose(
        self,
        const double* histogram,  # (n_values, LANES) for each bank
        Py_ssize_t bank_stride,
        int n_values,
        int n_ordered,  # the values that form intervals; 0 for a nominal feature
    ) noexcept nogil:
        """Return the best set: all the values, unless one beats that by over the penalty."""
        cdef:
            double total[LANES]
            Py_ssize_t bank
            int value, lane
        self.best = Choice(0, first_values(n_values), 0)
        self.raise_bar(0)
        for bank in range(self.n_banks):
            for lane in range(LANES):
                total[lane] = 0
            for value in range(n_values):
                for lane in range(LANES):
                    total[lane] += histogram[bank * bank_stride + value * LANES + lane]
            self.try_lanes(total, bank, self.best.values)
        self.raise_bar(self.best.score + self.penalty)
        for bank in range(self.n_banks):
            if n_ordered:
                self.try_intervals(histogram + bank * bank_stride, bank, n_values, n_ordered)
            else:
                self.try_prefixes(histogram + bank * bank_stride, bank, n_values)
        return self.best

    cdef void try_intervals(
        self, const double* histogram, Py_ssize_t bank, int n_values, int n_ordered
    ) noexcept nogil:
        """Try every interval, with and without the missing value, which comes last."""
        cdef:
            const double* missing = histogram + n_ordered * LANES
            const double* factors = &self.bound_factors[bank * LANES]
            const double* row
            int helpful[MAX_VALUES]
            # The sums of the values before each helpful one, and up to it. All are whole numbers.
            double before[MAX_VALUES][LANES]
            double up_to[MAX_VALUES][LANES]
            double sums[LANES]
            int n_helpful = 0, lowest = -1, highest = -1, first, last, value, lane, with_missing
            uint64_t extra, values, promising
        for lane in range(LANES):
            sums[lane] = 0
        # An interval that ends on a value with no excess at any quantile is beaten without it.
        for value in range(n_ordered):
            row = histogram + value * LANES
            if row[COUNT] > 0:
                lowest, highest = value if lowest < 0 else lowest, value
            for lane in range(LANES):
                before[n_helpful][lane] = sums[lane]
                sums[lane] += row[lane]
                up_to[n_helpful][lane] = sums[lane]
            helpful[n_helpful] = value
            n_helpful += has_excess(row)

        for with_missing in range(1 + (n_ordered < n_values and has_excess(missing))):
            extra = <uint64_t>1 << n_ordered if with_missing else 0
            if with_missing:
                self.try_lanes(missing, bank, extra)
                for first in range(n_helpful):
                    for lane in range(LANES):
                        before[first][lane] -= missing[lane]
            for first in range(n_helpful):
                promising = find_promising(
                    before[first], up_to[first], n_helpful - first, factors, self.bound_to_beat
                )
                while promising:
                    last = first + lowest_bit(promising)
                    promising &= promising - 1
                    for lane in range(LANES):
                        sums[lane] = up_to[last][lane] - before[first][lane]
                    # Empty values beyond the outermost rows join in: that saves a bound.
                    value = helpful[last] + 1
                    values = first_values(n_ordered if value > highest else value)
                    if helpful[first] > lowest:
                        values &= ~first_values(helpful[first])
                    self.try_lanes(sums, bank, values | extra)

    cdef void try_prefixes(
        self, const double* histogram, Py_ssize_t bank, int n_values
    ) noexcept nogil:
        """Try the prefixes of the values sorted by excess per row: the best set is one."""
        cdef:
            double ceiling[LANES]
            double ratios[MAX_VALUES]
            int32_t order[MAX_VALUES]
            const double* row
            double excess, count, ratio
            int value, lane, i, n_sorted
            uint64_t values
        # By Cauchy–Schwarz, no subset's excess²/count passes the sum of its values'.
        for lane in range(LANES):
            ceiling[lane] = 0
        for value in range(n_values):
            row = histogram + value * LANES
            ratio = 1 / max(row[COUNT], 1.0)
            for lane in range(LANES):
                ceiling[lane] += max(row[lane], 0.0) * row[lane] * ratio

        for lane in range(N_QUANTILES):
            if ceiling[lane] * self.bound_factors[bank * LANES + lane] <= self.bound_to_beat:
                continue
            n_sorted = 0
            for value in range(n_values):
                row = histogram + value * LANES
                if row[lane] > 0:
                    ratios[n_sorted], order[n_sorted] = -row[lane] / row[COUNT], value
                    n_sorted += 1
            sort_levels(ratios, order, n_sorted)
            excess, count, values = 0, 0, 0
            for i in range(n_sorted):
                excess += histogram[order[i] * LANES + lane]
                count += histogram[order[i] * LANES + COUNT]
                values |= <uint64_t>1 << order[i]
                self.try_lane(excess, count, bank * LANES + lane, values)

    cdef void try_lanes(self, const double* sums, Py_ssize_t bank, uint64_t values) noexcept nogil:
        cdef int lane
        for lane in range(N_QUANTILES):
            self.try_lane(sums[lane], sums[COUNT], bank * LANES + lane, values)

    cdef inline void try_lane(
        self, double excess, double count, Py_ssize_t lane, uint64_t values
    ) noexcept nogil:
        """Score one set at one quantile, and keep it if it is the best so far."""
        cdef double score = excess * abs(excess) * self.bound_factors[lane]
        if score <= self.bound_to_beat * count:
            return
        if self.is_berk_jones:
            score = berk_jones(excess * self.unit, count, self.quantiles[lane])
        else:
            score = sqrt(score / count) if self.takes_root else score / count
        if score > self.to_beat:
            self.best = Choice(score, values, <int32_t>(lane - lane // LANES))
            self.raise_bar(score)

    cdef inline void raise_bar(self, double score) noexcept nogil:
        self.to_beat = score
        # A little slack, so that rounding in the bound never hides a better set.
        self.bound_to_beat = (score * score if self.takes_root else score) * (1 - 1e-9)


cdef inline bint has_excess(const double* sums) noexcept nogil:
    cdef:
        int lane
        double largest = 0
    for lane in range(N_QUANTILES):
        largest = max(largest, sums[lane])
    return largest > 0


cdef inline double berk_jones(double excess, double count, double quantile) noexcept nogil:
    """Return count · KL(share, quantile), where share = quantile + excess / count."""
    cdef double share = quantile + excess / count
    if share >= 1:
        return -count * log(quantile)
    return count * (
        share * log(share / quantile) + (1 - share) * log((1 - share) / (1 - quantile))
    )

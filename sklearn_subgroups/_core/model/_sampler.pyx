"""A Gibbs sampler over sums of terms. Each step draws one factor of one term, given all else."""

import numpy as np

from libc.math cimport M_PI, cos, log, sqrt
from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..random cimport random_below, random_share
from ._scanner cimport (
    MAX_FACTORS,
    NO_FACTOR,
    Scanner,
    Sums,
    centred_information,
    score_variance,
)

cdef enum:
    MAX_TERMS = 48
    N_KINDS = 4
    # The Bayes factor is looked up, by z² in steps of 1/8. Beyond the table only gaps in z² matter.
    STEPS = 8
    MAX_Z2 = 400

# ---- The prior

cdef:
    # The odds of one more term: these, and more for each of the first three that are there.
    double FIRST_TERM_ODDS = 0.4, ODDS_PER_TERM = 0.7
    # The odds of one more factor, in a term that has so many.
    double[MAX_FACTORS] FACTOR_ODDS = [1, 1.5, 1.2, 0.5]
    # Columns and kinds of factor that are in use become likelier (Pólya's urn). These are the
    # urns' first counts: for all the columns together; and for sides, lines, bends and bumps.
    double COLUMNS_COUNT = 5
    double[N_KINDS] KIND_COUNTS = [0.8, 0.5, 0.4, 0.3]
    # Above this z², a term is not the work of a few large outcomes. It is then judged against what
    # it leaves, and mostly by the model's variance: the sandwich would bend its shape.
    double SURE_Z2 = 25, SURE_SANDWICH_WEIGHT = 0.2
    # A term twice as sure seldom changes its columns, so most sweeps do not look at the others.
    double STAY_SHARE = 0.6

# A term's true z has one of these variances, with equal chances.
_signals = np.array([4, 8, 16, 32, 64, 128, 256, 1024, 4096.0])[:, None]
_shrinkages = _signals / (1 + _signals)
_factors = np.exp(np.arange(STEPS * MAX_Z2 + 2) / STEPS * _shrinkages / 2) / np.sqrt(1 + _signals)
cdef const double[::1] BAYES_FACTOR = _factors.mean(axis=0)
cdef const double[::1] SHRINKAGE = (_factors * _shrinkages).sum(axis=0) / _factors.sum(axis=0)


cdef inline double bayes_factor(double z2, double offset) noexcept nogil:
    cdef double place = (z2 - offset) * STEPS + 0.5
    return BAYES_FACTOR[<Py_ssize_t>place] if place >= 0 else 0


cdef struct Term:
    int32_t factors[MAX_FACTORS]
    double size  # as it was drawn, and is out of the residual
    double mean  # of its size, given the other terms
    double centre  # its mean over the rows
    double z2


cdef class Sampler(Scanner):
    """One chain. ``prior`` and ``kinds`` are those of the basis; the rest is as for a Scanner."""

    cdef:
        Term terms[MAX_TERMS]
        int n_terms
        const double[:, ::1] prior
        const uint8_t[::1] kinds
        double[::1] column_odds, column_weights
        double kind_odds[N_KINDS]
        # Of the term in hand.
        Sums sums
        double term_inflation
        uint64_t random_state

    def __init__(self, *scanned, prior, kinds, seed):
        super().__init__(*scanned)
        self.prior, self.kinds, self.random_state = prior, kinds, seed
        self.column_odds, self.column_weights = np.zeros((2, self.n_columns))

    def state(self):
        """Return each term's factors; and its size as drawn, and its mean size."""
        factors = np.empty((self.n_terms, MAX_FACTORS), dtype=np.int32)
        sizes = np.empty((2, self.n_terms))
        for term in range(self.n_terms):
            factors[term] = self.terms[term].factors
            sizes[:, term] = self.terms[term].size, self.terms[term].mean
        return factors, *sizes

    def sweep(self, bint is_climbing):
        """Draw every term afresh, and try a new one. A chain that is climbing tries more."""
        cdef int term
        with nogil:
            for term in range(self.n_terms - 1, -1, -1):
                self.redraw(&self.terms[term], is_climbing)
            while self.add_term(is_climbing) > (9 if is_climbing else 16):
                pass

    def try_pair(self, int32_t first, double chance):
        """Try this factor times any other. ``chance`` is its prior.

        Terms grow a factor at a time, which cannot find two columns that only matter together.
        """
        cdef Term* term
        with nogil:
            term = self.start_term()
            if term != NULL:
                term.factors[0] = first
                if self.draw_factor(term, 1, False, chance * self.term_odds()):
                    self.draw_factor(term, 0, False, 0)
                else:
                    term.factors[0] = NO_FACTOR
                self.finish(term)

    cdef void redraw(self, Term* term, bint is_climbing) noexcept nogil:
        cdef:
            int k, place, start = random_below(&self.random_state, MAX_FACTORS)
            bint is_sure = term.z2 > SURE_Z2
            bint stays = random_share(&self.random_state) < STAY_SHARE
        stays &= term.z2 > 2 * SURE_Z2 and not is_climbing
        if is_sure:
            self.measure_noise(True)
        self.load(term.factors)
        self.shift(term.size, term.centre)
        if not is_sure:
            self.measure_noise(False)
        self.all.sandwich_weight = SURE_SANDWICH_WEIGHT if is_sure else 1
        for k in range(MAX_FACTORS):
            place = (start + k) % MAX_FACTORS
            if term.factors[place] != NO_FACTOR:
                self.draw_factor(term, place, stays, 0)
        if count_factors(term) and not stays:
            self.grow(term)
        self.all.sandwich_weight = 1
        self.finish(term)

    cdef double add_term(self, bint is_climbing) noexcept nogil:
        """Try a new term, and return its z²; 0 if there is none."""
        cdef Term* term = self.start_term()
        if term == NULL:
            return 0
        if self.draw_factor(term, 0, False, 0) and is_climbing:
            self.grow_either_side(term)
            if count_factors(term) == 2:
                self.grow(term)
        return self.finish(term)

    cdef void grow_either_side(self, Term* term) noexcept nogil:
        """Grow a term of one factor, or of its mirror image, whichever does better.

        Alone the two are alike. From the wrong one, a corner would end up as two terms.
        """
        cdef:
            int32_t factor = term.factors[0], column = factor // self.n_factors
            int32_t mirror = factor % self.n_factors ^ 1
            Term first
            Sums sums
            double inflation
        self.grow(term)
        if mirror == self.n_factors or not self.prior[column, mirror]:
            return
        first, sums, inflation = term[0], self.sums, self.term_inflation
        term.factors[0], term.factors[1] = column * self.n_factors + mirror, NO_FACTOR
        self.grow(term)
        if self.z2_of(sums, inflation) * (1 + 1e-9) >= self.z2_of(self.sums, self.term_inflation):
            term[0], self.sums, self.term_inflation = first, sums, inflation

    cdef Term* start_term(self) noexcept nogil:
        cdef int k
        if self.n_terms == MAX_TERMS:
            return NULL
        for k in range(MAX_FACTORS):
            self.terms[self.n_terms].factors[k] = NO_FACTOR
        self.n_terms += 1
        self.measure_noise(False)
        return &self.terms[self.n_terms - 1]

    cdef void grow(self, Term* term) noexcept nogil:
        cdef int place
        for place in range(MAX_FACTORS):
            if term.factors[place] == NO_FACTOR:
                self.draw_factor(term, place, False, 0)
                return

    cdef double finish(self, Term* term) noexcept nogil:
        """Draw the size of the term in hand, and take it out of the residual. Return its z²."""
        cdef:
            Sums sums = self.sums
            double information = centred_information(self.all, sums.mass, sums.square)
            double variance, shrinkage, normal
        if not count_factors(term) or information < self.all.least / 2:
            self.n_terms -= 1
            term[0] = self.terms[self.n_terms]
            return 0
        variance = score_variance(self.all, sums.mass, sums.square, sums.noise)
        variance *= self.term_inflation
        term.z2, term.centre = sums.score**2 / variance, sums.mass / self.all.information
        shrinkage = SHRINKAGE[<Py_ssize_t>(min(term.z2, MAX_Z2) * STEPS + 0.5)]
        shrinkage = max(shrinkage, 1 - 1 / term.z2) if term.z2 > MAX_Z2 else shrinkage
        normal = sqrt(-2 * log(1 - random_share(&self.random_state)))
        normal *= cos(2 * M_PI * random_share(&self.random_state))
        term.mean = shrinkage * sums.score / information
        term.size = term.mean + normal * sqrt(shrinkage * variance) / information
        self.load(term.factors)
        self.shift(-term.size, term.centre)
        return term.z2

    cdef double term_odds(self) noexcept nogil:
        return FIRST_TERM_ODDS + ODDS_PER_TERM * min(self.n_terms - 1, 3)

    cdef bint draw_factor(self, Term* term, int place, bint stays, double pair_odds) noexcept nogil:
        """Draw what is in one place of a term, and return whether that is a factor.

        If it ``stays``, it is one of the same column. With ``pair_odds``, the term's other factor
        is new too, so the alternative is no term at all.
        """
        cdef:
            Py_ssize_t first = 0, end = self.n_columns, column
            int n_others
            double z2_alone = -1, offset, odds, total, without
        if stays:
            first = term.factors[place] // self.n_factors
            end = first + 1
        term.factors[place] = NO_FACTOR
        n_others = count_factors(term)
        self.scan(term.factors, first, end)
        if n_others and not pair_odds:
            z2_alone = self.z2_of(self.alone, self.inflation_alone)
        offset = max(max(self.largest_z2(first, end), z2_alone) - MAX_Z2, 0)
        without = bayes_factor(z2_alone, offset) if n_others and not pair_odds else offset == 0
        odds = FACTOR_ODDS[n_others] * (pair_odds or 1) if n_others else self.term_odds()

        self.count_urns(term)
        total = 0 if stays else without / odds
        for column in range(first, end):
            self.column_weights[column] = self.weigh_column(column, offset)
            total += self.column_weights[column] * self.column_odds[column]
        term.factors[place] = self.pick(first, end, total * random_share(&self.random_state))

        self.sums, self.term_inflation = self.alone, self.inflation_alone
        if term.factors[place] == NO_FACTOR:
            return False
        column = term.factors[place] // self.n_factors
        self.sums = self.sums_with(term.factors[place])
        self.term_inflation = max(self.term_inflation, self.inflation[column])
        return True

    cdef double largest_z2(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef:
            Py_ssize_t column, k
            double largest = 0
        for column in range(first, end):
            for k in range(self.n_factors):
                # Few are that large, so this branch is cheaper than a running maximum.
                if self.z2[column, k] > MAX_Z2 and self.prior[column, k] > 0:
                    largest = max(largest, self.z2[column, k])
        return largest

    cdef void count_urns(self, const Term* in_hand) noexcept nogil:
        """Set each column's prior for a side; and each kind's, as a multiple of a side's."""
        cdef:
            Py_ssize_t column, term, k
            int32_t factor
            double n_columns = COLUMNS_COUNT, n_kinds = 0
        for column in range(self.n_columns):
            self.column_odds[column] = COLUMNS_COUNT / self.n_columns
        for k in range(N_KINDS):
            self.kind_odds[k] = KIND_COUNTS[k]
        for term in range(self.n_terms):
            for k in range(MAX_FACTORS):
                factor = self.terms[term].factors[k]
                if factor == NO_FACTOR:
                    continue
                self.kind_odds[self.kinds[factor % self.n_factors]] += 1
                if &self.terms[term] != in_hand:  # a term gains little by taking a column twice
                    self.column_odds[factor // self.n_factors] += 1
                    n_columns += 1
        for k in range(N_KINDS):
            n_kinds += self.kind_odds[k]
        for column in range(self.n_columns):
            self.column_odds[column] /= n_columns
            if self.has_curves[column]:
                self.column_odds[column] *= self.kind_odds[0] / n_kinds
        for k in range(N_KINDS - 1, -1, -1):
            self.kind_odds[k] /= self.kind_odds[0]

    cdef double weigh_column(self, Py_ssize_t column, double offset) noexcept nogil:
        """Replace each factor's z² by its prior times its Bayes factor, and return their sum."""
        cdef:
            Py_ssize_t k
            double* weights = &self.z2[column, 0]
            const double* prior = &self.prior[column, 0]
            double total = 0
        for k in range(2 * self.n_cells[column]):
            weights[k] = prior[k] * bayes_factor(weights[k], offset) if prior[k] > 0 else 0
            total += weights[k]
        for k in range(self.n_sides, self.n_factors if self.has_curves[column] else 0):
            weights[k] = prior[k] * self.kind_odds[self.kinds[k]] * bayes_factor(weights[k], offset)
            total += weights[k]
        return total

    cdef int32_t pick(self, Py_ssize_t first, Py_ssize_t end, double spot) noexcept nogil:
        """Return the factor at this spot along the weights; none, if it is past them all."""
        cdef:
            Py_ssize_t column = first, k
            int32_t factor = NO_FACTOR
        while column < end and spot >= self.column_weights[column] * self.column_odds[column]:
            spot -= self.column_weights[column] * self.column_odds[column]
            column += 1
        if column == end:
            return NO_FACTOR
        spot /= self.column_odds[column]
        for k in range(self.n_factors):
            if self.z2[column, k] > 0 and spot >= 0:
                factor = column * self.n_factors + k
                spot -= self.z2[column, k]
        return factor


cdef inline int count_factors(const Term* term) noexcept nogil:
    cdef int k, n = 0
    for k in range(MAX_FACTORS):
        n += term.factors[k] != NO_FACTOR
    return n

"""The search for the best rectangle: improve one feature at a time, from several starts."""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

from .._core.buffers cimport allocate
from .._core.random cimport mix, next_random
from ._chooser cimport Choice, Chooser, first_values
from .lanes cimport GROUPS_PER_PACK, LANES, MAX_JOINT, add_margin, sum_members

cdef enum:
    MEMO_BYTES = 1 << 18


@cython.final
cdef class Ascent:
    """Searches one grid, for any number of sets of contributions in turn. Not thread-safe.

    Three things spare it most of the sums:

    - Features are packed in groups, and one pass over the cells fills up to four groups' joint
      tables. Their margins are all the features' histograms.
    - A step's result depends only on the other features' sets, its context. Results are kept by
      context, so starts share them.
    - A start stops when it reaches an earlier one's end.
    """

    def __init__(self, grid, starts, statistic):
        self.chooser = Chooser(statistic, grid.scale)
        self.n_values, self.n_ordered, self.offset = grid.n_values, grid.n_ordered, grid.offset
        self.group, self.stride, self.n_joint = grid.group, grid.stride, grid.n_joint
        self.block_ends, self.value_bits = grid.block_ends, grid.value_bits
        self.joint_codes = grid.joint_codes
        self.starts, self.sweeps = starts.values, starts.sweeps
        self.n_features, self.n_banks = self.n_values.shape[0], self.chooser.n_banks
        self.n_all_values, self.n_words = self.value_bits.shape[0], self.value_bits.shape[1]
        self.n_cells = self.joint_codes.shape[1]
        self.n_memo_rows = 16
        while 2 * self.n_memo_rows * self.n_features * sizeof(Memo) <= MEMO_BYTES:
            self.n_memo_rows *= 2

        cdef list owner = []
        cdef Py_ssize_t feature, word, n_features = self.n_features, n_words = self.n_words
        self.buffers = owner
        self.contributions = <int32_t*>allocate(owner, self.n_banks * self.n_cells * LANES * 4)
        self.tables = <int32_t*>allocate(owner, GROUPS_PER_PACK * MAX_JOINT * LANES * 4)
        self.histograms = <double*>allocate(owner, self.n_banks * self.n_all_values * LANES * 8)
        self.memos = <Memo*>allocate(owner, self.n_memo_rows * n_features * sizeof(Memo))
        self.allowed = <uint64_t*>allocate(owner, n_features * n_words * 8)
        self.everyone = <uint64_t*>allocate(owner, n_words * 8)
        self.members = <uint64_t*>allocate(owner, n_words * 8)
        self.ends = <uint64_t*>allocate(owner, self.starts.shape[0] * 8)
        self.histogram_context = <uint64_t*>allocate(owner, n_features * 8)
        self.allowed_values = <uint64_t*>allocate(owner, n_features * 8)
        self.values = <uint64_t*>allocate(owner, n_features * 8)
        self.best_values = <uint64_t*>allocate(owner, n_features * 8)
        for word in range(n_words):
            self.everyone[word] = first_values(min(self.n_cells - 64 * word, 64))
        for feature in range(n_features):
            self.values[feature] = first_values(self.n_values[feature])

    def best(self):
        """Return the last search's set of values for each feature, and its quantile's index."""
        return np.array(<uint64_t[:self.n_features]>self.best_values), self.best_quantile

    def best_step(self, const uint64_t[::1] values, Py_ssize_t feature):
        """Return the score and the set of one step from ``values``, on the last contributions."""
        self.forget()
        for other in range(self.n_features):
            self.set_values(other, values[other])
        cdef Choice choice = self.step(feature)
        return choice.score, choice.values

    cdef double search(self) noexcept nogil:
        """Return the highest penalised score that any start reaches on these contributions."""
        cdef:
            double score, best = -INFINITY
            int quantile = 0, fewest = 0
            Py_ssize_t start
        self.forget()
        for start in range(self.starts.shape[0]):
            score = self.climb(start, &quantile)
            self.ends[start] = self.key
            if score > best or (score == best and self.n_restricted < fewest):
                best, fewest, self.best_quantile = score, self.n_restricted, quantile
                memcpy(self.best_values, self.values, self.n_features * sizeof(uint64_t))
        return best

    cdef void forget(self) noexcept nogil:
        """Salt the keys anew, so that nothing kept for other contributions matches."""
        self.key += next_random(&self.salt_state)

    cdef double climb(self, Py_ssize_t start, int* quantile) noexcept nogil:
        """Improve one start until no feature's step helps, and return its penalised score."""
        cdef:
            double score = -INFINITY, candidate
            Py_ssize_t feature, earlier, turn = 0, n_settled = 0
            bint frees, restricts
            Choice choice
        for feature in range(self.n_features):
            self.set_values(feature, self.starts[start, feature])
        while n_settled < self.n_features:
            feature = self.sweeps[start, turn]
            turn = turn + 1 if turn + 1 < self.n_features else 0
            n_settled += 1
            choice = self.step(feature)
            restricts = choice.values != first_values(self.n_values[feature])
            frees = self.is_restricted(feature) and not restricts
            candidate = choice.score - self.chooser.penalty * (
                self.n_restricted - self.is_restricted(feature) + restricts
            )
            if not (candidate > score or (candidate == score and frees)):
                continue
            score, quantile[0] = candidate, choice.quantile
            if choice.values != self.values[feature]:
                self.set_values(feature, choice.values)
                n_settled = 1
                for earlier in range(start):
                    if self.ends[earlier] == self.key:
                        return score
        return score

    cdef inline bint is_restricted(self, Py_ssize_t feature) noexcept nogil:
        return self.values[feature] != first_values(self.n_values[feature])

    cdef inline uint64_t fingerprint(self, Py_ssize_t feature) noexcept nogil:
        """Return a feature's part of the rectangle's key, which sums these and a salt."""
        return mix(self.values[feature] + mix(feature + 1)) if self.is_restricted(feature) else 0

    cdef void set_values(self, Py_ssize_t feature, uint64_t values) noexcept nogil:
        """Give a feature a new set, and keep ``key`` and ``n_restricted`` up to date."""
        self.key -= self.fingerprint(feature)
        self.n_restricted -= self.is_restricted(feature)
        self.values[feature] = values
        self.key += self.fingerprint(feature)
        self.n_restricted += self.is_restricted(feature)

    cdef Choice step(self, Py_ssize_t feature) noexcept nogil:
        """Return the best set for one feature, with the others' held as they are."""
        cdef:
            uint64_t context = self.key - self.fingerprint(feature)
            Memo* memo = &self.memos[(context & (self.n_memo_rows - 1)) * self.n_features + feature]
        if memo.context != context:
            if self.histogram_context[feature] != context:
                self.sum_histograms(feature, context)
            memo.context = context
            memo.choice = self.chooser.choose(
                self.histograms + self.offset[feature] * LANES,
                self.n_all_values * LANES,
                self.n_values[feature],
                self.n_ordered[feature],
            )
        return memo.choice

    cdef const uint64_t* find_members(self, Py_ssize_t feature) noexcept nogil:
        """Return the cells that pass every feature but this one, as bits."""
        cdef:
            const uint64_t* found = self.everyone
            const uint64_t* bits
            uint64_t* allowed
            uint64_t* members = self.members
            Py_ssize_t other, value, word, n_words = self.n_words
        for other in range(self.n_features):
            if other == feature or not self.is_restricted(other):
                continue
            allowed = self.allowed + other * n_words
            if self.allowed_values[other] != self.values[other]:
                self.allowed_values[other] = self.values[other]
                memset(allowed, 0, n_words * sizeof(uint64_t))
                for value in range(self.n_values[other]):
                    if self.values[other] >> value & 1:
                        bits = &self.value_bits[self.offset[other] + value, 0]
                        for word in range(n_words):
                            allowed[word] |= bits[word]
            if found == self.everyone:
                found = allowed
            else:
                for word in range(n_words):
                    members[word] = found[word] & allowed[word]
                found = members
        return found

    cdef void sum_histograms(self, Py_ssize_t feature, uint64_t context) noexcept nogil:
        """Sum this feature's histogram.

        If it is unrestricted, the sweep is likely to ask for the other unrestricted ones in the
        same context, so those in its pack are summed in the same pass.
        """
        cdef:
            const uint64_t* members = self.find_members(feature)
            Py_ssize_t pack = self.group[feature] // GROUPS_PER_PACK
            Py_ssize_t first_group = self.group[feature], n_groups = 1
            Py_ssize_t first = feature, end = feature + 1, other, bank, block, g
        if not self.is_restricted(feature):
            first_group = pack * GROUPS_PER_PACK
            n_groups = min(self.n_joint.shape[0] - first_group, <Py_ssize_t>GROUPS_PER_PACK)
            while first > 0 and self.group[first - 1] >= first_group:
                first -= 1
            while end < self.n_features and self.group[end] < first_group + n_groups:
                end += 1

        for bank in range(self.n_banks):
            # Each block is small enough that its 32-bit sums cannot overflow.
            for block in range(self.block_ends.shape[0]):
                for g in range(n_groups):
                    memset(
                        self.tables + g * MAX_JOINT * LANES,
                        0,
                        self.n_joint[first_group + g] * LANES * sizeof(int32_t),
                    )
                sum_members(
                    members,
                    self.block_ends[block - 1] if block else 0,
                    self.block_ends[block],
                    self.contributions + bank * self.n_cells * LANES,
                    self.entries,
                    &self.joint_codes[pack, 0, first_group % GROUPS_PER_PACK],
                    <int>n_groups,
                    self.tables,
                )
                for other in range(first, end):
                    if other != feature and self.is_restricted(other):
                        continue
                    self.histogram_context[other] = context
                    add_feature_margin(self, other, bank, first_group, block == 0)


cdef inline void add_feature_margin(
    Ascent ascent, Py_ssize_t feature, Py_ssize_t bank, Py_ssize_t first_group, bint is_first
) noexcept nogil:
    """Add a block's joint table to a feature's histogram, which the first block clears."""
    cdef double* histogram = (
        ascent.histograms + (bank * ascent.n_all_values + ascent.offset[feature]) * LANES
    )
    if is_first:
        memset(histogram, 0, ascent.n_values[feature] * LANES * sizeof(double))
    add_margin(
        ascent.tables + (ascent.group[feature] - first_group) * MAX_JOINT * LANES,
        ascent.n_joint[ascent.group[feature]],
        ascent.stride[feature],
        ascent.n_values[feature],
        histogram,
    )

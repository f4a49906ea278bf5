"""Draw assignments of units to arms."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..random cimport mix, random_below, random_share


cdef class Assigner:
    """Draws the arms again, the way they were first drawn."""

    def __init__(self, randomisation):
        self.units, self.stratum_ends = randomisation.units, randomisation.stratum_ends
        self.n_treated = randomisation.n_treated
        self.bernoulli, self.propensity = randomisation.bernoulli, randomisation.propensity
        self.n_units = len(randomisation.units) + len(randomisation.bernoulli)
        self.shuffled = np.empty(len(randomisation.units) + 1, dtype=np.int32)

    def draw(self, uint64_t seed, uint64_t number):
        """Return each unit's arm in assignment ``number`` of the sequence that ``seed`` names."""
        cdef uint8_t[::1] treated = np.empty(self.n_units, dtype=np.uint8)
        self.assign(seed, number, &treated[0])
        return np.asarray(treated)

    cdef void assign(self, uint64_t seed, uint64_t number, uint8_t* treated) noexcept nogil:
        """Write that assignment to ``treated``, which has ``n_units`` entries. O(n_units)."""
        cdef:
            uint64_t state = mix(mix(seed) + number)
            int32_t* shuffled = &self.shuffled[0]
            Py_ssize_t stratum, i, j, size, n_drawn, start = 0
            uint8_t drawn_arm
        for i in range(self.bernoulli.shape[0]):
            treated[self.bernoulli[i]] = random_share(&state) < self.propensity[i]
        for i in range(self.units.shape[0]):
            shuffled[i] = self.units[i]
        for stratum in range(self.stratum_ends.shape[0]):
            size = self.stratum_ends[stratum] - start
            # Draw the smaller arm; what remains is the other.
            drawn_arm = 2 * self.n_treated[stratum] <= size
            n_drawn = self.n_treated[stratum] if drawn_arm else size - self.n_treated[stratum]
            for i in range(n_drawn):
                j = start + random_below(&state, size - i)
                treated[shuffled[j]] = drawn_arm
                shuffled[j] = shuffled[start + size - i - 1]
            for i in range(start, start + size - n_drawn):
                treated[shuffled[i]] = not drawn_arm
            start += size

# A small generator for kernels: SplitMix64. Its whole state is one integer, so each unit of work
# can have its own.

from libc.stdint cimport uint32_t, uint64_t


cdef inline uint64_t mix(uint64_t bits) noexcept nogil:
    """Scramble, one to one, so that near inputs give unrelated outputs."""
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    return mix(state[0])


cdef inline double random_share(uint64_t* state) noexcept nogil:
    """Uniform on [0, 1)."""
    return (next_random(state) >> 11) / 9007199254740992.0


cdef inline uint32_t random_below(uint64_t* state, uint32_t bound) noexcept nogil:
    """An exactly uniform integer in [0, bound), by multiplication with rejection."""
    cdef uint64_t product = (next_random(state) >> 32) * bound
    if <uint32_t>product < bound:
        while <uint32_t>product < (<uint32_t>-bound) % bound:
            product = (next_random(state) >> 32) * bound
    return <uint32_t>(product >> 32)

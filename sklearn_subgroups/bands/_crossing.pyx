"""The chance that Brownian motion crosses a boundary, by carrying its density forward."""

import numpy as np

from libc.math cimport M_PI, erfc, exp, sqrt

cdef enum:
    N_NODES = 64

# In standard deviations: the density is kept within REACH of 0, and a step within KERNEL_REACH.
cdef double REACH = 7.5, KERNEL_REACH = 6.5
cdef double[::1] NODES, WEIGHTS
NODES, WEIGHTS = np.polynomial.legendre.leggauss(N_NODES)


cdef inline double upper_tail(double z) noexcept nogil:
    return erfc(z / sqrt(2.0)) / 2 if z < 12 else 0


cdef inline double line_crossing(double gap, double rise, double time, bint dense) noexcept nogil:
    """The chance of being above a line at the end of a step; if dense, at any moment of it."""
    cdef double chance = upper_tail((gap + rise) / sqrt(time))
    cdef double reflected = upper_tail((gap - rise) / sqrt(time)) if dense else 0
    return chance + exp(-2 * gap * rise / time) * reflected if reflected > 0 else chance


cdef inline double bridge_miss(double gap, double next_gap, double time) noexcept nogil:
    """The chance of not touching a line between two points at these distances from it."""
    cdef double exponent = 2 * gap * next_gap / time
    return 1 - exp(-exponent) if exponent < 25 else 1


def crossing_probability(
    const double[::1] times,
    const double[::1] lower,
    const double[::1] upper,
    const unsigned char[::1] dense,
):
    """The chance that W leaves (lower, upper) at some knot, or within a step marked ``dense``.

    ``dense[k]`` is for the step that ends at knot k. Times must grow by a factor of at least 1.05,
    or the nodes cannot resolve a step. A side that has no bound takes −1e100. Crossings are added
    up as they happen, so small chances keep their precision. O(len(times)).
    """
    cdef:
        double position[2][N_NODES]
        double mass[2][N_NODES]
        double crossed, low, high, spread, reach, step = 0, x, y, density, term
        Py_ssize_t k, i, j, first
        int now = 0
    with nogil:
        crossed = upper_tail(upper[0] / sqrt(times[0])) + upper_tail(-lower[0] / sqrt(times[0]))
        for k in range(times.shape[0]):
            if k:
                step = times[k] - times[k - 1]
                for i in range(N_NODES):
                    x = position[now][i]
                    crossed += mass[now][i] * min(1.0, (
                        line_crossing(upper[k - 1] - x, upper[k] - upper[k - 1], step, dense[k])
                        + line_crossing(x - lower[k - 1], lower[k - 1] - lower[k], step, dense[k])
                    ))
            spread = sqrt(times[k])
            low, high = max(lower[k], -REACH * spread), min(upper[k], REACH * spread)
            if low >= high:
                crossed = 1
                break
            first, reach = 0, KERNEL_REACH * sqrt(step)
            for j in range(N_NODES):
                y = position[1 - now][j] = (low + high) / 2 + (high - low) / 2 * NODES[j]
                density = 0 if k else exp(-y * y / (2 * times[0])) / sqrt(2 * M_PI * times[0])
                while k and first < N_NODES and position[now][first] < y - reach:
                    first += 1
                for i in range(first, N_NODES if k else 0):
                    x = position[now][i]
                    if x > y + reach:
                        break
                    term = mass[now][i] * exp(-(y - x) * (y - x) / (2 * step))
                    if dense[k]:
                        term *= bridge_miss(upper[k - 1] - x, upper[k] - y, step)
                        term *= bridge_miss(x - lower[k - 1], y - lower[k], step)
                    density += term
                if k:
                    density /= sqrt(2 * M_PI * step)
                mass[1 - now][j] = density * WEIGHTS[j] * (high - low) / 2
            now = 1 - now
    return min(crossed, 1.0)

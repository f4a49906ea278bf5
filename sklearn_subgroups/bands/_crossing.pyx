"""The chance that Brownian motion crosses a boundary, by carrying its density forward."""

import numpy as np

from libc.math cimport M_PI, erfc, exp, sqrt


cdef extern from "sklearn_subgroups/bands/gaussian.h" nogil:
    void spread_mass(
        double mass, double x, double step, const double* position, int n, bint is_dense,
        double above, double upper, double below, double lower, double* density,
    )


cdef enum:
    N_NODES = 64  # spread_mass takes no more

# In standard deviations: the density is kept within REACH of 0, and a step within KERNEL_REACH.
cdef double REACH = 7.5, KERNEL_REACH = 6.5
cdef double[::1] NODES, WEIGHTS
NODES, WEIGHTS = np.polynomial.legendre.leggauss(N_NODES)


cdef inline double upper_tail(double z) noexcept nogil:
    return erfc(z / sqrt(2.0)) / 2 if z < 12 else 0


cdef inline double line_crossing(double gap, double rise, double time, bint dense) noexcept nogil:
    """Return the probability of ending a step above a line; if dense, of ever passing it.

    The line starts ``gap`` above the path, and goes up by ``rise`` over the step's ``time``.
    """
    cdef double chance = upper_tail((gap + rise) / sqrt(time))
    cdef double reflected = upper_tail((gap - rise) / sqrt(time)) if dense else 0
    return chance + exp(-2 * gap * rise / time) * reflected if reflected > 0 else chance


def crossing_probability(
    const double[::1] times,
    const double[::1] lower,
    const double[::1] upper,
    const unsigned char[::1] dense,
):
    """Return the probability that W leaves (lower, upper) at a knot, or in a ``dense`` step.

    ``dense[k]`` is for the step that ends at knot k. Times must grow by a factor of at least 1.05,
    or the nodes cannot resolve a step. A side that has no bound takes −1e100. Crossings are added
    up as they happen, so small chances keep their precision. O(len(times)).
    """
    cdef:
        double position[2][N_NODES]
        double mass[2][N_NODES]
        double crossed, low, high, spread, reach, step = 0, x, y, scale
        double density[N_NODES]
        Py_ssize_t k, i, j
        int first, end, now = 0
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
            for j in range(N_NODES):
                y = position[1 - now][j] = (low + high) / 2 + (high - low) / 2 * NODES[j]
                density[j] = 0 if k else exp(-y * y / (2 * times[0]))
            first, end, reach = 0, 0, KERNEL_REACH * sqrt(step)
            for i in range(N_NODES if k else 0):
                x = position[now][i]
                while first < N_NODES and position[1 - now][first] < x - reach:
                    first += 1
                while end < N_NODES and position[1 - now][end] <= x + reach:
                    end += 1
                spread_mass(
                    mass[now][i], x, step, position[1 - now] + first, end - first, dense[k],
                    upper[k - 1] - x, upper[k], x - lower[k - 1], lower[k], density + first,
                )
            scale = (high - low) / 2 / sqrt(2 * M_PI * (step if k else times[0]))
            for j in range(N_NODES):
                mass[1 - now][j] = density[j] * WEIGHTS[j] * scale
            now = 1 - now
    return min(crossed, 1.0)

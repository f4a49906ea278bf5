"""The derivatives of Cox's partial likelihood, with strata, weights, starts and Efron's ties."""

import numpy as np

from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

ctypedef struct Rows:
    Py_ssize_t n
    const double* time
    const double* event
    const int32_t* stratum
    const double* weight
    const double* design
    const double* beta
    double ratios[2]  # the hazard of a row whose one column is 0, and 1
    double* by_row
    # If rows start late. For each time, `passing` has the moments of those who are first at risk
    # then; and once the pass has used them, the steps since that time.
    const int64_t* first
    double* passing


def cox_terms(
    const double[::1] time,  # ascending within each stratum
    const double[::1] event,
    const int32_t[::1] stratum,  # each one's rows are together
    const double[::1] weight,
    const double[:, ::1] design,  # (n_rows, width). The first column holds only 0 and 1.
    const double[::1] beta,
    double[:, ::1] by_row,  # out, zeroed: (n_rows, width + 2); or None
    const int64_t[::1] first=None,  # where each row's stratum first has a time after its start
):
    """Return the score, of shape (width,), and the information, (width, width).

    ``by_row`` gets each row's weighted score residuals; its share of the first column's
    information; and, for an event, that column's mean among those at risk.
    """
    cdef Py_ssize_t n = time.shape[0], width = beta.shape[0]
    if {event.shape[0], stratum.shape[0], weight.shape[0], design.shape[0]} != {n} or (
        not 0 < width == design.shape[1]
        or (by_row is not None and np.shape(by_row) != (n, width + 2))
        or (first is not None and first.shape[0] != n)
    ):
        raise ValueError("Each row needs a time, an event, a stratum, a weight and its columns.")
    cdef:
        double[::1] out = np.zeros(width * (width + 1))
        double[::1] room = np.zeros(2 * width * width + 6 * width + 6)
        double small_out[2]
        double small_room[14]
        double[::1] passing = np.zeros(0 if first is None else n * (1 + width + width * width))
        Rows rows
    rows.passing = NULL
    if n and first is not None:
        if not 0 <= np.min(first) <= np.max(first) < n:
            raise ValueError("Each row must be first at risk at some row's time.")
        rows.first, rows.passing = &first[0], &passing[0]
    if n:
        rows.n, rows.time, rows.event, rows.stratum = n, &time[0], &event[0], &stratum[0]
        rows.weight, rows.design, rows.beta = &weight[0], &design[0, 0], &beta[0]
        rows.ratios[0], rows.ratios[1], rows.by_row = 1, exp(beta[0]), NULL
        if by_row is not None:
            rows.by_row = &by_row[0, 0]
        with nogil:
            if width == 1:  # the compiler unrolls these loops, and keeps the sums in registers
                small_out[0] = small_out[1] = 0
                add_strata(&rows, 1, small_room, small_out)
                out[0], out[1] = small_out[0], small_out[1]
            else:
                add_strata(&rows, width, &room[0], &out[0])
    return np.asarray(out[:width]), np.asarray(out[width:]).reshape(width, width)


cdef inline void add_strata(
    const Rows* rows, Py_ssize_t width, double* room, double* out
) noexcept nogil:
    """Go back in time through each stratum, so that a row joins those at risk only once."""
    cdef:
        Py_ssize_t n_moments = 1 + width + width * width, end = rows.n, stratum_end, start, row
        Py_ssize_t i, j, k, n_events
        # Of hazard × (1, z, zzᵀ): over the rows at risk, and over the events at this time.
        double* at_risk = room
        double* tied = room + n_moments
        double* mean = tied + n_moments
        # Of dΛ × (1, mean z, (mean z₀)²): since this time, and what an event misses of this time.
        double* since = mean + width
        double* missed = since + width + 2
        double hazard, event_weight, gone, inverse, step, expected
        const double* z
        double* passing
    for row in range(rows.n if rows.passing != NULL else 0):
        passing = rows.passing + rows.first[row] * n_moments
        add_moments(passing, rows.design + row * width, width, hazard_of(rows, row, width))
    while end > 0:
        stratum_end = end
        memset(room, 0, (2 * n_moments + 4 * width + 4) * sizeof(double))
        while end > 0 and rows.stratum[end - 1] == rows.stratum[stratum_end - 1]:
            start, n_events, event_weight = end, 0, 0
            while start > 0 and rows.time[start - 1] == rows.time[end - 1] and (
                rows.stratum[start - 1] == rows.stratum[end - 1]
            ):
                start -= 1
                z, hazard = rows.design + start * width, hazard_of(rows, start, width)
                add_moments(at_risk, z, width, hazard)
                add_moments(tied, z, width, hazard * rows.event[start])
                n_events += (rows.event[start] * hazard > 0)
                event_weight += rows.event[start] * rows.weight[start]
                for i in range(width):
                    out[i] += rows.event[start] * rows.weight[start] * z[i]
                if rows.by_row != NULL:
                    add_exposure(rows, start, width, since, 1)

            # The tied events leave the risk set by equal steps.
            if n_events > 1:
                event_weight /= n_events
            for k in range(n_events):
                gone = k / <double>n_events if k else 0
                inverse = 1 / (at_risk[0] - gone * tied[0])
                for i in range(width):
                    mean[i] = (at_risk[1 + i] - gone * tied[1 + i]) * inverse
                    out[i] -= event_weight * mean[i]
                for i in range(width):
                    for j in range(width):
                        row = 1 + width + i * width + j
                        expected = (at_risk[row] - gone * tied[row]) * inverse
                        out[row - 1] += event_weight * (expected - mean[i] * mean[j])
                if rows.by_row != NULL:
                    step = event_weight * inverse
                    add_step(since, mean, width, step)
                    add_step(missed, mean, width, step * gone)
                    for i in range(width):
                        missed[width + 2 + i] += mean[i] / n_events
            if rows.by_row != NULL and n_events:
                for row in range(start, end):
                    if rows.event[row]:
                        add_event(rows, row, width, missed)
                memset(missed, 0, (2 * width + 2) * sizeof(double))
            memset(tied, 0, n_moments * sizeof(double))
            if rows.passing != NULL:
                passing = rows.passing + start * n_moments
                for i in range(n_moments):
                    at_risk[i] -= passing[i]
                for i in range(width + 2):
                    passing[i] = since[i]
            end = start
        # A row was exposed to the steps since its start, less the later ones that it has above.
        for row in range(end, stratum_end if rows.by_row != NULL else end):
            passing = since if rows.passing == NULL else rows.passing + rows.first[row] * n_moments
            add_exposure(rows, row, width, passing, -1)


cdef inline double hazard_of(const Rows* rows, Py_ssize_t row, Py_ssize_t width) noexcept nogil:
    """Return the row's weight times its relative hazard."""
    cdef:
        const double* z = rows.design + row * width
        double hazard = rows.weight[row] * rows.ratios[z[0] != 0], exponent = 0
        Py_ssize_t i
    for i in range(1, width):
        exponent += z[i] * rows.beta[i]
    return hazard * exp(exponent) if width > 1 else hazard


cdef inline void add_moments(
    double* moments, const double* z, Py_ssize_t width, double hazard
) noexcept nogil:
    cdef Py_ssize_t i, j
    moments[0] += hazard
    for i in range(width):
        moments[1 + i] += hazard * z[i]
        for j in range(width):
            moments[1 + width + i * width + j] += hazard * z[i] * z[j]


cdef inline void add_step(
    double* steps, const double* mean, Py_ssize_t width, double step
) noexcept nogil:
    cdef Py_ssize_t i
    steps[0] += step
    for i in range(width):
        steps[1 + i] += step * mean[i]
    steps[1 + width] += step * mean[0] * mean[0]


cdef inline void add_exposure(
    const Rows* rows, Py_ssize_t row, Py_ssize_t width, const double* steps, double sign
) noexcept nogil:
    """Take these steps out of a row's exposure (+1), or put them in (−1)."""
    cdef:
        const double* z = rows.design + row * width
        double* out = rows.by_row + row * (width + 2)
        double hazard = sign * hazard_of(rows, row, width)
        Py_ssize_t i
    for i in range(width):
        out[i] += hazard * (z[i] * steps[0] - steps[1 + i])
    out[width] -= hazard * (z[0] * (steps[0] - 2 * steps[1]) + steps[1 + width])


cdef inline void add_event(
    const Rows* rows, Py_ssize_t row, Py_ssize_t width, const double* missed
) noexcept nogil:
    """After its steps, ``missed`` has the mean of the columns' means over the tied events."""
    cdef:
        double* out = rows.by_row + row * (width + 2)
        Py_ssize_t i
    add_exposure(rows, row, width, missed, 1)
    for i in range(width):
        out[i] += rows.weight[row] * (rows.design[row * width + i] - missed[width + 2 + i])
    out[width + 1] = missed[width + 2]

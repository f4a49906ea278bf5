"""Sums over rows, from which every estimate and its variance follow. Each pass is O(rows)."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint8_t

cdef enum:
    MAX_WIDTH = 16


@cython.final
cdef class RowSums:
    """Row i stands for the vector weight[i]·(values[:, i], 1), in the place of its arm.

    With a ``mask`` it has two sides: that vector times mask[i], and times 1 − mask[i]. So vectors
    and loadings have the shape (2 arms, sides, values + 1). Sums run up to each of ``ends``.

    ``totals`` has the vectors' sums. All other sums are taken about each arm and side's mean, so
    that squares keep their digits: ``centre`` turns loadings to match.
    """

    cdef:
        readonly const double[:, ::1] values
        readonly const double[:] weight
        const double[::1] mask
        const uint8_t[::1] arm
        const int64_t[::1] stops
        Py_ssize_t n_values, n_sides, width
        double origin[2 * MAX_WIDTH]
        readonly object ends, totals, means

    def __init__(self, values, weight, arm, mask=None, ends=None):
        self.values, self.weight, self.arm, self.mask = values, weight, arm, mask
        self.stops = self.ends = np.array([len(arm)], dtype=np.int64) if ends is None else ends
        self.n_values, self.n_sides = len(values), 1 if mask is None else 2
        self.width = self.n_sides * (self.n_values + 1)
        sizes = {values.shape[1], len(weight), len(arm if mask is None else mask), len(arm)}
        if self.width > MAX_WIDTH or len(sizes) > 1 or self.ends.max() > len(arm):
            raise ValueError("It takes up to 7 values, and one of everything for each row.")
        cdef:
            Py_ssize_t cut, j, row = 0
            double[:, ::1] out = np.zeros((len(self.ends), 2 * self.width))
            double total[2 * MAX_WIDTH]
        with nogil:
            for j in range(2 * self.width):
                self.origin[j] = total[j] = 0
            for cut in range(self.stops.shape[0]):
                self.add_vectors(row, self.stops[cut], NULL, total)
                row = self.stops[cut]
                for j in range(2 * self.width):
                    out[cut, j] = total[j]
            for j in range(2 * self.width):
                cut = j - j % (self.n_values + 1) + self.n_values  # the place of its weight
                self.origin[j] = total[j] / total[cut] if total[cut] > 0 and j != cut else 0
        self.totals = np.asarray(out).reshape(-1, 2, self.n_sides, self.n_values + 1)
        self.means = np.array(<double[:2 * self.width]>self.origin).reshape(self.totals.shape[1:])

    def centre(self, loadings):
        """The loadings that give the same terms from the centred vectors."""
        centred = loadings.copy()
        centred[..., self.n_values] += (loadings * self.means).sum(axis=-1)
        return centred

    def add_by_group(self, double[:, ::1] out, const int64_t[::1] group, start_row, end_row):
        """Add the vectors of these rows to their groups' rows of ``out``, whatever the arm."""
        cdef Py_ssize_t start = start_row, end = end_row
        if out.shape[1] != self.width or not 0 <= start <= end <= self.arm.shape[0]:
            raise ValueError("out must be as wide as a vector, and the rows must exist.")
        self.check_groups(group[start:end], out.shape[0], end - start)
        if start == end:
            return
        with nogil:
            self.add_vectors(start, end, &group[0], &out[0, 0])

    def gram(self, const int64_t[::1] group, const double[:] factor):
        """Σ over groups of factor·v·vᵀ, where v is a group's sum: (ends, 2, width, 2, width).

        With ``group=None`` each row is a group.
        """
        if group is not None:
            self.check_groups(group, factor.shape[0], self.arm.shape[0])
        elif factor.shape[0] != self.arm.shape[0]:
            raise ValueError("factor needs one entry for each row.")
        cdef:
            const int64_t* own = NULL
            Py_ssize_t cut, a, b, start = 0, size = 2 * self.width
            double[:, :, ::1] out = np.empty((len(self.ends), size, size))
            double[:, ::1] sums = np.zeros((1 if group is None else factor.shape[0], size))
            double half[4 * MAX_WIDTH * MAX_WIDTH]  # the result is this plus its transpose
        if group is not None and group.shape[0]:
            own = &group[0]
        with nogil:
            for a in range(size * size):
                half[a] = 0
            for cut in range(self.stops.shape[0]):
                # The compiler unrolls the loops whose lengths it knows.
                if self.n_values == 1 and self.n_sides == 1:
                    add_products(self, 1, 1, start, self.stops[cut], own, factor, sums, half)
                elif self.n_values == 1:
                    add_products(self, 1, 2, start, self.stops[cut], own, factor, sums, half)
                else:
                    a, b = self.n_values, self.n_sides
                    add_products(self, a, b, start, self.stops[cut], own, factor, sums, half)
                start = self.stops[cut]
                for a in range(size):
                    for b in range(size):
                        out[cut, a, b] = half[size * a + b] + half[size * b + a]
        return np.asarray(out).reshape(-1, 2, self.width, 2, self.width)

    def cubes(self, const double[:, :, ::1] loadings):
        """For each (2, width) of ``loadings``, the sum of all rows' cubed terms."""
        if loadings.shape[1] != 2 or loadings.shape[2] != self.width:
            raise ValueError("loadings must be as wide as a vector, for each arm.")
        cdef double[::1] out = np.zeros(loadings.shape[0])
        with nogil:
            if self.n_values == 1 and self.n_sides == 2:
                add_cubes(self, 1, 2, loadings, out)
            else:
                add_cubes(self, self.n_values, self.n_sides, loadings, out)
        return np.asarray(out)

    cdef void add_vectors(
        self, Py_ssize_t start, Py_ssize_t end, const int64_t* group, double* out
    ) noexcept nogil:
        if self.n_values == 1 and self.n_sides == 1:
            add_vectors(self, 1, 1, start, end, group, out)
        elif self.n_values == 1:
            add_vectors(self, 1, 2, start, end, group, out)
        else:
            add_vectors(self, self.n_values, self.n_sides, start, end, group, out)

    cdef check_groups(self, const int64_t[::1] group, Py_ssize_t n_groups, Py_ssize_t n_rows):
        cdef:
            Py_ssize_t row
            bint is_bad = group.shape[0] != n_rows
        for row in range(group.shape[0]):
            is_bad |= <size_t>group[row] >= <size_t>n_groups
        if is_bad:
            raise ValueError("Each row needs one of the groups.")


cdef inline void fill(
    RowSums rows, Py_ssize_t n_values, Py_ssize_t n_sides, Py_ssize_t row, double* vector
) noexcept nogil:
    cdef:
        Py_ssize_t side, j, d = n_values + 1
        const double* origin = rows.origin + rows.arm[row] * n_sides * d
        double weight
    for side in range(n_sides):
        weight = rows.weight[row]
        if n_sides == 2:
            weight *= 1 - rows.mask[row] if side else rows.mask[row]
        for j in range(n_values):
            vector[side * d + j] = weight * (rows.values[j, row] - origin[side * d + j])
        vector[side * d + n_values] = weight


cdef inline void add_vectors(
    RowSums rows, Py_ssize_t n_values, Py_ssize_t n_sides, Py_ssize_t start, Py_ssize_t end,
    const int64_t* group, double* out,
) noexcept nogil:
    """By arm, if ``group`` is NULL."""
    cdef:
        Py_ssize_t row, j, own, width = n_sides * (n_values + 1)
        double vector[MAX_WIDTH]
    for row in range(start, end):
        fill(rows, n_values, n_sides, row, vector)
        own = rows.arm[row] if group == NULL else group[row]
        for j in range(width):
            out[own * width + j] += vector[j]


cdef inline void add_products(
    RowSums rows, Py_ssize_t n_values, Py_ssize_t n_sides, Py_ssize_t start, Py_ssize_t end,
    const int64_t* group, const double[:] factor, double[:, ::1] sums, double* half,
) noexcept nogil:
    """(v + δ)(v + δ)ᵀ − v·vᵀ = δ(v + δ/2)ᵀ + its transpose. ``sums`` has each group's v so far."""
    cdef:
        Py_ssize_t row, a, b, slot, width = n_sides * (n_values + 1)
        double step[MAX_WIDTH]
        double middle[2 * MAX_WIDTH]
        double scaled
        double* v
    for row in range(start, end):
        fill(rows, n_values, n_sides, row, step)
        slot = width * rows.arm[row]
        if group == NULL:
            for a in range(width):
                scaled = factor[row] * step[a] / 2
                for b in range(width):
                    half[2 * width * (slot + a) + slot + b] += scaled * step[b]
            continue
        v = &sums[group[row], 0]
        for b in range(2 * width):
            middle[b] = 2 * v[b]
        for a in range(width):
            middle[slot + a] += step[a]
            v[slot + a] += step[a]
        for a in range(width):
            scaled = factor[group[row]] * step[a] / 2
            for b in range(2 * width):
                half[2 * width * (slot + a) + b] += scaled * middle[b]


cdef inline void add_cubes(
    RowSums rows, Py_ssize_t n_values, Py_ssize_t n_sides, const double[:, :, ::1] loadings,
    double[::1] out,
) noexcept nogil:
    cdef:
        Py_ssize_t row, k, j
        double vector[MAX_WIDTH]
        double term
    for row in range(rows.arm.shape[0]):
        fill(rows, n_values, n_sides, row, vector)
        for k in range(loadings.shape[0]):
            term = 0
            for j in range(n_sides * (n_values + 1)):
                term += vector[j] * loadings[k, rows.arm[row], j]
            out[k] += term * term * term

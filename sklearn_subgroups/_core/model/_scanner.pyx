"""The effect model's passes over the rows. ``basis.py`` says how factors are numbered."""

import numpy as np

from libc.string cimport memcpy, memset


cdef extern from "sklearn_subgroups/_core/model/scan.h" nogil:
    void add_to_columns(
        const uint8_t* first, const uint8_t* second, const int32_t* rows, const double* sums,
        Py_ssize_t n, double* out_first, double* out_second,
    )
    void add_to_curves(
        const double* sums, const double* values, Py_ssize_t n, double* score, double* mass,
        double* square, double* noise,
    )
    void square_z(
        Totals all, double inflation, const double* score, const double* mass,
        const double* square, const double* noise, Py_ssize_t n, double* out,
    )

cdef enum:
    BLOCK = 512  # rows, whose sums stay in the cache while every column takes them
    MAX_GROUPS = 32
    # A term needs the information of this many rows.
    MIN_ROWS = 5

TERM_LENGTH = MAX_FACTORS


cdef class Product:
    """Multiplies factors, on rows that are given by their cells."""

    def __init__(self, basis, curves, cells):
        self.cells, self.curves = cells, curves
        self.n_cells, self.nominal = basis.n_cells, basis.nominal
        self.n_columns, self.n_rows = cells.shape
        self.n_blocks = (self.n_rows + BLOCK - 1) // BLOCK
        self.n_sides, self.n_factors = basis.n_sides, basis.n_factors
        if self.n_columns != len(basis.n_cells):
            raise ValueError("The cells do not match the basis.")

    def add_terms(self, const int32_t[:, ::1] terms, const double[::1] sizes, double[::1] out):
        """Add Σ size × term to each row. O(n_rows × n_terms)."""
        cdef:
            double values[BLOCK]
            Py_ssize_t term, block, start, size, i
        if terms.shape[1] != MAX_FACTORS or sizes.shape[0] != terms.shape[0]:
            raise ValueError("Each term needs its factors, and a size.")
        if out.shape[0] != self.n_rows:
            raise ValueError("Each row needs a result.")
        with nogil:
            for term in range(terms.shape[0]):
                self.load(&terms[term, 0])
                for block in range(self.n_blocks):
                    start = block * BLOCK
                    size = min(BLOCK, self.n_rows - start)
                    self.multiply(start, size, values)
                    for i in range(size):
                        out[start + i] += sizes[term] * values[i]

    cdef void fill_table(self, int32_t factor, double* out) noexcept nogil:
        """Write a factor's value in each cell of its column."""
        cdef:
            Py_ssize_t column = factor // self.n_factors, k = factor % self.n_factors
            Py_ssize_t cell, cut = k // 2, missing = self.n_cells[column] - 1
        if k >= self.n_sides:
            for cell in range(missing + 1):
                out[cell] = self.curves[column, k - self.n_sides, cell]
        elif self.nominal[column]:
            for cell in range(missing + 1):
                out[cell] = (cell == cut) != k % 2
        else:
            for cell in range(missing):
                out[cell] = (cell <= cut) != k % 2
            # A missing value is on neither side, but of the cut that parts it from all the others.
            out[missing] = k == 2 * missing - 1

    cdef void load(self, const int32_t* factors) noexcept nogil:
        cdef int k
        self.n_loaded = 0
        for k in range(MAX_FACTORS):
            if factors[k] != NO_FACTOR:
                self.fill_table(factors[k], self.tables[self.n_loaded])
                self.columns[self.n_loaded] = &self.cells[factors[k] // self.n_factors, 0]
                self.n_loaded += 1

    cdef void multiply(self, Py_ssize_t start, Py_ssize_t size, double* out) noexcept nogil:
        """Write the product of the loaded factors in these rows; 1 if there are none."""
        cdef:
            Py_ssize_t i, k
            const uint8_t* cells
            const double* table
        if not self.n_loaded:
            for i in range(size):
                out[i] = 1
        for k in range(self.n_loaded):
            cells, table = self.columns[k] + start, self.tables[k]
            if k == 0:
                for i in range(size):
                    out[i] = table[cells[i]]
            else:
                for i in range(size):
                    out[i] *= table[cells[i]]


cdef class Scanner(Product):
    """Scores a product times every factor, against a residual that it changes in place.

    The residual must add up to 0. ``inflation`` is each column's design effect.
    """

    def __init__(self, basis, curves, group_means, cells, residual, information, inflation):
        super().__init__(basis, curves, cells)
        self.groups, self.group_means = basis.groups, group_means
        self.has_curves = basis.has_curves.view(np.uint8)
        self.residual, self.information, self.inflation = residual, information, inflation
        if not 0 < self.n_rows == len(residual) == len(information):
            raise ValueError("Each row needs a residual and an information.")
        self.saved = np.empty(self.n_rows)
        self.by_cell = np.zeros((self.n_columns + 1, self.n_sides // 2, 4))
        self.by_factor = np.zeros((4, self.n_factors))
        self.z2 = np.full((self.n_columns, self.n_factors), -1.0)
        self.all.information, self.all.sandwich_weight = information.sum(), 1
        self.all.least = MIN_ROWS * np.square(information).sum() / self.all.information

    def scores_of(self, const int32_t[::1] factors):
        """Return the z² of this term times each factor; −1 where there is none."""
        self.measure_noise(False)
        self.scan(&factors[0], 0, self.n_columns)
        return np.asarray(self.z2).copy()

    def sums_by_cell(self):
        """Return the four sums in each cell of each column, until the next pass."""
        with nogil:
            self.n_loaded, self.noise = 0, &self.residual[0]
            self.tabulate(0, self.n_columns)
        return np.asarray(self.by_cell)[:self.n_columns]

    cdef void shift(self, double size, double centre) noexcept nogil:
        """Add size × (the loaded product − centre) to what the residual holds of the effect."""
        cdef:
            double values[BLOCK]
            Py_ssize_t block, start, n, i
            double* residual
            const double* information
        self.n_passes += 2
        for block in range(self.n_blocks):
            start = block * BLOCK
            n = min(BLOCK, self.n_rows - start)
            self.multiply(start, n, values)
            residual, information = &self.residual[start], &self.information[start]
            for i in range(n):
                residual[i] += size * information[i] * (values[i] - centre)

    cdef void measure_noise(self, bint is_saved) noexcept nogil:
        """Take the residual for the noise. If ``is_saved``, later shifts do not change that."""
        cdef:
            Py_ssize_t i, k, whole = self.n_rows // 8 * 8
            double parts[8]  # so that the additions need not wait for each other
        if is_saved:
            memcpy(&self.saved[0], &self.residual[0], self.n_rows * sizeof(double))
        self.noise = &self.saved[0] if is_saved else &self.residual[0]
        memset(parts, 0, sizeof(parts))
        for i in range(0, whole, 8):
            for k in range(8):
                parts[k] += self.noise[i + k] * self.noise[i + k]
        for i in range(whole, self.n_rows):
            parts[0] += self.noise[i] * self.noise[i]
        self.all.noise = 1e-12 * self.all.information  # an exact fit must not divide by 0
        for k in range(8):
            self.all.noise += parts[k]

    cdef void tabulate(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Sum the loaded product by the cells of these columns. O(columns × rows that it holds)."""
        cdef:
            double values[BLOCK]
            Sums sums[BLOCK]
            int32_t rows[BLOCK]
            Py_ssize_t block, start, size, i, n, column, other
            double value, noise
        self.n_passes += end - first + 4  # multiplying costs about as much as four columns
        memset(&self.by_cell[first, 0, 0], 0, (end - first) * self.by_cell.strides[0])
        for block in range(self.n_blocks):
            start = block * BLOCK
            size, n = min(BLOCK, self.n_rows - start), 0
            self.multiply(start, size, values)
            for i in range(size):
                value, noise = values[i], values[i] * self.noise[start + i]
                rows[n] = i
                sums[n].score = value * self.residual[start + i]
                sums[n].mass = value * self.information[start + i]
                sums[n].square, sums[n].noise = value * sums[n].mass, noise * noise
                n += value != 0
            for column in range(first, end, 2):
                other = column + 1 if column + 1 < end else self.n_columns
                add_to_columns(
                    &self.cells[column, start], &self.cells[min(other, end - 1), start], rows,
                    <double*>sums, n, &self.by_cell[column, 0, 0], &self.by_cell[other, 0, 0],
                )

    cdef void scan(self, const int32_t* factors, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Fill in ``z2`` for this term times each factor of these columns."""
        cdef Py_ssize_t k, column
        self.inflation_alone = 1
        for k in range(MAX_FACTORS):
            if factors[k] != NO_FACTOR:
                column = factors[k] // self.n_factors
                self.inflation_alone = max(self.inflation_alone, self.inflation[column])
        self.load(factors)
        self.tabulate(first, end)
        for column in range(first, end):
            self.scan_column(column)

    cdef void scan_column(self, Py_ssize_t column) noexcept nogil:
        cdef:
            Py_ssize_t missing = self.n_cells[column] - 1, cell, k, group, first = self.n_sides
            Py_ssize_t n_groups = self.group_means.shape[1], n_curves = self.n_factors - first
            const double* by_cell = &self.by_cell[column, 0, 0]
            double[4] total = [0, 0, 0, 0], below = [0, 0, 0, 0], present
            double* out[4]
            double by_group[MAX_GROUPS][4]
            double inflation = max(self.inflation_alone, self.inflation[column])
        memset(by_group, 0, sizeof(by_group))
        for cell in range(missing + 1):
            group = self.groups[column, cell]
            for k in range(4):
                by_group[group][k] += by_cell[4 * cell + k]
        for k in range(4):
            for group in range(n_groups):
                total[k] += by_group[group][k]
            present[k], out[k] = total[k] - by_cell[4 * missing + k], &self.by_factor[k, 0]
        self.alone = Sums(total[0], total[1], total[2], total[3])

        if self.nominal[column]:
            for cell in range(missing + 1):
                for k in range(4):
                    out[k][2 * cell] = by_cell[4 * cell + k]
                    out[k][2 * cell + 1] = total[k] - by_cell[4 * cell + k]
        else:
            for cell in range(missing + 1):
                for k in range(4):
                    below[k] += by_cell[4 * cell + k]
                    out[k][2 * cell], out[k][2 * cell + 1] = below[k], present[k] - below[k]
            for k in range(4):
                out[k][2 * missing - 1] = by_cell[4 * missing + k]
        square_z(
            self.all, inflation, out[0], out[1], out[2], out[3],
            2 * (missing + self.nominal[column]), &self.z2[column, 0],
        )

        if self.has_curves[column]:
            for k in range(4):
                memset(out[k], 0, n_curves * sizeof(double))
            for group in range(n_groups):
                if by_group[group][2] > 0 or by_group[group][3] > 0:
                    add_to_curves(
                        by_group[group], &self.group_means[column, group, 0], n_curves,
                        out[0], out[1], out[2], out[3],
                    )
            square_z(
                self.all, inflation, out[0], out[1], out[2], out[3], n_curves,
                &self.z2[column, first],
            )

    cdef double z2_of(self, Sums sums, double inflation) noexcept nogil:
        cdef double z2
        square_z(self.all, inflation, &sums.score, &sums.mass, &sums.square, &sums.noise, 1, &z2)
        return z2

    cdef Sums sums_with(self, int32_t factor) noexcept nogil:
        """Return the exact sums of the scanned product times this factor."""
        cdef:
            Py_ssize_t column = factor // self.n_factors, cell
            double table[256]
            const Sums* by_cell = <Sums*>&self.by_cell[column, 0, 0]
            Sums sums = Sums(0, 0, 0, 0)
        self.fill_table(factor, table)
        for cell in range(self.n_cells[column]):
            sums.score += table[cell] * by_cell[cell].score
            sums.mass += table[cell] * by_cell[cell].mass
            sums.square += table[cell] * table[cell] * by_cell[cell].square
            sums.noise += table[cell] * table[cell] * by_cell[cell].noise
        return sums

from libc.stdint cimport int32_t, uint8_t


cdef extern from "sklearn_subgroups/_core/model/scan.h" nogil:
    ctypedef struct Totals:
        double information, noise, least, sandwich_weight
    double centred_information(Totals all, double mass, double square)
    double score_variance(Totals all, double mass, double square, double noise)

cdef enum:
    MAX_FACTORS = 4  # in a term
    NO_FACTOR = -1

# With g for a term, u for a row's residual score, v for its information and e for its noise, these
# are Σug, Σvg, Σvg² and Σe²g².
cdef struct Sums:
    double score, mass, square, noise


cdef class Product:
    cdef:
        const uint8_t[:, ::1] cells  # (n_columns, n_rows)
        const int32_t[::1] n_cells
        const uint8_t[::1] nominal
        const double[:, :, ::1] curves  # (n_columns, n_curves, most cells)
        readonly Py_ssize_t n_rows
        Py_ssize_t n_columns, n_blocks, n_sides, n_factors
        # The factors that are loaded: each one's value by cell, and its column's cells.
        int n_loaded
        double tables[MAX_FACTORS][256]
        const uint8_t* columns[MAX_FACTORS]

    cdef void fill_table(self, int32_t factor, double* out) noexcept nogil
    cdef void load(self, const int32_t* factors) noexcept nogil
    cdef void multiply(self, Py_ssize_t start, Py_ssize_t size, double* out) noexcept nogil


cdef class Scanner(Product):
    cdef:
        const uint8_t[:, ::1] groups
        const double[:, :, ::1] group_means
        const uint8_t[::1] has_curves
        const double[::1] information, inflation
        double[::1] residual, saved
        const double* noise  # the residual, or the one that was saved
        Totals all
        double[:, :, ::1] by_cell  # (n_columns + 1, most cells, 4); the last is a sink
        double[:, ::1] by_factor  # (4, n_factors), of one column
        double[:, ::1] z2  # (n_columns, n_factors)
        # Of the loaded product alone.
        Sums alone
        double inflation_alone
        readonly long long n_passes  # over one column of every row

    cdef void shift(self, double size, double centre) noexcept nogil
    cdef void measure_noise(self, bint is_saved) noexcept nogil
    cdef void tabulate(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil
    cdef void scan(self, const int32_t* factors, Py_ssize_t first, Py_ssize_t end) noexcept nogil
    cdef void scan_column(self, Py_ssize_t column) noexcept nogil
    cdef double z2_of(self, Sums sums, double inflation) noexcept nogil
    cdef Sums sums_with(self, int32_t factor) noexcept nogil

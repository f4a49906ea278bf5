/* The inner loop of _tables.pyx. It is in C for run-time dispatch. */

#include "sklearn_subgroups/_core/dispatch.h"

#define ADD_ROWS(WIDTH, CELL)                                                                     \
    for (Py_ssize_t row = 0; row < n_rows; row++)                                                 \
        if (place[row] >= 0)                                                                      \
            add_values(out + (place[row] + (CELL)) * (WIDTH), values + row * (WIDTH), (WIDTH));
#define TWO_AXES first[row] * step0 + second[row] * step1

/* Left to itself, the compiler does not use vectors here. */
#ifdef __GNUC__
#define ADD_LANES(N)                                                                              \
    for (; j + N <= n; j += N) {                                                                  \
        typedef double Lanes __attribute__((vector_size(8 * N), aligned(8), may_alias));          \
        *(Lanes*)(to + j) += *(const Lanes*)(from + j);                                           \
    }
#else
#define ADD_LANES(N)
#endif

static inline void add_values(double* to, const double* from, Py_ssize_t n) {
    Py_ssize_t j = 0;
    ADD_LANES(4)
    ADD_LANES(2)
    for (; j < n; j++) to[j] += from[j];
}

CPU_DISPATCH static void add_to_cells(const uint8_t** codes, const Py_ssize_t* steps,
                                      Py_ssize_t n_rows, const int32_t* place,
                                      const double* values, Py_ssize_t width, double* out) {
    const uint8_t *first = codes[0], *second = codes[1], *third = codes[2];
    const Py_ssize_t step0 = steps[0], step1 = steps[1], step2 = steps[2];
    /* The compiler unrolls the loops whose lengths it knows. */
    if (step2 && width == 2) { ADD_ROWS(2, TWO_AXES + third[row] * step2) }
    else if (step2 && width == 10) { ADD_ROWS(10, TWO_AXES + third[row] * step2) }
    else if (step2) { ADD_ROWS(width, TWO_AXES + third[row] * step2) }
    else if (width == 2) { ADD_ROWS(2, TWO_AXES) }
    else if (width == 4) { ADD_ROWS(4, TWO_AXES) }
    else if (width == 10) { ADD_ROWS(10, TWO_AXES) }
    else if (width == 14) { ADD_ROWS(14, TWO_AXES) }
    else { ADD_ROWS(width, TWO_AXES) }
}

/* The inner loop of _tables.pyx. It is in C for run-time dispatch. */

#include "sklearn_subgroups/_core/lanes.h"

#define ADD_ROWS(WIDTH, CELL)                                                                     \
    for (Py_ssize_t row = 0; row < n_rows; row++)                                                 \
        if (place[row] >= 0)                                                                      \
            add_values(out + (place[row] + (CELL)) * (WIDTH), values + row * (WIDTH), (WIDTH));
#define TWO_AXES first[row] * step0 + second[row] * step1

CPU_DISPATCH static void add_to_cells(const uint8_t** codes, const Py_ssize_t* steps,
                                      Py_ssize_t n_rows, const int32_t* place,
                                      const double* values, Py_ssize_t width, double* out) {
    const uint8_t *first = codes[0], *second = codes[1], *third = codes[2];
    const Py_ssize_t step0 = steps[0], step1 = steps[1], step2 = steps[2];
    /* The compiler unrolls the loops whose lengths it knows. */
    if (step2 && width == 2) { ADD_ROWS(2, TWO_AXES + third[row] * step2) }
    else if (step2 && width == 11) { ADD_ROWS(11, TWO_AXES + third[row] * step2) }
    else if (step2) { ADD_ROWS(width, TWO_AXES + third[row] * step2) }
    else if (width == 2) { ADD_ROWS(2, TWO_AXES) }
    else if (width == 4) { ADD_ROWS(4, TWO_AXES) }
    else if (width == 10) { ADD_ROWS(10, TWO_AXES) }
    else if (width == 11) { ADD_ROWS(11, TWO_AXES) }
    else if (width == 13) { ADD_ROWS(13, TWO_AXES) }
    else if (width == 14) { ADD_ROWS(14, TWO_AXES) }
    else { ADD_ROWS(width, TWO_AXES) }
}

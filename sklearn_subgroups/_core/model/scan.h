/* The inner loops of _scanner.pyx. They are in C for run-time dispatch. */
#ifndef SKLEARN_SUBGROUPS_SCAN_H
#define SKLEARN_SUBGROUPS_SCAN_H

#include "sklearn_subgroups/_core/lanes.h"

/* Add each listed row's four sums to its cell in two columns. Two at once keep the adder busy. */
CPU_DISPATCH static void add_to_columns(const uint8_t* first, const uint8_t* second,
                                        const int32_t* rows, const double* sums, Py_ssize_t n,
                                        double* out_first, double* out_second) {
    for (Py_ssize_t i = 0; i < n; i++) {
        const Py_ssize_t a = first[rows[i]], b = second[rows[i]];
        add_values(out_first + 4 * a, sums + 4 * i, 4);
        add_values(out_second + 4 * b, sums + 4 * i, 4);
    }
}

/* Add one group of rows, with these four sums, to those of n curves that have these values. */
CPU_DISPATCH static void add_to_curves(const double* sums, const double* __restrict values,
                                       Py_ssize_t n, double* __restrict score,
                                       double* __restrict mass, double* __restrict square,
                                       double* __restrict noise) {
    const double s = sums[0], m = sums[1], a = sums[2], q = sums[3];
    for (Py_ssize_t k = 0; k < n; k++) {
        const double value = values[k], squared = value * value;
        score[k] += s * value;
        mass[k] += m * value;
        square[k] += a * squared;
        noise[k] += q * squared;
    }
}

typedef struct {
    double information, noise; /* of all the rows */
    double least;              /* information that a term needs */
    double sandwich_weight;
} Totals;

/* The information of a term, once it is centred. */
static inline double centred_information(Totals all, double mass, double square) {
    return square - mass * mass * (1 / all.information);
}

/* The variance of a centred term's score: the model's or the sandwich's, whichever is larger.
   The sandwich's middle part is exact for a term of 0s and 1s. */
static inline double score_variance(Totals all, double mass, double square, double noise) {
    const double mean = mass * (1 / all.information);
    const double model = centred_information(all, mass, square) * (all.noise / all.information);
    const double sandwich = noise * (1 - 2 * mean * mass / square) + mean * mean * all.noise;
    return model > all.sandwich_weight * sandwich ? model : all.sandwich_weight * sandwich;
}

/* Write each term's z squared over `inflation`; or -1, if it has too little information. */
CPU_DISPATCH static void square_z(Totals all, double inflation, const double* __restrict score,
                                  const double* __restrict mass, const double* __restrict square,
                                  const double* __restrict noise, Py_ssize_t n,
                                  double* __restrict out) {
    for (Py_ssize_t k = 0; k < n; k++) {
        const double variance = inflation * score_variance(all, mass[k], square[k], noise[k]);
        const double z2 = score[k] * score[k] / variance;
        out[k] = centred_information(all, mass[k], square[k]) > all.least ? z2 : -1;
    }
}

#endif

/* The grower's innermost loop. It is C so that one row is one vector addition. */
#ifndef SKLEARN_SUBGROUPS_HISTOGRAM_H
#define SKLEARN_SUBGROUPS_HISTOGRAM_H

#include <stddef.h>

#include "sklearn_subgroups/_core/dispatch.h"

#if defined(__GNUC__)
typedef double four_doubles __attribute__((vector_size(32), aligned(8), may_alias));
#define ADD_FOUR(to, from) (*(four_doubles *)(to) += *(const four_doubles *)(from))
#else
#define ADD_FOUR(to, from) \
    ((to)[0] += (from)[0], (to)[1] += (from)[1], (to)[2] += (from)[2], (to)[3] += (from)[3])
#endif

#define BIN(histogram, code) ((histogram) + 4 * (size_t)(code))

/* Add four doubles per row to the row's bin in each listed feature's histogram.
   codes is (n_features, n_all_rows), row_sums is (n_rows, 4), histograms is (n_features, 256, 4).
   Features go four at a time: their additions do not wait for each other. */
CPU_DISPATCH static void add_to_histograms(
    const uint8_t *codes, ptrdiff_t n_all_rows, const int32_t *features, ptrdiff_t n_features,
    const int32_t *rows, ptrdiff_t n_rows, const double *row_sums, double *histograms)
{
    ptrdiff_t f = 0, i;
    for (; f + 4 <= n_features; f += 4) {
        const uint8_t *c0 = codes + features[f] * n_all_rows;
        const uint8_t *c1 = codes + features[f + 1] * n_all_rows;
        const uint8_t *c2 = codes + features[f + 2] * n_all_rows;
        const uint8_t *c3 = codes + features[f + 3] * n_all_rows;
        double *h0 = histograms + 1024 * (size_t)features[f];
        double *h1 = histograms + 1024 * (size_t)features[f + 1];
        double *h2 = histograms + 1024 * (size_t)features[f + 2];
        double *h3 = histograms + 1024 * (size_t)features[f + 3];
        for (i = 0; i < n_rows; i++) {
            const int32_t row = rows[i];
            double *b0 = BIN(h0, c0[row]), *b1 = BIN(h1, c1[row]);
            double *b2 = BIN(h2, c2[row]), *b3 = BIN(h3, c3[row]);
            ADD_FOUR(b0, row_sums + 4 * i);
            ADD_FOUR(b1, row_sums + 4 * i);
            ADD_FOUR(b2, row_sums + 4 * i);
            ADD_FOUR(b3, row_sums + 4 * i);
        }
    }
    for (; f < n_features; f++) {
        const uint8_t *column = codes + features[f] * n_all_rows;
        double *histogram = histograms + 1024 * (size_t)features[f];
        for (i = 0; i < n_rows; i++) {
            double *bin = BIN(histogram, column[rows[i]]);
            ADD_FOUR(bin, row_sums + 4 * i);
        }
    }
}

#endif

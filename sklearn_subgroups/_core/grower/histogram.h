/* The grower's innermost loops. They are C so that one row is one vector addition. */
#ifndef SKLEARN_SUBGROUPS_HISTOGRAM_H
#define SKLEARN_SUBGROUPS_HISTOGRAM_H

#include <stddef.h>
#include <string.h>

#include "sklearn_subgroups/_core/dispatch.h"

#if defined(__GNUC__)
typedef double four_doubles __attribute__((vector_size(32), aligned(8), may_alias));
#define ADD_FOUR(to, from) (*(four_doubles *)(to) += *(const four_doubles *)(from))
#define COPY_FOUR(to, from) (*(four_doubles *)(to) = *(const four_doubles *)(from))
#else
#define COPY_FOUR(to, from) memcpy(to, from, 4 * sizeof(double))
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

/* Write each row's four doubles: 1, its arm, s and q. */
CPU_DISPATCH static void gather_sums(
    const int32_t *rows, ptrdiff_t n_rows, const uint8_t *treated, const double *s,
    const double *q, void *row_sums)
{
    static const double counts[2][2] = {{1, 0}, {1, 1}};
    double *out = (double *)row_sums;
    ptrdiff_t i;
    for (i = 0; i < n_rows; i++, out += 4) {
        const int32_t row = rows[i];
        memcpy(out, counts[treated[row] != 0], sizeof counts[0]);
        out[2] = s[row], out[3] = q[row];
    }
}

/* As add_to_histograms, for one feature's codes. */
CPU_DISPATCH static void fill_histogram(
    const uint8_t *codes, const int32_t *rows, ptrdiff_t n_rows, const void *row_sums, void *bins)
{
    ptrdiff_t i;
    for (i = 0; i < n_rows; i++) {
        double *bin = BIN((double *)bins, codes[rows[i]]);
        ADD_FOUR(bin, (const double *)row_sums + 4 * i);
    }
}

CPU_DISPATCH static void clear_histogram(
    const uint8_t *codes, const int32_t *rows, ptrdiff_t n_rows, void *bins)
{
    ptrdiff_t i;
    for (i = 0; i < n_rows; i++)
        memset(BIN((double *)bins, codes[rows[i]]), 0, 4 * sizeof(double));
}

/* List the bins that hold rows, write their running sums, and return their number. */
CPU_DISPATCH static int sum_filled_bins(const void *bins, int n_bins, int32_t *order, void *running)
{
#if defined(__GNUC__)
    four_doubles total = {0, 0, 0, 0};
#else
    double total[4] = {0, 0, 0, 0};
#endif
    int code, i, n_filled = 0;
    /* No branch: an empty bin's entry is overwritten by the next. */
    for (code = 0; code < n_bins; code++) {
        order[n_filled] = code;
        n_filled += *BIN((const double *)bins, code) > 0;
    }
    for (i = 0; i < n_filled; i++) {
        ADD_FOUR((double *)&total, BIN((const double *)bins, order[i]));
        COPY_FOUR(BIN((double *)running, i), &total);
    }
    return n_filled;
}

#endif

/* The two innermost loops of extremely randomised trees. Each handles several features at once. */
#ifndef SKLEARN_SUBGROUPS_RANDOM_CUTS_H
#define SKLEARN_SUBGROUPS_RANDOM_CUTS_H

#include <stddef.h>

#include "sklearn_subgroups/_core/dispatch.h"

#define CUT_LANES 16

#if defined(__GNUC__)
typedef int64_t four_longs __attribute__((vector_size(32)));
typedef double four_sums __attribute__((vector_size(32)));
typedef uint8_t lanes __attribute__((vector_size(CUT_LANES), aligned(1), may_alias));
#endif

/* Each feature's lowest and highest rank among the rows. ranks is (n_all_rows, stride), and the
   stride is a multiple of CUT_LANES. */
CPU_DISPATCH static void find_rank_ranges(
    const uint8_t *ranks, ptrdiff_t stride, const int32_t *rows, ptrdiff_t n_rows,
    uint8_t *lowest, uint8_t *highest)
{
    ptrdiff_t first, i, f;
    for (first = 0; first < stride; first += CUT_LANES) {
#if defined(__GNUC__)
        lanes low = ~(lanes){0}, high = {0};
        for (i = 0; i < n_rows; i++) {
            const lanes row = *(const lanes *)(ranks + rows[i] * stride + first);
            low ^= (low ^ row) & (lanes)(row < low);
            high ^= (high ^ row) & (lanes)(row > high);
        }
#else
        uint8_t low[CUT_LANES], high[CUT_LANES];
        for (f = 0; f < CUT_LANES; f++)
            low[f] = 255, high[f] = 0;
        for (i = 0; i < n_rows; i++) {
            const uint8_t *row = ranks + rows[i] * stride + first;
            for (f = 0; f < CUT_LANES; f++) {
                low[f] = row[f] < low[f] ? row[f] : low[f];
                high[f] = row[f] > high[f] ? row[f] : high[f];
            }
        }
#endif
        for (f = 0; f < CUT_LANES; f++)
            lowest[first + f] = low[f], highest[first + f] = high[f];
    }
}

/* For each feature, add up the tallies and the targets of the rows whose rank is at most its cut.
   Up to three entries after the last feature are written too. */
CPU_DISPATCH static void sum_left_of_cuts(
    const uint8_t *ranks, ptrdiff_t stride, ptrdiff_t n_features, const int32_t *rows,
    ptrdiff_t n_rows, const int64_t *tallies, const double *targets, const uint8_t *cuts,
    int64_t *left_tallies, double *left_targets)
{
    ptrdiff_t first, i, f;
    for (first = 0; first < n_features; first += 4) {
#if defined(__GNUC__)
        /* Each lane picks its own byte out of a row's four, and compares it where it is. */
        const four_longs byte = {0xFF, 0xFF00, 0xFF0000, 0xFF000000};
        const four_longs bar = {
            cuts[first] + 1LL, (cuts[first + 1] + 1LL) << 8, (cuts[first + 2] + 1LL) << 16,
            (cuts[first + 3] + 1LL) << 24};
        four_longs tally = {0, 0, 0, 0};
        four_sums sum = {0, 0, 0, 0};
        for (i = 0; i < n_rows; i++) {
            const uint8_t *row = ranks + rows[i] * stride + first;
            const int64_t four =
                row[0] | (uint32_t)row[1] << 8 | (uint32_t)row[2] << 16 | (uint32_t)row[3] << 24;
            const double target = targets[rows[i]];
            const four_longs is_left = (byte & four) < bar;
            tally += is_left & tallies[rows[i]];
            sum += (four_sums)(is_left & (four_longs)(four_sums){target, target, target, target});
        }
#else
        int64_t tally[4] = {0, 0, 0, 0};
        double sum[4] = {0, 0, 0, 0};
        for (i = 0; i < n_rows; i++)
            for (f = 0; f < 4; f++) {
                const int is_left = ranks[rows[i] * stride + first + f] <= cuts[first + f];
                tally[f] += is_left * tallies[rows[i]];
                sum[f] += is_left * targets[rows[i]];
            }
#endif
        for (f = 0; f < 4; f++)
            left_tallies[first + f] = tally[f], left_targets[first + f] = sum[f];
    }
}

#endif

/* The scan's innermost loops. A cell's contributions are eight 32-bit lanes: its excess at seven
   quantiles in fixed point, then its count. They are C so that a cell is one vector addition. */
#ifndef SKLEARN_SUBGROUPS_LANES_H
#define SKLEARN_SUBGROUPS_LANES_H

#include <stddef.h>
#include <string.h>

#include "sklearn_subgroups/_core/dispatch.h"

#if defined(__GNUC__)
typedef int32_t lanes __attribute__((vector_size(32), aligned(4), may_alias));
#define ADD_LANES(to, from) ((to) += (from))
#define KEEP_LANES_IF(to, keep) ((to) &= -(int32_t)(keep))
#define lowest_bit(word) __builtin_ctzll(word)
typedef double half_lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t half_flags __attribute__((vector_size(32)));
#else
#include <intrin.h>
typedef struct { int32_t lane[8]; } lanes;
#define EACH_LANE(statement) do { int l_; for (l_ = 0; l_ < 8; l_++) statement; } while (0)
#define ADD_LANES(to, from) EACH_LANE((to).lane[l_] += (from).lane[l_])
#define KEEP_LANES_IF(to, keep) EACH_LANE((to).lane[l_] &= -(int32_t)(keep))
static int lowest_bit(uint64_t word)
{
    unsigned long bit;
    _BitScanForward64(&bit, word);
    return (int)bit;
}
#endif

/* Sum each cell's rows. Rows come cell by cell, and row i adds entry 2 * pattern[i] + its arm. */
CPU_DISPATCH static void sum_patterns(
    const int32_t *table, const int32_t *pattern, const int32_t *unit, const int32_t *cell,
    ptrdiff_t n_rows, const uint8_t *treated, int32_t *contributions)
{
    lanes total;
    int32_t previous = -1;
    ptrdiff_t i;
    memset(&total, 0, sizeof total);
    for (i = 0; i < n_rows; i++) {
        KEEP_LANES_IF(total, cell[i] == previous);
        ADD_LANES(total, ((const lanes *)table)[2 * (ptrdiff_t)pattern[i] + treated[unit[i]]]);
        previous = cell[i];
        ((lanes *)contributions)[previous] = total;
    }
}

#define SUM_MEMBERS(N_GROUPS, PLACE) \
    for (word = first_word; word < end_word; word++) { \
        const uint8_t *code = joint_codes + 256 * word; \
        uint64_t bits; \
        for (bits = members[word]; bits; bits &= bits - 1) { \
            const size_t i = lowest_bit(bits), cell = 64 * word + i; \
            const lanes value = ((const lanes *)contributions)[PLACE]; \
            int g; \
            for (g = 0; g < N_GROUPS; g++) \
                ADD_LANES(((lanes *)tables)[256 * g + code[4 * i + g]], value); \
        } \
    }
#define SUM_GROUPS(PLACE) \
    switch (n_groups) { \
    case 1: SUM_MEMBERS(1, PLACE) break; \
    case 2: SUM_MEMBERS(2, PLACE) break; \
    case 3: SUM_MEMBERS(3, PLACE) break; \
    default: SUM_MEMBERS(4, PLACE) \
    }

/* Add the contributions of the cells whose bit is set to one table for each of 1 to 4 groups.
   joint_codes has four bytes for each cell, and tables is (n_groups, 256, 8). Unless entries is
   NULL, it has each cell's place in contributions. */
CPU_DISPATCH static void sum_members(
    const uint64_t *members, ptrdiff_t first_word, ptrdiff_t end_word, const int32_t *contributions,
    const uint16_t *entries, const uint8_t *joint_codes, int n_groups, int32_t *tables)
{
    ptrdiff_t word;
    if (entries)
        SUM_GROUPS(entries[cell])
    else
        SUM_GROUPS(cell)
}

/* Which of some intervals could pass the bar: bit k is set if, at some quantile,
   factor · excess² > bar · count for the sums ends[k] − start, with a positive excess.
   ends is (n_ends, 8), and the factor of the count's lane is 0. */
CPU_DISPATCH static uint64_t find_promising(
    const double *start, const double *ends, int n_ends, const double *factors, double bar)
{
    uint64_t found = 0;
    int k;
    for (k = 0; k < n_ends; k++, ends += 8) {
        const double needed = bar * (ends[7] - start[7]);
#if defined(__GNUC__)
        const half_lanes *end = (const half_lanes *)ends, *from = (const half_lanes *)start;
        const half_lanes low = end[0] - from[0], high = end[1] - from[1];
        const half_flags passes =
            ((low * low * ((const half_lanes *)factors)[0] > needed) & (low > 0)) |
            ((high * high * ((const half_lanes *)factors)[1] > needed) & (high > 0));
        found |= ((uint64_t)1 << k) & (passes[0] | passes[1] | passes[2] | passes[3]);
#else
        int l;
        for (l = 0; l < 7; l++) {
            const double excess = ends[l] - start[l];
            found |= (uint64_t)(excess > 0 && excess * excess * factors[l] > needed) << k;
        }
#endif
    }
    return found;
}

/* Add one feature's margin of a group's table to its histogram, (n_values, 8).
   The feature's value is the digit of the joint code at this stride. */
CPU_DISPATCH static void add_margin(
    const int32_t *table, int n_joint, int stride, int n_values, double *histogram)
{
    int value, outer, inner, l;
    for (value = 0; value < n_values; value++) {
        lanes total;
        int32_t sums[8];
        memset(&total, 0, sizeof total);
        for (outer = value * stride; outer < n_joint; outer += stride * n_values)
            for (inner = 0; inner < stride; inner++)
                ADD_LANES(total, ((const lanes *)table)[outer + inner]);
        memcpy(sums, &total, sizeof sums);
        for (l = 0; l < 8; l++)
            histogram[8 * value + l] += sums[l];
    }
}

#endif

/* The innermost loop of the crossing probability. It is C so that its exponentials vectorise. */
#ifndef SKLEARN_SUBGROUPS_GAUSSIAN_H
#define SKLEARN_SUBGROUPS_GAUSSIAN_H

#include <string.h>

#include "sklearn_subgroups/_core/dispatch.h"

/* exp(−x) for x ≥ 0, to about 1e-14, with no branch and no call. Beyond 700 it is about 1e-304. */
static inline double decay(double x)
{
    /* Adding this rounds to an integer, which then stands in the low bits. */
    const double rounder = 6755399441055744.0 + 1023;
    double shifted, r, power, sum = 1.0 / 39916800;
    uint64_t bits;
    x = x < 700 ? x : 700;
    shifted = rounder - x * 1.4426950408889634;
    r = (rounder - shifted) * 0.6931471805599453 - x;
    sum = sum * r + 1.0 / 3628800, sum = sum * r + 1.0 / 362880, sum = sum * r + 1.0 / 40320;
    sum = sum * r + 1.0 / 5040, sum = sum * r + 1.0 / 720, sum = sum * r + 1.0 / 120;
    sum = sum * r + 1.0 / 24, sum = sum * r + 1.0 / 6, sum = sum * r + 0.5;
    sum = sum * r + 1, sum = sum * r + 1;
    memcpy(&bits, &shifted, sizeof bits);
    bits <<= 52;
    memcpy(&power, &bits, sizeof power);
    return sum * power;
}

/* Add what a mass at x sends to each of n positions in one step of this length. With `above` and
   `below`, its distances from the two lines, paths that touch a line on the way are left out. */
CPU_DISPATCH static void spread_mass(
    double mass, double x, double step, const double *position, int n, int is_dense, double above,
    double upper, double below, double lower, double *density)
{
    const double rate = 1 / (2 * step), up = 2 * above / step, down = 2 * below / step;
    double sent[64];
    int j;
    if (n <= 0)
        return;
    for (j = 0; j < n; j++)
        sent[j] = mass * decay((position[j] - x) * (position[j] - x) * rate);
    /* Far from a line, the chance of touching it is under exp(−25). */
    if (is_dense && up * (upper - position[n - 1]) < 25)
        for (j = 0; j < n; j++)
            sent[j] *= 1 - decay(up * (upper - position[j]));
    if (is_dense && down * (position[0] - lower) < 25)
        for (j = 0; j < n; j++)
            sent[j] *= 1 - decay(down * (position[j] - lower));
    for (j = 0; j < n; j++)
        density[j] += sent[j];
}

#endif

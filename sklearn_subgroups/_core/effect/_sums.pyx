"""Sums over rows, from which every estimate and its variance follow. Each pass is O(rows)."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

cdef enum:
    MAX_WIDTH = 8  # of a row's vector


def sum_by_place(
    const double[:, :] values,  # (n_values, n)
    const double[:] weight,  # (n,)
    const int32_t[::1] place,  # (n,); −1 skips an entry
    Py_ssize_t n_places,
):
    """Return Σ weight·value for each value and place, of shape (n_values, n_places)."""
    check_places(place, n_places, values.shape[1], weight.shape[0])
    cdef:
        Py_ssize_t j, i
        double[:, ::1] out = np.zeros((values.shape[0], n_places))
    with nogil:
        for j in range(values.shape[0]):
            for i in range(place.shape[0]):
                if place[i] >= 0:
                    out[j, place[i]] += weight[i] * values[j, i]
    return np.asarray(out)


def covariance_by_part(
    const double[:, :] left,  # (n_estimates, n_slots): each slot's total influence u
    const double[:, :] right,  # the same of other estimates, v
    const int32_t[::1] group,  # for each slot
    const double[:, ::1] factors,  # (n_groups, 2): of each slot's u·v, and of the group's Σu·Σv
    const int32_t[::1] part,  # for each group
):
    """Return the sums of those products in each of the variance's parts: (n_estimates, 3)."""
    check_places(group, factors.shape[0], left.shape[1], right.shape[1])
    check_places(part, 3, factors.shape[0], factors.shape[0] + left.shape[0] - right.shape[0])
    cdef:
        Py_ssize_t estimate, slot, g
        double[:, ::1] out = np.zeros((left.shape[0], 3)), totals = np.zeros((part.shape[0], 3))
        double u, v, pending
        double* total
    with nogil:
        for estimate in range(left.shape[0]):
            for slot in range(group.shape[0]):
                u, v, total = left[estimate, slot], right[estimate, slot], &totals[group[slot], 0]
                total[0], total[1], total[2] = total[0] + u, total[1] + v, total[2] + u * v
            pending = 0  # a part's groups mostly come in a run, whose sum stays in a register
            for g in range(part.shape[0]):
                total = &totals[g, 0]
                pending += factors[g, 0] * total[2] + factors[g, 1] * total[0] * total[1]
                total[0] = total[1] = total[2] = 0
                if g + 1 == part.shape[0] or part[g + 1] != part[g]:
                    out[estimate, part[g]] += pending
                    pending = 0
    return np.asarray(out)


def sum_moments(
    const double[:, ::1] columns,  # (width − 1, n_rows)
    const double[:] weight,
    const double[:] propensity,
    const int32_t[::1] place,  # 2 × segment + arm; −1 skips a row
    const int32_t[::1] slot,
    const double[:, ::1] origin,  # (n_places, width − 1)
    const double[:, ::1] factors,  # (n_slots, 2): Neyman's f, and the stratum's m/(m − 1)
    double[:, :, ::1] by_slot,  # out: (n_segments, width, n_slots), zeroed; or None
):
    """Return each place's sums of the vectors v = weight·(columns − origin, 1), and their powers.

    With e for the propensity, and p for the chance of the row's own arm, they are, side by side:

    - of v: times 1, and times p;
    - of its products in pairs: times f, times 1, and times p²·m/(m − 1)/(e(1 − e));
    - of its products in threes: times 1, and times p³(1 − 2e)/(e(1 − e))².

    Products come in the order of ``itertools.combinations_with_replacement``.
    """
    cdef Py_ssize_t width = columns.shape[0] + 1, n_places = origin.shape[0]
    check_places(place, n_places, columns.shape[1], weight.shape[0])
    check_places(slot, factors.shape[0], place.shape[0], propensity.shape[0])
    if width > MAX_WIDTH or origin.shape[1] != width - 1 or factors.shape[1] != 2 or (
        by_slot is not None and np.shape(by_slot) != (n_places // 2, width, factors.shape[0])
    ):
        raise ValueError("The arrays do not match the columns.")
    cdef:
        Py_ssize_t row, j, n_pairs = width * (width + 1) // 2
        Py_ssize_t n_triples = n_pairs * (width + 2) // 3
        double[:, ::1] out = np.zeros((n_places, 2 * width + 3 * n_pairs + 2 * n_triples))
        double vector[MAX_WIDTH]
        double e, p
        const double* factor
        bint has_slots = by_slot is not None
    with nogil:
        for row in range(place.shape[0]):
            if place[row] < 0 or slot[row] < 0:
                continue
            for j in range(width - 1):
                vector[j] = weight[row] * (columns[j, row] - origin[place[row], j])
            vector[width - 1] = weight[row]
            for j in range(width if has_slots else 0):
                by_slot[place[row] >> 1, j, slot[row]] += vector[j]
            e, factor = propensity[row], &factors[slot[row], 0]
            p = (place[row] & 1) * e + (1 - (place[row] & 1)) * (1 - e)
            if width == 2:  # the compiler unrolls the loops whose lengths it knows
                add_powers(vector, 2, e, p, factor, &out[place[row], 0])
            else:
                add_powers(vector, width, e, p, factor, &out[place[row], 0])
    return np.asarray(out)


cdef inline void add_powers(
    const double* vector, Py_ssize_t width, double e, double p, const double* factor, double* out
) noexcept nogil:
    cdef:
        Py_ssize_t i, j, k, n_pairs = width * (width + 1) // 2
        Py_ssize_t n_triples = n_pairs * (width + 2) // 3
        double* pairs = out + 2 * width
        double* triples = pairs + 3 * n_pairs
        double odds = p / (e * (1 - e)), product
        double second = factor[1] * p * odds, third = p * odds * odds * (1 - 2 * e)
    for i in range(width):
        out[i] += vector[i]
        out[width + i] += p * vector[i]
        for j in range(i, width):
            product = vector[i] * vector[j]
            pairs[0] += factor[0] * product
            pairs[n_pairs] += product
            pairs[2 * n_pairs] += second * product
            pairs += 1
            for k in range(j, width):
                triples[0] += product * vector[k]
                triples[n_triples] += third * product * vector[k]
                triples += 1


def running_gram(
    const double[:, ::1] vectors,  # (n_rows, width)
    const int32_t[::1] group,  # −1 skips a row
    const double[::1] factor,  # for each group
    const int64_t[::1] ends,  # ascending
):
    """Return Σ over groups of factor·V·Vᵀ, where V sums a group's rows before each of ``ends``.

    The shape is (n_ends, width, width). A row δ changes V·Vᵀ by δ(V + δ/2)ᵀ and its transpose, so
    one pass serves every end.
    """
    check_places(group, factor.shape[0], vectors.shape[0], vectors.shape[0])
    if np.any(np.diff(ends, prepend=0) < 0) or np.max(ends) > vectors.shape[0]:
        raise ValueError("The ends must ascend, within the rows.")
    cdef:
        Py_ssize_t cut, row, i, j, width = vectors.shape[1]
        double[:, ::1] totals = np.zeros((factor.shape[0], width))
        double[:, :, ::1] steps = np.zeros((ends.shape[0], width, width))
        double scaled
    with nogil:
        for cut in range(ends.shape[0]):
            for row in range(ends[cut - 1] if cut else 0, ends[cut]):
                if group[row] < 0:
                    continue
                for i in range(width):
                    scaled = factor[group[row]] * vectors[row, i]
                    for j in range(width):
                        steps[cut, i, j] += scaled * (totals[group[row], j] + vectors[row, j] / 2)
                for j in range(width):
                    totals[group[row], j] += vectors[row, j]
    half = np.cumsum(steps, axis=0)
    return half + half.swapaxes(1, 2)


cdef check_places(
    const int32_t[::1] place, Py_ssize_t n_places, Py_ssize_t n_values, Py_ssize_t n_weights
):
    if not place.shape[0] == n_values == n_weights or np.max(place, initial=-1) >= n_places:
        raise ValueError("Each row needs its values, and one of the places.")

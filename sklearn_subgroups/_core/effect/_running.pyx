"""Running sums of squares by group, from which a variance at every cut follows in one pass."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t


def running_gram(
    const double[::1] outcome,
    const double[:] weight,
    const uint8_t[::1] treated,
    const int64_t[::1] group,
    const double[:] factor,
    const int64_t[::1] ends,
):
    """Σ over groups of factor · v vᵀ, over the rows before each of ``ends``. O(rows).

    A group's v is (Σ weight·outcome, Σ weight) of its controls, then the same of its treated rows.
    With ``group=None`` each row is its own group. Returns (len(ends), 4, 4).
    """
    cdef bint is_grouped = group is not None
    result = np.empty((ends.shape[0], 4, 4))
    cdef:
        double[:, :, ::1] out = result
        double[:, ::1] totals = np.zeros((factor.shape[0] if is_grouped else 1, 4))
        double half[4][4]  # the sum is this plus its transpose
        double step[2]
        double* v
        double scale
        Py_ssize_t cut, row = 0, a, b, slot
    with nogil:
        for a in range(4):
            for b in range(4):
                half[a][b] = 0
        for cut in range(ends.shape[0]):
            while row < ends[cut]:
                step[0], step[1] = weight[row] * outcome[row], weight[row]
                slot = 2 * treated[row]
                scale = factor[group[row] if is_grouped else row]
                # (v + δ)(v + δ)ᵀ − v vᵀ = δ (v + δ/2)ᵀ + its transpose.
                for a in range(2):
                    for b in range(2):
                        half[slot + a][slot + b] += scale * step[a] * step[b] / 2
                if is_grouped:
                    v = &totals[group[row], 0]
                    for a in range(2):
                        for b in range(4):
                            half[slot + a][b] += scale * step[a] * v[b]
                    v[slot] += step[0]
                    v[slot + 1] += step[1]
                row += 1
            for a in range(4):
                for b in range(4):
                    out[cut, a, b] = half[a][b] + half[b][a]
    return result

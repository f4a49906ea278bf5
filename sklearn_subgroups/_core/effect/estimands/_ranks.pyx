"""The chance that a treated outcome beats a control's, in many subgroups; with its influences."""

import numpy as np

from libc.stdint cimport uint8_t


def fit_ranks(
    const double[::1] value,  # ascending
    const uint8_t[::1] kind,  # its last bit is the arm
    const double[:, :] counts,  # (subgroups, bins): rows of a weight above 0
    const double[:, :] weights,
):
    """Return (subgroups, 4): the chance, with ties as half; each arm's weight; and the sum of the
    cubed shares of the values. Second, the derivative of the chance by each bin's weight.
    """
    cdef:
        Py_ssize_t n_bins = value.shape[0], group, start, end, bin_
        int arm
        double[:, ::1] out = np.zeros((weights.shape[0], 4))
        double[:, ::1] derivatives = np.empty((weights.shape[0], n_bins))
        double below[2]
        double tied[2]
        double middle[2]
        double slope[2]
        double offset[2]
        double wins, cubes, weight, both
    if {kind.shape[0], counts.shape[1], weights.shape[1]} != {n_bins} or (
        counts.shape[0] != weights.shape[0]
    ):
        raise ValueError("Each bin needs a value, a kind, and a count and weight by subgroup.")
    with nogil:
        for group in range(weights.shape[0]):
            below[0] = below[1] = wins = cubes = 0
            start = 0
            while start < n_bins:
                end, tied[0], tied[1] = start, 0, 0
                while end < n_bins and value[end] == value[start]:
                    # A difference of sums is not quite 0.
                    weight = weights[group, end] * min(counts[group, end], 1)
                    tied[1] += weight * (kind[end] & 1)
                    tied[0] += weight * (1 - (kind[end] & 1))
                    end += 1
                for arm in range(2):
                    middle[arm] = below[arm] + tied[arm] / 2
                    below[arm] += tied[arm]
                for bin_ in range(start, end):  # for now, how much of the other arm is below it
                    derivatives[group, bin_] = middle[1 - (kind[bin_] & 1)]
                both = tied[0] + tied[1]
                wins += tied[1] * middle[0]
                cubes += both * both * both
                start = end
            both, slope[1] = below[0] + below[1], 1 / (below[0] * below[1])
            out[group, 0], out[group, 3] = wins * slope[1], cubes / (both * both * both)
            out[group, 1], out[group, 2] = below[0], below[1]
            slope[0] = -slope[1]
            offset[0], offset[1] = (1 - out[group, 0]) / below[0], -out[group, 0] / below[1]
            for bin_ in range(n_bins):
                arm = kind[bin_] & 1
                derivatives[group, bin_] = slope[arm] * derivatives[group, bin_] + offset[arm]
    return np.asarray(out), np.asarray(derivatives)

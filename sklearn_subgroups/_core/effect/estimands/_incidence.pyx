"""Aalen and Johansen's cumulative incidence in many subgroups; with its influences."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int32_t, uint8_t

# For each kind of bin, by arm: at risk; any event; the event of interest. Last, a count of events.
cdef double[8][7] FLAGS = [
    [1, 0, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0, 0], [1, 0, 1, 0, 1, 0, 1], [0, 1, 0, 1, 0, 1, 1],
    [1, 0, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0, 1], [0, 1, 0, 1, 0, 0, 1],
]

# A time up to the horizon at which the subgroup has an event of either kind.
ctypedef struct Moment:
    double at_risk[2]
    double ended[2]
    double events[2]
    double before[2]  # the share with no event, just before
    double so_far[2]  # the incidence, just after
    double influence[8]  # by kind, of a row whose follow-up ends now, or before the next


def fit_incidence(
    const double[::1] time,  # ascending
    const uint8_t[::1] kind,  # 4 × competing + 2 × either event + arm
    const double[:, :] counts,  # (subgroups, bins): rows of a weight above 0
    const double[:, :] weights,
    double horizon,
):
    """Return (subgroups, 5): the rise, which is control's incidence less the treated's; each arm's
    incidence; the variance if both arms had the pooled hazards; and the slack. Second, the
    derivative of the rise by each bin's weight.

    An arm whose follow-up ends before the horizon has no incidence. The rise is then the middle of
    what could have followed, and the slack is half that range.
    """
    cdef:
        Py_ssize_t n_bins = time.shape[0], group, n, bin_
        int arm
        double[:, ::1] out = np.zeros((weights.shape[0], 5))
        double[:, ::1] derivatives = np.empty((weights.shape[0], n_bins))
        double[:, ::1] room = np.zeros((n_bins + 1, sizeof(Moment) // 8))
        int32_t[::1] latest = np.empty(n_bins + 1, dtype=np.int32)
        Moment* moments = <Moment*>&room[0, 0]
        double last[2]
        double value, unseen
    if {kind.shape[0], counts.shape[1], weights.shape[1]} != {n_bins} or (
        counts.shape[0] != weights.shape[0] or np.max(kind, initial=0) > 7
    ):
        raise ValueError("Each bin needs a time, a kind, and a count and weight by subgroup.")
    with nogil:
        for group in range(weights.shape[0]):
            n = gather(time, kind, counts, weights, group, horizon, moments, &latest[0], last)
            moments[n].influence[:] = [0, 0, 0, 0, 0, 0, 0, 0]
            for arm in range(2):
                value = curve(moments, n, arm, &unseen) if last[arm] >= 0 else NAN
                unseen = unseen if 0 <= last[arm] < horizon and unseen > 1e-12 else 0
                out[group, 0] += (1 - 2 * arm) * (value + unseen / 2)
                out[group, 1 + arm] = NAN if unseen else value
                out[group, 4] += unseen / 2
            out[group, 3] = pooled_variance(moments, n)
            for bin_ in range(n_bins):
                # An event after the horizon counts as follow-up that ends there.
                derivatives[group, bin_] = moments[latest[bin_]].influence[
                    kind[bin_] if time[bin_] <= horizon else kind[bin_] & 1
                ]
    return np.asarray(out), np.asarray(derivatives)


cdef Py_ssize_t gather(
    const double[::1] time, const uint8_t[::1] kind, const double[:, :] counts,
    const double[:, :] weights, Py_ssize_t group, double horizon, Moment* moments,
    int32_t* latest, double* last,
) noexcept nogil:
    """Fill the moments from the last back, and each arm's ``last`` time. Return their number."""
    cdef:
        Py_ssize_t bin_, k, n = 0
        double weight
        double sums[7]
    sums[:], last[0], last[1] = [0, 0, 0, 0, 0, 0, 0], -1, -1
    for bin_ in range(time.shape[0] - 1, -1, -1):
        weight = weights[group, bin_] * min(counts[group, bin_], 1)
        for k in range(7):
            sums[k] += weight * FLAGS[kind[bin_]][k]
        if last[0] < 0 or last[1] < 0:
            for k in range(2):
                last[k] = time[bin_] if last[k] < 0 and sums[k] > 0 else last[k]
        latest[bin_] = <int32_t>n
        if bin_ == 0 or time[bin_ - 1] != time[bin_]:
            for k in range(2):
                moments[n].at_risk[k], moments[n].ended[k] = sums[k], sums[2 + k]
                moments[n].events[k] = sums[4 + k]
            n += (sums[6] > 0) & (time[bin_] <= horizon)
            sums[2] = sums[3] = sums[4] = sums[5] = sums[6] = 0
    return n


cdef double curve(Moment* moments, Py_ssize_t n, int arm, double* free) noexcept nogil:
    """Return an arm's incidence, and fill in its influences. ``free`` gets who has had no event."""
    cdef:
        Py_ssize_t k
        double survival = 1, value = 0, total = 0, sign = 1 - 2 * arm, inverse, left, own, later
        Moment* now
    for k in range(n - 1, -1, -1):
        now = &moments[k]
        inverse = 1 / max(now.at_risk[arm], 1e-300)
        value += survival * now.events[arm] * inverse
        now.before[arm], now.so_far[arm] = survival, value
        survival *= 1 - now.ended[arm] * inverse
    free[0] = survival
    for k in range(n - 1, -1, -1):
        now, own, later = &moments[k], 0, 0
        left = now.at_risk[arm] - now.ended[arm]
        if now.at_risk[arm] > 0:
            # What one event adds now, and what any event takes from the incidence to come.
            own = now.before[arm] / now.at_risk[arm]
            later = (value - now.so_far[arm]) / left if left > 1e-12 * now.at_risk[arm] else 0
            total += (later * now.ended[arm] - own * now.events[arm]) / now.at_risk[arm]
        now.influence[arm] = sign * total
        now.influence[2 + arm] = sign * (total + own - later)
        now.influence[6 + arm] = sign * (total - later)
    return value


cdef double pooled_variance(const Moment* moments, Py_ssize_t n) noexcept nogil:
    """An arm that happens to lack the events would otherwise look both better and surer."""
    cdef:
        Py_ssize_t k
        double rest = 0, total = 0, own, either, mean, spread
        const Moment* now
    # From the horizon back: `rest` and `total` are given no event before this moment.
    for k in range(n):
        now, spread = &moments[k], 0
        own = (now.events[0] + now.events[1]) / (now.at_risk[0] + now.at_risk[1])
        either = (now.ended[0] + now.ended[1]) / (now.at_risk[0] + now.at_risk[1])
        if now.at_risk[0] > 0 and now.at_risk[1] > 0:
            spread = 1 / now.at_risk[0] + 1 / now.at_risk[1]
        mean = own + (1 - either) * rest
        total *= (1 - either) * (1 - either)
        total += spread * (own + (1 - either) * rest * rest - mean * mean)
        rest = mean
    return total

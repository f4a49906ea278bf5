"""Cox's model of the arm, and Kaplan–Meier curves, in many subgroups; with their influences.

A *bin* holds the rows of one time, one arm and one event flag. Bins come in order of time.
Each subgroup costs O(bins), and its Newton steps O(times with an event).
"""

import numpy as np

from libc.math cimport NAN, exp, fabs
from libc.stdint cimport int32_t, uint8_t

cpdef enum:
    HAZARD_RATIO
    RESTRICTED_MEAN
    SURVIVAL

cdef enum:
    MAX_STEPS = 60
    MAX_LOG_RATIO = 20

# For each kind of bin: control, treated, a control's event, a treated event, and either event.
cdef double[4][5] FLAGS = [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [1, 0, 1, 0, 1], [0, 1, 0, 1, 1]]

# A time at which the subgroup has an event. Each pair is by arm.
ctypedef struct Moment:
    double time
    double n_events
    double events[2]
    double at_risk[2]

# The influence of a row whose follow-up ends at a moment, or before the next: [event][arm].
ctypedef struct Influence:
    double of[4]


def fit_times(
    const double[::1] time,
    const uint8_t[::1] kind,  # 2 × event + arm
    const double[:, :] counts,  # (subgroups, bins): rows of a weight above 0
    const double[:, :] weights,
    int measure,
    double horizon,
    Py_ssize_t max_terms,  # Efron's sum over tied events is thinned to about this many in all
):
    """Returns (subgroups, 5): the rise, each arm's value, the information and the slack; and the
    derivative of the rise by each bin's weight. The rise is NaN where there is no estimate.

    An arm whose follow-up ends before the horizon has no value. The rise is then the middle of what
    could have followed, and the slack is half that range.
    """
    cdef:
        Py_ssize_t n_bins = time.shape[0], group, n, bin_, max_ties
        int arm
        double[:, ::1] out = np.zeros((weights.shape[0], 5))
        double[:, ::1] derivatives = np.empty((weights.shape[0], n_bins))
        double[:, ::1] room = np.empty((n_bins + 1, sizeof(Moment) // 8))
        double[:, ::1] more_room = np.zeros((n_bins + 1, sizeof(Influence) // 8))
        int32_t[::1] latest = np.empty(n_bins + 1, dtype=np.int32)
        Moment* moments = <Moment*>&room[0, 0]
        Influence* influences = <Influence*>&more_room[0, 0]
        double last[2]
        double unseen[2]
        double* figures
    if {kind.shape[0], counts.shape[1], weights.shape[1]} != {n_bins} or (
        counts.shape[0] != weights.shape[0] or np.max(kind, initial=0) > 3
    ):
        raise ValueError("Each bin needs a time, a kind, and a count and weight by subgroup.")
    with nogil:
        for group in range(weights.shape[0]):
            figures = &out[group, 0]
            n = gather(time, kind, counts, weights, group, moments, &latest[0], last)
            influences[n].of[:] = [0, 0, 0, 0]
            for arm in range(2):
                figures[1 + arm] = curve(
                    moments, n, arm, last[arm], measure, horizon, influences, &unseen[arm]
                )
            figures[0], figures[3] = figures[2] - figures[1] - (unseen[1] - unseen[0]) / 2, NAN
            for arm in range(2):
                figures[1 + arm] = NAN if unseen[arm] > 0 else figures[1 + arm]
            if measure == HAZARD_RATIO:
                max_ties = max(max_terms // max(n, 1), 4)
                figures[0] = -cox(moments, n, max_ties, influences, &figures[3])
            else:
                figures[3] = 1 / pooled_variance(moments, n, measure, horizon)
                figures[4] = (unseen[0] + unseen[1]) / 2
            for bin_ in range(n_bins):
                derivatives[group, bin_] = influences[latest[bin_]].of[kind[bin_]]
    return np.asarray(out), np.asarray(derivatives)


cdef Py_ssize_t gather(
    const double[::1] time, const uint8_t[::1] kind, const double[:, :] counts,
    const double[:, :] weights, Py_ssize_t group, Moment* moments, int32_t* latest, double* last,
) noexcept nogil:
    """Fill the moments from the last one back, and each arm's ``last`` time. Returns their number.

    No branch depends on who is in the subgroup: it could not be predicted.
    """
    cdef:
        Py_ssize_t bin_, n = 0
        double weight, rows
        const double* flags
        double n_events = 0, events0 = 0, events1 = 0, risk0 = 0, risk1 = 0, last0 = -1, last1 = -1
    for bin_ in range(time.shape[0] - 1, -1, -1):
        rows = counts[group, bin_]
        weight = weights[group, bin_] * min(rows, 1)  # a difference of sums is not quite 0
        flags = &FLAGS[kind[bin_]][0]
        risk0 += weight * flags[0]
        risk1 += weight * flags[1]
        events0 += weight * flags[2]
        events1 += weight * flags[3]
        n_events += rows * flags[4]
        if last0 < 0 or last1 < 0:
            last0 = time[bin_] if last0 < 0 and risk0 > 0 else last0
            last1 = time[bin_] if last1 < 0 and risk1 > 0 else last1
        latest[bin_] = <int32_t>n
        if bin_ == 0 or time[bin_ - 1] != time[bin_]:
            moments[n].time, moments[n].n_events = time[bin_], n_events
            moments[n].events[0], moments[n].events[1] = events0, events1
            moments[n].at_risk[0], moments[n].at_risk[1] = risk0, risk1
            n += n_events > 0
            n_events = events0 = events1 = 0
    last[0], last[1] = last0, last1
    return n


cdef double curve(
    const Moment* moments, Py_ssize_t n, int arm, double last, int measure, double horizon,
    Influence* influences, double* unseen,
) noexcept nogil:
    """An arm's survival at the horizon, or else its restricted mean; NaN if it has no rows.

    That is if no event follows its ``last`` time. ``unseen`` gets how much less it could be.
    """
    cdef:
        Py_ssize_t k
        double survival = 1, area = 0, before = 0, total = 0, rest, left, events, at_risk, value
        double sign = 1 if arm else -1
    for k in range(n - 1, -1, -1):
        if moments[k].time > horizon:
            break
        area += survival * (moments[k].time - before)
        before = moments[k].time
        survival *= 1 - moments[k].events[arm] / max(moments[k].at_risk[arm], 1e-300)
        influences[k].of[arm] = area
    area += survival * (horizon - before)
    unseen[0] = 0
    if last < 0:
        return NAN
    if last < horizon and survival > 1e-12:
        unseen[0] = survival if measure == SURVIVAL else survival * (horizon - last)
    value = survival if measure == SURVIVAL else area
    if measure == HAZARD_RATIO:
        return value
    for k in range(n - 1, -1, -1):
        events, at_risk = moments[k].events[arm], moments[k].at_risk[arm]
        left = at_risk - events
        rest = 0  # what is still to come of the value, over those who are left to give it
        if moments[k].time <= horizon and left > 1e-12 * at_risk:
            rest = (value if measure == SURVIVAL else value - influences[k].of[arm]) / left
            total += rest * events / at_risk
        influences[k].of[arm] = sign * total
        influences[k].of[2 + arm] = sign * (total - rest)
    return value


cdef double pooled_variance(
    const Moment* moments, Py_ssize_t n, int measure, double horizon
) noexcept nogil:
    """Greenwood's, if both arms had the pooled curve. An arm that happens to lack the late events
    would otherwise look both better and surer.
    """
    cdef:
        Py_ssize_t k
        double hazard, rest = 1 if measure == SURVIVAL else 0, after = horizon, total = 0, spread
    # From the horizon back: `rest` and `total` are given survival to this moment.
    for k in range(n):
        if moments[k].time > horizon:
            continue
        if measure != SURVIVAL:
            rest += after - moments[k].time
        after = moments[k].time
        hazard = (moments[k].events[0] + moments[k].events[1]) / (
            moments[k].at_risk[0] + moments[k].at_risk[1]
        )
        spread = 0
        if moments[k].at_risk[0] > 0 and moments[k].at_risk[1] > 0:
            spread = 1 / moments[k].at_risk[0] + 1 / moments[k].at_risk[1]
        total = (1 - hazard) * ((1 - hazard) * total + hazard * rest * rest * spread)
        rest *= 1 - hazard
    return total


cdef double cox(
    const Moment* moments, Py_ssize_t n, Py_ssize_t max_ties, Influence* influences,
    double* information,
) noexcept nogil:
    """The log hazard ratio by Newton's method; NaN if the likelihood has no maximum."""
    cdef:
        Py_ssize_t _, k, arm
        double beta = 0, step = 0, ratio, score, events, scale
        double sums[6]
        double total[2]
        bint can_rise = False, can_fall = False
    for k in range(n):
        can_rise |= (moments[k].events[1] > 0) & (moments[k].at_risk[0] > 0)
        can_fall |= (moments[k].events[0] > 0) & (moments[k].at_risk[1] > 0)
    if not (can_rise and can_fall):
        return NAN
    for _ in range(MAX_STEPS):
        ratio, score, information[0] = exp(beta), 0, 0
        for k in range(n):
            tied_terms(&moments[k], ratio, max_ties, False, sums)
            events = moments[k].events[0] + moments[k].events[1]
            score += moments[k].events[1] - events * sums[0]
            information[0] += events * sums[1]
        step = score / information[0]
        beta += min(max(step, -1.5), 1.5)
        if fabs(step) < 1e-4:  # the next would be its square
            break
    if not (fabs(step) < 1e-4 and fabs(beta) < MAX_LOG_RATIO):
        return NAN

    # Score residuals. The rise is −β.
    ratio, information[0], total[0], total[1] = exp(beta), 0, 0, 0
    for k in range(n - 1, -1, -1):
        tied_terms(&moments[k], ratio, max_ties, True, sums)
        events = moments[k].events[0] + moments[k].events[1]
        information[0] += events * sums[1]
        for arm in range(2):
            total[arm] += events * sums[2 + arm]
            influences[k].of[arm] = total[arm]
            influences[k].of[2 + arm] = total[arm] - events * sums[4 + arm] - (arm - sums[0])
    scale = 1 / information[0]
    for k in range(n):
        for arm in range(4):
            influences[k].of[arm] *= scale
    return beta


cdef inline void tied_terms(
    const Moment* moment, double ratio, Py_ssize_t max_ties, bint has_residuals, double* sums
) noexcept nogil:
    """Means over Efron's terms, in which the tied events leave the risk set by equal steps.

    They are of p, the treated share of the risk; p(1 − p); each arm's exposure to the term; and
    the part of that which a row misses by being one of the events.
    """
    cdef:
        Py_ssize_t k, n_terms = min(<Py_ssize_t>(moment.n_events + 0.5), max_ties)
        double gone = 0, share = 1, treated, inverse, p, control_part, treated_part
    for k in range(6):
        sums[k] = 0
    for k in range(n_terms):
        if n_terms > 1:
            share = 1.0 / n_terms
            gone = (k + 0.5) * share - 0.5 / moment.n_events
        treated = ratio * (moment.at_risk[1] - gone * moment.events[1])
        inverse = 1 / (treated + moment.at_risk[0] - gone * moment.events[0])
        p = treated * inverse
        sums[0] += share * p
        sums[1] += share * p * (1 - p)
        if has_residuals:
            control_part, treated_part = -share * p * inverse, share * ratio * (1 - p) * inverse
            sums[2] += control_part
            sums[3] += treated_part
            sums[4] += gone * control_part
            sums[5] += gone * treated_part

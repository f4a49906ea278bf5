"""Conditional calibration: spend the budget that a screening leaves unused."""

import numpy as np

from .._core.stopping import SLACK, StoppingRule
from .._core.typing import Bools, Floats, Ints
from ._magnitudes import SignedMagnitudes
from ._screening import counts_left
from ._sign_test import SignThresholds, Unmasked

MAX_ENUMERATED = 10


def step_up(p_values: Floats, step: float) -> Bools:
    """Select the i smallest, for the largest i whose p-value is at most i·step."""
    rising = np.sort(p_values)
    passes = rising <= step * SLACK * np.arange(1, len(rising) + 1)
    return p_values <= rising[passes].max(initial=-1)


def calibrate_lightly(
    thresholds: SignThresholds, n_positive: Ints, is_left: Bools, budget: float
) -> Bools:
    """Among the positive groups left, select those whose count is far past what was needed."""
    candidates = is_left & (n_positive >= thresholds.n_needed)
    conditional_p = (
        thresholds.tail(n_positive)[candidates] / thresholds.tail(thresholds.n_needed)[candidates]
    )
    selected = np.zeros(len(is_left), dtype=bool)
    selected[candidates] = step_up(conditional_p, budget)
    return selected


def passes_calibration(
    group: int, signed: SignedMagnitudes, unmasked: Unmasked, is_positive: Bools, rule: StoppingRule
) -> bool:
    """Return whether selecting ``group`` on such evidence costs no more than it earns.

    The expectation is over the signs of its largest sets, with every other sign as it is.
    """
    thresholds = unmasked.thresholds
    n_free, n_signs = min(signed.sizes[group], MAX_ENUMERATED), thresholds.n_signs[group]
    sets = slice(signed.starts[group], signed.starts[group] + signed.sizes[group])
    signs, magnitudes, ranks = signed.sign[sets], signed.magnitude[sets], signed.doubled_rank[sets]
    patterns = 2 * (np.arange(2**n_free)[:, None] >> np.arange(n_free) & 1) - 1
    change = patterns - signs[:n_free]

    untested_change = (change * magnitudes[:n_free])[:, n_signs:].sum(axis=1)
    signed_sum = unmasked.signed_sum[group] + untested_change
    agrees = patterns[:, :n_signs] == unmasked.direction(signed_sum, group)[:, None]
    positive = agrees.sum(axis=1) >= thresholds.n_needed[group]
    seen = int(np.sum(ranks * signs))
    rank_sum = seen + (change * ranks[:n_free]).sum(axis=1)
    is_extreme = abs(rank_sum) >= abs(seen) if unmasked.plan.learns_direction else rank_sum >= seen

    # The others keep their order, so a screening is known from where this group falls in it.
    others = unmasked.order[unmasked.order != group]
    other_scores = unmasked.score(unmasked.signed_sum)[others]
    score = unmasked.score(signed_sum, group)
    first_in_tie = unmasked.tie_break[others] < unmasked.tie_break[group]
    place = other_scores[first_in_tie].searchsorted(score, "right")
    place += other_scores[~first_in_tie].searchsorted(score, "left")
    n_positive, n_negative = counts_left(is_positive[others])
    first_stops = [
        np.append(rule.stops(n_positive + sign, n_negative + 1 - sign), True).argmax()
        for sign in (0, 1)
    ]
    stop = np.take(first_stops, positive.astype(np.intp))
    is_left = stop <= place
    stops_without = np.flatnonzero(rule.stops(n_positive, n_negative))
    stop = np.where(is_left, stop, stops_without[stops_without.searchsorted(place)])

    counts = is_left & positive
    n_others, n_against = n_positive[stop], n_negative[stop] + (is_left & ~positive)
    succeeds = rule.succeeds(n_others + counts, n_against)
    cost = ((counts & succeeds) | is_extreme) / (1 + succeeds * n_others)
    return worst_expectation(cost - counts * rule.budget(n_against), thresholds.sign_bound) <= 1e-12


def worst_expectation(values: Floats, sign_bound: float) -> float:
    """Return the largest mean of ``values`` if each sign is + with probability p or 1 − p.

    Here p is ``sign_bound``. ``values`` has an entry for each of the 2ⁿ patterns of n signs.
    """
    for bit in range(len(values).bit_length() - 1):
        pairs = values.reshape(-1, 2, 2**bit)
        values = (sign_bound * pairs + (1 - sign_bound) * pairs[:, ::-1]).ravel()
    return float(values.max())

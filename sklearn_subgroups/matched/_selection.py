"""Select among the groups at one Γ."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.errors import InputError
from .._core.persistence import record
from .._core.seeds import draw_seed, streams
from .._core.stopping import StoppingRule
from .._core.typing import Bools, Floats, Ints
from ._calibration import MAX_ENUMERATED, calibrate_lightly, passes_calibration, step_up
from ._magnitudes import SelectionPlan, SignedMagnitudes
from ._screening import Ranker, screen
from ._sign_test import count_signs, sign_thresholds, unmask
from ._signed_rank import signed_rank_bounds

# From this many signs a group's own p-value can be small enough, and BH finds more than screening.
MIN_SIGNS_FOR_BH = 13


@record()
@dataclass(frozen=True, eq=False)
class GroupSelection:
    """Which groups are selected at one Γ. Each array has an entry for each group."""

    selected: Bools
    direction: Ints
    p_values: Floats
    odds: float = math.nan  # κ; this and the rest are the screening's
    fewest_sets: int = 1
    n_too_small: int = 0
    n_positive: int = 0


def suitable_method(sizes: Ints) -> str:
    """Return "bh" if at least half the signs are in large groups, and else "screening"."""
    n_in_large_groups = sizes[sizes >= MIN_SIGNS_FOR_BH].sum()
    return "bh" if 2 * n_in_large_groups >= max(sizes.sum(), 1) else "screening"


def select_groups(signed: SignedMagnitudes, gamma: float, plan: SelectionPlan) -> GroupSelection:
    """Select groups at the plan's false discovery rate, under hidden bias up to ``gamma``."""
    sign_bound = gamma / (1 + gamma)
    if signed.differences is None:
        rise, fall = signed_rank_bounds(signed, sign_bound)
    else:
        # Where every outcome ties, the differences are only the outcome model's.
        rise, fall = np.where(signed.sizes > 0, signed.differences.bounds(gamma), 1)
    p_values = np.minimum(1, 2 * np.minimum(rise, fall)) if plan.learns_direction else rise
    if plan.method == "bh":
        direction = np.where(plan.learns_direction & (fall < rise), -1, 1)
        return GroupSelection(step_up(p_values, plan.alpha / len(p_values)), direction, p_values)

    thresholds = sign_thresholds(signed.sizes, sign_bound, plan)
    if plan.calibration == "full" and thresholds.n_signs.max() > MAX_ENUMERATED:
        raise InputError(
            f"calibration='full' takes at most {MAX_ENUMERATED} representatives, and at "
            f"gamma={gamma:g} a group has {thresholds.n_signs.max()}. Use calibration='light', or "
            f"n_representatives={MAX_ENUMERATED} with sign_level='gamma'."
        )
    direction_rng, tie_rng, split_rng, model_rng = streams(plan.seed, 4)
    unmasked = unmask(signed, thresholds, plan, direction_rng, tie_rng)
    ranker = Ranker(unmasked, signed.covariates, draw_seed(model_rng))
    direction = unmasked.direction(unmasked.signed_sum)

    n_agreeing = count_signs(signed, thresholds, direction)
    is_positive = thresholds.is_eligible & (n_agreeing >= thresholds.n_needed)
    revealed = ~is_positive & (split_rng.random(len(p_values)) < plan.split)
    rule = StoppingRule(thresholds.odds / (1 - plan.split), plan.alpha)
    is_left = screen(is_positive, thresholds.is_eligible & ~revealed, ranker, rule)
    n_left, n_negative = np.sum(is_left & is_positive), np.sum(is_left & ~is_positive)
    screened = is_left & is_positive & rule.succeeds(n_left, n_negative)

    selected = screened.copy()
    if plan.calibration == "light" and n_left:
        selected |= calibrate_lightly(thresholds, n_agreeing, is_left, rule.budget(n_negative))
    elif plan.calibration == "full":
        for group in np.flatnonzero(thresholds.is_eligible & ~screened).tolist():
            selected[group] = passes_calibration(group, signed, unmasked, is_positive, rule)
        if plan.learns_direction:  # these were chosen by their signed ranks
            falls = signed.total(signed.doubled_rank * signed.sign) < 0
            direction = np.where(selected & ~screened, np.where(falls, -1, 1), direction)
    return GroupSelection(
        selected,
        direction,
        p_values,
        odds=rule.odds,
        fewest_sets=thresholds.fewest,
        n_too_small=int(np.sum(~thresholds.is_eligible)),
        n_positive=int(is_positive.sum()),
    )

"""Select among the groups at one Γ."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.errors import InputError
from .._core.parameters import draw_seed, make_generator, spawn
from .._core.persistence import record
from .._core.stopping import StoppingRule
from .._core.typing import Bools, Floats, Ints
from ._ballot import Ballot, Unmasked, count_votes, draw_up_ballot, unmask
from ._calibration import MAX_ENUMERATED, calibrate_lightly, pays_its_way, step_up
from ._evidence import Evidence, SelectionPlan
from ._screening import Ranker, screen
from ._signed_rank import signed_rank_bounds


@record()
@dataclass(frozen=True, eq=False)
class GroupSelection:
    selected: Bools
    direction: Ints
    p_values: Floats
    odds: float = math.nan  # κ; this and the rest are the screening's
    fewest_sets: int = 1
    n_too_small: int = 0
    n_positive: int = 0


def select_groups(evidence: Evidence, gamma: float, plan: SelectionPlan) -> GroupSelection:
    chance = gamma / (1 + gamma)
    rise, fall = signed_rank_bounds(evidence, chance)
    p_values = np.minimum(1, 2 * np.minimum(rise, fall)) if plan.learns_direction else rise
    if plan.method == "bh":
        direction = np.where(plan.learns_direction & (fall < rise), -1, 1)
        return GroupSelection(step_up(p_values, plan.alpha / len(p_values)), direction, p_values)

    ballot = draw_up_ballot(evidence.sizes, chance, plan)
    if plan.calibration == "full" and ballot.n_votes.max() > MAX_ENUMERATED:
        raise InputError(
            f"calibration='full' takes at most {MAX_ENUMERATED} representatives, and at "
            f"gamma={gamma:g} a group has {ballot.n_votes.max()}. Use calibration='light', or "
            f"n_representatives={MAX_ENUMERATED} with sign_level='gamma'."
        )
    coin_rng, tie_rng, split_rng, model_rng = spawn(make_generator(plan.seed), 4)
    unmasked = unmask(evidence, ballot, plan, coin_rng)
    tie_break = tie_rng.random(len(p_values))
    ranker = make_ranker(unmasked, ballot, evidence.covariates, tie_break, draw_seed(model_rng))
    direction = unmasked.direction(unmasked.lean)

    n_votes_for = count_votes(evidence, ballot, direction)
    is_positive = ballot.is_eligible & (n_votes_for >= ballot.n_needed)
    revealed = ~is_positive & (split_rng.random(len(p_values)) < plan.split)
    rule = StoppingRule(ballot.odds / (1 - plan.split), plan.alpha)
    is_left = screen(is_positive, ballot.is_eligible & ~revealed, ranker, rule)
    n_left, n_negative = np.sum(is_left & is_positive), np.sum(is_left & ~is_positive)
    screened = is_left & is_positive & rule.succeeds(n_left, n_negative)

    selected = screened.copy()
    if plan.calibration == "light" and n_left:
        selected |= calibrate_lightly(ballot, n_votes_for, is_left, rule.budget(n_negative))
    elif plan.calibration == "full":
        for group in np.flatnonzero(ballot.is_eligible & ~screened).tolist():
            selected[group] = pays_its_way(
                group, evidence, ballot, unmasked, ranker.first_order, tie_break, is_positive, rule
            )
        if plan.learns_direction:  # these were chosen by their signed ranks
            direction = np.where(selected & ~screened, np.where(fall < rise, -1, 1), direction)
    return GroupSelection(
        selected,
        direction,
        p_values,
        rule.odds,
        ballot.fewest,
        int(np.sum(~ballot.is_eligible)),
        int(is_positive.sum()),
    )


def make_ranker(
    unmasked: Unmasked, ballot: Ballot, covariates: Floats | None, tie_break: Floats, seed: int
) -> Ranker:
    score = unmasked.score(unmasked.lean)
    order = np.lexsort((tie_break, score))
    order = order[ballot.is_eligible[order]]
    if covariates is None:
        return Ranker(order)
    sizes = np.maximum(unmasked.sizes, 1)
    lean = unmasked.direction(unmasked.lean) * unmasked.lean
    features = [score, unmasked.voting / sizes, lean / sizes, np.log(sizes), covariates]
    return Ranker(order, unmasked.plan.screening_model, np.column_stack(features), seed)

"""Forward validation: each batch is assigned by a policy that saw only the batches before it.

Given the past, each row's term is then unbiased, so their sum is a martingale (Wager 2024). In
ordinary cross-validation the folds would vouch for each other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._core.errors import InputError
from .._core.seeds import spawn
from .._core.splitting import make_split_groups
from .._core.target import Target, cross, per_group
from .._core.text.wording import count
from .._core.typing import Floats, Ints
from ._policy import People, Recipe

CUTS = np.array([0.2, 0.35, 0.5, 0.65, 0.8])
# Of each arm: so that the first batch has two to learn from, and the others enough for a test.
MIN_UNITS = 10


@dataclass(frozen=True, eq=False)
class Forward:
    """What the earlier batches' policies say of each row. The first batch's entries are 0."""

    batch: Ints
    arms: Ints
    effects: Floats  # (n_rows, n_treated_arms)


def check_enough_units(target: Target, n_rows: int) -> None:
    counts = target.design.arm_counts.sum(axis=0)[0 if target.has_arms else 1 :]
    if counts.min() < MIN_UNITS:
        unit = "row" if target.cluster is None else "cluster"
        arm = f"Arm {target.arm_labels[counts.argmin()]!r}" if target.has_arms else "The target"
        raise InputError(
            f"{arm} has {count(int(counts.min()), unit)} (n_samples={n_rows}), and learning a "
            f"policy in batches needs {MIN_UNITS} in each arm. Use more data; or judge a policy "
            "that you fixed beforehand, with metrics.policy_value.",
            code="too_few_units",
        )


def draw_batches(target: Target, rng: np.random.Generator) -> Ints:
    """Return each row's batch. No outcome is read."""
    groups = make_split_groups(target, np.diff(CUTS).min())
    arm = (
        target.design.arm if groups.of_row is None else per_group(target.design.arm, groups.of_row)
    )
    if len(target.treated_arms) > 1:
        groups = replace(groups, split_stratum=cross(groups.split_stratum, arm))
    order = groups.fold_order(rng)
    stratum = groups.split_stratum[order]
    sizes = np.bincount(stratum)
    rank = np.arange(len(order)) - (sizes.cumsum() - sizes)[stratum]
    batch = np.empty(len(order), dtype=np.intp)
    batch[order] = CUTS.searchsorted((rank + rng.random(len(sizes))[stratum]) / sizes[stratum])
    return groups.to_rows(batch)


def assign_forward(
    recipe: Recipe, people: People, target: Target, batch: Ints, rng: np.random.Generator
) -> Forward:
    found = Forward(batch, np.zeros(len(batch), dtype=np.intp), np.zeros(people.costs.shape))
    alone = replace(recipe, outcome_model=replace(recipe.outcome_model, n_jobs=None))

    def assign(number: int, rng: np.random.Generator) -> None:
        is_earlier, is_next = batch < number, batch == number
        earlier = target.take(is_earlier)
        if is_next.any() and _can_teach(earlier, target):
            policy = alone.learn(people.take(is_earlier), earlier, rng)[0]
            offers = policy.offers(fresh := people.take(is_next))
            found.arms[is_next] = policy.arms(fresh.rows.own_table(), offers)
            found.effects[is_next] = offers.effects

    Parallel(recipe.outcome_model.n_jobs, require="sharedmem")(
        delayed(assign)(number, stream) for number, stream in enumerate(spawn(rng, len(CUTS)), 1)
    )
    return found


def _can_teach(earlier: Target, everyone: Target) -> bool:
    """Return whether these rows compare every arm with control. If not, the next get control."""
    if not earlier.has_arms:
        return len(earlier) > 1
    if not len(earlier) or earlier.treated_arms != everyone.treated_arms:
        return False
    counts = earlier.design.arm_counts
    is_compared = (counts[:, 1:] > 0) & (counts[:, :1] > 0)
    return bool(counts.sum(axis=0).min() >= 2 and is_compared.any(axis=0).all())

"""Folds and hold-out splits that respect a design.

Rows move in split groups: a unit (a row or a cluster), a whole matched set, or a whole stratum that
is too small to split. The groups are shuffled within strata of their own, and each of those is
shared out evenly. No outcome is read.
"""

from dataclasses import dataclass

import numpy as np

from .target import CONTROL, EXCLUDED, TREATED, Target, per_group, renumber
from .typing import Bools, Ints

# A stratum is split only if each side gets this many units of each arm, enough for a variance.
UNITS_PER_SIDE = 2


@dataclass(frozen=True)
class SplitGroups:
    """What moves together, and what is shared out evenly."""

    of_row: Ints | None  # None when each row is a group
    split_stratum: Ints  # for each group

    def fold_order(self, rng: np.random.Generator | None) -> Ints:
        """Return the groups stratum by stratum, shuffled within each unless ``rng`` is None."""
        n_groups = len(self.split_stratum)
        shuffled = np.arange(n_groups) if rng is None else rng.permutation(n_groups)
        # The narrowest type lets numpy use its linear-time radix sort.
        strata = self.split_stratum.astype(np.min_scalar_type(self.split_stratum.max(initial=0)))
        return shuffled[np.argsort(strata[shuffled], kind="stable")]

    def assign_folds(self, n_folds: int, rng: np.random.Generator | None) -> Ints:
        """Deal the groups to the folds in turn, and return each row's fold."""
        order = self.fold_order(rng)
        fold = np.empty(len(order), dtype=np.int32)
        fold[order] = np.arange(len(order), dtype=np.int32) % n_folds
        return self.to_rows(fold)

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        """Give each row its group's value."""
        return values if self.of_row is None else values[self.of_row]


def make_split_groups(
    target: Target, smallest_share: float, *, balance_arms: bool = True
) -> SplitGroups:
    """Group rows into split groups, for a split whose smallest side is this share of the whole.

    With ``balance_arms=False`` the result does not depend on who was treated, which methods that
    permute or mask the arms need.
    """
    arm = target.arm if balance_arms else np.where(target.included, CONTROL, EXCLUDED)
    unit, block = target.cluster, target.block
    if unit is not None:
        arm, block = _describe_clusters(arm, block, unit, target.included)
    arm = (arm - EXCLUDED).astype(np.intp)  # 0 excluded, 1 control, 2 treated
    n_blocks = 0 if block is None else int(block.max(initial=-1)) + 1
    if block is None or n_blocks <= 1:
        return SplitGroups(unit, arm)

    counts = np.bincount(3 * block + arm, minlength=3 * n_blocks).reshape(-1, 3)[:, 1:]
    per_arm = counts.min(axis=1) if balance_arms else counts.sum(axis=1) // 2
    whole = per_arm * smallest_share < UNITS_PER_SIDE - 1e-9
    if target.matched_set is not None:
        whole[:] = True
    group = renumber(np.where(whole[block], block, n_blocks + np.arange(len(block))))
    # Strata follow each other arm by arm, so that the arms' totals come out even too. Whole blocks
    # are stratified by which arms they hold, and matched sets also by their stratum.
    kind = 3 + (counts[:, 0] > 0) + 2 * (counts[:, 1] > 0)
    whole_stratum = kind * n_blocks
    if target.matched_set is not None and target.stratum is not None:
        rows = target.included
        strata = per_group(target.stratum[rows], target.matched_set[rows])
        whole_stratum[: len(strata)] += np.minimum(strata, n_blocks - 1)
    split_stratum = np.where(whole[block], whole_stratum[block], arm * n_blocks + block)
    return SplitGroups(
        group if unit is None else group[unit], renumber(per_group(split_stratum, group))
    )


def assign_folds(target: Target, n_folds: int, rng: np.random.Generator | None) -> Ints:
    """Return each row's fold. With too few groups some lack an arm: see ``holds_both_arms``."""
    return make_split_groups(target, 1 / n_folds).assign_folds(n_folds, rng)


def random_folds(group: Ints, n_folds: int, rng: np.random.Generator) -> Ints:
    """Return each row's fold, drawn from nothing but its group, which stays whole."""
    return rng.permutation(int(group.max()) + 1)[group] % n_folds


def holds_both_arms(target: Target, fold: Ints, n_folds: int) -> bool:
    """Return whether each fold has a stratum with both arms, and so can compare them."""
    if not target.has_arms:
        return len(np.unique(fold)) == n_folds
    block = 0 if target.block is None else target.block
    cell = np.asarray(block, dtype=np.int64) * n_folds + fold
    both = np.intersect1d(cell[target.arm == TREATED], cell[target.arm == CONTROL])
    return len(np.unique(both % n_folds)) == n_folds


def split_holdout(target: Target, test_size: float, rng: np.random.Generator) -> Bools:
    """Mark the hold-out rows. Each group has the same chance of being among them."""
    if test_size == 0:
        return np.zeros(len(target), dtype=bool)
    groups = make_split_groups(target, min(test_size, 1 - test_size))
    order = groups.fold_order(rng)
    # Systematic sampling: any run of the order gives up its share, to within one group.
    taken = np.floor(np.arange(len(order) + 1) * test_size + rng.random())
    held_out = np.empty(len(order), dtype=bool)
    held_out[order] = taken[1:] > taken[:-1]
    return groups.to_rows(held_out)


def _describe_clusters(
    arm: Ints, block: Ints | None, cluster: Ints, included: Bools
) -> tuple[Ints, Ints | None]:
    """Return each cluster's arm and block, read from the rows that take part if it has any."""
    order = np.argsort(included, kind="stable")
    row = per_group(order, cluster[order])
    return arm[row], None if block is None else block[row]

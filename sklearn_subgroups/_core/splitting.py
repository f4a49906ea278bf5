"""Folds and hold-out splits that respect a design.

Rows move in lots. A lot is a unit (a row or a cluster), or a whole matched set, or a whole
stratum that is too small to split. Lots are shuffled within piles, and each pile is dealt out
evenly. No outcome is read.
"""

from dataclasses import dataclass

import numpy as np

from .target import Target
from .target.design import per_group, renumber
from .target.target import CONTROL, IDLE, TREATED
from .typing import Bools, Ints

# A stratum is split only if each side gets this many units of each arm, enough for a variance.
UNITS_PER_SIDE = 2


@dataclass(frozen=True)
class Lots:
    """What moves together, and what is dealt out evenly."""

    of_row: Ints | None  # None when each row is a lot
    pile: Ints  # for each lot

    def dealing_order(self, rng: np.random.Generator | None) -> Ints:
        """The lots pile by pile, shuffled within each unless ``rng`` is None."""
        n_lots = len(self.pile)
        shuffled = np.arange(n_lots) if rng is None else rng.permutation(n_lots)
        # The narrowest type lets numpy use its linear-time radix sort.
        piles = self.pile.astype(np.min_scalar_type(self.pile.max(initial=0)))
        return shuffled[np.argsort(piles[shuffled], kind="stable")]

    def deal(self, n_folds: int, rng: np.random.Generator | None) -> Ints:
        """Each row's fold."""
        order = self.dealing_order(rng)
        fold = np.empty(len(order), dtype=np.int32)
        fold[order] = np.arange(len(order), dtype=np.int32) % n_folds
        return self.to_rows(fold)

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        return values if self.of_row is None else values[self.of_row]


def make_lots(target: Target, smallest_share: float, *, balance_arms: bool = True) -> Lots:
    """Group rows into lots, for a split whose smallest side is this share of the whole.

    With ``balance_arms=False`` the result does not depend on who was treated, which methods that
    permute or mask the arms need.
    """
    arm = target.arm if balance_arms else np.where(target.takes_part, CONTROL, IDLE)
    unit, block = target.cluster, target.block
    if unit is not None:
        arm, block = _describe_clusters(arm, block, unit, target.takes_part)
    arm = (arm - IDLE).astype(np.intp)  # 0 idle, 1 control, 2 treated
    n_blocks = 0 if block is None else int(block.max(initial=-1)) + 1
    if block is None or n_blocks <= 1:
        return Lots(unit, arm)

    counts = np.bincount(3 * block + arm, minlength=3 * n_blocks).reshape(-1, 3)[:, 1:]
    per_arm = counts.min(axis=1) if balance_arms else counts.sum(axis=1) // 2
    whole = per_arm * smallest_share < UNITS_PER_SIDE - 1e-9
    if target.matched_set is not None:
        whole[:] = True
    lot = renumber(np.where(whole[block], block, n_blocks + np.arange(len(block))))
    # Piles follow each other arm by arm, so that the arms' totals come out even too. Whole blocks
    # are piled by which arms they hold, and matched sets also by their stratum.
    kind = 3 + (counts[:, 0] > 0) + 2 * (counts[:, 1] > 0)
    whole_pile = kind * n_blocks
    if target.matched_set is not None and target.stratum is not None:
        rows = target.takes_part
        strata = per_group(target.stratum[rows], target.matched_set[rows])
        whole_pile[: len(strata)] += np.minimum(strata, n_blocks - 1)
    pile = np.where(whole[block], whole_pile[block], arm * n_blocks + block)
    return Lots(lot if unit is None else lot[unit], renumber(per_group(pile, lot)))


def assign_folds(
    target: Target,
    n_folds: int,
    rng: np.random.Generator | None,
    *,
    balance_arms: bool = True,
    split_small_strata: bool = False,
) -> Ints:
    """Each row's fold. With too few lots some folds lack an arm: see ``holds_both_arms``.

    ``split_small_strata`` is for folds that are never tested one by one, and so need no variance.
    """
    lots = make_lots(target, 1 if split_small_strata else 1 / n_folds, balance_arms=balance_arms)
    return lots.deal(n_folds, rng)


def random_folds(lot: Ints, n_folds: int, rng: np.random.Generator) -> Ints:
    """Each row's fold, from nothing but its lot, which stays whole."""
    return rng.permutation(int(lot.max()) + 1)[lot] % n_folds


def holds_both_arms(target: Target, fold: Ints, n_folds: int) -> bool:
    """Whether each fold has a stratum with both arms, and so can compare them."""
    if not target.has_arms:
        return len(np.unique(fold)) == n_folds
    block = 0 if target.block is None else target.block
    cell = np.asarray(block, dtype=np.int64) * n_folds + fold
    both = np.intersect1d(cell[target.arm == TREATED], cell[target.arm == CONTROL])
    return len(np.unique(both % n_folds)) == n_folds


def split_holdout(target: Target, test_size: float, rng: np.random.Generator) -> Bools:
    """Mark the hold-out rows. Each lot has the same chance of being among them."""
    if test_size == 0:
        return np.zeros(len(target), dtype=bool)
    lots = make_lots(target, min(test_size, 1 - test_size))
    order = lots.dealing_order(rng)
    # Systematic sampling: any run of the order gives up its share, to within one lot.
    taken = np.floor(np.arange(len(order) + 1) * test_size + rng.random())
    held_out = np.empty(len(order), dtype=bool)
    held_out[order] = taken[1:] > taken[:-1]
    return lots.to_rows(held_out)


def _describe_clusters(
    arm: Ints, block: Ints | None, cluster: Ints, takes_part: Bools
) -> tuple[Ints, Ints | None]:
    """Each cluster's arm and block, read from the rows that take part if it has any."""
    order = np.argsort(takes_part, kind="stable")
    row = per_group(order, cluster[order])
    return arm[row], None if block is None else block[row]

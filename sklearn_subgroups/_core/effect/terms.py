"""A design's variance as a weighted sum of squared group totals, so that tables can give it.

Rows that are units of their own are *loose*: the sum of their squares comes from second moments.
Every other square is of a total over *slots*, each of which holds rows of one arm. A bootstrap
gives a normal multiplier to each *bucket* of units, so that it costs the same at any size.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..target import Design, per_group, renumber
from ..typing import Bools, Floats, Ints
from .variance import Units

# These keep each correlation of two estimates to about 0.06, which a critical value barely feels.
N_BUCKETS = 256
# More clusters, or sets, are joined at random into about this many (the method of random groups).
# A standard error then moves by 1% with the seed.
MAX_GROUPS = 4096
# Further strata, the smallest, enter whole, which errs on the safe side.
MAX_SPLIT_STRATA = 1024
# Of more loose rows, a sample of about this many shows how the estimates correlate.
MAX_DRAWN_ROWS = 65_536
WHOLE = 2  # the part of the variance that comes from whole strata; the arms' are 0 and 1


@dataclass(frozen=True, eq=False)
class Keys:
    """Random numbers from 0 for each row's unit and stratum, which comparisons share."""

    unit: Ints
    stratum: Ints
    n_units: int
    n_drawn: int = MAX_DRAWN_ROWS  # the loose rows with lower numbers are in the buckets

    @classmethod
    def draw(cls, design: Design, rng: np.random.Generator) -> Keys:
        n_units = int(design.unit_counts.sum())
        unit = rng.permutation(np.arange(n_units, dtype=np.int32))
        unit = unit if design.cluster is None else unit[design.cluster]
        if design.stratum is None:
            return cls(unit, np.broadcast_to(unit[0], len(unit)), n_units)
        return cls(unit, per_group(unit, design.stratum)[design.stratum], n_units)

    def take(self, rows: Ints) -> Keys:
        return Keys(self.unit[rows], self.stratum[rows], self.n_units, self.n_drawn)


class Terms:
    """Where each row goes, and how the slots' totals make a variance and a draw.

    Attributes
    ----------
    slot, bucket : array or None
        For each row; −1 where it has none. Controls have the lower numbers.
    factor : array of shape (2 * n_strata,)
        By ``Units.cell``: what a loose row's square counts for.
    to_terms, coefficients, to_buckets
        With u for the slots' totals, the variance's three parts are (u·to_terms)²·coefficients,
        and u·to_buckets is their share of the buckets.
    """

    def __init__(self, units: Units, keys: Keys) -> None:
        design, counts = units.design, units.counts
        self.has_clusters, self.n_buckets = units.cluster is not None, N_BUCKETS
        is_split = counts.min(axis=1) > 1
        if np.count_nonzero(is_split) > MAX_SPLIT_STRATA:
            is_split[np.argsort(-counts.sum(axis=1) * is_split)[MAX_SPLIT_STRATA:]] = False
        self.is_split = is_split
        self.factor = (units.factors * is_split[:, None]).ravel()
        self.slot: Ints | None = None
        self.bucket: Ints | None = None
        self.drawn_share = 1.0
        if not self.has_clusters and is_split.any():
            half = np.int32(N_BUCKETS // 2)
            self.bucket = keys.unit % half + half * units.row_arm
            self.drawn_share = min(keys.n_drawn / keys.n_units, 1)
            self.bucket[keys.unit >= keys.n_drawn] = -1
            if not is_split.all():
                self.bucket[~is_split[units.cell // 2]] = -1
        if self.has_clusters:
            self.n_buckets = min(N_BUCKETS, keys.n_units)
        if self.has_clusters or len(counts) > 1 or not is_split.any():
            self._make_slots(units, design.per_unit(keys.unit), design.per_unit(keys.stratum))

    def _make_slots(self, units: Units, key: Ints, stratum_key: Ints) -> None:
        cell, arm, counts = units.cell, units.arm, units.counts
        is_split, takes_part = self.is_split[cell // 2], (counts.min(axis=1) > 0)[cell // 2]
        whole = np.where(is_split, -1, stratum_key)
        if np.count_nonzero(~self.is_split) > MAX_GROUPS // 2:
            whole[~is_split] %= MAX_GROUPS // 2
        # Slots are told apart by arm, then by whole stratum or cell, then by their place in it.
        group = renumber(np.where(is_split, cell, counts.size + whole))
        place = self._place_clusters(units, key, is_split) if self.has_clusters else 0
        label = (arm * (group.max() + 1) + group) * (np.max(place) + 1) + place
        slot = np.full(len(units), -1, dtype=np.int32)
        slot[takes_part] = np.unique(label[takes_part], return_inverse=True)[1]
        self.slot = slot if units.cluster is None else slot[units.cluster]

        member = per_group(np.flatnonzero(takes_part), slot[takes_part])
        self.slot_arm, self.n_slots = arm[member], len(member)
        self.n_control_slots = int(np.count_nonzero(self.slot_arm == 0))
        bucket = np.where(is_split, key, whole)[member] % self.n_buckets
        self._weigh(units, renumber(group[member]), is_split[member], bucket)

    @staticmethod
    def _place_clusters(units: Units, key: Ints, is_split: Bools) -> Ints:
        """Deal each cell's clusters evenly into slots: one each, unless there are too many."""
        cell, sizes = units.cell, units.counts.ravel()
        rank = np.empty(len(units), dtype=np.int64)
        rank[np.lexsort((key, cell))] = np.arange(len(units)) - np.repeat(
            np.cumsum(sizes) - sizes, sizes
        )
        if (per_slot := -(-len(units) // MAX_GROUPS)) == 1:
            return rank
        return is_split * (rank % np.maximum(sizes // per_slot, 2)[cell])

    def _weigh(self, units: Units, group: Ints, is_split: Bools, bucket: Ints) -> None:
        """Each argument has one entry for each slot."""
        assert self.slot is not None
        own, part = np.arange(self.n_slots), np.where(is_split, self.slot_arm, WHOLE)
        to_groups = sparse.csr_array((np.ones(self.n_slots), (own, group)))
        to_buckets = np.zeros((self.n_slots, self.n_buckets))
        to_buckets[own, bucket] = 1
        if self.has_clusters:
            size = np.bincount(group)[group]
            shares = (to_groups.T @ to_buckets)[group] / size[:, None]
        else:  # a split slot is a cell, whose rows are loose and so in buckets of their own
            size = units.counts.ravel()[per_group(units.cell, self.slot + 1)[1:]]
            shares = to_buckets * 0
            if self.bucket is not None:
                loose = self.bucket >= 0
                np.add.at(shares, (self.slot[loose], self.bucket[loose]), 1.0)
            shares /= size[:, None] * self.drawn_share**0.5
            to_buckets[is_split] = 0
        factor = np.where(is_split, size / np.maximum(size - 1, 1), 1)
        to_buckets -= shares * is_split[:, None]
        self.to_buckets = to_buckets * (np.sqrt(factor)[:, None] if self.has_clusters else 1)

        # m/(m − 1)·(Σu² − (Σu)²/m) for a cell, and (Σu)² for a whole stratum.
        parts = np.eye(3)
        self.to_terms = to_groups
        weights = per_group(np.where(is_split, -factor / size, 1), group)
        self.coefficients = weights[:, None] * parts[per_group(part, group)]
        if self.has_clusters:
            self.to_terms = sparse.hstack([to_groups, sparse.eye_array(self.n_slots)], "csr")
            own_squares = (factor * is_split)[:, None] * parts[part]
            self.coefficients = np.concatenate([self.coefficients, own_squares])

    def totals(self, influences: Floats) -> Floats:
        """From (estimates, slots) to (estimates, terms)."""
        return (self.to_terms.T @ influences.T).T

"""Which totals of the rows a design's variance needs. Nothing here holds a row.

Every variance is a weighted sum of squared totals: of units, of cells, and of whole strata. A
*cell* is one arm of one stratum. Rows that are units of their own are *loose*, and the sum of their
squares comes from second moments. Every other total is one of *slots*, each within one cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..target import Design, per_group, renumber, sum_by
from ..typing import Bools, Floats, Ints

# In a search, more clusters or sets are joined at random into about this many (the method of random
# groups). A standard error then moves by 1% with the seed.
MAX_GROUPS = 4096
# In a search, further strata, the smallest, enter whole, which errs on the safe side.
MAX_SPLIT_STRATA = 1024
# The variance has three parts. The arms' are 0 and 1, and this is that of the whole strata.
WHOLE = 2


@dataclass(frozen=True, eq=False)
class Places:
    """The sets of rows that play one part in a design: its cells, or else its units.

    A table that is read in batches may have a random group of clusters in each place.
    """

    cell: Ints  # for each place: 2 × stratum + arm
    n_units: Ints  # for each place
    is_stratified: bool
    is_loose: bool  # whether the places are cells, in which each row is a unit
    has_clusters: bool
    given_propensity: Floats | None = None  # for each place; loose rows bring their own
    has_arms: bool = True  # effect scores have none, and are all in the second

    @classmethod
    def of(cls, design: Design, by_row: bool = False) -> tuple[Places, Ints]:
        """Return the places, and each row's. With ``by_row``, no row is loose."""
        counts, propensity = design.unit_counts, design.given_propensity
        cell = design.arm if design.stratum is None else 2 * design.stratum + design.arm
        if is_loose := design.cluster is None and not by_row:
            place, cell, n_units = cell, np.arange(counts.size), counts.ravel()
        else:
            place = np.arange(len(cell)) if design.cluster is None else design.cluster
            cell = design.per_unit(cell).astype(np.intp, copy=False)
            n_units = np.ones(len(cell), dtype=np.int64)
            propensity = None if propensity is None else design.per_unit(propensity)
        is_stratified, has_clusters = design.stratum is not None, design.cluster is not None
        return cls(cell, n_units, is_stratified, is_loose, has_clusters, propensity), place

    @cached_property
    def counts(self) -> Ints:
        """(n_strata, 2): the control units and the treated units."""
        n_cells = (int(self.cell.max(initial=0)) | 1) + 1
        return sum_by(self.cell, self.n_units, n_cells).astype(np.int64).reshape(-1, 2)

    @cached_property
    def is_compared(self) -> Bools:
        """For each stratum, whether it takes part."""
        return (self.counts.min(axis=1) > 0) | (not self.has_arms)

    @cached_property
    def propensity(self) -> Floats:
        """Each place's chance of treatment, unless its rows bring their own."""
        if self.given_propensity is not None and not self.is_loose:
            return self.given_propensity
        n_control, n_treated = self.counts.T
        return (n_treated / np.maximum(n_control + n_treated, 1))[self.cell >> 1]

    @cached_property
    def inverse_propensity(self) -> Floats:
        """1 over each place's chance of its own arm."""
        return 1 / np.where(self.cell & 1, self.propensity, 1 - self.propensity)

    @cached_property
    def is_split(self) -> Bools:
        """For each stratum, whether each arm has a variance of its own. If not, it enters whole."""
        return self.is_compared & (self.counts[:, 0] != 1) & (self.counts[:, 1] != 1)


@dataclass(frozen=True, eq=False)
class Slots:
    """The places that take part, controls first; a search joins some of them.

    Slots add up to *groups*: each cell of a split stratum is one, and so is each whole stratum.
    """

    places: Places
    of_place: Ints  # each place's slot; −1 if it takes no part
    member: Ints  # one place of each slot
    group: Ints  # for each slot
    is_split: Bools  # for each stratum

    @classmethod
    def exact(cls, places: Places) -> Slots:
        """Give each place a slot of its own."""
        stratum, arm = places.cell >> 1, places.cell & 1
        takes_part = places.is_compared[stratum] & (places.n_units > 0)
        member = np.concatenate([np.flatnonzero(takes_part & (arm == code)) for code in (0, 1)])
        of_place = np.full(len(arm), -1, dtype=np.int32)
        of_place[member] = np.arange(len(member))
        group = np.where(places.is_split[stratum], places.cell, 2 * stratum)[member]
        return cls(places, of_place, member, renumber(group).astype(np.int32), places.is_split)

    @classmethod
    def joined(cls, places: Places, key: Ints, stratum_key: Ints) -> Slots:
        """Keep the slots few. Each place, and its stratum, has a random key that says how."""
        stratum, arm, counts = places.cell >> 1, places.cell & 1, places.counts
        is_split = places.is_split.copy()
        if np.count_nonzero(is_split) > MAX_SPLIT_STRATA:
            is_split[np.argsort(-counts.sum(axis=1) * is_split)[MAX_SPLIT_STRATA:]] = False
        whole = whole_stratum_keys(is_split, stratum_key)
        group = renumber(np.where(is_split[stratum], places.cell, counts.size + whole))
        position = _deal(places.cell, key, is_split[stratum]) if places.has_clusters else 0
        label = (arm * (group.max() + 1) + group) * (np.max(position) + 1) + position
        takes_part = places.is_compared[stratum]
        of_place = np.full(len(arm), -1, dtype=np.int32)
        of_place[takes_part] = np.unique(label[takes_part], return_inverse=True)[1]
        member = per_group(np.flatnonzero(takes_part), of_place[takes_part])
        return cls(places, of_place, member, renumber(group[member]).astype(np.int32), is_split)

    def __len__(self) -> int:
        return len(self.member)

    @cached_property
    def arm(self) -> Ints:
        return (self.places.cell[self.member] & 1).astype(np.int32)

    @cached_property
    def n_control(self) -> int:
        return len(self) - int(np.count_nonzero(self.arm))

    @cached_property
    def stratum(self) -> Ints:
        return (self.places.cell[self.member] >> 1).astype(np.int32)

    @cached_property
    def part(self) -> Ints:
        """The part of the variance to which each slot adds: its arm's, or ``WHOLE``."""
        return np.where(self.is_split[self.stratum], self.arm, np.int32(WHOLE))

    @cached_property
    def cell_size(self) -> Floats:
        """For each slot, the number m of squares in its cell: of loose rows, or else of slots."""
        return sum_by(self.group, self._n_squares)[self.group]

    @cached_property
    def neyman_factor(self) -> Floats:
        """What a unit's square counts for in each slot: m/(m − 1), or 0 in a whole stratum."""
        return np.where(self.part == WHOLE, 0, self.cell_size / np.maximum(self.cell_size - 1, 1))

    @cached_property
    def group_part(self) -> Ints:
        return per_group(self.part, self.group)

    @cached_property
    def group_factors(self) -> Floats:
        """(n_groups, 2): what a slot's square counts for in each group, and what the group's does.

        That is m/(m − 1) and −1/(m − 1) in a cell, and 0 and 1 in a whole stratum. Loose rows
        bring their own squares.
        """
        of_group = np.where(self.part == WHOLE, 1, -self.neyman_factor / self.cell_size)
        factors = self.neyman_factor * (not self.places.is_loose), of_group
        return np.column_stack([per_group(factor, self.group) for factor in factors])

    @cached_property
    def design_df(self) -> Floats:
        """The degrees of freedom that the design has for each part; infinite if it has none."""
        n_whole = int(np.count_nonzero(self.places.is_compared & ~self.is_split))
        of_arms = (self.places.counts[self.is_split] - 1).sum(axis=0)
        df = np.append(of_arms, max(n_whole - 1, min(n_whole, 1)))
        return np.where(df > 0, df, np.inf)

    @cached_property
    def total_df(self) -> float:
        return float(self.design_df[np.isfinite(self.design_df)].sum())

    @cached_property
    def stratum_size(self) -> Floats:
        """For each stratum, its number of squares over both arms; at least 1."""
        return np.maximum(sum_by(self.stratum, self._n_squares, len(self.is_split)), 1)

    @cached_property
    def stratum_factor(self) -> Floats:
        """For each slot, m/(m − 1) over its whole stratum; or 1, if the propensity was given."""
        if self.places.given_propensity is not None:
            return np.ones(len(self))
        return (self.stratum_size / np.maximum(self.stratum_size - 1, 1))[self.stratum]

    @cached_property
    def randomisation_scale(self) -> Floats:
        """For each slot, p·√(m/(m − 1)/(e(1 − e))), where p is the chance of its own arm.

        A total times this is a term of the variance over the randomisation.
        """
        e = self.places.propensity[self.member]
        return np.where(self.arm, e, 1 - e) * np.sqrt(self.stratum_factor / (e * (1 - e)))

    @cached_property
    def _n_squares(self) -> Ints:
        is_loose = self.places.is_loose
        return self.places.n_units[self.member] if is_loose else np.ones(len(self), dtype=np.int64)


def whole_stratum_keys(is_split: Bools, stratum_key: Ints) -> Ints:
    """Return the keys by which whole strata are grouped: their own, unless there are too many."""
    are_many = np.count_nonzero(~is_split) > MAX_GROUPS // 2
    return stratum_key % (MAX_GROUPS // 2) if are_many else stratum_key


def _deal(cell: Ints, key: Ints, is_split: Bools) -> Ints:
    """Deal each cell's clusters evenly into slots: one each, unless there are too many."""
    sizes, rank = np.bincount(cell), np.empty(len(cell), dtype=np.int64)
    rank[np.lexsort((key, cell))] = np.arange(len(cell)) - np.repeat(sizes.cumsum() - sizes, sizes)
    if len(cell) <= MAX_GROUPS:
        return rank
    per_slot = -(-len(cell) // MAX_GROUPS)
    return np.where(is_split, rank % np.maximum(sizes // per_slot, 2)[cell], 0)

"""The protocol's model in each subgroup that could matter.

Tables of sums give only marginal estimates. Where a model is called for they are a screen, and it
is fitted to the subgroups that pass. That can lose a finding, but cannot make a false one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from .._core.effect import MIN_UNITS_PER_ARM, Arms
from .._core.effect.estimates import RawEstimates
from .._core.effect.models import Coefficients
from .._core.effect.protocol import Protocol
from .._core.effect.slots import Slots
from .._core.nuisance import Covariates
from .._core.typing import Bools, Codes, Floats, Ints
from ._family import ONE, PLANNED, Family
from ._subgroups import Subgroups
from ._tiers import could_matter

if TYPE_CHECKING:
    from ._search import Search

# A deep tier's fits may read about this many rows, and each costs as much as so many more.
ROWS_TO_READ, ROWS_PER_FIT = 25_000_000, 10_000
# But it has at least this many fitted for each merit.
MIN_REFITTED = 20
BROKEN_UP = f"under {MIN_UNITS_PER_ARM} units in an arm have the other arm in their stratum"


@dataclass(frozen=True, eq=False)
class Refitter:
    protocol: Protocol
    covariates: Covariates
    slots: Slots
    slot: Ints  # for each row
    is_for_all_tiers: bool  # if not, the tables estimate the same, and only lack its last digits

    @property
    def n_affordable(self) -> int:
        return ROWS_TO_READ // (len(self.covariates) + ROWS_PER_FIT) // self.protocol.model.cost

    def estimate(
        self, family: Family, conditions: list[list[tuple[int, Bools]]], arms: Arms
    ) -> RawEstimates:
        """Fit each subgroup. Its conditions are sides of the family, each with its chosen cells."""
        cells = self._cells(family, {side for of_one in conditions for side, _ in of_one})

        def members() -> Iterator[Ints]:
            for of_one in conditions:
                masks = [chosen.take(cells[side]) for side, chosen in of_one]
                yield np.flatnonzero(np.logical_and.reduce(masks))

        return self.protocol.subgroups(members(), arms, self.slots, self.slot)

    def levels(self, family: Family, side: int, is_tested: Bools) -> tuple[Coefficients, Floats]:
        """Fit a planned factor's terms in one model, as ``Protocol.levels`` does."""
        sets = family.sides[side].sets[is_tested]
        level_of_cell = np.where(sets.any(axis=0), sets.argmax(axis=0), -1)
        level = level_of_cell[self._cells(family, [side])[side]]
        return self.protocol.levels(level, self.slots, self.slot)

    def _cells(self, family: Family, sides: Iterable[int]) -> dict[int, Codes]:
        """Return each row's cell on these sides, in the model's order."""
        sides = list(sides)
        codes = family.code(self.covariates, slice(None), np.array(sides))
        return {side: codes[side].take(self.protocol.model.row) for side in sides}


def refit_tier(search: Search, tier: int, subgroups: Subgroups) -> Subgroups:
    """Return them with the model's estimates, if any. Those that are screened out have no test."""
    if (refitter := search.compared.refitter) is None:
        return subgroups
    is_chosen = np.full(len(subgroups), refitter.is_for_all_tiers or tier <= PLANNED)
    if is_chosen.all() and tier > ONE and len(subgroups) > refitter.n_affordable:
        n_each = max(refitter.n_affordable // 10, MIN_REFITTED)
        is_chosen = could_matter(subgroups, search.family.sizes[tier], search.criteria, n_each)
        subgroups = replace(
            subgroups,
            effect=subgroups.effect.put(~is_chosen, error=np.nan),
            difference=subgroups.difference.put(~is_chosen, error=np.nan),
        )
    rows = np.flatnonzero(is_chosen)
    numbers = subgroups.number[rows].tolist()
    conditions = [search.family.conditions(search.blocks_of(k), k) for k in numbers]
    subgroups = refit(search, subgroups, tier, rows, search.family, conditions)
    search.note_missing_ratios(subgroups.without_draws().take(rows), tier)
    return subgroups


def refit(
    search: Search, subgroups: Subgroups, tier: int, rows: Ints, family: Family, conditions: list
) -> Subgroups:
    """Return them with the model's estimates in these ``rows``, which have these conditions."""
    effect, refitter = subgroups.effect.put(rows[:0], reason=None), search.compared.refitter
    # Where one arm has no events no model has an estimate, and the test of that stands.
    needs_fit = ~np.isinf(effect.effect[rows])
    if refitter is not None and needs_fit.any():
        rows, arms = rows[needs_fit], subgroups.arms.take(rows[needs_fit])
        raw = refitter.estimate(family, list(compress(conditions, needs_fit)), arms)
        fitted = search.floor(search.shrinkage.shrink(raw, search.is_large(raw.arms, tier)), tier)
        is_broken_up = search.is_large(arms, tier) & ~raw.arms.can_be_tested
        fitted = fitted.put(is_broken_up, reason=BROKEN_UP)
        effect = effect.put(rows, **{k: v for k, v in vars(fitted).items() if v is not None})
    return replace(subgroups, effect=effect)

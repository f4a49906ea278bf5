"""Estimate every subgroup of the family in one comparison. The search's guard acts here."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import Any

import numpy as np

from .._core.effect import Arms, EffectEstimate, Estimand, Estimates, SubgroupEffect
from .._core.effect.guards import least_error_of_everyone
from .._core.effect.records import NO_VARIATION, add_test, compare_sides, describe
from .._core.effect.shrinkage import VarianceShrinkage
from .._core.effect.sums import Sums
from .._core.rules import Rule
from .._core.text.wording import count
from .._core.typing import Floats, Ints
from ._cross_tables import RowFilter, Tables, plan_passes
from ._family import EVERYONE, PLANNED, Blocks, Family
from ._no_ratio import largest_and_starkest
from ._source import ComparedRows
from ._subgroups import Subgroups
from ._tiers import Criteria, Tier, collect_tier


@np.errstate(divide="ignore", invalid="ignore", over="ignore")  # a subgroup may lack an arm
def search(
    family: Family, compared: ComparedRows, drawn: Collection[int], criteria: Criteria
) -> Search:
    """Estimate the whole family. The tiers in ``drawn`` also get their terms for the bootstrap."""
    tabulation, size = compared.tabulation, compared.numbers_per_pass
    blocks = list(family.blocks(lambda tier: size // tabulation.numbers_per_cell(tier in drawn)))
    first, *later = plan_passes(family, blocks, tabulation, drawn, size)
    tables, (overall, skewness) = compared.run_first(first, criteria.alpha)
    total = tabulation.sums(next(tables[0].by_subgroup())[1])
    shrinkage = VarianceShrinkage.of(tabulation.linearise(total)[0], overall, skewness)
    found = Search(family, compared, criteria, blocks, total, overall, shrinkage)
    all_tables = chain(tables, chain.from_iterable(map(compared.run, later)))
    del tables  # so that each pass's are freed in turn
    for tier, of_tier in groupby(all_tables, lambda tables: tables.blocks.tier):
        parts = found.estimate_and_note(of_tier, has_draws=tier in drawn)
        earlier, tag = list(found.tiers.values()), np.asarray(total.tag)
        found.tiers[tier] = collect_tier(tier, parts, earlier, tag, family.sizes[tier], criteria)
    return found


@dataclass(eq=False)
class Search:
    """One comparison's subgroups. ``search`` fills in the last three fields."""

    family: Family
    compared: ComparedRows
    criteria: Criteria
    blocks: list[Blocks]
    total: Sums  # of all the rows
    overall: EffectEstimate  # with the guards of a subgroup that was fixed beforehand
    shrinkage: VarianceShrinkage
    tiers: dict[int, Tier] = field(default_factory=dict)
    factors: list[tuple[str, float, int, float]] = field(default_factory=list)  # planned columns'
    no_ratio: Subgroups | None = None  # see `largest_and_starkest`

    @property
    def estimand(self) -> Estimand:
        return self.compared.tabulation.estimand

    def estimate_and_note(
        self, all_tables: Iterable[Tables], has_draws: bool
    ) -> Iterator[Subgroups]:
        """Yield these tables' subgroups, and note the factors' tests and any missing ratio."""
        for tables in all_tables:
            tier, side = tables.blocks.tier, self.family.sides[tables.blocks.sides[0, 0]]
            is_factor = tier == PLANNED and not isinstance(side.source, Rule)
            for number, arrays in tables.by_subgroup(all_at_once=is_factor):
                sums = self.compared.tabulation.sums(arrays)
                subgroups = self._estimate(tier, number, sums, has_draws)
                is_large = self._is_large(subgroups.arms, tier)
                if is_factor:
                    levels = self.compared.tabulation.linearise(sums)[0]
                    self.factors.append(
                        (side.name, *self.shrinkage.test_equality(levels, is_large))
                    )
                lacks_ratio = is_large & ~np.isfinite(subgroups.effect.effect)
                if self.estimand.measure.is_ratio and lacks_ratio.any():
                    lacking = subgroups.without_draws().take(lacks_ratio)
                    parts = [lacking] if self.no_ratio is None else [self.no_ratio, lacking]
                    self.no_ratio = largest_and_starkest(Subgroups.join(parts), self.estimand)
                yield subgroups

    def _estimate(self, tier: int, first_number: int, sums: Sums, has_draws: bool) -> Subgroups:
        """Return the guarded estimates of the subgroups that have these sums."""
        tabulation, total, n_subgroups = self.compared.tabulation, self.total, len(sums.n_rows)
        inside, drawn_inside = tabulation.linearise(sums)
        outside, drawn_outside = tabulation.linearise(sums.complement(total))
        can_be_tested = self._is_large(inside.arms, tier), self._is_large(outside.arms, PLANNED)
        effect, of_outside, difference = self.shrinkage.compare(inside, outside, can_be_tested)
        if tier == EVERYONE:
            least = least_error_of_everyone(self.overall, self.criteria.alpha)
            effect = replace(effect, error=np.maximum(effect.error, least))
        draws: Any = None
        if has_draws:
            draws = np.empty((n_subgroups, 2, tabulation.buckets.n_buckets), dtype=np.float32)
            for question, less in enumerate((None, drawn_outside)):
                draws[:, question] = tabulation.buckets.terms(
                    drawn_inside, less, total, self.shrinkage.skewness.max()
                )
        return Subgroups(
            number=first_number + np.arange(n_subgroups),
            tier=np.full(n_subgroups, tier, dtype=np.int8),
            tag=np.asarray(sums.tag),
            arms=inside.arms,
            effect=effect,
            difference=difference,
            outside_arms=outside.arms,
            outside=of_outside,
            draws=draws,
        )

    def _is_large(self, arms: Arms, tier: int) -> np.ndarray:
        """Return whether each subgroup has enough rows and units for a test."""
        has_rows = arms.n_rows[:, 0] + arms.n_rows[:, 1] >= self.criteria.min_size
        return arms.can_be_tested & (has_rows | (tier == EVERYONE))

    def rule_of(self, number: int) -> tuple[Rule, str]:
        """Return a subgroup's rule, and its name if it was planned."""
        position = bisect_right(self.blocks, number, key=lambda blocks: blocks.start) - 1
        return self.family.describe(self.blocks[position], number)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def estimate_rules(self, rules: list[Rule], has_draws: bool = False) -> Subgroups:
        """Estimate any rules, in a pass of their own: not every subgroup is drawn, or kept."""
        family, tabulation = self.family.of_rules(rules), self.compared.tabulation
        blocks, drawn = list(family.blocks(lambda tier: 1)), [PLANNED] if has_draws else []
        passes = plan_passes(family, blocks, tabulation, drawn, self.compared.numbers_per_pass)
        parts = [
            self._estimate(PLANNED, number, tabulation.sums(arrays), has_draws)
            for tables in chain.from_iterable(map(self.compared.run, passes))
            for number, arrays in tables.by_subgroup()
        ]
        return Subgroups.join(parts)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def estimate_among(self, numbers: Ints, among: RowFilter) -> tuple[Floats, Floats]:
        """Return the rise and the size of these subgroups, in the rows that ``among`` selects.

        It takes a pass over the rows. Where a ratio does not exist, as with no event in an arm,
        ±1 says which way the arms differ. The rise is NaN where an arm has no rows.
        """
        starts = [blocks.start for blocks in self.blocks]
        position = np.searchsorted(starts, numbers, side="right") - 1
        new_numbers, needed, n_needed = np.empty_like(numbers), [], 0
        for index in np.unique(position).tolist():
            blocks, is_here = self.blocks[index], position == index
            n_sets = math.prod(blocks.n_sets)
            block, within_block = np.divmod(numbers[is_here] - blocks.start, n_sets)
            used, rank = np.unique(block, return_inverse=True)
            new_numbers[is_here] = n_needed + rank * n_sets + within_block
            needed.append(replace(blocks, sides=blocks.sides[used], start=n_needed))
            n_needed += len(needed[-1])

        tabulation, rises, sizes = self.compared.tabulation, [], []
        for job in plan_passes(self.family, needed, tabulation, (), self.compared.numbers_per_pass):
            for tables in self.compared.run(replace(job, among=among)):
                for _, arrays in tables.by_subgroup():
                    linear = tabulation.linearise(tabulation.sums(arrays))[0]
                    rise, means, n_rows = linear.effect, linear.arms.means, linear.arms.n_rows
                    if self.estimand.measure.is_ratio:
                        rise = np.where(np.isfinite(rise), rise, np.sign(means[:, 1] - means[:, 0]))
                    rises.append(np.where(n_rows.all(axis=1), rise, np.nan))
                    sizes.append(n_rows.sum(axis=1))
        return np.concatenate(rises)[new_numbers], np.concatenate(sizes)[new_numbers]

    def estimate_rule(self, rule: Rule) -> Subgroups:
        """Return one rule's figures. Everyone's need no pass, and nor do nobody's."""
        everyone = self.tiers[EVERYONE].subgroups
        if rule.is_nobody:
            sides = {"arms": everyone.outside_arms, "effect": everyone.outside}
            return replace(everyone, **sides, outside_arms=everyone.arms)  # type: ignore[arg-type]
        return everyone if rule.is_everyone else self.estimate_rules([rule])

    def effect_of(self, rule: Rule, subgroup: Subgroups) -> SubgroupEffect:
        """Return a rule's effects with their ordinary intervals, from its entry in the search."""
        alpha, sides = self.criteria.alpha, []
        figures = (subgroup.arms, subgroup.effect), (subgroup.outside_arms, subgroup.outside)
        for (arms, estimates), details in zip(figures, self.compared.details(rule), strict=True):
            described = replace(self.describe(arms.take(0), estimates.take(0)), **details)
            tested = add_test(described, self.estimand, estimates.take(0), alpha, "two-sided")
            sides.append(self.overall if tested.n == self.overall.n else tested)
        difference = subgroup.difference.take(0)
        return compare_sides([*sides, self.overall], self.estimand, difference, alpha, "two-sided")

    def describe(self, arms: Arms, estimates: Estimates) -> EffectEstimate:
        """Return what one subgroup's arms show, and the reason if it has no test."""
        unit = "cluster" if self.compared.tabulation.slots.places.has_clusters else "row"
        described = describe(self.estimand, arms, float(estimates.effect), unit)
        if described.reason is not None or np.isfinite(estimates.error):
            return described
        least = self.criteria.min_size
        too_few = f"there are {count(described.n, 'row')}, and min_size is {least:,}"
        return replace(described, reason=too_few if described.n < least else NO_VARIATION)

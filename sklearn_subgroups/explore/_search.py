"""Estimate every subgroup of the family in one comparison. The search's guard acts here."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby
from typing import Any

import numpy as np

from .._core.effect import Arms, EffectEstimate, Estimand, Estimates, SubgroupEffect
from .._core.effect.equal_risk import compare_scores
from .._core.effect.guards import least_error_of_everyone
from .._core.effect.records import NO_VARIATION, add_test, compare_sides, describe
from .._core.effect.shrinkage import VarianceShrinkage
from .._core.effect.sums import Sums
from .._core.rules import Rule
from .._core.typing import Bools, Floats, Ints
from ._cross_tables import RowFilter, Tables, plan_passes
from ._factors import FactorTest, compare_factor
from ._family import EVERYONE, ONE, PLANNED, Blocks, Family
from ._no_ratio import largest_and_starkest
from ._planned import INSIDE, RiskGroups
from ._refit import refit, refit_tier
from ._shrunken import ModelledRows, shrink
from ._source import ComparedRows
from ._subgroups import DIFFERENCE, EFFECT, Subgroups
from ._tiers import Criteria, Tier, collect_tier
from ._trends import Trends, find_trends


@np.errstate(divide="ignore", invalid="ignore", over="ignore")  # a subgroup may lack an arm
def search(
    family: Family,
    compared: ComparedRows,
    drawn: Collection[int],
    criteria: Criteria,
    report: Callable[[int, int], None],
) -> Search:
    """Estimate the whole family. The tiers in ``drawn`` also get their terms for the bootstrap."""
    tabulation, size = compared.tabulation, compared.numbers_per_pass
    blocks = list(family.blocks(lambda tier: size // tabulation.numbers_per_cell(tier in drawn)))
    first, *later = plan_passes(family, blocks, tabulation, drawn, size)
    tables, (overall, shape) = compared.run_first(first, criteria.alpha)
    totals = tabulation.all_sums(next(tables[0].by_subgroup())[1])
    shrinkage = VarianceShrinkage.of(tabulation.linearise(totals[0])[0], overall, shape)
    found = Search(family, compared, criteria, blocks, totals, overall, shrinkage, report)
    all_tables = chain(tables, chain.from_iterable(map(compared.run, later)))
    del tables  # so that each pass's are freed in turn
    for tier, of_tier in groupby(all_tables, lambda tables: tables.blocks.tier):
        parts: Iterable[Subgroups] = found.estimate_and_note(of_tier, has_draws=tier in drawn)
        if tier == ONE and tier in drawn:
            parts = [whole := Subgroups.join(list(parts))]
            found.trends = find_trends(found, whole)
        earlier, tag = list(found.tiers.values()), np.asarray(totals[0].tag)
        screened = collect_tier(tier, parts, earlier, tag, family.sizes[tier], criteria)
        found.tiers[tier] = replace(screened, subgroups=refit_tier(found, tier, screened.subgroups))
    found.model = compared.fit_model() if criteria.fits_model else None
    return found


@dataclass(eq=False)
class Search:
    """One comparison's subgroups. ``search`` fills in the fields from ``tiers`` on."""

    family: Family
    compared: ComparedRows
    criteria: Criteria
    blocks: list[Blocks]
    totals: list[Sums]  # of all the rows: see `Tabulation.all_sums`
    overall: EffectEstimate  # with the guards of a subgroup that was fixed beforehand
    shrinkage: VarianceShrinkage
    report: Callable[[int, int], None]  # is told how many subgroups are done, and of how many
    tiers: dict[int, Tier] = field(default_factory=dict)
    factors: list[FactorTest] = field(default_factory=list)
    no_ratio: Subgroups | None = None  # see `largest_and_starkest`
    trends: Trends | None = None
    model: ModelledRows | None = None

    @property
    def estimand(self) -> Estimand:
        return self.compared.tabulation.estimand

    @property
    def skewness(self) -> float:
        return float(self.shrinkage.skewness.max())

    def estimate_and_note(
        self, all_tables: Iterable[Tables], has_draws: bool
    ) -> Iterator[Subgroups]:
        """Yield these tables' subgroups, and note the factors' tests and any missing ratio."""
        for tables in all_tables:
            self.report(tables.blocks.start, sum(self.family.sizes.values()))
            tier, side = tables.blocks.tier, int(tables.blocks.sides[0, 0])
            is_factor = tier == PLANNED and not isinstance(self.family.sides[side].source, Rule)
            for number, arrays in tables.by_subgroup(all_at_once=is_factor):
                sums = self.compared.tabulation.all_sums(arrays)
                subgroups = self._estimate(tier, number, sums, has_draws)
                if is_factor:
                    self.factors.append(compare_factor(self, side, number, sums, subgroups.arms))
                self.note_missing_ratios(subgroups, tier)
                yield subgroups

    def _estimate(
        self, tier: int, first_number: int, sums: list[Sums], has_draws: bool
    ) -> Subgroups:
        """Return the guarded estimates of the subgroups that have these sums.

        The sums are the estimand's; and then, if differences are judged at equal risk, the scores'.
        """
        tabulation, n_subgroups = self.compared.tabulation, len(sums[0].n_rows)
        inside, drawn = tabulation.linearise(sums[0])
        # The two sides that a difference compares, each with the influences to draw it by.
        of_sides, total = tabulation.scores or tabulation, self.totals[-1]
        first, drawn_first = (
            (inside, drawn) if tabulation.scores is None else of_sides.linearise(sums[-1])
        )
        second, drawn_second = of_sides.linearise(sums[-1].complement(total))
        is_large = self.is_large(inside.arms, tier), self.is_large(second.arms, tier)
        outside = None
        if tabulation.scores is None:
            effect, outside, difference = self.shrinkage.compare(inside, second, is_large)
        else:
            effect = self.shrinkage.guard(inside, is_large[0])[1]
            difference = compare_scores(first, second, is_large[0] & is_large[1])
        draws: Any = None
        if has_draws:
            buckets, skewness = tabulation.buckets, self.skewness
            draws = np.empty((n_subgroups, 2, buckets.n_buckets), dtype=np.float32)
            draws[:, EFFECT] = buckets.terms(drawn, None, self.totals[0], skewness)
            draws[:, DIFFERENCE] = buckets.terms(drawn_first, drawn_second, total, skewness)
        return Subgroups(
            number=first_number + np.arange(n_subgroups),
            tier=np.full(n_subgroups, tier, dtype=np.int8),
            tag=np.asarray(sums[0].tag),
            arms=inside.arms,
            effect=self.floor(effect, tier),
            difference=difference,
            draws=draws,
            outside_arms=second.arms,
            outside=outside,
        )

    def floor(self, effect: Estimates, tier: int) -> Estimates:
        if tier != EVERYONE:
            return effect
        least = least_error_of_everyone(self.overall, self.criteria.alpha)
        return replace(effect, error=np.maximum(effect.error, least))

    def is_large(self, arms: Arms, tier: int) -> Bools:
        """Return whether each has enough units for a test; and rows, unless it was planned."""
        has_rows = arms.n_rows[:, 0] + arms.n_rows[:, 1] >= self.criteria.min_size
        return arms.can_be_tested & (has_rows | (tier <= PLANNED))

    def note_missing_ratios(self, subgroups: Subgroups, tier: int) -> None:
        lacks_ratio = self.is_large(subgroups.arms, tier) & np.isnan(subgroups.effect.effect)
        lacks_ratio &= ~np.isin(subgroups.number, self.ruleless)
        if self.estimand.measure.is_ratio and lacks_ratio.any():
            lacking = subgroups.without_draws().take(lacks_ratio)
            parts = [lacking] if self.no_ratio is None else [self.no_ratio, lacking]
            self.no_ratio = largest_and_starkest(Subgroups.join(parts), self.estimand)

    @cached_property
    def ruleless(self) -> Ints:
        """The numbers of the risk groups."""
        numbers = [
            blocks.start + k
            for blocks in self.blocks
            if isinstance(self.family.sides[blocks.sides[0, 0]].source, RiskGroups)
            for k in range(len(blocks))
        ]
        return np.array(numbers, dtype=np.int64)

    def rule_of(self, number: int) -> tuple[Any, str]:
        """Return a subgroup's rule, or a risk group's label; and its name if it was planned."""
        return self.family.describe(self.blocks_of(number), number)

    def blocks_of(self, number: int) -> Blocks:
        return self.blocks[bisect_right(self.blocks, number, key=lambda blocks: blocks.start) - 1]

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def draw_rules(self, rules: list[Rule]) -> Floats:
        """Return any rules' terms for the bootstrap, from a pass of their own."""
        parts = [
            self._estimate(PLANNED, 0, sums, True).draws for sums in self._sum_rules(rules, True)
        ]
        return np.concatenate(list(map(np.asarray, parts)))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def estimate_rule(self, rule: Rule) -> Subgroups:
        """Return the figures inside any rule, and then those outside it."""
        if rule.is_everyone or rule.is_nobody:  # these need no pass
            sums = [total if rule.is_everyone else total.complement(total) for total in self.totals]
        else:
            (sums,) = self._sum_rules([rule], False)
        tier = EVERYONE if rule.is_everyone else PLANNED
        rest = [part.complement(total) for part, total in zip(sums, self.totals, strict=True)]
        sides = Subgroups.join(
            [self._estimate(tier, 0, of_side, False) for of_side in (sums, rest)]
        )
        conditions = [[(0, INSIDE[0])], [(0, ~INSIDE[0])]]
        return refit(self, sides, tier, np.arange(2), self.family.of_rules([rule]), conditions)

    def _sum_rules(self, rules: list[Rule], has_draws: bool) -> Iterator[list[Sums]]:
        family, tabulation = self.family.of_rules(rules), self.compared.tabulation
        blocks, drawn = list(family.blocks(lambda tier: 1)), [PLANNED] if has_draws else []
        passes = plan_passes(family, blocks, tabulation, drawn, self.compared.numbers_per_pass)
        for tables in chain.from_iterable(map(self.compared.run, passes)):
            yield from (tabulation.all_sums(arrays) for _, arrays in tables.by_subgroup())

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def estimate_among(self, numbers: Ints, among: RowFilter) -> tuple[Floats, Floats]:
        """Return the rise and the size of these subgroups, in the rows that ``among`` selects.

        It takes a pass over the rows. Where a ratio does not exist, as with no event in an arm,
        ±1 says which way the arms differ. The rise is NaN where an arm has no rows.
        """
        needed, new_numbers = self._blocks_with(numbers)
        tabulation, rises, sizes = self.compared.tabulation, [], []
        for job in plan_passes(self.family, needed, tabulation, (), self.compared.numbers_per_pass):
            for tables in self.compared.run(job, among):
                for _, arrays in tables.by_subgroup():
                    linear = tabulation.linearise(tabulation.sums(arrays))[0]
                    rise, means, n_rows = linear.effect, linear.arms.means, linear.arms.n_rows
                    if self.estimand.measure.is_ratio:
                        rise = np.where(np.isfinite(rise), rise, np.sign(means[:, 1] - means[:, 0]))
                    rises.append(np.where(n_rows.all(axis=1), rise, np.nan))
                    sizes.append(n_rows.sum(axis=1))
        return np.concatenate(rises)[new_numbers], np.concatenate(sizes)[new_numbers]

    def shrunken(self, numbers: Ints, plain: Estimates) -> Floats:
        """Return the model's rise in these subgroups, shifted to agree with everyone's."""
        overall = self.estimand.measure.rise(self.overall.effect)
        if self.model is None or not np.isfinite(overall):
            return np.full(len(numbers), np.nan)
        needed, new_numbers = self._blocks_with(numbers)
        deviation, noise = self.model.means(self.family, needed)[new_numbers].T
        rises = shrink(overall + deviation, noise, plain)
        return rises.clip(-self.estimand.limit, self.estimand.limit)

    def _blocks_with(self, numbers: Ints) -> tuple[list[Blocks], Ints]:
        """Return just the blocks that hold these subgroups, and their numbers among those."""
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
        return needed, new_numbers

    def effect_of(self, rule: Rule, known: Subgroups | None) -> SubgroupEffect:
        """Return a rule's effects with ordinary intervals. A ``known`` entry saves a pass."""
        alpha, sides = self.criteria.alpha, []
        if known is None or known.outside is None or self.compared.refitter is not None:
            known = self.estimate_rule(rule)
            figures = [(known.arms.take(side), known.effect.take(side)) for side in (0, 1)]
        else:
            assert known.outside_arms is not None
            figures = [(known.arms.take(0), known.effect.take(0))]
            figures.append((known.outside_arms.take(0), known.outside.take(0)))
        for (arms, estimates), details in zip(
            figures, self.compared.details(rule, alpha), strict=True
        ):
            described = replace(self.describe(arms, estimates), **details)
            tested = add_test(described, self.estimand, estimates, alpha, "two-sided")
            sides.append(self.overall if tested.n == self.overall.n else tested)
        difference = known.difference.take(0)
        effect = compare_sides(
            [*sides, self.overall], self.estimand, difference, alpha, "two-sided"
        )
        return effect._at_every_look(self.criteria.looks)

    def describe(self, arms: Arms, estimates: Estimates) -> EffectEstimate:
        """Return what one subgroup's arms show, and the reason if it has no test."""
        unit = "cluster" if self.compared.tabulation.slots.places.has_clusters else "row"
        described = describe(self.estimand, arms, estimates, unit)
        if described.reason is not None or np.isfinite(estimates.error):
            return described
        return replace(described, reason=NO_VARIATION)

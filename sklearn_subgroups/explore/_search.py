"""Measure every subgroup of the family in one comparison, and keep those that could matter."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._core.effect import Figures, Moderator, SubgroupEffect, Sums, estimate_parts
from .._core.rules import Rule
from .._core.text.wording import count
from .._core.typing import Bools, Floats, Ints
from ._cross_tables import RowFilter, RowsInMemory, Tables, in_passes, numbers_per_cell
from ._family import EVERYONE, ONE, PLANNED, Batch, Family
from ._no_ratio import keep_telling
from ._subgroups import DIFFERENCE, EFFECT, Measured, rough_normal_score, rough_t_quantile
from ._worst_case import may_be_worst

# A tier that is too large to draw holds on to this many for each direction and question.
N_HELD, MAX_WAITING = 1000, 200_000


@dataclass(frozen=True)
class Criteria:
    alpha: float
    min_size: int
    margins: tuple[float, float]  # the least rise, and the least fall, that are worth finding

    def scores_within_margins(self, effect: Figures) -> list[Floats]:
        """Return the scores against no effect, if they differ. A smaller harm is still avoided."""
        return rough_scores(effect) if any(self.margins) else []


@dataclass(frozen=True, eq=False)
class Tier:
    measured: Measured
    n_tests: tuple[int, int]  # of effects, and of differences
    tested: tuple[Bools, Bools] | None  # which of `measured` those are; None if some are gone


class Survey:
    """``tiers`` has each one's distinct subgroups. ``factors`` has the planned columns' tests."""

    def __init__(
        self, family: Family, rows: RowsInMemory, drawn: Collection[int], criteria: Criteria
    ) -> None:
        self.family, self.rows, self.tabulation = family, rows, rows.tabulation
        self.drawn, self.criteria = drawn, criteria
        self.batches: list[Batch] = []
        self.factors: list[tuple[str, float, int, float]] = []
        self.tiers: dict[int, Tier] = {}
        self.seen = np.zeros(0)  # the earlier tiers' tags
        self.smallest = np.inf
        self.no_ratio: Measured | None = None
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for tier, parts in groupby(self._measure_all(), lambda part: part[0]):
                self.tiers[tier] = self._collect(tier, (measured for _, measured in parts))
        self.starts = [batch.start for batch in self.batches]
        del self.seen

    def describe(self, number: int) -> tuple[Rule, str]:
        return self.family.describe(self.batches[bisect_right(self.starts, number) - 1], number)

    def _measure_all(self) -> Iterator[tuple[int, Measured]]:
        size = self.rows.numbers_per_pass // 2

        def make_tables() -> Iterator[Tables]:
            for batch in self.family.batches(lambda tier: size // numbers_per_cell(shapes(tier))):
                self.batches.append(batch)
                yield Tables(batch, shapes(batch.tier), len(self.rows.covariates))

        def shapes(tier: int) -> Any:
            return self.tabulation.shapes(tier in self.drawn)

        for some in in_passes(make_tables(), size):
            self.rows.fill(self.family, some)
            for tables in some:
                tier, side = tables.batch.tier, self.family.sides[tables.batch.blocks[0, 0]]
                is_factor = tier == PLANNED and not isinstance(side.source, Rule)
                for number, sums in tables.sums(is_whole=is_factor):
                    if tier == EVERYONE:
                        self.everyone = sums
                        self.moderator = Moderator(self.tabulation, sums)
                    yield tier, self._measure(tier, number, sums, side.name if is_factor else None)

    def _measure(self, tier: int, number: int, sums: Sums, factor: str | None) -> Measured:
        tabulation, moderator, min_size = self.tabulation, self.moderator, self.criteria.min_size
        counts, tag = tabulation.counts(sums), tabulation.tags(sums)
        n, n_rows = counts[:, 0] + counts[:, 1], tabulation.counts(self.everyone).sum()
        inside = tabulation.estimate(sums)
        outside = tabulation.estimate(sums.complement(self.everyone))
        inside.has_units[:] &= (n >= min_size) | (tier == EVERYONE)
        outside.has_units[:] &= n_rows - n >= min_size
        effect, difference, rest = moderator.compare(inside, outside)
        if factor is not None:
            self.factors.append((factor, *moderator.test_equality(inside)))
        draws = np.empty((len(n), 2, tabulation.terms.n_buckets * (tier in self.drawn)), "f")
        if tier in self.drawn:
            skewness = moderator.skewness.max()
            draws[:, EFFECT] = tabulation.draws(sums, inside, None, self.everyone, skewness)
            draws[:, DIFFERENCE] = tabulation.draws(sums, inside, outside, self.everyone, skewness)
        measured = Measured(
            number + np.arange(len(n)),
            np.full(len(n), tier, dtype=np.int8),
            tag,
            counts,
            tabulation.events(sums),
            inside.means,
            np.array([field for field in effect if field is not None]).T,
            np.array(difference[:3]).T,
            self._keep_outside(rest, outside.means),
            draws,
        )
        estimand, has_no_ratio = tabulation.estimand, inside.has_units & ~np.isfinite(inside.effect)
        if estimand.measure.is_ratio and has_no_ratio.any():
            earlier = [] if self.no_ratio is None else [self.no_ratio]
            own = measured.take(has_no_ratio, False)
            self.no_ratio = keep_telling(Measured.join([*earlier, own]), estimand)
        return measured

    def _keep_outside(self, figures: Figures, means: Floats) -> Floats:
        """Nothing, while the rows are at hand."""
        return means[:, :0]

    def _collect(self, tier: int, parts: Iterator[Measured]) -> Tier:
        waiting: list[Measured] = []
        tags: tuple[list[Floats], list[Floats]] = ([], [])
        is_thinned = tier > ONE and tier not in self.drawn
        for measured in parts:
            is_tested = np.isfinite(measured.figures(EFFECT).error)
            is_new = is_tested & ~_is_among(measured.tag, self.seen)
            self.smallest = min(self.smallest, measured.n[is_tested].min(initial=np.inf))
            measured = measured if tier < ONE or is_new.all() else measured.take(is_new)
            waiting.append(measured)
            for question, own in enumerate(self._tags(measured)):
                tags[question].append(own[np.isfinite(own)])
            if is_thinned and sum(map(len, waiting)) > MAX_WAITING:
                waiting = [self._thin(tier, _distinct(Measured.join(waiting)))]
        measured = Measured.join(waiting)
        measured = measured if tier < ONE else _distinct(measured)
        tested = [_firsts(own) for own in self._tags(measured)]
        fresh = [np.unique(np.concatenate(own)) for own in tags]
        if tier < max(self.family.sizes):
            self.seen = np.union1d(self.seen, fresh[EFFECT])
        n_tests = (len(fresh[EFFECT]), len(fresh[DIFFERENCE]))
        if is_thinned:
            return Tier(self._thin(tier, measured), n_tests, None)
        return Tier(measured, n_tests, (tested[EFFECT], tested[DIFFERENCE]))

    def _tags(self, measured: Measured) -> list[Floats]:
        """For each question; NaN where there is no test. A rule and its complement differ alike."""
        either = np.minimum(measured.tag, self.tabulation.tags(self.everyone) - measured.tag)
        return [
            np.where(np.isfinite(measured.figures(question).error), tag, np.nan)
            for question, tag in enumerate((measured.tag, either))
        ]

    def _thin(self, tier: int, measured: Measured) -> Measured:
        alpha, size = self.criteria.alpha, self.family.sizes[tier]
        effect, difference = measured.figures(EFFECT), measured.figures(DIFFERENCE)
        is_kept = may_be_worst(measured, alpha)
        for z in (
            *rough_scores(effect, self.criteria.margins),
            *self.criteria.scores_within_margins(effect),
            np.max(rough_scores(difference), 0),
        ):
            is_kept[strongest(z, N_HELD)] = True
        for value in rough_values(measured, -ndtri(alpha / 10 / size), self.criteria.margins):
            is_kept[strongest(value, N_HELD)] = True
        return measured.take(is_kept)

    def guard_everyone(self) -> None:
        """Moderation draws a variance towards everyone's, so everyone needs the overall guard."""
        overall, figures = self.effect_of_all.overall, self.tiers[EVERYONE].measured.effect
        z = float(ndtri(self.criteria.alpha / 2))
        if (guard := max(map(overall._guarded_error, (z, -z)))) > overall.standard_error:
            figures[0, 1] = np.maximum(figures[0, 1], guard)

    def measure_again(self, rules: list[Rule]) -> Measured:
        """With their draws, in a pass of their own: not every subgroup is drawn, or kept."""
        family = Family.of_rules(self.rows.table, rules)
        return type(self)(family, self.rows, family.sizes, self.criteria).tiers[PLANNED].measured

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def estimate_among(self, numbers: Ints, among: RowFilter) -> tuple[Floats, Floats]:
        """Return the rise and the size of these subgroups, in the rows that ``among`` selects.

        It takes a pass over the rows. Where a ratio does not exist, as with no event in an arm,
        ±1 says which way the arms differ. The rise is NaN where an arm has no rows.
        """
        of_batch = np.searchsorted(self.starts, numbers, side="right") - 1
        places, batches, n_laid = np.empty_like(numbers), [], 0
        for index in np.unique(of_batch).tolist():
            batch, is_here = self.batches[index], of_batch == index
            n_sets = math.prod(batch.n_sets)
            block, within_block = np.divmod(numbers[is_here] - batch.start, n_sets)
            needed, rank = np.unique(block, return_inverse=True)
            places[is_here] = n_laid + rank * n_sets + within_block
            batches.append(replace(batch, blocks=batch.blocks[needed], start=n_laid))
            n_laid += len(batches[-1])

        rises, sizes, tabulation = np.empty(n_laid), np.empty(n_laid), self.tabulation
        all_tables = (
            Tables(b, tabulation.shapes(False), len(self.rows.covariates)) for b in batches
        )
        for tables in in_passes(all_tables, self.rows.numbers_per_pass // 2):
            self.rows.fill(self.family, tables, among)
            for start, sums in (part for table in tables for part in table.sums()):
                estimates, counts = tabulation.estimate(sums), tabulation.counts(sums)
                rise, means = estimates.effect, estimates.means
                if tabulation.estimand.measure.is_ratio:
                    rise = np.where(np.isfinite(rise), rise, np.sign(means[:, 1] - means[:, 0]))
                laid = slice(start, start + len(rise))
                rises[laid], sizes[laid] = (
                    np.where(counts.all(axis=1), rise, np.nan),
                    counts.sum(axis=1),
                )
        return rises[places], sizes[places]

    def effect_of(self, rule: Rule, measured: Measured | None) -> tuple[SubgroupEffect, int]:
        """And the number of rows inside. ``measured`` is the rule's, if it is in the family."""
        mask = self.rows.mask(rule)
        return self.effect_of_all if mask.all() else self._estimate(mask), int(mask.sum())

    def count(self, rule: Rule) -> Ints:
        """Return the rule's control rows and its treated rows."""
        treated = self.tabulation.estimand.target.treated
        return np.bincount(treated[self.rows.mask(rule)], minlength=2)

    @cached_property
    def effect_of_all(self) -> SubgroupEffect:
        return self._estimate(np.ones(len(self.rows.covariates), dtype=bool))

    def _estimate(self, mask: Bools) -> SubgroupEffect:
        return estimate_parts(self.tabulation.estimand, mask, self.criteria.alpha, "two-sided")

    def reason(self, rule: Rule, counts: Floats) -> str:
        """Why a subgroup has no test."""
        inside = self._estimate(self.rows.mask(rule)).inside
        if inside.reason is None and inside.n < (least := self.criteria.min_size):
            return f"there are {count(inside.n, 'row')}, and min_size is {least:,}"
        return inside.reason or "the outcome does not vary"


def rough_scores(figures: Figures, margins: tuple[float, float] = (0, 0)) -> list[Floats]:
    """The evidence of a rise, and of a fall."""
    return [
        rough_normal_score(figures.t(side, margin), figures.df)
        for side, margin in zip((1, -1), margins, strict=True)
    ]


def rough_values(measured: Measured, critical: Any, margins: tuple[float, float]) -> list[Floats]:
    """Rows × (nearer bound − margin), for a rise and for a fall."""
    figures = measured.figures(EFFECT)
    t = rough_t_quantile(critical, figures.df)
    return [
        measured.n * (figures.bound(side, t) - margin)
        for side, margin in zip((1, -1), margins, strict=True)
    ]


def strongest(values: Floats, n: int) -> Ints:
    """The positions of the largest that are not NaN, in no order."""
    chosen = np.arange(len(values)) if len(values) <= n else np.argpartition(-values, n)[:n]
    return chosen[~np.isnan(values[chosen])]


def _is_among(values: Floats, ordered: Floats) -> Bools:
    return np.append(ordered, np.nan)[ordered.searchsorted(values)] == values


def _firsts(tags: Floats) -> Bools:
    is_first = np.zeros(len(tags), dtype=bool)
    is_first[np.unique(tags, return_index=True)[1]] = True
    return is_first & np.isfinite(tags)


def _distinct(measured: Measured) -> Measured:
    return measured if (is_first := _firsts(measured.tag)).all() else measured.take(is_first)

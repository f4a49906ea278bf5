"""From the searches to the table of subgroups, and the short lists of what is confirmed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._core.effect import EffectEstimate, Estimates
from .._core.effect.looks import MAX_Z
from .._core.effect.multipliers import N_BUCKETS
from .._core.persistence import record
from .._core.rules import Rule
from .._core.typing import Floats, Ints
from ._companions import Companions
from ._factors import FactorTest
from ._family import DIFFUSE, EVERYONE, ONE, PLANNED, TIERS, TREND
from ._max_t import MaxT
from ._no_ratio import describe_arms
from ._search import Search
from ._shrunken import OF_MODIFIERS
from ._subgroups import (
    DIFFERENCE,
    EFFECT,
    Subgroups,
    normal_score,
    rough_scores,
    rough_values,
    strongest,
    t_quantile,
)
from ._table import OF_TRENDS, fit_differences, write_table, write_trends
from ._worst_case import WorstCase, find_worst, may_be_worst

N_LISTED, MAX_CORRELATION = 3, 0.6
# So many that are unlike each other are kept, so that one harm's variants cannot crowd out another.
N_UNLIKE = 20
# What a deep tier keeps for each question; the least of it for each direction, and for `rule_`.
N_KEPT, N_EACH_WAY, N_WIDEST = 200, 20, 5
# How many of a tier that was not drawn can be compared with those listed.
N_COMPARED = 100
# With no more degrees of freedom, the design says nothing of how the subgroups correlate.
FEW_DF = 8


@record()
@dataclass(frozen=True, eq=False)
class Findings:
    """Of one arm against control, on one outcome. The lists hold positions in ``subgroups``."""

    subgroups: pd.DataFrame
    rules: list[Any]  # None for a risk group, and else a Rule
    rises: list[int]
    falls: list[int]
    differences: list[int]
    widest: tuple[int | None, int | None]  # the best confirmed policy for a rise, and for a fall
    values: tuple[float, float]  # their share × (nearer bound − margin)
    factors: pd.DataFrame
    worst: tuple[list[WorstCase], list[WorstCase]]  # lower bounds, and upper; the largest first
    n_subgroups: int
    smallest: int  # the rows of the smallest subgroup that was tested
    no_ratio: tuple[str, ...] = ()  # in words: the starkest subgroups that have none
    # As `worst`, for an arm that the data chose among several. Format 2 does not have it.
    worst_if_chosen: tuple[list[WorstCase], list[WorstCase]] | None = None
    companions: Companions = field(default_factory=Companions)
    trends: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=OF_TRENDS))
    diffuse_p_value: float = math.nan
    leading: tuple[str, ...] = ()  # the columns that add most to the diffuse statistic
    modifiers: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=OF_MODIFIERS))

    def listed(self, direction: int) -> list[int]:
        return self.rises if direction > 0 else self.falls

    def least(self, column: str) -> float:
        return float(self.subgroups[column].min())

    @property
    def heterogeneity_p_value(self) -> float:
        smooth = np.fmin.reduce([*self.trends["p_value"], self.diffuse_p_value])
        return float(np.fmin(self.least("difference_p_value"), smooth))


def calibrate(
    searches: Sequence[Search], question: int, n_draws: int | str, rng: np.random.Generator
) -> MaxT:
    """Return one error rate for all the searches, whose draws share their multipliers."""
    tiers: dict[int, tuple[int, Floats | None]] = {}
    trends = [search.trends for search in searches if search.trends and question == DIFFERENCE]
    squares = [found.squares for found in trends if found.squares is not None]
    if trends:
        slopes = np.concatenate([found.draws for found in trends])
        tiers = {DIFFUSE: (len(squares), None), TREND: (len(slopes), slopes)}
    for number in searches[0].family.sizes:
        found = [search.tiers[number] for search in searches if number in search.tiers]
        parts = [
            tier.subgroups.draws[tier.is_tested[question], question]
            for tier in found
            if tier.subgroups.draws is not None and tier.is_tested is not None
        ]
        draws = None if not parts else parts[0] if len(parts) == 1 else np.concatenate(parts)
        tiers[number] = (sum(len(tier.tags[question]) for tier in found), draws)
    if doubt := max(map(_doubt, searches)):
        squares = []  # blurred draws cannot give them, so their tier goes by Bonferroni's bound
        for number, (n_tests, draws) in tiers.items():
            tiers[number] = n_tests, None if draws is None else _blur(draws, doubt, rng)
    return MaxT.draw(tiers, searches[0].criteria, n_draws, rng, squares)


def _doubt(search: Search) -> float:
    """Return how far to distrust the draws' correlations, from 0 to 1.

    A few clusters or pairs span few directions, so they make all subgroups look alike.
    """
    slots = search.compared.tabulation.slots
    are_few = slots.total_df < 200 and (slots.places.has_clusters or not slots.is_split.all())
    return min(FEW_DF / slots.total_df, 1) if are_few and slots.total_df else 0.0


def _blur(draws: Floats, doubt: float, rng: np.random.Generator) -> Floats:
    """Return terms in which this share of each test's variance is its own."""
    blurred: Any = rng.standard_normal((len(draws), N_BUCKETS), dtype=np.float32)
    blurred *= np.float32(doubt / N_BUCKETS) ** 0.5
    blurred[:, : draws.shape[1]] += draws * np.float32(1 - doubt) ** 0.5
    return blurred / np.linalg.norm(blurred, axis=1, keepdims=True)


def allow_for_each_other(
    searches: Sequence[Search], n_draws: int | str, rng: np.random.Generator
) -> list[EffectEstimate]:
    """Return the overall effects, adjusted as Dunnett's tests are.

    The draws carry the shared control, and the outcomes' correlation.
    """
    overalls, criteria = [search.overall for search in searches], searches[0].criteria
    widened = [overall._at_every_look(criteria.looks, criteria.alpha) for overall in overalls]
    tested = [search.tiers[EVERYONE] for search in searches if search.overall.reason is None]
    if len(tested) < 2:
        return widened
    draws = np.array([np.asarray(tier.subgroups.draws)[0, EFFECT] for tier in tested])
    max_t = MaxT.draw({EVERYONE: (len(draws), draws)}, criteria, n_draws, rng)
    alpha = criteria.looks.p_value(2 * float(ndtr(-max_t.critical_values[EVERYONE])))
    return [
        replace(
            shown,
            ci=shown.interval(alpha),
            p_value=float(max_t.p_values(EVERYONE, min(-ndtri(overall.p_value / 2), MAX_Z))),
        )
        for overall, shown in zip(overalls, widened, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class SimultaneousBounds:
    """One search's subgroups, with the critical values of the two questions."""

    search: Search
    max_t: Sequence[MaxT]  # for each question

    @cached_property
    def subgroups(self) -> Subgroups:
        """Those of every tier."""
        return Subgroups.join(
            [tier.subgroups.without_draws() for tier in self.search.tiers.values()]
        )

    @property
    def margins(self) -> tuple[float, float]:
        return self.search.criteria.margins

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def findings(self) -> tuple[Findings, Subgroups]:
        """Return the findings, and the subgroup behind each row of their table."""
        subgroups, search, tiers = self.subgroups, self.search, self.search.tiers.values()
        rises, falls = rough_scores(subgroups.effect, self.margins)
        gaps = np.max(rough_scores(subgroups.difference), axis=0)
        lists = [self._list(EFFECT, rises), self._list(EFFECT, falls), self._list(DIFFERENCE, gaps)]
        rows = self._keep(rises, falls, gaps, lists)
        kept = subgroups.take(rows)
        described = list(map(search.rule_of, kept.number.tolist()))
        rules = [rule for rule, _ in described]
        frame, values = self._table(kept, described), self._values(kept)
        shrunken = search.estimand.measure.show(search.shrunken(kept.number, kept.effect))
        frame.insert(frame.columns.get_loc("name"), "shrunken", shrunken)
        widest = [int(np.argmax(value)) if value.max() > 0 else None for value in values]
        listed = [rows.searchsorted(found[:N_LISTED]).tolist() for found in lists]
        smallest = min(tier.smallest for tier in tiers)
        fit_differences(search, frame, {row: rules[row] for row in listed[2]})
        worst = [
            (self._worst(1, alpha), self._worst(-1, alpha))
            for alpha in search.criteria.worst_levels
        ]
        differences = [rules[row] for row in listed[2]]
        findings = Findings(
            frame,
            [rule if isinstance(rule, Rule) else None for rule in rules],
            rises=listed[0],
            falls=listed[1],
            differences=listed[2],
            widest=(widest[0], widest[1]),
            values=(float(values[0].max()), float(values[1].max())),
            factors=pd.DataFrame(search.factors, columns=FactorTest._fields),
            worst=worst[0],
            n_subgroups=sum(len(tier.tags[EFFECT]) for tier in tiers),
            smallest=int(smallest) if np.isfinite(smallest) else 0,
            no_ratio=self._no_ratio(),
            worst_if_chosen=worst[-1],
            companions=search.compared.companions(differences, search.family, search.criteria),
        )
        if search.model is not None:
            findings = replace(findings, modifiers=search.model.modifiers)
        return self._with_trends(findings), kept

    def _with_trends(self, findings: Findings) -> Findings:
        if (trends := self.search.trends) is None:
            return findings
        max_t, slopes = self.max_t[DIFFERENCE], trends.slopes
        if trends.names:
            t = t_quantile(max_t.critical_values[TREND], slopes.df)
            p_values = max_t.p_values(TREND, self._score(DIFFERENCE, slopes))
            findings = replace(findings, trends=write_trends(self.search, trends, t, p_values))
        if trends.squares is not None:
            stretch = max_t.looks.stretch  # which acts on the norm, and not on its normal score
            z = -ndtri(trends.squares.chance(trends.statistic / stretch**2) / 2)
            p_value = float(max_t.p_values(DIFFUSE, min(z, 40) * stretch))
            findings = replace(findings, diffuse_p_value=p_value, leading=trends.leading)
        return findings

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def row_of(self, rule: Rule, tier: str) -> pd.DataFrame:
        """Return the table's row for any subgroup of the family, kept or not."""
        subgroup = self.search.estimate_rule(rule).take([0])
        subgroup = replace(subgroup, tier=np.array([TIERS.index(tier)]))
        return self._table(subgroup, [(rule, "")])

    def _critical(self, question: int) -> Floats:
        """Return the normal score that confirms each subgroup."""
        return self.max_t[question].critical_values[self.subgroups.tier]

    def _keep(self, rises: Floats, falls: Floats, gaps: Floats, lists: list[Ints]) -> Ints:
        """Return the rows of the table: every shallow subgroup, and a deep tier's strongest."""
        subgroups = self.subgroups
        values = rough_values(subgroups, 0.98 * self._critical(EFFECT), self.margins)
        widest = [strongest(np.where(value > 0, value, np.nan), N_WIDEST) for value in values]
        scores = [rises, falls, *self.search.criteria.scores_within_margins(subgroups.effect)]
        is_kept = subgroups.tier <= ONE
        for tier in np.unique(subgroups.tier[~is_kept]):
            gap, *sides = (np.where(subgroups.tier == tier, z, np.nan) for z in (gaps, *scores))
            first = [*lists[:2], *widest, *(strongest(z, N_EACH_WAY) for z in sides)]
            for z, chosen in ((np.fmax(*sides[:2]), np.concatenate(first)), (gap, lists[2])):
                z[chosen] += np.inf  # NaN stays, where they are of another tier
                is_kept[strongest(z, N_KEPT)] = True
        return np.flatnonzero(is_kept)

    def _score(self, question: int, estimates: Estimates) -> Floats:
        """Return the normal score of being beyond the margin; 0 if the estimate is not."""
        rise, fall = self.margins if question == EFFECT else (0, 0)
        t = np.maximum(estimates.t(1, rise), estimates.t(-1, fall))
        return normal_score(np.maximum(t, 0), estimates.df)

    def _list(self, question: int, rough: Floats) -> Ints:
        """Return the strongest subgroups that are confirmed, and unlike each other."""
        subgroups, critical = self.subgroups, self._critical(question)
        rows = np.flatnonzero(rough > 0.9 * critical)
        excess = self._score(question, subgroups.estimates(question).take(rows)) - critical[rows]
        # A planned difference comes first. Of a rule and its complement, the smaller says more.
        is_later = (subgroups.tier[rows] != PLANNED) & (question == DIFFERENCE)
        order = np.lexsort((subgroups.tier[rows], subgroups.n[rows], -excess.round(6), is_later))
        rows = rows[order[excess[order] >= 0]]
        if len(rows) < 2:
            return rows
        draws, is_unlike = self._draws(rows, question), np.ones(len(rows), dtype=bool)
        listed: list[int] = []
        while is_unlike.any() and len(listed) < N_UNLIKE:
            listed.append(int(is_unlike.argmax()))
            is_unlike &= np.abs(draws @ draws[listed[-1]]) <= MAX_CORRELATION
        return rows[listed]

    def _draws(self, rows: Ints, question: int) -> Floats:
        """Return these subgroups' terms; NaN for the weakest of a tier that was not drawn."""
        search, tiers = self.search, self.subgroups.tier
        shape = len(rows), search.compared.tabulation.buckets.n_buckets
        draws: Any = np.full(shape, np.nan, dtype=np.float32)
        for number, tier in search.tiers.items():
            if tier.subgroups.draws is not None:
                in_tier = tiers[rows] == number
                position = rows[in_tier] - tiers.searchsorted(number)
                draws[in_tier] = tier.subgroups.draws[position, question]
        if len(lacking := np.flatnonzero(np.isnan(draws[:, 0]))[:N_COMPARED]):
            rules = [search.rule_of(k)[0] for k in self.subgroups.number[rows[lacking]].tolist()]
            draws[lacking] = search.draw_rules(rules)[:, question]
        return draws

    def _quantiles(self, subgroups: Subgroups) -> list[Floats]:
        """Return, for each question, the t that confirms each of these subgroups."""
        return [
            t_quantile(max_t.critical_values[subgroups.tier], subgroups.estimates(question).df)
            for question, max_t in enumerate(self.max_t)
        ]

    def _table(self, subgroups: Subgroups, described: Sequence[tuple[Any, str]]) -> pd.DataFrame:
        p_values = [self._p_values(question, subgroups) for question in (EFFECT, DIFFERENCE)]
        return write_table(self.search, subgroups, described, self._quantiles(subgroups), p_values)

    def _values(self, subgroups: Subgroups) -> Floats:
        """Return each rule's share × (nearer bound − margin), for a rise and for a fall."""
        t, share = self._quantiles(subgroups)[EFFECT], subgroups.n / self.search.overall.n
        bounds = np.array([subgroups.effect.bound(side, t) for side in (1, -1)])
        values = np.fmax((bounds - np.array(self.margins)[:, None]) * share, 0)
        return np.where(np.isin(subgroups.number, self.search.ruleless), 0, values)

    def _p_values(self, question: int, subgroups: Subgroups) -> Floats:
        z, p_values = self._score(question, subgroups.estimates(question)), np.ones(len(subgroups))
        for tier in self.max_t[question].tails:
            is_tested = (subgroups.tier == tier) & np.isfinite(z)
            p_values[is_tested] = self.max_t[question].p_values(tier, z[is_tested])
        return p_values

    def _no_ratio(self) -> tuple[str, ...]:
        """Describe the starkest subgroups that have no ratio, unless the overall answer does."""
        search, lacking = self.search, self.search.no_ratio
        if lacking is None or lacking.tier[0] == EVERYONE:
            return ()
        sentences = (
            describe_arms(lacking.arms.take(row), search.rule_of(number)[0], search.estimand)
            for row, number in enumerate(lacking.number.tolist())
            if row > 0
        )
        return tuple(dict.fromkeys(sentences))

    @cached_property
    def _may_be_worst(self) -> Subgroups:
        subgroups = self.subgroups
        if len(ruleless := self.search.ruleless):
            subgroups = subgroups.take(~np.isin(subgroups.number, ruleless))
        return subgroups.take(may_be_worst(subgroups, self.search.criteria.worst_levels))

    def _worst(self, gain: int, alpha: float) -> list[WorstCase]:
        """Return each subgroup that sets a new worst bound, from the largest down."""
        search, subgroups, estimand = self.search, self._may_be_worst, self.search.estimand
        rows, bounds = find_worst(subgroups, alpha, gain)
        bounds = estimand.measure.show(bounds.clip(-estimand.limit, estimand.limit))
        numbers, sizes = subgroups.number[rows].tolist(), subgroups.n[rows].tolist()
        cases = [
            WorstCase(bound, search.rule_of(number)[0], int(n))
            for bound, number, n in zip(bounds.tolist(), numbers, sizes, strict=True)
        ]
        if not cases or (lacking := search.no_ratio) is None:
            return cases
        # To leave it out would leave out the worst subgroup just when it looks worst.
        rule, n = search.rule_of(int(lacking.number[0]))[0], int(lacking.n[0])
        unbounded = WorstCase(float(estimand.measure.show(-gain * np.inf)), rule, n)
        return [*(case for case in cases if case.n > n), unbounded]

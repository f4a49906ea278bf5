"""A survey whose rows are gone once they are summed. Its figures come from the tables alone."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.effect import EffectEstimate, Figures, SubgroupEffect
from ..._core.effect.estimand import MIN_UNITS_PER_ARM
from ..._core.effect.inference import Statistics, Untested
from ..._core.rules import Rule
from ..._core.target import sum_by
from ..._core.text.wording import count
from ..._core.typing import Floats, Ints
from .._family import EVERYONE
from .._search import Survey
from .._subgroups import EFFECT, Measured
from .rows import StreamTabulation


class StreamSurvey(Survey):
    tabulation: StreamTabulation

    @cached_property
    @np.errstate(divide="ignore", invalid="ignore")
    def effect_of_all(self) -> SubgroupEffect:
        """The table's error is the larger of Welch's and the pooled one: it is the score test's."""
        measured, everyone = self.tiers[EVERYONE].measured, self.tabulation.estimate(self.everyone)
        effect, guard, df = (float(own[0]) for own in measured.figures(EFFECT)[:3])
        error = guard if self.moderator.is_flat else np.sqrt(everyone.parts.sum())
        cubes = self.tabulation.sum_cubes(everyone).sum()
        if everyone.by_slot is not None and self.tabulation.terms.has_clusters:
            cubes = np.sum(everyone.by_slot**3)
        counted = self._counted(measured.counts[0], measured.events[0], measured.means[0], effect)
        overall = self._test(counted, effect, error, df, guard, cubes / error**3)
        nobody = self._counted(np.zeros(2), np.zeros(2), np.full(2, np.nan), np.nan)
        nobody = replace(nobody, reason="there are no rows to compare")
        difference = self._compare(overall, nobody, overall)
        return SubgroupEffect(
            overall, nobody, difference, overall, self.criteria.alpha, "two-sided", 0, n_idle=0
        )

    def effect_of(self, rule: Rule, measured: Measured | None) -> tuple[SubgroupEffect, int]:
        whole = self.effect_of_all
        if rule.is_everyone:
            return whole, whole.overall.n
        if rule.is_nobody:
            difference = self._compare(whole.outside, whole.inside, whole.overall)
            return replace(
                whole, inside=whole.outside, outside=whole.inside, difference=difference
            ), 0
        measured = self.measure_again([rule]) if measured is None else measured
        counts, events = (
            self.tabulation.counts(self.everyone),
            self.tabulation.events(self.everyone),
        )
        figures, rest = measured.effect[0, :3], measured.outside[0]
        counted = self._counted(
            measured.counts[0], measured.events[0], measured.means[0], figures[0]
        )
        counts, events = (counts - measured.counts)[0], (events - measured.events)[0]
        others = self._counted(counts, events, rest[3:], rest[0])
        inside, outside = self._test(counted, *figures), self._test(others, *rest[:3])
        gap, error, df = measured.difference[0]
        difference = self._compare(inside, outside, whole.overall)
        difference = self._test(difference, gap, error, df, n_sides=2)
        return replace(whole, inside=inside, outside=outside, difference=difference), inside.n

    def prediction_gap(self) -> tuple[float, float]:
        """Return the arms' gap in the predicted outcome over all the rows, and its size as a z."""
        design = self.rows.reader.design  # type: ignore[attr-defined]
        n, total, squares = self.tabulation.predicted
        stratum = np.zeros(len(n), dtype=np.intp) if design.stratum is None else design.stratum
        mean = (sum_by(stratum, total) / np.maximum(sum_by(stratum, n), 1))[stratum]
        excess, centred = design.treated - design.propensity, total - n * mean
        # With clusters, each entry is a random group of them. Without, it has many single rows.
        spread = (
            centred**2
            if self.tabulation.terms.has_clusters
            else squares - 2 * mean * total + n * mean**2
        )
        gap, variance = float(centred @ excess), float(spread @ excess**2)
        return gap / float(n @ excess**2 or 1), abs(gap) / variance**0.5 if variance > 0 else 0.0

    def count(self, rule: Rule) -> Ints:
        if rule.is_nobody:
            return np.zeros(2, dtype=np.int64)
        measured = self.tiers[EVERYONE].measured if rule.is_everyone else self.measure_again([rule])
        return measured.counts[0].astype(np.int64)

    def _keep_outside(self, figures: Figures, means: Floats) -> Floats:
        return np.column_stack([*figures[:3], means])

    def reason(self, rule: Rule, counts: Floats) -> str:
        n_control, n_treated = map(int, counts)
        if min(counts) < MIN_UNITS_PER_ARM:
            found = f"{n_treated:,} treated and {count(n_control, 'control row')}"
            return f"there are {found}, and a test needs {MIN_UNITS_PER_ARM} in each arm"
        if n_control + n_treated < (least := self.criteria.min_size):
            return f"there are {count(n_control + n_treated, 'row')}, and min_size is {least:,}"
        if self.tabulation.terms.has_clusters:
            return f"an arm has under {MIN_UNITS_PER_ARM} clusters, or the outcome does not vary"
        return "the outcome does not vary"

    @np.errstate(divide="ignore", invalid="ignore")
    def _counted(
        self, counts: Floats, events: Floats, means: Floats, rise: float
    ) -> EffectEstimate:
        estimand, (n_control, n_treated) = self.tabulation.estimand, map(int, counts)
        estimate = EffectEstimate(
            *(n_control + n_treated, n_treated, n_control, float(means[1]), float(means[0])),
            measure=estimand.measure.name,
            events_treated=int(events[1]) if estimand.is_binary else None,
            events_control=int(events[0]) if estimand.is_binary else None,
        )
        return estimand._add_details(estimate, np.zeros(0), float(rise))

    @staticmethod
    def _compare(
        inside: EffectEstimate, outside: EffectEstimate, overall: EffectEstimate
    ) -> EffectEstimate:
        reason = inside.reason and f"inside, {inside.reason}"
        return EffectEstimate(
            *(overall.n, overall.n_treated, overall.n_control),
            inside.mean_treated - outside.mean_treated,
            inside.mean_control - outside.mean_control,
            reason=reason or (outside.reason and f"outside, {outside.reason}"),
            measure=overall.measure,
        )

    def _test(
        self,
        counted: EffectEstimate,
        effect: float,
        error: float,
        df: float,
        guard: float | None = None,
        skewness: float = np.nan,
        n_sides: int = 1,
    ) -> EffectEstimate:
        estimand, guard = self.tabulation.estimand, error if guard is None else guard
        if counted.reason is None and not np.isfinite(guard):
            counts = np.array([counted.n_control, counted.n_treated])
            counted = replace(
                counted, reason=self.reason(Rule([], n_columns=0, named=False), counts)
            )
        score = np.array([[effect, guard**2, 0, 0]])
        statistics = Statistics(*np.array([[effect], [error], [df], [skewness]]), score)  # type: ignore[call-arg]
        untested = Untested([counted], statistics, n_sides * estimand.limit, estimand.is_shift)
        return untested.test(0, self.criteria.alpha, "two-sided")

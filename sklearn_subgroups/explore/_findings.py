"""From the surveys to the table of subgroups, and the short lists of what is confirmed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._core.effect import Figures
from .._core.persistence import record
from .._core.rules import Rule
from .._core.typing import Floats, Ints
from ._calibration import Calibration
from ._family import EVERYONE, ONE, TIERS
from ._no_ratio import describe_arms
from ._search import Survey, rough_scores, rough_values, strongest
from ._subgroups import DIFFERENCE, EFFECT, Measured, normal_score, t_quantile
from ._worst_case import WorstCase, find_worst, may_be_worst

N_LISTED, MAX_CORRELATION = 3, 0.6
# So many that are unlike each other are kept, so that one harm's variants cannot crowd out another.
N_UNLIKE = 20
# What a deep tier keeps for each question; the least of it for each direction, and for `rule_`.
N_KEPT, N_EACH_WAY, N_WIDEST = 200, 20, 5
# How many of a tier that was not drawn can be compared with those listed.
N_COMPARED = 100


@record()
@dataclass(frozen=True, eq=False)
class Findings:
    """Of one arm against control, on one outcome. The lists hold positions in ``subgroups``."""

    subgroups: pd.DataFrame
    rules: list[Rule]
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

    def listed(self, direction: int) -> list[int]:
        return self.rises if direction > 0 else self.falls

    def least(self, column: str) -> float:
        return float(self.subgroups[column].min())


def calibrate(
    surveys: Sequence[Survey], question: int, n_draws: int | str, rng: np.random.Generator
) -> Calibration:
    """One error rate for all the surveys, whose draws share their multipliers."""
    tiers: dict[int, tuple[int, Floats | None]] = {}
    for tier in surveys[0].family.sizes:
        own = [survey.tiers[tier] for survey in surveys if tier in survey.tiers]
        draws = None
        if own and tier in surveys[0].drawn:
            parts = [t.measured.draws[t.tested[question], question] for t in own if t.tested]
            draws = parts[0] if len(parts) == 1 else np.concatenate(parts)
        tiers[tier] = (sum(each.n_tests[question] for each in own), draws)
    return Calibration(tiers, surveys[0].criteria.alpha, n_draws, rng)


class Judge:
    """Reads one survey by the calibrations of the two questions."""

    def __init__(self, survey: Survey, calibrations: Sequence[Calibration]) -> None:
        self.survey, self.calibrations, self.margins = survey, calibrations, survey.criteria.margins
        self.measured = Measured.join(
            [tier.measured.take(slice(None), False) for tier in survey.tiers.values()]
        )
        self.critical = [own.critical_values[self.measured.tier] for own in calibrations]

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def findings(self) -> Findings:
        measured, survey = self.measured, self.survey
        rises, falls = rough_scores(measured.figures(EFFECT), self.margins)
        gaps = np.max(rough_scores(measured.figures(DIFFERENCE)), axis=0)
        lists = [self._list(*own) for own in ((EFFECT, rises), (EFFECT, falls), (DIFFERENCE, gaps))]
        widest = [
            strongest(np.where(value > 0, value, np.nan), N_WIDEST)
            for value in rough_values(measured, 0.98 * self.critical[EFFECT], self.margins)
        ]
        smaller = survey.criteria.scores_within_margins(measured.figures(EFFECT))
        is_kept = measured.tier <= ONE
        for tier in np.unique(measured.tier[~is_kept]):
            own = [np.where(measured.tier == tier, z, np.nan) for z in (rises, falls, gaps)]
            effects = np.fmax(own[0], own[1])
            sides = [*own[:2], *(np.where(measured.tier == tier, z, np.nan) for z in smaller)]
            first = [*lists[:2], *widest, *(strongest(z, N_EACH_WAY) for z in sides)]
            for z, chosen in ((effects, np.concatenate(first)), (own[2], lists[2])):
                z[chosen] += np.inf
                is_kept[strongest(z, N_KEPT)] = True
        self.kept = kept = np.flatnonzero(is_kept)
        described = [survey.describe(number) for number in measured.number[kept].tolist()]
        rules = [rule for rule, _ in described]
        frame, values = self._table(
            measured.take(kept, False), rules, [name for _, name in described]
        )
        best = [int(np.argmax(value)) if value.max() > 0 else None for value in values]
        rises_at, falls_at, differences_at = (
            kept.searchsorted(rows[:N_LISTED]).tolist() for rows in lists
        )
        return Findings(
            frame,
            rules,
            rises_at,
            falls_at,
            differences_at,
            widest=(best[0], best[1]),
            values=(float(values[0].max()), float(values[1].max())),
            factors=pd.DataFrame(survey.factors, columns=["factor", "statistic", "df", "p_value"]),
            worst=self._worst(),
            n_subgroups=sum(tier.n_tests[EFFECT] for tier in survey.tiers.values()),
            smallest=int(survey.smallest) if np.isfinite(survey.smallest) else 0,
            no_ratio=self._no_ratio(),
        )

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def row_of(self, rule: Rule, tier: str) -> pd.DataFrame:
        """For a subgroup of the family, kept or not."""
        if rule.is_everyone:
            return self._table(self.measured.take(np.arange(1)), [rule], [""])[0]
        measured = self.survey.measure_again([rule])
        measured.tier[:] = TIERS.index(tier)
        return self._table(measured, [rule], [""])[0]

    def _score(self, question: int, measured: Measured) -> Floats:
        """The normal score of being beyond the margin; 0 if the estimate is not."""
        figures = measured.figures(question)
        rise, fall = self.margins if question == EFFECT else (0, 0)
        t = np.maximum(figures.t(1, rise), figures.t(-1, fall))
        return normal_score(np.maximum(t, 0), figures.df)

    def _list(self, question: int, rough: Floats) -> Ints:
        """The strongest that are confirmed, and unlike each other."""
        measured, critical = self.measured, self.critical[question]
        rows = np.flatnonzero(rough > 0.9 * critical)
        excess = self._score(question, measured.take(rows, False)) - critical[rows]
        # Of a rule and its complement, the smaller says more.
        order = np.lexsort((measured.tier[rows], measured.n[rows], -excess.round(6)))
        rows = rows[order[excess[order] >= 0]]
        if len(rows) < 2:
            return rows
        draws = self._draws(rows, question)
        if len(lacking := np.flatnonzero(np.isnan(draws[:, 0]))[:N_COMPARED]):
            rules = [self.survey.describe(k)[0] for k in measured.number[rows[lacking]].tolist()]
            draws[lacking] = self.survey.measure_again(rules).draws[:, question]
        listed: list[int] = []
        is_unlike = np.ones(len(rows), dtype=bool)
        while is_unlike.any() and len(listed) < N_UNLIKE:
            listed.append(int(is_unlike.argmax()))
            is_unlike &= np.abs(draws @ draws[listed[-1]]) <= MAX_CORRELATION
        return rows[listed]

    def _draws(self, rows: Ints, question: int) -> Floats:
        """NaN where a tier was not drawn."""
        draws: Any = np.full(
            (len(rows), self.survey.tabulation.terms.n_buckets), np.nan, np.float32
        )
        tiers = self.measured.tier
        for tier in set(self.survey.tiers) & set(self.survey.drawn):
            own = tiers[rows] == tier
            place = rows[own] - tiers.searchsorted(tier)
            draws[own] = self.survey.tiers[tier].measured.draws[place, question]
        return draws

    def _table(
        self, measured: Measured, rules: list[Rule], names: list[str]
    ) -> tuple[pd.DataFrame, Floats]:
        """And each row's value as a policy, for a rise and for a fall."""
        estimand, counts = self.survey.tabulation.estimand, measured.counts.astype(np.int64)
        effect, difference = measured.figures(EFFECT), measured.figures(DIFFERENCE)
        t, apart = (
            t_quantile(calibration.critical_values[measured.tier], figures.df)
            for calibration, figures in zip(self.calibrations, (effect, difference), strict=True)
        )
        ordinary = t_quantile(-ndtri(self.survey.criteria.alpha / 2), effect.df)

        def bounds(prefix: str, figures: Figures, t: Floats, limit: float) -> dict[str, Floats]:
            own = (side * figures.bound(side, t) for side in (1, -1))
            lower, upper = estimand.measure.show_bounds(*(v.clip(-limit, limit) for v in own))
            return {f"{prefix}lower": lower, f"{prefix}upper": upper}

        is_tested, events = np.isfinite(effect.error), measured.events.astype(np.int64)
        by_arm = {"events_treated": events[:, 1], "events_control": events[:, 0]}
        columns = {
            "rule": list(map(str, rules)),
            "tier": [TIERS[tier] for tier in measured.tier.tolist()],
            "n": counts.sum(axis=1),
            "n_treated": counts[:, 1],
            "n_control": counts[:, 0],
            "mean_treated": measured.means[:, 1],
            "mean_control": measured.means[:, 0],
            "effect": estimand.measure.show(effect.effect.clip(-estimand.limit, estimand.limit)),
            "standard_error": effect.error,
            **bounds("", effect, t, estimand.limit),
            "p_value": self._p_values(EFFECT, measured),
            "difference": estimand.measure.show(
                difference.effect.clip(-2 * estimand.limit, 2 * estimand.limit)
            ),
            **bounds("difference_", difference, apart, 2 * estimand.limit),
            "difference_p_value": self._p_values(DIFFERENCE, measured),
            **bounds("pointwise_", effect, ordinary, estimand.limit),
            "df": np.where(is_tested, effect.df, np.nan),
            **({} if estimand.events is None else by_arm),
            "name": names,
            "reason": [
                "" if has_test else self.survey.reason(rule, own)
                for rule, has_test, own in zip(rules, is_tested.tolist(), counts, strict=True)
            ],
        }
        gains = (
            np.array([effect.bound(1, t), effect.bound(-1, t)]) - np.array(self.margins)[:, None]
        )
        return pd.DataFrame(columns), np.fmax(gains * measured.n / self.measured.n[0], 0)

    def _p_values(self, question: int, measured: Measured) -> Floats:
        z, p_values = self._score(question, measured), np.ones(len(measured))
        for tier in self.calibrations[question].tails:
            own = (measured.tier == tier) & np.isfinite(z)
            p_values[own] = self.calibrations[question].p_values(tier, z[own])
        return p_values

    def _no_ratio(self) -> tuple[str, ...]:
        """Nothing if everyone lacks a ratio: the overall answer gives that reason."""
        survey, estimand = self.survey, self.survey.tabulation.estimand
        if (own := survey.no_ratio) is None or own.tier[0] == EVERYONE:
            return ()
        rules = {row: survey.describe(int(own.number[row]))[0] for row in (1, 2)}
        return tuple(dict.fromkeys(describe_arms(own, *pair, estimand) for pair in rules.items()))

    def _worst(self) -> tuple[list[WorstCase], list[WorstCase]]:
        alpha, estimand = self.survey.criteria.alpha, self.survey.tabulation.estimand
        measured = self.measured.take(may_be_worst(self.measured, alpha), False)
        cases: tuple[list[WorstCase], list[WorstCase]] = ([], [])
        for gain, own in zip((1, -1), cases, strict=True):
            rows, bounds = find_worst(measured, alpha, gain)
            bounds = estimand.measure.show(bounds.clip(-estimand.limit, estimand.limit))
            for row, bound in zip(rows.tolist(), bounds.tolist(), strict=True):
                rule = self.survey.describe(int(measured.number[row]))[0]
                own.append(WorstCase(bound, rule, int(measured.counts[row].sum())))
            # Leaving it out would leave out the worst subgroup just when it looks worst.
            if own and (lacking := self.survey.no_ratio) is not None:
                rule, n = self.survey.describe(int(lacking.number[0]))[0], int(lacking.n[0])
                own[:] = [case for case in own if case.n > n]
                own.append(WorstCase(float(estimand.measure.show(-gain * np.inf)), rule, n))
        return cases

"""From the confirmed subgroups to one decision: who gets which arm.

1. Each arm has a main subgroup: the confirmed one with the largest share × (nearer bound − margin).
   Whoever is in a main subgroup is treated.
2. With several arms, a treated row gets the arm with the best bound among the confirmed subgroups
   that hold it. Subgroups that would add under 1% to the total of the bounds are left out.
3. An arm is withheld from each subgroup that it is confirmed to harm, if those in it who would get
   the arm have an estimate on the harmful side. A broad group can be harmed on average and still
   hold people who gain, and they keep the arm.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from .._core.design_checks import sample_rows
from .._core.effect import SubgroupEffect
from .._core.features import Table
from .._core.nuisance import Covariates
from .._core.policy.decision import Decision
from .._core.rules import Rule, RuleReader, take_out, union
from .._core.typing import Bools, Floats, Ints
from ._findings import SimultaneousBounds
from ._result import Comparison
from ._search import Search
from ._subgroups import Subgroups

MIN_GAIN = 0.01
N_SAMPLED = 65_536
# Each round reads the rows. After this many, a round takes out twice as many as the one before.
N_SINGLE_ROUNDS = 6


@dataclass(frozen=True)
class Candidate:
    """A subgroup in which an arm is confirmed to gain."""

    arm: int  # from 1
    rule: Rule
    bound: float  # the least gain, less the margin
    is_main: bool


@dataclass(eq=False)
class Arm:
    """One treated arm's findings on the first outcome."""

    comparison: Comparison
    search: Search
    kept: Subgroups  # behind each row of the comparison's `subgroups`
    withheld: list[int] = field(default_factory=list)  # positions in its `subgroups`

    def candidates(self, arm: int, alpha: float) -> list[Candidate]:
        comparison = self.comparison
        bounds, rules = comparison.bounds(comparison.direction).tolist(), comparison.findings.rules
        margin = self.search.criteria.margins[comparison.direction < 0]
        if (main := comparison.widest) is None:
            return []
        rows = sorted({main, *comparison.confirmed(comparison.direction, alpha)})
        return [Candidate(arm, rules[row], bounds[row] - margin, row == main) for row in rows]

    @property
    def withheld_rules(self) -> list[Rule]:
        return [self.comparison.findings.rules[row] for row in self.withheld]


class Decider:
    """``arms`` are in the order of ``labels``, which has control's first."""

    def __init__(self, arms: Sequence[Arm], labels: list, rows: Covariates, alpha: float) -> None:
        self.arms, self.labels, self.rows, self.alpha = arms, labels, rows, alpha

    def decide(self) -> tuple[Decision, list[Candidate]]:
        """Return the decision, and the subgroup behind each of its steps.

        It fills each arm's ``withheld``, which the other methods read.
        """
        candidates = [
            c for k, arm in enumerate(self.arms, 1) for c in arm.candidates(k, self.alpha)
        ]
        candidates.sort(key=lambda candidate: -candidate.bound)
        chosen = [candidate for candidate in candidates if candidate.is_main]
        for main in chosen:
            self._withhold([main])
        if len(chosen) > 1:
            table = self._sample()
            chosen = self._choose(candidates, table)
            self._withhold(chosen)
            shorter = self._without_idle(chosen, table)
            if len(shorter) < len(chosen):
                self._withhold(chosen := shorter)
        return self._as_decision(chosen), chosen

    def effect_of(self, number: int) -> SubgroupEffect:
        """Return an arm's in-sample effect in its main subgroup, less the harmed."""
        arm = self.arms[number - 1]
        main = next((c for c in arm.candidates(number, self.alpha) if c.is_main), None)
        rule, row = self._nobody if main is None else self.rule_of(main), arm.comparison.widest
        is_in_table = row is not None and not arm.withheld
        effect = arm.search.effect_of(rule, arm.kept.take([row]) if is_in_table else None)
        return replace(effect, n_one_armed=arm.comparison.counts.n_one_armed)

    def count_treated(self, decision: Decision) -> int:
        """Return how many of the rows that are compared are in the rule."""
        counts = np.vstack(
            [arm.search.estimate_rule(decision.rule).arms.n_rows[0] for arm in self.arms]
        )
        return int(counts[:, 0].max() + counts[:, 1].sum())  # the arms share their controls

    def shares(self, decision: Decision) -> list[float]:
        """Return the share of the rows that gets each label."""
        arms = decision.arms(self.rows.table)[self.rows.positions()]
        return (np.bincount(arms, minlength=len(self.labels)) / len(arms)).tolist()

    @property
    def _nobody(self) -> Rule:
        return Rule([], n_columns=self.rows.table.n_columns, named=self.rows.table.named)

    def _sample(self) -> Table:
        """Return the rows that take part, or a fair sample of them."""
        return self.rows.table.take(self.rows.positions()[sample_rows(len(self.rows), N_SAMPLED)])

    def rule_of(self, candidate: Candidate) -> Rule:
        """Return the subgroup, less those from whom its arm is withheld."""
        withheld = self.arms[candidate.arm - 1].withheld_rules
        return take_out(candidate.rule, withheld, self.rows.binned.complete if withheld else ())

    def _as_decision(self, chosen: Sequence[Candidate]) -> Decision:
        steps = [(candidate.arm, self.rule_of(candidate)) for candidate in chosen]
        mains = [rule for (_, rule), c in zip(steps, chosen, strict=True) if c.is_main]
        return Decision(union(mains or [self._nobody]), steps, self.labels)

    def _withhold(self, chosen: Sequence[Candidate]) -> None:
        """Take out harmed subgroups, the worst first, until none has a harmful share of an arm."""
        for n_rounds in range(sum(len(arm.comparison.findings.rules) for arm in self.arms)):
            decision, is_settled = self._as_decision(chosen), True
            for number in sorted({candidate.arm for candidate in chosen}):
                arm = self.arms[number - 1]
                harmful = self._harmful_overlaps(arm, partial(_gets, decision, number))
                arm.withheld += harmful[: 2 ** max(n_rounds + 1 - N_SINGLE_ROUNDS, 0)]
                is_settled &= not harmful
            if is_settled:
                return

    def _harmful_overlaps(self, arm: Arm, gets_arm: partial[Bools]) -> list[int]:
        """Return the harmed subgroups in which those who get the arm lose, by their total loss."""
        direction = arm.comparison.direction
        if not (rows := [row for row in arm.comparison.harmed if row not in arm.withheld]):
            return []
        rise, n_rows = arm.search.estimate_among(arm.kept.number[rows], gets_arm)
        total = (direction * rise + arm.comparison.tolerated) * n_rows
        return [rows[k] for k in np.argsort(total.round(9), kind="stable") if total[k] < 0]

    def _choose(self, candidates: list[Candidate], table: Table) -> list[Candidate]:
        """Return a few of the sorted ``candidates``, which give nearly every row its best arm."""
        reader = RuleReader(table)
        mains = [candidate for candidate in candidates if candidate.is_main]
        is_treated = reader.mask(self._as_decision(mains).rule)
        is_open = [is_treated.copy() for _ in self.labels]
        for number, arm in enumerate(self.arms, 1):
            for rule in arm.withheld_rules:
                is_open[number] &= ~reader.mask(rule)

        def members(candidate: Candidate) -> Ints:
            return np.flatnonzero(reader.mask(candidate.rule) & is_open[candidate.arm])

        best = np.zeros((len(self.labels), table.n_rows))  # each arm's best bound for each row
        for candidate in reversed(candidates):
            best[candidate.arm, members(candidate)] = candidate.bound
        least_gain = MIN_GAIN * best.max(axis=0).sum()

        # Upwards from the lowest bound, so that each step overrides those already chosen.
        chosen: list[Candidate] = []
        bound = np.zeros(table.n_rows)
        for candidate in reversed(candidates):
            rows = members(candidate)
            if candidate.is_main or np.sum(best[candidate.arm, rows] - bound[rows]) > least_gain:
                chosen.insert(0, candidate)
                bound[rows] = best[candidate.arm, rows]

        def total(steps: list[Candidate]) -> float:
            bounds: Floats = np.zeros(table.n_rows)
            for step in reversed(steps):
                rows = members(step)
                bounds[rows] = best[step.arm, rows]
            return float(bounds.sum())

        for candidate in [candidate for candidate in reversed(chosen) if not candidate.is_main]:
            others = [other for other in chosen if other is not candidate]
            chosen = others if total(chosen) - total(others) < least_gain else chosen
        return chosen

    def _without_idle(self, chosen: list[Candidate], table: Table) -> list[Candidate]:
        """Drop each step without which every row would get the same arm."""
        arms = self._as_decision(chosen).arms(table)
        for candidate in reversed(chosen):
            others = [other for other in chosen if other is not candidate]
            # A sample may miss a small one.
            is_seen = self.rule_of(candidate).mask(table.data).any()
            if is_seen and np.array_equal(self._as_decision(others).arms(table), arms):
                chosen = others
        return chosen


def guardrails_of(
    given: Sequence[Comparison], bounds: Mapping[Comparison, SimultaneousBounds]
) -> pd.DataFrame | None:
    """Return the other outcomes' rows for the main subgroup of each arm that is ``given``.

    The harmed are not taken out: the data chose them, so what is left has no valid interval.
    """
    rows = [
        of_other.row_of(arm.findings.rules[widest], arm.findings.subgroups["tier"][widest]).assign(
            **other.names
        )
        for arm in sorted(given, key=lambda arm: -arm.findings.values[arm.direction < 0])
        for other, of_other in bounds.items()
        if other.outcome and other.names["arm"] == arm.names["arm"]
        if (widest := arm.widest) is not None
    ]
    return pd.concat(rows, ignore_index=True) if rows else None


def _gets(decision: Decision, arm: int, table: Table) -> Bools:
    return decision.arms(table) == arm

"""What a fitted explorer keeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.effect import EffectEstimate, SubgroupEffect
from .._core.errors import InputError
from .._core.estimator.parameters import DIRECTIONS
from .._core.experiment import SampleCounts
from .._core.persistence import record
from .._core.policy.decision import Decision
from .._core.rules import Rule
from .._core.text.overall import clear_direction
from .._core.text.wording import listing
from ._findings import Findings
from ._former import former_decision
from ._worst_case import WorstCase


@record()
@dataclass(frozen=True, eq=False)
class Comparison:
    """One arm against control, on one outcome."""

    findings: Findings
    counts: SampleCounts
    outcome: int  # its position
    alternative: str
    margin: float

    @property
    def overall(self) -> EffectEstimate:
        assert self.counts.overall is not None
        return self.counts.overall

    @property
    def names(self) -> dict[str, Any]:
        labels = self.counts.labels
        return {"arm": labels.treated or "treated", "outcome": labels.outcome or "outcome"}

    @property
    def model(self) -> str | None:
        """The name of what gives the estimates, with any marginal adjustment."""
        is_adjusted = self.findings.companions.unadjusted is not None
        return (
            f"{self.overall.model}, adjusted for predicted risk"
            if is_adjusted
            else self.overall.model
        )

    @property
    def planned(self) -> list[int]:
        return np.flatnonzero(self.findings.subgroups["tier"] == "planned").tolist()

    @property
    def gain(self) -> int:
        """+1 or −1 if the user said which way is good, else 0."""
        return DIRECTIONS[self.alternative]

    @property
    def direction(self) -> int:
        """Of the gain. If the user has not said, it is a rise: the data must not flip that."""
        return self.gain or 1

    @property
    def widest(self) -> int | None:
        """The confirmed subgroup with the largest share × (nearer bound − margin), if any."""
        return self.findings.widest[self.direction < 0]

    @property
    def margins(self) -> tuple[float, float]:
        """The least rise, and the least fall, that can be confirmed."""
        return self.counts.measure.margins(self.margin, self.gain)

    @property
    def tolerated(self) -> float:
        """The loss that non-inferiority accepts, as a size on the scale of a rise; else 0."""
        return -min(*self.margins, 0)

    def confirmed(self, direction: int, alpha: float) -> list[int]:
        """Return the rules with a confirmed rise (+1) or fall (−1) beyond the margin."""
        is_beyond = self.bounds(direction) > min(self.margins[direction < 0], 0)
        return self._with_rules((self.findings.subgroups["p_value"] <= alpha) & is_beyond)

    @property
    def harmed(self) -> list[int]:
        """The rules whose interval lies on the harmful side of 0, or of the loss that is tolerated.

        A positive margin excuses no harm.
        """
        return self._with_rules(self.bounds(-self.direction) > self.tolerated)

    def _with_rules(self, is_chosen: pd.Series) -> list[int]:
        return [
            row
            for row in np.flatnonzero(is_chosen).tolist()
            if self.findings.rules[row] is not None
        ]

    def bounds(self, direction: int) -> pd.Series:
        """Return each subgroup's least rise (+1), or least fall (−1)."""
        measure = self.counts.measure
        nearer = self.findings.subgroups["lower" if direction * measure.sign > 0 else "upper"]
        return direction * measure.rise(nearer)

    def differs(self, alpha: float) -> bool:
        return self.findings.heterogeneity_p_value <= alpha

    def notable(self, alpha: float) -> list[int]:
        """Return the confirmed subgroups that say more than the overall effect does."""
        findings, clear = self.findings, clear_direction(self.overall, alpha)
        rows = list(findings.differences)
        for direction in (1, -1):
            if self.differs(alpha) or direction != clear:
                rows += findings.listed(direction)
        return [row for row in dict.fromkeys(rows) if row > 0]

    def worst_case(self, min_share: float, gain: int, is_chosen: bool = False) -> WorstCase:
        if not gain:
            raise InputError(
                "The worst case depends on which way is good. Pass alternative='greater' if a "
                "higher outcome is the gain, or 'less'."
            )
        least = min_share * self.overall.n * (1 - 1e-12)
        worst = (is_chosen and self.findings.worst_if_chosen) or self.findings.worst
        cases = [case for case in worst[gain < 0] if case.n >= least]
        return cases[-1] if cases else WorstCase(np.nan, self.findings.rules[0], self.overall.n)


def primary_of(arms: list[Comparison], direction: int) -> Comparison:
    """Return the arm with the largest confirmed total gain."""
    return max(arms, key=lambda comparison: comparison.findings.values[direction < 0])


@record()
@dataclass(frozen=True)
class Step:
    """Why one step of the decision is there."""

    arm: int  # a position in the decision's labels
    subgroup: Rule  # in which the arm is confirmed to gain
    withheld: list[Rule]  # the harmed subgroups that are taken out


@record()
@dataclass(frozen=True)
class Marking:
    """What the summary says of the decision."""

    steps: list[Step]
    shares: list[float]  # of the rows that take part, for each of the decision's labels


@record()
@dataclass(frozen=True, eq=False)
class Exploration:
    comparisons: list[Comparison]
    effect: SubgroupEffect  # in sample: of the primary arm, in its subgroup less the harmed
    rule: Rule
    n_selected: int
    max_depth: int
    min_size: int
    critical_values: dict[str, float]
    adjusted_for: list[str] | None  # by least squares; None if by the outcome model
    is_adjusted: bool
    guardrails: pd.DataFrame | None  # the other outcomes, in each given arm's subgroup
    # Format 2 has none of these. It gets the first two as it loads.
    decision: Decision = None  # type: ignore[assignment]
    direction: int = 1
    marking: Marking | None = None
    is_conditional: bool = False

    def __post_init__(self) -> None:
        if self.decision is None:
            decision, direction = former_decision(self.arms, self.alpha)
            vars(self).update(decision=decision, direction=direction)

    @property
    def arms(self) -> list[Comparison]:
        """Those on the first outcome, which decides."""
        return [comparison for comparison in self.comparisons if comparison.outcome == 0]

    @property
    def rules(self) -> list[Any]:
        return [rule for comparison in self.comparisons for rule in comparison.findings.rules]

    @property
    def n_subgroups(self) -> int:
        return max(comparison.findings.n_subgroups for comparison in self.comparisons)

    @property
    def has_margin(self) -> bool:
        return any(comparison.margin for comparison in self.comparisons)

    @property
    def has_guardrails(self) -> bool:
        return len(self.arms) < len(self.comparisons)

    @property
    def selected_share(self) -> float:
        if self.marking is not None:
            return 1 - self.marking.shares[0]
        return self.n_selected / (self.primary.counts.n_treated + self.primary.counts.n_control)

    @property
    def primary(self) -> Comparison:
        return primary_of(self.arms, self.direction)

    @property
    def is_several(self) -> bool:
        return len(self.comparisons) > 1

    @property
    def alpha(self) -> float:
        return self.effect.alpha

    @property
    def alternative(self) -> str:
        return self.primary.alternative

    @property
    def p_value(self) -> float:
        return min(comparison.findings.least("p_value") for comparison in self.comparisons)

    @property
    def heterogeneity_p_value(self) -> float:
        return min(comparison.findings.heterogeneity_p_value for comparison in self.comparisons)

    @property
    def is_confirmed(self) -> bool:
        return self.p_value <= self.alpha

    @property
    def starts(self) -> list[int]:
        """Where each comparison's rows begin in ``subgroups``."""
        return np.cumsum(
            [0, *(len(comparison.findings.rules) for comparison in self.comparisons)]
        ).tolist()[:-1]

    def stack(self, name: str) -> pd.DataFrame:
        """Return every comparison's ``subgroups``, ``factors`` or the like, in one frame."""
        return self._join([getattr(comparison.findings, name) for comparison in self.comparisons])

    def overalls(self) -> pd.DataFrame:
        def row(overall: EffectEstimate) -> pd.DataFrame:
            figures = overall.to_dict() | dict(zip(("lower", "upper"), overall.ci, strict=True))
            return pd.DataFrame([figures]).drop(columns="ci")

        return self._join([row(comparison.overall) for comparison in self.comparisons])

    def risk_groups(self) -> pd.DataFrame | None:
        frames = [comparison.findings.companions.risk_groups for comparison in self.comparisons]
        return None if frames[0] is None else self._join(frames)

    def find(self, arm: Any, outcome: Any) -> Comparison:
        """Return a comparison; by default, that of the primary arm on the first outcome."""
        wanted = self.primary.names
        for key, value in (("arm", arm), ("outcome", outcome)):
            known = list(dict.fromkeys(comparison.names[key] for comparison in self.comparisons))
            if value is not None and str(value) not in known:
                raise InputError(f"{key}={value!r} is not known. Use one of {listing(known)}.")
            wanted[key] = wanted[key] if value is None else str(value)
        return next(comparison for comparison in self.comparisons if comparison.names == wanted)

    def _join(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        if self.is_several:
            frames = [
                f.assign(**comparison.names)
                for f, comparison in zip(frames, self.comparisons, strict=True)
            ]
        rows = [frame.dropna(axis=1, how="all") if len(frames) > 1 else frame for frame in frames]
        columns = list(dict.fromkeys(name for frame in frames for name in frame))
        return pd.concat(rows, ignore_index=True).reindex(columns=columns)

    def listed(self, name: str) -> pd.DataFrame:
        pairs = zip(self.starts, self.comparisons, strict=True)
        rows = [
            start + row for start, comparison in pairs for row in getattr(comparison.findings, name)
        ]
        return self.stack("subgroups").iloc[rows]

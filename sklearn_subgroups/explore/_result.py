"""What a fitted explorer keeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.effect import EffectEstimate, SubgroupEffect
from .._core.errors import InputError
from .._core.experiment import SampleCounts
from .._core.overall import clear_direction
from .._core.parameters import DIRECTIONS
from .._core.persistence import record
from .._core.rules import Rule
from .._core.wording import listing
from ._findings import Findings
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
    def planned(self) -> list[int]:
        return np.flatnonzero(self.findings.subgroups["tier"] == "planned").tolist()

    @property
    def value(self) -> float:
        """Of the best policy."""
        return self.findings.values[self.direction < 0]

    @property
    def gain(self) -> int:
        """+1 or −1 if the user said which way is good, else 0."""
        return DIRECTIONS[self.alternative]

    @property
    def direction(self) -> int:
        """Of the best policy."""
        rise, fall = self.findings.values
        return self.gain or (-1 if fall > rise or (fall == rise and self.overall.rise_z < 0) else 1)

    @property
    def widest(self) -> int | None:
        return self.findings.widest[self.direction < 0]

    def bounds(self, direction: int) -> pd.Series:
        """Each subgroup's least rise (+1), or least fall (−1)."""
        measure = self.counts.measure
        nearer = self.findings.subgroups["lower" if direction * measure.sign > 0 else "upper"]
        return direction * measure.rise(nearer)

    def differs(self, alpha: float) -> bool:
        return self.findings.least("difference_p_value") <= alpha

    def notable(self, alpha: float) -> list[int]:
        """The confirmed subgroups that say more than the overall effect does."""
        findings, clear = self.findings, clear_direction(self.overall, alpha)
        rows = list(findings.differences)
        for direction in (1, -1):
            if self.differs(alpha) or direction != clear:
                rows += findings.listed(direction)
        return [row for row in dict.fromkeys(rows) if row > 0]

    def worst_case(self, min_share: float, gain: int) -> WorstCase:
        if not gain:
            raise InputError(
                "The worst case depends on which way is good. Pass alternative='greater' if a "
                "higher outcome is the gain, or 'less'."
            )
        least = min_share * self.overall.n * (1 - 1e-12)
        cases = [case for case in self.findings.worst[gain < 0] if case.n >= least]
        return cases[-1] if cases else WorstCase(np.nan, self.findings.rules[0], self.overall.n)


def primary_of(comparisons: list[Comparison]) -> Comparison:
    """On the first outcome, the arm with the best policy."""
    return max((own for own in comparisons if own.outcome == 0), key=lambda own: own.value)


@record()
@dataclass(frozen=True, eq=False)
class Exploration:
    comparisons: list[Comparison]
    effect: SubgroupEffect  # of `rule`, in sample
    rule: Rule
    n_selected: int
    max_depth: int
    min_size: int
    critical_values: dict[str, float]
    adjusted_for: list[str] | None  # by least squares; None if by the outcome model
    is_adjusted: bool
    guardrails: pd.DataFrame | None  # `rule` on the other outcomes

    @property
    def primary(self) -> Comparison:
        return primary_of(self.comparisons)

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
        return min(own.findings.least("p_value") for own in self.comparisons)

    @property
    def heterogeneity_p_value(self) -> float:
        return min(own.findings.least("difference_p_value") for own in self.comparisons)

    @property
    def is_confirmed(self) -> bool:
        return self.p_value <= self.alpha

    @property
    def starts(self) -> list[int]:
        """Where each comparison's rows begin in ``subgroups``."""
        return np.cumsum([0, *(len(own.findings.rules) for own in self.comparisons)]).tolist()[:-1]

    def stack(self, name: str) -> pd.DataFrame:
        """Every comparison's ``subgroups`` or ``factors``."""
        return self._join([getattr(own.findings, name) for own in self.comparisons])

    def overalls(self) -> pd.DataFrame:
        def row(overall: EffectEstimate) -> pd.DataFrame:
            figures = overall.to_dict() | dict(zip(("lower", "upper"), overall.ci, strict=True))
            return pd.DataFrame([figures]).drop(columns="ci")

        return self._join([row(own.overall) for own in self.comparisons])

    def find(self, arm: Any, outcome: Any) -> Comparison:
        """By default, those of ``rule_``."""
        wanted = self.primary.names
        for key, value in (("arm", arm), ("outcome", outcome)):
            known = list(dict.fromkeys(own.names[key] for own in self.comparisons))
            if value is not None and str(value) not in known:
                raise InputError(f"{key}={value!r} is not known. Use one of {listing(known)}.")
            wanted[key] = wanted[key] if value is None else str(value)
        return next(own for own in self.comparisons if own.names == wanted)

    def _join(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        if self.is_several:
            frames = [
                f.assign(**own.names) for f, own in zip(frames, self.comparisons, strict=True)
            ]
        rows = [frame.dropna(axis=1, how="all") if len(frames) > 1 else frame for frame in frames]
        columns = list(dict.fromkeys(name for frame in frames for name in frame))
        return pd.concat(rows, ignore_index=True).reindex(columns=columns)

    def listed(self, name: str) -> pd.DataFrame:
        pairs = zip(self.starts, self.comparisons, strict=True)
        rows = [start + row for start, own in pairs for row in getattr(own.findings, name)]
        return self.stack("subgroups").iloc[rows]

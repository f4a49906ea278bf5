"""What the engine asks of an estimand."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..target import Target
from ..typing import Bools, Floats, Rows
from ..wording import count
from .inference import Untested
from .results import EffectEstimate
from .variance import Units

MIN_UNITS_PER_ARM = 5


class Estimand(ABC):
    """A measure of effect, on rows that all take part."""

    target: Target
    n_one_armed = 0

    @cached_property
    def units(self) -> Units:
        return Units(self.target.design)

    @cached_property
    def working_outcome(self) -> Floats:
        """What an outcome model predicts."""
        return self.target.outcome

    @cached_property
    def noise(self) -> float:
        """Differences below this are only the working outcome's last digits."""
        values = self.working_outcome
        return 64 * math.ulp(max(values.max(initial=0), -values.min(initial=0)))

    @abstractmethod
    def estimate(self, mask: np.ndarray) -> Untested:
        """The effects of a mask of booleans, or of weights in [0, 1]."""

    @abstractmethod
    def covariance(self, level: Floats) -> Untested:
        """Cov(level, effect)."""

    @abstractmethod
    def effect_scores(self) -> Floats:
        """ψ, in a new array: its mean over any rows estimates their effect. It steers searches."""

    @abstractmethod
    def take(self, rows: Rows) -> Estimand:
        """The same on these rows."""

    @abstractmethod
    def reverse(self, rows: Bools) -> Estimand:
        """The same, but in these rows it is the effect of withholding the treatment."""

    def _describe(self, mask: np.ndarray, means: Floats, sizes: Floats) -> list[EffectEstimate]:
        """The four parts of a mask. The arms' ``means`` and effective ``sizes`` are of three."""
        parts = [
            replace(self._count(rows, size), mean_control=control, mean_treated=treated)
            for rows, (control, treated), size in zip(
                (mask > 0, mask < 1, mask >= 0), means.tolist(), sizes.min(axis=1), strict=True
            )
        ]
        inside, outside, overall = parts
        reason = inside.reason and f"inside, {inside.reason}"
        difference = replace(
            overall,
            mean_treated=inside.mean_treated - outside.mean_treated,
            mean_control=inside.mean_control - outside.mean_control,
            reason=reason or (outside.reason and f"outside, {outside.reason}"),
        )
        return [*parts, difference]

    def _count(self, rows: Bools, effective_size: float = math.nan) -> EffectEstimate:
        """The rows of each arm, and the reason if they allow no test."""
        target, has_arms, outcome = self.target, self.target.has_arms, self.working_outcome
        rows = rows & target.design.comparable if self.n_one_armed else rows
        arms = [rows & target.treated, rows & ~target.treated] if has_arms else [rows]
        n_units = n_rows = [int(np.count_nonzero(arm)) for arm in arms]
        if self.units.cluster is not None and not effective_size >= MIN_UNITS_PER_ARM:
            n_units = [int(np.count_nonzero(self.units.sum(arm))) for arm in arms]
        unit = "cluster" if target.cluster is not None else "row" if n_units is n_rows else "set"
        reason = None
        if not sum(n_rows):
            reason = "there are no rows to compare"
        elif min(n_units) < MIN_UNITS_PER_ARM:
            found, where = count(n_units[0], unit), ""
            if has_arms:
                found = f"{n_units[0]:,} treated and {count(n_units[1], f'control {unit}')}"
                where = " in each arm"
            reason = f"there are {found}, and a test needs {MIN_UNITS_PER_ARM}{where}"
        elif effective_size < 1 + 1e-6:
            reason = f"one {unit} carries all the weight of its arm"
        elif not (rows & (outcome != outcome[rows.argmax()])).any():
            reason = "the outcome does not vary"
        n_treated, n_control = n_rows if has_arms else (0, 0)
        return EffectEstimate(sum(n_rows), n_treated, n_control, math.nan, math.nan, reason=reason)

"""What the engine asks of an estimand."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..target import Measure, Target
from ..text.wording import count
from ..typing import Bools, Floats, Rows
from .inference import Untested
from .results import EffectEstimate
from .variance import Units, constant

MIN_UNITS_PER_ARM = 5


class Estimand(ABC):
    """A measure of effect, on rows that all take part."""

    target: Target
    n_one_armed = 0

    @property
    def measure(self) -> Measure:
        return self.target.measure

    @cached_property
    def events(self) -> Floats | None:
        """1 where a row had the event, if the outcome has any."""
        return None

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
        """A test of whether the effect rises with the level."""

    @abstractmethod
    def effect_scores(self, is_centred: bool = False) -> Floats:
        """ψ, in a new array: its mean over any rows estimates their effect. It steers searches.

        If ``is_centred``, its mean is the same everywhere when the effect is.
        """

    @abstractmethod
    def take(self, rows: Rows) -> Estimand:
        """The same on these rows."""

    @abstractmethod
    def reverse(self, rows: Bools) -> Estimand:
        """The same, but in these rows it is the effect of withholding the treatment."""

    def _describe(
        self, mask: Floats, means: Floats, sizes: Floats, rises: Floats
    ) -> list[EffectEstimate]:
        """The four parts of a mask. The other arguments are of three, and two are by arm."""
        parts = []
        for k, (control, treated) in enumerate(means.tolist()):
            rows = mask if k == 0 else 1 - mask if k == 1 else constant(1, len(mask))
            counted = self._count(rows > 0, sizes[k].min())
            counted = replace(counted, mean_control=control, mean_treated=treated)
            parts.append(self._add_details(counted, rows, float(rises[k])))
        inside, outside, overall = parts
        reason = inside.reason and f"inside, {inside.reason}"
        difference = EffectEstimate(
            overall.n,
            overall.n_treated,
            overall.n_control,
            inside.mean_treated - outside.mean_treated,
            inside.mean_control - outside.mean_control,
            reason=reason or (outside.reason and f"outside, {outside.reason}"),
            measure=overall.measure,
            horizon=overall.horizon,
        )
        return [*parts, difference]

    def _add_details(self, estimate: EffectEstimate, rows: Floats, rise: float) -> EffectEstimate:
        """What else this measure shows of the rows with these weights; and why it has no test."""
        return estimate

    def _count(self, rows: Bools, effective_size: float = math.nan) -> EffectEstimate:
        """The rows of each arm, and the reason if they allow no test."""
        target, has_arms, outcome = self.target, self.target.has_arms, self.working_outcome
        rows = rows & target.design.comparable if self.n_one_armed else rows
        arms = [rows & target.treated, rows & ~target.treated] if has_arms else [rows]
        n_rows = [int(np.count_nonzero(arm)) for arm in arms]
        events = [None] * 2 if self.events is None else [int(self.events[a].sum()) for a in arms]
        if (weight := target.columns.get("weight")) is not None:
            arms = [arm & (weight > 0) for arm in arms]
        n_units = n_weighed = n_rows if weight is None else [int(np.sum(arm)) for arm in arms]
        if self.units.cluster is not None and not effective_size >= MIN_UNITS_PER_ARM:
            n_units = [int(np.count_nonzero(self.units.sum(arm))) for arm in arms]
        unit = "cluster" if target.cluster is not None else "row" if n_units is n_weighed else "set"
        reason = None
        if not sum(n_rows):
            reason = "there are no rows to compare"
        elif min(n_units) < MIN_UNITS_PER_ARM:
            found, where = count(n_units[0], unit), ""
            if has_arms:
                found = f"{n_units[0]:,} treated and {count(n_units[1], f'control {unit}')}"
                found += "" if weight is None else " of a weight above 0"
                where = " in each arm"
            reason = f"there are {found}, and a test needs {MIN_UNITS_PER_ARM}{where}"
        elif effective_size < 1 + 1e-6:
            reason = f"one {unit} carries all the weight of its arm"
        elif not (rows & (outcome != outcome[rows.argmax()])).any():
            reason = "the outcome does not vary"
        n_treated, n_control = n_rows if has_arms else (0, 0)
        return EffectEstimate(
            *(sum(n_rows), n_treated, n_control, math.nan, math.nan),
            reason=reason,
            measure=self.measure.name,
            horizon=self.measure.horizon,
            events_treated=events[0],
            events_control=events[1],
        )

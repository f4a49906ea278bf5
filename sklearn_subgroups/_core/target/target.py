"""A checked target, as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames import UNLABELLED
from ..text.wording import listing
from ..typing import Bools, Floats, Ints, Positions
from .columns import COLUMNS, SCORE, kind_of
from .design import Design, renumber
from .labels import Labels, Origin
from .measure import Measure

TREATED, CONTROL, EXCLUDED = 1, 0, -1


def _column(name: str) -> Any:
    return property(lambda target: target.columns.get(name))


@dataclass(frozen=True)
class Target:
    """One entry per row. Strata, clusters, sets and subgroups are codes from 0, with no gaps."""

    outcomes: Floats  # (n_rows, n_outcomes)
    arm: Ints  # TREATED, CONTROL or EXCLUDED
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)  # those of COLUMNS it has
    labels: Labels = field(default_factory=Labels)
    has_arms: bool = True  # a user's effect scores have none; every row then counts as TREATED
    measure: Measure = field(default_factory=Measure)  # of the first outcome
    later_measures: tuple[Measure, ...] = ()  # of any others
    origin: Origin = field(default_factory=Origin)

    # None where it has no such column.
    propensity, stratum, cluster = map(_column, ("propensity", "stratum", "cluster"))
    matched_set, subgroup = map(_column, ("matched_set", "subgroup"))

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def outcome(self) -> Floats:
        """The outcome, for methods that take only one."""
        return self.outcomes[:, 0]

    @cached_property
    def treated(self) -> Bools:
        return self.arm == TREATED

    @cached_property
    def included(self) -> Bools:
        return self.arm != EXCLUDED

    @property
    def block(self) -> Ints | None:
        """What treatment was randomised within. Matched sets lie inside strata, so they win."""
        return self.stratum if self.matched_set is None else self.matched_set

    @cached_property
    def design(self) -> Design:
        """Units, strata and propensities. Every row must take part."""
        arm: np.ndarray = self.treated
        if len(self.treated_arms) > 1:
            arm = np.where(arm, np.searchsorted(self.treated_arms, self.columns["arm"]) + 1, 0)
        return Design(arm, self.propensity, self.block, self.cluster)

    @property
    def is_cohort(self) -> bool:
        """Whether its propensities were estimated, as the arms were not randomised."""
        return self.origin.overlap is not None

    @property
    def own_arm_weights(self) -> Floats:
        """Each row's sampling weight, over the chance of the arm that it got."""
        return self.columns.get("weight", 1.0) / self.design.own_arm_chance

    @property
    def is_plain_difference(self) -> bool:
        """Whether the effect is a difference in the outcome's means, with no denominator."""
        return self.measure.name == "difference" and "denominator" not in self.columns

    @property
    def levels(self) -> tuple[str, ...]:
        """Those of the first outcome, if it is ordered. Its values are their positions."""
        return self.labels.levels[0] if self.labels.levels else ()

    @property
    def outcome_names(self) -> tuple[str, ...]:
        return self.labels.outcomes or (self.labels.outcome or "outcome",)

    def by_outcome(self, option: str, given: Any, default: Any) -> list[Any]:
        """Return an option's value for each outcome. It may be a dictionary by their names."""
        names = self.outcome_names
        if not isinstance(given, Mapping):
            return [given] * len(names)
        named = {k if k in names else str(k).removeprefix("outcome_"): v for k, v in given.items()}
        if unknown := named.keys() - set(names):
            raise InputError(
                f"{option} names {listing(sorted(unknown))}, and the outcomes are "
                f"{listing(names)}. Use these names."
            )
        return [named.get(name, default) for name in names]

    def take(self, rows: Positions) -> Target:
        """Return a copy that holds these rows and knows nothing of the others."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        columns = {
            name: renumber(values[rows]) if COLUMNS[kind_of(name)].is_group else values[rows]
            for name, values in self.columns.items()
        }
        outcomes = self.outcomes.take(rows, axis=0)
        return replace(self, outcomes=outcomes, arm=self.arm[rows], columns=columns)

    @cached_property
    def treated_arms(self) -> list[int]:
        """Their codes in the column ``arm``; empty if there is none."""
        arms = self.columns.get("arm")
        return [] if arms is None else np.unique(arms[self.treated]).tolist()

    @property
    def arm_labels(self) -> list[Any]:
        """The user's own labels, of their own type: control's, then each treated arm's."""
        if not self.treated_arms:
            return list(self.origin.arms)
        control = self.columns["arm"][np.argmax(self.arm == CONTROL)]
        return [self.origin.arms[code] for code in (control, *self.treated_arms)]

    def comparison(self, treated_arm: int | None, outcome: int) -> Target:
        """Return one treated arm against control, on one outcome. Other arms take no part."""
        columns, arm, labels = dict(self.columns), self.arm, self.labels
        if (arms := columns.pop("arm", None)) is not None and treated_arm is not None:
            arm = np.where(self.treated & (arms != treated_arm), np.int8(EXCLUDED), arm)
            control = labels.control or labels.arms[arms[np.argmax(self.arm == CONTROL)]]
            labels = replace(labels, treated=labels.arms[treated_arm], control=control)
        if labels.outcomes:
            labels = replace(labels, outcome=labels.outcomes[outcome])
            if self.outcomes.shape[1] > 1:
                labels = replace(labels, levels=labels.levels[outcome : outcome + 1])
        if (denominator := columns.get(f"denominator_{labels.outcome}")) is not None:
            columns["denominator"] = denominator
        columns = {name: values for name, values in columns.items() if name in COLUMNS}
        outcomes = self.outcomes[:, outcome : outcome + 1]
        # While the target is being read, no measure has been chosen yet.
        measure = (
            self.later_measures[outcome - 1] if outcome and self.later_measures else self.measure
        )
        return Target(outcomes, arm, columns, labels, self.has_arms, measure, origin=self.origin)

    def with_outcomes(self, outcomes: Floats) -> Target:
        return replace(self, outcomes=outcomes[:, None] if outcomes.ndim == 1 else outcomes)

    def to_frame(self) -> pd.DataFrame:
        """Return these rows as a target of their own, for an estimator inside another."""
        columns = {"outcome": self.outcome, "treatment": self.arm}
        frame = pd.DataFrame(
            {**(columns if self.has_arms else {SCORE: self.outcome}), **self.columns}
        )
        frame.attrs[UNLABELLED] = True
        return frame

    def participants(self) -> Target:
        """Return the rows of the compared arms."""
        return self if self.included.all() else self.take(self.included)

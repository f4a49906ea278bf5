"""A checked target, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..frames import UNLABELLED
from ..typing import Bools, Floats, Ints, Rows
from .design import Design, renumber
from .labels import Labels

TREATED, CONTROL, IDLE = 1, 0, -1


@dataclass(frozen=True)
class Target:
    """One entry per row. Strata, clusters, sets and subgroups are codes from 0, with no gaps."""

    outcomes: Floats  # (n_rows, n_outcomes)
    arm: Ints  # TREATED, CONTROL or IDLE
    propensity: Floats | None = None
    stratum: Ints | None = None
    cluster: Ints | None = None
    matched_set: Ints | None = None
    subgroup: Ints | None = None
    labels: Labels = field(default_factory=Labels)
    holds_scores: bool = False  # whether the outcomes are effect scores
    has_arms: bool = True  # a user's own scores have none; every row then counts as TREATED
    score_kurtosis: float = 1.0  # of skewed scores: one unit in this many carries their variance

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
    def takes_part(self) -> Bools:
        return self.arm != IDLE

    @property
    def block(self) -> Ints | None:
        """What treatment was randomised within. Matched sets lie inside strata, so they win."""
        return self.stratum if self.matched_set is None else self.matched_set

    @cached_property
    def design(self) -> Design:
        """Units, strata and propensities. Every row must take part."""
        return Design(self.treated, self.propensity, self.block, self.cluster)

    def take(self, rows: Rows) -> Target:
        """A copy that holds these rows and knows nothing of the others."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)

        def codes(column: Ints | None) -> Ints | None:
            return None if column is None else renumber(column[rows])

        return replace(
            self,
            outcomes=self.outcomes.take(rows, axis=0),
            arm=self.arm[rows],
            propensity=None if self.propensity is None else self.propensity[rows],
            stratum=codes(self.stratum),
            cluster=codes(self.cluster),
            matched_set=codes(self.matched_set),
            subgroup=codes(self.subgroup),
        )

    def with_outcomes(self, outcomes: Floats) -> Target:
        return replace(self, outcomes=outcomes[:, None] if outcomes.ndim == 1 else outcomes)

    def with_scores(self, *columns: Floats) -> Target:
        """The scores; and perhaps noise with the variance that they have if the arms are alike."""
        return replace(self, outcomes=np.column_stack(columns), holds_scores=True)

    def to_frame(self) -> pd.DataFrame:
        """These rows as a target of their own, for an estimator inside another."""
        names = ("propensity", "stratum", "cluster", "matched_set", "subgroup")
        design = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        own = {"outcome": self.outcome, "treatment": self.arm}
        frame = pd.DataFrame((own if self.has_arms else {"effect_score": self.outcome}) | design)
        frame.attrs[UNLABELLED] = True
        return frame

    def participants(self) -> Target:
        """The rows of the two compared arms."""
        return self if self.takes_part.all() else self.take(self.takes_part)

"""Matched sets with residuals, which `fit` and `score` both start from."""

from dataclasses import dataclass

from .._core.experiment import Experiment
from .._core.nuisance import Covariates
from .._core.target import Target
from .._core.typing import Floats, Ints
from ._sets import Sets, compared_values


@dataclass(frozen=True, eq=False)
class MatchedSample:
    """An experiment's rows in matched sets, with their residuals."""

    experiment: Experiment
    rows: Covariates  # all that take part
    matched_set: Ints  # for each of those; −1 if unmatched
    sets: Sets
    # The matched rows, in the order of `sets`. Outcomes are turned so that higher is a gain.
    target: Target
    residuals: Floats
    tested: Floats  # the residuals, or their distances from the centre

    @property
    def values(self) -> Floats:
        """Return what the rows of a set are ranked by: (n_matched_rows, n_outcomes)."""
        return compared_values(self.target.outcomes, self.tested, self.sets)

    @property
    def positions(self) -> Ints:
        """Return the matched rows' positions in X."""
        return self.rows.positions()[self.sets.rows]

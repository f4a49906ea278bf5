"""From an experiment to matched sets with residuals: the steps that `fit` and `score` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.adjustment import Covariates, Learner
from .._core.experiment import Experiment
from .._core.seeds import make_generator, spawn
from .._core.target import Target
from .._core.typing import Floats, Ints
from ._design import warn_of_reused_rows
from ._matcher import PropensityMatcher, match_rows
from ._sets import Sets, arrange_sets, compared_values, find_residuals


@dataclass(frozen=True, eq=False)
class MatchedSample:
    experiment: Experiment
    rows: Covariates  # all that take part
    matched_set: Ints  # for each of those; −1 if unmatched
    sets: Sets
    # The matched rows, in the order of `sets`. Outcomes are turned so that higher is a gain.
    target: Target
    residuals: Floats
    values: Floats  # what the rows of a set are ranked by

    @property
    def positions(self) -> Ints:
        """Where the matched rows are in X."""
        return self.rows.positions()[self.sets.rows]


def match_sample(
    experiment: Experiment,
    rows: Covariates,
    matcher: PropensityMatcher,
    exact: Sequence[int],
    learner: Learner,
    direction: int,
    absolute_residuals: bool,
    rng: np.random.Generator,
) -> MatchedSample:
    matching_rng, order_rng, model_rng = spawn(rng, 3)
    target = experiment.target
    matched_set = target.matched_set
    if matched_set is None:
        if matcher.random_state is not None:
            matching_rng = make_generator(matcher.random_state)
        within = [] if target.subgroup is None else [target.subgroup]
        matched_set, _ = match_rows(matcher, rows, target.treated, matching_rng, exact, within)
    else:
        warn_of_reused_rows(rows, target)
    outcomes = direction * target.outcomes
    sets = arrange_sets(matched_set, rows, outcomes, order_rng)
    # A model of counts, say, needs the outcome as it is.
    residuals = direction * find_residuals(learner, rows, target.outcomes, sets, model_rng)
    columns = {**target.columns, "matched_set": matched_set}
    matched = replace(target, outcomes=outcomes, columns=columns).take(sets.rows)
    values = residuals
    if absolute_residuals:
        # Far from the centre is high. That distance is predicted too: noise can follow the arms.
        distances = np.abs(values - values.mean(axis=0))
        learner = Learner(None if learner.model is None else "auto")
        only = Sets(np.arange(len(sets.rows)), sets.of_row, sets.ends)
        values = find_residuals(learner, rows.take(sets.rows), distances, only, model_rng)
    values = compared_values(matched.outcomes, values, sets)
    return MatchedSample(experiment, rows, matched_set, sets, matched, residuals, values)

"""From an experiment to matched sets with residuals: the steps that `fit` and `score` share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._core.experiment import Experiment
from .._core.nuisance import Covariates, Learner
from .._core.seeds import make_generator, spawn
from .._core.target import Target
from .._core.typing import Floats, Ints
from ._design import reused_rows
from ._matcher import PropensityMatcher, find_scores, match_rows
from ._sets import Sets, arrange_sets, compared_values, find_residuals

SETS_PER_RUN = 4
# From every row's residuals and propensity, the groups to match within. It is handed no arm.
FindGroups = Callable[[Floats, Floats], Ints]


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


@dataclass(frozen=True)
class Sampler:
    """Matches the rows, unless their sets are given, and adjusts their outcomes."""

    matcher: PropensityMatcher
    exact: Sequence[int]
    learner: Learner
    direction: int
    uses_absolute_residuals: bool

    def sample(
        self,
        experiment: Experiment,
        rows: Covariates,
        find_groups: FindGroups | None,
        rng: np.random.Generator,
    ) -> MatchedSample:
        matching_rng, order_rng, model_rng = spawn(rng, 3)
        target, learner = experiment.target, self.learner
        outcomes = self.direction * target.outcomes
        # A model of counts, say, needs the outcome as it is.
        if (matched_set := target.matched_set) is None:
            alone = Sets.of_single_rows(len(rows))
            residuals = find_residuals(learner, rows, target.outcomes, alone, model_rng)
            matched_set = self._match(experiment, rows, residuals, find_groups, matching_rng)
            sets = arrange_sets(matched_set, rows, outcomes, order_rng)
            residuals = residuals[sets.rows]
        else:
            experiment.inspection.enforce(reused_rows(rows, target))
            sets = arrange_sets(matched_set, rows, outcomes, order_rng)
            residuals = find_residuals(learner, rows, target.outcomes, sets, model_rng)
        columns = {**target.columns, "matched_set": matched_set}
        matched = replace(target, outcomes=outcomes, columns=columns).take(sets.rows)
        values = residuals = self.direction * residuals
        if self.uses_absolute_residuals:
            # Far from the centre is high. That is predicted too: noise can follow the arms.
            distances = np.abs(values - values.mean(axis=0))
            learner = Learner(None if learner.model is None else "auto")
            only = Sets(np.arange(len(sets.rows)), sets.of_row, sets.ends)
            values = find_residuals(learner, rows.take(sets.rows), distances, only, model_rng)
        return MatchedSample(experiment, rows, matched_set, sets, matched, residuals, values)

    def _match(
        self,
        experiment: Experiment,
        rows: Covariates,
        residuals: Floats,
        find_groups: FindGroups | None,
        rng: np.random.Generator,
    ) -> Ints:
        """Return each row's set, or −1, from matching inside the given or the found groups."""
        matcher, target = self.matcher, experiment.target
        if matcher.random_state is not None:
            rng = make_generator(matcher.random_state)
        model_rng, order_rng = spawn(rng, 2)
        scores = find_scores(
            matcher, rows, target.treated, self.exact, experiment.inspection, model_rng
        )
        within = [] if target.subgroup is None else [target.subgroup]
        if find_groups is not None:
            within.append(find_groups(residuals, expit(scores)))
        size = matcher.run_size
        size = SETS_PER_RUN * (matcher.ratio + 1) if isinstance(size, str) else size
        return match_rows(
            matcher, rows, target.treated, scores, self.exact, within, size, order_rng
        )

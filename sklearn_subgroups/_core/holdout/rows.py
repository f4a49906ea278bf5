"""Choose on some rows, and test on the rest.

``SampleSplitter`` hands the search its own rows' outcomes and arms, and keeps the others' back.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cohort.outcomes import predict_both_arms
from ..effect import Sample, ScoreSample, sample_of
from ..errors import InputError
from ..features import Binned
from ..nuisance import (
    Covariates,
    Learner,
    Training,
    adjustment_folds,
    as_dense,
    count_folds,
    design_matrix,
    fit_least_squares,
    weighted_mean,
)
from ..nuisance.doubly_robust import Nuisance, learn_nuisance
from ..seeds import spawn
from ..splitting import assign_folds, split_holdout
from ..target import Target
from ..typing import Bools, Floats


@dataclass(frozen=True, eq=False)
class SearchRows:
    """All that a search is handed. Every row's stratum holds both arms."""

    covariates: Covariates
    sample: Sample  # each row is adjusted by a model that did not see it

    def __len__(self) -> int:
        return len(self.target)

    @property
    def target(self) -> Target:
        return self.sample.target

    @property
    def binned(self) -> Binned:
        return self.covariates.binned


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The rows that are kept for the test."""

    mask: Bools  # among the rows that take part
    sample: Sample
    nuisance: Nuisance | None = None  # what made their effect scores


@dataclass(frozen=True, eq=False)
class SampleSplitter:
    """Turns rows into adjusted samples.

    ``hold_out`` parts them, and adjusts both parts with models fitted on the search's part alone.
    The ``adjust_`` methods hold nothing out.
    """

    rows: Covariates
    target: Target
    outcome_model: Learner
    propensity_model: Any = None

    def hold_out(
        self, test_size: float, rng: np.random.Generator
    ) -> tuple[SearchRows, HeldOutRows]:
        split_rng, *model_rngs = spawn(rng, 3)
        return self.prepare(split_holdout(self.target, test_size, split_rng), model_rngs)

    def prepare(
        self, held_out: Bools, rngs: list[np.random.Generator]
    ) -> tuple[SearchRows, HeldOutRows]:
        """Return the two parts of a split that has been made."""
        rows, target = self.rows, self.target
        if self.propensity_model is None and target.has_arms:
            search, adjustment = self._adjust(held_out, *rngs)
            # A default horizon is the search's, which the held-out times have no say in.
            fresh = replace(target.take(held_out), measure=search.sample.measure)
            return search, HeldOutRows(held_out, sample_of(fresh, adjustment))
        known, known_target = rows.take(~held_out), target.take(~held_out)
        if self.propensity_model is None:
            search = SearchRows(known, ScoreSample(known_target, scores=known_target.outcome))
            return search, HeldOutRows(held_out, sample_of(target).take(held_out))
        if isinstance(self.propensity_model, str):
            raise InputError(
                "'auto' needs all the rows, and these are split. Pass a classifier such as "
                "LogisticRegression(), or use the explorer by itself.",
                parameter="propensity_model",
            )
        of_arm = Learner(self.propensity_model, self.outcome_model.n_jobs, "propensity_model")
        scores, nuisance = learn_nuisance(of_arm, self.outcome_model, known, known_target, rngs[0])
        scored = nuisance.score_rows(rows.take(held_out), target.take(held_out))
        return SearchRows(known, scores), HeldOutRows(held_out, scored, nuisance)

    def keep_all(self, rng: np.random.Generator) -> HeldOutRows:
        """Test every row. Each half is adjusted by models that learn on the other."""
        target, everyone = self.target, np.ones(len(self.target), dtype=bool)
        if self.outcome_model.model is None:
            return HeldOutRows(everyone, sample_of(target))
        split_rng, *model_rngs = spawn(rng, 3)
        half, adjustment = split_holdout(target, 0.5, split_rng), np.empty(len(target))
        for rows in (half, ~half):
            other, adjustment[rows] = self._adjust(rows, *model_rngs)
            if not len(other):
                return HeldOutRows(everyone, sample_of(target))
        return HeldOutRows(everyone, sample_of(target, adjustment))

    def adjust_all(self, rng: np.random.Generator, n_repeats: int = 1) -> Sample:
        """Return every row, adjusted out of fold. Small strata stay whole, lest they bias it.

        The prediction is the mean over ``n_repeats`` draws of the folds.
        """
        target, sample = self.target, sample_of(self.target)
        if self.outcome_model.model is None or not target.has_arms:
            return sample
        if target.is_cohort:
            each = [
                predict_both_arms(self.rows, target, self.outcome_model, rng)
                for _ in range(n_repeats)
            ]
            return sample_of(target, np.mean(each, axis=0))
        weight, predictions = np.square(target.design.inverse_propensity), []
        for _ in range(n_repeats):
            fold = assign_folds(target, count_folds(len(target)), rng)
            training = Training(self.rows, sample.levelled_outcome, fold, weight)
            predictions.append(self.outcome_model.out_of_fold(training, rng))
        return sample_of(target, np.mean(predictions, axis=0))

    def adjust_by_least_squares(self, is_conditional: bool = False) -> Sample:
        """Return every row, adjusted for every column: marginally, or in the protocol's model."""
        if "start" in self.target.columns and not is_conditional:
            raise InputError(
                " is needed for covariates beside 'start', which only Cox's model can take.",
                parameter="conditional",
            )
        plain, design = sample_of(self.target), design_matrix(self.rows)
        if not self.target.has_arms:
            raise InputError("Covariates do not combine with 'effect_score'. Leave them out.")
        fit = fit_least_squares(design, self.target, plain.working_outcome, plain.weight)
        sample = sample_of(self.target, *fit)
        if not is_conditional:
            return sample
        design = as_dense(design)
        design = design[:, np.ptp(design, axis=0) > 0]
        return replace(sample, covariates=(design - design.mean(axis=0)) / design.std(axis=0))

    def rejoin(
        self,
        search: SearchRows,
        held_out: HeldOutRows,
        target: Target,
        rng: np.random.Generator,
        cost: Floats | float = 0.0,
    ) -> Sample:
        """Return every row, once the search is over. Its models serve again where they can.

        ``target`` has the outcomes before ``cost``, which is every row's, treated or not.
        """
        mask, target = held_out.mask, replace(target, measure=search.sample.measure)
        if isinstance(search.sample, ScoreSample) and isinstance(held_out.sample, ScoreSample):
            parts = search.sample, held_out.sample
            if parts[0].null_terms is None or parts[1].null_terms is None:
                return sample_of(target)
            scores = _merge(mask, parts[0].scores, parts[1].scores)
            null_terms = _merge(mask, parts[0].null_terms, parts[1].null_terms)
            return ScoreSample(target, scores=scores + cost, null_terms=null_terms)
        # The search's folds split small strata, which only steers it but would bias an estimate.
        if target.block is not None or len(search) + np.count_nonzero(mask) < len(target):
            return replace(self, target=target).adjust_all(rng)
        return sample_of(target, _merge(mask, search.sample.prediction, held_out.sample.prediction))

    def _adjust(
        self, held_out: Bools, fold_rng: np.random.Generator, model_rng: np.random.Generator
    ) -> tuple[SearchRows, Floats | float]:
        """Return the search's rows; and the others' adjustment, made without their target."""
        known, target = self.rows, self.target
        if held_out.any():
            known, target = known.take(~held_out), target.take(~held_out)
        if not (comparable := target.design.comparable).all():
            known, target = known.take(comparable), target.take(comparable)
        plain = sample_of(target)
        target, outcome = replace(target, measure=plain.measure), plain.working_outcome
        weight = np.square(target.design.inverse_propensity)  # these leave the least variance
        if self.outcome_model.model is None or not len(target):
            mean = weighted_mean(outcome, weight) if len(target) else 0.0
            return SearchRows(known, sample_of(target, mean)), mean
        training = Training(known, outcome, adjustment_folds(target, fold_rng), weight)
        known_part, fresh = self.outcome_model.cross_fit(
            training, self.rows.take(held_out), model_rng
        )
        return SearchRows(known, sample_of(target, known_part)), fresh


def _merge(mask: Bools, outside: Floats | float, inside: Floats | float) -> Floats:
    merged = np.empty(len(mask))
    merged[~mask], merged[mask] = outside, inside
    return merged

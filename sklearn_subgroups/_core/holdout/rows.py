"""Choose on some rows, and test on the rest.

``SampleSplitter`` hands the search its own rows' outcomes and arms, and keeps the others' back.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..effect import ArmContrast, Estimand, MeanScore, estimand_of
from ..errors import InputError
from ..features import Binned
from ..nuisance import (
    Covariates,
    Learner,
    Training,
    adjustment_folds,
    count_folds,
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
    estimand: Estimand  # each row is adjusted by a model that did not see it

    def __len__(self) -> int:
        return len(self.target)

    @property
    def target(self) -> Target:
        return self.estimand.target

    @property
    def binned(self) -> Binned:
        return self.covariates.binned

    def effect_scores(self, is_centred: bool = False) -> Floats:
        return self.estimand.effect_scores(is_centred)


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The rows that are kept for the test."""

    mask: Bools  # among the rows that take part
    estimand: Estimand
    nuisance: Nuisance | None = None  # what made their effect scores


@dataclass(frozen=True, eq=False)
class SampleSplitter:
    """Parts the rows, and adjusts both parts with models fitted on the search's part alone."""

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
        """For a split that has been made."""
        rows, target = self.rows, self.target
        if self.propensity_model is None and target.has_arms:
            search, adjustment = self._adjust(held_out, *rngs)
            # A default horizon is the search's, which the held-out times have no say in.
            fresh = replace(target.take(held_out), measure=search.estimand.measure)
            return search, HeldOutRows(held_out, estimand_of(fresh, adjustment))
        known, known_target = rows.take(~held_out), target.take(~held_out)
        if self.propensity_model is None:
            search = SearchRows(known, MeanScore(known_target, known_target.outcome))
            return search, HeldOutRows(held_out, estimand_of(target).take(held_out))
        of_arm = Learner(self.propensity_model, self.outcome_model.n_jobs, "propensity_model")
        scores, nuisance = learn_nuisance(of_arm, self.outcome_model, known, known_target, rngs[0])
        scored = nuisance.score_rows(rows.take(held_out), target.take(held_out))
        return SearchRows(known, scores), HeldOutRows(held_out, scored, nuisance)

    def keep_all(self, rng: np.random.Generator) -> HeldOutRows:
        """Test every row. Each half is adjusted by models that learn on the other."""
        target, everyone = self.target, np.ones(len(self.target), dtype=bool)
        if self.outcome_model.model is None:
            return HeldOutRows(everyone, estimand_of(target))
        split_rng, *model_rngs = spawn(rng, 3)
        half, adjustment = split_holdout(target, 0.5, split_rng), np.empty(len(target))
        for rows in (half, ~half):
            other, adjustment[rows] = self._adjust(rows, *model_rngs)
            if not len(other):
                return HeldOutRows(everyone, estimand_of(target))
        return HeldOutRows(everyone, estimand_of(target, adjustment))

    def adjust_all(self, rng: np.random.Generator) -> Estimand:
        """Every row, adjusted out of fold. Small strata stay whole, or they would bias it."""
        target, estimand = self.target, estimand_of(self.target)
        if self.outcome_model.model is None or not target.has_arms:
            return estimand
        fold = assign_folds(target, count_folds(len(target)), rng)
        weight = np.square(target.design.inverse_propensity)
        training = Training(self.rows, estimand.working_outcome, fold, weight)
        return estimand_of(target, self.outcome_model.out_of_fold(training, rng))

    def adjust_by_least_squares(self) -> ArmContrast:
        """Every row, adjusted for every column."""
        plain = estimand_of(self.target)
        if not isinstance(plain, ArmContrast):
            raise InputError("Covariates do not combine with 'effect_score'. Leave them out.")
        fit = fit_least_squares(self.rows, self.target, plain.working_outcome, plain.weight)
        return type(plain)(self.target, *fit)

    def rejoin(
        self,
        search: SearchRows,
        held_out: HeldOutRows,
        target: Target,
        rng: np.random.Generator,
        cost: Floats | float = 0.0,
    ) -> Estimand:
        """Every row, once the search is over. Its models serve again where they can.

        ``target`` has the outcomes before ``cost``, which is every row's, treated or not.
        """
        mask, target = held_out.mask, replace(target, measure=search.estimand.measure)
        if isinstance(search.estimand, MeanScore) and isinstance(held_out.estimand, MeanScore):
            parts = search.estimand, held_out.estimand
            if parts[0].null_terms is None or parts[1].null_terms is None:
                return estimand_of(target)
            scores = _merge(mask, parts[0].scores, parts[1].scores)
            return MeanScore(
                target, scores + cost, _merge(mask, parts[0].null_terms, parts[1].null_terms)
            )
        # The search's folds split small strata, which only steers it but would bias an estimate.
        if target.block is not None or len(search) + np.count_nonzero(mask) < len(target):
            return replace(self, target=target).adjust_all(rng)
        assert isinstance(search.estimand, ArmContrast)
        assert isinstance(held_out.estimand, ArmContrast)
        return estimand_of(
            target, _merge(mask, search.estimand.prediction(), held_out.estimand.prediction())
        )

    def _adjust(
        self, held_out: Bools, fold_rng: np.random.Generator, model_rng: np.random.Generator
    ) -> tuple[SearchRows, Floats | float]:
        """The search's rows; and the others' adjustment, which reads nothing of their target."""
        known, target = self.rows, self.target
        if held_out.any():
            known, target = known.take(~held_out), target.take(~held_out)
        if not (comparable := target.design.comparable).all():
            known, target = known.take(comparable), target.take(comparable)
        plain = estimand_of(target)
        target, outcome = replace(target, measure=plain.measure), plain.working_outcome
        weight = np.square(target.design.inverse_propensity)  # these leave the least variance
        if self.outcome_model.model is None or not len(target):
            mean = weighted_mean(outcome, weight) if len(target) else 0.0
            return SearchRows(known, estimand_of(target, mean)), mean
        training = Training(known, outcome, adjustment_folds(target, fold_rng), weight)
        own, fresh = self.outcome_model.cross_fit(training, self.rows.take(held_out), model_rng)
        return SearchRows(known, estimand_of(target, own)), fresh


def _merge(mask: Bools, outside: Floats | float, inside: Floats | float) -> Floats:
    merged = np.empty(len(mask))
    merged[~mask], merged[mask] = outside, inside
    return merged

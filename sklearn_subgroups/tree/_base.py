"""What the tree and the forest share: the options, the hold-out, the test and the score."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from sklearn.utils.metaestimators import available_if

from .._core.design_checks import pooled_levels
from .._core.effect import sample_of
from .._core.errors import InputError, warn
from .._core.estimator.base import SubgroupEstimator
from .._core.estimator.parameters import (
    check_choice,
    check_integer,
    check_number,
    direction_of,
    is_integer,
    side_of,
)
from .._core.estimator.progress import Progress
from .._core.experiment import Experiment
from .._core.features import Table
from .._core.grower import LEAF
from .._core.holdout import (
    Claim,
    HeldOutRows,
    HoldoutResult,
    Hypothesis,
    SampleSplitter,
    SearchRows,
    hypothesis_type,
)
from .._core.nuisance import Covariates, check_outcome_model
from .._core.nuisance.doubly_robust import check_observational
from .._core.policy.hurdle import (
    Hurdle,
    bind_baseline,
    check_baseline,
    check_cost,
    check_is_difference,
)
from .._core.rules import Rule
from .._core.seeds import streams
from .._core.target import Target
from .._core.text.covariate_summary import summarise_covariates
from .._core.text.holdout import summarise
from .._core.text.summary import Summary
from .._core.typing import Bools, Floats, Ints
from ._baseline import with_baseline
from ._criteria import CRITERIA, Criterion
from ._scores import SMALLEST_LEAF, Limits, Scores

MAX_AUTO_LEAF = 200
FEATURE_RULES = {"sqrt": math.sqrt, "log2": math.log2, "third": lambda n: n / 3}


def _has_objective(objective: str) -> Any:
    def check(estimator: SignificanceEstimator) -> bool:
        if estimator.objective != objective:
            raise AttributeError(f"This needs objective={objective!r}.")
        return True

    return available_if(check)


class SignificanceEstimator(SubgroupEstimator):
    """Grows on some rows, and tests on the rest."""

    _honoured = ("score", "time", "endpoint", "metric")
    _n_steps = 4

    test_size: float
    max_depth: Any
    min_samples_leaf: float | str
    min_gain: float
    max_features: float | str | None
    max_bins: int
    objective: str
    propensity_model: Any
    baseline: Rule | int | None
    cost: float | str
    direction_: int
    _result: HoldoutResult
    _cost: float | str = 0.0  # as it was at the fit
    _complete: tuple[int, ...] = ()  # the columns in which no training row had a gap

    def decision_function(self, X: Any) -> Floats:
        """How far each row is from the cut between in and out. Positive where ``predict`` is 1."""
        table = self._read_features(X)
        margin = self._margins_and_values(table)[0]
        if self._baseline is None:
            return margin
        return np.where(self._baseline.mask(table.data), np.nextafter(-margin, np.inf), margin)

    @_has_objective("weighted")
    def predict_weight(self, X: Any) -> Floats:
        """Each row's weight in the test, from 0 to 1. Needs ``objective="weighted"``."""
        return self._margins_and_values(self._read_features(X))[1]

    @_has_objective("heterogeneity")
    def predict_level(self, X: Any) -> Ints:
        """+1 for a high gain, 0 for neutral, −1 for low. Needs ``objective="heterogeneity"``."""
        return self._margins_and_values(self._read_features(X))[1].astype(np.int64)

    def _summarise(self) -> Summary:
        return summarise(self._result, getattr(self, "rule_", None), self._counts)

    @abstractmethod
    def _grow(
        self, target: Target, ways: list[Scores], rows: Covariates, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Publish the model and ``direction_``. ``target`` and ``ways`` are the growing rows'.

        Returns the margins and values of ``rows``.
        """

    @abstractmethod
    def _margins_and_values(self, table: Table) -> tuple[Floats, Floats]:
        """Return margins, which are positive in the group; and the 0/1, weights or levels."""

    def _describe(self, covariates: Covariates, hypothesis: Hypothesis) -> dict[str, Any]:
        """Return the result's fields that say who was found. With no rule, that is a summary."""
        return {"covariate_summary": summarise_covariates(covariates, hypothesis.group)}

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        coding_rng, split_rng, search_rng = streams(self._seed, 3)
        self._baseline = bind_baseline(self.baseline, experiment.table)
        self._objective, self._cost = self.objective, self.cost
        hurdle = Hurdle(self.cost, direction_of(self.alternative), self._baseline)
        baseline = hurdle.treated_today(experiment.table)
        if self._baseline and self._baseline.columns and len(np.unique(np.asarray(baseline))) == 1:
            warn(
                f"baseline=({self._baseline}) treats every row or none. It is read on the columns "
                "that reach this estimator: check their units, and drop any scaler before it.",
                code="constant_baseline",
            )
        with progress.step("code the features"):
            covariates = self._code_features(
                experiment, coding_rng, max_bins=self.max_bins, n_jobs=self.n_jobs
            )
            self._features = covariates.binned.features
            if self.propensity_model is not None:
                experiment.inspection.enforce(pooled_levels(covariates))
        with progress.step("hold out and adjust"):
            models = self._learner(), self.propensity_model
            net = hurdle.net_target(experiment.table, experiment.everyone)
            net = experiment.target if net is experiment.everyone else net.participants()
            splitter = SampleSplitter(covariates, net, *models)
            growing, held_out = splitter.hold_out(self.test_size, split_rng)
            self._nuisance = held_out.nuisance
        with progress.step("grow"):
            criterion = self._criterion()
            flipped = None if baseline is None else baseline[growing.covariates.positions()]
            scores = Scores.of(growing, criterion, self._limits(growing), flipped)
            ways = self._ways_to_grow(scores)
            treats = None if baseline is None else baseline[covariates.positions()]
            everyone = replace(covariates, binned=with_baseline(covariates.binned, treats))
            margins, values = self._grow(growing.target, ways, everyone, search_rng)
        with progress.step("test the subgroup"):
            hypothesis = self._as_hypothesis(margins, values, treats)
            self._test(experiment, splitter, growing, held_out, hypothesis)
            if (
                held_out.mask.any()
                and not self.significant_
                and not isinstance(self.min_samples_leaf, str)
            ):
                self._result = replace(self._result, n_hidden=_hidden_group(ways))
            cost = experiment.taking_part(
                hurdle.cost_by_row(experiment.table, experiment.everyone.included)
            )
            gross = splitter.rejoin(growing, held_out, experiment.target, split_rng, cost)
            self._keep_overall(gross.overall(self.alpha))

    def _ways_to_grow(self, scores: Scores) -> list[Scores]:
        directions = (
            [1, -1] if self.alternative == "two-sided" else [direction_of(self.alternative)]
        )
        if scores.criterion.is_centred:  # its two directions are one
            directions = directions[:1]
        signed = [scores.signed(direction) for direction in directions]
        if isinstance(self.min_samples_leaf, str) and (size := _hidden_group(signed)):
            # Folds and bootstrap samples hold only some of its rows.
            limits = replace(scores.limits, min_samples_leaf=max(size // 4, SMALLEST_LEAF))
            signed = [replace(way, limits=limits) for way in signed]
        return [way for scores in signed for way in scores.ways_to_grow()]

    def _publish_importances(self, feature: Ints, gain: Floats) -> None:
        """Share out the nodes' gains among the features. A baseline's cut does not count."""
        cuts = (feature != LEAF) & (feature < len(self._features))
        gains = np.bincount(feature[cuts], gain[cuts], minlength=len(self._features))
        self.feature_importances_ = gains / (gains.sum() or 1.0)

    def _test(
        self,
        experiment: Experiment,
        splitter: SampleSplitter,
        growing: SearchRows,
        held_out: HeldOutRows,
        hypothesis: Hypothesis,
    ) -> None:
        is_held_out, side = bool(self.test_size), side_of(self.direction_)
        if is_held_out:
            result = hypothesis.take(held_out.mask).test(held_out.sample, self.alpha, side)
        else:
            everyone = growing.sample if self._nuisance else sample_of(splitter.target)
            result = hypothesis.test(everyone, self.alpha, side)
        self.holdout_mask_ = experiment.spread(held_out.mask)
        is_whole = experiment.rows is None
        self.selected_ = hypothesis.policy if is_whole else self._select(experiment.table)
        self.holdout_effect_ = result.effect if is_held_out else None
        self.holdout_test_ = result.test if is_held_out else None
        self.p_value_ = result.test.p_value if is_held_out else math.nan
        self.significant_, self.guarantee_ = bool(self.p_value_ <= self.alpha), "approximate"
        self._result = HoldoutResult.of(
            hypothesis,
            splitter.rows,
            cost=self.cost,
            holdout_test=result,
            objective=self.objective,
            is_held_out=is_held_out,
            is_adjusted=is_held_out and self.outcome_model is not None,
            is_observational=self._nuisance is not None,
            alternative=self.alternative,
            direction=self.direction_,
            n_growing=len(growing),
            was_searched=self.max_depth != 0,
            **self._describe(splitter.rows, hypothesis),
        )

    def _as_hypothesis(self, margins: Floats, values: Floats, baseline: Bools | None) -> Hypothesis:
        return hypothesis_type(self._objective, baseline is not None)(margins > 0, values, baseline)

    def _hypothesis(self, table: Table) -> Hypothesis:
        baseline = self._hurdle.treated_today(table)
        return self._as_hypothesis(*self._margins_and_values(table), baseline)

    @property
    def _hurdle(self) -> Hurdle:
        return Hurdle(self._cost, self.direction_, self._baseline)

    def _claim(self, table: Table) -> Claim:
        return Claim(
            self._hypothesis(table),
            self._result.alternative,
            self.direction_,
            self._counts.measure,
            self._hurdle,
            self.propensity_model,
        )

    def _select(self, table: Table) -> Bools:
        return self._hypothesis(table).policy

    def _score(self, table: Table, target: Target) -> float:
        hypothesis = self._hypothesis(table).take(target.included)
        target = self._hurdle.net_target(table, target)
        if self._nuisance is None:
            return self.direction_ * hypothesis.z(sample_of(target.participants())) + 0.0
        return self.direction_ * hypothesis.z(self._nuisance.score_table(table, target)) + 0.0

    def _skip_own_test(self) -> None:
        self.test_size = 0

    def _score_direction(self) -> int:
        return self.direction_

    def _criterion(self) -> Criterion:
        z_ratio = math.sqrt(self.test_size / (1 - self.test_size)) if self.test_size else 1.0
        return CRITERIA[self.objective](z_ratio, float(ndtri(1 - self.alpha)))

    def _limits(self, growing: SearchRows) -> Limits:
        n_rows = len(growing)
        leaf, features = self.min_samples_leaf, self.max_features
        if isinstance(leaf, str):
            leaf = min(max(math.ceil(n_rows / 20), SMALLEST_LEAF), MAX_AUTO_LEAF)
        elif not is_integer(leaf):
            leaf = math.ceil(leaf * n_rows)
        if features is None:
            features = self.n_features_in_
        elif isinstance(features, str):
            features = FEATURE_RULES[features](self.n_features_in_)
        elif not is_integer(features):
            features = features * self.n_features_in_
        has_arms, by_arm = growing.target.has_arms, growing.target.design.unit_counts.sum(axis=0)
        n_units = by_arm.min() if has_arms else by_arm.sum()
        n_test_units = (
            round(n_units * self.test_size / (1 - self.test_size)) if self.test_size else None
        )
        return Limits(
            max(int(leaf), 1), float(self.min_gain), max(int(features), 1), has_arms, n_test_units
        )

    def _check_design(self, experiment: Experiment) -> None:
        super()._check_design(experiment)
        if self.propensity_model is not None:
            check_observational(experiment.target)
        for option in ("cost", "baseline"):
            if getattr(self, option) not in (None, 0):
                check_is_difference(option, experiment.target)
        is_own_model = not (self.outcome_model is None or isinstance(self.outcome_model, str))
        if not experiment.target.has_arms and is_own_model:
            raise InputError(
                "outcome_model does not combine with a target of 'effect_score', which has no "
                "outcome to predict. Leave outcome_model at its default."
            )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("test_size", self.test_size, "[0, 1)")
        check_number("min_gain", self.min_gain, "[0, inf)")
        check_integer("max_bins", self.max_bins, 2, 255)
        check_choice("objective", self.objective, list(CRITERIA))
        check_outcome_model(self.outcome_model)
        check_baseline(self.baseline)
        check_cost(self.cost)
        if self.cost != 0 and self.alternative == "two-sided":
            self._refuse("cost", "alternative", "A net gain needs to know which way is better")
        for name, shares, words in (
            ("min_samples_leaf", "(0, 1)", ("auto",)),
            ("max_features", "(0, 1]", (*FEATURE_RULES, None)),
        ):
            value = getattr(self, name)
            if isinstance(value, (float, np.floating)):
                check_number(name, value, shares, also=words)
            else:
                check_integer(name, value, 1, also=words)
        has_baseline, differs = self.baseline not in (None, 0), self._criterion().is_centred
        if has_baseline and differs:
            self._refuse("baseline", "objective", "Levels are no policy to compare")
        if has_baseline and self.alternative == "two-sided":
            self._refuse("baseline", "alternative", "A policy needs to know which way is better")
        if differs and self.max_depth == 0:
            self._refuse("objective", "max_depth", "One leaf has nothing to differ from")


def _hidden_group(ways: list[Scores]) -> int | None:
    sizes = (way.hidden_group() for way in ways if not way.follows_differences)
    return min(filter(None, sizes), default=None)

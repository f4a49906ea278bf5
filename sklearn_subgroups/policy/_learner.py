"""``PolicyLearner``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.effect import EffectEstimate, sample_of
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator, with_parameters
from .._core.estimator.parameters import check_choice, check_integer, check_number, direction_of
from .._core.estimator.progress import Progress
from .._core.experiment import Experiment
from .._core.features import Binned, Table, recode
from .._core.holdout import Claim, hypothesis_type
from .._core.nuisance import Covariates, Learner, check_outcome_model
from .._core.nuisance.user_models import is_model
from .._core.policy.adjusting import Adjusted
from .._core.policy.evaluation import ScoreEvaluation, evaluate
from .._core.policy.gains import MEASURES, with_horizon
from .._core.policy.hurdle import Hurdle
from .._core.policy.judging import has_every_arm, strata_that_lack_an_arm
from .._core.policy.terms import as_chances, cost_of_each, net_gain
from .._core.rules import Rule
from .._core.seeds import make_generator, streams
from .._core.target import MeasureRequest, Target
from .._core.text.covariate_summary import summarise_covariates
from .._core.text.summary import Summary
from .._core.text.wording import listing
from .._core.typing import Bools, Floats, Ints
from ._forward import assign_forward, check_enough_units, draw_batches
from ._narration import name_arms, summarise
from ._options import check_budget, describe_baseline, read_baseline, read_costs
from ._policy import People, Policy, Recipe
from ._prices import Limits, Offers, draw_lots
from ._regressor import EffectRegressor
from ._result import PolicyResult, Validation
from ._verdicts import Assigned


@with_parameters
class PolicyLearner(SubgroupEstimator):
    """Whom to treat, with what, within a budget; and what that will gain.

    Each row gets the arm whose predicted effect is furthest above its cost. The policy is learned
    from every row. Its gain is bounded by forward validation: the rows are taken in batches, and
    each batch judges a policy that was learned from the earlier ones.

    Parameters
    ----------
    effect_model : "auto" or a regressor, default="auto"
        "auto" is the model of :class:`EffectRegressor`. A regressor is fitted to each arm's effect
        scores.
    cost : float, str or dict, default=0.0
        Of treating a row, in the outcome's units and beyond control's: a number, the name of a
        column of ``X``, or a dictionary of either by treated arm.
    budget : float, optional
        The most mean cost for each row, treated or not.
    max_share : float, optional
        The largest share of the rows that may be treated.
    baseline : an arm, a Rule or str, optional
        Today's policy: one arm for all, a rule for whom to treat, or the name of a column of ``X``
        that holds each row's arm. By default, control for all.
    max_depth : int, optional
        From 1 to 4: the policy is a tree of this depth, with rules and SQL.
    alpha : float, default=0.05
        The level of each one-sided test.
    alternative : {"greater", "less"}, default="greater"
        Whether a higher or a lower outcome is the gain. A gain is positive either way.
    measure : {"auto", "difference", "rmst", "survival"}, default="auto"
        With the target's ``event``, "auto" is the restricted mean.
    horizon : float, optional
        Of the restricted mean, or the survival.
    outcome_model : "auto", None or a regressor, default="auto"
        Cross-fitted, to take out noise.
    propensity_model : "auto" or a classifier, optional
        For one treated arm that was not randomised. ``X`` must then hold every confounder.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
    random_state, n_jobs, verbose
        As in scikit-learn. Results never depend on ``n_jobs``.

    Attributes
    ----------
    gain_ : EffectEstimate
        The mean net gain for each row over ``baseline``, with a one-sided bound. It is that of the
        policies that were judged, which saw fewer rows than the one that is returned.
    p_value_, significant_ : float, bool
        Its one-sided test.
    gains_ : DataFrame
        The same over each arm for all, over the baseline and, under a limit, over the same spending
        at random. The intervals are two-sided, and the p-values one-sided.
    targeting_p_value_ : float
        For "some policy that ignores the features, within the limits, does as well".
    curve_ : DataFrame
        The net ``gain`` over control for all, by ``share`` treated and by ``spending``. ``lower``
        and ``upper`` hold at every point at once. ``at_random`` is the gain with no targeting.
    evaluation_ : ScoreEvaluation or None
        Of the predicted effects, if there is one treated arm and no ``denominator``.
    arms_ : list
        Your own labels, control first, in the order of the columns of :meth:`predict_proba`.
    rules_ : dict
        With ``max_depth``: each arm's :class:`Rule`. A row that meets none gets control.
    rule_ : Rule
        With ``max_depth``: who is treated.
    selected_, overall_, guarantee_, classes_, n_features_in_, feature_names_in_
        As for every estimator here.

    Examples
    --------
    >>> from sklearn_subgroups import PolicyLearner
    >>> from sklearn_subgroups.datasets import make_corner_effect
    >>> trial = make_corner_effect(5000, inside=1, outside=0, random_state=0)
    >>> policy = PolicyLearner(cost=0.3, max_depth=2, random_state=0).fit(trial.data, trial.target)
    >>> policy.significant_, policy.targeting_p_value_ < 0.05, policy.rule_.columns
    (True, True, ['x0', 'x1'])
    """

    _honoured = ("score", "time", "metric", "arms")
    _alternatives = ("greater", "less")
    _weighs_cohort = True
    _n_steps = 3
    _tests_itself = True

    _: KW_ONLY
    effect_model: Any = "auto"
    cost: Any = 0.0
    budget: float | None = None
    max_share: float | None = None
    baseline: Any = None
    max_depth: int | None = None
    alpha: float = 0.05
    alternative: str = "greater"
    measure: str = "auto"
    horizon: float | None = None
    outcome_model: Any = "auto"
    propensity_model: Any = None
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def gain_(self) -> EffectEstimate:
        return self._validation().gain

    @property
    def gains_(self) -> pd.DataFrame:
        return self._validation().frame(self._result.alpha)

    @property
    def curve_(self) -> pd.DataFrame:
        return self._validation().curve.copy()

    @property
    def evaluation_(self) -> ScoreEvaluation | None:
        return self._validation().evaluation

    def predict_arm(self, X: Any) -> np.ndarray:
        """Each row's arm, as your own label, whether or not a gain is confirmed."""
        return pd.Series(self.arms_).to_numpy()[self._arms(self._read_features(X))]

    def predict_proba(self, X: Any) -> Floats:
        """Each row's chance of each of ``arms_``: 0 or 1, unless the row is tied at a limit."""
        table, policy = self._read_features(X), self._result.policy
        if policy.decision is not None:
            return as_chances(policy.decision.arms(table), len(self.arms_))
        return policy.prices.chances(self._offers(table))

    def decision_function(self, X: Any) -> Floats:
        """The best treated arm's predicted gain, less its cost.

        Under a limit, or with a tree, a row can have a positive value and not be treated.
        """
        offers = self._offers(self._read_features(X))
        return (offers.effects - offers.costs).max(axis=1)

    def to_sql(self, dialect: str | None = None, table: str | None = None) -> str:
        """An SQL expression that gives each row's arm, as :meth:`predict_arm` does.

        It needs ``max_depth``. The arguments are those of :meth:`Rule.to_sql`.
        """
        check_is_fitted(self)
        if self._result.decision is None:
            raise InputError("This policy is a model, which has no SQL. Fit it with max_depth=3.")
        return self._result.decision.to_sql(dialect, table)

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        coding_rng, outcome_rng, final_rng, batch_rng, forward_rng = streams(self._seed, 5)
        table, target, included = experiment.table, experiment.target, experiment.everyone.included
        self.arms_ = target.arm_labels
        with progress.step("adjust"):
            costs = experiment.taking_part(read_costs(self._costs(), table, included))
            check_budget(self.budget, costs, target)
            baseline = experiment.taking_part(
                read_baseline(self.baseline, self.arms_, table, included)
            )
            check_enough_units(target, table.n_rows)
            rows = self._code_features(experiment, coding_rng, n_jobs=self.n_jobs)
            experiment.inspection.enforce(strata_that_lack_an_arm(target))
            lots = experiment.taking_part(draw_lots(table, self._seed))
            people = People(rows, costs, lots, target.columns.get("weight", np.ones(len(target))))
            recipe, fixed = self._recipe(), with_horizon(target)
            adjusted = Adjusted.of(rows, fixed, recipe.direction, self._learner(), outcome_rng)
            overalls = tuple(
                _overall(adjusted, arm, recipe.direction, self.alpha)
                for arm in target.treated_arms or (None,)
            )
            self._keep_overall(overalls[0])
            n_lacking = int(np.count_nonzero(~has_every_arm(target))) if target.has_arms else 0
            self._counts = replace(self._counts.after(experiment.inspection), n_one_armed=n_lacking)
        with progress.step("learn the policy"):
            known = None if adjusted.prediction is None else recipe.direction * adjusted.prediction
            learned = recipe.learn(people, fixed, final_rng, is_final=True, prediction=known)
            arms = self._publish(experiment, people, *learned)
            self._result = replace(self._result, overalls=overalls)
        with progress.step("validate forward"):
            if self._tests_itself:
                # Each earlier fit gets the horizon as it was given, since a default reads outcomes.
                batch = draw_batches(target, batch_rng)
                forward = assign_forward(recipe, people, target, batch, forward_rng)
                judge, kept = adjusted.judge(batch > 0)
                by_row = batch, forward.arms, forward.effects, costs, arms
                assigned = Assigned(judge, *(v[kept] for v in by_row), recipe.limits, self.alpha)  # type: ignore[call-arg,arg-type]
                self._validate(assigned, baseline[kept], rows.take(kept))

    def _recipe(self) -> Recipe:
        is_built_in = isinstance(self.effect_model, (str, EffectRegressor))
        limits = (math.inf if limit is None else limit for limit in (self.budget, self.max_share))
        return Recipe(
            None if is_built_in else self.effect_model,
            self._learner(),
            direction_of(self.alternative),
            Limits(*map(float, limits)),
            self.max_depth,
            self.arms_,
        )

    def _costs(self) -> list[float | str]:
        each = cost_of_each(self.cost, self.arms_)
        return [cost if isinstance(cost, str) else float(cost) for cost in each]

    def _publish(
        self, experiment: Experiment, people: People, policy: Policy, offers: Offers
    ) -> Ints:
        """Publish the policy, and return each row's arm."""
        arms, names = (
            policy.arms(people.rows.own_table(), offers),
            name_arms(self.arms_, self._counts),
        )
        has_lots = policy.decision is None and policy.prices.binds
        is_tied = policy.prices.chances(offers).max(axis=1) < 1 if has_lots else arms < 0
        totals = np.bincount(arms, offers.weight, len(names))
        self._result = PolicyResult(
            policy,
            self.arms_,
            names,
            self._costs(),
            self._recipe().limits,
            describe_baseline(self.baseline, self.arms_, names),
            self.alpha,
            self.alternative,
            n_selected=int(np.count_nonzero(arms)),
            shares=(totals / totals.sum()).tolist(),
            spending=offers.spending(arms),
            # A single row at the edge is no tie.
            tied_share=float(offers.weight @ is_tied) if is_tied.sum() > 1 else 0.0,
            covariate_summary=[] if policy.rules else summarise_covariates(people.rows, arms > 0),
            is_of_offers="received" in experiment.target.columns,
        )
        self.selected_ = experiment.spread(arms > 0)
        if experiment.rows is not None:
            others = ~experiment.everyone.included
            self.selected_[others] = self._arms(experiment.table, ~others)[others] > 0
        if policy.decision is not None:
            self.rules_ = dict(zip(self.arms_, policy.rules or (), strict=True))
            self.rule_ = policy.decision.rule
        return arms

    def _validate(self, assigned: Assigned, baseline: Ints, rows: Covariates) -> None:
        gains, evaluation = assigned.gains(baseline, self._result.names), None
        if len(self.arms_) == 2 and not self._counts.has_denominator:
            evaluation = evaluate(
                assigned.judge,
                assigned.effects[:, 0],
                rows,
                self.alpha,
                batch=assigned.batch,
                direction=self._score_direction(),
                counts=self._counts,
                is_randomised=self.propensity_model is None,
            )
        self.targeting_p_value_ = assigned.targeting_p_value()
        validation = Validation(
            list(gains), list(gains.values()), self.targeting_p_value_, assigned.curve(), evaluation
        )
        self._result = replace(self._result, validation=validation)
        self.p_value_, self.guarantee_ = validation.gain.p_value, "approximate"
        self.significant_ = self.p_value_ <= self.alpha

    def _validation(self) -> Validation:
        check_is_fitted(self)
        if self._result.validation is None:
            raise AttributeError(
                "This policy was tested by the estimator around it. Read that one."
            )
        return self._result.validation

    def _offers(self, table: Table, needed: Bools | bool = True) -> Offers:
        policy, costs = self._result.policy, read_costs(self._result.costs, table, needed)
        effects = policy.effects(table, recode(policy.features, table))
        return Offers(effects, costs, draw_lots(table, self._seed), np.ones(table.n_rows))

    def _arms(self, table: Table, needed: Bools | bool = True) -> Ints:
        policy = self._result.policy
        if policy.decision is not None:
            return policy.decision.arms(table)
        return policy.prices.arms(self._offers(table, needed))

    def _select(self, table: Table) -> Bools:
        return self._arms(table) > 0

    def _score(self, table: Table, target: Target) -> float:
        """Return the z of the net gain over the baseline."""
        included, features = target.included, self._result.policy.features
        if len(target.arm_labels) != len(self.arms_) or (
            target.treated_arms and target.arm_labels != self.arms_
        ):
            raise InputError(
                f"The rows to score have the arms {listing(target.arm_labels)}, and the training "
                f"data had {listing(self.arms_)}. Build y as for the fit."
            )
        target, rows = target.participants(), None
        if target.is_cohort:
            binned = Binned(features, recode(features, table)).take(included)
            rows = Covariates(table, np.flatnonzero(included), binned, None, target.cluster)
        direction, rng = self._score_direction(), make_generator(0)
        adjusted = Adjusted.of(rows, target, direction, Learner("auto"), rng)
        judge, is_kept = adjusted.judge()
        kept = np.flatnonzero(included)[is_kept]
        arms = (
            self._arms(table, included),
            read_baseline(self.baseline, self.arms_, table, included),
        )
        policy, baseline = (as_chances(of_rows[kept], len(self.arms_)) for of_rows in arms)
        costs = read_costs(self._result.costs, table, included)[kept]
        return judge.estimate(*net_gain(policy, baseline, costs)).z_or_zero

    def _claim(self, table: Table) -> Claim:
        (cost,), claim = self._result.costs, super()._claim(table)
        if cost != 0 and (
            self._counts.measure.name != "difference" or self._counts.has_denominator
        ):
            raise InputError(
                "HonestSelector can count a cost only against a plain difference in means. Read "
                "the policy's own gain_, or use metrics.policy_value on other rows."
            )
        today = read_baseline(self.baseline, self.arms_, table, True) > 0
        changes = claim.hypothesis.group ^ today
        kind = hypothesis_type("significance", has_baseline=bool(today.any()))
        rule = self.baseline if isinstance(self.baseline, Rule) else None
        return replace(
            claim,
            hypothesis=kind(changes, changes.astype(float), today if today.any() else None),
            hurdle=Hurdle(cost, self._score_direction(), rule),
        )

    def _skip_own_test(self) -> None:
        self._tests_itself = False

    def _summarise(self) -> Summary:
        return summarise(self._result, self._counts, self.propensity_model is None)

    def _measure_request(self) -> MeasureRequest:
        return MeasureRequest(self.measure, self.horizon, of_times="rmst")

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not is_model(self.effect_model):
            check_choice("effect_model", self.effect_model, ("auto",))
        elif hasattr(self.effect_model, "predict_proba"):
            raise InputError(
                " is a classifier, and effects are numbers. Pass a regressor.",
                parameter="effect_model",
            )
        for cost in self.cost.values() if isinstance(self.cost, Mapping) else [self.cost]:
            if np.ndim(cost):
                raise InputError(
                    " has several values. Put each row's cost in a column of X, and name that; or "
                    "give a dictionary by arm.",
                    parameter="cost",
                )
            if not isinstance(cost, str):
                check_number("cost", cost, "[0, inf)")
        check_number("budget", self.budget, "(0, inf)", also=(None,))
        check_number("max_share", self.max_share, "(0, 1]", also=(None,))
        check_integer("max_depth", self.max_depth, 1, 4, also=(None,))
        check_choice("measure", self.measure, MEASURES)
        check_outcome_model(self.outcome_model)


def _overall(adjusted: Adjusted, arm: int | None, direction: int, alpha: float) -> EffectEstimate:
    """Return a treated arm's effect on all rows, on the outcome's own scale."""
    if adjusted.sample is not None:
        return replace(adjusted.sample, scores=direction * adjusted.sample.scores).overall(alpha)
    compared = adjusted.target.comparison(arm, 0)
    prediction = adjusted.prediction
    prediction = None if prediction is None else direction * prediction[compared.included]
    return sample_of(compared.participants(), prediction).overall(alpha)

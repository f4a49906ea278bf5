"""``SubgroupExplorer``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.effect import subgroup_z
from .._core.effect.looks import Looks
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator, check_both_arms, with_parameters
from .._core.estimator.parameters import (
    DIRECTIONS,
    check_choice,
    check_integer,
    check_number,
)
from .._core.estimator.progress import Progress, with_callbacks
from .._core.experiment import Experiment, SampleCounts
from .._core.features import Table
from .._core.nuisance import Covariates, check_outcome_model
from .._core.rules import Rule, RuleReader
from .._core.seeds import as_seed, make_generator, spawn, streams
from .._core.target import Target
from .._core.text.summary import Summary
from .._core.typing import Bools, Floats
from .._core.vocabulary import ALTERNATIVES
from ._comparisons import Plan, plan_comparisons
from ._deciding import Arm, Decider, guardrails_of
from ._family import TIERS, Scope, check_width
from ._findings import SimultaneousBounds, allow_for_each_other, calibrate
from ._narration import summarise
from ._planned import check_planned
from ._result import Comparison, Exploration, Marking, Step, primary_of
from ._search import Search, search
from ._source import MAX_LEARNING_ROWS, Source
from ._subgroups import DIFFERENCE, EFFECT
from ._tiers import Criteria
from ._worst_case import WorstCase

# A larger tier takes its share of alpha by Bonferroni's bound.
MAX_DRAWN = 50_000
N_RANKING = 30


@with_parameters
class SubgroupExplorer(SubgroupEstimator):
    """The overall effect, who differs and who is harmed, from every row.

    It fixes a large family of short rules from ``X`` alone, and gives intervals that hold for all
    of them at once, so you may pick any after looking. Nothing is held out. In the field's words:
    single-step max-t inference with a Gaussian multiplier bootstrap.

    Parameters
    ----------
    alpha : float, default=0.05
        The error rate of each question: the overall effect; all rises and falls; all differences;
        the worst case.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        Which direction is the gain. Every test stays two-sided. This, ``margin`` and ``measure``
        may be dictionaries by outcome.
    max_depth : int, default=2
        The most conditions in a rule, from 0 to 3.
    subgroups : list or dict, optional
        What was planned beforehand. It gets a larger share of ``alpha``, and is always listed. Give
        columns and Rules; or a dictionary like ``{"age": [65, 75], "sex": None, "frail": rule}``.
        Groups between cut points are closed on the left. With none, a number with more than 6
        values is cut at its median. For a column of text, a list gives the levels in order.
    min_size : int, default=40
        The fewest rows in a subgroup that was not planned.
    margin : float, default=0.0
        A rise or a fall is confirmed only if it is beyond this. For a ratio, 0.05 stands for 0.95
        and 1.05. A negative margin asks for non-inferiority: that any loss is smaller than this.
    measure : str, default="auto"
        "difference", "ratio", "odds_ratio" or "win_odds"; or, with the target's ``event``,
        "hazard_ratio", "rmst", "survival" or "incidence". "auto" is the hazard ratio for times, the
        win odds for an ordered scale, and else the difference.
    horizon : float, optional
        Of the last three. By default, the last time at which 10% of each
        arm are still followed.
    outcome_model : "auto", None or a regressor, default="auto"
        Cross-fitted on all rows, to take out noise.
    effect_model : "auto" or None, default="auto"
        "auto" fits the model of :class:`EffectRegressor`, up to 100,000 rows in memory. It gives
        the column ``shrunken``, and ``modifiers_``. No test or decision depends on it.
    propensity_model : "auto" or a classifier, optional
        For one treated arm that was not randomised, and a difference in means. The estimates are
        then doubly robust, and ``X`` must hold every confounder. "auto" is a logistic regression
        that also finds squares, products and steps.
    planned_size : int, optional
        The units that the experiment is to have, fixed beforehand. Every interval and p-value then
        holds at all looks at once, before that size or after it.
    adjust : list of columns, optional
        Adjust for these by least squares in each arm (ANCOVA, CUPED), and use no outcome model.
    conditional : bool, default=False
        Fit a protocol's model with those columns and the strata, in each subgroup: Cox's, logistic
        or negative binomial regression, or ANCOVA with common slopes.
    risk_groups : int, optional
        Plan this many groups of equal size by predicted risk, as the PATH statement advises.
    rule_features : list of columns, optional
        Those that the search may use. By default, all.
    n_draws : int or "auto", default="auto"
        Of the bootstrap, for each tier.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
    random_state, n_jobs, verbose
        As in scikit-learn. Results never depend on ``n_jobs``.

    Attributes
    ----------
    overall_ : EffectEstimate
        On all rows, adjusted, and with no allowance for the search.
    overalls_ : DataFrame
        The same for each treated arm and outcome, of which ``overall_`` is the first. Their
        intervals and p-values allow for one another, as Dunnett's do.
    heterogeneity_p_value_ : float
        For "the effect is the same for all". It allows for every subgroup, every trend, and the
        diffuse test.
    diffuse_p_value_ : float
        That of the last alone, with the same allowance: "the effect differs a little along many
        columns". NaN if there is no such test.
    p_value_, significant_ : float, bool
        For "the outcome rises or falls in no subgroup, everyone included".
    subgroups_ : DataFrame
        A row for each subgroup. ``lower``, ``upper`` and the p-values are simultaneous;
        ``pointwise_lower`` and ``pointwise_upper`` are not. ``raw_standard_error`` is the error
        before any guard, as ``subgroup_effect`` has it. Of rules with several conditions, it
        keeps the 200 strongest for each question. With several arms or outcomes it has the
        columns ``arm`` and ``outcome``. ``shrunken`` is the model's estimate, which a pick by
        size flatters far less. It has no interval.
    rules_ : list of Rule
        One for each of those rows; None for a risk group.
    rises_, falls_, differences_ : DataFrame
        Up to three confirmed rows for each arm and outcome, unlike each other, simple ones first.
    factors_ : DataFrame
        For each planned column, the Wald test that its levels have one effect; and, if they are in
        order, ``trend_p_value``. Neither allows for any other test.
    trends_ : DataFrame
        For each number and ordered column that was searched, the effect's ``slope`` along its
        ranks: the change from the lowest to the highest. Intervals and p-values are simultaneous.
    modifiers_ : DataFrame
        Each ``feature`` with its ``importance`` in the model, the largest first. It is no test.
    risk_groups_ : DataFrame or None
        The absolute and the relative effect in each, with ordinary intervals.
    n_subgroups_ : int
        How many were tested.
    critical_values_ : dict
        For each tier, the normal score that confirms a rise or a fall.
    rule_ : Rule
        What ``predict`` marks: the confirmed subgroup with the largest share × (nearer bound −
        margin), less those in it who are confirmed to be harmed; or nobody. With several arms, it
        is whoever gets one.
    direction_ : int
        Of the gain: −1 with ``alternative="less"``, and else +1.
    selected_, guarantee_, classes_, n_features_in_, feature_names_in_
        As for every estimator here.

    Examples
    --------
    >>> from sklearn_subgroups import SubgroupExplorer
    >>> from sklearn_subgroups.datasets import make_corner_effect
    >>> trial = make_corner_effect(4000, inside=0.6, outside=-0.3, random_state=0)
    >>> explorer = SubgroupExplorer(random_state=0).fit(trial.data, trial.target)
    >>> explorer.heterogeneity_p_value_ < 0.05
    True
    >>> explorer.rules_[explorer.rises_.index[0]].columns
    ['x0', 'x1']
    """

    _honoured = ("time", "endpoint", "metric", "arms", "outcomes")
    _weighs_cohort = True
    _n_steps = 4

    _: KW_ONLY
    alpha: float = 0.05
    alternative: Any = "two-sided"
    max_depth: int = 2
    subgroups: Any = None
    min_size: int = 40
    margin: float | Mapping[str, float] = 0.0
    measure: str | Mapping[str, str] = "auto"
    horizon: float | None = None
    outcome_model: Any = "auto"
    effect_model: str | None = "auto"
    propensity_model: Any = None
    planned_size: int | None = None
    adjust: Any = None
    conditional: bool = False
    risk_groups: int | None = None
    rule_features: Any = None
    n_draws: int | str = "auto"
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def subgroups_(self) -> pd.DataFrame:
        return self._fitted().stack("subgroups")

    @property
    def rules_(self) -> list[Rule | None]:
        return self._fitted().rules

    @property
    def rises_(self) -> pd.DataFrame:
        return self._fitted().listed("rises")

    @property
    def falls_(self) -> pd.DataFrame:
        return self._fitted().listed("falls")

    @property
    def differences_(self) -> pd.DataFrame:
        return self._fitted().listed("differences")

    @property
    def factors_(self) -> pd.DataFrame:
        return self._fitted().stack("factors")

    @property
    def trends_(self) -> pd.DataFrame:
        return self._fitted().stack("trends")

    @property
    def diffuse_p_value_(self) -> float:
        comparisons = self._fitted().comparisons
        return float(np.fmin.reduce([found.findings.diffuse_p_value for found in comparisons]))

    @property
    def modifiers_(self) -> pd.DataFrame:
        return self._fitted().stack("modifiers")

    @property
    def risk_groups_(self) -> pd.DataFrame | None:
        return self._fitted().risk_groups()

    @property
    def overalls_(self) -> pd.DataFrame:
        return self._fitted().overalls()

    @with_callbacks
    def fit_table(
        self,
        source: Any,
        *,
        outcome: Any,
        treatment: str,
        features: Any = None,
        progress: Callable[[int, int], None] | None = None,
        **design: Any,
    ) -> SubgroupExplorer:
        """Fit on a table that need not fit in memory. It needs the ``table`` extra.

        A random sample gives the cuts, the levels and the outcome model. Every row is then read in
        batches, and counts in every estimate. The attributes are those of :meth:`fit`, but for
        ``selected_``.

        Parameters
        ----------
        source : path, Arrow dataset, DuckDB relation, polars LazyFrame or Dask DataFrame
            A path is of a Parquet file or folder. A query is run once, into a temporary file.
            Dask sums its partitions where they are.
        outcome : str or list of str
        treatment : str
        features : list of str, optional
            By default, every column that has no other part.
        progress : callable, optional
            It is called with the rows done and all the rows, during each pass over files.
        **design
            ``stratum``, ``cluster``, ``denominator`` and ``weight``, as names of columns; and
            ``treated``, ``control``, ``positive``, ``negative`` and ``missing``, as in
            :func:`make_target`.

        Returns
        -------
        self
        """
        from .stream import Layout, open_source, source_of

        self._forget_fit()
        self._check_parameters()
        if self.propensity_model is not None:
            raise InputError(" needs the rows in memory. Use fit.", parameter="propensity_model")
        layout = Layout.of(outcome=outcome, treatment=treatment, features=features, **design)
        seed = as_seed(self.random_state)
        read = partial(self._read, keywords={}, request=self._measure_request())
        progress = progress or partial(Progress(self, None).count, "rows read")
        with open_source(source, layout.needed, self.n_jobs, progress) as table:
            source = source_of(table, layout, read, make_generator(seed), self.n_jobs)
            self._fit_checked(source.experiment, seed, lambda _, done: self._explore(source, done))
        return self

    def worst_case(
        self,
        min_share: float = 0.05,
        *,
        alternative: str | None = None,
        arm: Any = None,
        outcome: str | None = None,
    ) -> WorstCase:
        """Bound the effect in the worst subgroup that holds at least this share of the rows.

        It is the worst of their ordinary one-sided bounds, and errs with chance ``alpha``: a claim
        about all of them needs no allowance for their number.

        Parameters
        ----------
        min_share : float, default=0.05
        alternative : {"greater", "less"}, optional
            Which direction is the gain. It is needed if the estimator's is "two-sided".
        arm, outcome : optional
            Which of several. By default, the arm with the largest confirmed total gain, on the
            first outcome. The data chose that arm, so ``alpha`` is divided among the arms.

        Returns
        -------
        WorstCase
            With ``bound`` and ``rule``.
        """
        check_number("min_share", min_share, "[0, 1]")
        check_choice("alternative", alternative, (None, *ALTERNATIVES))
        comparison = self._fitted().find(arm, outcome)
        gain = DIRECTIONS[alternative or comparison.alternative]
        return comparison.worst_case(min_share, gain, is_chosen=arm is None)

    def decision_function(self, X: Any) -> Floats:
        """Positive in ``rule_``. Rows rank by the best bound among the subgroups that hold them."""
        table, primary = self._read_features(X), self._result.primary
        bounds, ranks = primary.bounds(self.direction_).dropna(), np.ones(table.n_rows)
        bounds = bounds[[primary.findings.rules[row] is not None for row in bounds.index]]
        reader = RuleReader(table)
        for rank, row in enumerate(bounds.sort_values(kind="stable").index[-N_RANKING:], 2):
            ranks[reader.mask(primary.findings.rules[row])] = rank
        return self._select(table) - 1 + ranks / (N_RANKING + 2)

    def predict_arm(self, X: Any) -> np.ndarray:
        """Each row's arm, as your own label: control wherever ``predict`` is 0.

        Of several arms, a row gets the one with the best bound among the confirmed subgroups that
        hold it, unless that arm is confirmed to harm it. The first outcome decides.
        """
        table = self._read_features(X)
        return self._result.decision.predict_arm(table)

    def to_sql(self, dialect: str | None = None, table: str | None = None) -> str:
        """An SQL expression that gives each row's arm, as :meth:`predict_arm` does.

        The arguments are those of :meth:`Rule.to_sql`. For a WHERE condition, use ``rule_.to_sql``.
        """
        return self._fitted().decision.to_sql(dialect, table)

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        self._explore(Source(experiment, self.n_jobs), progress)
        self.selected_ = self.rule_.mask(experiment.table.data)

    def _explore(self, source: Source, progress: Progress) -> None:
        coding_rng, model_rng, key_rng, draw_rng = streams(self._seed, 4)
        table = source.experiment.table
        learner = replace(self._learner(), max_rows=MAX_LEARNING_ROWS)
        columns = self._adjusted_for(table)
        searched = self._find(table, "rule_features", range(table.n_columns))
        check_width(table, scope := Scope(searched, self.subgroups, self.max_depth, self.min_size))
        with progress.step("fix the subgroups"):
            covariates = self._code_features(source.experiment, coding_rng, n_jobs=self.n_jobs)
            source, covariates = source.in_order(covariates)
            experiment, adjustment = source.experiment, (learner, columns, self.conditional)
            counts = source.count_sample(experiment.everyone, experiment.target)
            self._counts = replace(counts, seed=self._seed, planned_size=self.planned_size)
            looks = Looks.of(self.planned_size, counts.n_units, experiment.target)
            plans = plan_comparisons(experiment, self.alternative, self.margin, *adjustment)
            by_risk = (
                source.group_by_risk(covariates, self.risk_groups) if self.risk_groups else None
            )
            family, covariates = source.fix_family(covariates, scope._replace(risk_groups=by_risk))
            drawn = [tier for tier, size in family.sizes.items() if size * len(plans) <= MAX_DRAWN]
        with progress.step("adjust"):
            keys = source.draw_keys(key_rng)
            compared = [
                source.compare(plan, plan.take(covariates), keys, rng)
                for plan, rng in zip(plans, spawn(model_rng, len(plans)), strict=True)
            ]
        with progress.step("estimate every subgroup"):
            report = partial(progress.count, "subgroups of this comparison")
            searches = [
                search(family, of_plan, drawn, self._criteria(plan, experiment, looks), report)
                for plan, of_plan in zip(plans, compared, strict=True)
            ]
        with progress.step("calibrate"):
            self._decide(source, covariates, *self._conclude(source, plans, searches, draw_rng))

    def _criteria(self, plan: Plan, experiment: Experiment, looks: Looks) -> Criteria:
        n_arms = max(len(experiment.everyone.treated_arms), 1)
        options = self.conditional, self.effect_model is not None, looks
        return Criteria(self.alpha, self.min_size, plan.margins, n_arms, *options)

    def _adjusted_for(self, table: Table) -> list[int] | None:
        """Return the columns that replace the outcome model, if any do."""
        is_named = self.adjust is not None or self.conditional
        return self._find(table, "adjust", ()) if is_named else None

    def _conclude(
        self, source: Source, plans: list[Plan], searches: list[Search], rng: np.random.Generator
    ) -> tuple[list[Arm], dict[Comparison, SimultaneousBounds]]:
        """Publish ``overall_`` and the critical values.

        Return each arm's findings on the first outcome, and every comparison with its bounds.
        """
        max_t = [
            calibrate(searches, question, self.n_draws, rng) for question in (EFFECT, DIFFERENCE)
        ]
        overalls = allow_for_each_other(searches, self.n_draws, rng)
        arms, all_bounds = [], {}
        for plan, of_plan, overall in zip(plans, searches, overalls, strict=True):
            bounds = SimultaneousBounds(of_plan, max_t)
            findings, kept = bounds.findings()
            counts = source.count_sample(plan.everyone, plan.target)
            counts = replace(counts, overall=overall, measure=overall.scale)
            comparison = Comparison(findings, counts, plan.outcome, plan.alternative, plan.margin)
            all_bounds[comparison] = bounds
            if plan.outcome == 0:
                arms.append(Arm(comparison, of_plan, kept))
        critical = max_t[EFFECT].critical_values
        self.critical_values_ = {TIERS[tier]: float(critical[tier]) for tier in max_t[EFFECT].tails}
        self._keep_overall(overalls[0])
        return arms, all_bounds

    def _decide(
        self,
        source: Source,
        covariates: Covariates,
        arms: list[Arm],
        bounds: dict[Comparison, SimultaneousBounds],
    ) -> None:
        """Decide who gets which arm, and publish the result."""
        table, comparisons = covariates.table, list(bounds)
        decider = Decider(arms, source.experiment.target.arm_labels, covariates, self.alpha)
        decision, chosen = decider.decide()
        self.rule_, self.direction_ = decision.rule, comparisons[0].direction

        primary = primary_of([arm.comparison for arm in arms], self.direction_)
        effect = decider.effect_of(comparisons.index(primary) + 1)
        if (n_selected := source.count_rows(self.rule_)) is None:
            n_selected = decider.count_treated(decision) if len(arms) > 1 else effect.inside.n
        share = effect.inside.n / max(effect.overall.n, 1)
        shares = decider.shares(decision) if len(arms) > 1 else [1 - share, share]
        steps = [Step(step.arm, step.rule, arms[step.arm - 1].withheld_rules) for step in chosen]
        given = {step.arm: arms[step.arm - 1].comparison for step in chosen if step.is_main}
        columns = self._adjusted_for(table)
        self._result = result = Exploration(
            comparisons,
            effect,
            self.rule_,
            n_selected=n_selected,
            max_depth=self.max_depth,
            min_size=self.min_size,
            critical_values=self.critical_values_,
            adjusted_for=None if columns is None else [table.names[j] for j in columns],
            is_adjusted=self.outcome_model is not None,
            guardrails=guardrails_of(list(given.values()), bounds),
            decision=decision,
            direction=self.direction_,
            marking=Marking(steps, shares),
            is_conditional=self.conditional,
        )
        self.p_value_, self.significant_ = result.p_value, result.is_confirmed
        self.heterogeneity_p_value_ = result.heterogeneity_p_value
        self.n_subgroups_ = result.n_subgroups
        self.guarantee_ = "approximate"

    def _find(self, table: Table, option: str, default: Any) -> list[int]:
        if (columns := getattr(self, option)) is None:
            return list(default)
        columns = [columns] if np.ndim(columns) == 0 else columns
        return sorted({table.find(option, column) for column in columns})

    def _name_things(self, unit: str, titles: dict[str, str]) -> None:
        """Give a fit the user's word for its rows, and a file's labels for its columns."""

        def named(counts: SampleCounts) -> SampleCounts:
            return replace(
                counts, labels=replace(counts.labels, unit=unit, titles=tuple(titles.items()))
            )

        comparisons = [
            replace(found, counts=named(found.counts)) for found in self._result.comparisons
        ]
        self._counts = named(self._counts)
        self._result = replace(self._result, comparisons=comparisons)

    def _fitted(self) -> Exploration:
        check_is_fitted(self)
        return self._result

    def _summarise(self) -> Summary:
        return summarise(self._result, self._counts)

    def _select(self, table: Table) -> Bools:
        return self.rule_.mask(table.data)

    def _score(self, table: Table, target: Target) -> float:
        """Return the z of each arm among those who get it, combined by the roots of their sizes."""
        arms = self._result.decision.arms(table) * self._select(table)
        names = [comparison.names["arm"] for comparison in self._result.arms]
        is_named = len(target.treated_arms) > 1 or len(self._counts.labels.arms) > 2
        total = 0.0
        for number, name in enumerate(names, 1):
            if is_named and name not in target.labels.arms:
                raise InputError(f"The rows to score have no arm {name!r}. Build y as for the fit.")
            compared = target.comparison(target.labels.arms.index(name) if is_named else None, 0)
            if len(names) > 1:
                check_both_arms(compared)
            gets_arm = arms == number
            share = gets_arm.sum() / max(np.count_nonzero(arms), 1)
            total += np.sqrt(share) * subgroup_z(compared, gets_arm)
        return float(self.direction_ * total) + 0.0

    def _score_direction(self) -> int:
        return self.direction_

    def _good_direction(self) -> int:
        return self._result.primary.gain

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("max_depth", self.max_depth, 0, 3)
        check_integer("min_size", self.min_size, 1)
        for margin in self.margin.values() if isinstance(self.margin, Mapping) else [self.margin]:
            check_number("margin", margin, "(-inf, inf)")
        check_integer("n_draws", self.n_draws, 100, 1_000_000, also=("auto",))
        check_outcome_model(self.outcome_model)
        check_choice("effect_model", self.effect_model, ("auto", None))
        check_choice("conditional", self.conditional, (False, True))
        check_integer("risk_groups", self.risk_groups, 2, 20, also=(None,))
        check_integer("planned_size", self.planned_size, 1, also=(None,))
        check_planned(self.subgroups)

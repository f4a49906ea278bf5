"""``MatchedSubgroupSelector``."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._core.cohort.balance import measure_balance, weights_of_sets
from .._core.design_checks import Inspection
from .._core.effect import directed_z, sample_of
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator, with_parameters
from .._core.estimator.parameters import direction_of, from_options
from .._core.estimator.progress import Progress
from .._core.experiment import Experiment, code_and_check
from .._core.features import Table
from .._core.nuisance import Covariates, Learner
from .._core.seeds import draw_seed, make_generator, spawn, streams
from .._core.target import Target, is_outcome
from .._core.text.narration import guarantee_name
from .._core.text.summary import Summary
from .._core.typing import Bools, Floats, Ints
from ._columns import find_columns
from ._design import check_given_sets, refuse_randomised_design, reused_rows
from ._differences import SetDifferences
from ._groups import Groups, given_groups, group_covariates, lost_groups, tabulate
from ._magnitudes import SelectionPlan, SignedMagnitudes
from ._matcher import PropensityMatcher, form_sets
from ._narration import summarise
from ._options import SCREENING_DEFAULTS, check_gamma, check_options
from ._partition import Partitioner, TreePartition
from ._profiles import ProfilePartition, find_profiles
from ._result import MatchedResult
from ._sample import MatchedSample
from ._selection import GroupSelection, select_groups, suitable_method
from ._sets import Sets, add_outcomes, arrange_sets, find_residuals
from ._signs import sign_sets

DEFAULT_GAMMAS = (1.0, 1.25, 1.5, 2.0, 3.0)
SETS_PER_RUN = 4  # with run_size="auto"
# From every row's residuals and propensity, the groups to match within. It is handed no arm.
FindGroups = Callable[[Floats, Floats], Ints]


@with_parameters
class MatchedSubgroupSelector(SubgroupEstimator):
    """Select the subgroups that gained, with no randomisation and some hidden bias.

    Rows are matched into sets, and the sets put into groups. Each set has a hidden sign, positive
    if its treated row did well, and a magnitude that does not betray the sign. The groups are
    formed and ranked without the signs that then test them. If hidden bias makes no row more than
    ``gamma`` times as likely as another of its set to be the treated one, the expected share of
    selected groups in which nobody is affected is at most ``alpha``.

    That false discovery rate (FDR) covers ``selected_``, not ``predict`` on new rows.

    Parameters
    ----------
    alpha : float, default=0.1
        The false discovery rate.
    gamma : float, default=1.0
        Γ, the hidden bias to allow for. 1 is none. See also :meth:`sensitivity`.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        Whether a gain is a raised or a lowered outcome.
    matcher : PropensityMatcher, optional
        Forms the sets if the target has no ``matched_set``. By default ``PropensityMatcher()``.
    partition : {"tree", "profile"}, default="tree"
        Groups are the leaves of a regression tree of how far the outcomes spread, or the distinct
        rows of ``X``. The target's ``subgroup`` overrides both. Built-in matching stays inside the
        groups.
    partition_features : column names or positions, optional
        The columns that may define groups; all by default. Built-in matching is exact on the
        categories and flags that are named here, and on every column of a profile.
    min_group_size : int, default=20
        The fewest sets in a leaf of the tree.
    max_depth : int, "auto" or None, default="auto"
        The tree's depth. ``"auto"`` gives up to four groups, or eight from about 5,000 sets, and
        none with much under 1% of the sets. None sets no limit.
    statistic : {"np", "max", "top_gap", "med_split"}, default="np"
        A set's magnitude: the gap between the treated row and its mirror image in rank; or the
        largest outcome less the smallest, the second largest, or the median of the rest.
    n_representatives : float or int, default=0.5
        The share, or the number, of a group's sets whose signs test it. The others rank it.
    sign_level : {"auto", "gamma"}, default="auto"
        How clear those signs must be. ``"gamma"``, the paper's, fails with few groups.
    method : {"auto", "screening", "bh"}, default="auto"
        Screening is stronger with small groups; with large ones ``"bh"`` is, Benjamini–Hochberg on
        the groups' p-values. ``"auto"`` goes by the groups' sizes, and is screening if you set one
        of its options. Choose before you see a result.
    screening_model : classifier, optional
        Learns from the removed groups which to remove next. It is fitted at most 10 times.
    split : float, default=0.0
        The chance that a negative group is revealed at the start, for that model to learn from.
    size_power : float, default=0.0
        Adds this times the logarithm of a group's sets to its score, to favour large groups.
    calibration : {"light", "full", None}, default="light"
        Adds selections where screening alone has too few. ``"full"`` takes at most 10
        representatives, and no ``split`` or ``screening_model``.
    direction : {"group", "unit"}, default="group"
        If two-sided: learn one direction for each group, or look for outcomes that are far from
        their prediction either way.
    outcome_model : "auto", None or a regressor, default="auto"
        Its cross-fitted prediction, made without the arms, is taken from each outcome. Built-in
        matching needs one, to remove the differences that matching leaves.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
    random_state : int, RandomState, Generator or None, default=None
        Decides the matching order, folds and ties. Choosing among seeds or settings, also by a
        search, voids the guarantee.
    n_jobs : int, optional
        Threads, for your outcome model's folds and for ``sensitivity``.
    verbose : int, default=0
        If positive, print each step as it ends.

    Attributes
    ----------
    groups_ : DataFrame
        One row for each group: ``subgroup`` (your label, or the row's number), ``rule``,
        ``n_sets``, ``effect`` (in-sample), ``p_value`` (at Γ; of the signed ranks, or with
        built-in matching of the mean difference) and ``selected``. With several outcomes,
        ``effect`` is the first one's, and each has an ``effect_<name>``.
    matched_set_, subgroup_ : int arrays of shape (n_rows,)
        Each training row's set, and its group's row in ``groups_``; −1 if it is unmatched.
    selected_ : boolean array of shape (n_rows,)
        The rows of the selected groups' sets.
    significant_ : bool
        Whether any group is selected.
    rule_ : Rule or None
        The union of the selected groups. None if they were given and are no column of ``X``.
    balance_ : DataFrame
        Each feature's standardised difference ``before`` and ``after`` matching.
    effect_ : SubgroupEffect
        The in-sample effects on the first outcome within sets, if there is no hidden bias.
    overall_ : EffectEstimate
        Likewise, over all matched rows.
    guarantee_ : {"exact", "approximate"}
        Approximate with built-in matching.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Gui, Small and Ren, "Adaptive discovery of effect modification in matched observational
    studies", 2026, arXiv 2605.09741.

    Examples
    --------
    >>> from sklearn_subgroups import MatchedSubgroupSelector
    >>> from sklearn_subgroups.datasets import make_matched_sets
    >>> study = make_matched_sets(effect=2, random_state=0)
    >>> selector = MatchedSubgroupSelector(gamma=1.5, random_state=0).fit(study.data, study.target)
    >>> bool(selector.selected_[study.effect > 0].all())
    True
    """

    _honoured = ("subgroup", "outcomes")
    _n_steps = 4
    _assumes_randomisation = False
    _former_names: ClassVar = SubgroupEstimator._former_names | {"_evidence": "_magnitudes"}

    _: KW_ONLY
    alpha: float = 0.1
    gamma: float = 1.0
    alternative: str = "greater"
    matcher: PropensityMatcher | None = None
    partition: str = "tree"
    partition_features: Any = None
    min_group_size: int = 20
    max_depth: int | str | None = "auto"
    statistic: str = "np"
    n_representatives: float = 0.5
    sign_level: str = "auto"
    method: str = "auto"
    screening_model: Any = None
    split: float = 0.0
    size_power: float = 0.0
    calibration: str | None = "light"
    direction: str = "group"
    outcome_model: Any = "auto"
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def decision_function(self, X: Any) -> Floats:
        """Return a score that is positive in selected groups, and higher at smaller p-values."""
        group = self._find_groups(self._read_features(X))
        selection = self._result.selection
        return np.append(2 * selection.selected - 1 - selection.p_values / 2, -2)[group]

    def sensitivity(self, gammas: Any = DEFAULT_GAMMAS) -> pd.DataFrame:
        """Which groups are selected at each Γ, with the same sets and groups.

        The guarantee holds for each column alone. Screening is not monotone in Γ, so a group can
        fail at one value and pass at a higher one.

        Parameters
        ----------
        gammas : numbers of at least 1, default=(1, 1.25, 1.5, 2, 3)

        Returns
        -------
        DataFrame
            One row for each ``subgroup``, and one boolean column for each Γ, rising. The last
            column, ``gamma_max``, is the last Γ before the group first fails; NaN if it fails at
            the lowest.
        """
        check_is_fitted(self)
        values = np.ravel(gammas).tolist()
        for gamma in values or [gammas]:
            check_gamma(gamma)
        values = sorted(set(map(float, values)))
        selections = Parallel(self.n_jobs, prefer="threads")(
            delayed(select_groups)(self._magnitudes, gamma, self._result.plan) for gamma in values
        )
        passes = np.column_stack([selection.selected for selection in selections])
        table = pd.DataFrame(passes, pd.Index(self.groups_["subgroup"]), values)
        table["gamma_max"] = np.array([np.nan, *values])[passes.cumprod(axis=1).sum(axis=1)]
        return table

    def _summarise(self) -> Summary:
        return summarise(self._result, self.rule_, self.groups_, self.balance_, self._counts)

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        coding_rng, sample_rng, tie_rng, partition_rng, order_rng, selection_rng = streams(
            self._seed, 6
        )
        is_built_in = experiment.target.matched_set is None
        with progress.step("match, and predict the outcome"):
            rows = self._code_features(experiment, coding_rng)
            columns = self._partition_columns(rows.table)
            partitioner = Partitioner(
                rows, columns, self.min_group_size, self.max_depth, partition_rng
            )
            is_tree = self.partition == "tree" and experiment.target.subgroup is None
            find_groups = partitioner.leaves_of_rows if is_tree else None
            sample = self._sample(experiment, rows, find_groups, sample_rng)
        with progress.step("form the groups"):
            treated, sets = sample.target.treated, sample.sets
            ties, arms = tie_rng.random(len(sets)), treated.view(np.uint8)
            sign, magnitude = sign_sets(sample.values, arms, sets.ends, ties, self.statistic)
            groups = self._form_groups(sample, magnitude, partitioner)
        with progress.step("select"):
            signed = SignedMagnitudes.of(sign, magnitude, groups.of_set, order_rng)
            if self.screening_model is not None:
                signed = replace(signed, covariates=group_covariates(sample, groups))
            if is_built_in:
                differences = SetDifferences.of(
                    add_outcomes(sample.tested), treated, sets, groups.of_set
                )
                signed = replace(signed, differences=differences)
            plan = self._plan(signed.sizes, draw_seed(selection_rng))
            selection = select_groups(signed, float(self.gamma), plan)
        with progress.step("describe"):
            self._magnitudes = signed
            self._publish(sample, groups, selection)
            self._result = self._describe(sample, selection, plan)
            self.effect_ = self._result.effects[0]
            self._keep_overall(self.effect_.overall)

    def _sample(
        self,
        experiment: Experiment,
        rows: Covariates,
        find_groups: FindGroups | None,
        rng: np.random.Generator,
    ) -> MatchedSample:
        """Match the rows, unless their sets are given, and adjust their outcomes."""
        matching_rng, order_rng, model_rng = spawn(rng, 3)
        target, learner = experiment.target, self._learner()
        outcomes = self._score_direction() * target.outcomes
        # A model of counts, say, needs the outcome as it is.
        if (matched_set := target.matched_set) is None:
            alone = Sets.of_single_rows(len(rows))
            residuals = find_residuals(learner, rows, target.outcomes, alone, model_rng)
            matcher = self.matcher or PropensityMatcher()
            if matcher.random_state is not None:
                matching_rng = make_generator(matcher.random_state)
            exact, run_size = self._exact_columns(rows, target), SETS_PER_RUN * (matcher.ratio + 1)
            groups = None if find_groups is None else partial(find_groups, residuals)
            matched_set, _ = form_sets(
                matcher, experiment, rows, matching_rng, exact, groups, run_size
            )
            sets = arrange_sets(matched_set, rows, outcomes, order_rng)
            residuals = residuals[sets.rows]
        else:
            experiment.inspection.enforce(reused_rows(rows, target))
            sets = arrange_sets(matched_set, rows, outcomes, order_rng)
            residuals = find_residuals(learner, rows, target.outcomes, sets, model_rng)
        columns = {**target.columns, "matched_set": matched_set}
        matched = replace(target, outcomes=outcomes, columns=columns).take(sets.rows)
        values = residuals = self._score_direction() * residuals
        if self._uses_absolute_residuals:
            # Far from the centre is high. That is predicted too: noise can follow the arms.
            distances = np.abs(values - values.mean(axis=0))
            learner = Learner(None if learner.model is None else "auto")
            only = Sets(np.arange(len(sets.rows)), sets.of_row, sets.ends)
            values = find_residuals(learner, rows.take(sets.rows), distances, only, model_rng)
        return MatchedSample(experiment, rows, matched_set, sets, matched, residuals, values)

    def _exact_columns(self, rows: Covariates, target: Target) -> list[int]:
        """Return the columns that built-in matching keeps equal, since they define the groups."""
        if target.subgroup is not None or (
            self.partition == "tree" and self.partition_features is None
        ):
            return []
        columns, features = self._partition_columns(rows.table), rows.binned.features
        if self.partition == "profile":
            return columns
        return [j for j in columns if features[j].levels or features[j].is_flag]

    @property
    def _uses_absolute_residuals(self) -> bool:
        return self.alternative == "two-sided" and self.direction == "unit"

    def _partition_columns(self, table: Table) -> list[int]:
        if self.partition_features is None:
            return list(range(table.n_columns))
        return find_columns("partition_features", self.partition_features, table)

    def _form_groups(
        self, sample: MatchedSample, magnitude: Floats, partitioner: Partitioner
    ) -> Groups:
        table, sets = sample.rows.table, sample.sets
        if sample.target.subgroup is not None:
            return given_groups(sample)
        partition: ProfilePartition | TreePartition
        if self.partition == "profile":
            partition, group = find_profiles(
                table, partitioner.columns, sample.positions, sets.ends
            )
        elif sample.experiment.target.matched_set is None:
            partition, group = partitioner.of_rows(sets)
        else:
            partition, group = partitioner.of_sets(sets, magnitude)
        return Groups(partition, group, partition.texts())

    def _plan(self, sizes: Ints, seed: int) -> SelectionPlan:
        learns = self.alternative == "two-sided" and self.direction == "group"
        model, method = clone(self.screening_model, safe=False), self.method
        if method == "auto":
            is_tuned = any(getattr(self, name) != v for name, v in SCREENING_DEFAULTS.items())
            method = "screening" if is_tuned else suitable_method(sizes)
        return from_options(
            SelectionPlan,
            self,
            learns_direction=learns,
            screening_model=model,
            method=method,
            seed=seed,
        )

    def _publish(self, sample: MatchedSample, groups: Groups, selection: GroupSelection) -> None:
        experiment = sample.experiment
        self._partition = groups.partition
        self.groups_ = tabulate(sample, groups, selection, self._score_direction())
        self.matched_set_ = experiment.spread(sample.matched_set, -1)
        self.subgroup_ = np.append(groups.of_set, -1)[self.matched_set_]
        self.selected_ = np.append(selection.selected, False)[self.subgroup_]
        self.significant_ = bool(selection.selected.any())
        self.rule_ = groups.partition.rule(selection.selected) if groups.partition else None
        weight = weights_of_sets(experiment.target.treated, sample.matched_set)
        self.balance_ = measure_balance(sample.rows, experiment.target.treated, weight)
        self.guarantee_ = guarantee_name(experiment.target.matched_set is not None)

    def _describe(
        self, sample: MatchedSample, selection: GroupSelection, plan: SelectionPlan
    ) -> MatchedResult:
        direction, target, experiment = self._score_direction(), sample.target, sample.experiment
        inside = self.selected_[sample.positions]
        samples = (
            sample_of(target.with_outcomes(direction * outcome), direction * (outcome - residual))
            for outcome, residual in zip(target.outcomes.T, sample.residuals.T, strict=True)
        )
        effects = [adjusted.effect(inside, 0.05, "two-sided") for adjusted in samples]
        marked = inside
        if self.rule_ is not None and 0 < selection.selected.mean() < 1:
            marked = np.append(selection.selected, False)[self._partition.apply(experiment.table)]  # type: ignore[union-attr]
            marked = marked[sample.positions]
        return MatchedResult(
            plan=plan,
            selection=selection,
            gamma=float(self.gamma),
            alternative=self.alternative,
            outcomes=list(filter(is_outcome, experiment.frame)),
            effects=effects,
            is_exact=self.guarantee_ == "exact",
            n_sets=len(sample.sets),
            n_informative=len(self._magnitudes.sign),
            n_matched_treated=int(np.count_nonzero(target.treated)),
            n_matched_control=int(np.count_nonzero(~target.treated)),
            n_disagreeing=int(np.count_nonzero(marked != inside)),
            n_outside_rule=int(np.count_nonzero(inside & ~marked)),
            lost_groups=lost_groups(sample),
        )

    def _find_groups(self, table: Table) -> Ints:
        """Return each row's group, or −1 if it is in none."""
        if self._partition is None:
            raise InputError(
                "The groups were given as the target's 'subgroup', and no column of X equals it, "
                "so new rows cannot be placed. Add that column to X and fit again; for the "
                "training rows, use selected_."
            )
        group = self._partition.apply(table)
        if getattr(self._partition, "complete", ()) and self.rule_ is not None:
            # The rule does not claim a row with a gap where no training row had one.
            group[self._result.selection.selected[group] & ~self.rule_.mask(table.data)] = -1
        return group

    def _select(self, table: Table) -> Bools:
        return np.append(self._result.selection.selected, False)[self._find_groups(table)]

    def _score(self, table: Table, target: Target) -> float:
        """Return the selected groups' z within matched sets. Outcomes are scaled and added."""
        refuse_randomised_design(target)
        selection = self._result.selection
        direction = np.append(selection.selected * selection.direction, 0)[self._find_groups(table)]
        if not direction.any():
            return 0.0
        if target.matched_set is not None and not self._uses_absolute_residuals:
            direction, target = direction[target.included], target.participants()
            values = self._score_direction() * target.outcomes
        else:
            self._check_can_match(target)
            coding_rng, sample_rng = streams(self._result.plan.seed, 2)
            experiment = Experiment(
                table, target, target.to_frame(), False, Inspection(is_done=True)
            )
            rows, within = code_and_check(experiment, coding_rng), direction[target.included] + 1
            sample = self._sample(experiment, rows, lambda *_: within, sample_rng)
            direction, target = direction[sample.positions], sample.target
            values = sample.values if self._uses_absolute_residuals else sample.residuals
        z = directed_z(target.with_outcomes(add_outcomes(values)), direction)
        return z + 0.0  # turns −0.0 into 0.0

    def _score_direction(self) -> int:
        return direction_of(self.alternative)

    def _check_can_match(self, target: Target) -> None:
        if target.matched_set is None and self.outcome_model is None:
            raise InputError(
                "outcome_model=None is not allowed with built-in matching: the differences that "
                "matching leaves would pass for effects. Use 'auto' or a regressor, or pass your "
                "own sets as matched_set."
            )

    def _check_design(self, experiment: Experiment) -> None:
        refuse_randomised_design(experiment.target)
        self._check_can_match(experiment.target)
        if experiment.target.matched_set is not None:
            check_given_sets(experiment)
        experiment.check_arms()

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_options(self.get_params(deep=False))

"""The base class of every estimator: input, ``score``, and the saved state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from ..cohort.weighting import weigh_cohort
from ..design_checks import Inspection, check_waive
from ..effect import EffectEstimate, subgroup_z
from ..errors import InputError
from ..experiment import Experiment, code_and_check, read_experiment
from ..features import Table
from ..holdout import Claim, Hypothesis, SampleSplitter
from ..nuisance import Covariates, Learner
from ..persistence import SavedAsArrays
from ..seeds import as_seed, make_generator
from ..target import KEYWORDS, MeasureRequest, Target, check_horizon, with_keywords
from ..text.summary import Summary
from ..text.wording import listing
from ..typing import Bools, Ints
from ..vocabulary import ALTERNATIVES
from .parameters import (
    DIRECTIONS,
    check_alpha,
    check_choice,
    check_classifier,
    check_integer,
    check_no_iterator,
    direction_of,
    is_integer,
)
from .progress import CallbackSupportMixin, Progress, report_progress, with_callbacks

Self = TypeVar("Self", bound="ExperimentEstimator")

if TYPE_CHECKING:
    from dataclasses import dataclass as with_parameters
else:

    def with_parameters(cls: type) -> type:
        """Write an estimator's ``__init__`` from its annotations, as for a dataclass.

        It does not stay one: Dask and others copy or hash a dataclass by its fields alone, and
        would lose what it has learned.
        """
        dataclass(cls, eq=False, repr=False, match_args=False)
        del cls.__dataclass_fields__
        return cls


class ExperimentEstimator(SavedAsArrays, CallbackSupportMixin, BaseEstimator, ABC):
    """An estimator that is fitted to an experiment.

    It has no classifier tag: ``y`` holds no classes, and with the tag scikit-learn's default
    splitters would try to stratify on it.
    """

    # A design column that did not arrive would void the guarantee, so all are requested.
    __metadata_request__fit: ClassVar = dict.fromkeys(KEYWORDS, True)
    __metadata_request__score: ClassVar = dict.fromkeys(KEYWORDS, True)

    # The roles of `REMEDIES` that the estimator can honour; and "outcomes", if it takes several.
    _honoured: ClassVar[tuple[str, ...]] = ()
    _n_steps: ClassVar[int]  # that `_fit` reports
    _assumes_randomisation: ClassVar[bool] = True
    # Whether its `propensity_model` weighs all the rows first. If not, it learns as it searches.
    _weighs_cohort: ClassVar[bool] = False

    _result: Any
    outcome_model: Any
    waive: Any
    random_state: Any
    n_jobs: int | None
    verbose: int

    @property
    def overall_(self) -> EffectEstimate | None:
        """The effect on all rows, adjusted and two-sided. None in files of the first release."""
        check_is_fitted(self)
        return self._counts.overall

    @with_keywords(KEYWORDS)
    @with_callbacks
    def fit(self: Self, X: Any, y: Any = None, **keywords: Any) -> Self:
        """Learn from an experiment.

        Parameters
        ----------
        X : array, or pandas or polars frame, of shape (n_rows, n_features)
            What was known before treatment. Text, categories, booleans, dates and missing
            values need no encoding.
        y : frame or array-like
            The frame from :func:`make_target`; or the outcome alone, with ``treatment``.
        treatment, propensity, stratum, cluster, matched_set, subgroup : array-like, optional
            The target's other columns, if they are not in ``y``.
        event, censored, competing, start, denominator, weight, received, arm : array-like, optional
            Likewise.
        target : frame, optional
            The target, for callers that must leave ``y`` as None.

        Returns
        -------
        self
        """
        self._forget_fit()
        self._check_parameters()
        experiment = self._read(X, y, keywords, self._measure_request())
        self._fit_checked(experiment, as_seed(self.random_state), self._fit)
        return self

    def _fit_checked(
        self, experiment: Experiment, seed: int, fit: Callable[[Experiment, Progress], None]
    ) -> None:
        experiment = replace(experiment, is_randomised=self._takes_arms_as_randomised())
        self._check_design(experiment)
        try:
            validate_data(self, experiment.table.header(), skip_check_array=True)
            self._column_names = experiment.table.names if experiment.table.named else None
            self._column_numbers = experiment.table.numbers
            self._seed, experiment = seed, self._weighed(experiment, seed)
            self._counts = replace(experiment.counts(), seed=seed)
            with report_progress(self, self._n_steps) as progress:
                fit(experiment, progress)
            self._counts = self._counts.after(experiment.inspection)
        except BaseException:
            self._forget_fit()
            raise

    def _weighed(self, experiment: Experiment, seed: int) -> Experiment:
        if not self._weighs_cohort or (model := self.propensity_model) is None:  # type: ignore[attr-defined]
            return experiment
        return weigh_cohort(replace(experiment, is_randomised=False), model, make_generator(seed))

    def summary(self) -> Summary:
        """The verdict, who was found, how large and how sure the effect is, and the limits."""
        check_is_fitted(self)
        return self._summarise()._after_waivers(self._counts.waived, self._counts.design_warnings)

    @abstractmethod
    def _summarise(self) -> Summary: ...

    @abstractmethod
    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        """Compute and publish the fitted attributes."""

    def _code_features(
        self, experiment: Experiment, rng: np.random.Generator, **options: Any
    ) -> Covariates:
        """Code the features and check the design, as every ``_fit`` does first."""
        rows = code_and_check(experiment, rng, **options)
        # So that the command can read a new file as the training data were.
        self._kinds = [(f.name, f.kind, f.levels) for f in rows.binned.features]
        return rows

    def _measure_request(self) -> MeasureRequest:
        return MeasureRequest(getattr(self, "measure", "auto"), getattr(self, "horizon", None))

    def _takes_arms_as_randomised(self) -> bool:
        return self._assumes_randomisation and getattr(self, "propensity_model", None) is None

    def _keep_overall(self, overall: EffectEstimate) -> None:
        self._counts = replace(self._counts, overall=overall, measure=overall.scale)

    def _learner(self) -> Learner:
        return Learner(self.outcome_model, self.n_jobs)

    def _check_design(self, experiment: Experiment) -> None:
        experiment.check_arms()
        check_horizon(experiment.target)

    def _check_parameters(self) -> None:
        check_no_iterator(self)
        check_waive(self.waive)
        if not (self.n_jobs is None or (is_integer(self.n_jobs) and self.n_jobs != 0)):
            raise InputError(
                f"n_jobs={self.n_jobs!r} is not allowed. Use None, a number of threads, or -1 for "
                "all processors."
            )
        if not isinstance(self.verbose, bool):
            check_integer("verbose", self.verbose, 0)
        check_classifier("propensity_model", model := getattr(self, "propensity_model", None))
        if model is not None and self.outcome_model is None and self._assumes_randomisation:
            self._refuse(
                "propensity_model", "outcome_model", "Its errors alone would pass for effects"
            )

    def _refuse(self, first: str, second: str, reason: str) -> None:
        raise InputError(
            f"{first}={getattr(self, first)!r} does not combine with "
            f"{second}={getattr(self, second)!r}. {reason}: change one of them."
        )

    def _read(
        self, X: Any, y: Any, keywords: Mapping[str, Any], request: MeasureRequest
    ) -> Experiment:
        user = type(self).__name__
        return read_experiment(X, y, keywords, self._honoured, user, self.waive, request)

    def _read_features(self, X: Any) -> Table:
        check_is_fitted(self)
        table = Table(X)
        validate_data(self, table.header(), skip_check_array=True, reset=False)
        # scikit-learn checks only names that are text.
        if table.named and self._column_names not in (None, table.names):
            raise InputError(
                f"X has the columns {listing(table.names)}, and the training data had "
                f"{listing(self._column_names or ())}. Pass the same columns in the same order."
            )
        if table.numbers and getattr(self, "_column_numbers", None) not in (None, table.numbers):
            raise InputError(
                f"X has the columns {listing(table.numbers)}, and the training data had "
                f"{listing(self._column_numbers or ())}. Pass the same columns in the same order."
            )
        # An array had no labels to compare with, so numbers are only positions.
        is_relabelled = table.numbers and table.named and self._column_names is None
        return (
            Table(table.data.set_axis(range(table.n_columns), axis=1)) if is_relabelled else table
        )

    def _read_scored(
        self, X: Any, y: Any, sample_weight: Any, keywords: Mapping[str, Any]
    ) -> Experiment:
        """Read the arguments of ``score``, under the measure of the fit."""
        if sample_weight is not None:
            raise InputError(
                "sample_weight is not supported. Leave it out: sampling weights belong in the "
                "target's 'weight', and unequal chances of treatment in its 'propensity'."
            )
        table = self._read_features(X)
        request = MeasureRequest.like(self._counts.measure)
        scored = self._read(table.data, y, keywords, request)
        check_both_arms(scored.everyone)
        # A score is no test, so the design checks, which the fit ran, are not run again.
        return self._weighed(replace(scored, inspection=Inspection(is_done=True)), 0)

    def _forget_fit(self) -> None:
        """So that a fit which fails cannot leave parts of two results behind."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags


class SubgroupEstimator(ExperimentEstimator):
    """An estimator that finds a subgroup, and tests it."""

    _alternatives: ClassVar[tuple[str | None, ...]] = ALTERNATIVES

    alpha: float
    alternative: Any

    def predict(self, X: Any) -> Ints:
        """1 for each row of ``X`` that is in the subgroup, else 0."""
        return self._select(self._read_features(X)).astype(np.int64)

    @with_keywords(KEYWORDS)
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **keywords: Any) -> float:
        """The z-statistic of the effect among the rows predicted 1. Higher is better.

        It honours the design, and points in the direction of ``alternative``. It is 0 where the
        subgroup is too small to test. On the training rows it is biased upward. The arguments are
        those of :meth:`fit`; ``sample_weight`` must be None.
        """
        scored = self._read_scored(X, y, sample_weight, keywords)
        return self._score(scored.table, scored.everyone)

    @abstractmethod
    def _select(self, table: Table) -> Bools:
        """Which rows are in the subgroup."""

    def _score_direction(self) -> int:
        """+1 if a higher outcome counted as a gain in the fit, −1 if a lower one did."""
        return direction_of(self._result.alternative)

    def _score(self, table: Table, target: Target) -> float:
        return self._score_direction() * subgroup_z(target, self._select(table)) + 0.0

    def _claim(self, table: Table) -> Claim:
        """Return what is claimed of each row, for a test by another estimator."""
        return Claim(
            Hypothesis.of(self._select(table)),
            self._result.alternative,
            direction=self._score_direction() if hasattr(self, "direction_") else None,
            measure=self._counts.measure if hasattr(self, "measure") else None,
            is_matched=not self._assumes_randomisation,
            propensity_model=getattr(self, "propensity_model", None),
        )

    def _estimate_overall(self, rows: Covariates, target: Target, alpha: float) -> None:
        """For methods whose own outcome model is blind to the arms, or sees few rows."""
        learner = Learner(None if self.outcome_model is None else "auto")
        sample = SampleSplitter(rows, target, learner).adjust_all(make_generator(self._seed))
        self._keep_overall(sample.overall(alpha))

    def _good_direction(self) -> int:
        """Return +1 or −1 if ``alternative`` says which way is good, else 0."""
        return DIRECTIONS[self.alternative]

    def _skip_own_test(self) -> None:
        """Spend no rows or time on a test, because another estimator will make one."""

    def _fit_checked(
        self, experiment: Experiment, seed: int, fit: Callable[[Experiment, Progress], None]
    ) -> None:
        super()._fit_checked(experiment, seed, fit)
        self.classes_ = np.array([0, 1])

    def _check_parameters(self) -> None:
        super()._check_parameters()
        by_outcome = "arms" in self._honoured and isinstance(self.alternative, Mapping)
        for alternative in self.alternative.values() if by_outcome else [self.alternative]:
            check_choice("alternative", alternative, self._alternatives)
        check_alpha(self.alpha)


def check_both_arms(target: Target) -> None:
    """Refuse to score rows that hold only one arm."""
    n_treated = int(np.count_nonzero(target.treated))
    n_control = int(np.count_nonzero(target.included)) - n_treated
    if target.has_arms and not (n_treated and n_control):
        raise InputError(
            f"The rows to score hold {n_treated:,} treated and {n_control:,} control rows, so no "
            "effect can be measured. Plain folds of a file sorted by arm do this: pass "
            "cv=TreatmentKFold(), from sklearn_subgroups.model_selection."
        )

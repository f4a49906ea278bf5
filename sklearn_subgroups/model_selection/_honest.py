"""``HonestSelector``."""

from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
from sklearn.base import MetaEstimatorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import Parallel, delayed

from .._core.design_checks import pooled_levels
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator, with_parameters
from .._core.estimator.composite import get_rule, predict_group, transform_to_last, unwrap
from .._core.estimator.parameters import DIRECTIONS, check_integer, check_number
from .._core.estimator.progress import Progress
from .._core.experiment import Experiment
from .._core.features import Table
from .._core.holdout import TailHypothesis
from .._core.nuisance import Covariates, check_outcome_model
from .._core.nuisance.user_models import is_model
from .._core.seeds import draw_seed, streams
from .._core.splitting import split_holdout
from .._core.target import ESTIMABLE, Target
from .._core.text.covariate_summary import summarise_covariates
from .._core.text.holdout import summarise
from .._core.text.summary import Summary
from .._core.typing import Bools, Floats
from .._core.vocabulary import ALTERNATIVES
from ._inner import check_not_frozen, pieces
from ._one_split import Split, run_split


@with_parameters
class HonestSelector(MetaEstimatorMixin, SubgroupEstimator):
    """Fit any estimator, pipeline or search on one part, and test its subgroup on the rest.

    Tuning spends the data: after a search on all rows, the refitted model's own p-value is too
    small. Here nothing that chooses sees the held-out rows, so a false confirmation has chance at
    most ``alpha``, to the accuracy of a t-test.

    Parameters
    ----------
    estimator : anything with ``fit(X, y)`` and a 0/1 ``predict``
        It is cloned and seeded. A tree, forest or scan in it makes no test of its own, and its
        ``objective``, ``baseline``, ``cost`` and ``propensity_model`` decide what is tested here. A
        search whose ``cv`` is None or a number gets a ``TreatmentKFold``.
    test_size : float, default=0.5
        The share of units held out.
    n_repeats : int, default=1
        Splits. With several, the verdict hangs less on the seed, and is that *some* subgroup has
        an effect. With an even number and ``test_size=0.5``, they come in swapped pairs.
    outcome_model : "auto", None or a regressor, default="auto"
        Takes noise out of the test. It is fitted on the searched part.
    alpha : float, default=0.05
        The level of the test.
    alternative : {"greater", "less", "two-sided"}, optional
        The direction of the test, and of the search: it replaces the inner estimator's. By default
        that one is used, or ``"greater"``. ``"two-sided"`` picks a direction on the searched part.
    measure, horizon
        As in :class:`SignificanceTreeClassifier`. By default those of the estimator inside, which
        otherwise takes these.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
    random_state : int, RandomState, Generator or None, default=None
        Decides the splits, and seeds whatever has no seed. Fix it beforehand.
    n_jobs : int, optional
        Workers, over the splits. The result does not depend on it.
    verbose : int, default=0
        If positive, print each step as it ends.

    Attributes
    ----------
    estimator_ : estimator
        Fitted on the first split: never the best one, and never refitted on all rows.
    p_value_ : float
        With n splits, twice the lower median of ``p_values_``; for odd n, 2n/(n + 1) times it.
    p_values_ : array of shape (n_repeats,)
        Each split's own.
    significant_ : bool
        Whether ``p_value_`` is at most ``alpha``.
    overall_ : EffectEstimate
        The effect on all rows, with no allowance for the search.
    guarantee_ : "approximate"
        The test is a t-test.
    holdout_effect_, holdout_test_, holdout_mask_, direction_, selected_
        Those of the first split, as in :class:`~sklearn_subgroups.SignificanceTreeClassifier`.
    rule_ : Rule or None
        The first split's, on your own columns; None where :func:`get_rule` finds none.
    stability_ : array of shape (n_rows,)
        The share of splits that select each row.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_subgroups import HonestSelector, SignificanceTreeClassifier
    >>> from sklearn_subgroups.datasets import make_three_regions
    >>> trial = make_three_regions(1000, random_state=0)
    >>> search = GridSearchCV(SignificanceTreeClassifier(), {"max_depth": [0, 1, 2]})
    >>> HonestSelector(search, random_state=0).fit(trial.data, trial.target).significant_
    True
    """

    _honoured = ESTIMABLE
    _n_steps = 2
    _tests_another = True
    _alternatives = (*ALTERNATIVES, None)

    estimator: Any
    _: KW_ONLY
    test_size: float = 0.5
    n_repeats: int = 1
    outcome_model: Any = "auto"
    alpha: float = 0.05
    alternative: str | None = None
    measure: str = "auto"
    horizon: float | None = None
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    @available_if(lambda self: hasattr(self.estimator, "decision_function"))
    def decision_function(self, X: Any) -> Floats:
        """Return the ``decision_function`` of ``estimator_``."""
        table = self._read_features(X)
        return self.estimator_.decision_function(table.data)

    def _summarise(self) -> Summary:
        return summarise(self._result, self.rule_, self._counts)

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        coding_rng, split_rng, seed_rng = streams(self._seed, 3)
        with progress.step("code the features"):
            rows = self._code_features(experiment, coding_rng, n_jobs=self.n_jobs)
            if not experiment.is_randomised and experiment.target.matched_set is None:
                experiment.inspection.enforce(pooled_levels(rows))
        with progress.step("search and test"):
            splits = Parallel(self.n_jobs, prefer="threads", batch_size=1)(
                delayed(run_split)(self, experiment, rows, held_out, draw_seed(seed_rng), k == 0)
                for k, held_out in enumerate(self._draw_splits(experiment.target, split_rng))
            )
            self._publish(experiment, rows, splits)

    def _draw_splits(self, target: Target, rng: np.random.Generator) -> list[Bools]:
        """Return each split's mask of held-out rows, and refuse one that leaves too few."""
        in_pairs = self.test_size == 0.5 and self.n_repeats % 2 == 0
        splits: list[Bools] = []
        for k in range(self.n_repeats):
            is_swap = in_pairs and k % 2
            splits.append(~splits[-1] if is_swap else split_holdout(target, self.test_size, rng))
            by_arm = np.bincount(target.arm[~splits[-1]], minlength=2)
            if by_arm[1] < 2 or (target.has_arms and by_arm[0] < 2):
                raise InputError(
                    f"test_size={self.test_size} leaves {by_arm[1]} treated and {by_arm[0]} "
                    f"control rows to search (n_samples={len(target)}), and each arm needs 2. "
                    "Lower it, or use more data."
                )
        return splits

    def _publish(self, experiment: Experiment, rows: Covariates, splits: list[Split]) -> None:
        first = splits[0]
        assert first.group is not None
        assert first.overall is not None
        self._keep_overall(first.overall)
        if len({split.question for split in splits}) > 1:
            raise InputError(
                "The splits chose different kinds of claim, so their tests cannot be combined. Do "
                "not search over baseline, cost, measure, propensity_model or the objective "
                "'heterogeneity'."
            )
        is_one_way = len({split.result.direction for split in splits}) == 1
        self.estimator_, self.direction_ = first.fitted, first.result.direction
        self.selected_, self.holdout_mask_ = first.selected, experiment.spread(first.held_out)
        self.stability_ = sum((split.selected for split in splits), np.zeros(1)) / len(splits)
        self.holdout_effect_ = first.result.holdout_test.effect
        self.holdout_test_ = first.result.test
        self.p_values_ = np.array([split.result.test.p_value for split in splits])
        try:
            self.rule_ = get_rule(first.fitted)
        except (TypeError, ValueError):
            self.rule_ = None  # type: ignore[assignment]
        has_tails = any(split.result.hypothesis is TailHypothesis for split in splits)
        self._result = replace(
            first.result,
            objective=TailHypothesis.objective if has_tails else first.result.objective,
            alternative=first.result.alternative if is_one_way else "two-sided",
            covariate_summary=summarise_covariates(rows, first.group) if self.rule_ is None else [],
            p_values=self.p_values_.tolist() if len(splits) > 1 else [],
        )
        self.p_value_, self.significant_ = self._result.p_value, self._result.is_confirmed
        self.guarantee_ = "approximate"

    def _select(self, table: Table) -> Bools:
        return predict_group(self.estimator_, table.data)

    def _score(self, table: Table, target: Target) -> float:
        last, transformed = transform_to_last(self.estimator_, table.data)
        if isinstance(last, SubgroupEstimator):
            z = last._score(last._read_features(transformed), target)
            if self._result.alternative == last.alternative:
                return z
            return z * last._score_direction() * self.direction_ + 0.0  # never −0.0
        return super()._score(table, target)

    def _score_direction(self) -> int:
        return self.direction_

    def _good_direction(self) -> int:
        last = unwrap(self.estimator_)[1]
        if self.alternative is None:
            return last._good_direction() if isinstance(last, SubgroupEstimator) else 0
        return DIRECTIONS[self.alternative]

    def _takes_arms_as_randomised(self) -> bool:
        inner = (piece for piece in pieces(self.estimator) if isinstance(piece, SubgroupEstimator))
        return all(piece._takes_arms_as_randomised() for piece in inner)

    def _check_design(self, experiment: Experiment) -> None:
        super()._check_design(experiment)
        has_sets = experiment.target.matched_set is not None
        for piece in pieces(self.estimator):
            if not has_sets and not getattr(piece, "_assumes_randomisation", True):
                raise InputError(
                    f"HonestSelector cannot test a {type(piece).__name__} unless the target has "
                    "matched_set: a plain comparison would be confounded. Form the sets first, "
                    "with PropensityMatcher().fit_predict(X, y)."
                )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("test_size", self.test_size, "(0, 1)")
        check_integer("n_repeats", self.n_repeats, 1)
        check_outcome_model(self.outcome_model)
        inner = self.estimator
        check_not_frozen(inner)
        if not is_model(inner):
            raise InputError(
                f"estimator={inner!r} is not allowed. Use an estimator, a pipeline or a search "
                "with fit and predict; a search needs refit=True."
            )

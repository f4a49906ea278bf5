"""``GATESBands``."""

import math
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.effect import Sample
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator, with_parameters
from .._core.estimator.parameters import (
    check_choice,
    check_integer,
    check_number,
    direction_of,
    from_options,
    is_integer,
)
from .._core.estimator.progress import Progress
from .._core.estimator.rankers import ColumnRanker, check_ranker, is_given, learn_ranker, rank
from .._core.experiment import Experiment
from .._core.features import Table
from .._core.holdout import SampleSplitter
from .._core.nuisance import Covariates, check_outcome_model
from .._core.nuisance.user_models import ModelInput
from .._core.policy.hurdle import Hurdle, check_cost
from .._core.rules import AtLeast, Rule
from .._core.seeds import streams
from .._core.target import MeasureRequest, Target
from .._core.text.covariate_summary import summarise_covariates
from .._core.text.summary import Summary
from .._core.typing import Bools, Floats
from ._critical import check_band
from ._curve import Band, BandOptions, cut_below, estimate_band
from ._narration import summarise
from ._result import BandResult


@with_parameters
class GATESBands(SubgroupEstimator):
    """Choose how far down a score to treat after looking, with a band that holds at every cut.

    Rows are ranked by a score, and the average effect is estimated in each top share. With
    probability 1 − ``alpha`` the band covers that whole curve at once, so a cut may be picked from
    it freely. The guarantee is for large samples. It does not need the score to be any good.

    Parameters
    ----------
    ranker : None, estimator, str or int, default=None
        None learns the effect as :class:`EffectRegressor` does. A regressor is fitted on effect
        scores, and an estimator of this library on the experiment; all use the rows that do not
        evaluate. A ``FrozenEstimator`` around a model with ``effect(X)`` or ``predict(X)``, or the
        name or index of a column of ``X``, gives a ready score, which all rows evaluate. That score
        must not have been fitted on these rows' outcomes. A gap in the column ranks last.
    test_size : float, default=0.5
        The share of units that evaluates a learned ranker.
    alpha : float, default=0.05
        One less the band's coverage.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        With ``"less"`` a gain is a lower outcome. ``"two-sided"`` draws both sides of the band,
        and selects on the lower one. A given score is always ranked from high to low.
    band : {"min_area", "power"}, default="min_area"
        The band's shape.
    exponent : float, default=0.25
        For ``"power"``, in [0, 0.5). Higher is narrower for small groups, and wider for large.
    min_share : float, default=0.0
        Smaller groups are left off the curve, and the band's shape shifts to favour large ones.
    curve : {"gates", "toc"}, default="gates"
        The effect in the top share; or that less the overall effect, which asks whether the score
        beats treating at random.
    cost : float or str, default=0.0
        Subtracted from each row's gain: a number, or the name of a column of ``X``.
    select : {"max_lower", "largest", "max_gain"}, default="max_lower"
        Among the certified cuts: the highest bound, the largest group, or the largest certified
        total.
    min_effect : float, default=0.0
        The gain that a cut's bound must exceed.
    max_share : float, default=1.0
        The largest share that may be treated.
    max_cuts : int, default=1000
        More cuts are thinned, evenly on a log scale of size.
    horizon : float, optional
        With the target's ``event``, the curve is of the restricted mean up to this time, at up to
        50 cuts. By default, the last time at which 10% of each arm are still followed.
    outcome_model : "auto", None or a regressor, default="auto"
        Predicts the outcome from other rows, to narrow the band.
    propensity_model : "auto" or a classifier, optional
        For arms that were not randomised. ``X`` must then hold every confounder.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
    random_state : int, RandomState, Generator or None, default=None
        Decides the split, the models and any multipliers. Fix it beforehand.
    n_jobs : int, optional
        Threads. The result does not depend on it.
    verbose : int, default=0
        If positive, print each step as it ends.

    Attributes
    ----------
    curve_ : DataFrame
        One row for each cut: ``share``, ``n``, ``threshold``, ``effect``, ``standard_error``,
        ``lower``, ``upper``, ``pointwise_lower`` and ``pointwise_upper``, on the outcome's scale.
        The other side of a one-sided band is infinite.
    significant_ : bool
        Whether some cut is certified.
    overall_ : EffectEstimate
        The effect on all rows, with no allowance for the search.
    guarantee_ : "approximate"
        It is for large samples.
    p_value_ : float
        The smallest ``alpha`` at which one would be, for this shape of band.
    threshold_, share_, effect_, lower_bound_ : float
        The selected cut, and its bound that faces the null. With none: inf, 0, NaN and NaN.
    selected_, holdout_mask_ : boolean arrays of shape (n_rows,)
        The training rows at or above the threshold, and those that evaluated the score.
    ranker_ : object
        The fitted ranker.
    rule_ : Rule
        Only if the score is a column.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Li and Imai, "Statistical Performance Guarantee for Subgroup Identification with Generic
    Machine Learning", 2023, arXiv 2310.07973.

    Examples
    --------
    >>> from sklearn_subgroups import GATESBands
    >>> from sklearn_subgroups.datasets import make_ranked_effect
    >>> trial = make_ranked_effect(5000, random_state=0)
    >>> bands = GATESBands(ranker=0, select="max_gain", random_state=0)
    >>> bands.fit(trial.data, trial.target).predict([[0.1], [0.9]])
    array([0, 1])
    """

    _honoured = ("time",)
    _weighs_cohort = True
    _n_steps = 2

    ranker: Any = None
    _: KW_ONLY
    test_size: float = 0.5
    alpha: float = 0.05
    alternative: str = "greater"
    band: str = "min_area"
    exponent: float = 0.25
    min_share: float = 0.0
    curve: str = "gates"
    cost: float | str = 0.0
    select: str = "max_lower"
    min_effect: float = 0.0
    max_share: float = 1.0
    max_cuts: int = 1000
    horizon: float | None = None
    outcome_model: Any = "auto"
    propensity_model: Any = None
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def curve_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return self._result.curve_frame()

    def score_samples(self, X: Any) -> Floats:
        """Each row's score, on the scale of the curve's thresholds."""
        table = self._read_features(X)
        return rank(self.ranker_, self._model_input, table).copy()

    def decision_function(self, X: Any) -> Floats:
        """Ranks rows as the score does, and is positive where ``predict`` is 1."""
        score = self.score_samples(X)
        if not self.significant_:
            finite = self._result.curve.threshold[np.isfinite(self._result.curve.threshold)]
            middle, spread = (finite.mean(), finite.std() or 1.0) if len(finite) else (0.0, 1.0)
            return np.arctan((score - middle) / spread) - 2
        cut = self._cut()
        margin = np.subtract(score, cut, out=np.zeros(len(score)), where=score != cut)
        return np.where(margin >= 0, np.nextafter(margin, np.inf), margin)

    def select_cut(
        self,
        select: str | None = None,
        min_effect: float | None = None,
        max_share: float | None = None,
    ) -> pd.Series | None:
        """Another certified cut, without refitting: its row of ``curve_``, or None.

        The band holds at every cut, so any number may be tried. Arguments default to those of the
        fit. The estimator is not changed: apply the cut with ``score_samples(X) >= cut.threshold``.
        """
        check_is_fitted(self)
        result = self._result
        choice = (
            result.select if select is None else select,
            result.min_effect if min_effect is None else min_effect,
            result.max_share if max_share is None else max_share,
        )
        _check_selection(*choice)
        cut = result.curve.select(*choice)
        return None if cut is None else self.curve_.iloc[cut]

    def _summarise(self) -> Summary:
        return summarise(self._result, getattr(self, "rule_", None), self._counts)

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        coding_rng, split_rng, ranker_rng, band_rng = streams(self._seed, 4)
        table, direction = experiment.table, direction_of(self.alternative)
        with progress.step("score the rows"):
            self._model_input: ModelInput | None = None
            self.ranker_, score = self.ranker, None
            if isinstance(self.ranker, str) or is_integer(self.ranker):
                position = table.find("ranker", self.ranker)
                self.ranker_ = ColumnRanker(table.names[position], position)
                score = self.ranker_.predict(table.data)
            rows = self._code_features(experiment, coding_rng, n_jobs=self.n_jobs)
            splitter = SampleSplitter(rows, experiment.target, self._learner())
            if is_given(self.ranker):
                evaluation = splitter.keep_all(split_rng)
                everyone = evaluation.sample
            else:
                learning, evaluation = splitter.hold_out(self.test_size, split_rng)
                learned = learn_ranker(
                    self.ranker, learning, direction, experiment.inspection, ranker_rng
                )
                self.ranker_, self._model_input = learned
                everyone = splitter.rejoin(learning, evaluation, experiment.target, split_rng)
            if experiment.target.is_cohort:  # its outcome model must take out bias, not only noise
                everyone = splitter.adjust_all(split_rng)
                evaluation = replace(evaluation, sample=everyone.take(evaluation.mask))
            if score is None:
                score = rank(self.ranker_, self._model_input, table)
            self.holdout_mask_ = experiment.spread(evaluation.mask)
            self._keep_overall(everyone.overall(self.alpha))
            del everyone
        with progress.step("draw the band"):
            band = self._estimate(table, score, evaluation.sample, band_rng)
            self._publish(rows, score, evaluation.sample, band)

    def _estimate(
        self, table: Table, score: Floats, sample: Sample, rng: np.random.Generator
    ) -> Band:
        used = self.holdout_mask_.copy()
        cost = Hurdle(self.cost).cost_by_row(table, used)
        if not (comparable := sample.target.design.comparable).all():
            sample, used[self.holdout_mask_] = sample.take(comparable), comparable
        if not used.all():
            score, cost = score[used], cost if isinstance(cost, float) else cost[used]
        return estimate_band(score, sample, cost, from_options(BandOptions, self), rng)

    def _publish(self, rows: Covariates, score: Floats, sample: Sample, band: Band) -> None:
        curve, direction = band.curve, direction_of(self.alternative)
        cut = curve.select(self.select, self.min_effect, self.max_share)
        self.significant_, self.guarantee_ = cut is not None, "approximate"
        self.p_value_ = band.p_value(self.min_effect, self.max_share)
        self.threshold_, self.share_ = math.inf, 0.0
        self.effect_ = self.lower_bound_ = math.nan
        if cut is not None:
            self.threshold_, self.share_ = float(curve.threshold[cut]), float(curve.share[cut])
            self.effect_ = direction * float(curve.effect[cut])
            self.lower_bound_ = direction * float(curve.lower[cut])
        self.selected_ = (score >= self.threshold_) & self.significant_
        selected, evaluated = self.selected_[rows.positions()], self.selected_[self.holdout_mask_]
        column = self.ranker_ if isinstance(self.ranker_, ColumnRanker) else None
        if column is not None:
            lower = cut_below(self.threshold_, score)
            condition = AtLeast(column.name, column.position, lower, missing=lower == -math.inf)
            clauses = [[condition]] if self.significant_ else []
            self.rule_ = Rule(clauses, n_columns=self.n_features_in_, named=rows.table.named)
        self._result = from_options(
            BandResult,
            self,
            curve=curve,
            cut=cut,
            effect=sample.effect(evaluated, self.alpha, "two-sided"),
            p_value=self.p_value_,
            n_selected=int(np.count_nonzero(selected)),
            is_toc=self.curve == "toc",
            score_name=None if column is None else column.name,
            is_learned=not is_given(self.ranker),
            reason=band.reason,
            n_unscored=int(np.isneginf(score[rows.positions()]).sum()),
            covariate_summary=[] if column else summarise_covariates(rows, selected),
        )

    def _measure_request(self) -> MeasureRequest:
        return MeasureRequest(horizon=self.horizon, of_times="rmst")

    def _select(self, table: Table) -> Bools:
        return (rank(self.ranker_, self._model_input, table) >= self._cut()) & self.significant_

    def _cut(self) -> float:
        """Return the rule's threshold if there is a rule, and else the curve's."""
        clauses = self.rule_.clauses if hasattr(self, "rule_") else ()
        return next((c.lower for clause in clauses for c in clause), self.threshold_)  # type: ignore[union-attr]

    def _score(self, table: Table, target: Target) -> float:
        # Rows that take no part need no score.
        rows = target.included
        return super()._score(table if rows.all() else table.take(rows), target.participants())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_ranker(self.ranker)
        check_number("test_size", self.test_size, "[0, 1]" if is_given(self.ranker) else "(0, 1)")
        check_band(self.band, self.exponent, self.min_share, self.curve)
        check_cost(self.cost)
        _check_selection(self.select, self.min_effect, self.max_share)
        if self.max_share < self.min_share:
            raise InputError(
                f"max_share={self.max_share} is below min_share={self.min_share}, which leaves no "
                "cut. Use a larger one."
            )
        check_integer("max_cuts", self.max_cuts, 1, 100_000)
        check_outcome_model(self.outcome_model)


def _check_selection(select: str, min_effect: float, max_share: float) -> None:
    check_choice("select", select, ("max_lower", "largest", "max_gain"))
    check_number("min_effect", min_effect, "(-inf, inf)")
    check_number("max_share", max_share, "(0, 1]")

"""``EffectRegressor``."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.effect import EffectEstimate
from .._core.errors import InputError
from .._core.estimator.base import ExperimentEstimator, with_parameters
from .._core.estimator.parameters import check_choice
from .._core.estimator.progress import Progress
from .._core.experiment import Experiment
from .._core.features import Binned, recode
from .._core.model import Basis, SumOfTerms, describe_terms, learn_effects
from .._core.nuisance import Covariates, Learner, check_outcome_model
from .._core.persistence import record
from .._core.policy.gains import MEASURES
from .._core.seeds import make_generator, spawn, streams
from .._core.target import COMPLIER, KEYWORDS, MeasureRequest, with_keywords
from .._core.text.summary import Summary
from .._core.text.wording import listing
from .._core.typing import Floats
from ._arms import Contrast, contrast_arms
from ._model_narration import QUANTILES, summarise

LEVEL = 0.05  # of `overall_`


@record()
@dataclass(frozen=True, eq=False)
class ArmModel:
    """What is kept of one treated arm."""

    arm: Any
    model: SumOfTerms
    overall: EffectEstimate
    terms: pd.DataFrame
    importances: Floats
    quantiles: Floats  # of the training rows' predicted effects


@with_parameters
class EffectRegressor(ExperimentEstimator):
    """Each row's expected effect of the treatment (the CATE).

    It takes the effect to be a sum of a few short terms, such as "age > 60 and higher weight", and
    averages over such sums by their evidence. It has nothing to tune. It carries no guarantee: to
    test what it finds, use :class:`GATESBands` or :class:`SubgroupExplorer`.

    Parameters
    ----------
    measure : {"auto", "difference", "rmst", "survival"}, default="auto"
        The effect is always a difference. With the target's ``event``, "auto" is that in
        restricted means.
    horizon : float, optional
        Of the restricted mean, or the survival. By default, the last time at which 10% of each
        arm are still followed.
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
    terms_ : DataFrame
        The likeliest terms, in words. ``probability`` is the share of the model's draws that have a
        term on those columns; it is no test. ``size`` is how far that term moves the effect;
        for "a little of many columns" it is a standard deviation. With several treated arms there
        is a column ``arm``.
    feature_importances_ : array of shape (n_features,)
        The variance of the predictions that each column carries, with its interactions. With
        several treated arms, it is their mean.
    overall_ : EffectEstimate
        The effect on all rows; of several treated arms, the first's.
    arms_ : list
        The treated arms' labels, in the order of the columns of :meth:`predict`.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn_subgroups import EffectRegressor
    >>> from sklearn_subgroups.datasets import make_corner_effect
    >>> trial = make_corner_effect(5000, inside=1, outside=0, random_state=0)
    >>> model = EffectRegressor(random_state=0).fit(trial.data, trial.target)
    >>> sorted(model.feature_importances_.argsort()[-2:].tolist())
    [0, 1]
    >>> model.predict(trial.data).shape
    (5000,)
    """

    _honoured = ("score", "time", "metric", "arms")
    _weighs_cohort = True
    _n_steps = 2

    _: KW_ONLY
    measure: str = "auto"
    horizon: float | None = None
    outcome_model: Any = "auto"
    propensity_model: Any = None
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def terms_(self) -> pd.DataFrame:
        check_is_fitted(self)
        if len(self._result) == 1:
            return self._result[0].terms.copy()
        return pd.concat([arm.terms.assign(arm=arm.arm) for arm in self._result], ignore_index=True)

    def predict(self, X: Any) -> Floats:
        """Each row's expected effect. With several treated arms, there is a column for each."""
        table = self._read_features(X)
        basis = self._result[0].model.basis
        cells = basis.cells(recode(basis.features, table))
        effects = [arm.model.of_cells(cells) for arm in self._result]
        return effects[0] if len(effects) == 1 else np.column_stack(effects)

    @with_keywords(KEYWORDS)
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **keywords: Any) -> float:
        """The share of the effect scores' squared error that the model saves over a constant.

        Higher is better. Effect scores are mostly noise, so 0.01 can be a good model, and one that
        finds nothing is a little below 0. The rows are adjusted alike whatever ``outcome_model``
        is, so that scores can be compared. The arguments are those of :meth:`fit`;
        ``sample_weight`` must be None.
        """
        scored = self._read_scored(X, y, sample_weight, keywords)
        target, features = scored.target, self._result[0].model.basis.features
        arms = target.arm_labels[1:] if len(self.arms_) > 1 or target.treated_arms else self.arms_
        if not set(arms) <= set(self.arms_):
            raise InputError(
                f"The rows to score have the treated arms {listing(arms)}, and the training data "
                f"had {listing(self.arms_)}. Build y as for the fit."
            )
        binned = Binned(features, recode(features, scored.table))
        binned = binned if scored.rows is None else binned.take(scored.rows)
        rows = Covariates(scored.table, scored.rows, binned, target.stratum, target.cluster)
        contrasts, shares = contrast_arms(rows, target, Learner("auto"), make_generator(0)), []
        for arm, contrast in zip(arms, contrasts, strict=True):
            effects = self._result[self.arms_.index(arm)].model.of_codes(contrast.rows.binned.codes)
            shares.append(contrast.regression.explained_share(effects))
        return float(np.mean(shares))

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        coding_rng, outcome_rng, model_rng = streams(self._seed, 3)
        target = experiment.target
        with progress.step("adjust"):
            rows = self._code_features(experiment, coding_rng, n_jobs=self.n_jobs)
            contrasts = contrast_arms(rows, target, self._learner(), outcome_rng)
        with progress.step("average over the terms"):
            self.arms_, basis = target.arm_labels[1:], Basis.of(rows.binned)
            each = zip(self.arms_, contrasts, spawn(model_rng, len(contrasts)), strict=True)
            self._result = [self._fit_arm(basis, *arguments) for arguments in each]
        self.feature_importances_ = np.mean([arm.importances for arm in self._result], axis=0)
        self._keep_overall(self._result[0].overall)

    def _fit_arm(
        self, basis: Basis, arm: Any, contrast: Contrast, rng: np.random.Generator
    ) -> ArmModel:
        binned, sample = contrast.rows.binned, contrast.sample
        overall = sample.overall(LEVEL)
        if sample.measure.name == COMPLIER and np.isnan(overall.effect):
            raise InputError(
                f"There is no effect on compliers to model: {overall.reason}. Leave 'received' "
                "out, for the effect of the assignment."
            )
        learned = learn_effects(binned, contrast.regression, rng, basis=basis, n_jobs=self.n_jobs)
        importances = learned.model.importances(binned.codes, rng)
        quantiles = np.quantile(learned.effects, QUANTILES)
        terms = describe_terms(learned)
        return ArmModel(arm, learned.model, overall, terms, importances, quantiles)

    def _summarise(self) -> Summary:
        return summarise(self._result, self._counts, self._takes_arms_as_randomised(), LEVEL)

    def _measure_request(self) -> MeasureRequest:
        return MeasureRequest(self.measure, self.horizon, of_times="rmst")

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("measure", self.measure, MEASURES)
        check_outcome_model(self.outcome_model)

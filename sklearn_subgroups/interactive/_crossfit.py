"""``CrossfitI3``."""

import math
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._core.effect import directed_z
from .._core.estimator.base import SubgroupEstimator, with_parameters
from .._core.estimator.parameters import check_integer, from_options
from .._core.estimator.progress import Progress
from .._core.experiment import Experiment
from .._core.features import Table, recode
from .._core.nuisance.doubly_robust import aipw_scores
from .._core.nuisance.effect_models import EffectModel, fit_effect
from .._core.seeds import spawn, streams
from .._core.target import Target
from .._core.text.narration import guarantee_name
from .._core.text.summary import Summary
from .._core.typing import Bools, Floats, Ints
from ._design import check_design
from ._explorers import Explorer, check_explorer, resolve_strategy
from ._narration import summarise
from ._outcome_model import blind_folds
from ._rounds import Round, open_round, share_prediction
from ._selection import Selection, warn_if_too_small
from ._settings import Settings, check_options, resolve_settings
from ._units import ShuffledUnits, shuffle_units


@with_parameters
class CrossfitI3(SubgroupEstimator, Selection):
    """Name the individuals who gained, with a bounded false discovery rate (FDR).

    Each row gets a hidden sign: positive if it did better than expected under treatment, or worse
    than expected without. A row that cannot gain is as likely to be negative as positive. A model
    that never sees the signs drops the least promising rows, until the negative ones that are
    left show that few of the positive ones are luck. Those are selected.

    The FDR guarantee covers ``selected_`` only. ``predict`` marks similar people, with no
    guarantee, and differs from ``selected_`` on the training rows.

    Parameters
    ----------
    alpha : float, default=0.2
        The false discovery rate.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        Whether a gain is a raised or a lowered outcome. ``"two-sided"`` fixes each row's
        direction from the other folds.
    null : {"auto", "nonpositive", "zero"}, default="auto"
        What a false discovery is: someone who did not gain, or only someone who was not affected
        at all. ``"auto"`` is ``"nonpositive"``, and ``"zero"`` for groups.
    unit : {"auto", "individual", "pair", "group"}, default="auto"
        What is selected. ``"auto"`` is groups if the target has ``subgroup``, else pairs if it
        has ``matched_set``, else individuals.
    strategy : {"auto", "product", "min_effect", "min_prob", "residual"}, default="auto"
        What drops first: a low predicted effect times the residual's size; a low predicted
        effect; a low predicted chance of a positive sign; or a small residual. ``"auto"`` is
        ``"product"``, and ``"residual"`` for groups. The choice affects power alone.
    estimator : scikit-learn model or pipeline, optional
        The strategy's model, cloned for each fit: a classifier with ``predict_proba`` for
        ``"min_prob"``, else a regressor. By default, the model of :class:`EffectRegressor`; or
        extremely randomised trees for the sign.
    outcome_model : "auto", None, float or a regressor, default="auto"
        What each outcome is compared with. ``"auto"`` is halfway between the two arms' predicted
        outcomes, and None the unmasked rows' mean. A regressor learns the outcome from the
        unmasked rows; under the zero null it is cross-validated on all rows.
    n_folds : int, default=2
        Each fold is masked in turn, and spends ``alpha / n_folds``. Groups use one.
    burn_in : float, default=0.2
        With one fold, the share of units that is unmasked first and cannot be selected.
    n_refits : int, default=0
        Refit the strategy's model each time the candidates halve, at most this often.
    refit_every : int, optional
        Refit after every so many drops instead. The cost is quadratic.
    n_permutations : int, default=999
        For each group's p-value.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
    random_state : int, RandomState, Generator or None, default=None
        Decides the folds, the models and ties. Fix it beforehand: choosing among seeds or
        settings, also by a search, voids the guarantee.
    n_jobs : int, optional
        Threads, over the folds or the permutations. The result does not depend on it.
    verbose : int, default=0
        If positive, print each step as it ends.

    Attributes
    ----------
    selected_ : boolean array of shape (n_rows,)
        The selected training rows. A pair or a group marks all its rows.
    row_direction_ : int8 array of shape (n_rows,)
        +1 where treatment is found to raise the outcome, −1 to lower it, and 0 if not selected.
    n_selected_ : int
        How many individuals, pairs or groups are selected.
    significant_ : bool
        Whether any is.
    overall_ : EffectEstimate
        The effect on all rows, with no allowance for the search.
    selected_groups_ : array or None
        The labels of the selected pairs or groups; None for individuals.
    null_, unit_ : str
        What ``"auto"`` stood for.
    odds_ : float
        The bound on a null unit's odds of a positive sign; 1 with fair coins.
    min_discoveries_ : int
        A fold selects at least this many units, or none.
    guarantee_ : {"exact", "approximate"}
        Approximate for individuals with strata, or with no given ``propensity``.
    fold_ : int array of shape (n_rows,)
        Each row's fold; −1 if it was never a candidate.
    path_ : list of Bunch
        For each fold, the arrays ``n_positive``, ``n_negative`` and ``fdr_estimate``, at the
        start and after each drop. Two-sided groups have one for each direction.
    effect_scores_ : array of shape (n_rows,)
        Each row's effect on the outcome as predicted without it; NaN if it took no part, or
        if your own ``estimator`` learned from it in the burn-in.
    threshold_ : float
        The least ``decision_function`` that ``predict`` marks; infinite if nothing is selected.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Duan, Wasserman and Ramdas, "Interactive identification of individuals with positive treatment
    effect while controlling false discoveries", 2021, arXiv 2102.10778.

    Examples
    --------
    >>> from sklearn_subgroups import CrossfitI3
    >>> from sklearn_subgroups.datasets import make_individual_effects
    >>> trial = make_individual_effects(1000, random_state=0)
    >>> i3 = CrossfitI3(random_state=0).fit(trial.data, trial.target)
    >>> i3.significant_, i3.guarantee_
    (True, 'exact')
    >>> bool((trial.effect[i3.selected_] > 0).mean() > 0.8)
    True
    """

    _honoured = ("subgroup",)
    _n_steps = 3

    _: KW_ONLY
    alpha: float = 0.2
    alternative: str = "greater"
    null: str = "auto"
    unit: str = "auto"
    strategy: str = "auto"
    estimator: Any = None
    outcome_model: Any = "auto"
    n_folds: int = 2
    burn_in: float = 0.2
    n_refits: int = 0
    refit_every: int | None = None
    n_permutations: int = 999
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def decision_function(self, X: Any) -> Floats:
        """Return the predicted effect, turned so that higher is a gain; its size if two-sided."""
        return self._as_gain(self._gains(self._read_features(X)))

    def _summarise(self) -> Summary:
        return summarise(self._result, self.selected_groups_, self._counts, predicts=True)

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        settings = self._resolve(experiment.target)
        strategy = resolve_strategy(self.strategy, settings.unit)
        explorer = Explorer(strategy, self.estimator, self.n_refits, self.refit_every)
        shuffle_rng, fold_rng, prediction_rng, round_rng, effect_rng = streams(self._seed, 5)
        with progress.step("code the features"):
            coding_rng, *shuffle_rngs = spawn(shuffle_rng, 3)
            rows = self._code_features(experiment, coding_rng, n_jobs=self.n_jobs)
            shuffled = shuffle_units(experiment, rows, settings, *shuffle_rngs)
            fold = shuffled.assign_folds(settings.n_folds, fold_rng)
            warn_if_too_small(shuffled, fold)
        with progress.step("mask and explore"):
            shuffled = share_prediction(shuffled, self._learner(), prediction_rng)
            rounds = self._run(shuffled, fold, explorer, round_rng)
        with progress.step("unite the folds"):
            if settings.starts_blind:
                models, effects = _learn_afterwards(shuffled, explorer, effect_rng)
            else:
                models, effects = _first_effects(shuffled, rounds)
            self._unite(shuffled, rounds)
            self._publish(shuffled, fold, models, effects)
            self._estimate_overall(rows, experiment.target, self._result.effect.alpha)

    def _run(
        self, shuffled: ShuffledUnits, fold: Ints, explorer: Explorer, rng: np.random.Generator
    ) -> list[Round]:
        """Run the protocol to its end in each fold that holds units, and return the rounds."""

        def run_fold(in_fold: Bools, fold_rng: np.random.Generator) -> Round:
            opening_rng, running_rng = spawn(fold_rng, 2)
            round_ = open_round(shuffled, in_fold, self._learner(), explorer.regressor, opening_rng)
            explorer.run(round_, running_rng, round_.first_effects)
            return round_

        n_folds = shuffled.settings.n_folds
        return Parallel(self.n_jobs if n_folds > 1 else 1, prefer="threads")(
            delayed(run_fold)(fold == k, fold_rng)
            for k, fold_rng in enumerate(spawn(rng, n_folds))
            if k == 0 or k <= fold.max()
        )

    def _publish(
        self, shuffled: ShuffledUnits, fold: Ints, models: list[EffectModel], row_effects: Floats
    ) -> None:
        result = self._result
        self._features, self._models = shuffled.rows.binned.features, models
        self.null_, self.unit_ = shuffled.settings.null, shuffled.settings.unit
        self.odds_, self.min_discoveries_ = result.odds, result.floor
        self.guarantee_ = guarantee_name(result.is_exact)
        self.fold_ = shuffled.to_original(fold, -1)
        self.effect_scores_ = np.full(len(self.selected_), np.nan)
        self.effect_scores_[shuffled.rows.positions()] = shuffled.settings.direction * row_effects
        self.threshold_ = math.inf
        if n_rows := result.n_selected_rows:
            scores = self._as_gain(self._gains(shuffled.rows.table))[shuffled.rows.positions()]
            self.threshold_ = float(np.partition(scores, -n_rows)[-n_rows])

    def _gains(self, table: Table) -> Floats:
        """Return the folds' mean predicted effect on the turned outcome, for each row."""
        codes = recode(self._features, table)
        return np.mean([model.predict(table, codes) for model in self._models], axis=0)

    def _as_gain(self, gains: Floats) -> Floats:
        return np.abs(gains) if self._result.settings.is_two_sided else gains

    def _is_marked(self, gains: Floats) -> Bools:
        scores = self._as_gain(gains)
        return (scores > 0) & (scores >= self.threshold_)

    def _select(self, table: Table) -> Bools:
        return self._is_marked(self._gains(table))

    def _score(self, table: Table, target: Target) -> float:
        gains = self._gains(table)
        direction = np.where(gains > 0, 1, -1) * self._is_marked(gains)
        return self._score_direction() * directed_z(target, direction) + 0.0  # never −0.0

    def _resolve(self, target: Target) -> Settings:
        return resolve_settings(from_options(Settings, self), target, self.outcome_model)

    def _check_design(self, experiment: Experiment) -> None:
        check_design(experiment, self._resolve(experiment.target).unit)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_options(self.null, self.unit, self.outcome_model, self.burn_in, self.n_permutations)
        check_explorer(self.strategy, self.estimator)
        check_integer("n_folds", self.n_folds, 1, 100)
        check_integer("n_refits", self.n_refits, 0)
        check_integer("refit_every", self.refit_every, 1, also=(None,))


def _first_effects(
    shuffled: ShuffledUnits, rounds: list[Round]
) -> tuple[list[EffectModel], Floats]:
    """Return each fold's first model τ̂, and each row's effect by its own fold's model.

    The burn-in's effects are in sample; or NaN under the user's estimator, which may overfit.
    """
    models, effects = [], np.array(rounds[0].first_effects)
    for round_ in rounds:
        assert round_.first_model is not None
        models.append(round_.first_model)
        effects = np.where(round_.in_fold, np.asarray(round_.first_effects), effects)
    if len(rounds) == 1 and models[0].estimator is not None:
        effects = np.where(rounds[0].in_fold, effects, np.nan)
    return models, shuffled.to_rows(effects)


def _learn_afterwards(
    shuffled: ShuffledUnits, explorer: Explorer, rng: np.random.Generator
) -> tuple[list[EffectModel], Floats]:
    """Return a model τ̂ for each half of the rows, and each row's effect by the other half's.

    It is for runs in which nothing started unmasked, so it must wait until the selection is final.
    """
    target, prediction = shuffled.target, shuffled.prediction
    assert prediction is not None
    rows = replace(shuffled.rows, stratum=None)
    propensity = np.clip(shuffled.propensity, 0.01, 0.99)  # a stratum may have only one arm
    scores = aipw_scores(target.outcome, target.treated, propensity, (prediction, prediction))
    half = blind_folds(rows, 2, rng) == 0
    fits = [fit_effect(explorer.regressor, rows, side, scores[side], rng) for side in (half, ~half)]
    return [model for model, _ in fits], np.where(half, fits[1][1], fits[0][1])

"""One run of the protocol: the oracle's side, and the view that it hands to an explorer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.nuisance import Covariates, Learner
from .._core.nuisance.doubly_robust import aipw_scores
from .._core.nuisance.effect_models import EffectModel, fit_effect
from .._core.seeds import spawn
from .._core.target import sum_by
from .._core.typing import Bools, Floats, Ints
from ._design import thin_signs
from ._groups import group_p_values
from ._outcome_model import arm_means, has_both_arms, keep_inside, predict_without_arms
from ._protocol import Masking
from ._settings import GROUP, INDIVIDUAL, PAIR, is_fixed
from ._units import ShuffledUnits

# A residual below this share of the outcome's range is rounding error, and counts as 0.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class View:
    """All that an explorer is handed. It holds no candidate's arm or sign."""

    units: Covariates
    is_candidate: Bools
    direction: Ints | int  # the way in which each unit's effect counts as a gain
    known: Bools  # the unmasked units that a model may learn from
    # One entry for each known unit.
    outcome: Floats
    residual: Floats
    effect: Floats
    sign: Ints
    # One entry for every unit. Empty under the nonpositive null.
    visible: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Round:
    """What the oracle knows of each unit in one fold."""

    shuffled: ShuffledUnits
    in_fold: Bools
    outcome: Floats
    residual: Floats  # for a pair, treated less control; for a group, ½ − P
    effect: Floats
    sign: Ints
    direction: Ints | int
    masking: Masking
    first_model: EffectModel | None = None  # None where nothing starts unmasked
    first_effects: Floats | None = None

    def visible(self) -> dict[str, Floats]:
        """Return what the zero null lets an explorer see of a unit: the same in either arm."""
        settings = self.shuffled.settings
        if settings.null != "zero":
            return {}
        is_row = settings.unit == INDIVIDUAL
        return {
            "outcome": self.outcome,
            "residual": self.residual if is_row else abs(self.residual),
        }

    def known(self) -> Bools:
        """Return the mask of the unmasked units that a model may learn from."""
        known = ~self.masking.is_candidate
        if self.shuffled.whole_stratum is not None:
            # Its unmasked arms would betray its masked ones.
            known &= ~(self.in_fold & (self.shuffled.whole_stratum >= 0))
        return known

    def view(self) -> View:
        known = self.known()
        return View(
            units=self.shuffled.units,
            is_candidate=self.masking.is_candidate.copy(),
            direction=self.direction,
            known=known,
            outcome=self.outcome[known],
            residual=self.residual[known],
            effect=self.effect[known],
            sign=self.sign[known],
            visible=self.visible(),
        )


def share_prediction(
    shuffled: ShuffledUnits, learner: Learner, rng: np.random.Generator
) -> ShuffledUnits:
    """Return the units with their ``prediction``, if one reads no arm and so serves every fold."""
    settings, model, n_rows = shuffled.settings, learner.model, len(shuffled.rows)
    if is_fixed(model):
        return replace(shuffled, prediction=np.full(n_rows, settings.direction * float(model)))
    is_regressor = model is not None and not isinstance(model, str)
    if settings.starts_blind or (is_regressor and settings.null == "zero"):
        everyone = np.ones(n_rows, dtype=bool)
        return replace(shuffled, prediction=predict_without_arms(learner, shuffled, everyone, rng))
    return shuffled


def open_round(
    shuffled: ShuffledUnits,
    in_fold: Bools,
    learner: Learner,
    estimator: Any,
    rng: np.random.Generator,
) -> Round:
    """Mask one fold, and learn what is fixed from the other units. Groups are all one fold."""
    if shuffled.settings.unit == GROUP:
        return _open_group_round(shuffled, rng, learner.n_jobs)
    settings, outcome, treated = shuffled.settings, shuffled.target.outcome, shuffled.target.treated
    prediction_rng, thinning_rng, effect_rng = spawn(rng, 3)
    known_rows = ~shuffled.to_rows(in_fold)
    prediction, means = _fit_prediction(shuffled, known_rows, learner.model, prediction_rng)
    residual = outcome - prediction
    if settings.unit == PAIR:
        assert shuffled.unit_of_row is not None
        residual = sum_by(shuffled.unit_of_row, np.where(treated, residual, -residual))
    if known_rows.any() and not is_fixed(learner.model):
        residual[abs(residual) <= NEGLIGIBLE * np.ptp(outcome[known_rows])] = 0
    is_row = settings.unit == INDIVIDUAL
    effect = aipw_scores(outcome, treated, shuffled.propensity, means) if is_row else residual

    first, effects = None, None
    if has_both_arms(treated[known_rows]):
        first, effects = fit_effect(
            estimator, shuffled.units, ~in_fold, effect[~in_fold], effect_rng
        )
    elif not settings.starts_blind:
        first, effects = EffectModel(), np.zeros(shuffled.n_units)
    direction: Ints | int = 1
    if settings.is_two_sided and effects is not None:
        direction = np.where(effects < 0, -1, 1).astype(np.int8)

    sign: Ints = np.sign(residual).astype(np.int8) * direction
    if is_row:
        arm_propensity = np.where(treated, shuffled.propensity, 1 - shuffled.propensity)
        uniform = thinning_rng.random(len(sign))
        sign = thin_signs(np.where(treated, sign, -sign), arm_propensity, shuffled.odds, uniform)
    masking = Masking(sign, abs(residual), in_fold, shuffled.odds, settings.fold_alpha)
    outcome = shuffled.unit_means(outcome)
    return Round(
        shuffled, in_fold, outcome, residual, effect, sign, direction, masking, first, effects
    )


def _open_group_round(
    shuffled: ShuffledUnits, rng: np.random.Generator, n_jobs: int | None
) -> Round:
    """Mask every group. Its sign is that of ½ − P, where P is its permutation p-value."""
    settings, target = shuffled.settings, shuffled.target
    assert shuffled.prediction is not None
    assert shuffled.unit_of_row is not None
    group, residual = shuffled.unit_of_row, target.outcome - shuffled.prediction
    p_values = group_p_values(target, group, residual, settings.n_permutations, rng, n_jobs)
    direction: Ints | int = 1
    if settings.is_two_sided:
        # With no effect this is uniform too, and says nothing of the direction.
        direction = np.where(p_values > 0.5, -1, 1).astype(np.int8)
        p_values = 2 * np.minimum(p_values, 1 - p_values)
    lead, outcome = 0.5 - p_values, shuffled.unit_means(target.outcome)
    everyone, sign = np.ones(shuffled.n_units, dtype=bool), np.sign(lead).astype(np.int8)
    masking = Masking(sign, abs(lead), everyone, 1.0, settings.fold_alpha)
    return Round(
        shuffled,
        in_fold=everyone,
        outcome=outcome,
        residual=lead,
        effect=lead,
        sign=sign,
        direction=direction,
        masking=masking,
    )


def _fit_prediction(
    shuffled: ShuffledUnits, known: Bools, model: Any, rng: np.random.Generator
) -> tuple[Floats, tuple[Floats, Floats]]:
    """Return every row's prediction and its (μ₀, μ₁), learned from the ``known`` rows alone."""
    outcome, treated = shuffled.target.outcome[known], shuffled.target.treated[known]
    means_rng, prediction_rng = spawn(rng, 2)
    prediction, means = shuffled.prediction, None
    is_auto = prediction is None and isinstance(model, str)
    if known.any() and (is_auto or shuffled.settings.unit == INDIVIDUAL):
        means = arm_means(shuffled.rows, known, outcome, treated, means_rng)
        if is_auto:
            prediction = keep_inside(means[0] + (means[1] - means[0]) / 2, outcome)
    if prediction is None:
        prediction = predict_without_arms(Learner(model), shuffled, known, prediction_rng)
    return prediction, means or (prediction, prediction)

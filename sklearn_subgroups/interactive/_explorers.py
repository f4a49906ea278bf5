"""The built-in explorers. They score the candidates from a ``View``, and the lowest drop first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.estimator.parameters import check_choice
from .._core.nuisance.effect_models import fit_effect, predict_positive
from .._core.nuisance.forests import OUTCOME_LEAF, predict_forest
from .._core.nuisance.user_models import is_model
from .._core.typing import Floats
from ._rounds import Round, View
from ._settings import GROUP

# Where every unit starts masked, no model is fitted before this many are unmasked.
MIN_UNITS_TO_LEARN, MIN_GROUPS_TO_LEARN = 50, 20
STRATEGIES = ("auto", "product", "min_effect", "min_prob", "residual")


@dataclass(frozen=True)
class Explorer:
    """A strategy for dropping candidates, with its model and how often that is refitted."""

    strategy: str
    estimator: Any = None
    n_refits: int = 0
    refit_every: int | None = None

    @property
    def regressor(self) -> Any:
        """Return the user's model of the effect; None if there is none, or it is a classifier."""
        return None if self.strategy == "min_prob" else self.estimator

    def run(
        self,
        round_: Round,
        rng: np.random.Generator,
        effects: Floats | None = None,
        n_drops: int | None = None,
    ) -> None:
        """Drop candidates until the round is done, or ``n_drops`` have gone.

        ``effects`` is τ̂ for every unit, if it has been fitted on what is unmasked now.
        """
        masking, settings = round_.masking, round_.shuffled.settings
        last_drop = masking.n_dropped + (masking.n_candidates if n_drops is None else n_drops)
        n_needed = MIN_GROUPS_TO_LEARN if settings.unit == GROUP else MIN_UNITS_TO_LEARN
        scores, use_size = np.ones(round_.shuffled.n_units), True
        n_fits = 0
        while not masking.is_done and masking.n_dropped < last_drop:
            n_known = int(np.count_nonzero(round_.known()))
            batch = masking.n_candidates
            if self.strategy == "residual" or (masking.is_hopeless and n_fits):
                pass
            elif settings.starts_blind and n_known < n_needed:
                batch = n_needed - n_known
            else:
                scores = self.score(round_.view(), None if n_fits else effects, rng)
                use_size = self.strategy == "product"
                n_fits += 1
                if self.refit_every is not None:
                    batch = self.refit_every
                elif n_fits <= self.n_refits:
                    batch = (masking.n_candidates + 1) // 2
            batch = min(batch, last_drop - masking.n_dropped)
            masking.shrink(scores[masking.is_candidate], batch, use_size)

    def score(self, view: View, effects: Floats | None, rng: np.random.Generator) -> Floats:
        """Return a score for every unit: its predicted gain, or probability of a positive sign."""
        if np.count_nonzero(view.known) < 2:
            return np.zeros(len(view.units))
        if self.strategy == "min_prob":
            return self._chance_of_positive(view, rng)
        if effects is None:
            _, effects = fit_effect(self.estimator, view.units, view.known, view.effect, rng)
        return view.direction * effects

    def _chance_of_positive(self, view: View, rng: np.random.Generator) -> Floats:
        extras = view.visible or {
            name: predict_forest(view.units.binned, view.known, values, OUTCOME_LEAF, rng)
            for name, values in (("outcome", view.outcome), ("residual", view.residual))
        }
        # A unit of sign 0 could not have been a candidate, so it says nothing about one.
        signed = view.known.copy()
        signed[view.known] = view.sign != 0
        return predict_positive(
            self.estimator,
            view.units,
            {f"({name})": values for name, values in extras.items()},
            signed,
            view.sign[view.sign != 0] > 0,
            rng,
        )


def check_explorer(strategy: Any, estimator: Any) -> None:
    check_choice("strategy", strategy, STRATEGIES)
    if estimator is None:
        return
    if strategy == "min_prob":
        if not is_model(estimator, "predict_proba"):
            raise InputError(
                f"strategy='min_prob' needs a classifier with predict_proba, and "
                f"estimator={estimator!r} is none. Use one such as RandomForestClassifier()."
            )
    elif not is_model(estimator) or hasattr(estimator, "predict_proba"):
        raise InputError(
            f"strategy={strategy!r} needs a regressor, and estimator={estimator!r} is none. Use "
            "one such as RandomForestRegressor(); a classifier goes with strategy='min_prob'."
        )


def resolve_strategy(strategy: str, unit: str) -> str:
    if strategy == "auto":
        return "residual" if unit == GROUP else "product"
    if unit == GROUP and strategy not in ("residual", "min_prob"):
        raise InputError(
            f"strategy={strategy!r} does not apply to groups. Use 'residual' or 'min_prob'."
        )
    return strategy

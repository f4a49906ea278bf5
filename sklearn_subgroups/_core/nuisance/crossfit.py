"""One mechanism for ``outcome_model``: "auto", None, or the user's regressor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ..errors import InputError
from ..features import check_encoding_memory
from ..seeds import draw_seed
from ..splitting import make_split_groups
from ..target import Target
from ..typing import Floats, Ints
from .auto import learn_auto
from .boosting import Booster
from .covariates import Covariates, Training, weighted_mean
from .kept import AutoModel, ExternalModel, keep_booster, stratum_columns
from .user_models import ModelInput, fit_weighted, is_model, predict_numbers, seeded_clone

MAX_STRATUM_COLUMNS = 255
# Five folds waste few rows. Above this size rows are plenty, and three folds are quicker.
MAX_ROWS_FOR_FIVE_FOLDS = 10_000


def check_outcome_model(model: Any) -> None:
    """Refuse what is neither "auto", None nor a model."""
    if model is None or (isinstance(model, str) and model == "auto"):
        return
    if not is_model(model):
        raise InputError(
            f"outcome_model={model!r} is not allowed. Use 'auto', None, or a regressor such as "
            "Ridge()."
        )


def adjustment_folds(
    target: Target, rng: np.random.Generator, *, balance_arms: bool = True
) -> Ints:
    """Return each row's fold for cross-fitting. Strata are split, so they can be learned."""
    # These folds are never tested one by one, and so need no variance of their own.
    groups = make_split_groups(target, smallest_share=1, balance_arms=balance_arms)
    return groups.assign_folds(count_folds(len(target)), rng)


def count_folds(n_rows: int) -> int:
    return 5 if n_rows <= MAX_ROWS_FOR_FIVE_FOLDS else 3


@dataclass(frozen=True)
class Learner:
    """Cross-fits "auto", None or a user's model."""

    model: Any
    n_jobs: int | None = None
    role: str = "outcome_model"
    max_rows: int = 100_000  # for "auto": more would improve it by less than they cost

    def out_of_fold(self, training: Training, rng: np.random.Generator) -> Floats:
        """Return each training row's prediction by the model that did not see its fold."""
        return self._fit(training, rng)[0]

    def cross_fit(
        self, training: Training, fresh: Covariates, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Predict the training rows out of fold, and the ``fresh`` rows by all the folds' models.

        The fresh rows' outcomes are not an argument, so no model can see them.
        """
        known = training.rows
        if known.stratum is not None and fresh.stratum is not None and len(fresh):
            # A stratum with no fresh row would only soak up what the features could have learned.
            shared = np.where(np.isin(known.stratum, fresh.stratum), known.stratum, -1)
            known = replace(known, stratum=shared)
            training = Training(known, training.outcome, training.fold, training.weight)
        out_of_fold, model = self._fit(training, rng, fresh.positions())
        return out_of_fold, model.predict(fresh) if len(fresh) else np.zeros(0)

    def fit(
        self, training: Training, rng: np.random.Generator
    ) -> tuple[Floats, AutoModel | ExternalModel]:
        """Return the out-of-fold predictions, and a model for rows that arrive later."""
        out_of_fold, model = self._fit(training, rng)
        return out_of_fold, keep_booster(model) if isinstance(model, Booster) else model

    def fit_folds(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[Covariates, int], Floats]:
        """Return ``predict(rows, fold)``, which uses the model that has not seen that fold."""
        return self._fit(training, rng)[1].predict

    def _fit(
        self, training: Training, rng: np.random.Generator, others: Ints | None = None
    ) -> tuple[Floats, Booster | AutoModel | ExternalModel]:
        """Return the out-of-fold predictions, and the folds' models as one.

        ``others`` are the positions of rows to be predicted later.
        """
        outcome = training.outcome
        if self.model is None or training.n_folds == 1 or outcome.min() == outcome.max():
            mean = weighted_mean(outcome, training.weight)
            return np.full(len(outcome), mean), AutoModel(mean)
        if isinstance(self.model, str):
            return learn_auto(training, rng, self.max_rows)
        return self._fit_external(training, others, rng)

    def _fit_external(
        self, training: Training, others: Ints | None, rng: np.random.Generator
    ) -> tuple[Floats, ExternalModel]:
        """Cross-fit the user's model, and return the out-of-fold predictions and the fits.

        The model gets the features, and a 0/1 column for each of the largest strata.
        """
        rows, strata = training.rows, []
        positions = rows.positions() if others is None else np.append(rows.positions(), others)
        model_input = ModelInput.learn(self.model, rows.binned.features, rows.table, positions)
        if rows.stratum is not None:
            sizes = np.bincount(rows.stratum + 1)[1:]
            n_columns = min(int(np.count_nonzero(sizes)), MAX_STRATUM_COLUMNS)
            check_encoding_memory(len(positions), n_columns)
            strata = np.argsort(-sizes, kind="stable")[:n_columns].tolist()
        X = model_input.of(rows.table, rows.rows, stratum_columns(rows, strata))
        outcome, weight = training.outcome, training.weight
        folds = [training.fold == k for k in range(training.n_folds)]
        clones = [seeded_clone(self.model, draw_seed(rng)) for _ in folds]
        models = Parallel(self.n_jobs, prefer="threads")(
            delayed(fit_weighted)(model, X[~in_fold], outcome[~in_fold], weight[~in_fold])
            for in_fold, model in zip(folds, clones, strict=True)
        )
        out_of_fold = np.empty(len(rows))
        for in_fold, model in zip(folds, models, strict=True):
            out_of_fold[in_fold] = predict_numbers(model, X[in_fold], self.role)
        return out_of_fold, ExternalModel(models, model_input, self.role, strata)

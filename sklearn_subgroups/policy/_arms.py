"""Each treated arm against control, as a regression. The arms share one outcome model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.effect import Sample, sample_of
from .._core.experiment import check_arms
from .._core.model import Regression, regression_of
from .._core.nuisance import Covariates, Learner
from .._core.policy.adjusting import predict_outcome
from .._core.target import Target, check_horizon
from .._core.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Contrast:
    """The rows of one treated arm and of control."""

    among: Ints | slice  # where they are among the rows of all the arms
    rows: Covariates
    sample: Sample
    regression: Regression


def contrast_arms(
    rows: Covariates,
    target: Target,
    learner: Learner,
    rng: np.random.Generator,
    prediction: Floats | None = None,
) -> list[Contrast]:
    """Return a contrast for each treated arm. Every row of ``target`` takes part.

    ``prediction`` is the outcome's, if it has been made already.
    """
    pooled = sample_of(target.comparison(None, 0))
    # One horizon serves every arm.
    target = replace(target, measure=pooled.measure)
    if prediction is None and target.has_arms:
        prediction = predict_outcome(rows, target, pooled, learner, rng)
    contrasts = []
    for arm in target.treated_arms or [None]:  # type: ignore[list-item]
        compared = target.comparison(arm, 0)
        among: Any = slice(None) if compared.included.all() else np.flatnonzero(compared.included)
        own_rows = rows if isinstance(among, slice) else rows.take(among)
        check_arms(compared := compared.participants(), len(target))
        check_horizon(compared)
        sample = sample_of(compared, None if prediction is None else prediction[among])
        contrasts.append(Contrast(among, own_rows, sample, regression_of(sample, own_rows, rng)))
    return contrasts

"""``subgroup_effect``: check the user's arguments, then estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.design_checks import Inspection, check_target
from .._core.effect import SubgroupEffect, estimate_effect, sample_of
from .._core.effect.looks import Looks
from .._core.errors import InputError
from .._core.estimator.parameters import check_alpha, check_choice, check_integer
from .._core.experiment import Experiment, code_and_check
from .._core.features import Table
from .._core.frames import as_numbers, as_series, check_same_order, row_labels
from .._core.holdout import SampleSplitter
from .._core.nuisance import Learner
from .._core.seeds import make_generator
from .._core.target import (
    ESTIMABLE,
    MeasureRequest,
    Target,
    check_columns,
    check_horizon,
    gather_target,
    read_target,
)
from .._core.text.wording import count
from .._core.typing import Floats
from .._core.vocabulary import ALTERNATIVES


def subgroup_effect(
    y: Any,
    mask: Any = None,
    *,
    adjustment: Any = None,
    X: Any = None,
    conditional: bool = False,
    measure: str = "auto",
    horizon: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    planned_size: int | None = None,
    waive: Any = (),
) -> SubgroupEffect:
    """Estimate the effect of treatment inside a subgroup, outside it, and overall.

    Strata, matched sets, clusters and propensities in ``y`` are honoured. The tests are valid
    only if neither ``mask`` nor ``adjustment`` was learned from these rows' outcomes.

    Parameters
    ----------
    y : frame
        The target, from :func:`make_target`; or your own ``effect_score``, perhaps with
        ``cluster``.
    mask : array-like of shape (n_rows,), optional
        Booleans, or weights in [0, 1]. Outside is ``1 - mask``. By default everyone is inside.
    adjustment : array-like of shape (n_rows,), optional
        A prediction of the outcome, made without these rows. Subtracting it takes out noise.
    X : array or frame of shape (n_rows, n_covariates), optional
        Covariates that were chosen beforehand, for the ordinary adjustment: least squares on all
        of each arm's rows (ANCOVA with interactions; CUPED). Text and gaps need no encoding.
    conditional : bool, default=False
        Fit a protocol's model with ``X`` and the strata, in place of that adjustment: Cox's,
        logistic or negative binomial regression, or ANCOVA with common slopes.
    measure : str, default="auto"
        "difference", "ratio", "odds_ratio" or "win_odds"; or, with the target's ``event``,
        "hazard_ratio", "rmst", "survival" or "incidence". "auto" is the hazard ratio for times, the
        win odds for an ordered scale, and else the difference.
    horizon : float, optional
        Of the last three. By default, the last time at which 10% of each
        arm are still followed.
    alpha : float, default=0.05
        The intervals have level ``1 - alpha``.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        For the p-values and the intervals. It speaks of the outcome: "greater" means longer
        times, which is a hazard ratio below 1.
    planned_size : int, optional
        The units that the experiment is to have, fixed beforehand. Every interval and p-value then
        holds at all looks at once, before that size or after it.
    waive : str or list of str, default=()
        Design checks that may fail with a warning, in place of a ``DesignError``; or ``"all"``.

    Returns
    -------
    SubgroupEffect
        With ``inside``, ``outside``, ``difference`` and ``overall``, each an
        :class:`EffectEstimate`.

    Examples
    --------
    >>> from sklearn_subgroups.datasets import load_star
    >>> from sklearn_subgroups.metrics import subgroup_effect
    >>> star = load_star()
    >>> free_lunch = subgroup_effect(star.target, star.data["lunch"] == "free").inside
    >>> print(f"{free_lunch.effect:.3f} ({free_lunch.standard_error:.3f})")
    17.505 (3.083)
    """
    check_alpha(alpha)
    check_integer("planned_size", planned_size, 1, also=(None,))
    check_choice("conditional", conditional, (False, True))
    check_choice("alternative", alternative, ALTERNATIVES)
    frame = gather_target(y)
    check_columns(frame, ESTIMABLE, "subgroup_effect")
    check_same_order(
        {"y": row_labels(frame), "mask": row_labels(mask), "adjustment": row_labels(adjustment)}
    )
    target = read_target(frame, MeasureRequest(measure, horizon))
    check_horizon(target)
    if mask is not None:
        mask = _read_per_row(mask, "mask", target, "True, False or a weight in [0, 1]", 0, 1)
    inspection = Inspection.of(frame, waive, "subgroup_effect")
    if X is not None:
        if adjustment is not None:
            raise InputError("Both X and adjustment were passed. Keep one.")
        X = as_series(X, "X").to_frame(getattr(X, "name", None) or 0) if np.ndim(X) == 1 else X
        experiment = Experiment(Table(X), target, frame, inspection=inspection)
        rows = code_and_check(experiment, make_generator(0))
        splitter = SampleSplitter(rows, experiment.target, Learner(None))
        sample = splitter.adjust_by_least_squares(conditional)
    else:
        participants = target.participants()
        inspection.enforce(check_target(target, participants, is_randomised=True))
        sample = sample_of(participants, _read_adjustment(adjustment, target))
        if conditional:
            if adjustment is not None or not target.has_arms:
                raise InputError(
                    "True takes its covariates as X, and no adjustment or 'effect_score'. Leave "
                    "one out.",
                    parameter="conditional",
                )
            sample = replace(sample, covariates=np.zeros((len(sample), 0)))
    effect = estimate_effect(target, mask, sample=sample, alpha=alpha, alternative=alternative)
    looks = Looks.of(planned_size, int(sample.target.design.unit_counts.sum()), target)
    return replace(effect._at_every_look(looks), waived=inspection.waived_checks)


def _read_adjustment(adjustment: Any, target: Target) -> Floats | None:
    """Return it for the rows that take part."""
    if adjustment is None:
        return None
    if not target.has_arms or "start" in target.columns:
        column = "start" if target.has_arms else "effect_score"
        raise InputError(f"adjustment does not combine with {column!r}. Leave it out.")
    most = float(np.finfo(np.float64).max)
    return _read_per_row(adjustment, "adjustment", target, "finite", -most, most)[target.included]


def _read_per_row(
    values: Any, name: str, target: Target, wanted: str, low: float, high: float
) -> Floats:
    numbers = as_numbers(as_series(values, name), name)
    if len(numbers) != len(target):
        raise InputError(
            f"{name} has {count(len(numbers), 'value')} and y has {count(len(target), 'row')}. "
            "Pass one value for each row."
        )
    bad = ~((numbers >= low) & (numbers <= high)) & target.included
    if bad.any():
        raise InputError(
            f"{name} holds {numbers[bad][0]} at row {bad.argmax()}, and is out of range in "
            f"{count(int(bad.sum()), 'row')}. Each value must be {wanted}."
        )
    return numbers

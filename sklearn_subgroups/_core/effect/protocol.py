"""The protocol's model in place of the marginal estimate: stratified, or with covariates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..target import Target, sum_by
from ..typing import Floats, Ints
from .estimands import Estimand
from .estimates import Arms, Estimates, RawEstimates, linearise_influences
from .guards import guard
from .models import (
    Coefficients,
    Cox,
    LeastSquares,
    Logistic,
    LogLinear,
    MantelHaenszel,
    Model,
    NegativeBinomial,
    NoEstimate,
    ProportionalOdds,
)
from .slots import Slots
from .sums import Rows
from .variance import parts_of_rows

if TYPE_CHECKING:
    from .sample import Sample

# A baseline for each stratum biases a logistic regression by about one part in the stratum's size.
MIN_LOGISTIC_STRATUM = 10
# With more units in each arm of each stratum, a subgroup leaves few rows without the other arm.
LARGE_CELL = 100


def choose_model(target: Target, is_binary: bool, is_conditional: bool) -> type[Model] | None:
    """Return the model that this measure and design call for; None for the marginal estimate."""
    name, stratum, columns = target.measure.name, target.design.stratum, target.columns
    is_odds = name == "odds_ratio" and is_binary
    if "start" in columns:
        return Cox
    if name == "proportional_odds":
        _check_strata(target, "measure", "'odds_ratio'", "Use 'win_odds', which")
        return ProportionalOdds
    if not is_conditional:
        if stratum is None:
            return None
        return Cox if name == "hazard_ratio" else MantelHaenszel if is_odds else None
    if name == "hazard_ratio":
        return Cox
    if target.is_plain_difference:
        return LeastSquares
    if is_odds:
        _check_strata(target, "conditional", "True", "Leave it out: Mantel and Haenszel's estimate")
        return Logistic
    if name == "ratio" and target.outcome.min(initial=0) >= 0:
        if "denominator" in columns and target.outcome[columns["denominator"] == 0].any():
            raise InputError(
                "True needs a denominator above 0 wherever the outcome is. Correct those rows.",
                parameter="conditional",
            )
        is_count = not is_binary and not (target.outcome % 1).any()
        return NegativeBinomial if is_count else LogLinear
    raise InputError(
        f"True has no model for this {target.measure.kind.title}. It takes hazard ratios, odds "
        "ratios of 0 and 1 or of an ordered scale, ratios of amounts from 0 up, and differences "
        "with no denominator. Leave it out, and the adjustment is marginal.",
        parameter="conditional",
    )


def _check_strata(target: Target, parameter: str, value: str, instead: str) -> None:
    stratum = target.design.stratum
    if stratum is not None and len(target) < MIN_LOGISTIC_STRATUM * (stratum.max() + 1):
        raise InputError(
            f"{value} needs strata of {MIN_LOGISTIC_STRATUM} rows on average for an odds ratio. "
            f"{instead} takes strata of any size.",
            parameter=parameter,
        )


def model_of(sample: Sample, kind: type[Model], weight: Floats) -> Model:
    """Return a model of this kind on the sample's rows, with their strata and nothing else."""
    target, n_rows = sample.target, len(sample)
    stratum = np.zeros(n_rows) if target.design.stratum is None else target.design.stratum
    event = target.columns.get("event")
    return kind(
        row=np.arange(n_rows),
        outcome=target.outcome,
        treated=target.treated.astype(np.float64),
        stratum=stratum.astype(np.int32),
        weight=np.asarray(weight, dtype=np.float64),
        covariates=np.zeros((n_rows, 0)),
        event=None if event is None else event.astype(np.float64),
        start=target.columns.get("start"),
    )


@dataclass(frozen=True, eq=False)
class Protocol:
    """A sample's model. Each subgroup gets a fit of its own."""

    model: Model  # with all the rows that have any weight
    estimand: Estimand
    has_own_error: bool  # if not, as with clusters or weights, the error is the sandwich's

    @classmethod
    def of(cls, sample: Sample, kind: type[Model]) -> Protocol:
        target, estimand = sample.target, sample.estimand
        # The strata's baselines allow for their propensities. Any others need weights.
        weight = sample.stabilised_weight
        if target.design.stratum is not None:
            weight = target.columns.get("weight", np.ones(len(sample)))
        model = model_of(sample, kind, weight / (weight.mean() or 1))
        if sample.covariates is not None:
            model = replace(model, covariates=sample.covariates)
        elif np.any(sample.centred_prediction):
            model = replace(model, prediction=np.asarray(sample.centred_prediction))
        if (denominator := target.columns.get("denominator")) is not None:
            offset = np.log(np.where(denominator, denominator, 1))
            model = replace(model, offset=offset, weight=model.weight * (denominator > 0))
        has_own_error = sample.is_even and kind.has_own_error and model.prediction is None
        # A model's influences allow for its own coefficients, but not for their leverage in a
        # cluster.
        estimand = estimand if target.cluster is not None else replace(estimand, overfit=1.0)
        return cls(model.take(np.flatnonzero(model.weight)).in_order(), estimand, has_own_error)

    def sides(self, rows: Rows, slots: Slots, shares: Sequence[Floats]) -> Estimates:
        """Return the guarded estimates of a mask's sides, as ``guard`` does; or of everyone."""
        fits, tests, reasons = [], [], np.full(len(shares) + (len(shares) > 1), None)
        compared = []
        for side, share in enumerate(shares):
            model = replace(self.model, weight=self.model.weight * share[self.model.row])
            model = model.take(np.flatnonzero(model.weight))
            fit, reasons[side] = _try_to_fit(model)
            fit = fit._replace(influences=fit.influences * self._for_small_strata(model, slots))
            score = None if reasons[side] else model.score()
            fits.append((model.row, fit))
            compared.append(sum_by(model.row, model.is_compared(), len(share)) * share)
            tests.append((model.row, fit if score is None else model.adjust(score)))
        weight = sum_by(self.model.row, self.model.weight, len(rows.arm))
        rows = rows._replace(weight=weight)
        has_own_error = self.has_own_error and np.isin(shares[0], (0, 1)).all()

        def guarded(found: list[tuple[Ints, Coefficients]], test: Floats | None) -> Estimates:
            influences = np.zeros((len(shares), len(rows.arm)))
            for influence, (row, fit) in zip(influences, found, strict=True):
                influence[row] = fit.influences[0]
            rises, variances, df = np.array([_figures(fit) for _, fit in found]).T
            linear = linearise_influences(self.estimand, rows, slots, compared, rises, influences)
            if has_own_error:
                linear = replace(linear, model_variance=variances, model_df=df)
            return guard(linear, has_difference=len(shares) > 1, score_test=test)

        # In place of the test over the randomisation, the model's usual one.
        by_score = guarded(tests, np.full((len(reasons), 4), np.nan))
        score_test = np.zeros((len(reasons), 4))
        score_test[:, 0], score_test[:, 1] = by_score.effect, np.square(by_score.error)
        return replace(guarded(fits, score_test), reason=reasons)

    def subgroups(
        self, members: Iterable[Ints], arms: Arms, slots: Slots, slot: Ints
    ) -> RawEstimates:
        """Return the estimates of subgroups whose ``members`` are positions in ``model``.

        ``slot`` has an entry for each row of the sample.
        """
        figures, parts, reasons, slot = [], [], [], slot[self.model.row]
        sizes = []
        for rows in members:
            model = replace(self.model.take(rows), row=slot.take(rows))
            fit, reason = _try_to_fit(model, is_adjusted=False)
            influences = fit.influences
            if model.prediction is not None:
                influences = np.vstack([influences, (fit := model.adjust(fit)).influences])
            influences = influences * self._for_small_strata(model, slots)
            mass = model.weight * model.is_compared() if slots.places.has_clusters else model.weight
            of_fit = parts_of_rows(slots, model.row, mass, influences, influences)
            # Clusters have a variance of their own, so only their rows can show a shortfall.
            unadjusted = of_fit[0].sum()
            if slots.places.has_clusters:
                unadjusted = np.square(influences[0]).sum()
            rise, variance, df = _figures(fit)
            if not self.has_own_error and reason is None:
                variance *= np.square(model.weight).sum() / model.weight.sum()
            figures.append((rise, variance, df, variance - unadjusted))
            sizes.append(_effective_units(model, slots))
            parts.append(of_fit[-1])
            reasons.append(reason)
        rises, variances, dfs, shortfall = np.array(figures).T
        return RawEstimates(
            self.estimand,
            replace(
                arms, sizes=np.minimum(arms.sizes, sizes), n_units=np.minimum(arms.n_units, sizes)
            ),
            rises,
            np.array(parts) * self.estimand.overfit,
            shortfall=np.fmax(shortfall, 0) if self.model.has_own_error else None,
            model_variance=variances if self.has_own_error else None,
            model_df=dfs,
            reason=np.array(reasons, dtype=object),
        )

    def levels(self, level: Ints, slots: Slots, slot: Ints) -> tuple[Coefficients, Floats]:
        """Fit the arm × factor terms, as each level's own effect; and return their sandwich too.

        ``level`` has an entry for each row of ``model``, and is −1 for one that is left out.
        """
        model = self.model.take(np.flatnonzero(level >= 0))
        in_level = np.eye(level.max() + 1)[level[level >= 0]]
        model = replace(model, covariates=np.hstack([model.covariates, in_level[:, 1:]]))
        fit = model.fit(in_level * model.treated[:, None])
        each, slot = fit.influences, slot[model.row]
        parts = [
            parts_of_rows(slots, slot, model.weight, each, np.broadcast_to(one, each.shape))
            for one in each
        ]
        return fit, self.estimand.overfit * np.sum(parts, axis=2)

    def _for_small_strata(self, part: Model, slots: Slots) -> Floats | float:
        """Return what to multiply a subgroup's influences by, where it has m of a stratum's M rows.

        A baseline that is fitted to few rows hides their errors. The design's variance makes up for
        that only if all M are there, or if the stratum enters whole.
        """
        if slots.places.has_clusters or slots.places.counts.min() > LARGE_CELL:
            return 1.0
        m, whole = (np.bincount(rows.stratum)[part.stratum] for rows in (part, self.model))
        hidden = np.minimum(2 * (1 - m / whole), 1) / np.maximum(m - 1, 1)
        return np.sqrt(1 + hidden * slots.is_split[part.stratum])


def _try_to_fit(model: Model, is_adjusted: bool = True) -> tuple[Coefficients, str | None]:
    """Return the arm's coefficient; or NaN, and the reason."""
    try:
        if not len(model.row):
            raise NoEstimate("there are no rows to compare")
        fit = model.effect()
    except NoEstimate as error:
        unknown = np.full((1, 1), math.nan)
        return Coefficients(unknown[0], unknown, np.zeros((1, len(model.row)))), str(error)
    return (model.adjust(fit) if is_adjusted else fit), None


def _effective_units(model: Model, slots: Slots) -> np.ndarray:
    """Return each arm's units in the strata that hold both. The model's ``row`` is the slot."""
    if slots.is_split.all() and slots.places.counts.min() > LARGE_CELL:
        return np.full(2, np.inf)
    slot = model.row[model.is_compared()]
    return np.bincount(
        slots.arm[np.unique(slot) if slots.places.has_clusters else slot], minlength=2
    )


def _figures(arm: Coefficients) -> tuple[float, float, float]:
    """Return the rise, the model's variance, and its degrees of freedom."""
    return arm.rises[0], arm.covariance[0, 0], arm.df

"""``Sample``: rows in memory, with their adjustment. It hands them to the engine as one batch."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..target import Measure, Target
from ..typing import Bools, Floats, Ints, Positions
from .equal_risk import scores_at_equal_risk, with_exact_difference
from .estimands import ESTIMANDS, Estimand, EventsOverExpected, HistogramEstimand, MeanDifference
from .estimates import Arms, Estimates, Linearisation, linearise
from .guards import compare_infinite, guard, guard_infinite
from .models import Model
from .multipliers import Keys
from .protocol import Protocol, choose_model
from .records import add_test, compare_sides, describe
from .results import EffectEstimate, SubgroupEffect
from .shrinkage import InfluenceShape, cluster_shape, skewness_by_part, sum_influence_powers
from .slots import Places, Slots
from .sums import Rows, Sums, constant, sum_prefixes, sum_segments, sum_sides, totals_of
from .tabulation import Tabulation


def make_rows(
    estimand: Estimand,
    target: Target,
    prediction: Any,
    weight: Floats,
    propensity: Floats,
    slot: Ints,
) -> Rows:
    """Return a batch as the engine reads it. ``prediction`` is less the estimand's origin."""
    responses = estimand.responses(target)
    columns = estimand.columns(target, responses, prediction)
    is_counted = estimand.is_binary or estimand.measure.is_of_rates
    return Rows(
        arm=np.where(slot < 0, slot, target.treated),
        slot=slot,
        weight=weight,
        propensity=propensity,
        columns=np.array(columns) if len(columns) > 1 else columns[0][None],
        responses=responses,
        mass=None if estimand.mass == -1 else responses[estimand.mass],
        events=target.outcome if is_counted else target.columns.get("event"),
    )


@np.errstate(divide="ignore", invalid="ignore")
def estimate_everyone(estimand: Estimand, sums: Sums, alpha: float, varies: bool) -> EffectEstimate:
    """Return what ``Sample.overall`` does, from the sums of rows that came in several batches."""
    linear = linearise(estimand, sums)
    estimates = guard(linear, has_difference=False)
    estimates = guard_infinite(estimates, linear, linear.arms.can_be_tested).take(0)
    unit = "cluster" if sums.slots.places.has_clusters else "row"
    described = describe(estimand, linear.arms.take(0), estimates, unit, varies)
    return add_test(described, estimand, estimates, alpha, "two-sided")


@dataclass(frozen=True, eq=False)
class Sample:
    """Treated rows and controls, for an estimand that is a function of means.

    ``adjustment`` predicts the working outcome. If it was fitted on these very rows, their
    residuals understate each variance by the factor ``overfit``.
    """

    target: Target
    adjustment: Floats | float | None = None
    overfit: float = 1.0
    covariates: Floats | None = None  # if given, the estimate is a model's with these (conditional)
    risk: Floats | float | None = (
        None  # for comparisons at equal risk, if the adjustment does not tell it
    )

    def __len__(self) -> int:
        return len(self.target)

    # ---- The rows, and what the estimand learns from them

    @property
    def measure(self) -> Measure:
        return self.target.measure

    @cached_property
    def working_outcome(self) -> Floats:
        """What outcome models predict, and searches see."""
        responses = self._unanchored.responses(self.target)
        return self._unanchored.working_outcome(responses)

    @cached_property
    def levelled_outcome(self) -> Floats:
        """The same less the arms' gap, where uneven shares would make it look like prognosis."""
        if not self._unanchored.is_shift or not np.ptp(self.target.design.propensity):
            return self.working_outcome
        gap, treated = self.estimand.contrast(self.totals(self.estimand))[0][0], self.target.treated
        return self.working_outcome - np.nan_to_num(gap) * (treated - treated.mean())

    @cached_property
    def prediction(self) -> Floats | float:
        """The adjustment; or, with none, the mean working outcome."""
        if self.adjustment is not None:
            return self.adjustment
        outcome = self.working_outcome
        return float(outcome[0] + np.mean(outcome - outcome[0])) if len(outcome) else 0.0

    @cached_property
    def centred_prediction(self) -> Floats | float:
        """The adjustment less its first value; or 0, if it is the same for every row."""
        adjustment = self.adjustment
        # Who is at risk depends on the treatment, so with `start` a gap is no mere chance.
        if not isinstance(adjustment, np.ndarray) or "start" in self.target.columns:
            return 0.0
        return adjustment - adjustment[:1]

    @cached_property
    def sampling_weight(self) -> Floats:
        """With mean 1, but 0 in the strata that have only one arm."""
        weight = self.target.columns.get("weight", constant(1, len(self)))
        if "weight" in self.target.columns and weight.any():
            weight = weight / weight.mean()
        return weight * self.target.design.comparable if self.n_one_armed else weight

    @cached_property
    def inverse_weight(self) -> Floats:
        """The sampling weight over the chance of the row's own arm."""
        weight = self.target.design.inverse_propensity
        is_plain = "weight" not in self.target.columns and not self.n_one_armed
        return weight if is_plain else weight * self.sampling_weight

    @cached_property
    def stabilised_weight(self) -> Floats:
        """The same, but 1 under simple randomisation. A model would feel the arms' totals."""
        counts = self.target.design.unit_counts
        by_arm = counts[counts.min(axis=1) > 0].sum(axis=0)
        return self.inverse_weight * (by_arm / max(by_arm.sum(), 1))[self.target.design.arm]

    @cached_property
    def is_even(self) -> bool:
        """Whether the rows are independent and count alike, as a textbook's variance assumes."""
        is_weighted = "weight" in self.target.columns or self._has_own_propensities
        return self.target.cluster is None and not is_weighted

    @cached_property
    def _has_own_propensities(self) -> bool:
        given = self.target.design.given_propensity
        return given is not None and len(given) > 0 and bool(np.ptp(given))

    @property
    def weight(self) -> Floats:
        """Each row's weight in its arm."""
        return self.inverse_weight

    @cached_property
    def n_one_armed(self) -> int:
        return len(self) - int(np.count_nonzero(self.target.design.comparable))

    @cached_property
    def estimand(self) -> Estimand:
        target, outcome, adjustment = self.target, self.working_outcome, self.adjustment
        first_prediction = adjustment[:1].sum() if isinstance(adjustment, np.ndarray) else 0.0
        kind, model = self._model_kind, self._unanchored.marginal_model
        is_textbook = (
            self.is_even and target.design.stratum is None and not np.any(self.centred_prediction)
        )
        has_events = self._is_binary or self.measure.kind.is_of_times
        if kind is not None:
            model = kind.title + ("" if target.design.stratum is None else ", stratified")
        return replace(
            self._unanchored,
            treated_share=float(np.count_nonzero(target.treated) / len(self)) if len(self) else 0.5,
            noise=64 * math.ulp(max(outcome.max(initial=0), -outcome.min(initial=0))),
            origin=(float(outcome[:1].sum()), float(first_prediction)),
            is_binary=self._is_binary,
            is_weighted="weight" in target.columns,
            has_own_propensities=self._has_own_propensities,
            overfit=self.overfit,
            has_model_error=is_textbook and has_events and model is not None and kind is None,
            model=model,
        ).anchored(self)

    @cached_property
    def protocol(self) -> Protocol | None:
        """The model that gives the estimates, if they are not the marginal ones."""
        return None if self._model_kind is None else Protocol.of(self, self._model_kind)

    @cached_property
    def _model_kind(self) -> type[Model] | None:
        return choose_model(self.target, self._is_binary, self.covariates is not None)

    @cached_property
    def _is_binary(self) -> bool:
        is_plain = not self.target.columns.keys() & {"denominator", "event"}
        is_plain &= not self.measure.kind.is_of_ranks
        return is_plain and holds_only_0_and_1(self.target.outcome)

    @cached_property
    def _unanchored(self) -> Estimand:
        """The estimand with just what its working outcome needs."""
        kind = MeanDifference if self.target.is_plain_difference else ESTIMANDS[self.measure.name]
        kind = EventsOverExpected if "start" in self.target.columns else kind
        totals = np.array([np.sum(column) for column in kind.responses(self.target)])
        return kind(self.measure, totals / max(len(self), 1))

    def rows(self, slots: Slots, place: Ints, estimand: Estimand | None = None) -> Rows:
        """Return the rows as the engine reads them. ``place`` is each one's."""
        target, estimand = self.target, estimand or self.estimand
        propensity, slot = target.design.propensity, slots.of_place.take(place)
        if isinstance(estimand, HistogramEstimand):  # its sums are of the working outcome
            target = target.with_outcomes(self.working_outcome)
        return make_rows(estimand, target, self.centred_prediction, self.weight, propensity, slot)

    def exact_rows(self, by_row: bool = False, estimand: Any = None) -> tuple[Rows, Slots]:
        """Return the rows, with slots that give every variance exactly."""
        places, place = Places.of(self.target.design, by_row)
        slots = Slots.exact(places)
        return self.rows(slots, place, estimand), slots

    def totals(self, estimand: Estimand) -> Floats:
        """Return everyone's totals for this estimand, of shape (1, 2, width)."""
        return totals_of(self.exact_rows(estimand=estimand)[0])

    # ---- Other samples

    def take(self, rows: Positions) -> Sample:
        by_row = {name: getattr(self, name) for name in ("adjustment", "covariates", "risk")}
        taken = {name: values[rows] for name, values in by_row.items() if np.ndim(values)}
        return replace(self, target=replace(self.target.take(rows), measure=self.measure), **taken)

    def reverse(self, rows: Bools) -> Sample:
        """Return the sample in which these rows show the effect of withholding the treatment."""
        if not self.target.is_plain_difference:
            raise InputError("baseline needs a difference in means. Leave it out.")
        outcome = self.target.outcome
        mirrored = outcome + (outcome - self.prediction)  # the outcome less this is c − y
        return Sample(self.target, np.where(rows, mirrored, self.prediction))

    def effect_scores(self, is_centred: bool = False) -> Floats:
        """Return ψ = (w − e)/(e(1 − e))·(y − c), whose mean over any rows estimates their effect.

        It steers searches. If ``is_centred``, its mean is the same everywhere when the effect is.
        """
        expected = self.estimand.expected(self) if is_centred else self.prediction
        scores = self.working_outcome - expected
        scores *= self.inverse_weight
        scores *= 2 * self.target.treated.view(np.int8) - 1
        return scores

    # ---- Estimates

    @np.errstate(divide="ignore", invalid="ignore")  # a side or an arm may have no rows
    def effect(self, mask: np.ndarray, alpha: float, alternative: str) -> SubgroupEffect:
        """Estimate and test the effects of a mask of booleans, or of weights in [0, 1]."""
        mask = _as_mask(mask)
        arms, estimates = self._estimate(mask)
        if mask.dtype == bool and not self.estimand.is_collapsible:
            estimates = with_exact_difference(self, mask, estimates)
        shares = (mask, ~mask if mask.dtype == bool else 1 - mask, None)
        sides = [
            self._record(arms.take(side), estimates.take(side), share, alpha, alternative)
            for side, share in enumerate(shares)
        ]
        effect = compare_sides(sides, self.estimand, estimates.take(-1), alpha, alternative)
        return replace(effect, n_one_armed=self.n_one_armed)

    @np.errstate(divide="ignore", invalid="ignore")
    def overall(self, alpha: float, alternative: str = "two-sided") -> EffectEstimate:
        """Estimate and test the effect on all the rows."""
        arms, estimates = self._estimate(None)
        return self._record(arms.take(0), estimates.take(0), None, alpha, alternative)

    @np.errstate(divide="ignore", invalid="ignore")
    def inside(self, mask: np.ndarray, alpha: float = 0.05) -> EffectEstimate:
        """Estimate the effect inside a mask, with a two-sided test, and compare it with nothing."""
        arms, estimates = self._estimate(mask := _as_mask(mask))
        return self._record(arms.take(0), estimates.take(0), mask, alpha, "two-sided")

    @np.errstate(divide="ignore", invalid="ignore")
    def prefixes(self, ends: Ints, noise: float) -> tuple[Estimates, Rows, Floats]:
        """Estimate the effect in the rows before each of ``ends``. Also return the gradients."""
        (rows, slots), estimand = self.exact_rows(), replace(self.estimand, noise=noise)
        estimates, gradients = [], []
        for sums in sum_prefixes(rows, slots, ends):
            linear = linearise(estimand, sums)
            estimates.append(guard(linear, has_difference=False))
            gradients.append(linear.gradient)
        return Estimates.join(estimates), rows, np.concatenate(gradients)

    def tabulate(self, keys: Keys, rows_of_keys: Ints | slice) -> tuple[Tabulation, Rows]:
        """Prepare a search. ``keys`` have a place for each row, and these are the sample's."""
        places, place = Places.of(self.target.design)
        member = np.zeros(len(places.cell), dtype=np.intp)
        member[place] = np.arange(len(keys.row))[rows_of_keys]
        keys = keys.take(rows_of_keys, member)
        slots = Slots.joined(places, keys.place, keys.stratum)
        rows = self.rows(slots, place)
        if not self.estimand.is_collapsible:
            rows = rows._replace(scores=scores_at_equal_risk(self))
        return Tabulation.of(self.estimand, slots, keys, rows, len(self)), rows

    @np.errstate(divide="ignore", invalid="ignore")
    def influence_shape(self, is_split: Bools) -> InfluenceShape:
        """Return that of the units' influences on the working outcome's overall effect."""
        rows, slots = self.exact_rows()
        if slots.places.has_clusters:
            return cluster_shape(self.estimand, sum_segments(rows, slots), is_split)
        gradient = self.estimand.contrast(totals_of(rows))[1][0]
        powers = sum_influence_powers(rows, gradient, len(slots))
        return InfluenceShape(skewness_by_part(powers, slots, is_split))

    def details(self, share: np.ndarray | None, alpha: float) -> dict[str, Any]:
        """Return the fields of an estimate that only the rows can give, for these shares."""
        return {}

    def _estimate(self, mask: np.ndarray | None) -> tuple[Arms, Estimates]:
        """Return the guarded estimates of the mask's sides and their difference; or of everyone."""
        # A row that is partly inside is in both sides, so it cannot be loose.
        rows, slots = self.exact_rows(by_row=mask is not None and mask.dtype != bool)
        arms, estimates = self._marginal(rows, slots, mask)
        if self.protocol is not None:
            estimates = self.protocol.sides(rows, slots, shares_of(mask, len(self)))
        if self.estimand.infinite_side(arms).any():
            linear = replace(self._linearise(rows, slots, mask), arms=arms)
            estimates = guard_infinite(estimates, linear, arms.can_be_tested)
            if mask is not None and self.estimand.is_collapsible:
                gap = compare_infinite(*(estimates.take([row]) for row in (-1, 0, 1)))
                estimates = Estimates.join([estimates.take(slice(-1)), gap])
        return arms, estimates

    def _marginal(
        self, rows: Rows, slots: Slots, mask: np.ndarray | None
    ) -> tuple[Arms, Estimates]:
        linear = self._linearise(rows, slots, mask)
        return linear.arms, guard(linear, has_difference=mask is not None)

    def _linearise(self, rows: Rows, slots: Slots, mask: np.ndarray | None) -> Linearisation:
        sums = sum_segments(rows, slots) if mask is None else sum_sides(rows, slots, mask)
        estimand = self.estimand
        if mask is not None and mask.dtype != bool:
            estimand = replace(estimand, has_model_error=False)
        return linearise(estimand, sums)

    def _record(
        self, arms: Arms, estimates: Estimates, share: Any, alpha: float, alternative: str
    ) -> EffectEstimate:
        rows = self.target.design.comparable if share is None else share > 0
        rows = rows & self.target.design.comparable if self.n_one_armed else rows
        unit = "row" if self.target.cluster is None else "cluster"
        described = describe(self.estimand, arms, estimates, unit, self._varies(rows))
        described = replace(described, **self.details(share, alpha))
        return add_test(described, self.estimand, estimates, alpha, alternative)

    def _varies(self, rows: Bools) -> bool:
        outcome = self.working_outcome
        if not rows.any():
            return False
        first = outcome[rows.argmax()]
        # The first few rows nearly always decide.
        return any(
            (rows[part] & (outcome[part] != first)).any() for part in (slice(99), slice(None))
        )


def shares_of(mask: np.ndarray | None, n_rows: int) -> list[Floats]:
    """Return each row's share in the inside, the outside and everyone; or only in the last."""
    return [np.ones(n_rows)] if mask is None else [1.0 * mask, 1.0 - mask, np.ones(n_rows)]


def _as_mask(mask: np.ndarray) -> np.ndarray:
    return mask.astype(bool) if mask.dtype != bool and holds_only_0_and_1(mask) else mask


def holds_only_0_and_1(outcome: Floats) -> bool:
    # The first few rows nearly always decide.
    return all(((part == 0) | (part == 1)).all() for part in (outcome[:9], outcome))

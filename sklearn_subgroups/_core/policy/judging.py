"""``Judge``: estimate and test any weighted sum of the arms' outcomes, such as a policy's gain.

A *contrast* has a row for each of the judge's rows, and a column for each arm, control first. Each
of its rows adds up to 0: for a policy's gain, it is the policy's chances of the arms less the
comparator's. It must not depend on these rows' outcomes or arms.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..design_checks import Failure
from ..effect import MIN_UNITS_PER_ARM, EffectEstimate, ScoreSample
from ..target import Target, per_group, renumber, sum_by
from ..typing import Bools, Floats, Ints

ALIKE = "the two sides of the comparison treat every row alike"
N_UNSEEN, MAX_UNJUDGED = 2, 0.1


@dataclass(frozen=True, eq=False)
class Judge(ABC):
    """The rows that judge. Their ``target`` is in gains."""

    target: Target

    @property
    @abstractmethod
    def scores(self) -> Floats:
        """(n_rows, n_arms): each row's unbiased score for its outcome under each arm."""

    @abstractmethod
    def _null_terms(self, contrast: Floats, terms: Floats) -> Floats | None:
        """Return terms that have, by unit, the least variance that the estimate may claim."""

    @property
    def unit(self) -> Ints | None:
        """Which rows are not independent, if any."""
        return self.target.cluster

    @property
    def kurtosis(self) -> float:
        return 1.0

    @cached_property
    def weight(self) -> Floats:
        """The sampling weights, with a mean of 1."""
        weight = self.target.columns.get("weight", np.ones(len(self.target)))
        return weight / (weight.mean() or 1)

    def mean(self, values: Floats) -> Any:
        """Return the weighted mean over the rows."""
        return np.einsum("i,i...->...", self.weight, values) / len(values)

    def terms(self, contrast: Floats, offset: Any = 0.0) -> Floats:
        """Return each row's term, whose plain mean is that of contrast·scores + offset."""
        terms = np.einsum("ia,ia->i", contrast, self.scores) + offset
        mean = self.mean(terms)
        return mean + self.weight * (terms - mean)

    def estimate(
        self, contrast: Floats, offset: Any = 0.0, alpha: float = 0.05, side: str = "two-sided"
    ) -> EffectEstimate:
        """Estimate the mean of contrast·scores + offset. The offset is known, such as a cost."""
        terms, columns = self.terms(contrast, offset), {}
        if self.unit is not None:
            columns["cluster"] = self.unit
        target = replace(self.target.with_outcomes(terms), columns=columns)
        floor = self._null_terms(contrast, terms)
        sample = ScoreSample(target, scores=terms, null_terms=floor, kurtosis=self.kurtosis)
        estimate = sample.overall(alpha, side)
        return estimate if contrast.any() else replace(estimate, effect=0.0, reason=ALIKE)


@dataclass(frozen=True, eq=False)
class ScoreJudge(Judge):
    """For effect scores of one treated arm: a user's own, or doubly robust ones."""

    sample: ScoreSample

    @cached_property
    def scores(self) -> Floats:  # type: ignore[override]
        return np.column_stack([np.zeros(len(self.target)), self.sample.scores])

    @property
    def unit(self) -> Ints | None:
        return self.target.cluster if self.target.matched_set is None else self.target.matched_set

    @property
    def kurtosis(self) -> float:
        return self.sample.kurtosis

    def _null_terms(self, contrast: Floats, terms: Floats) -> Floats | None:
        null_terms = self.sample.null_terms
        return None if null_terms is None else null_terms * contrast[:, 1] * self.weight


@dataclass(frozen=True, eq=False)
class RandomisedJudge(Judge):
    """Every stratum must hold every arm: see ``has_every_arm``.

    ``prediction`` is of the outcome, by a model that saw neither the row nor its cluster.
    """

    prediction: Any = 0.0
    denominator: Floats | None = None  # if the outcome was made linear about control's ratio

    @cached_property
    def scores(self) -> Floats:  # type: ignore[override]
        means, residual = self._means_and_residuals
        arm, scores = self._arm, means[self._cell]
        scores[np.arange(len(arm)), arm] += residual * self._inverse_propensity
        return scores

    @cached_property
    def unit(self) -> Ints | None:  # type: ignore[override]
        """A small stratum's arms balance each other, so it is one unit."""
        if not self._is_small.any():
            return self.target.cluster
        stratum = np.asarray(self.target.design.stratum)
        return renumber(np.where(self._is_small, stratum, stratum.max() + 1 + self._member))

    def terms(self, contrast: Floats, offset: Any = 0.0) -> Floats:
        if self.denominator is not None:
            # Control's ratio is an estimate too, which matters if the policy moves the denominator.
            size = self._inverse_propensity * self.denominator
            moved = self.mean(self._own(contrast) * size) / self.mean((self._arm == 0) * size)
            control = self.scores[:, 0] + self.prediction
            offset = offset - moved * (control - self.mean(control))
        return super().terms(contrast, offset)

    def _null_terms(self, contrast: Floats, terms: Floats) -> Floats:
        centred = terms - terms.mean()
        own = np.square(centred if self.unit is None else sum_by(self.unit, centred)).sum()
        floor = np.zeros(len(terms))
        floor[0] = max(self._if_alike(contrast), own + self._of_unseen_tail(contrast)) ** 0.5
        return floor

    def _of_unseen_tail(self, contrast: Floats) -> float:
        """Return the variance of a few more large outcomes in each arm, as in Agresti and Caffo's.

        Rows that happen to have no event would otherwise make a known cost look like a sure loss.
        """
        squares, chances = (
            np.square(contrast * self.weight[:, None]),
            self.target.design.propensities,
        )
        typical = np.sum(squares**2 / chances, axis=0) / np.sum(squares * chances, axis=0).clip(
            1e-300
        )
        return N_UNSEEN * self._large_outcome**2 * float(typical.sum())

    @cached_property
    def _large_outcome(self) -> float:
        """The residuals' third moment over their second: 1 for rare events, 0 with no skew."""
        residual = self._means_and_residuals[1]
        scale = np.abs(residual).max() or 1.0
        return float(
            scale * np.sum((residual / scale) ** 3) / (np.sum((residual / scale) ** 2) or 1)
        )

    def _if_alike(self, contrast: Floats) -> float:
        """Return the variance over the randomisation, if each row keeps its residual."""
        design, is_small = self.target.design, self.target.design.per_unit(self._is_small)
        totals = contrast * (self.weight * self._means_and_residuals[1])[:, None]
        if design.cluster is not None:
            totals = _sum_rows(design.cluster, totals)
        if is_small.any():
            stratum = design.per_unit(np.asarray(design.stratum))
            sizes = np.bincount(stratum)[:, None]
            centred = totals - (_sum_rows(stratum, totals) / sizes)[stratum]
            centred *= np.sqrt(sizes / (sizes - 1))[stratum]
            totals = np.where(is_small[:, None], centred, totals)
        return float(np.sum(np.square(totals) / design.propensities[self._member_row]))

    def _own(self, contrast: Floats) -> Floats:
        return contrast[np.arange(len(contrast)), self._arm]

    @cached_property
    def _arm(self) -> Ints:
        return self.target.design.arm.astype(np.intp)

    @cached_property
    def _member(self) -> Ints:
        """What was randomised: each row's cluster, or else the row."""
        return np.arange(len(self.target)) if self.target.cluster is None else self.target.cluster

    @cached_property
    def _member_row(self) -> Ints:
        return per_group(np.arange(len(self.target)), self._member)

    @cached_property
    def _is_small(self) -> Bools:
        """Whether each row's stratum has too few units of some arm for a mean of its own."""
        design = self.target.design
        if design.stratum is None:
            return np.zeros(len(self.target), dtype=bool)
        return (design.arm_counts.min(axis=1) < MIN_UNITS_PER_ARM)[design.stratum]

    @cached_property
    def _cell(self) -> Ints:
        """Each row's stratum, with the small ones as one; or one for all, if that is small too."""
        design = self.target.design
        pooled = design.arm_counts[design.arm_counts.min(axis=1) < MIN_UNITS_PER_ARM].sum(axis=0)
        if design.stratum is None or 0 < pooled.min() < MIN_UNITS_PER_ARM:
            return np.zeros(len(self.target), dtype=np.intp)
        return renumber(np.where(self._is_small, 0, design.stratum + 1))

    @cached_property
    def _place(self) -> Ints:
        return self._cell * self.target.design.arm_counts.shape[1] + self._arm

    @cached_property
    def _inverse_propensity(self) -> Floats:
        """Scaled so that each arm stands for the whole of its cell (Hájek)."""
        weight = 1 / self.target.design.own_arm_chance
        totals = sum_by(self._place, self.weight * weight).clip(1e-300)
        return weight * sum_by(self._cell, self.weight)[self._cell] / totals[self._place]

    @cached_property
    def _means_and_residuals(self) -> tuple[Floats, Floats]:
        """Each arm's mean in each cell; and the residuals from means that leave their unit out."""
        outcome, place = self.target.outcome, self._place
        residual = outcome - self.prediction
        residual -= residual[0]  # to spare digits
        weight = self.weight * self._inverse_propensity
        means = sum_by(place, weight * residual) / sum_by(place, weight).clip(1e-300)
        n_units = np.bincount(place[self._member_row])
        residual = (residual - means[place]) * (n_units / np.maximum(n_units - 1, 1))[place]
        # What is left of rounding must not pass for a difference.
        is_noise = np.abs(residual) < 1e-13 * np.abs(outcome).max()
        return means.reshape(int(self._cell.max()) + 1, -1), np.where(is_noise, 0, residual)


def has_every_arm(target: Target) -> Bools:
    """Return the rows whose stratum holds every arm. Only they can judge a choice among them."""
    design = target.design
    is_whole = design.arm_counts.min(axis=1) > 0
    return np.full(len(target), is_whole[0]) if design.stratum is None else is_whole[design.stratum]


def strata_that_lack_an_arm(target: Target) -> Iterator[Failure]:
    """Yield a failure if many rows could not judge, though each comparison alone has its rows."""
    if len(target.treated_arms) < 2 or (lacking := ~has_every_arm(target)).mean() <= MAX_UNJUDGED:
        return
    yield Failure(
        "thin_strata",
        f"{lacking.sum():,} of the {len(target):,} rows are in strata that lack one of the arms, "
        "as when an arm was added later. They cannot judge a choice among the arms, so a gain "
        "would be that of the other rows alone.",
        "Compare only the arms that every stratum has, or keep only the strata that have them all.",
    )


def _sum_rows(group: Ints, values: Floats) -> Floats:
    return np.column_stack([sum_by(group, column) for column in values.T])

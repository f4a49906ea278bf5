"""Whether hazard ratios, odds ratios or win odds differ, among people at the same risk.

Mixing people at unequal risk pulls these ratios towards 1, so a subgroup's can differ from the
rest's though every person has the same one. The model of no difference therefore has a baseline
for each block of predicted risk. For times it also has a ratio for each quarter of the events, so
that a delayed effect with unequal follow-up is no difference either.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from ..target import renumber, sum_by
from ..typing import Bools, Floats, Ints
from .estimands.ranks import wins_per_odds
from .estimates import Estimates, Linearisation, by_part, linearise_influences, satterthwaite
from .models import Coefficients, Cox, Logistic, Model, NoEstimate
from .protocol import model_of

if TYPE_CHECKING:
    from .sample import Sample

N_BLOCKS, N_PERIODS, EVENTS_PER_BLOCK = 10, 4, 20
N_MOVES = 5
# Where an ordered outcome is cut, as shares of each block.
CUTS = np.arange(1, 6) / 6


@dataclass(frozen=True, eq=False)
class RiskBlocks:
    """Blocks of like predicted risk, perhaps crossed with the strata."""

    edges: Floats
    n_strata: int  # 1 if they are not crossed

    @classmethod
    def of(cls, model: Model, risk: Floats) -> RiskBlocks:
        events = model.outcome if model.event is None else model.event
        n_events = int(events.sum())
        n_events = min(n_events, len(events) - n_events) if model.event is None else n_events
        # What unequal risk is left in a block would show in a very large trial.
        n_blocks = max(N_BLOCKS, math.isqrt(len(events)) // 10)
        n_blocks = max(min(n_blocks, n_events // EVENTS_PER_BLOCK), 1)
        edges, n_strata = _find_edges(risk, n_blocks), int(model.stratum.max()) + 1
        are_large = n_events >= EVENTS_PER_BLOCK * n_strata * (len(edges) + 1)
        # Cox's model takes strata of any size, and with no risks they are all that is known.
        are_crossed = are_large or (model.event is not None and not len(edges))
        return cls(edges, n_strata if are_crossed else 1)

    def __len__(self) -> int:
        return (len(self.edges) + 1) * self.n_strata

    def find(self, risk: Floats, stratum: Any) -> Ints:
        block = self.edges.searchsorted(risk) * self.n_strata
        return (block + stratum * (self.n_strata > 1)).astype(np.int32)


@dataclass(frozen=True, eq=False)
class EqualOdds:
    """The logistic model of no difference. It holds no row, so it can score a file's."""

    blocks: RiskBlocks
    risks: Floats  # (n_blocks, 2): of each arm
    treated_share: Floats  # of each block's information

    @classmethod
    def of(cls, model: Model, risk: Floats) -> EqualOdds:
        blocks = RiskBlocks.of(model, risk)
        return cls.in_blocks(blocks, replace(model, stratum=blocks.find(risk, model.stratum)))

    @classmethod
    def in_blocks(cls, blocks: RiskBlocks, model: Model) -> EqualOdds:
        """The model's strata are the blocks."""
        cell = 4 * model.stratum + (2 * model.treated + model.outcome).astype(int)
        weight, each = sum_by(cell, model.weight, 4 * len(blocks)), np.arange(4 * len(blocks))
        outcome, treated = np.tile([[0.0, 1, 0, 1], [0, 0, 1, 1]], len(blocks))
        no_covariates = np.zeros((len(each), 0))
        table = Logistic(each, outcome, treated, each // 4, weight, no_covariates)
        risks = np.zeros((len(blocks), 2))
        with suppress(NoEstimate):
            link = table.maximise(table.treated[:, None])[1].reshape(-1, 2)
            # An empty cell is never fitted, so each arm's risk is read from its fuller one.
            fuller = weight.reshape(-1, 2).argmax(axis=1)
            risks[:] = expit(link[np.arange(len(link)), fuller]).reshape(-1, 2)
        risks[~table.is_informative()] = 0
        information = weight.reshape(-1, 2, 2).sum(axis=2) * risks * (1 - risks)
        return cls(blocks, risks, information[:, 1] / np.maximum(information.sum(axis=1), 1e-300))

    def scores(self, outcome: Floats, treated: Bools, risk: Floats, stratum: Any) -> Floats:
        """Return each row's score residual for the arm and its information, unweighted."""
        return self.scores_in(self.blocks.find(risk, stratum), outcome, treated)

    def scores_in(self, block: Ints, outcome: Floats, treated: Any) -> Floats:
        expected = self.risks[block, treated.astype(np.intp)]
        excess = (treated - self.treated_share[block]) * (expected > 0)
        return np.array([excess * (outcome - expected), excess**2 * expected * (1 - expected)])


def rows_and_risks(sample: Sample) -> tuple[Model, Floats]:
    """Return the sample as a model with its declared strata; and each row's predicted risk."""
    kind = Cox if sample.measure.kind.is_of_times else Logistic
    risk = sample.prediction if sample.risk is None else sample.risk
    return model_of(sample, kind, sample.stabilised_weight), np.broadcast_to(risk, len(sample))


def scores_at_equal_risk(sample: Sample) -> Floats:
    """Return each row's weight; its score residual L for the arm, as a rise; and its information I.

    The last has a part for each period of follow-up, so the shape is (2 + n_periods, n_rows).
    In any rows, the weighted ΣL/ΣI is one Newton step from the common ratio to their own.
    """
    if sample.measure.kind.is_of_ranks:
        return _scores_of_ranks(sample)
    model, risk = rows_and_risks(sample)
    if not isinstance(model, Cox):
        treated, equal_odds = sample.target.treated, EqualOdds.of(model, risk)
        return np.vstack(
            [model.weight, equal_odds.scores(model.outcome, treated, risk, model.stratum)]
        )
    block = RiskBlocks.of(model, risk).find(risk, model.stratum)
    periods = list(_periods(replace(model, stratum=block).in_order()))
    scores = np.zeros((1 + len(periods), len(sample)))
    for period, information in zip(periods, scores[1:], strict=True):
        with suppress(NoEstimate):
            design = period.treated[:, None]
            residuals = period.residuals(design, period.maximise(design, 1))[2]
            scores[0, period.row] -= residuals.scores[:, 0]
            information[period.row] = residuals.information
    return np.vstack([model.weight, scores / np.where(model.weight, model.weight, 1)])


def fit_difference(sample: Sample, inside: Bools) -> Coefficients:
    """Return the exact ratio of ratios at equal risk, or raise ``NoEstimate``."""
    if sample.measure.kind.is_of_ranks:
        model, scale = _at_each_cut(sample)
        block = model.stratum
    else:
        (model, risk), scale = rows_and_risks(sample), 1.0
        block = RiskBlocks.of(model, risk).find(risk, model.stratum)
    model = replace(model, stratum=renumber(2 * block + inside[model.row]).astype(np.int32))
    model = model.take(np.flatnonzero(model.weight)).in_order()
    if isinstance(model, Cox):
        periods = list(_periods(model))
        fields = {
            name: np.concatenate([vars(period)[name] for period in periods])
            for name in ("row", "outcome", "treated", "stratum", "weight", "event", "start")
            if vars(model)[name] is not None
        }
        period = np.repeat(np.arange(len(periods)), [len(period.row) for period in periods])
        fields["stratum"] += (period * (model.stratum.max() + 1)).astype(np.int32)
        model = Cox(**fields, covariates=np.eye(len(periods))[period] * fields["treated"][:, None])
        model = model if model.start is None else model.in_order()
    else:
        model = replace(model, covariates=model.treated[:, None])
    fit = model.fit((model.treated * inside[model.row])[:, None])
    variance = fit.covariance * np.square(model.weight).sum() / model.weight.sum()
    influences = sum_by(model.row, fit.influences[0], len(sample))[None]
    return Coefficients(scale * fit.rises, scale**2 * variance, scale * influences)


def _at_each_cut(sample: Sample) -> tuple[Model, float]:
    """Return an ordered outcome as whether it is above each of a few cuts, in each block of risk.

    Each pair of a block and a cut is a stratum. One odds ratio for them all is no difference.
    Second comes what turns the logarithm of that ratio into the sample's measure.
    """
    model, risk = rows_and_risks(sample)
    is_high = model.outcome > np.median(model.outcome)
    is_high = is_high if is_high.any() else model.outcome == model.outcome.max()
    block = RiskBlocks.of(replace(model, outcome=is_high.astype(float)), risk).find(
        risk, model.stratum
    )
    block, is_above, untied = renumber(block), np.zeros((len(CUTS), len(block))), 0.0
    for rows in (np.flatnonzero(block == number) for number in range(block.max() + 1)):
        values, counts = np.unique(model.outcome[rows], return_counts=True)
        untied += len(rows) / len(block) * (1 - np.sum((counts / len(rows)) ** 3))
        if len(below := counts.cumsum()[:-1] / len(rows)):
            nearest = np.abs(below - CUTS[:, None]).argmin(axis=1)
            is_above[:, rows] = model.outcome[rows] > values[nearest, None]
    stratum = (len(CUTS) * block + np.arange(len(CUTS))[:, None]).ravel().astype(np.int32)
    stacked = model.take(np.tile(model.row, len(CUTS)))
    scale = wins_per_odds(untied or 1) if sample.measure.name == "win_odds" else 1.0
    return replace(stacked, outcome=is_above.ravel(), stratum=stratum), scale


def _scores_of_ranks(sample: Sample) -> Floats:
    model, scale = _at_each_cut(sample)
    tables = RiskBlocks(np.zeros(0), int(model.stratum.max()) + 1)
    by_cut = EqualOdds.in_blocks(tables, model).scores_in(
        model.stratum, model.outcome, model.treated
    )
    score, information = by_cut.reshape(2, len(CUTS), -1).sum(axis=1)
    # A row's cuts are not independent. With this, the information is the scores' variance again.
    weight = model.weight[: len(sample)]
    shrink = weight @ information / (weight @ np.square(score) or 1)
    return np.vstack([weight, shrink / scale * score, shrink / scale**2 * information])


def with_exact_difference(sample: Sample, inside: Bools, estimates: Estimates) -> Estimates:
    """Return a mask's guarded estimates, with the last, inside over outside, at equal risk."""
    if np.isnan(estimates.error[-1]):
        return estimates
    try:
        fit = fit_difference(sample, inside)
    except NoEstimate as failure:
        return estimates.put([-1], effect=np.nan, error=np.nan, reason=str(failure))
    shares = [np.ones(len(sample))]
    linear = linearise_influences(
        sample.estimand, *sample.exact_rows(), shares, fit.rises, fit.influences
    )
    error = math.sqrt(max(linear.parts.sum(), fit.covariance[0, 0]))
    if not sample.is_even:  # the sides' own fits know their heavy clusters and rows
        error = np.nanmax(
            [error, estimates.error[-1], np.asarray(estimates.score_test)[-1, 1] ** 0.5]
        )
    no_score_test = [fit.rises[0], np.nan, 0, 0]
    return estimates.put(
        [-1], effect=fit.rises, raw_error=error, error=error, score_test=no_score_test
    )


def steps_at_equal_risk(steps: Linearisation, can_be_tested: Bools) -> Estimates:
    """Return each subgroup's ΣL/ΣI. Its variance is the larger of the model's and the design's."""
    variance = np.maximum(steps.parts.sum(axis=1), np.asarray(steps.model_variance))
    return _steps(steps.effect, np.where(can_be_tested, variance, np.nan), [steps])


def compare_scores(
    inside: Linearisation, outside: Linearisation, can_be_tested: Bools
) -> Estimates:
    """Return the same for inside less outside.

    Each period has a ratio of its own, so the sides are only compared where both have events.
    """
    covariance = inside.influence.covariance(outside.influence)
    by_design = (inside.parts + outside.parts).sum(axis=1) - 2 * covariance
    by_model = np.asarray(inside.model_variance) + np.asarray(outside.model_variance)
    variance = np.where(can_be_tested, np.maximum(by_design, by_model), np.nan)
    first, second = (side.sums.responses.sum(axis=1) for side in (inside, outside))
    within = np.nansum(first * second / (first + second), axis=1)
    kept = within * (1 / first.sum(axis=1) + 1 / second.sum(axis=1))
    kept = np.where(kept > 1e-3, kept, np.nan)
    return _steps((inside.effect - outside.effect) / kept, variance / kept, [inside, outside])


def _steps(effect: Floats, variance: Floats, sides: list[Linearisation]) -> Estimates:
    slots = sides[0].sums.slots
    df = np.full(len(effect), slots.total_df)
    if slots.places.has_clusters:
        sizes = np.hstack([by_part(side.arms.sizes) for side in sides])
        df = np.fmin(df, satterthwaite(np.hstack([side.parts for side in sides]), sizes - 1))
    return Estimates(effect, np.sqrt(variance), np.sqrt(variance), df)


def _find_edges(risk: Floats, n_blocks: int) -> Floats:
    """Return the edges of blocks of equal size, moved by a few steps of k-means.

    Otherwise one block could straddle two stages of a disease, which a large trial would notice.
    """
    ordered = np.sort(risk - risk[0])
    running = np.append(0, np.cumsum(ordered))
    edges = ordered[np.arange(1, n_blocks) * len(ordered) // n_blocks]
    for _ in range(N_MOVES):
        ends = np.unique([0, *ordered.searchsorted(edges, "right"), len(ordered)])
        means = np.diff(running[ends]) / np.diff(ends)
        edges = (means[1:] + means[:-1]) / 2
    return edges + risk[0]


def _periods(model: Cox) -> Iterator[Cox]:
    """Yield the follow-up within each quarter of the events."""
    assert model.event is not None
    times = model.outcome[model.event > 0]
    n_periods = min(max(len(times) // EVENTS_PER_BLOCK, 1), N_PERIODS)
    shares = np.arange(1, n_periods) / n_periods
    ends = np.unique(np.quantile(times, shares, method="lower")) if len(shares) else shares
    for start, end in zip([-np.inf, *ends], [*ends, np.inf], strict=True):
        has_entered = True if model.start is None else model.start < end
        period = model.take(np.flatnonzero((model.outcome > start) & has_entered))
        event = np.asarray(period.event) * (period.outcome <= end)
        yield replace(period, outcome=np.minimum(period.outcome, end), event=event)

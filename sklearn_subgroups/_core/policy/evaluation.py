"""How well a score ranks rows by their gain. Each figure is a contrast, put to a ``Judge``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..effect import EffectEstimate
from ..errors import InputError
from ..experiment import SampleCounts
from ..features import DATE, MISSING
from ..nuisance import Covariates
from ..persistence import record
from ..target import renumber, sum_by
from ..text.summary import Summary
from ..typing import Bools, Floats, Ints
from .curve import gain_curve, share_above
from .evaluation_words import summarise
from .judging import Judge

MAX_PROFILED_LEVELS = 6
MICROSECONDS_A_YEAR = 31_556_952e6
TREAT = np.array([-1.0, 1.0])


@record()
@dataclass(frozen=True, eq=False)
class ScoreEvaluation:
    """What :func:`~sklearn_subgroups.metrics.evaluate_score` returns. Its tests are two-sided.

    Attributes
    ----------
    qini, autoc : EffectEstimate
        Rank-weighted average effects, as in grf. Both are 0 for a score that is no better than
        chance. ``autoc`` gives more weight to the very top.
    calibration : EffectEstimate
        The slope of the effect on the score (the BLP). It is 1 if the score predicts the effect on
        the right scale.
    groups : DataFrame
        The effect in each group of ranks, the lowest scores first (the GATES). The intervals are
        ordinary ones.
    profile : DataFrame
        With ``X``: each number's mean and each level's share, in the top group and in the bottom
        one (the CLAN). Those that differ most come first.
    curve : DataFrame
        The gain for each row from treating the top ``share``, with a band that holds at every
        share; and the gain from treating as many ``at_random``.
    qini_difference, autoc_difference : EffectEstimate or None
        This score's less the ``other``'s, on the same rows.
    overall : EffectEstimate
        The effect on all these rows.
    """

    qini: EffectEstimate
    autoc: EffectEstimate
    calibration: EffectEstimate
    groups: pd.DataFrame
    profile: pd.DataFrame
    curve: pd.DataFrame
    qini_difference: EffectEstimate | None
    autoc_difference: EffectEstimate | None
    overall: EffectEstimate
    alpha: float
    direction: int
    counts: SampleCounts
    is_randomised: bool = True

    def summary(self) -> Summary:
        """The verdict and every figure, in words."""
        return summarise(self)._after_waivers(self.counts.waived, self.counts.design_warnings)

    def __repr__(self) -> str:
        return str(self.summary())


def evaluate(
    judge: Judge,
    score: Floats,
    rows: Covariates | None,
    alpha: float,
    *,
    n_groups: int = 5,
    other: Floats | None = None,
    batch: Ints | None = None,
    **facts: Any,
) -> ScoreEvaluation:
    """Judge a score. If each ``batch`` has a model of its own, rows are compared only within it."""
    effects = judge.scores[:, 1] - judge.scores[:, 0]
    above, tied = share_above(score, judge.weight, batch)
    rates = _rates(judge, effects, above + tied / 2)
    qini, autoc = (judge.estimate(*_as_contrast(*rate), alpha) for rate in rates)
    gaps: list[Any] = [None, None]
    if other is not None:
        others = _rates(judge, effects, -other)
        gaps = [judge.estimate(*_as_contrast(*gap), alpha) for gap in rates - others]
    if batch is not None:
        means = sum_by(batch, judge.weight * score) / sum_by(batch, judge.weight).clip(1e-300)
        score = score - means[batch] + judge.mean(score)
    group = renumber(
        n_groups - 1 - np.minimum((above + tied / 2) * n_groups, n_groups - 1).astype(int)
    )
    free = np.zeros((len(score), 1))
    return ScoreEvaluation(
        qini,
        autoc,
        calibration=project(judge, score[:, None], alpha)[1],
        groups=_groups(judge, effects, score, group, alpha),
        profile=_profile(rows, judge.weight, group == group.max(), group == 0),
        curve=gain_curve(judge, lambda s: ((s - above) / tied).clip(0, 1)[:, None], free, alpha),
        qini_difference=gaps[0],
        autoc_difference=gaps[1],
        overall=judge.estimate(*_as_contrast(np.ones(len(score)), 0.0), alpha),
        alpha=alpha,
        **facts,
    )


def project(judge: Judge, columns: Floats, alpha: float) -> list[EffectEstimate]:
    """Return the intercept and the slopes of the effect's least-squares fit on these columns."""
    effects, means = judge.scores[:, 1] - judge.scores[:, 0], judge.mean(columns)
    centred = np.where(np.ptp(columns, axis=0) > 0, columns - means, 0)
    spread = np.sqrt(judge.mean(np.square(centred))).clip(1e-300)
    standard = centred / spread
    correlations = standard.T * judge.weight @ standard / len(effects)
    varies = correlations.diagonal() > 0
    if np.linalg.matrix_rank(correlations, 1e-10, hermitian=True) < varies.sum():
        raise InputError(
            "Some features are combinations of the others, so their slopes cannot be told apart. "
            "Leave one of them out."
        )
    # A slope is the mean of the effects times these.
    factors = standard @ np.linalg.pinv(correlations, hermitian=True) / spread * varies
    slopes = judge.mean(factors * effects[:, None])
    fitted = judge.mean(effects) + centred @ slopes
    factors = np.column_stack([1 - factors @ means, factors])
    coefficients = np.append(judge.mean(effects) - means @ slopes, slopes)
    return [
        judge.estimate(*_as_contrast(factor, coefficient - factor * fitted), alpha)
        for factor, coefficient in zip(factors.T, coefficients, strict=True)
    ]


def _as_contrast(factor: Floats, offset: Any) -> tuple[Floats, Any]:
    return factor[:, None] * TREAT, offset


def _rates(judge: Judge, effects: Floats, place: Floats) -> Floats:
    """Return each row's factor and offset for the Qini, and for the AUTOC: (2, 2, n_rows).

    The lowest ``place`` is treated first. The offsets have a mean of 0, and carry what the mean
    effect and the ranks add to the error.
    """
    order, n_rows = np.argsort(place, kind="stable"), len(place)
    weight, centred = judge.weight[order] / n_rows, (effects - judge.mean(effects))[order]
    tie, share = np.unique(place[order], return_inverse=True)[1], weight.cumsum().clip(1e-300)

    def from_here_down(values: Floats) -> Floats:
        """Return the sums over each row and all below it, averaged over ties, and centred."""
        sums, out = np.cumsum((weight * values)[::-1])[::-1], np.empty(n_rows)
        out[order] = (sum_by(tie, weight * sums) / sum_by(tie, weight).clip(1e-300))[tie]
        return out - judge.mean(out) if tie[-1] else np.zeros(n_rows)

    rates = []
    for density in (np.ones(n_rows), 1 / share):
        factor = from_here_down(density)
        rates.append([factor, -factor * judge.mean(effects) - from_here_down(density * centred)])
    return np.array(rates)


def _groups(
    judge: Judge, effects: Floats, score: Floats, group: Ints, alpha: float
) -> pd.DataFrame:
    rows = []
    for number in range(int(group.max()) + 1):
        is_in = group == number
        factor = is_in / (judge.mean(is_in) or np.inf)
        effect = judge.mean(factor * effects)
        estimate = judge.estimate(*_as_contrast(factor, (1 - factor) * effect), alpha)
        figures = estimate.effect, estimate.standard_error, *estimate.ci, estimate.p_value
        rows.append((number + 1, int(is_in.sum()), judge.mean(factor * score), *figures))
    names = ["group", "n", "score", "effect", "standard_error", "lower", "upper", "p_value"]
    return pd.DataFrame(rows, columns=names)


def _profile(rows: Covariates | None, weight: Floats, top: Bools, bottom: Bools) -> pd.DataFrame:
    found = []
    for name, values in () if rows is None else _profiled(rows):
        sides = [side & np.isfinite(values) & (weight > 0) for side in (top, bottom)]
        if all(map(np.any, sides)) and (spread := values[sides[0] | sides[1]].std()) > 0:
            first, second = (np.average(values[side], weights=weight[side]) for side in sides)
            found.append((name, first, second, (first - second) / spread))
    found.sort(key=lambda row: -abs(row[-1]))
    return pd.DataFrame(found, columns=["feature", "top", "bottom", "standardised_difference"])


def _profiled(rows: Covariates) -> list[tuple[str, Floats]]:
    """Return each number; and a flag for each common level, and for a column's gaps."""
    columns: list[tuple[str, Floats]] = []
    for position, (feature, codes) in enumerate(
        zip(rows.binned.features, rows.binned.codes, strict=True)
    ):
        if feature.has_levels:
            counts = np.bincount(codes, minlength=256)[feature.level_codes]
            for level in np.argsort(-counts, kind="stable")[:MAX_PROFILED_LEVELS]:
                name = f"{feature.name} is {feature.levels[level]!r}"
                columns.append((name, 1.0 * (codes == feature.level_codes[level])))
        elif feature.kind == DATE:
            columns.append(
                (f"{feature.name}, year", 1970 + rows.read(position) / MICROSECONDS_A_YEAR)
            )
        else:
            columns.append((feature.name, rows.read(position).astype(np.float64)))
        columns.append((f"{feature.name} is missing", 1.0 * (codes == MISSING)))
    return columns

"""Smooth differences: a slope along each column's ranks, and a little along many columns.

A centred rank is a weighted sum of cuts. So both are made of the first tier's differences, and
have their measure, their design and their guards.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.effect import Estimates
from .._core.features import NOMINAL
from .._core.typing import Bools, Floats, Ints
from ._axes import Axis
from ._family import ONE
from ._squares import SumOfSquares
from ._subgroups import DIFFERENCE, Subgroups, normal_score

if TYPE_CHECKING:
    from ._search import Search

N_LEADING = 3


@dataclass(frozen=True, eq=False)
class Trends:
    """Of one comparison."""

    names: list[str]
    slopes: Estimates  # each is the change in the effect from the lowest rank to the highest
    draws: Floats  # (n_slopes, n_buckets)
    squares: SumOfSquares | None  # the diffuse tier's null; None with under two columns
    statistic: float
    leading: tuple[str, ...]  # the columns that add most to it


class Part(NamedTuple):
    """What one column adds to the diffuse statistic, Σ weight·z². Its weights add up to 1."""

    name: str
    weights: Floats
    z: Floats
    draws: Floats


def find_trends(search: Search, subgroups: Subgroups) -> Trends:
    """``subgroups`` are all those of one condition, in their order, with their draws."""
    gaps, draws = subgroups.difference, np.asarray(subgroups.draws)[:, DIFFERENCE]
    n_rows = search.totals[0].n_rows.sum()
    shares, buckets = subgroups.n / n_rows, search.compared.tabulation.buckets
    is_usable = np.isfinite(gaps.effect + gaps.error) & (gaps.slack is None or gaps.slack == 0)
    is_usable &= buckets.sees(np.minimum(shares, 1 - shares) * n_rows, search.skewness)
    names, slopes, parts = [], [], []
    for axis, own in _axes(search):
        if axis.feature.kind == NOMINAL:
            levels = own[is_usable[own] & (axis.singles.sum(axis=1) == 1)]
            weights, of_levels = shares[levels] * (1 - shares[levels]), gaps.take(levels)
            z = normal_score(of_levels.effect / of_levels.error, of_levels.df)
            parts.append(Part(axis.feature.name, weights / weights.sum(), z, draws[levels]))
            continue
        cuts, factors = _slope_of_cuts(axis, shares[own], is_usable[own])
        of_cuts = gaps.take(own[cuts])
        terms = (factors * of_cuts.error) @ draws[own[cuts]]
        if (error := np.linalg.norm(terms)) > 0:
            slope, df = factors @ of_cuts.effect, of_cuts.df[np.abs(factors).argmax()]
            names.append(axis.feature.name)
            slopes.append((slope, error, df))
            z = normal_score(np.array([slope / error]), df)
            parts.append(Part(names[-1], np.ones(1), z, (terms / error)[None].astype(np.float32)))

    slope, error, df = np.reshape(slopes, (-1, 3)).T
    of_slopes = np.concatenate([draws[:0], *(part.draws for part in parts if part.name in names)])
    parts = [part for part in parts if len(part.z)]
    squares = {part.name: float(part.weights @ part.z**2) for part in parts}
    terms = [np.sqrt(part.weights, dtype=np.float32)[:, None] * part.draws for part in parts]
    return Trends(
        names,
        Estimates(slope, error, error, df),
        of_slopes,
        SumOfSquares(np.concatenate(terms)) if len(parts) > 1 else None,
        sum(squares.values()),
        tuple(sorted(squares, key=squares.__getitem__, reverse=True)[:N_LEADING]),
    )


def _axes(search: Search) -> list[tuple[Any, Ints]]:
    """Return the axes in the order of the columns, each with its sets' places in the tier."""
    sides = (side for blocks in search.blocks if blocks.tier == ONE for side in blocks.sides[:, 0])
    axes: list[Any] = [search.family.sides[side].source for side in sides]
    ends = np.cumsum([len(axis.singles) for axis in axes])
    places = np.split(np.arange(ends[-1]), ends[:-1])
    return sorted(zip(axes, places, strict=True), key=lambda found: found[0].position)


def _slope_of_cuts(axis: Axis, shares: Floats, is_usable: Bools) -> tuple[Ints, Floats]:
    """Return some of an axis's sets, and the factors by which their differences add to its slope.

    The slope is the line's change from the first cell's mid-rank to the last's. A set's covariance
    with the effect is p(1 − p) times its difference. Missing values get the mean rank, so they move
    nothing.
    """
    n_cells = axis.singles.shape[1] - axis.has_missing
    usable = {cells.tobytes(): k for k, cells in enumerate(axis.singles) if is_usable[k]}
    cell, pairs = np.arange(axis.singles.shape[1]), []
    for cut in range(n_cells - 1):
        sides = [(cell <= cut).tobytes(), ((cell > cut) & (cell < n_cells)).tobytes()]
        if all(side in usable for side in sides):
            pairs.append([usable[side] for side in sides])
    below, above = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    present = shares[below] + shares[above]
    share_below = shares[below] / present
    widths = np.diff([0, *share_below, 1])
    step = (widths[1:] + widths[:-1]) / 2  # in the mid-rank
    sets = np.append(below, above)
    covariance = np.append(-step * (1 - share_below), step * share_below)
    covariance *= shares[sets] * (1 - shares[sets])
    variance = np.tile(present, 2) * (1 - np.sum(widths**3)) / 12
    return sets, covariance / variance * step.sum()

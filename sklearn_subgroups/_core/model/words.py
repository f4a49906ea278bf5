"""The likeliest terms, in words."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
import pandas as pd

from ..features import DATE, NOMINAL, ORDERED, write_cut
from ..rules import Levels, any_value
from ..text.wording import day_text, figure
from ..typing import Ints
from ._scanner import Product
from .basis import BOWL, BUMP, HINGE, OF_RANKS, SIGMOID, SIGN, Basis
from .learning import Learned

MIN_PROBABILITY, MAX_LISTED = 0.05, 20
DIFFUSE = "a little of many columns"


def describe_terms(learned: Learned) -> pd.DataFrame:
    """Return a row for each set of columns or levels that a term often has, the likeliest first.

    Cuts and shapes vary from sweep to sweep, so the words and the size are of a typical term.
    """
    basis, draws = learned.model.basis, learned.draws
    product, by_subject = Product(basis, basis.curve_values(), learned.cells), defaultdict(list)
    terms = [sorted(factor for factor in term if factor >= 0) for term in draws.factors.tolist()]
    for position, term in enumerate(terms):
        by_subject[frozenset(_subject(basis, factor) for factor in term)].append(position)
    rows = []
    for positions in by_subject.values():
        if (probability := len(set(draws.sweep[positions])) / draws.n_sweeps) >= MIN_PROBABILITY:
            chosen = _typical(basis, [terms[position] for position in positions])
            term = terms[positions[chosen[0]]]
            span = _span(product, draws.factors[positions[chosen[0]]])
            size = np.median(draws.sizes[np.take(positions, chosen)]) * span
            rows.append((" and ".join(_words(basis, f) for f in term), probability, size))
    if (probability := draws.n_diffuse / draws.n_sweeps) >= MIN_PROBABILITY:
        variance = np.sum(basis.shares * np.square(learned.model.diffuse))
        rows.append((DIFFUSE, probability, math.sqrt(variance) / probability))
    rows.sort(key=lambda row: (-round(row[1], 2), -abs(row[2])))
    frame = pd.DataFrame(rows[:MAX_LISTED], columns=["term", "probability", "size"])
    return frame.astype({"probability": float, "size": float})


def _subject(basis: Basis, factor: int) -> tuple[int, int]:
    """Return the factor's column; and its level, if the column has more than two."""
    column, k = divmod(factor, basis.n_factors)
    return column, k // 2 if basis.nominal[column] and basis.n_cells[column] > 3 else -1


def _typical(basis: Basis, terms: list[list[int]]) -> Ints:
    """Return the terms of the commonest form, starting with the one nearest to their median."""

    def form(factor: int) -> tuple[int, int]:
        column, k = divmod(factor, basis.n_factors)
        is_cut = k < basis.n_sides and basis.has_curves[column]
        return column, -1 - k % 2 if is_cut else k

    by_form = defaultdict(list)
    for position, term in enumerate(terms):
        by_form[tuple(map(form, term))].append(position)
    positions = np.array(max(by_form.values(), key=len))
    factors = np.array([terms[position] for position in positions])
    return positions[np.abs(factors - np.median(factors, axis=0)).sum(1).argsort(kind="stable")]


def _span(product: Product, term: Ints) -> float:
    """Return a term's range over the rows, so that a size is a change in the effect."""
    values = np.zeros(product.n_rows)
    product.add_terms(term[None], np.ones(1), values)
    return float(np.ptp(values))


def _words(basis: Basis, factor: int) -> str:
    column, k = divmod(factor, basis.n_factors)
    if k < basis.n_sides:
        return _side(basis, column, k // 2, bool(k % 2))
    name, (shape, location, width) = basis.features[column].name, basis.curves[k - basis.n_sides]
    axis = (basis.ranks if shape in OF_RANKS else basis.values)[column, : basis.n_cells[column] - 2]
    place = _place(basis, column, int(np.abs(axis - location).argmin()))
    side = "above" if width > 0 else "below"
    return {
        HINGE: f"{name} further {side} {place}",
        SIGMOID: f"{name} {side} about {place}",
        SIGN: f"{name} above rather than below {place}",
        BUMP: f"{name} near {place}",
        BOWL: f"{name} far from {place}",
    }.get(shape, f"{'higher' if width > 0 else 'lower'} {name}")


def _side(basis: Basis, column: int, cell: int, is_other: bool) -> str:
    feature, missing = basis.features[column], basis.n_cells[column] - 1
    if cell == missing or (feature.kind != NOMINAL and cell == missing - 1):
        return f"{feature.name} is {'not ' if is_other == (cell == missing) else ''}missing"
    if feature.has_levels:
        cells = basis.cell_of_code[column, feature.level_codes]
        is_in = (cells <= cell if feature.kind == ORDERED else cells == cell) != is_other
        levels = tuple(level for level, holds in zip(feature.levels, is_in, strict=True) if holds)
        return Levels(feature.name, column, levels, feature.levels).text()
    if feature.is_flag and feature.edges[0] == 0.5:
        return f"{feature.name} is {int(is_other)}"
    cut = _cut(basis, column, cell)
    bounds = (cut, math.inf) if is_other else (-math.inf, cut)
    return any_value(feature, column).between(*bounds, missing=False).text()


def _last_code(basis: Basis, column: int, cell: int) -> int:
    return int(np.count_nonzero(basis.cell_of_code[column] <= cell)) - 1


def _cut(basis: Basis, column: int, cell: int) -> float:
    """Return a short number for the edge after a cell. It is within half a bin of the edge."""
    feature, code = basis.features[column], _last_code(basis, column, cell)
    near = feature.edges[max(code - 1, 0) : code + 2]
    edge, reach = feature.edges[code], np.diff(near).min(initial=np.inf) / 2
    if not np.isfinite(edge):  # it parts −inf from the rest
        return write_cut(feature.kind, edge, near[-1] if near[-1] > edge else math.inf)
    return write_cut(feature.kind, edge - reach, edge + reach) if np.isfinite(reach) else edge


def _place(basis: Basis, column: int, cell: int) -> str:
    feature, code = basis.features[column], _last_code(basis, column, cell)
    if feature.has_levels:
        return repr(feature.levels[np.flatnonzero(feature.level_codes == code)[-1]])
    if feature.kind == DATE:
        return day_text(feature.edges[code])
    quartiles = np.quantile(np.nan_to_num(feature.edges) / 2, [0.25, 0.75], method="nearest")
    return figure(feature.edges[code], 2 * float(np.ptp(quartiles)))

"""Describe a selection that has no rule."""

import numpy as np

from ..features import DATE, MISSING
from ..nuisance import Covariates
from ..typing import Bools
from .summary import Block, Grid
from .wording import day_text, figure, rough_percent

N_COVARIATES, MAX_ROWS = 3, 2000


def summarise_covariates(rows: Covariates, chosen: Bools) -> list[tuple[str, str, str]]:
    """Return the features in which the ``chosen`` rows differ most from the others.

    Each is three texts: a title, then the share or median of the chosen rows, and of the others.
    """
    if chosen.all() or not chosen.any():
        return []
    # An even sample describes them well enough.
    if len(chosen) > 2 * MAX_ROWS:
        sides = [np.flatnonzero(side) for side in (chosen, ~chosen)]
        sample = np.concatenate([side[:: max(len(side) // MAX_ROWS, 1)] for side in sides])
        rows, chosen = rows.take(sample), chosen[sample]
    binned, ranked = rows.binned, []
    for position, (feature, codes) in enumerate(zip(binned.features, binned.codes, strict=True)):
        counts = np.bincount(2 * codes.astype(np.int16) + chosen, minlength=512).reshape(256, 2)
        shares = counts / counts.sum(axis=0)
        gaps = (shares[:, 1] - shares[:, 0])[:MISSING]
        if feature.n_bins < 2 or not counts[:MISSING].sum(axis=0).all():
            continue
        gaps = gaps if feature.has_levels else np.abs(np.cumsum(gaps))
        ranked.append((-gaps.max(), position, int(gaps.argmax()), shares[gaps.argmax()]))
    covariate_summary = []
    for _, position, code, shares in sorted(ranked, key=lambda entry: entry[:2])[:N_COVARIATES]:
        feature = binned.features[position]
        if feature.has_levels:
            coded = zip(feature.levels, feature.level_codes, strict=True)
            levels = [repr(level) for level, level_code in coded if level_code == code]
            title = f"{feature.name} is {' or '.join(levels)}"
            covariate_summary.append((title, rough_percent(shares[1]), rough_percent(shares[0])))
            continue
        values = rows.read(position).astype(np.float64, copy=False)
        present = ~np.isnan(values)
        with np.errstate(invalid="ignore"):  # halfway between −inf and inf
            medians = [np.median(values[side & present]) for side in (chosen, ~chosen)]
        inside, outside = (day_text(m) if feature.kind == DATE else figure(m) for m in medians)
        covariate_summary.append((f"{feature.name}, median", inside, outside))
    return covariate_summary


def covariate_blocks(covariate_summary: list[tuple[str, str, str]]) -> list[Block]:
    if not covariate_summary:
        return []
    return [
        "Where they differ most from the other rows. This describes them, and is no rule:",
        Grid([("", "selected", "others"), *covariate_summary]),
    ]

"""The features by arm, as a trial report's first table has them."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import SubgroupWarning
from .._core.experiment import read_experiment
from .._core.features import DATE, MISSING, ORDERED, Feature, code_table
from .._core.seeds import make_generator
from .._core.target import ESTIMABLE, Labels
from .._core.text.summary import Grid, Section
from .._core.text.wording import day_text, figure, natural_key
from .._core.typing import Bools

MAX_FEATURES, MAX_LEVELS = 60, 8


def baseline_table(X: Any, y: Any, names: Labels) -> Section:
    """``names`` has the fit's words for the rows and the columns."""
    experiment = read_experiment(X, y, {}, (*ESTIMABLE, "arms", "outcomes"), "build_report")
    table, target, labels = experiment.table, experiment.target, experiment.target.labels
    arms = {labels.control or "control": ~target.treated}
    if target.treated_arms:
        arms |= {labels.arms[k]: target.columns["arm"] == k for k in target.treated_arms}
    else:
        arms[labels.treated or "treated"] = target.treated
    # Strata with one arm take no part, as in the forest plot.
    arms = {name: rows & target.design.comparable for name, rows in arms.items()}
    unit = names.unit
    if "start" in target.columns and target.cluster is not None:
        is_first, unit = ~pd.Series(target.cluster).duplicated().to_numpy(), "people"
        arms = {name: rows & is_first for name, rows in arms.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubgroupWarning)  # the fit has given them
        binned = code_table(table, make_generator(0), rows=experiment.rows)
    rows = [["", *arms], [unit, *(f"{arm.sum():,}" for arm in arms.values())]]
    for position, feature in enumerate(binned.features[:MAX_FEATURES]):
        values = feature.read(table.column(position), experiment.rows)
        feature = replace(feature, name=names.title(feature.name))
        rows += _describe(feature, values, list(arms.values()))
    note = "Numbers are means, with standard deviations. Dates are medians. Categories are counts."
    if table.n_columns > MAX_FEATURES:
        note += f" These are the first {MAX_FEATURES} of {table.n_columns:,} features."
    return Section("The arms at baseline", [Grid(rows), note])


def _describe(feature: Feature, values: np.ndarray, arms: list[Bools]) -> Iterator[list[str]]:
    """Yield the table's lines for one feature: a heading, then a cell for each arm."""

    def counted(name: str, rows: Bools) -> list[str]:
        cells = (f"{np.sum(rows & arm):,} ({np.mean(rows[arm]):.0%})" for arm in arms)
        return [f"    {name}", *cells]

    is_missing = values == MISSING if feature.has_levels else np.isnan(values)
    if feature.has_levels and not feature.levels:
        return
    if feature.has_levels or feature.is_flag:
        yield [feature.name, *[""] * len(arms)]
    if feature.has_levels:
        names = dict(zip(feature.level_codes.tolist(), feature.levels, strict=True))
        counts = np.bincount(values, minlength=MISSING)[: feature.n_bins]
        common = np.sort(np.argsort(-counts, kind="stable")[:MAX_LEVELS])
        codes = common.tolist()
        if feature.kind != ORDERED:
            codes.sort(key=lambda code: natural_key(str(names[code])))
        yield from (counted(str(names[code]), values == code) for code in codes)
        if feature.n_bins > MAX_LEVELS:
            yield counted("any other", ~np.isin(values, common) & ~is_missing)
    elif feature.is_flag:
        yield counted(f"{np.nanmax(values):g}", values > feature.edges[0])
    else:
        finite = np.isfinite(values)
        yield [feature.name, *(_centre(values[arm & finite], feature.kind) for arm in arms)]
    if is_missing.any():
        yield counted("missing", is_missing)


def _centre(values: np.ndarray, kind: str) -> str:
    """Return the median of dates, or the mean and standard deviation of numbers, as text."""
    if len(values) < 2:
        return "-"
    if kind == DATE:
        return day_text(np.median(values))
    size = max(float(np.abs(values).max()), 1.0)  # or a huge value's square would overflow
    scaled = values.astype(np.float64) / size
    mean, spread = size * float(scaled.mean()), size * float(scaled.std(ddof=1))
    text = f"{figure(mean, spread / 3)} ({figure(spread, spread / 3)})"
    are_years = values.min() >= 1800 and values.max() <= 2200 and not (values % 1).any()
    return text.replace(",", "") if are_years else text

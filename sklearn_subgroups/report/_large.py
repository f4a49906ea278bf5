"""Parquet input that is too large to hold, which ``explore`` gives to ``fit_table``."""

from argparse import Namespace
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._core.target import COLUMNS
from ..explore.stream import Layout, open_parquet, open_source
from ._experiment import FileExperiment
from ._features import choose_features
from ._flags import by_outcome, find_names, find_planned
from ._gaps import Gaps
from ._labels import LabelFinder, arm_keywords, choose_arms, find_outcome_labels
from .files import ColumnReader, Sheet, find_name, fold
from .files.typed import is_parquet

MIN_CELLS = 100_000_000
ROLES = ("stratum", "cluster", "denominator", "weight")
# Any of these options needs the rows in memory.
IN_MEMORY: tuple[str, ...] = (
    *(COLUMNS.keys() - ROLES),
    "text",
    "missing_codes",
    "skip_rows",
    "where",
    "count",
)
IN_MEMORY += ("conditional", "risk_groups", "observational", "order")


def plan_table(options: Namespace) -> FileExperiment | None:
    """Return an experiment that leaves the rows in the file, with the arguments of ``fit_table``.

    Return None if the file is small, or if the flags need its rows in memory.
    """
    if options.command != "explore" or not is_parquet(options.file):
        return None
    if any(getattr(options, name, None) for name in IN_MEMORY):
        return None
    with open_source(options.file, list, None, None) as source:
        schema, names = source.schema, source.schema.names
        if source.n_rows * len(names) < MIN_CELLS:
            return None

    listed = partial(find_names, options, names=names)
    outcomes, (treatment,) = listed("outcome"), listed("treatment")
    if (missing := Gaps.of(options.missing, outcomes).policy()) is None:
        return None
    if len(listed("cluster")) > 1:
        return None
    denominators = by_outcome("--denominator", options.denominator, outcomes).items()
    design: dict[str, Any] = {
        "outcome": outcomes,
        "treatment": treatment,
        "stratum": listed("stratum"),
        **{role: name for role in ("cluster", "weight") for name in listed(role)},
        "denominator": {k: find_name(v, names, "--denominator") for k, v in denominators} or None,
        "missing": missing,
    }
    sheet = Sheet([], [])
    files = open_parquet(options.file)
    labelled = [treatment, *outcomes] if options.positive else [treatment]
    labels = [_read_labels(files, name) for name in labelled]
    is_text = any("string" in str(schema.field(name).type) for name in outcomes)
    if None in labels or (is_text and not options.positive):
        return None
    (sizes, values), *of_outcomes = filter(None, labels)
    treated, control = choose_arms(LabelFinder(sizes, treatment), options, sheet.notes)
    if (treated, control, len(sizes)) != ("1", "0", 2) or isinstance(values["1"], str):
        design |= arm_keywords(treated, control, values.__getitem__)
    reader = ColumnReader(sheet, texts=outcomes)  # `fit_table` takes labels as they are stored
    for name, (counts, value_of) in zip(outcomes, of_outcomes, strict=False):
        found = find_outcome_labels(LabelFinder(counts, name), options, reader)
        for option, named in zip(("positive", "negative"), found, strict=True):
            design.setdefault(option, []).extend(value_of[label] for label in named)

    layout = Layout.of(**design)
    sheet.positions = dict.fromkeys(layout.among(names).features, 0)
    searched = choose_features(sheet, {}, options, listed)
    planned, adjust = find_planned(options, names), listed("adjust")
    features = sorted({*searched, *planned, *adjust}, key=lambda name: (fold(name), name))
    types = [schema.field(name).type for name in features]
    if any(pa.types.is_time(kind) or pa.types.is_duration(kind) for kind in types):
        return None  # only the reader in memory turns these into hours
    sheet.notes.append(f"The {source.n_rows:,} rows were read in batches. A sample gave the cuts.")
    kept = [name for name in features if name in searched]
    X = pd.DataFrame(columns=features)
    table = design | {"features": features, "watched": sorted(set(sheet.positions) - set(features))}
    return FileExperiment(X, None, sheet.notes, outcomes, kept, planned, adjust, {}, [], {}, table)


def _read_labels(files: Any, name: str) -> tuple[pd.Series, dict[Any, Any]] | None:
    """Return the number of rows with each label in a column, and each label's stored value.

    Return None if two values would be read as one label.
    """
    batches = files.to_batches(columns=[name], batch_readahead=1, fragment_readahead=1)
    tallies = (pc.value_counts(batch[0]) for batch in batches)
    counts = [pa.Table.from_struct_array(tally).to_pandas() for tally in tallies]
    sizes = pd.concat(counts).astype({"values": object}).groupby("values")["counts"].sum()
    sheet = Sheet([name], [pd.Series(sizes.index)], is_typed=True, positions={name: 0})
    labels = ColumnReader(sheet).label(name)
    if labels.nunique() < len(sizes):
        return None
    return sizes.set_axis(list(labels)), dict(zip(labels, sizes.index, strict=True))

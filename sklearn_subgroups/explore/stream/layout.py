"""The part that each column of a table plays, and what a batch of rows holds of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.errors import InputError
from ..._core.estimator.parameters import check_choice
from ..._core.features import Table
from ..._core.target import (
    COLUMNS,
    MISSING_POLICIES,
    advice_on_gaps,
    is_unknown,
    make_target,
    per_group,
    renumber,
)
from ..._core.target.columns import MAX_SIZE
from ..._core.target.marks import is_several, refuse_unknown
from ..._core.text.wording import listing, plain
from ..._core.typing import Bools, Floats, Ints
from .tables import FileBatch
from .types import is_coded

# The label of an arm, and of each column of the stratum. None is missing.
Cell = tuple[Any, ...]


class BatchDesign(NamedTuple):
    """The target's columns in one batch of rows."""

    cells: list[Cell]
    cell: Ints  # for each row
    clusters: np.ndarray | None  # their labels' hashes
    numbers: dict[str, Floats]  # the outcomes, denominators and weights
    lacks_outcome: Bools
    is_incomplete: Bools
    takes_part: Bools


@dataclass(frozen=True)
class Layout:
    """The arguments of ``fit_table``."""

    outcome: Any
    treatment: str
    features: Any = None
    treated: Any = None
    control: Any = None
    positive: Any = None
    negative: Any = None
    missing: str = "raise"
    stratum: Any = None
    cluster: str | None = None
    denominator: str | Mapping[str, str] | None = None
    weight: str | None = None
    watched: Sequence[str] = ()  # for the design checks alone

    @classmethod
    def of(cls, **given: Any) -> Layout:
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() - cls.__dataclass_fields__.keys():
            if name not in COLUMNS:
                raise TypeError(f"fit_table() got an unexpected keyword argument {name!r}")
            raise InputError(
                f"fit_table cannot honour {name}=. Read the rows into memory and use fit: leaving "
                "it out would void the guarantee."
            )
        check_choice("missing", given.get("missing", "raise"), MISSING_POLICIES)
        return cls(**given)

    @cached_property
    def outcomes(self) -> list[str]:
        return _as_list(self.outcome)

    @cached_property
    def labelled(self) -> list[str]:
        """The columns that make a cell."""
        return [self.treatment, *_as_list(self.stratum)]

    @cached_property
    def amounts(self) -> list[str]:
        given = self.denominator
        return [
            *(given.values() if isinstance(given, Mapping) else _as_list(given)),
            *_as_list(self.weight),
        ]

    @cached_property
    def roles(self) -> list[str]:
        return [*self.outcomes, *self.labelled, *self.amounts, *_as_list(self.cluster)]

    @cached_property
    def compared(self) -> list[Any] | None:
        """The labels of the arms that take part; None if all do."""
        if self.treated is None or self.control is None:
            return None
        pools = self.treated.values() if isinstance(self.treated, Mapping) else [self.treated]
        return [plain(label) for pool in (self.control, *pools) for label in _as_list(pool)]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.features, *self.roles]))

    def needed(self, names: list[str]) -> list[str]:
        return self.among(names).columns

    def among(self, names: list[str]) -> Layout:
        """Return the layout, checked against a table's columns, with its features as a list."""
        features = _as_list(self.features)
        if self.features is None:
            features = [name for name in names if name not in self.roles and not _is_index(name)]
        for name in (*self.roles, *features):
            if not isinstance(name, str):
                raise InputError(f"fit_table takes columns by name, not as {type(name).__name__}.")
            Table(pd.DataFrame(columns=names)).find("fit_table", name)
        if not features or {*self.outcomes, self.treatment} & set(features):
            raise InputError(
                f"The features are {listing(features) or 'none'}. Name at least one, and neither "
                "the outcome nor the treatment."
            )
        return replace(self, features=features)

    def split(self, table: pa.Table) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return ``X`` and the target."""
        whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # or IDs would round
        frame = self._without_blanks(table).to_pandas(types_mapper=whole.get, ignore_metadata=True)
        design: dict[str, Any] = {
            role: {k: frame[v] for k, v in given.items()}
            if isinstance(given, Mapping)
            else frame[given]
            for role in ("cluster", "denominator", "weight")
            if (given := getattr(self, role)) is not None
        }
        if strata := self.labelled[1:]:
            design["stratum"] = frame[strata]
        options = {
            k: getattr(self, k) for k in ("treated", "control", "positive", "negative", "missing")
        }
        y = make_target(frame[self.outcomes], frame[self.treatment], **options, **design)
        return self.read_features(table), y

    def read_features(self, table: pa.Table) -> pd.DataFrame:
        return table.select(self.features).to_pandas(
            date_as_object=False,
            strings_to_categorical=True,
            split_blocks=True,
            use_threads=False,
            ignore_metadata=True,
        )

    def read_design(self, batch: FileBatch) -> BatchDesign:
        table = self._without_blanks(batch.table)
        cell, cells = self._read_cells(table)
        numbers = {
            name: self._read_numbers(table, name) for name in (*self.outcomes, *self.amounts)
        }
        gaps = {name: is_missing(table[name]) for name in self.roles}
        for name in numbers.keys() - {self.weight} if self.missing == "zero" else ():
            numbers[name] = np.where(gaps[name], 0, numbers[name])
            gaps[name] = np.zeros_like(gaps[name])
        arms = self.compared
        is_compared = np.array([arms is None or labels[0] in arms for labels in cells])[cell]
        is_incomplete = np.zeros(len(table), dtype=bool)
        for name, gap in gaps.items():
            is_incomplete |= (gap := gap if name == self.treatment else gap & is_compared)
            if self.missing != "ignore" and gap.any():
                fault = f"Column {name!r} is missing {_where(batch, gap)}. "
                raise InputError(
                    fault, advice_on_gaps(name in self.outcomes), code="missing_values"
                )
        takes_part = is_compared & ~is_incomplete
        for name, values in numbers.items():
            least = 0 if name in self.amounts else -MAX_SIZE
            if (is_bad := ((values < least) | (values > MAX_SIZE)) & takes_part).any():
                raise InputError(
                    f"Column {name!r} holds {values[is_bad][0]:g} {_where(batch, is_bad)}, and "
                    f"must lie between {least:g} and {MAX_SIZE:g}. Correct such values."
                )
        lacks_outcome = np.any([gaps[name] for name in self.outcomes], axis=0)
        clusters = None if self.cluster is None else hash_labels(table[self.cluster])
        return BatchDesign(cells, cell, clusters, numbers, lacks_outcome, is_incomplete, takes_part)

    def _without_blanks(self, table: pa.Table) -> pa.Table:
        """Return the target's columns, with an empty label or an outcome of "Unknown" missing."""
        columns = {name: table[name] for name in self.roles}
        named = [*_as_list(self.positive), *_as_list(self.negative)]
        for name, column in columns.items():
            if is_coded(column.type):
                columns[name] = column.cast(column.type.value_type)
            if "string" not in str(column.type):
                continue
            is_blank = pc.equal(column, "")
            if named and name in self.outcomes:
                labels = pc.unique(column).to_pylist()
                unknown = [label for label in labels if is_unknown(label) and label not in named]
                if self.missing == "zero":
                    refuse_unknown(name, unknown)
                is_blank = pc.is_in(column.cast(pa.string()), pa.array(unknown, pa.string()))
            if pc.any(is_blank).as_py():
                columns[name] = pc.if_else(is_blank, None, column.cast(pa.string()))
        return pa.table(columns)

    def _read_cells(self, table: pa.Table) -> tuple[Ints, list[Cell]]:
        cell = encode(table[self.treatment])
        for name in self.labelled[1:]:
            code = encode(table[name])
            cell = pd.factorize(cell.astype(np.int64) * (int(code.max()) + 1) + code)[0]
        one = table.select(self.labelled).take(per_group(np.arange(len(cell)), cell))
        labels = ([None if v != v else v for v in column.to_pylist()] for column in one.columns)
        return cell, list(zip(*labels, strict=True))

    def _read_numbers(self, table: pa.Table, name: str) -> Floats:
        column = table[name]
        if self.positive is not None and name in self.outcomes:
            code = encode(column)
            labels = column.take(per_group(np.arange(len(code)), code)).to_pylist()
            return np.array([float(label in _as_list(self.positive)) for label in labels])[code]
        kind = column.type
        is_simple = pa.types.is_primitive(kind) or pa.types.is_decimal(kind)
        if not is_simple or pa.types.is_temporal(kind):
            raise InputError(
                f"Column {name!r} holds {kind}, and must hold numbers. Convert it; or, for an "
                "outcome, name the labels that count as 1 with positive=."
            )
        return pc.cast(column, pa.float64(), safe=False).to_numpy()


def encode(column: pa.ChunkedArray) -> Ints:
    """Return codes from 0, with no gaps. Missing values have one too."""
    values = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    values = getattr(values, "storage", values)  # a UUID's bytes
    if pa.types.is_boolean(values.type) and not values.null_count:
        return renumber(values.to_numpy(zero_copy_only=False).astype(np.int32))
    values = values.indices if pa.types.is_dictionary(values.type) else values
    return pc.dictionary_encode(values, null_encoding="encode").indices.to_numpy()


def is_missing(column: pa.ChunkedArray) -> Bools:
    if pa.types.is_floating(column.type):
        return np.isnan(column.to_numpy())
    return column.is_null().to_numpy() if column.null_count else np.zeros(len(column), dtype=bool)


def hash_labels(column: pa.ChunkedArray) -> np.ndarray:
    """Return a hash of each row's label, which is the same in every process."""
    if pa.types.is_integer(column.type):
        return pd.util.hash_array(column.fill_null(0).to_numpy().astype(np.int64))
    if pa.types.is_floating(column.type):  # as a gap makes of one Dask partition's whole numbers
        values = np.nan_to_num(column.to_numpy().astype(np.float64))
        is_whole = (values == np.floor(values)) & (np.abs(values) < 2.0**63)
        whole = np.where(is_whole, values, 0).astype(np.int64)
        return pd.util.hash_array(np.where(is_whole, whole, values.view(np.int64)))
    code = encode(column)
    labels = column.take(per_group(np.arange(len(code)), code)).to_pylist()
    texts = np.array(list(map(str, labels)), dtype=object)
    return pd.util.hash_array(texts, categorize=False)[code]


def _where(batch: FileBatch, rows: Bools) -> str:
    return f"in row {batch.offset + int(rows.argmax()):,} of {batch.origin}"


def _as_list(given: Any) -> list[Any]:
    return [] if given is None else list(given) if is_several(given) else [given]


def _is_index(name: str) -> bool:
    """Return whether this is how pandas or Dask stores an index that has no name."""
    return str(name).startswith(("__index_level_", "__null_dask_index"))

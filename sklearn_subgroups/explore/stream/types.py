"""Columns with the types that their file declares, where Arrow would read them as others."""

import base64
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

VIEWS = {
    "string_view": pa.string(),
    "binary_view": pa.binary(),
}  # few of Arrow's functions take them


def without_views(schema: pa.Schema) -> pa.Schema:
    fields = [field.with_type(VIEWS.get(str(field.type), field.type)) for field in schema]
    return pa.schema(fields, schema.metadata)


def declared_schema(schema: pa.Schema, about: Any) -> pa.Schema:
    """Return ``schema`` with what a Parquet file's metadata, ``about``, adds to its types."""
    notes, types = about.metadata or {}, {}
    if b"org.apache.spark.version" in notes:  # its INT96 is an instant
        stored = (about.schema.column(j) for j in range(about.num_columns))
        types = {c.path: pa.timestamp("us", "UTC") for c in stored if c.physical_type == "INT96"}
    if written := notes.get(b"ARROW:schema"):  # Arrow itself restores only categories of text
        for field in pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written))):
            if is_coded(field.type) and not field.type.ordered:
                types[field.name] = pa.dictionary(pa.int32(), schema.field(field.name).type)
    fields = [field.with_type(types.get(field.name, field.type)) for field in schema]
    return without_views(pa.schema(fields, schema.metadata))


def is_coded(kind: pa.DataType) -> bool:
    """Return whether these are categories whose levels are numbers."""
    return pa.types.is_dictionary(kind) and str(kind.value_type).startswith(
        ("int", "uint", "float", "double")
    )


def as_coded(numbers: pa.ChunkedArray) -> pa.DictionaryArray:
    levels = pc.unique(numbers).drop_null().sort()
    return pa.DictionaryArray.from_arrays(pc.index_in(numbers, levels).combine_chunks(), levels)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return the table, with each column of the type that ``schema`` has for it."""
    for position, field in enumerate(table.schema):
        if is_coded(kind := schema.field(field.name).type) and not is_coded(field.type):
            table = table.set_column(position, field.name, as_coded(table[position]))
        elif kind != field.type and (str(field.type) in VIEWS or pa.types.is_timestamp(kind)):
            table = table.set_column(position, field.name, table[position].cast(kind))
    return table

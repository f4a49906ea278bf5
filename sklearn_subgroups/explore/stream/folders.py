"""A Parquet file or folder as an Arrow dataset."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import dataset, fs

from ..._core.errors import InputError
from .tables import reading

# Their folders keep deleted rows, and only a log says which files count.
LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata": "Iceberg"}
NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
WHOLE, DAY = r"-?(?:0|[1-9]\d*)", r"\d{4}-\d\d-\d\d"
# How Spark, DuckDB and polars write each type in a folder's name. 01 is text.
KEY_TYPES = {
    "(?i:true|false)": pa.bool_(),
    WHOLE: pa.int64(),
    rf"{WHOLE}(?:\.\d+(?:[eE][+-]?\d+)?)?": pa.float64(),
    DAY: pa.date32(),
    rf"{DAY}(?:[ T]\d\d:\d\d:\d\d(?:\.\d{{1,6}})?)?": pa.timestamp("us"),
}


def open_parquet(path: str | os.PathLike) -> Any:
    if "://" not in (path := os.fspath(path)) and not os.path.exists(path):
        raise InputError(f"{path} is not a file or a folder. Check its name.")
    form = dataset.ParquetFileFormat(coerce_int96_timestamp_unit="us")
    with reading(path):
        system, root = fs.FileSystem.from_uri(path if "://" in path else os.path.abspath(path))
        if system.get_file_info(root).type != fs.FileType.Directory:
            return dataset.dataset(root, format=form, filesystem=system)
        _refuse_logged(system, PurePosixPath(root), path)
        found = system.get_file_info(fs.FileSelector(root, recursive=True))
        steps = {f.path: PurePosixPath(f.path).relative_to(root).parts for f in found if f.is_file}
        names = sorted(name for name in steps if not any(map(_is_hidden, steps[name])))
        options = {"format": form, "filesystem": system, "partition_base_dir": root}
        stored = dataset.dataset(names[:1], **options).schema.names  # polars stores its keys too
        keys = defaultdict(set)
        for folder in dict.fromkeys(f for name in names for f in steps[name][:-1] if "=" in f):
            key, text = map(unquote, folder.split("=", 1))
            keys[key].add(text)
        types = [(key, _type_of_key(keys[key] - {NULL_KEY})) for key in keys if key not in stored]
        folders = dataset.partitioning(pa.schema(types), flavor="hive")
        return dataset.dataset(names, partitioning=folders, **options)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _refuse_logged(system: Any, folder: PurePosixPath, path: str) -> None:
    """Refuse the folder of a table format, or one of its partitions."""
    table = next(own for own in (folder, *folder.parents) if "=" not in own.name)
    for log, kind in LOGS.items():
        top = table.parent if kind == "Iceberg" and table.name == "data" else table
        files = system.get_file_info(fs.FileSelector(str(top / log), allow_not_found=True))
        if any(kind != "Iceberg" or file.path.endswith(".metadata.json") for file in files):
            raise InputError(
                f"{path} is in the {kind} format, whose files also hold rows that were deleted. "
                f"Read it with a {kind} reader, such as DuckDB's or polars', and pass that to "
                "fit_table; or export its rows as plain Parquet."
            )


def _type_of_key(texts: set[str]) -> pa.DataType:
    for pattern, kind in KEY_TYPES.items():
        if texts and all(re.fullmatch(pattern, text) for text in texts):
            with suppress(pa.ArrowInvalid):  # 1.1 and 1.10 are two versions, not one number
                if len(pa.array(list(texts)).cast(kind).unique()) == len(texts):
                    return kind
            break
    return pa.string()

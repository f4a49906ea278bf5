"""The ``predict`` command."""

import json
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from .._core.composite import predict_group
from .._core.errors import FormatVersionError, InputError
from .._core.persistence import check_version
from .._core.rules import Levels, Rule
from .._core.wording import count
from ..explore import SubgroupExplorer
from ._experiment import read_features, split_names
from ._outputs import check_outputs, write_whole
from ._run import JSON_FORMAT_VERSION
from ._terminal import show_notes, show_progress
from .files import ColumnReader, Sheet, find_name, read_sheet
from .files.typed import as_text

MARK, ARM = "in_subgroup", "best_arm"
# A spreadsheet runs a cell that starts like this, unless it is a number.
FORMULA, SIGNED_NUMBER = r"\s*[=+\-@]|[\t\r]", r"\s*[+-]?[\d.,]+(?:[eE][+-]?\d+)?%?\s*"


def predict(options: Namespace, argv: Sequence[str]) -> None:
    check_outputs({"--output": options.output}, [options.model, options.file])
    if options.output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".dta", ".json"):
        raise InputError(f"--output {options.output} would hold CSV. End its name with .csv.")
    with show_progress(3) as step:
        step(f"Reading {options.file.name}")
        model, is_confirmed = _load(options.model)
        wanted, levels = _columns_of(model)
        sheet = read_sheet(options.file, wanted, options.encoding, options.sheet)
        X = _read_columns(sheet, wanted, levels, options)
        step("Predicting")
        marked = model.mask(X) if isinstance(model, Rule) else predict_group(model, X)
        step("Writing")
        added = {MARK: marked.astype(int)}
        if isinstance(model, SubgroupExplorer) and len(model._counts.labels.arms) > 2:
            added[ARM] = model.predict_arm(X)
        table = _echo(sheet, added)
        write_whole(
            {options.output: lambda path: table.to_csv(path, index=False, compression=None)}
        )
    show_notes(sheet.notes)
    if not is_confirmed:
        show_notes(["The saved analysis confirmed no effect in this subgroup."])
    print(f"Marked {marked.sum():,} of {count(len(marked), 'row')} in {options.output}.")


def _load(path: Path) -> tuple[Any, bool]:
    """The estimator or rule, and False if its analysis is known to have confirmed nothing."""
    with path.open("rb") as file:
        is_json = file.read(100).lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{")
    if is_json:
        return _load_rule(path)
    remedy = "Pass a file from --save or --json first, and then the data."
    # So that a file which is said to be JSON can never run code.
    if path.suffix.lower() == ".json":
        raise InputError(f"{path} is not JSON. {remedy}")
    try:
        model = joblib.load(path)
    except FormatVersionError:
        raise
    except Exception:  # unpickling can raise anything
        raise InputError(f"{path} is not a saved model. {remedy}") from None
    if not (isinstance(model, Rule) or hasattr(model, "predict")):
        raise InputError(f"{path} holds a {type(model).__name__}, not a model. {remedy}")
    return model, getattr(model, "significant_", True)


def _load_rule(path: Path) -> tuple[Rule, bool]:
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Write it again with --json.") from None
    if "results" not in data:
        return Rule.from_dict(data), True
    check_version(data.get("format_version"), JSON_FORMAT_VERSION, str(path))
    results = data["results"] if isinstance(data["results"], list) else []
    rules = [result for result in results if isinstance(result, dict) and result.get("rule")]
    if len(rules) != 1:
        raise InputError(
            f"{path} holds {count(len(rules), 'rule')}, and one is needed. Run explore, or "
            "analyze with one of the methods tree, scan and matched; or use --save."
        )
    return Rule.from_dict(rules[0]["rule"]), rules[0].get("significant", True)


def _columns_of(model: Any) -> tuple[list[str], dict[str, list[str]]]:
    """The columns that it reads, and the levels of those that are text."""
    if isinstance(model, Rule):
        conditions = [c for clause in model.clauses for c in clause if isinstance(c, Levels)]
        levels: dict[str, list[str]] = {}
        for condition in conditions:
            if known := [str(v) for v in condition.known if isinstance(v, (str, bool))]:
                levels.setdefault(condition.column, []).extend(known)
        return model.columns, levels
    if not hasattr(model, "feature_names_in_"):
        raise InputError("The model was fitted without column names. Fit it on a data frame.")
    return list(model.feature_names_in_), dict(getattr(model, "_text_columns", ()))


def _read_columns(
    sheet: Sheet, wanted: list[str], levels: dict[str, list[str]], options: Namespace
) -> pd.DataFrame:
    reader, names = ColumnReader(sheet, options.decimal, options.dates), list(sheet.columns)
    found = {name: find_name(name, names, "The model's feature") for name in wanted}
    others = [found[name] for name in wanted if name not in levels]
    inferred = read_features(reader, others, split_names(options.text, names))
    columns = {
        name: reader.label(own, known=levels[name]) if name in levels else inferred[own]
        for name, own in found.items()
    }
    for name, known in levels.items():
        n_new = int(np.sum(columns[name].notna() & ~columns[name].isin(known)))
        if n_new and len(known) < 255:
            sheet.notes.append(
                f"In column {name!r}, a value that the model has not seen counts as missing: "
                f"{count(n_new, 'row')}."
            )
    n_rows = len(next(iter(sheet.columns.values())))
    return pd.DataFrame(columns, index=range(n_rows))


def _echo(sheet: Sheet, added: dict[str, np.ndarray]) -> pd.DataFrame:
    """The file's own cells as they were written, and the marks."""
    columns = {name: as_text(cells).to_pandas() for name, cells in sheet.columns.items()}
    table = pd.DataFrame({name: _defuse(cells) for name, cells in columns.items()})
    for name, values in added.items():
        while name in columns:
            name += "_new"
        table[name] = _defuse(pd.Series(values).astype(str))
    return table.set_axis(_defuse(pd.Series(table.columns)), axis=1)


def _defuse(cells: pd.Series) -> pd.Series:
    """An apostrophe keeps text from being run as a formula."""
    cells = cells.fillna("")
    runs = cells.str.match(f"(?:{FORMULA})") & ~cells.str.fullmatch(SIGNED_NUMBER)
    return cells.mask(runs, "'" + cells) if runs.any() else cells

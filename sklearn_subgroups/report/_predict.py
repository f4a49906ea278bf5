"""The ``predict`` command."""

import json
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from .._core.errors import FormatVersionError, InputError
from .._core.estimator.composite import predict_group
from .._core.features import DATE, NOMINAL, NUMBER, Table
from .._core.persistence import check_version
from .._core.policy.decision import Decision
from .._core.rules import DateRange, Levels, Rule
from .._core.text.summary import waiver_notice
from .._core.text.wording import count
from ..policy import PolicyLearner
from ._flags import find_names, missing_codes_of
from ._outputs import check_outputs, write_whole
from ._page import arm_decision
from ._run import JSON_FORMAT_VERSION
from ._terminal import show_notes, show_progress
from .files import ColumnReader, Sheet, as_text, find_name, read_sheet
from .files.guards import check_size
from .files.typed import STATISTICAL

MARK, ARM = "in_subgroup", "best_arm"
NOT_TEXT = (".xlsx", ".xls", ".parquet", ".json", *STATISTICAL)
# A spreadsheet runs a cell that starts like this, unless it is a number.
FORMULA, SIGNED_NUMBER = r"\s*[=+\-@]|[\t\r]", r"\s*[+-]?[\d.,]+(?:[eE][+-]?\d+)?%?\s*"


@dataclass(frozen=True)
class Saved:
    """What ``predict`` needs of a file from ``--save`` or ``--json``."""

    model: Any  # an estimator, or a rule
    is_confirmed: bool = True  # False if its analysis is known to have confirmed nothing
    missing_codes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    decision: Decision | None = None  # if there are several arms to choose among
    waived: Sequence[str] = ()  # the design checks that its analysis failed


def predict(options: Namespace, argv: Sequence[str]) -> None:
    check_outputs({"--output": options.output}, [options.model, options.file])
    if (suffix := options.output.suffix.lower()) in NOT_TEXT:
        raise InputError(f"--output {options.output} would hold CSV. End its name with .csv.")
    with show_progress(3) as step:
        step(f"Reading {options.file.name}")
        model = (saved := _load(options.model)).model
        kinds = _kinds_of(model, saved.decision)
        sheet = read_sheet(options.file, kinds, options.encoding, options.sheet, options.skip_rows)
        X = _read_columns(sheet, kinds, saved, options)
        step("Predicting")
        marked = model.mask(X) if isinstance(model, Rule) else predict_group(model, X)
        added = {MARK: marked.astype(int)}
        if saved.decision is not None:
            added[ARM] = saved.decision.predict_arm(Table(X))
        elif isinstance(model, PolicyLearner):
            added[ARM] = model.predict_arm(X)
        step("Writing")
        table = _echo(sheet, added)
        # Python does not quote a lone carriage return, at which a spreadsheet starts a new row.
        has_return = any(cells.str.contains("\r", regex=False).any() for _, cells in table.items())
        style = {"sep": "\t" if suffix in (".tsv", ".tab") else ",", "quoting": int(has_return)}
        write_whole({options.output: partial(table.to_csv, index=False, compression=None, **style)})
    show_notes(filter(None, [waiver_notice(saved.waived), *dict.fromkeys(sheet.notes)]))
    if isinstance(model, PolicyLearner) and model._result.tied_share > 0.01:
        show_notes(["Tied rows got their arm by lot, which follows a row's place in the file."])
    if not saved.is_confirmed:
        show_notes(["The saved analysis confirmed no effect, or no gain, for these marks."])
    print(f"Marked {marked.sum():,} of {count(len(marked), 'row')} in {options.output}.")


def _load(path: Path) -> Saved:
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
    return Saved(
        model,
        getattr(model, "significant_", True),
        getattr(model, "_missing_codes", {}),
        arm_decision(model),
        getattr(getattr(model, "_counts", None), "waived", ()),
    )


def _load_rule(path: Path) -> Saved:
    check_size(path, n_bytes=10 * path.stat().st_size)  # as Python's objects
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Write it again with --json.") from None
    if "results" not in data:
        return Saved(Rule.from_dict(data))
    check_version(data.get("format_version"), JSON_FORMAT_VERSION, str(path))
    results = data["results"] if isinstance(data["results"], list) else []
    rules = [result for result in results if isinstance(result, dict) and result.get("rule")]
    if len(rules) != 1:
        raise InputError(
            f"{path} holds {count(len(rules), 'rule')}, and one is needed. Run explore, policy "
            "with --depth, or analyze with one of the methods tree, scan and matched; or use "
            "--save."
        )
    codes = data.get("missing_codes", {})
    if not isinstance(codes, dict) or not all(isinstance(item, list) for item in codes.values()):
        raise InputError(f"{path} is damaged in 'missing_codes'. Write it again with --json.")
    codes = {name: list(map(str, values)) for name, values in codes.items()}
    (result,) = rules
    decision = Decision.from_dict(result["decision"]) if "decision" in result else None
    return Saved(
        Rule.from_dict(result["rule"]),
        result.get("significant", True),
        codes,
        decision if decision and (len(decision.labels) > 2 or "shares" in result) else None,
        waived if isinstance(waived := result.get("waived"), list) else (),
    )


def _kinds_of(model: Any, decision: Decision | None) -> dict[str, tuple[str | None, Sequence[Any]]]:
    """Return the columns that a model reads, each with its kind (or None) and its levels."""
    rule = model if isinstance(model, Rule) else getattr(model, "rule_", None)
    kinds: dict[str, tuple[str | None, Sequence[Any]]] = {}
    if rule is not model:
        if not hasattr(model, "feature_names_in_"):
            raise InputError("The model was fitted without column names. Fit it on a data frame.")
        kinds = dict.fromkeys(model.feature_names_in_, (None, ()))
    rules = [*filter(None, [rule]), *(decision.rules if decision else ())]
    for condition in chain.from_iterable(rule.conditions for rule in rules):
        if isinstance(condition, Levels):
            _, known = kinds.get(condition.column, (None, ()))
            kinds[condition.column] = NOMINAL, (*known, *condition.known)
        else:
            kinds[condition.column] = (DATE if isinstance(condition, DateRange) else NUMBER), ()
    # The first release stored the text columns alone.
    kinds |= {name: (NOMINAL, levels) for name, levels in getattr(model, "_text_columns", ())}
    return kinds | {name: (kind, levels) for name, kind, levels in getattr(model, "_kinds", ())}


def _read_columns(
    sheet: Sheet,
    kinds: Mapping[str, tuple[str | None, Sequence[Any]]],
    saved: Saved,
    options: Namespace,
) -> pd.DataFrame:
    """Return ``X`` for the saved model, with each column read as the kind that it stored."""
    names = list(sheet.positions)
    found = {name: find_name(name, names, "The model's feature") for name in kinds}
    codes = {in_file: saved.missing_codes.get(name, ()) for name, in_file in found.items()}
    for name, given in missing_codes_of(options, names).items():
        codes[name] = [*codes.get(name, ()), *given]
    texts = find_names(options, "text", names)
    reader = ColumnReader(sheet, options.decimal, options.dates, codes, texts)
    columns = {}
    for name, (kind, levels) in kinds.items():
        in_file = found[name]
        if kind is None:
            column = reader.feature(in_file)
        elif kind == DATE:
            column = reader.date(in_file)
        elif kind == NUMBER or (levels and not isinstance(levels[0], str)):
            column = reader.number(in_file, has_truths=kind != NUMBER)
        else:
            column = reader.label(in_file, known=levels)
        if options.file.suffix.lower() == ".dta" and column.dtype == np.float32:
            # The first release cut on Stata's values as they are shown, such as 0.3.
            column = column.astype(str).astype(float)
        columns[name] = column
        n_new = int(np.sum(column.notna() & ~column.astype(object).isin(list(levels))))
        if levels and n_new and len(set(levels)) < 255:
            sheet.notes.append(
                f"In column {name!r}, a value that the model has not seen counts as missing: "
                f"{count(n_new, 'row')}."
            )
    return pd.DataFrame(columns, index=range(len(sheet)))


def _echo(sheet: Sheet, added: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return the file's cells as they were written and the ``added`` columns, all as text."""
    names, columns = [], []
    for position, (name, cells) in enumerate(zip(sheet.header, sheet.cells, strict=True)):
        if name.strip() or position in sheet.positions.values():
            names.append(name)
            columns.append(as_text(cells, sheet.labels.get(position)).to_pandas())
    for name, values in added.items():
        while name in names:
            name += "_new"
        names.append(name)
        columns.append(pd.Series(values).astype(str))
    table = pd.concat(list(map(_defuse, columns)), axis=1)
    return table.set_axis(_defuse(pd.Series(names)).str.replace("\r", " "), axis=1)


def _defuse(cells: pd.Series) -> pd.Series:
    """Return the cells with an apostrophe before any that a spreadsheet would run as a formula."""
    cells = cells.fillna("")
    runs = cells.str.match(f"(?:{FORMULA})") & ~cells.str.fullmatch(SIGNED_NUMBER)
    return cells.mask(runs, "'" + cells) if runs.any() else cells

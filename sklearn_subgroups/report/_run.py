"""What the commands that fit share: fit on a file, write the outputs, and print."""

import json
import shlex
import sys
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from .. import __version__
from .._core.errors import DesignWarning, InputError, SubgroupWarning, on_command
from .._core.rules.dialects import find_dialect
from .._core.text.summary import WIDTH
from .._core.text.wording import listing
from ..explore import SubgroupExplorer
from ._experiment import FileExperiment, load_experiment
from ._large import plan_table
from ._outputs import check_outputs, text_writer, write_whole
from ._page import SEVERAL, arm_decision, build_report
from ._publication import check_ending, figure_writer, table_writer
from ._terminal import show_notes, show_progress

JSON_FORMAT_VERSION = 1
TITLES = {"policy": "A policy from", "evaluate": "A score's worth in"}
OUTPUTS = ("report", "json", "save", "figure", "table")


def run(
    estimators: dict[str, Any],
    options: Namespace,
    argv: Sequence[str],
    prepare: Callable[[FileExperiment], object],
) -> None:
    """Fit the estimators on the file, write the outputs, and print the results.

    ``prepare`` is called before the fits, to set the parameters that depend on the file's names.
    """
    outputs = {f"--{name}": path for name in OUTPUTS if (path := getattr(options, name, None))}
    check_outputs(outputs, [options.file])
    for flag, path in outputs.items():
        check_ending(flag, path)
    find_dialect(options.sql)
    if options.order and options.positive:
        raise InputError(
            "--positive cuts the outcome in two, and --order keeps its levels. Use one."
        )
    if options.negative and not options.positive:
        raise InputError("--negative needs --positive. Name the labels that count as 1 too.")
    with show_progress(len(estimators) + 2) as step, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        step(f"Reading {options.file.name}")
        prepare(loaded := plan_table(options) or load_experiment(options))
        X, y, notes = loaded.X, loaded.y, loaded.notes
        for name, estimator in estimators.items():
            step(f"Running '{name}'")
            if loaded.table is None:
                estimator.fit(X, y)
            else:
                estimator.fit_table(options.file, **loaded.table, progress=step.show_rows)
            estimator._missing_codes = loaded.missing_codes
            if isinstance(estimator, SubgroupExplorer):
                estimator._name_things(options.unit, loaded.titles)
        step("Writing")
        notes += dict.fromkeys(filter(None, (_as_note(warning.message) for warning in caught)))
        rules = [getattr(estimator, "rule_", None) for estimator in estimators.values()]
        for decision in filter(None, map(arm_decision, estimators.values())):
            rules += decision.rules
        recoded = {name for rule in rules if rule for name in rule.columns} & set(loaded.recoded)
        if recoded and (options.sql or options.report):
            notes.append(
                f"The SQL is for the columns as they were read, and the file has other names or "
                f"values in {listing(sorted(recoded))}. Clean those the same way, or use 'predict'."
            )
        command = shlex.join(["sklearn-subgroups", *argv])
        write_whole(_writers(options, estimators, loaded, command))
    show_notes(notes)
    print_results(estimators, X)
    if options.sql:
        for name, estimator in estimators.items():
            print(f"\n{_describe_sql(name, estimator, options.sql)}")
    for path in outputs.values():
        print(f"Wrote {path}", file=sys.stderr)


def _as_note(warning: Warning | str) -> str:
    """Return a warning in the command's words; or nothing, if the results open with it anyway."""
    if isinstance(warning, DesignWarning) or not isinstance(warning, UserWarning):
        return ""
    return on_command(warning._parts) if isinstance(warning, SubgroupWarning) else str(warning)


def _writers(
    options: Namespace, estimators: dict[str, Any], loaded: FileExperiment, command: str
) -> dict[Path, Callable[[Path], object]]:
    """Return, for each output path, a function that writes its content to a given file."""
    writers = {}
    if options.report:
        title = f"{TITLES.get(options.command, 'Subgroup analysis of')} {options.file.name}"
        page = build_report(
            [getattr(estimator, "evaluation", estimator) for estimator in estimators.values()],
            None if loaded.y is None else loaded.X,
            loaded.y,
            title=title,
            notes=loaded.notes,
            command=command,
            dialect=options.sql,
            knows_direction=bool(options.alternative),
        )
        writers[options.report] = text_writer(page)
    if options.json:
        waived = (check for fitted in estimators.values() for check in fitted._counts.waived)
        record = {
            "waived": list(dict.fromkeys(waived)),
            "format_version": JSON_FORMAT_VERSION,
            "version": __version__,
            "seed": options.seed,
            "features": list(loaded.X),
            "missing_codes": loaded.missing_codes,
            "notes": loaded.notes + ([SEVERAL] if len(estimators) > 1 else []),
            "results": [
                estimator.summary().to_dict()
                | {"method": name, "sql": _sql(estimator, options.sql)}
                for name, estimator in estimators.items()
            ],
        }
        writers[options.json] = text_writer(json.dumps(record, indent=1, ensure_ascii=False) + "\n")
    if options.save:
        (estimator,) = estimators.values()
        writers[options.save] = lambda path: joblib.dump(estimator, path)
    for name, writer in (("figure", figure_writer), ("table", table_writer)):
        if path := getattr(options, name, None):
            writers[path] = writer(estimators["explore"])
    return writers


def _sql(estimator: Any, dialect: str | None) -> str | None:
    """Return the SQL for the rule, or for each row's arm; or None without a dialect or a rule."""
    if dialect and arm_decision(estimator):
        return estimator.to_sql(dialect)
    return estimator.rule_.to_sql(dialect) if dialect and hasattr(estimator, "rule_") else None


def _describe_sql(name: str, estimator: Any, dialect: str) -> str:
    if (sql := _sql(estimator, dialect)) is None:
        return f"No SQL: '{name}' selects by a model, and has no rule. Use --save and 'predict'."
    if arm_decision(estimator):
        return f"SQL for each row's arm\n  {sql}"
    caution = "" if estimator.significant_ else ", in which no effect is confirmed"
    return f"SQL for the subgroup of '{name}'{caution}\n  {sql}"


def print_results(estimators: dict[str, Any], X: pd.DataFrame) -> None:
    for name, estimator in estimators.items():
        print((f"[{name}] " if len(estimators) > 1 else "") + str(estimator.summary()), end="\n\n")
    paragraphs = {
        "Features": f"{', '.join(X)}. Each must have been measured before treatment: one that was "
        "measured later voids the result.",
        "Several methods": (SEVERAL if len(estimators) > 1 else ""),
    }
    indents: dict[str, Any] = {"initial_indent": "  ", "subsequent_indent": "  "}
    filled = [
        f"{t}\n{textwrap.fill(text, WIDTH, **indents)}" for t, text in paragraphs.items() if text
    ]
    print("\n\n".join(filled))

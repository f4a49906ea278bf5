"""The ``analyze`` and ``demo`` commands."""

import json
import re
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
from pandas.api.types import infer_dtype
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .. import SignificanceTreeClassifier, __version__
from .._core.errors import InputError
from .._core.summary import WIDTH
from ..datasets import load_star
from ._arguments import ALIASES, METHODS
from ._experiment import load_experiment
from ._outputs import check_outputs, text_writer, write_whole
from ._page import SEVERAL, build_report
from ._terminal import show_notes, show_progress

JSON_FORMAT_VERSION = 1
STAR = (
    "In Tennessee's STAR trial, kindergarten pupils were randomised, within their schools, to a "
    "'small' or a 'regular' class. 'score' is the sum of their reading and maths scores."
)


def analyze(options: Namespace, argv: Sequence[str]) -> None:
    estimators = _make_estimators(options)
    outputs = {f"--{name}": getattr(options, name) for name in ("report", "json", "save")}
    check_outputs({flag: path for flag, path in outputs.items() if path}, [options.file])
    with show_progress(len(estimators) + 2) as step, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        step(f"Reading {options.file.name}")
        X, y, notes = load_experiment(options)
        for name, estimator in estimators.items():
            step(f"Running '{name}'")
            estimator.fit(X, y)
        step("Writing")
        notes += dict.fromkeys(
            str(w.message) for w in caught if issubclass(w.category, UserWarning)
        )
        command = shlex.join(["sklearn-subgroups", *argv])
        write_whole(_writers(options, estimators, X, y, notes, command))
    show_notes(notes)
    _print_results(estimators, X)
    for path in filter(None, outputs.values()):
        print(f"Wrote {path}", file=sys.stderr)


def demo(options: Namespace, argv: Sequence[str]) -> None:
    check_outputs({"--report": options.report}, [])
    X, y = load_star(return_X_y=True)
    tree = SignificanceTreeClassifier(alternative="greater", random_state=0).fit(X, y)
    title, command = "Whom did small classes help?", shlex.join(["sklearn-subgroups", *argv])
    build_report(tree, X, y, title=title, notes=[STAR], command=command).save(options.report)
    print(textwrap.fill(STAR, WIDTH), end="\n\n")
    _print_results({"tree": tree}, X)
    print(f"\nThe report is at {options.report.resolve()}")


def _make_estimators(options: Namespace) -> dict[str, Any]:
    given = [name.strip().lower() for item in options.method for name in item.split(",")]
    names = [ALIASES.get(name, name) for name in given] or [
        "matched" if options.observational else "tree"
    ]
    given_flags = {"alternative": options.alternative, "alpha": options.alpha}
    shared = {name: value for name, value in given_flags.items() if value is not None}
    shared |= {"random_state": options.seed, "n_jobs": -1}
    estimators = {}
    for name in names:
        if name not in METHODS:
            raise InputError(f"--method {name!r} is not known. Use any of {', '.join(METHODS)}.")
        estimator = estimators[name] = METHODS[name](**shared)
        if name == "matched":
            estimator.set_params(gamma=1.0 if options.gamma is None else options.gamma)
        elif options.observational and name in ("tree", "forest"):
            model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
            estimator.set_params(propensity_model=model)
        elif options.observational:
            raise InputError(
                f"--method {name} needs a randomised treatment. With --observational, use matched, "
                "tree or forest."
            )
        if options.cost is not None:
            if not hasattr(estimator, "cost"):
                raise InputError(f"--method {name} takes no --cost. Use tree, forest or bands.")
            is_number = re.fullmatch(r"-?\d*\.?\d+", options.cost)
            estimator.set_params(cost=float(options.cost) if is_number else options.cost)
        estimator._check_parameters()
    if options.gamma is not None and "matched" not in estimators:
        raise InputError("--gamma applies to matching alone. Add --observational, or leave it out.")
    if options.save and len(estimators) > 1:
        raise InputError("--save holds one estimator. Give one --method, or leave --save out.")
    return estimators


def _writers(
    options: Namespace,
    estimators: dict[str, Any],
    X: pd.DataFrame,
    y: pd.DataFrame,
    notes: list[str],
    command: str,
) -> dict[Path, Callable[[Path], object]]:
    writers = {}
    if options.report:
        title = f"Subgroup analysis of {options.file.name}"
        page = build_report(estimators, X, y, title=title, notes=notes, command=command)
        writers[options.report] = text_writer(page)
    if options.json:
        record = {
            "format_version": JSON_FORMAT_VERSION,
            "version": __version__,
            "seed": options.seed,
            "features": list(X),
            "notes": notes + ([SEVERAL] if len(estimators) > 1 else []),
            "results": [
                estimator.summary().to_dict() | {"method": name}
                for name, estimator in estimators.items()
            ],
        }
        writers[options.json] = text_writer(json.dumps(record, indent=1, ensure_ascii=False) + "\n")
    if options.save:
        (estimator,) = estimators.values()
        # So that `predict` reads these columns as text again, with the same spellings.
        estimator._text_columns = [
            (name, list(map(str, column.dropna().unique()[:1000])))
            for name, column in X.items()
            if isinstance(column.dtype, pd.CategoricalDtype) or infer_dtype(column) == "boolean"
        ]
        writers[options.save] = lambda path: joblib.dump(estimator, path)
    return writers


def _print_results(estimators: dict[str, Any], X: pd.DataFrame) -> None:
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

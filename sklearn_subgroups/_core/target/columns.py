"""The columns of a target. This table drives building, reading, slicing and routing."""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from ..errors import ESTIMATOR_NAMES, EXPLORER, FOREST, I3, MATCHED, TREE, InputError
from ..frames import as_numbers, factorize, is_missing
from ..text.wording import count, listing, plain
from ..typing import Bools, Floats, Ints
from ..vocabulary import MEANINGS
from .design import renumber

# A variance and a skewness need its square and its cube.
MAX_SIZE = 1e100
# A larger code, such as 9, more likely stands for a missing value.
CENSORING_CODES = range(9)
CENSORING_NAME = re.compile(r"(?i)(?:.*[\W_])?(?:cnsr|cens(?:or|ored|oring)?)(?:_?(?:flag|ind))?")

Function = TypeVar("Function", bound=Callable[..., Any])


def refuse_missing(name: str, is_missing: Bools) -> None:
    if n_missing := int(np.count_nonzero(is_missing)):
        fault = "missing (NaN)" if is_outcome(name) or name == SCORE else "missing"
        raise InputError(
            f"Column {name!r} is {fault} in {count(n_missing, 'row')}. Fill them in, or build the "
            'target with make_target(..., missing="ignore"), which keeps such rows out of the '
            "analysis.",
            code="missing_values",
        )


def read_numbers(column: pd.Series, included: Bools) -> Floats:
    """Return the column as floats. The ``included`` rows must be finite, and not too large."""
    values = as_numbers(column, column.name)
    if (bad := ~np.isfinite(values) & included).any():
        refuse_missing(column.name, np.isnan(values) & included)
        raise InputError(
            f"Column {column.name!r} is infinite in {count(int(bad.sum()), 'row')}, such as "
            f"{values[bad][0]} at row {bad.argmax()}. Correct or cap these values."
        )
    if (bad := (np.abs(values) > MAX_SIZE) & included).any():
        raise InputError(
            f"Column {column.name!r} holds {values[bad][0]:g} at row {bad.argmax()}, and the limit "
            f"is ±{MAX_SIZE:g}. Correct it, or use larger units."
        )
    return values


def read_propensity(column: pd.Series, included: Bools) -> Floats:
    """Return the column as floats. The ``included`` rows must lie strictly between 0 and 1."""
    values = read_numbers(column, included)
    if (bad := ((values <= 0) | (values >= 1)) & included).any():
        raise InputError(
            f"Column 'propensity' must lie strictly between 0 and 1, and does not in "
            f"{count(int(bad.sum()), 'row')}, such as {values[bad][0]} at row {bad.argmax()}. "
            "Correct them, or remove the rows that had no chance of one of the arms."
        )
    return values


def read_amounts(column: pd.Series, included: Bools) -> Floats:
    """Return the column as floats. The ``included`` rows must be 0 or more."""
    values = read_numbers(column, included)
    if (bad := (values < 0) & included).any():
        raise InputError(
            f"Column {column.name!r} is negative in {count(int(bad.sum()), 'row')}, such as "
            f"{values[bad][0]:g} at row {bad.argmax()}. It must be 0 or more: correct these "
            "values, or make them missing if they are a code for that."
        )
    return values


def read_flags(column: pd.Series, included: Bools) -> Floats:
    """Return the column as floats. The ``included`` rows must be 0 or 1."""
    values = read_numbers(column, included)
    if ((values != 0) & (values != 1) & included).any():
        codes = np.unique(values[included]).tolist()
        example = f"`column == {codes[0 if column.name == 'censored' else -1]:g}`"
        remedy = f"Compare it with the code that should be 1, as in {example}."
        if column.name == "event" and len(codes) > 2:
            remedy = (
                "If 0 marks the event, as in ADaM's CNSR, pass it as censored=. If several codes "
                "are kinds of event, count whichever came first, with `column.isin([...])`; or "
                "pass one kind as event=, and the others as competing=."
            )
        raise InputError(
            f"Column {column.name!r} holds {listing(codes)}, and must be 1 or 0: "
            f"{MEANINGS[column.name]}. {remedy}",
            code="unclear_labels",
        )
    return values


def read_censoring(column: pd.Series, included: Bools) -> Floats:
    """Return 1 where follow-up ended first, and 0 where the event was seen.

    As in ADaM, 0 marks the event and each small positive code is a reason for censoring.
    """
    values = read_numbers(column, included)
    codes = np.unique(values[included])
    if len(codes) and codes[0] == 0 and np.isin(codes, CENSORING_CODES).all():
        return np.minimum(values, 1)
    return read_flags(column, included)


def read_arms(column: pd.Series, included: Bools) -> Ints:
    """Return each row's position among ``arm_labels(column)``."""
    refuse_missing(column.name, is_missing(column) & included)
    return np.asarray(pd.Categorical(column).codes)


def arm_labels(column: pd.Series) -> tuple[Any, ...]:
    return tuple(map(plain, pd.Categorical(column).categories))


def read_groups(column: pd.Series, included: Bools) -> Ints:
    """Return each row's group as a code from 0, with none unused. Missing labels come last."""
    codes = factorize(column)
    refuse_missing(column.name, (codes < 0) & included)
    return renumber(np.where(codes < 0, codes.max(initial=-1) + 1, codes))


@dataclass(frozen=True)
class Column:
    """A column beside the outcome and the arm."""

    read: Callable[[pd.Series, Bools], np.ndarray] = read_groups  # checks the included rows
    may_be_constant: bool = False  # whether one number may stand for every row's
    may_be_several: bool = False  # columns, whose combinations are its groups
    is_identifier: bool = False  # then labels that differ only in case are different groups
    role: str = "design"  # which every estimator reads; or one of `REMEDIES`

    @property
    def is_group(self) -> bool:
        return self.read is read_groups

    @property
    def is_flag(self) -> bool:
        return self.read in (read_flags, read_censoring)


COLUMNS = {
    "propensity": Column(read_propensity, may_be_constant=True),
    "stratum": Column(may_be_several=True),
    "cluster": Column(may_be_several=True, is_identifier=True),
    "matched_set": Column(is_identifier=True),
    "subgroup": Column(role="subgroup"),
    "event": Column(read_flags, role="time"),
    "censored": Column(read_censoring, role="time"),
    "competing": Column(read_flags, role="endpoint"),
    "start": Column(read_amounts, role="endpoint"),
    "denominator": Column(read_amounts, role="metric"),
    "weight": Column(read_amounts, role="metric"),
    "received": Column(read_flags, role="metric"),
    "arm": Column(read_arms, role="arms"),
}
# It stands in place of the outcome and the arm.
SCORE = "effect_score"
# What to use for a role that an estimator does not list in `_honoured`.
REMEDIES = {
    "subgroup": (MATCHED, " and ", I3, " select among given subgroups."),
    "score": (TREE, " and ", FOREST, " can."),
    "time": (EXPLORER, " and ", TREE, " take times to an event."),
    "endpoint": (EXPLORER, " and ", TREE, " can."),
    "metric": (EXPLORER, " and ", TREE, " can."),
    "arms": (EXPLORER, " compares several treated arms with control. Or name just one."),
}
# The roles of the columns that make the effect other than a plain difference in means.
OF_MEASURES = ("time", "endpoint", "metric")
# What a plain estimate can honour.
ESTIMABLE = ("subgroup", "score", "time", "endpoint", "metric")
# What `fit`, `score` and `split` take beside X and y.
KEYWORDS = ("treatment", *COLUMNS, "target")


def is_outcome(name: Any) -> bool:
    """Whether a target's column of this name holds an outcome."""
    return isinstance(name, str) and (name == "outcome" or name.startswith("outcome_"))


def is_ordered(column: Any) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def kind_of(name: Any) -> Any:
    """Return "denominator" for one outcome's ``denominator_<name>``, and any other name as is."""
    return "denominator" if isinstance(name, str) and name.startswith("denominator_") else name


def check_columns(frame: pd.DataFrame, honoured: Collection[str], user: str) -> None:
    """Refuse a column that ``user`` cannot honour: to ignore it would void the guarantee."""
    outcomes = list(filter(is_outcome, frame.columns))
    user = ESTIMATOR_NAMES.get(user, user)
    if len(outcomes) > 1 and "outcomes" not in honoured:
        raise InputError(
            user,
            f" takes one outcome, and the target holds {listing(outcomes)}. Keep one, or use ",
            EXPLORER,
            " or ",
            MATCHED,
            ", which take several. For a time and its event flag, pass the flag as event=.",
            code="unsupported_column",
        )
    for name in outcomes:
        if is_ordered(frame[name]) and "endpoint" not in honoured:
            raise InputError(
                user,
                f" needs numbers, and column {name!r} is an ordered scale. Give each level a "
                "score; or take it as it is, as ",
                *REMEDIES["endpoint"],
                code="unsupported_column",
            )
    for name in frame.columns:
        role = "score" if name == SCORE else COLUMNS.get(kind_of(name), Column()).role
        if role == "arms" and frame[name][frame["treatment"] == 1].nunique() < 2:
            continue
        if role in REMEDIES and role not in honoured:
            raise InputError(
                user,
                f" cannot honour the target's column {name!r}. ",
                *REMEDIES[role],
                code="unsupported_column",
            )


def with_keywords(names: Collection[str]) -> Callable[[Function], Function]:
    """Let a function's ``**columns`` take just these names, and show them in its signature."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *declared, _ = signature.parameters.values()
        added = [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None) for n in names]
        signature = signature.replace(parameters=declared + added)

        @functools.wraps(function)
        def checked(*args: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - signature.parameters.keys() - COLUMNS.keys():
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
            return function(*args, **keywords)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate

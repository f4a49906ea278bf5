"""From a file and the command's flags to ``X`` and the target."""

import json
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.design_checks import Inspection, check_waive
from .._core.errors import InputError, MissingDataWarning
from .._core.memory import check_memory
from .._core.target import COLUMNS, Column, make_target
from .._core.typing import Ints
from ._arguments import flag_of
from ._events import Flag, read_endings, read_flag
from ._features import choose_features, drop_identifiers, is_recoded, note_oddities, read_features
from ._flags import by_outcome, find_names, find_planned, is_constant, missing_codes_of, split_names
from ._gaps import Gaps, fill_with_zero
from ._labels import LabelFinder, arm_keywords, choose_arms, keep_rows, mark_outcome, read_scale
from ._unused import inspect_unused
from .files import ColumnReader, Sheet, drop_empty_rows, find_name, fold, read_sheet

NO_FEATURES = (
    "--outcome",
    "--treatment",
    "--event",
    "--censored",
    "--competing",
    "--received",
    "--count",
)
# A column with one of these roles can have no other.
SOLE_ROLES = ("--outcome", "--treatment", "--count")
IF_LABELS = (
    "Say which count as 1, with --positive; or list an ordered scale's levels, from the lowest to "
    "the highest, with --order."
)
WHOLE = r"-?(0|[1-9]\d{0,14})"
DECIMAL = rf"{WHOLE}(\.\d+)?"
# What a fit needs for each person in a table of counts, and for each of their features.
BYTES_PER_PERSON, BYTES_PER_VALUE = 200, 10


class FileExperiment(NamedTuple):
    """An experiment as it was read from a file, ready for an estimator."""

    X: pd.DataFrame
    y: pd.DataFrame | None
    notes: list[str]  # on how the file was read
    # The flags' columns, by the file's own names.
    outcomes: list[str]
    searched: list[str]
    planned: dict[str, list[str] | None]
    adjust: list[str]
    missing_codes: dict[str, Sequence[str]]
    recoded: list[str]  # the features that SQL on the file's own table would misread
    titles: dict[str, str]  # the variables' labels, by column
    # The arguments of `fit_table`, if the rows stay in the file. `X` then has only the names.
    table: dict[str, Any] | None = None


class RoleReader:
    """Reads the columns that the flags name, and remembers the part that each plays."""

    def __init__(self, sheet: Sheet, options: Namespace) -> None:
        self.sheet, self.options, self.names = sheet, options, list(sheet.positions)
        codes = missing_codes_of(options, self.names)
        texts = find_names(options, "text", self.names)
        self.reader = ColumnReader(sheet, options.decimal, options.dates, codes, texts)
        self.roles: dict[str, str] = {}  # each column's flag
        self.design: dict[str, pd.Series] = {}  # the design's columns, by the file's names

    def take(self, flag: str, wanted: str) -> str:
        """Return the file's name for a column, which from now on has this flag's role."""
        name = find_name(wanted, self.names, flag)
        if (flag, self.roles.get(name)) == ("--cluster", "--treatment"):  # a split plot's parts
            return name
        if name in self.roles and (flag in SOLE_ROLES or self.roles[name] in SOLE_ROLES):
            raise InputError(
                f"Column {name!r} is both {self.roles[name]} and {flag}. Choose another."
            )
        self.roles[name] = flag
        return name

    def groups(self, flag: str, wanted: str, column: Column) -> pd.Series:
        """Take a column for ``flag``, and return its groups: as numbers, if they are whole."""
        name = self.take(flag, wanted)
        if self.sheet.is_typed:
            self.design[name] = self.reader.text(name)
        else:
            self.design[name] = self.reader.categories(name, merges=not column.is_identifier)
        return _as_numbers(self.design[name]).rename(name)

    def numbers(self, flag: str, wanted: str) -> pd.Series:
        """Take a column for ``flag``, and return it as numbers."""
        name = self.take(flag, wanted)
        self.design[name] = self.reader.number(name).rename(name)
        return self.design[name]

    def outcome(self, name: str) -> pd.Series:
        """Return an outcome as numbers; with ``--positive``, as 1 and 0; or as a scale."""
        if self.options.order:
            return read_scale(name, self.options, self.reader)
        if not self.options.positive:
            return self.reader.number(name, if_labels=IF_LABELS)
        return mark_outcome(name, self.options, self.reader)

    def read_design(self, outcomes: list[str], inspection: Inspection) -> dict[str, Any]:
        """Return the keywords of ``make_target`` that the flags give."""
        design: dict[str, Any] = {}
        endings = []
        for role, column in COLUMNS.items():
            flag, value = flag_of(role), getattr(self.options, role, None)
            if value in (None, []):
                continue
            if column.may_be_several:
                if names := split_names(np.ravel(value).tolist(), self.names):
                    parts = [self.groups(flag, name, column) for name in names]
                    design[role] = pd.concat(parts, axis=1)
            elif column.is_group:
                design[role] = self.groups(flag, value, column)
            elif column.is_flag:
                given = Flag.parse(role, value, self.names)
                self.take(flag, given.column)
                if role == "received":
                    marks = read_flag(given, self.reader)
                    design[role] = self.design[given.column] = marks
                else:
                    endings.append(given)
            elif isinstance(value, list):
                named = by_outcome(flag, value, outcomes)
                design[role] = {outcome: self.numbers(flag, n) for outcome, n in named.items()}
            elif column.may_be_constant and value not in self.names and is_constant(value):
                design[role] = float(value)
            else:
                design[role] = self.numbers(flag, value)
        if endings:
            for role, (name, marks) in read_endings(endings, self.reader, inspection).items():
                design[role] = self.design[name] = marks.rename(None)
        return design

    def file_rows(self, n_features: int) -> Ints:
        """Return the file's row for each person. With ``--count``, a row stands for several."""
        if self.options.count is None:
            return np.arange(len(self.sheet))
        name = find_name(self.options.count, self.names, "--count")
        counts = self.reader.number(name).to_numpy(np.float64, na_value=np.nan)
        if (is_bad := ~np.isfinite(counts) | (counts < 0) | (counts != np.floor(counts))).any():
            shown = "a blank" if np.isnan(value := counts[is_bad][0]) else f"{value:g}"
            raise InputError(
                f"Column {name!r} holds {shown} in data row {is_bad.argmax() + 1:,}, and --count "
                "needs whole numbers of 0 or more. Correct it; or, for sampling weights, use "
                "--weight."
            )
        if not counts.any():
            raise InputError(f"Column {name!r} is 0 in every row. Name the column of counts.")
        check_memory(
            counts.sum() * (BYTES_PER_PERSON + BYTES_PER_VALUE * n_features),
            f"A row for each of the {counts.sum():,.0f} that column {name!r} counts",
            "Write the rows to Parquet, which is read in batches.",
        )
        self.sheet.notes.append(
            f"Each of the {len(counts):,} rows stands for as many as column {name!r} says, "
            f"{counts.sum():,.0f} in all. The results count those."
        )
        return np.repeat(np.arange(len(counts)), counts.astype(np.int64))


def load_experiment(options: Namespace) -> FileExperiment:
    """Read the whole file into ``X`` and the target, and check its unused columns."""
    outcomes = np.ravel(options.outcome).tolist()
    wanted = [*split_names(outcomes, []), options.treatment]
    sheet = read_sheet(options.file, wanted, options.encoding, options.sheet, options.skip_rows)
    drop_empty_rows(sheet)
    columns = RoleReader(sheet, options)
    inspection = Inspection(check_waive(options.waive))
    outcomes = [columns.take("--outcome", name) for name in split_names(outcomes, columns.names)]
    treatment = columns.take("--treatment", options.treatment)
    if options.count is not None:
        columns.take("--count", options.count)
    if options.where:
        keep_rows(columns.reader, options.where)
    design = columns.read_design(outcomes, inspection)
    arms = columns.design[treatment] = columns.reader.categories(treatment)
    finder = LabelFinder(arms.value_counts(), treatment)
    treated, control = choose_arms(finder, options, sheet.notes)
    # Before the target, so that a row of units or totals is named for its words and not its gaps.
    values = {name: columns.outcome(name) for name in outcomes}

    listed = partial(find_names, options, names=columns.names)
    planned, adjust = find_planned(options, columns.names), listed("adjust")
    searched = choose_features(sheet, columns.roles, options, listed)
    # In one order, so that rearranging the file changes no result.
    features = sorted({*searched, *planned, *adjust}, key=lambda name: (fold(name), name))
    for name in features:
        if (role := columns.roles.get(name)) in NO_FEATURES:
            raise InputError(f"Column {name!r} is the {role}, and so no feature. Leave it out.")
    X = drop_identifiers(read_features(columns.reader, features), sheet.notes)

    for name, outcome in values.items():
        if not (outcome.notna() & arms.notna()).any():
            raise InputError(
                f"No row has both {treatment!r} and {name!r}. If each person has a row for each "
                "visit, join them into one row first."
            )
    pools = treated.values() if isinstance(treated, dict) else [[treated]]
    included = arms.isna() | arms.isin([*chain(*pools), control])
    missing = _settle_gaps(columns, values, design, included)
    is_text = treatment in columns.reader.texts or sheet.holds_text(treatment)
    arms, labels = _typed_labels(arms, treated, control, is_text)

    rows = columns.file_rows(X.shape[1])
    recoded = [name for name in X if is_recoded(sheet, X[name])]
    sheet.notes += note_oddities(X)
    given = {"outcome": pd.DataFrame(values), "treatment": arms, **design}
    if options.count is not None:
        X, given = _repeat(X, rows), _repeat(given, rows)
    with warnings.catch_warnings():
        # These gaps have been noted, under the file's own names.
        warnings.simplefilter("ignore", MissingDataWarning)
        y = make_target(**given, **labels, missing=missing)
    unused = [name for name in columns.names if name not in X and name not in columns.roles]
    is_randomised = not getattr(options, "observational", False)
    inspect_unused(columns.reader, unused, X, y, rows, options.count, is_randomised, inspection)
    return FileExperiment(
        X,
        inspection.hand_on(y, is_done=False),
        list(dict.fromkeys(sheet.notes)),
        outcomes,
        [name for name in X if name in searched],
        planned,
        adjust,
        dict(columns.reader.missing_codes),
        recoded,
        {
            name: sheet.titles[j]
            for name, j in sheet.positions.items()
            if j in sheet.titles and (name in X or name in outcomes)
        },
    )


def _settle_gaps(
    columns: RoleReader, outcomes: dict[str, pd.Series], design: dict[str, Any], included: pd.Series
) -> str:
    """Apply ``--missing`` to ``outcomes`` and ``design``, in place.

    Return the value to pass as ``make_target``'s ``missing``.
    """
    gaps = Gaps.of(columns.options.missing, list(outcomes))
    if gaps.zeroed and "event" in design:
        return "zero"  # which it refuses
    for name in gaps.zeroed:
        outcomes[name] = fill_with_zero(outcomes[name], name, columns.reader)
        given = design.get("denominator")
        if (divisor := given.get(name) if isinstance(given, dict) else given) is not None:
            filled = fill_with_zero(divisor, divisor.name, columns.reader)
            columns.design[divisor.name] = filled
            design["denominator"] = given | {name: filled} if isinstance(given, dict) else filled
    gaps.check(columns.design | outcomes, included, "event" in design, columns.sheet)
    return gaps.policy() or ("ignore" if gaps.are_ignored else "raise")


def _typed_labels(
    arms: pd.Series, treated: Any, control: str, is_text: bool
) -> tuple[pd.Series, dict[str, Any]]:
    """Return the arms and ``make_target``'s labels, as numbers if the file has them so."""
    numbers = _as_numbers(arms, DECIMAL)
    if (treated, control) == ("1", "0") and len(arms.cat.categories) == 2:
        return numbers, {}  # no names worth printing
    if is_text or numbers is arms:
        return arms, {"treated": treated, "control": control}
    return numbers, arm_keywords(treated, control, json.loads)  # whole numbers stay whole


def _repeat(value: Any, rows: Ints) -> Any:
    """Take these rows of a column or a frame, also inside dictionaries."""
    if isinstance(value, dict):
        return {name: _repeat(item, rows) for name, item in value.items()}
    return value.take(rows).reset_index(drop=True) if hasattr(value, "take") else value


def _as_numbers(labels: pd.Series, form: str = WHOLE) -> pd.Series:
    """Return the labels as floats if all are distinct numbers of this ``form``, else unchanged.

    That lets −1 mark an unmatched row, and a subgroup equal its feature.
    """
    levels = labels.cat.categories
    if len(levels) and levels.str.fullmatch(form).all() and levels.astype(float).is_unique:
        return labels.cat.rename_categories(levels.astype(float)).astype(float)
    return labels

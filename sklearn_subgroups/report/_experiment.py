"""From a file and the command's flags to ``X`` and the target."""

import re
import warnings
from argparse import Namespace
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.design_checks import repeated_units, sample_rows
from .._core.errors import DesignWarning, InputError, MissingDataWarning
from .._core.target import COLUMNS, make_target, read_target
from .._core.wording import count, listing
from ._arguments import flag_of
from ._features import choose_features, drop_identifiers, is_recoded, note_oddities, read_features
from ._flags import by_outcome, missing_codes_of, split_names
from ._labels import LabelFinder, choose_arms, keep_rows, mark_labels
from .files import ColumnReader, Sheet, as_text, drop_empty_rows, find_name, fold, read_sheet

AFTER_TREATMENT = ("--outcome", "--treatment", "--event", "--censored", "--received")


class FileExperiment(NamedTuple):
    X: pd.DataFrame
    y: pd.DataFrame | None
    notes: list[str]  # on how the file was read
    # The flags' columns, by the file's own names.
    outcomes: list[str]
    searched: list[str]
    planned: list[str]
    adjust: list[str]
    cautions: list[str]  # from the columns that no estimator sees
    missing_codes: dict[str, Sequence[str]]
    recoded: list[str]  # the features that SQL on the file's own table would misread
    # The arguments of `fit_table`, if the rows stay in the file. `X` then has only the names.
    table: dict[str, Any] | None = None


def load_experiment(options: Namespace) -> FileExperiment:
    outcomes = np.ravel(options.outcome).tolist()
    given: dict[str, Any] = {role: getattr(options, role, None) for role in COLUMNS}
    given = {role: value for role, value in given.items() if value not in (None, [])}
    wanted = [*split_names(outcomes, []), options.treatment]
    sheet = read_sheet(options.file, wanted, options.encoding, options.sheet, options.skip_rows)
    drop_empty_rows(sheet)
    names = list(sheet.positions)
    reader = ColumnReader(sheet, options.decimal, options.dates, missing_codes_of(options, names))
    roles: dict[str, str] = {}

    def take(flag: str, wanted: str) -> str:
        name = find_name(wanted, names, flag)
        is_sole = flag in ("--outcome", "--treatment")
        if name in roles and (is_sole or roles[name] in ("--outcome", "--treatment")):
            raise InputError(f"Column {name!r} is both {roles[name]} and {flag}. Choose another.")
        roles[name] = flag
        return name

    def listed(flag: str) -> list[str]:
        own = split_names(getattr(options, flag, []), names)
        return list(dict.fromkeys(find_name(name, names, f"--{flag}") for name in own))

    outcomes = [take("--outcome", name) for name in split_names(outcomes, names)]
    treatment, texts = take("--treatment", options.treatment), listed("text")
    if options.where:
        keep_rows(reader, options.where, texts)
    labels: dict[str, pd.Series] = {}  # the design's columns, by the file's names

    def read_labels(name: str, merges: bool = True, is_group: bool = False) -> pd.Series:
        is_text = name in texts or (is_group and sheet.is_typed)
        labels[name] = reader.text(name) if is_text else reader.label(name, merges)
        return labels[name]

    def read_numbers(flag: str, wanted: str) -> pd.Series:
        name = take(flag, wanted)
        labels[name] = reader.number(name)
        return labels[name]

    def read_marks(flag: str, name: str, wanted: list[str]) -> pd.Series:
        return mark_labels(read_labels(name), name, flag, wanted, sheet, texts)

    def read_flag(flag: str, given: str) -> pd.Series:
        column, _, wanted = given.partition("=")
        if wanted and fold(given) not in map(fold, names):
            return read_marks(flag, take(flag, column), [wanted])
        values, name = read_numbers(flag, given), take(flag, given)
        if len(others := sorted(set(values.dropna().unique()) - {0, 1})):
            raise InputError(
                f"Column {name!r} holds {listing(others)}, and {flag} needs "
                f"{COLUMNS[flag[2:]].help}. Name the codes that count as 1, as in "
                f"{flag} {name}={others[0]:g}, with commas between several."
            )
        return values

    design: dict[str, Any] = {}
    for role, value in given.items():
        column, flag = COLUMNS[role], flag_of(role)
        if column.may_be_several:
            if parts := [take(flag, name) for name in split_names(value, names)]:
                design[role] = pd.DataFrame({name: read_labels(name, True, True) for name in parts})
        elif column.is_group:
            name = take(flag, value)
            design[role] = _as_whole_numbers(read_labels(name, not column.is_identifier, True))
        elif column.is_flag:
            design[role] = read_flag(flag, value)
        elif isinstance(value, list):
            own = by_outcome(flag, value, outcomes)
            design[role] = {outcome: read_numbers(flag, name) for outcome, name in own.items()}
        elif column.may_be_constant and value not in names and re.fullmatch(r"\d*\.?\d+", value):
            design[role] = float(value)
        else:
            design[role] = read_numbers(flag, value)

    arms = read_labels(treatment)
    treated, control = choose_arms(
        LabelFinder(arms.value_counts(), treatment), options, sheet.notes
    )
    # Before the target, so that a row of units or totals is named for its words and not its gaps.
    values = {
        name: read_marks("--positive", name, options.positive)
        if options.positive
        else reader.number(name)
        for name in outcomes
    }
    planned, adjust = listed("planned"), listed("adjust")
    searched = choose_features(sheet, roles, listed("features"), listed("exclude"))
    for name in {*searched, *planned, *adjust} & roles.keys():
        if roles[name] in AFTER_TREATMENT:
            raise InputError(
                f"Column {name!r} is the {roles[name]}, and so no feature. Leave it out."
            )
    # In one order, so that rearranging the file changes no result.
    features = sorted({*searched, *planned, *adjust}, key=lambda name: (fold(name), name))
    X = read_features(reader, features, texts)
    pools = treated.values() if isinstance(treated, dict) else [[treated]]
    included = arms.isna() | arms.isin([*chain(*pools), control])
    for name, own in values.items():
        if not (own.notna() & arms.notna()).any():
            raise InputError(
                f"No row has both {treatment!r} and {name!r}. If each person has a row for each "
                "visit, join them into one row first."
            )
    sheet.notes += _check_gaps(labels | values, included, options.missing)
    if (treated, control) == ("1", "0") and len(arms.cat.categories) == 2:
        arms, treated, control = _as_whole_numbers(arms), None, None  # no names worth printing
    with warnings.catch_warnings():
        # These gaps have been noted, under the file's own names.
        warnings.simplefilter("ignore", MissingDataWarning)
        y = make_target(
            pd.DataFrame(values),
            arms,
            treated=treated,
            control=control,
            missing=options.missing,
            **design,
        )
    X = drop_identifiers(X, sheet.notes)
    recoded = [name for name in X if is_recoded(sheet, X[name])]
    unused = [name for name in names if name not in X and name not in roles]
    is_randomised = not getattr(options, "observational", False)
    cautions = _repeated_units(sheet, unused, y) if is_randomised else []
    sheet.notes += note_oddities(X)
    notes, kept = list(dict.fromkeys(sheet.notes)), [name for name in X if name in searched]
    return FileExperiment(
        X, y, notes, outcomes, kept, planned, adjust, cautions, dict(reader.missing_codes), recoded
    )


def _repeated_units(sheet: Sheet, names: list[str], y: pd.DataFrame) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DesignWarning)  # `make_target` has given them
        everyone = read_target(y)
    target, rows = everyone.participants(), np.flatnonzero(everyone.included)
    sample = sample_rows(len(rows))
    found: list[tuple[int, str]] = []
    for name in names:
        cells = as_text(sheet.cells[sheet.positions[name]].take(rows[sample]))
        found += repeated_units(cells.to_pandas().rename(name), target, sample)
    return [max(found)[1]] if found else []


def _check_gaps(columns: dict[str, pd.Series], included: pd.Series, missing: str) -> list[str]:
    """Refuse rows with a gap; or return the notes that set them aside."""
    notes = []
    for name, column in columns.items():
        gaps = column.isna() & included
        if gaps.any() and missing == "ignore":
            notes.append(
                f"Column {name!r} is missing in {count(int(gaps.sum()), 'row')}, which take no "
                "part. Results are biased if the treatment affects who goes missing."
            )
        elif gaps.any():
            is_label = isinstance(column.dtype, pd.CategoricalDtype)
            raise InputError(
                f"Column {name!r} is missing in {count(int(gaps.sum()), 'row')}, such as data row "
                f"{gaps.argmax() + 1:,}. To set such rows aside, pass --missing ignore."
                + (
                    f" If a word such as NA is a real value, pass --text {name!r}."
                    if is_label
                    else ""
                )
            )

    return notes


def _as_whole_numbers(labels: pd.Series) -> pd.Series:
    """So that −1 can mark an unmatched row, and a subgroup can equal its feature."""
    levels = labels.cat.categories
    if len(levels) and levels.str.fullmatch(r"-?(0|[1-9]\d{0,14})").all():
        return labels.cat.rename_categories(levels.astype(int)).astype(float)
    return labels

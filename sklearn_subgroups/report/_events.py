"""The flags that mark an event, such as ``--event``: from codes or labels to 1 and 0."""

import re
import shlex
from dataclasses import dataclass

import pandas as pd

from .._core.design_checks import Inspection, reversed_flag
from .._core.errors import InputError
from .._core.target import CENSORING_CODES, CENSORING_NAME, count_distinct, is_unknown
from .._core.text.wording import listing
from .._core.vocabulary import MEANINGS
from ._labels import LabelFinder, as_marks
from .files import ColumnReader, find_name, fold

DEATH = re.compile(r"(?i)(?P<denial>(?<![a-z])(?:no[nt]?|never)[\W_]*)?(?:dea[dt]|died|deceased)")


@dataclass(frozen=True)
class Flag:
    """One of these flags, as it was given."""

    role: str  # "event", "censored", "competing" or "received"
    column: str  # by the file's own name
    labels: str | None  # what follows "=", if anything

    @classmethod
    def parse(cls, role: str, given: str, names: list[str]) -> "Flag":
        """Return the flag for ``COLUMN`` or ``COLUMN=LABELS``. A column's name may hold "="."""
        column, _, labels = given.partition("=")
        if not labels or fold(given) in map(fold, names):
            return cls(role, find_name(given, names, f"--{role}"), None)
        return cls(role, find_name(column, names, f"--{role}"), labels)

    def naming(self, labels: list[str], role: str | None = None) -> str:
        """Return the flag that names these labels, ready to paste."""
        return f"--{role or self.role} " + shlex.quote(f"{self.column}={','.join(labels)}")


def read_endings(
    flags: list[Flag], reader: ColumnReader, inspection: Inspection
) -> dict[str, tuple[str, pd.Series]]:
    """Return the target's "event", and any "competing": each with its column's name."""
    own = [flag for flag in flags if flag.role != "competing"]
    if not own:
        raise InputError("--competing needs --event, which says when the event itself was seen.")
    found, competing = {}, []
    if len(own) < len(flags):
        found["competing"] = (other := flags[-1]).column, read_flag(other, reader)
        if other.column == own[0].column:
            if not (other.labels and any(flag.role == "event" and flag.labels for flag in own)):
                example = f"{other.naming(['relapse'], 'event')} {other.naming(['death'])}"
                raise InputError(f"Name the labels of both kinds of event, as in {example}.")
            competing = _find_labels(other, reader.categories(other.column), reader)
    return found | {"event": (own[0].column, _read_event(own, competing, reader, inspection))}


def _read_event(
    flags: list[Flag], competing: list[str], reader: ColumnReader, inspection: Inspection
) -> pd.Series:
    """Return 1 where the event was seen, and else 0. ``competing`` are that flag's labels."""
    first = flags[0]
    if len(flags) > 1 and not all(flag.labels and flag.column == first.column for flag in flags):
        raise InputError(
            "--event and --censored are each other's reverse. Leave one out; or name the labels of "
            "one column with both, as in --event status=death --censored status=alive,lost."
        )
    if first.labels is None:
        inspection.enforce(filter(None, [reversed_flag(first.column, first.role)]))
        marks = _read_codes(first, reader)
        return marks if first.role == "event" else 1 - marks
    values = reader.categories(first.column)
    named = {flag.role: _find_labels(flag, values, reader) for flag in flags}
    events, censored = named.get("event", []), named.get("censored", [])
    if both := [label for label in events if label in censored]:
        raise InputError(f"--event and --censored both name {listing(both)}. Name each label once.")
    if both := [label for label in competing if label in (*events, *censored)]:
        raise InputError(f"--competing names {listing(both)} too. Name each label once.")
    others = _other_labels(values, [*events, *censored, *competing])
    if "cnsr" in first.column.lower() and events and "0" in [*others, *censored]:
        inspection.enforce(filter(None, [reversed_flag(first.column, "event")]))
    is_adam = bool(CENSORING_NAME.fullmatch(first.column)) and events == ["0"]
    hides_deaths = bool(events) and any(map(_means_death, others))
    most_unnamed = 1 if len(flags) == 1 else 0
    if (count_distinct(others) > most_unnamed and not is_adam) or hides_deaths:
        raise _unclear_ending(first, events, censored, others)
    if events:
        censored = [*censored, *others]
    else:
        events = others
    if deaths := list(filter(_means_death, censored)):
        reader.sheet.notes.append(
            f"In column {first.column!r}, {listing(deaths)} counts as censored. So the result is "
            "about the event among those still alive, and does not show an effect on death. "
            "Name it with --competing, which does."
        )
    return as_marks(values, events, censored, first.column, reader.sheet, competing)


def read_flag(flag: Flag, reader: ColumnReader) -> pd.Series:
    """Return 1 where the row took the treatment, or had a competing event; else 0."""
    if flag.labels is None:
        return _read_codes(flag, reader)
    values = reader.categories(flag.column)
    ones = _find_labels(flag, values, reader)
    others = _other_labels(values, ones)
    if flag.role == "competing":  # `--event` says what the other labels are
        return as_marks(values, ones, [], flag.column, reader.sheet, others)
    return as_marks(values, ones, others, flag.column, reader.sheet)


def _means_death(label: str) -> bool:
    return any(not match["denial"] for match in DEATH.finditer(label))


def _find_labels(flag: Flag, values: pd.Series, reader: ColumnReader) -> list[str]:
    """Return the column's labels that the flag names, in all their spellings."""
    finder = LabelFinder(values.value_counts(), flag.column)
    return finder.find_all(f"--{flag.role}", [flag.labels or ""], reader)


def _other_labels(values: pd.Series, named: list[str]) -> list[str]:
    return sorted(v for v in values.dropna().unique() if v not in named and not is_unknown(v))


def _read_codes(flag: Flag, reader: ColumnReader) -> pd.Series:
    """Read a column that was given with no labels. It must say 1 and 0, or be as ADaM's CNSR."""
    remedy = f"Name the labels that count as 1, as in {flag.naming(['LABEL'])}."
    values = reader.number(flag.column, if_labels=remedy).astype(float)
    codes = sorted(values.dropna().unique().tolist())
    if set(codes) <= {0, 1}:
        return values
    if flag.role == "censored" and codes[0] == 0 and set(codes) <= set(CENSORING_CODES):
        reader.sheet.notes.append(
            f"In column {flag.column!r}, 0 is the event and every other code is censored."
        )
        return values.clip(upper=1)
    labels = [f"{code:g}" for code in codes]
    likeliest = labels[0 if flag.role == "censored" else -1]
    raise InputError(
        f"Column {flag.column!r} holds {', '.join(labels[:10])}, and --{flag.role} needs "
        f"{MEANINGS[flag.role]}. Name the codes that count as 1, with commas between several. "
        f"If that is {likeliest}, pass {flag.naming([likeliest])}.",
        code="unclear_labels",
    )


def _unclear_ending(
    flag: Flag, events: list[str], censored: list[str], others: list[str]
) -> InputError:
    """Return the error that asks about the labels that neither flag names."""
    deaths = list(filter(_means_death, others))
    if events:
        rest = [*censored, *(label for label in others if label not in deaths)]
        example = [flag.naming([*events, *deaths], "event")]
        example += [flag.naming(rest, "censored")] if rest else []
    else:
        example = [flag.naming(["LABELS"], "event"), flag.naming([*censored, "LABELS"], "censored")]
    return InputError(
        f"Column {flag.column!r} also holds {listing(others)}. Does each mean that follow-up "
        "ended, or is it another event? Give every label to --event or --censored, as in "
        f"{' '.join(example)}. A competing event, such as death, belongs with --competing; or with "
        "--event, which then means whichever came first. As censored, it would hide a harm.",
        code="unclear_labels",
    )

"""From labels to 1, 0 and missing. No label counts as 0 merely for not being named."""

import shlex
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, Phrase
from ..text.spelling import fold
from ..text.wording import count, listing, plain
from ..typing import Floats

# "None" and "-" are not here: among labels, they are answers.
UNKNOWN = frozenset(
    {"", "?", "na", "n/a", "n.a", "#n/a", "nan", "null", "missing", "unknown", "unk", "not known"}
    | {"ne", "not evaluable", "not assessed", "not done", "don't know", "refused", "no answer"}
)


def is_several(labels: Any) -> bool:
    return isinstance(labels, (list, set, frozenset, np.ndarray, pd.Index, pd.Series, tuple, range))


def as_labels(given: Any) -> list[Any]:
    """Return one label, several or None as a list."""
    return [] if given is None else list(map(plain, given if is_several(given) else [given]))


def is_unknown(label: Any) -> bool:
    return isinstance(label, str) and fold(label) in UNKNOWN


def check_spelling(column: str, seen: Iterable[Any], named: Collection[Any]) -> None:
    """Refuse a label that is a named one but for case, spaces or type: its rows would go astray."""
    spellings = {_spelling(label): label for label in named}
    for label in seen:
        if label not in named and _spelling(label) in spellings:
            raise InputError(
                f"Column {column!r} holds {label!r} beside {spellings[_spelling(label)]!r}. If "
                "they are one label, spell them alike, as with "
                ".astype(str).str.strip().str.lower(). If they are not, give one of them another "
                "name.",
                code="misspelt_label",
            )


def count_distinct(labels: Iterable[Any]) -> int:
    """Return how many labels these are, if 1 and 1.0, or No and no, are one."""
    return len(set(map(_spelling, labels)))


def _spelling(label: Any) -> str:
    return fold(str(label)).removesuffix(".0")


def choose_negatives(
    column: str, seen: Iterable[Any], positive: Sequence[Any], negative: Sequence[Any]
) -> list[Any]:
    """Return the labels that count as 0. The words for "unknown" are missing, unless named.

    Whoever names one positive label may not know of a third, so that is asked about.
    """
    if both := [label for label in negative if label in positive]:
        raise InputError(f"{listing(both)} cannot count as both 1 and 0. Name it only once.")
    named = [*positive, *negative]
    others = sorted((v for v in seen if v not in named and not is_unknown(v)), key=str)
    most_unnamed = 0 if negative else 1 if count_distinct(positive) == 1 else np.inf
    if count_distinct(others) > most_unnamed:
        zeros = [*negative, *others]
        raise InputError(
            f"Column {column!r} holds {listing(others)} beside {listing(named)}. Which of these "
            "count as 0? Name them, as in ",
            Phrase(f"negative={zeros[:8]}", f"--negative {shlex.join(map(str, zeros[:8]))}"),
            ". Any that stand for an unknown outcome must be made missing instead",
            Phrase(".", f", with --missing-codes {shlex.quote(column)}=LABEL."),
            code="unclear_labels",
        )
    return [*negative, *others]


def mark_outcome(
    column: pd.Series, name: str, positive: Any, negative: Any, missing: str
) -> Floats:
    """Return 1, 0 or NaN for each of an outcome's labels. The arguments are ``make_target``'s."""
    ones, zeros = as_labels(positive), as_labels(negative)
    seen = as_labels(list(column.dropna().unique()))
    if absent := [label for label in ones if label not in seen]:
        raise InputError(
            f"positive names {listing(absent)}, and column {name!r} holds "
            f"{listing(sorted(seen, key=str))}. Use these labels."
        )
    check_spelling(name, seen, [*ones, *zeros])
    zeros = choose_negatives(name, seen, ones, zeros)
    if missing != "ignore":
        refuse_unknown(name, [label for label in seen if label not in (*ones, *zeros)])
    is_one, is_zero = column.isin(ones).to_numpy(bool), column.isin(zeros).to_numpy(bool)
    return np.select([is_one, is_zero], [1.0, 0.0], np.nan)


def refuse_unknown(column: str, labels: Iterable[str], option: str = "negative") -> None:
    """Refuse these words for an unknown outcome. Unlike a blank, they never stand for 0."""
    if words := [label for label in labels if label.strip()]:
        advice = "To set such rows aside, pass {}. To count them, list them in {}."
        raise InputError(
            f"Column {column!r} holds {listing(words)}, which means that the outcome is missing. ",
            Phrase(
                advice.format('missing="ignore"', f"{option}="),
                advice.format("--missing ignore", f"--{option}"),
            ),
            code="missing_values",
        )


def order_outcome(column: pd.Series, name: str, order: Any, missing: str) -> pd.Series:
    """Return an outcome as an ordered scale. The arguments are ``make_target``'s."""
    levels, seen = as_labels(order), as_labels(list(column.dropna().unique()))
    if isinstance(order, (set, frozenset)) or len(set(levels)) < max(len(levels), 2):
        raise InputError(f"{order!r} is no scale. List each level once.", parameter="order")
    check_spelling(name, seen, levels)
    others = [label for label in seen if label not in levels]
    if unlisted := [label for label in others if not is_unknown(label)]:
        rows = np.flatnonzero(column.isin(unlisted))
        raise InputError(
            f" lacks {listing(unlisted)}, which column {name!r} holds in "
            f"{count(len(rows), 'row')}, such as row {rows[0]}. List every level, from the lowest "
            "to the highest.",
            parameter="order",
            code="unclear_labels",
        )
    if missing != "ignore":
        refuse_unknown(name, others, "order")
    codes = pd.Index(levels, dtype=object).get_indexer(column.astype(object))
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))

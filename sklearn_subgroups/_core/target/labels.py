"""The user's words for the outcome and the arms, kept in the target's ``attrs`` for summaries.

pandas keeps ``attrs`` when a column is overwritten. So each note carries a checksum of its column,
and lapses if that changes: a stale name could turn a verdict into its opposite.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.overlap import Overlap
from ..frames import holds_numbers
from ..persistence import record
from .columns import is_ordered

NOTES = "sklearn_subgroups.notes"
SOURCES = "sklearn_subgroups.sources"
N_ROWS_CHECKED = 4096


@record()
@dataclass(frozen=True)
class Labels:
    """What is known of the target beyond its numbers."""

    outcome: str | None = None
    treated: str | None = None
    control: str | None = None
    n_unlabelled: int = 0  # rows set aside for a missing arm or design column
    n_unmatched: int = 0  # and for a matched_set of −1
    n_no_outcome: tuple[int, int] = (0, 0)  # control and treated rows that were set aside for that
    outcomes: tuple[str, ...] = ()  # if there are several
    arms: tuple[str, ...] = ()  # by the codes of the column `arm`
    is_missing_zero: bool = False  # whether a missing outcome counts as 0
    unit: str = "rows"  # what the user calls them
    titles: tuple[tuple[str, str], ...] = ()  # columns, each with its file's label for it
    levels: tuple[tuple[str, ...], ...] = ()  # of each outcome that is ordered, from the lowest

    def title(self, column: str) -> str:
        return dict(self.titles).get(column, column)

    def count(self, n_rows: int) -> str:
        """Return so many rows, in the user's word."""
        return f"{n_rows:,} {self.unit.removesuffix('s') if n_rows == 1 else self.unit}"


@dataclass(frozen=True)
class Origin:
    """What else is known of where the target came from. A fit uses it, and does not keep it."""

    arms: Sequence[Any] = (0, 1)  # the user's own labels: control first, or by the codes of `arm`
    # For each row that lacks an outcome, the character `ord("0") + treatment` that it had. pandas
    # copies `attrs` deeply and often, and text costs nothing to copy.
    lost_arms: str = ""
    names: Mapping[str, str] = field(default_factory=dict)  # of design columns, by their roles
    overlap: Overlap | None = None  # if the propensities were estimated


def add_note(frame: pd.DataFrame, name: str, values: np.ndarray, **facts: Any) -> None:
    """Record facts for ``read_notes``, which hold while column ``name`` has these values."""
    note = {"checksum": _checksum(values), "labels": facts}
    frame.attrs[NOTES] = frame.attrs.get(NOTES, {}) | {name: note}


def read_notes(attrs: Mapping[Any, Any], columns: Mapping[str, pd.Series]) -> tuple[Labels, Origin]:
    """Return what the notes in ``attrs`` say, less any whose column has changed since."""
    facts: dict[str, Any] = {}
    for name, note in attrs.get(NOTES, {}).items():
        if name in columns and note["checksum"] == _checksum(columns[name]):
            facts |= note["labels"]
    arms, lost_arms = facts.pop("arm_labels", Origin.arms), facts.pop("lost_arms", "")
    return Labels(**facts), Origin(arms, lost_arms, attrs.get(SOURCES, {}))


def _checksum(column: Any) -> int:
    """Return a CRC of the column's length and of an even sample of its values."""
    if is_ordered(column):
        column = column.cat.codes
    values = column if holds_numbers(column) else column.to_numpy(np.float64, na_value=np.nan)
    sample = np.asarray(values)[:: 1 + len(column) // N_ROWS_CHECKED].astype(np.float64)
    return zlib.crc32(sample.tobytes(), len(column))

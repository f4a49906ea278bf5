"""``--missing``: what a blank in the outcome or the design means."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from .._core.errors import InputError
from .._core.target import MISSING_POLICIES, advice_on_gaps
from .._core.text.wording import count, listing
from ._flags import by_outcome
from .files import ColumnReader, Sheet


@dataclass(frozen=True)
class Gaps:
    """What the ``--missing`` flags ask for."""

    outcomes: list[str]
    zeroed: list[str]  # those in which a blank is 0
    are_ignored: bool  # whether rows with any other blank are set aside

    @classmethod
    def of(cls, given: Sequence[str], outcomes: list[str]) -> "Gaps":
        for item in given:
            if item not in MISSING_POLICIES and not item.endswith("=zero"):
                raise InputError(
                    f"{item!r} is not known. Use raise, ignore, zero or OUTCOME=zero.",
                    parameter="missing",
                )
        zeros = [item for item in given if item.endswith("zero")]
        return cls(outcomes, list(by_outcome("--missing", zeros, outcomes)), "ignore" in given)

    def policy(self) -> str | None:
        """Return the same as ``make_target``'s ``missing``, or None if no one value says it."""
        if not self.zeroed:
            return "ignore" if self.are_ignored else "raise"
        return "zero" if self.zeroed == self.outcomes and not self.are_ignored else None

    def check(
        self, columns: dict[str, pd.Series], included: pd.Series, is_time: bool, sheet: Sheet
    ) -> None:
        """Refuse ``included`` rows with a gap; or note that they are set aside."""
        for name, column in columns.items():
            if not (gaps := column.isna() & included).any():
                continue
            fault = f"Column {name!r} is missing in {count(int(gaps.sum()), 'row')}"
            if not self.are_ignored:
                as_text = f" If a word such as NA is a real value, pass --text {name!r}."
                words = sheet.gap_words.get(name)
                raise InputError(
                    f"{fault}, such as data row {gaps.argmax() + 1:,}. ",
                    f"That includes cells of {listing(words)}. " if words else "",
                    advice_on_gaps(name in self.outcomes and name not in self.zeroed, is_time),
                    as_text if isinstance(column.dtype, pd.CategoricalDtype) else "",
                    code="missing_values",
                )
            sheet.notes.append(
                f"{fault}. Such rows take no part. Results are biased if the treatment affects who "
                "goes missing."
            )


def fill_with_zero(column: pd.Series, name: str, reader: ColumnReader) -> pd.Series:
    is_blank = column.isna() & reader.blanks(name)
    if n_blank := int(is_blank.sum()):
        note = f"Column {name!r} is blank in {count(n_blank, 'row')}, and counts as 0 there."
        reader.sheet.notes.append(note)
    return column.astype(float).mask(is_blank, 0)

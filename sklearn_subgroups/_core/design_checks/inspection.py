"""What follows a failed design check: a refusal, or a warning if the user has waived it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..errors import DesignError, DesignWarning, InputError, Phrase, warn
from ..text.wording import listing
from ..vocabulary import CHECKS

ALL = "all"
# The key in a target's `attrs` under which one inspection tells the next what it did.
HANDED_ON = "sklearn_subgroups.inspection"


@dataclass(frozen=True)
class Failure:
    """A design check that failed."""

    check: str  # one of CHECKS
    evidence: str  # what the data show, and what that does to a result
    remedy: str  # a Phrase, if the command has other words for it
    column: str | None = None  # the one at fault, if one is


def check_waive(waive: Any) -> set[str]:
    """Return the names of the checks that ``waive=`` stands for."""
    names = [] if waive is None else waive
    names = names if isinstance(names, (list, tuple, set, frozenset)) else [names]
    for name in names:
        if not (isinstance(name, str) and name in (*CHECKS, ALL)):
            raise InputError(
                f"{name!r} is no design check. Use {ALL!r}, or any of {listing(CHECKS, 99)}.",
                parameter="waive",
            )
    return set(CHECKS if ALL in names else names)


@dataclass(eq=False)
class Inspection:
    """The design checks of one fit."""

    waivers: set[str] = field(default_factory=set)
    user: str = ""  # who takes `waive=`, for the error
    is_done: bool = False  # by an estimator that holds this one, and saw every row
    waived: list[tuple[str, str]] = field(default_factory=list)  # each check, and its evidence

    @classmethod
    def of(cls, frame: pd.DataFrame, waive: Any, user: str) -> Inspection:
        """Return an inspection that goes on from any earlier one noted in the target's attrs."""
        is_done, waived = frame.attrs.get(HANDED_ON, (False, ()))
        return cls(check_waive(waive), user, is_done, [(check, text) for check, text in waived])

    @property
    def waived_checks(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(check for check, _ in self.waived))

    def enforce(self, failures: Iterable[Failure]) -> None:
        """Raise ``DesignError`` for the failures that are not waived; record and warn of the rest.

        If the checks are done already, a generator is never started.
        """
        if self.is_done:
            return
        failures = list(failures)
        if refused := [failure for failure in failures if failure.check not in self.waivers]:
            raise self._refusal(refused)
        earlier = {check for check, _ in self.waived}
        for failure in failures:
            if failure.check not in earlier:
                self.waived.append((failure.check, failure.evidence))
                warn(
                    f"The design check {failure.check!r} failed, and is waived. {failure.evidence}",
                    code=failure.check,
                    category=DesignWarning,
                )

    def hand_on(self, frame: pd.DataFrame, is_done: bool = True) -> pd.DataFrame:
        """Return the target with a note of this inspection, which survives slicing and searches."""
        noted = frame.copy(deep=False)
        noted.attrs = {**frame.attrs, HANDED_ON: (is_done, tuple(self.waived))}
        return noted

    def _refusal(self, failures: list[Failure]) -> DesignError:
        """Return one error with each failure's evidence and remedy, and how to waive them all."""
        checks = list(dict.fromkeys(failure.check for failure in failures))
        parts: list[str] = []
        for failure in failures:
            opening = f"The design check {failure.check!r} failed. {failure.evidence} "
            parts += [opening, failure.remedy, "\n"]
        waiver = Phrase(f"waive={checks} to {self.user}", f"--waive {' '.join(checks)}")
        ending = ["If you know better, pass ", waiver, ". The result will then say so."]
        return DesignError(*parts, *ending, checks=checks)

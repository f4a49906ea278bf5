"""A rule as a WHERE condition. It is never NULL, so that NOT gives the other rows."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from ..errors import InputError
from ..features import Level
from ..features.values import with_singles
from .conditions import Clause, Condition, DateRange, Interval, Levels
from .dialects import find_dialect

# SQLite nests each AND and OR of a chain, to a depth of at most 1,000.
MAX_CHAIN, GROUP_SIZE = 900, 30
FIRST_DAY, LAST_DAY = np.datetime64("0001-01-02"), np.datetime64("9999-12-31")


class SQLWriter:
    """Writes clauses in one dialect, with ``table`` before each column if it is given."""

    def __init__(self, dialect: str | None, table: str | None) -> None:
        if table is not None and not (isinstance(table, str) and all(table.split("."))):
            raise InputError(f"table={table!r} is not a table's name. Give one, or None.")
        self.dialect, self.table = find_dialect(dialect), table

    def write(self, clauses: Sequence[Clause], exceptions: Sequence[Sequence[Clause]] = ()) -> str:
        """Return the SQL for the rows that meet any clause.

        ``exceptions`` are as a rule's: for each clause, those that a row must not meet.
        """
        if not (clauses and (clauses[0] or any(exceptions))):
            return "1 = 1" if clauses else "1 = 0"
        is_deep = len(clauses) + 3 * max(map(len, clauses)) > MAX_CHAIN
        parts = []
        for clause, unless in zip_longest(clauses, exceptions):
            tests = list(map(self._condition, clause))
            tests += [f"NOT {self.write(unless)}"] if unless else []
            parts.append(_join("AND", tests, is_deep))
        return parts[0] if len(parts) == 1 else _join("OR", parts, is_deep)

    def value(self, level: Level) -> str:
        """Return a literal to select. One to compare with a column may need a cast instead."""
        if isinstance(level, str):
            return self.dialect.text_value.format(self._literal(level))
        return self._level(level) if isinstance(level, bool) else repr(level)

    def _condition(self, condition: Condition) -> str:
        """Return one condition's SQL, with NULL and NaN handled so that it is never NULL."""
        names = [*(self.table.split(".") if self.table else ()), condition.column]
        name = ".".join(map(self._identifier, names))
        absent, present = [f"{name} IS NULL"], [f"{name} IS NOT NULL"]
        if isinstance(condition, Levels):
            tests = [self._levels(name, condition)]
        elif isinstance(condition, DateRange):
            tests = [self._date(name, condition, *bound) for bound in condition.bounds()]
        else:
            number = self.dialect.number.format(name)
            tests = [f"{number} {sign} {self._number(text)}" for sign, text in condition.written()]
            if self.dialect.is_nan:
                absent.append(is_nan := self.dialect.is_nan.format(name))
                present.append(f"NOT ({is_nan})")
        if not condition.missing:
            return " AND ".join([*present, *tests])
        either = [*absent, " AND ".join(tests)] if tests else absent
        return either[0] if len(either) == 1 else f"({' OR '.join(either)})"

    def _levels(self, name: str, condition: Levels) -> str:
        """Return an IN test; or, if missing values meet the condition, NOT IN the others."""
        dialect = self.dialect
        levels = condition.others() if condition.missing else condition.levels
        if all(isinstance(level, bool) for level in condition.known):
            name = (dialect.flag or "{}").format(name)
        elif dialect.quotes and any(isinstance(level, str) for level in condition.known):
            is_padded = any(str(level).endswith(" ") for level in condition.known)
            text = (is_padded and dialect.padded_text) or dialect.text
            name, levels = text.format(name), tuple(map(str, levels))
        else:
            chosen, level_of = set(levels), with_singles(condition.known)
            levels = tuple(value for value, level in level_of.items() if level in chosen)
        listed = ", ".join(map(self._level, levels))
        return f"{name} {'NOT IN' if condition.missing else 'IN'} ({listed})"

    def _level(self, level: Level) -> str:
        """Return a level as a literal to compare with a column."""
        if isinstance(level, bool):
            return str(int(level)) if self.dialect.flag else str(level).upper()
        if isinstance(level, str):
            return self.dialect.text_literal.format(self._literal(level))
        return self._number(repr(level))

    def _number(self, text: str) -> str:
        # Whole numbers beyond 2**53 stay whole, since a double would round them.
        is_plain = "e" in text or ("." not in text and not 2**24 < abs(int(text)) < 2**53)
        return text if is_plain else self.dialect.double.format(text)

    def _date(self, name: str, condition: Interval, sign: str, bound: float) -> str:
        """Return the comparison of column ``name`` with one bound on the condition's clock."""
        dialect = self.dialect
        clock = pd.Timestamp(np.datetime64(int(bound), "us"))
        if not FIRST_DAY <= clock <= LAST_DAY:
            raise InputError(
                f"The rule cuts {name} at {clock}, which is no date in SQL. Make it missing."
            )
        if not (zone := getattr(condition, "timezone", None)):
            text = DateRange.write(bound)
            if dialect.quotes == "sqlite" and " " in text:  # so that "03:00" is not before it
                text = re.sub(r"(?::00)+$|(?<=\d)0+$" if "." in text else "(:00)+$", "", text)
            literal = dialect.time_literal.format(self._literal(text))
            return f"{dialect.time.format(name)} {sign} {literal}"

        if dialect.quotes == "sqlite" and bound % 1000:
            raise InputError(
                f"SQLite compares zoned times to the millisecond, and the rule cuts {name} at "
                f"{clock}. Round that column, and fit again."
            )

        def compare(sign: str, moment: pd.Timestamp) -> str:
            if dialect.is_in_utc:
                moment = moment.tz_convert(None)
            elif int(moment.strftime("%z")[5:7] or 0):  # no database takes an offset with seconds
                moment = moment.tz_convert("UTC")
            literal = dialect.instant_literal.format(self._literal(moment.isoformat(" ")))
            return f"{dialect.instant.format(name)} {sign} {literal}"

        first, second = sorted(
            clock.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
            for is_summer in (True, False)
        )
        if first == second or (change := _clock_change(first, second)) == second:
            return compare(sign, first)
        # The clocks go back, and pass this time twice.
        between = f"{compare('>=', first)} AND {compare('<', change)}"
        at_or_after = f"({between} OR {compare('>=', second)})"
        return f"NOT {at_or_after}" if sign == "<" else at_or_after

    def _identifier(self, name: str) -> str:
        _check_text(name)
        if not self.dialect.quotes:
            return '"' + name.replace('"', '""') + '"'
        from sqlglot import exp

        quotes = self.dialect.name_quotes or self.dialect.quotes
        return exp.to_identifier(name, quoted=True).sql(quotes)

    def _literal(self, text: str) -> str:
        _check_text(text)
        if not self.dialect.quotes:
            return "'" + text.replace("'", "''") + "'"
        from sqlglot import exp

        return self.dialect.mend(exp.Literal.string(text).sql(self.dialect.quotes))


def _check_text(text: str) -> None:
    if "\0" in text:
        raise InputError(f"{text!r} holds a NUL character, which SQL cannot quote. Remove it.")


def _clock_change(before: pd.Timestamp, after: pd.Timestamp) -> pd.Timestamp:
    """Return the first whole second after ``before`` that has the UTC offset of ``after``."""
    start = before.tz_convert("UTC").floor("s")

    def moment(seconds: int) -> pd.Timestamp:
        return (start + np.timedelta64(seconds, "s")).tz_convert(after.tz)

    span = range(int((after - before).total_seconds()) + 2)
    return moment(bisect_left(span, True, key=lambda s: moment(s).utcoffset() == after.utcoffset()))


def _join(word: str, parts: list[str], is_deep: bool) -> str:
    """Return the parts joined by AND or OR; if ``is_deep``, in groups that nest less deeply."""
    while is_deep and len(parts) > GROUP_SIZE:
        starts = range(0, len(parts), GROUP_SIZE)
        parts = [_join(word, parts[start : start + GROUP_SIZE], False) for start in starts]
    return f"({f' {word} '.join(parts)})"

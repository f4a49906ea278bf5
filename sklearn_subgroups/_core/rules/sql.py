"""Users' names and values in standard SQL."""

from ..errors import InputError
from ..features import Level


def sql_identifier(name: str) -> str:
    return _quote(name, '"')


def sql_literal(value: Level) -> str:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    return repr(value) if isinstance(value, (int, float)) else _quote(value, "'")


def _quote(text: str, mark: str) -> str:
    if "\0" in text:
        raise InputError(f"{text!r} holds a NUL character, which SQL cannot quote. Remove it.")
    return mark + text.replace(mark, 2 * mark) + mark


def with_null(name: str, test: str, missing: bool) -> str:
    """Make ``test`` true or false for NULL, never unknown, so that NOT works on a rule."""
    if missing:
        return f"({name} IS NULL OR {test})"
    return f"{name} IS NOT NULL AND {test}" if test else f"{name} IS NOT NULL"

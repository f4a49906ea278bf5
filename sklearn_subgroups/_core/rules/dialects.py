"""What each database needs in order to compare values as ``Rule.mask`` does.

A rule does not know its columns' types, so each form suits every type that could hold the values.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError
from ..text.wording import listing


@dataclass(frozen=True)
class Dialect:
    """Templates, for a quoted column or a literal. The defaults are standard SQL."""

    quotes: str | None = None  # sqlglot's name for it
    name_quotes: str | None = None
    is_nan: str | None = None  # where NaN can be stored
    number: str = "{}"  # where it may be stored as text
    double: str = "{}"  # a literal that is not rounded to a single-precision column's type
    text: str = "{}"  # whatever its type and its collation
    padded_text: str | None = None  # if `text` would drop the spaces that fill a CHAR(n)
    mend: Callable[[str], str] = str  # what sqlglot makes of a literal
    text_literal: str = "{}"
    text_value: str = "{}"  # a literal that is selected, and not compared
    flag: str | None = None  # a boolean, or a 0 or 1, as a number
    time: str = "{}"
    time_literal: str = "{}"
    instant: str = "{}"  # a time with a zone
    instant_literal: str = "{}"
    is_in_utc: bool = False  # so that the literal has no offset


def _unescape_controls(quoted: str) -> str:
    r"""MySQL, Spark and Snowflake would read ``\v`` as the letter v."""
    controls = {r"\a": "\a", r"\f": "\f", r"\v": "\v"}
    return re.sub(r"\\.", lambda escape: controls.get(escape[0], escape[0]), quoted)


INTEGER = "CAST({} AS INTEGER)"
DIALECTS = {
    "sqlite": Dialect(
        "sqlite",
        name_quotes="mysql",  # an absent column in double quotes would be taken for text
        # Its shell imports every column as text, with '' for a gap.
        is_nan="{0} <> CAST({0} AS NUMERIC)",
        number="CAST({} AS NUMERIC)",
        text="CAST({} AS TEXT) COLLATE BINARY",
        flag="{}",
        time="REPLACE({}, 'T', ' ')",
        instant="JULIANDAY({})",
        instant_literal="JULIANDAY({})",
    ),
    "duckdb": Dialect(
        "duckdb",
        is_nan="ISNAN({})",
        double="{}e0",
        text='CAST({} AS TEXT) COLLATE "C"',
        flag=INTEGER,
        time_literal="CAST({} AS TIMESTAMP)",
        instant_literal="CAST({} AS TIMESTAMPTZ)",
    ),
    "postgres": Dialect(
        "postgres",
        is_nan="{} = CAST('NaN' AS DOUBLE PRECISION)",
        text='CAST({} AS TEXT) COLLATE "C"',
        padded_text='CONCAT({}) COLLATE "C"',
        flag=INTEGER,
        time_literal="CAST({} AS TIMESTAMP)",
        instant_literal="CAST({} AS TIMESTAMPTZ)",
    ),
    "mysql": Dialect(
        "mysql",
        double="{}e0",
        text="CONVERT({} USING utf8mb4) COLLATE utf8mb4_0900_bin",
        mend=_unescape_controls,
        flag="{}",
        time_literal="CAST({} AS DATETIME(6))",
        # It would compare on the session's clock, which shows some times twice.
        instant="CAST({} AT TIME ZONE '+00:00' AS DATETIME(6))",
        instant_literal="CAST({} AS DATETIME(6))",
        is_in_utc=True,
    ),
    "bigquery": Dialect(
        "bigquery",
        is_nan="IS_NAN({})",
        text="COLLATE(CAST({} AS STRING), '')",
        flag="CAST({} AS INT64)",
        instant_literal="CAST({} AS TIMESTAMP)",
    ),
    "snowflake": Dialect(
        "snowflake",
        is_nan="{} = CAST('NaN' AS DOUBLE)",
        text="COLLATE(CAST({} AS VARCHAR), 'utf8')",
        mend=_unescape_controls,
        flag=INTEGER,
        time_literal="CAST({} AS TIMESTAMP_NTZ)",
        instant_literal="CAST({} AS TIMESTAMP_TZ)",
    ),
    "spark": Dialect(
        "spark",
        is_nan="ISNAN({})",
        double="{}e0",
        text="CAST({} AS STRING)",
        # It would put a variable's value in the place of ${name}.
        mend=lambda quoted: _unescape_controls(quoted).replace("${", r"$\u007B"),
        flag=INTEGER,
        time_literal="CAST({} AS TIMESTAMP_NTZ)",
        instant_literal="CAST({} AS TIMESTAMP)",
    ),
    "sqlserver": Dialect(
        "tsql",
        double="{}e0",
        # As bytes, because every collation ignores spaces at the end.
        text="CAST(CAST({} AS NVARCHAR(MAX)) AS VARBINARY(MAX))",
        text_literal="CAST(N{} AS VARBINARY(MAX))",
        text_value="N{}",
        # A backslash at the end of a line would join it to the next.
        mend=lambda quoted: re.sub(r"(?<=\\)(?=[\r\n])", "' + N'", quoted),
        flag="{}",
        time_literal="CAST({} AS DATETIME2)",
        instant_literal="CAST({} AS DATETIMEOFFSET)",
    ),
}
ALIASES = {"postgresql": "postgres", "tsql": "sqlserver", "mssql": "sqlserver"}


def find_dialect(name: str | None) -> Dialect:
    """Return the dialect of this name, or standard SQL for None. Any other needs sqlglot."""
    if name is None:
        return Dialect()
    key = str(name).lower().replace(" ", "").replace("_", "").replace("-", "")
    if (key := ALIASES.get(key, key)) not in DIALECTS:
        raise InputError(f"{name!r} is no known SQL dialect. Use one of {listing(DIALECTS, 10)}.")
    try:
        import sqlglot  # noqa: F401
    except ImportError:
        raise ImportError(
            "SQL in a dialect needs the extra: pip install 'sklearn-subgroups[sql]'"
        ) from None
    return DIALECTS[key]

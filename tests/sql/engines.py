"""Databases that hold a frame, and evaluate conditions on it under a session's time zone."""

import os
import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa

ZONES = ("Europe/London", "Asia/Kathmandu")
# `make test-sql` names the others, and starts their servers.
ENGINES = ("sqlite", "duckdb", *os.environ.get("SQL_ENGINES", "").split())
CASELESS = "CREATE COLLATION IF NOT EXISTS caseless (provider=icu, locale='und-u-ks-level1', deterministic=false)"  # noqa: E501
KINDS = ("float32", "float64", "int64", "bool", "text", "date", "time", "instant")
TYPES = {
    "sqlite": ("REAL", "REAL", "INTEGER", "INTEGER", "TEXT COLLATE NOCASE", *["TEXT"] * 3),
    "duckdb": ("FLOAT", "DOUBLE", "BIGINT", "BOOLEAN", "TEXT COLLATE NOCASE", "DATE"),
    "postgres": ("REAL", "FLOAT8", "BIGINT", "BOOLEAN", "TEXT COLLATE caseless", "DATE"),
    "mysql": ("FLOAT", "DOUBLE", "BIGINT", "BOOLEAN", "TEXT COLLATE utf8mb4_general_ci", "DATE"),
    "spark": ("FLOAT", "DOUBLE", "BIGINT", "BOOLEAN", "STRING", "DATE"),
}
TYPES["duckdb"] += ("TIMESTAMP", "TIMESTAMPTZ")
TYPES["postgres"] += ("TIMESTAMP", "TIMESTAMPTZ")
TYPES["mysql"] += ("DATETIME(6)", "TIMESTAMP(6) NULL")
TYPES["spark"] += ("TIMESTAMP_NTZ", "TIMESTAMP")


def kind_of(column):
    present = column.dropna()
    if column.dtype.kind == "M":
        is_day = (present == present.dt.normalize()).all() if column.dt.tz is None else False
        return "instant" if column.dt.tz else "date" if is_day else "time"
    names = {"f": column.dtype.name, "i": "int64", "b": "bool"}
    return names.get(column.dtype.kind, "text")


def cells(column, engine):
    """Every other gap among floats is NaN, where that can be stored."""
    kind, values = kind_of(column), [None if pd.isna(v) else v for v in column.tolist()]
    if kind.startswith("float") and engine not in ("sqlite", "mysql"):
        return [np.nan if v is None and row % 2 else v for row, v in enumerate(values)]
    convert = {
        "date": lambda t: t.date(),
        "time": lambda t: t.to_pydatetime(),
        "instant": lambda t: t.tz_convert("UTC").to_pydatetime(),
    }.get(kind)
    if convert and engine == "sqlite":
        return [v and str(convert(v)).replace(" ", " T"[i % 2]) for i, v in enumerate(values)]
    return [v and convert(v) for v in values] if convert else values


@contextmanager
def connect(engine):
    if engine == "sqlite":
        connection = sqlite3.connect(":memory:")
    elif engine == "duckdb":
        import duckdb

        connection = duckdb.connect(config={"threads": 1})
    elif engine == "postgres":
        import psycopg

        folder = os.environ["SQL_SOCKETS"]
        connection = psycopg.connect(host=folder, dbname="postgres", user="test", autocommit=True)
        connection.execute(CASELESS)
    elif engine == "mysql":
        import pymysql

        socket = f"{os.environ['SQL_SOCKETS']}/mysql.sock"
        connection = pymysql.connect(unix_socket=socket, user="root", database="test")
    else:
        from pyspark.sql import SparkSession

        options = {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1"}
        with SparkSession.builder.master("local[1]").config(map=options).getOrCreate() as session:
            yield Database(engine, session)
        return
    with closing(connection):
        yield Database(engine, connection if engine == "duckdb" else connection.cursor())


class Database:
    def __init__(self, engine, cursor):
        self.engine, self.cursor = engine, cursor

    def store(self, X):
        """As the table `people`, with a column `n` that keeps the order."""
        engine, run = self.engine, getattr(self.cursor, "execute", None)
        X, mark = X.assign(n=np.arange(len(X))), "`" if engine in ("mysql", "spark") else '"'
        types = [TYPES[engine][KINDS.index(kind_of(column))] for _, column in X.items()]
        names = [mark + name.replace(mark, 2 * mark) + mark for name in X]
        schema = ", ".join(map(" ".join, zip(names, types, strict=True)))
        columns = [cells(column, engine) for _, column in X.items()]
        rows = list(zip(*columns, strict=True))
        self.set_zone("UTC")
        if engine == "spark":
            self.cursor.createDataFrame(rows, schema).createOrReplaceTempView("people")
            return
        run("DROP TABLE IF EXISTS people")
        run(f"CREATE TABLE people ({schema})")
        if engine == "duckdb":  # whose parameters would turn NaN into NULL
            self.cursor.from_arrow(pa.table(columns, list(X))).insert_into("people")
        else:
            marks = ", ".join(["?" if engine == "sqlite" else "%s"] * len(names))
            self.cursor.executemany(f"INSERT INTO people VALUES ({marks})", rows)

    def set_zone(self, zone):
        if self.engine == "spark":
            self.cursor.conf.set("spark.sql.session.timeZone", zone)
        elif self.engine != "sqlite":  # which has none
            setting = "time_zone =" if self.engine == "mysql" else "TIME ZONE"
            self.cursor.execute(f"SET {setting} '{zone}'")

    def values(self, expression):
        query = f"SELECT {expression} FROM people ORDER BY n"
        if self.engine == "spark":
            rows = self.cursor.sql(query).collect()
        else:
            self.cursor.execute(query)
            rows = self.cursor.fetchall()
        return [row[0] for row in rows]

    def select(self, condition):
        values = self.values(condition)
        assert set(values) <= {0, 1}, "a rule must never be NULL"
        return np.array(values, dtype=bool)

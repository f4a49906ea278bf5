"""A rule selects the same rows in a database as `predict` does."""

import json
import math
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import sqlglot
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_subgroups import (
    GATESBands,
    HonestSelector,
    MatchedSubgroupSelector,
    PolicyLearner,
    Rule,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    TESSScanner,
    make_target,
)
from sklearn_subgroups._core.features import Table, read_dates
from sklearn_subgroups._core.policy.decision import Decision
from sklearn_subgroups._core.rules import AtLeast, DateRange, Interval, Levels
from sklearn_subgroups._core.rules.dialects import DIALECTS
from tests.sql.engines import ENGINES, ZONES, connect

NAMES = ["select", 'say "a"', "it's", "a.b", "a`b", "Größe [m]", "a\\", "--x", "%s ?", "a;b", "x y"]
WORDS = ["a", "A", "a ", "á", "", "it's", "''", "c:\\", "\\n", "a\nb", '"', "%", "${env:HOME}", "1"]
WORDS += ["\a\f\v", "v", "a\\\nb"]
FALL_BACK = pd.Timestamp("2024-10-27 00:00", tz="UTC")  # Berlin's clocks go back an hour later


def make_columns(rng, n):
    def steps(count=8):
        return rng.integers(count, size=n)

    def after(start, unit, count=8):
        return pd.Series(start + pd.to_timedelta(steps(count), unit))

    columns = {
        "tenths": pd.Series(steps() / 10),
        "single": pd.Series(steps() / 10, dtype="float32"),
        "real": pd.Series(rng.normal(size=n) * 10.0 ** rng.integers(-20, 20)),
        "whole": pd.Series(steps() - 3, dtype="Int64"),
        "vast": pd.Series(2**53 + steps(), dtype="Int64"),
        "flag": pd.Series(steps(2) > 0, dtype="boolean"),
        "word": pd.Series(rng.choice(np.array(WORDS, dtype=object), n)),
        "grade": pd.Series(pd.Categorical.from_codes(steps(3), ["low", "Low", "high"], True)),
        "day": after(pd.Timestamp("2024-02-26"), "D"),
        "time": after(pd.Timestamp("2024-03-09 22:00"), "h"),
        "instant": (after(FALL_BACK, "min", 150).dt.floor("15min")).dt.tz_convert("Europe/Berlin"),
    }
    return {kind: column.mask(rng.random(n) < 0.08) for kind, column in columns.items()}


KINDS = list(make_columns(np.random.default_rng(0), 1))
ESTIMATORS = {
    "explorer": lambda name: SubgroupExplorer(outcome_model=None),
    "tree": lambda name: SignificanceTreeClassifier(max_depth=2, outcome_model=None),
    "honest scan": lambda name: HonestSelector(TESSScanner(n_permutations=19, outcome_model=None)),
    "matched": lambda name: MatchedSubgroupSelector(max_depth=2),
    "profiles": lambda name: MatchedSubgroupSelector(
        partition="profile", partition_features=[name]
    ),
    "bands": lambda name: GATESBands(name, min_effect=3, outcome_model=None),
}


@pytest.fixture(scope="module", params=ENGINES)
def database(request):
    with connect(request.param) as database:
        yield database


def assert_same_rows(database, rule, expected):
    for zone, table in zip(ZONES, (None, "people"), strict=True):
        database.set_zone(zone)
        sql = rule.to_sql(database.engine, table)
        np.testing.assert_array_equal(database.select(sql), expected, sql)


@pytest.fixture(scope="module")
def fits():
    """Each estimator, where the effect turns on one kind of column: its rule, new rows, marks."""
    found, n = [], 600
    for seed, kind in enumerate(KINDS):
        rng = np.random.default_rng(seed)
        own, name = make_columns(rng, n), NAMES[seed]
        X = pd.DataFrame({name: own[kind], "other": own[KINDS[seed - 2]]})
        # Most pairs are alike, and the others have a mean between the rows' values.
        X = X.iloc[np.where(rng.random(n) < 0.8, np.arange(n) // 2 * 2, np.arange(n))]
        X, treated = X.reset_index(drop=True), np.arange(n) % 2
        helped = X[name].astype("category").cat.codes >= X[name].nunique() // 2
        y = make_target(
            rng.normal(size=n) + 4 * helped * treated, treated, matched_set=X.index // 2
        )
        fresh = pd.DataFrame({name: make_columns(rng, 60)[kind], "other": X["other"][:60]})
        for method, make in ESTIMATORS.items():
            if (method == "bands" and kind not in KINDS[:5]) or (method, kind) == (
                "profiles",
                "real",
            ):
                continue
            rows = pd.concat([X, fresh], ignore_index=True)
            if method == "bands":  # whose score has no gaps
                rows = rows.fillna({name: X[name].min()})
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                fitted = make(name).set_params(random_state=seed).fit(rows[:n], y)
            found.append((method, kind, fitted.rule_, rows, fitted.predict(rows) == 1))
    return found


def test_every_estimators_rule_on_every_kind_of_column(database, fits):
    assert np.mean([0 < marks.mean() < 1 for *_, marks in fits]) > 0.9
    for _, kind, rule, rows, marks in fits:
        np.testing.assert_array_equal(rule.mask(rows), marks)
        # The warehouse holds in single precision what was fitted in double.
        database.store(rows.astype({rows.columns[0]: "float32"}) if kind == "tenths" else rows)
        assert_same_rows(database, Rule.from_dict(json.loads(json.dumps(rule.to_dict()))), marks)


@pytest.mark.parametrize("labels", [["it's", "c:\\", "á"], [0, 5, -1], [0.0, 0.5, 2.5]], ids=str)
def test_each_rows_arm_from_rules_with_exceptions(database, labels):
    rows = pd.DataFrame(make_columns(np.random.default_rng(0), 200))[["tenths", "whole"]]
    low, small = Interval("tenths", 0, upper=0.35), Interval("whole", 1, upper=0.5, missing=True)
    treated = Rule([[]], n_columns=2, named=True, exceptions=[[[low, small]]])
    everyone, some = (Rule([clause], n_columns=2, named=True) for clause in ([], [small]))
    decision = Decision(treated, [(2, some), (1, everyone)], labels)
    database.store(rows)
    assert_same_rows(database, treated, treated.mask(rows))
    expected = decision.predict_arm(Table(rows)).tolist()
    assert set(expected) == set(labels)
    assert database.values(decision.to_sql(database.engine, "people")) == expected


@pytest.fixture(scope="module")
def policies():
    """A tree of three arms on each pair of kinds of column, with new rows."""
    found, n, labels = [], 600, ["it's", "c:\\", "á"]
    for seed, kind in enumerate(KINDS):
        rng = np.random.default_rng(seed)
        own, arm = make_columns(rng, n + 60), np.arange(n) % 3
        rows = pd.DataFrame({NAMES[seed]: own[kind], "other": own[KINDS[seed - 2]]})
        codes = [rows[name][:n].astype("category").cat.codes for name in rows]
        effects = [0, *(np.where(of_rows >= of_rows.median(), 4, -4) for of_rows in codes)]
        outcome = np.choose(arm, effects) + rng.normal(size=n)
        y = make_target(outcome, np.array(labels)[arm], treated=labels[1:], control=labels[0])
        policy = PolicyLearner(max_depth=3, outcome_model=None, random_state=seed)
        policy._skip_own_test()
        found.append((policy.fit(rows[:n], y), rows))
    return found


def test_a_policys_sql_gives_its_arms(database, policies):
    assert np.mean([len(set(policy.predict_arm(rows))) == 3 for policy, rows in policies]) > 0.8
    for policy, rows in policies:
        database.store(rows)
        sql = policy.to_sql(database.engine, "people")
        assert database.values(sql) == policy.predict_arm(rows).tolist(), sql


def test_cuts_miss_the_values_and_keep_days_whole(fits):
    for method, kind, rule, rows, _ in fits:
        name = rows.columns[0]
        own = [c for clause in rule.clauses for c in clause if c.column == name]
        cuts = [cut for c in own if isinstance(c, Interval) for _, cut in c.bounds()]
        if kind == "day":
            assert all(cut % 86_400e6 == 0 for cut in cuts), (method, rule)
        elif kind in KINDS[:4]:
            values = rows[name][:600].dropna().to_numpy("float32")
            assert not np.isin(np.float32(cuts), values).any(), (method, rule)


def test_every_dialect_parses_and_keeps_the_users_text(fits):
    rule = Rule(
        [
            *(clause for *_, own, _, _ in fits for clause in own.clauses[:1] if clause),
            [Levels("w", 0, tuple(WORDS), tuple(WORDS))],
        ],
        n_columns=2,
        named=True,
    )
    for name, dialect in DIALECTS.items():
        tree = sqlglot.parse_one(f"SELECT 1 WHERE {rule.to_sql(name)}", read=dialect.quotes)
        columns = tree.find_all(sqlglot.exp.Column)
        assert {".".join(part.name for part in own.parts) for own in columns} == set(rule.columns)
        texts = {own.name for own in tree.find_all(sqlglot.exp.Literal, sqlglot.exp.National)}
        rewritten = {"spark": "${env:HOME}", "sqlserver": "a\\\nb"}
        assert texts >= set(WORDS) - {rewritten.get(name)}


COLUMNS = dict(zip(NAMES, make_columns(np.random.default_rng(99), 120).values(), strict=True))


@st.composite
def conditions(draw):
    """Their bounds sit on the values, which is the hardest case."""
    column = COLUMNS[name := draw(st.sampled_from(NAMES))].dropna()
    missing, zone = draw(st.booleans()), []
    if column.dtype.kind in "bO" or (column.dtype.kind != "M" and draw(st.booleans())):
        known = draw(st.lists(st.sampled_from(column.tolist()), min_size=1, unique=True))
        return Levels(name, 0, tuple(known[: draw(st.integers(0, 5))]), tuple(known), missing)
    if column.dtype.kind == "M":
        kind, zone = DateRange, [column.dt.tz and draw(st.sampled_from(["Europe/Berlin", "UTC"]))]
        values = read_dates(column, *zone) + draw(st.sampled_from([0, 0.5e6, 7 * 3600e6]))
    else:
        kind, values = draw(st.sampled_from([Interval, AtLeast])), column.to_numpy(float)
        values = values.round(1) if draw(st.booleans()) else values
    bounds = draw(st.lists(st.sampled_from([-math.inf, math.inf, *values]), min_size=2, max_size=2))
    return kind(name, 0, -math.inf, math.inf, missing, *zone).between(*sorted(bounds), missing)


def test_any_rule(database):
    database.store(X := pd.DataFrame(COLUMNS))

    @settings(max_examples=60 if database.engine == "spark" else 250)
    @given(st.lists(st.lists(conditions(), min_size=1, max_size=2), min_size=1, max_size=2))
    def check(clauses):
        rule = Rule(clauses, n_columns=len(NAMES), named=True)
        assert_same_rows(database, rule, rule.mask(X))

    check()


def test_a_cut_in_the_hour_that_the_sessions_clock_repeats(database):
    database.store(X := pd.DataFrame({"t": FALL_BACK + pd.to_timedelta(range(0, 180, 10), "min")}))
    cut = DateRange("t", 0, FALL_BACK.value / 1000 + 1800e6, timezone="UTC")
    assert_same_rows(database, Rule([[cut]], n_columns=1, named=True), X.index >= 3)


def test_a_flag_may_be_stored_as_a_number(database):
    database.store(pd.DataFrame({"f": [0, 1]}))
    rule = Rule([[Levels("f", 0, (True,), (False, True))]], n_columns=1, named=True)
    assert_same_rows(database, rule, [False, True])


def test_2000_clauses(database):
    database.store(X := pd.DataFrame({"x": np.arange(0, 4200, 21)}))
    rule = Rule([[Interval("x", 0, k, k + 1)] for k in range(0, 4000, 2)], n_columns=1, named=True)
    for dialect in (database.engine, None)[: 1 + (database.engine == "sqlite")]:
        np.testing.assert_array_equal(database.select(rule.to_sql(dialect)), rule.mask(X))


def test_an_absent_column_is_an_error(database):
    database.store(pd.DataFrame({"x": [1]}))
    with pytest.raises(Exception, match="absent"):
        database.select(
            Rule([[Interval("absent", 0, 0)]], n_columns=1, named=True).to_sql(database.engine)
        )


def test_without_a_dialect_a_zoned_time_has_its_offset_and_no_extra_is_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlglot", None)
    rule = Rule([[DateRange("t", 0, 0.0, timezone="Asia/Tokyo")]], n_columns=1, named=True)
    assert rule.to_sql(table="a.b").endswith('"a"."b"."t" >= \'1970-01-01 00:00:00+09:00\')')
    with pytest.raises(ImportError, match=r"\[sql\]"):
        rule.to_sql("PostgreSQL")
    with pytest.raises(ValueError, match=r"'oracle'.*'sqlite'"):
        rule.to_sql("oracle")


@pytest.mark.parametrize("missing", [False, True])
def test_sqlite_compares_numbers_that_its_shell_stored_as_text(missing):
    rule = Rule([[Interval("age", 0, 40, missing=missing)]], n_columns=1, named=True)
    with connect("sqlite") as database:
        database.store(pd.DataFrame({"age": ["5", "9", "40.0", "41", "1e2", "", "NA", None]}))
        assert database.select(rule.to_sql("sqlite")).tolist() == [0, 0, 0, 1, 1, *[missing] * 3]


def test_a_level_keeps_the_spaces_that_fill_its_column(database):
    database.store(pd.DataFrame({"site": ["east ", "north"]}))
    if database.engine == "postgres":
        database.cursor.execute("ALTER TABLE people ALTER site TYPE CHAR(5)")
    rule = Rule([[Levels("site", 0, ("east ",), ("east ", "north"))]], n_columns=1, named=True)
    assert database.select(rule.to_sql(database.engine)).tolist() == [True, False]


def test_sql_server_does_not_join_a_backslash_to_the_next_line():
    rule = Rule([[Levels("x", 0, ("a\\\nb",), ("a\\\nb", "c"))]], n_columns=1, named=True)
    assert "N'a\\' + N'\nb'" in rule.to_sql("sqlserver")

import datetime
import decimal
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from sklearn_subgroups._core.features import MISSING, Table, add_code_values, code_table, coding
from sklearn_subgroups._core.features._binning import bin_numbers
from sklearn_subgroups._core.features.edges import choose_cuts, roundest_date, shortest_number
from sklearn_subgroups._core.features.encoding import Encoding


def code(X, **options):
    return code_table(Table(X), np.random.default_rng(0), **options)


def assert_binned_like_searchsorted(values, edges):
    codes = np.empty(len(values), dtype=np.uint8)
    bin_numbers(values, edges, codes)
    expected = np.where(np.isnan(values), MISSING, np.searchsorted(edges, values))
    np.testing.assert_array_equal(codes, expected)


@given(
    st.lists(st.floats(allow_nan=False), max_size=40, unique=True),
    st.lists(st.floats(), max_size=30),
)
def test_binning_kernel_matches_searchsorted_on_any_floats(edges, values):
    assert_binned_like_searchsorted(
        np.array(values + edges, dtype=float), np.sort(edges).astype(float)
    )


@pytest.mark.parametrize("n_edges", [0, 1, 2, 3, 4, 127, 128, 253, 254])
@pytest.mark.parametrize("skew", [0.1, 1, 30])
def test_binning_kernel_matches_searchsorted_beside_each_edge(n_edges, skew):
    edges = np.sort(np.random.default_rng(n_edges).lognormal(sigma=skew, size=n_edges))
    beside = [np.nextafter(edges, -np.inf), edges, np.nextafter(edges, np.inf)]
    values = np.concatenate([*beside, [np.nan, np.inf, -np.inf] * 3])
    assert_binned_like_searchsorted(values[::-1], edges)


@given(st.lists(st.sampled_from([1, 1, 2, 50, 5000]), max_size=400), st.integers(2, 255))
def test_cuts_never_exceed_the_bins(counts, max_bins):
    cuts = choose_cuts(np.array(counts, dtype=int), max_bins)
    assert len(cuts) < max_bins
    assert (np.diff(cuts) > 0).all()
    assert all(0 <= cut < len(counts) - 1 for cut in cuts)
    if len(counts) <= max_bins:
        assert len(cuts) == max(len(counts) - 1, 0)


def test_bins_hold_equal_shares():
    codes = code(np.random.default_rng(0).lognormal(size=(1000, 1)), max_bins=8).codes[0]
    assert np.bincount(codes).tolist() == [125] * 8


def test_a_value_that_the_sample_misses_keeps_its_bin():
    values = np.zeros(400_000)
    values[np.arange(1, 21) * 1000] = np.arange(1, 21)
    np.testing.assert_array_equal(code(values[:, None]).codes[0], values)


def test_codes_depend_on_neither_threads_nor_layout(monkeypatch):
    monkeypatch.setattr(coding, "VALUES_PER_THREAD", 1)
    X = np.random.default_rng(0).normal(size=(70_000, 3))
    expected = code(X).codes
    for same in (np.asfortranarray(X), pd.DataFrame(X), pl.DataFrame(X), X.astype(">f8")):
        np.testing.assert_array_equal(code(same, n_jobs=2).codes, expected)


DAYS = [datetime.date(2020, 3, 1), None, datetime.date(1960, 1, 1), datetime.date(2020, 3, 1)]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([2.5, np.nan, 1, 2.5]),
        pd.Series([2, None, 1, 2], dtype="Int8"),
        pd.Series([2, pd.NA, 1.5, 2], dtype=object),
        pd.Series([2, None, 1, 2], dtype="int64[pyarrow]"),
        pd.Series([decimal.Decimal(2), None, 1, 2]),
        pd.Series([True, None, False, True]),
        pd.Series([True, None, False, True], dtype="boolean"),
        pd.Series(["b", None, "a", "b"], dtype=object),
        pd.Series(["b", None, "a", "b"], dtype="string"),
        pd.Series(["b", None, 1, "b"]),
        pd.Series([[2], None, [1], [2]]),
        pd.Series(pd.Categorical(["b", None, "a", "b"], ["unused", "b", "a"])),
        pd.Series(pd.Categorical(["high", None, "low", "high"], ["low", "mid", "high"], True)),
        pd.cut(pd.Series([15, None, 5, 15]), [0, 10, 20]),
        pd.Series(DAYS),
        pd.Series(DAYS, dtype="date32[pyarrow]"),
        pd.to_datetime(pd.Series(DAYS)),
        pd.to_datetime(pd.Series(DAYS)).dt.tz_localize("Asia/Tokyo"),
        pd.to_datetime(pd.Series(DAYS)).dt.to_period("M"),
        pl.Series([2, None, 1, 2]),
        pl.Series([2, None, 1, 2], dtype=pl.Decimal(5, 2)),
        pl.Series([2.0, np.nan, 1.0, 2.0]),
        pl.Series([True, None, False, True]),
        pl.Series(["b", None, "a", "b"]),
        pl.Series(["b", None, "a", "b"], dtype=pl.Categorical),
        pl.Series(["b", None, "a", "b"], dtype=pl.Enum(["b", "a"])),
        pl.Series(DAYS),
        pl.Series(DAYS).cast(pl.Datetime("ms", "Asia/Tokyo")),
    ],
    ids=lambda column: str(column.dtype),
)
def test_each_type_of_column_is_coded_by_value(column):
    binned = code(column.to_frame("x"))
    assert binned.codes[0].tolist() == [1, MISSING, 0, 1]
    feature = binned.features[0]
    if feature.has_levels:
        assert feature.read(Table(column.to_frame("x")).column(0)).tolist() == [1, MISSING, 0, 1]


def test_lists_masked_arrays_and_records_are_tables():
    assert code([[2, "b"], [10, "a"], [None, "b"]]).codes.tolist() == [[0, 1, MISSING], [1, 0, 1]]
    assert code(np.ma.masked_equal([[2], [9], [1]], 9)).codes.tolist() == [[1, MISSING, 0]]
    assert Table(np.array([(1, 2.0)], dtype=[("a", int), ("b", float)])).names == ["a", "b"]


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (pd.DataFrame({"wait": pd.to_timedelta([1, 2], "D")}), TypeError, "'wait'.*dt.days"),
        (pd.DataFrame({"z": [1j, 2]}), ValueError, "Complex.*'z'"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), ValueError, "several columns named 'a'"),
        (pl.DataFrame({"tags": [[1], [2]]}), TypeError, "'tags'.*nested"),
        (pl.LazyFrame({"a": [1]}), TypeError, "collect"),
        (np.arange(3), ValueError, r"shape \(3,\).*reshape"),
    ],
)
def test_unreadable_tables_are_refused(X, error, message):
    with pytest.raises(error, match=message):
        code(X)


@pytest.mark.parametrize(
    ("below", "above", "expected"),
    [
        (40, 41, 40.5),
        (39, 41, 40),
        (0.4312, 0.5791, 0.5),
        (0.4312, 0.4391, 0.435),
        (-0.3, 0.7, 0),
        (-1, 0, -0.5),
        (12_345, 27_000, 20_000),
        (3e-9, 4e-9, 3.5e-9),
        (7, math.inf, 10),
        (float(np.float32(0.1)), float(np.float32(0.2)), 0.15),
    ],
)
def test_thresholds_are_short(below, above, expected):
    assert shortest_number(below, above) == expected


@given(st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_a_threshold_separates_its_neighbours(a, b):
    assume(a != b)
    threshold = shortest_number(min(a, b), max(a, b))
    assert min(a, b) <= threshold < max(a, b)
    assert math.isfinite(threshold)


@given(st.integers(-9999, 9999), st.integers(1, 3000))
def test_no_shorter_threshold_exists(below, gap):
    def n_digits(number):
        return len(decimal.Decimal(repr(number)).normalize().as_tuple().digits) if number else 0

    shortest = min(n_digits(k / 10_000) for k in range(10 * below + 1, 10 * (below + gap)))
    assert n_digits(shortest_number(below / 1000, (below + gap) / 1000)) == shortest


@pytest.mark.parametrize(
    ("below", "above", "expected"),
    [
        ("2019-11-05", "2020-02-11", "2020-01-01"),
        ("2020-02-11", "2020-03-01", "2020-03-01"),
        ("2020-03-01", "2020-03-02", "2020-03-02"),
        ("1950-03-01T08:10", "1950-03-01T09:20", "1950-03-01T09:00"),
    ],
)
def test_date_thresholds_are_round(below, above, expected):
    ticks = np.array([below, above, expected], dtype="datetime64[us]").astype(float)
    assert roundest_date(ticks[0], ticks[1]) == ticks[2]


@pytest.mark.parametrize("n_rows", [0, 1, 2048, 5001])
def test_code_values_add_up_feature_by_feature(n_rows):
    rng = np.random.default_rng(0)
    values, codes = rng.normal(size=(3, 256)), rng.integers(256, size=(3, n_rows), dtype=np.uint8)
    out = np.ones(n_rows)
    add_code_values(values, codes, out)
    np.testing.assert_allclose(out, 1 + np.take_along_axis(values, codes, axis=1).sum(axis=0))


def test_an_integer_that_could_be_a_name_or_a_position_is_refused():
    table = Table(pd.DataFrame([[0, 0, 0]], columns=[1, 2, 3]))
    assert [table.find("exact", column) for column in ("1", 0, 3, -1)] == [0, 0, 2, 2]
    with pytest.raises(ValueError, match=r"exact names 1.*position.*'1'"):
        table.find("exact", 1)


def test_encoded_columns_get_names_that_any_model_takes():
    table = Table(pd.DataFrame({"a": [1, None], "a is missing": [1, 2], "b": ["[1, 2)", "<3"]}))
    features = code_table(table, np.random.default_rng(0)).features
    names = Encoding.learn(features, table, None).transform(table).columns
    assert list(names) == ["a", "a is missing", "a is missing_", "b=_3", "b=_1_ 2)"]

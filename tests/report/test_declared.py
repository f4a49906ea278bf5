"""A file is read as it declares itself, or is refused by name."""

import datetime as dt
import re
import zipfile

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from sklearn_subgroups import InputError
from sklearn_subgroups.report._features import is_recoded
from sklearn_subgroups.report.files import ColumnReader, read_sheet

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
SPSS_1960 = (dt.date(1960, 1, 1) - dt.date(1582, 10, 14)).days * 86_400


def column(path, **options):
    return ColumnReader(read_sheet(path, **options)).feature("x")


def shown_as(folder, kind, display, values):
    frame = pd.DataFrame({"x": values, "other": 1.0}, dtype=float)
    WRITERS[kind](frame, path := folder / f"a.{kind}", variable_format={"x": display})
    return path


@pytest.mark.parametrize(
    ("kind", "display", "per_hour"),
    [
        ("sav", "DTIME11", 3600),
        ("sav", "TIME8", 3600),
        ("xpt", "TIME8.", 3600),
        ("xpt", "MMSS5.", 3600),
        ("dta", "%tcHH:MM", 3_600_000),
    ],
)
def test_a_duration_does_not_wrap_at_a_day(tmp_path, kind, display, per_hour):
    path = shown_as(tmp_path, kind, display, np.array([20, 26.5, np.nan]) * per_hour)
    np.testing.assert_allclose(column(path), [20, 26.5, np.nan])
    assert "read in hours" in read_sheet(path).notes[0]


@pytest.mark.parametrize(
    ("kind", "display", "value", "moment"),
    [
        ("dta", "%tdDD/NN/CCYY", 366, "1961-01-01"),
        ("dta", "%-td", -1, "1959-12-31"),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 90_000_000, "1960-01-02 01:00"),
        ("dta", "%tw", 54, "1961-01-15"),
        ("dta", "%tm", -1, "1959-12-01"),
        ("dta", "%tq", 5, "1961-04-01"),
        ("dta", "%th", 3, "1961-07-01"),
        ("xpt", "DTDATE9.", 1_893_456_000, "2020-01-01"),
        ("xpt", "MONYY7.", 31, "1960-02-01"),
        ("xpt", "E8601DA10.", 31, "1960-02-01"),
        ("sav", "MOYR8", SPSS_1960, "1960-01-01"),
        ("sav", "DATETIME20", SPSS_1960 + 61, "1960-01-01 00:01:01"),
    ],
)
def test_a_date_is_read_by_its_format(tmp_path, kind, display, value, moment):
    dates = column(shown_as(tmp_path, kind, display, [value, np.nan]))
    assert (dates[0], dates.isna().tolist()) == (pd.Timestamp(moment), [False, True])


@pytest.mark.parametrize(("kind", "display"), [("xpt", "DAYSF."), ("dta", "%ty"), ("sav", "F8.2")])
def test_other_formats_leave_numbers(tmp_path, kind, display):
    assert column(shown_as(tmp_path, kind, display, [2001, 2002])).tolist() == [2001, 2002]


def test_a_transport_file_with_two_data_sets_or_half_a_row_is_refused(tmp_path):
    frame = pd.DataFrame(np.ones((100, 3)), columns=list("xyz"))
    pyreadstat.write_xport(frame, path := tmp_path / "a.xpt", file_format_version=5)
    whole = path.read_bytes()
    assert len(column(path)) == 100
    for data, words in ((whole + whole[240:], "2 data sets"), (whole[:-160], "cut off")):
        path.write_bytes(data)
        with pytest.raises(InputError, match=words):
            column(path)


@pytest.mark.parametrize("display", ["[h]:mm:ss", "h:mm", "mm:ss"])
def test_a_workbooks_durations_are_hours(tmp_path, display):
    (book := openpyxl.Workbook()).active.append(["x"])
    for row, hours in enumerate([20, 26.5, 2000], 2):
        book.active.cell(row, 1, hours / 24).number_format = display
    book.save(path := tmp_path / "a.xlsx")
    assert column(path).tolist() == [20, 26.5, 2000]


@pytest.mark.parametrize(("stored", "is_stale"), [(0, True), (0, False), (7, True)])
def test_only_a_formulas_placeholder_is_refused(tmp_path, stored, is_stale):
    pd.DataFrame({"a": [1, 2], "x": "=A2*0"}).to_excel(tmp_path / "a.xlsx", index=False)
    path = tmp_path / "b.xlsx"
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            part = re.sub(rb"</f><v ?(/|></v)>", b"</f><v>%d</v>" % stored, old.read(name))
            new.writestr(name, part if is_stale else part.replace(b'fullCalcOnLoad="1"', b""))
    if is_stale and not stored:
        with pytest.raises(InputError, match="'x' holds formulas"):
            column(path)
    else:
        assert column(path).tolist() == [stored, stored]


def test_a_workbooks_escaped_return_is_a_space(tmp_path):
    frame = pd.DataFrame({"x_x000D_": ["north", "north_x000D_"]})
    frame.to_excel(path := tmp_path / "a.xlsx", index=False)
    assert column(path).tolist() == ["north", "north"]


def test_minutes_beside_hours_are_refused_and_long_hours_are_read(tmp_path):
    (path := tmp_path / "a.csv").write_text("x\n58:20\n1:03:10\n")
    with pytest.raises(InputError, match="'1:03:10' and '58:20'"):
        column(path)
    path.write_text("x\n20:00:00\n126:30:00\n")
    assert column(path).tolist() == [20, 126.5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "euc-kr", "utf-16-be", "utf-16"])
def test_a_named_encoding_is_used(tmp_path, encoding):
    (path := tmp_path / "a.csv").write_text("x\n서울\n부산\n", encoding=encoding)
    assert column(path, encoding=encoding).tolist() == ["서울", "부산"]


@pytest.mark.parametrize(("written", "named"), [("utf-16-le", None), ("cp1252", "utf-8")])
def test_an_encoding_is_never_guessed(tmp_path, written, named):
    (path := tmp_path / "a.csv").write_text("x\nSüd\n", encoding=written)
    with pytest.raises(InputError, match="--encoding"):
        column(path, encoding=named)


def test_stata_takes_pythons_names_of_encodings(tmp_path):
    pd.DataFrame({"x": ["abcd"]}).to_stata(path := tmp_path / "a.dta", write_index=False)
    path.write_bytes(path.read_bytes().replace(b"abcd", "서울".encode("euc-kr")))
    assert column(path, encoding="euc-kr").tolist() == ["서울"]


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y", "%d %b %Y", "%m/%d/%y %H:%M"),
        *("%Y/%m/%d %H:%M:%S", "%d%b%Y:%H:%M:%S", "%d-%b-%y"),
    ],
)
def test_typed_times_are_those_that_were_written(tmp_path, form):
    times = pd.Series(pd.date_range("2020-01-01", periods=200, freq="1511min")).dt.strftime(form)
    times.to_frame("x").to_csv(path := tmp_path / "a.csv", index=False)
    assert column(path).tolist() == pd.to_datetime(times, format=form).tolist()


def test_a_time_that_says_utc_is_an_instant(tmp_path):
    (path := tmp_path / "a.csv").write_text("x\n2021-03-01 10:00:05 UTC\n")
    assert column(path).tolist() == [pd.Timestamp("2021-03-01 10:00:05Z")]


@pytest.mark.parametrize(
    ("kind", "code", "declared"),
    [
        ("sav", -99, {"missing_ranges": {"x": [{"lo": -99, "hi": -90}]}}),
        ("dta", "a", {"missing_user_values": {"x": ["a"]}}),
    ],
)
def test_a_declared_missing_code_is_missing_and_no_blank(tmp_path, kind, code, declared):
    frame, labels = pd.DataFrame({"x": [1.5, code, np.nan, 2.5]}), {"x": {code: "Refused"}}
    WRITERS[kind](frame, path := tmp_path / f"a.{kind}", variable_value_labels=labels, **declared)
    (sheet := read_sheet(path)).keep(np.arange(4) < 3)
    np.testing.assert_array_equal(ColumnReader(sheet).number("x"), [1.5, np.nan, np.nan])
    assert ColumnReader(sheet).blanks("x").tolist() == [False, False, True]


@pytest.mark.parametrize(("display", "read"), [("[h]:mm", 12), ("0%", 50)])
def test_a_workbooks_column_must_have_one_unit_but_for_its_zeros(tmp_path, display, read):
    page = (book := openpyxl.Workbook()).active
    for row in (["x"], [0.5], [0]):
        page.append(row)
    page["A2"].number_format = display
    book.save(path := tmp_path / "a.xlsx")
    assert column(path).tolist() == [read, 0]
    page["A3"] = 0.25
    book.save(path)
    with pytest.raises(InputError, match=r"'x' mixes .* cell A2.* plain numbers .* cell A3"):
        column(path)


def test_parquets_durations_are_hours_its_uuids_text_and_its_intervals_refused(tmp_path):
    pd.DataFrame({"x": pd.to_timedelta([90, 1800], "m")}).to_parquet(path := tmp_path / "a.parq")
    assert column(path).tolist() == [1.5, 30]
    key = "123e4567-e89b-12d3-a456-426614174000"
    duckdb.sql(f"select '{key}'::uuid as x").write_parquet(str(path))
    assert column(path).tolist() == [key]
    duckdb.sql("select interval 3 days as x").write_parquet(str(path))
    with pytest.raises(InputError, match="'x' holds intervals"):
        column(path)


def test_true_and_false_are_booleans_and_versions_are_noted(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,app\nTrue,1.1\nFALSE,1.10\n,1.2\n")
    assert column(path).tolist() == [True, False, pd.NA]
    ColumnReader(sheet := read_sheet(path)).feature("app")
    assert "'1.1', '1.10', which are read as one number" in sheet.notes[0]


@pytest.mark.parametrize(
    ("text", "is_noted"),
    [("-1.5e3", False), ("2021-01-31", False), ("31/01/2021", True), ('"4,250.50"', True)],
)
def test_a_spelling_that_a_database_would_misread_is_known(tmp_path, text, is_noted):
    (path := tmp_path / "a.csv").write_text(f"x,other\n{text},1\n,2\n")
    read = ColumnReader(sheet := read_sheet(path)).feature("x")
    assert is_recoded(sheet, read.rename("x")) == is_noted

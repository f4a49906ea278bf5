"""Reading a file changes none of its values, and `predict` reads it as the model's file was."""

import csv
import datetime as dt
import json
import os
import stat
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl.styles import Font
from pyarrow import parquet

from sklearn_subgroups import Rule
from sklearn_subgroups._core.rules import Interval
from sklearn_subgroups.report.files import ColumnReader, read_sheet
from tests.report.test_files import assert_is_the_trial, load, text

FLAGS = "--outcome score --treatment arm --method tree --report page.html"
LAST_DAY = dt.date(9999, 12, 31)


def read(path, **options):
    reader = ColumnReader(sheet := read_sheet(path), **options)
    return pd.DataFrame({name: reader.feature(name) for name in sheet.positions}), sheet.notes


def workbook(frame, path, change=lambda page: None):
    with pd.ExcelWriter(path) as book:
        frame.to_excel(book, index=False)
        change(book.sheets["Sheet1"])
    return path


def rows_of(path, **options):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **options))


def above(bound):
    return json.dumps(Rule([[Interval("x", 0, bound)]], n_columns=1, named=True).to_dict())


def dated(frame):
    return frame.assign(**{n: frame[n].dt.date for n in frame if frame[n].dtype.kind == "M"})


WRITERS = {
    "csv": lambda f, path: f.to_csv(path, index=False),
    "tsv": lambda f, path: f.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "xlsx": workbook,
    "parquet": lambda f, path: f.to_parquet(path),
    "folder": lambda f, path: parquet.write_to_dataset(
        pa.table(f), path, basename_template="{i}.parquet", max_rows_per_file=99, row_group_size=99
    ),
    "dta": lambda f, path: pyreadstat.write_dta(dated(f), path),
    "sav": lambda f, path: pyreadstat.write_sav(dated(f), path),
    "xpt": lambda f, path: pyreadstat.write_xport(dated(f), path),
}
WORDS = ["North", "Süd", 'a "b"', "c,d", "e;f", "g\nh", "it's", "日本"]
CELLS = {
    "whole": st.integers(-(2**31), 2**31).map(float),
    "real": st.integers(-(10**12), 10**12).map(lambda k: k / 8),
    "word": st.sampled_from(WORDS),
    "day": st.dates(dt.date(1901, 1, 1), dt.date(2200, 1, 1)).map(pd.Timestamp),
}


@st.composite
def tables(draw):
    n, columns = draw(st.integers(0, 12)), {}
    for j, kind in enumerate(draw(st.lists(st.sampled_from(list(CELLS)), max_size=5))):
        others = draw(st.lists(st.none() | CELLS[kind], min_size=n, max_size=n))
        columns[f"{kind}{j}"] = [draw(CELLS[kind]), *others]
    return pd.DataFrame({"row": np.arange(1.0, n + 2), **columns})


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(table=tables())
def test_a_table_reads_back_as_it_was_written(tmp_path, kind, table):
    WRITERS[kind](table, path := tmp_path / f"table.{kind}")
    found = read(path)[0]
    assert (list(found), len(found)) == (list(table), len(table))
    for name, column in table.items():
        assert found[name].dtype.kind.replace("i", "f") == column.dtype.kind
        assert found[name].isna().tolist() == column.isna().tolist()
        assert found[name].dropna().tolist() == column.dropna().tolist()


@pytest.mark.parametrize("kind", ["sav", "xpt", "folder"])
def test_sas_spss_and_folders_are_read(trial, tmp_path, kind):
    WRITERS[kind](trial, path := tmp_path / f"trial.{kind}")
    assert_is_the_trial(load(path), trial)


def test_a_folders_odd_file_is_named(trial, tmp_path):
    trial.to_parquet(tmp_path / "a.parquet")
    trial.drop(columns="age").to_parquet(tmp_path / "b.parquet")
    with pytest.raises(ValueError, match=r"b\.parquet differs from"):
        load(tmp_path)


def test_one_columns_look_does_not_decide_anothers(trial, tmp_path):
    frame = trial.assign(score=[f"{2000 + k:,}" for k in range(200)], ticked="1,2")
    (path := tmp_path / "trial.csv").write_bytes(text(frame).encode())
    with pytest.raises(ValueError, match=r"'2,000'.* 2000 or 2\..*--decimal"):
        load(path, "--exclude", "ticked")
    assert load(path, "--exclude", "ticked", "--decimal", ".")[1]["outcome"][32] == 2032
    frame = trial.assign(income="1.404", region="1,2")
    path.write_bytes(text(frame).encode())
    assert load(path)[0]["income"][0] == 1.404


def test_a_labelled_outcome_keeps_its_direction_beside_a_third_answer(trial, tmp_path):
    frame = trial.assign(score=np.where(trial.index < 5, 9, 1 + trial.index % 2))
    labels = {"score": {1: "Yes", 2: "No", 9: "Don't know"}}
    frame.to_stata(path := tmp_path / "trial.dta", write_index=False, value_labels=labels)
    with pytest.raises(ValueError, match=r"Don't know.*--missing-codes"):
        load(path)
    y = load(path, "--missing-codes", "score=9", "--missing", "ignore")[1]
    assert y["outcome"][5:].tolist() == (frame["score"][5:] == 1).tolist()


def test_predict_reads_labels_beside_a_new_code(trial, run):
    frame = trial.assign(joined=1 + (trial["joined"] > "2021-05-15"))
    options = {"write_index": False, "value_labels": {"joined": {1: "early", 2: "late"}}}
    frame.to_stata("trial.dta", **options)
    frame.assign(joined=frame["joined"].mask(frame.index == 0, 3)).to_stata("new.dta", **options)
    assert run(f"analyze trial.dta {FLAGS} --features joined --save m.joblib").status == 0
    assert "has not seen" in str(run("predict m.joblib new.dta --output out.csv"))
    marks = pd.read_csv("out.csv")["in_subgroup"]
    assert marks[1:].tolist() == (frame["joined"][1:] == 2).tolist()


def test_predict_keeps_apart_the_levels_that_the_model_did(trial, run):
    gene = np.where(trial["joined"] > "2021-05-15", "Aa", ["AA", "aa"] * 100)
    trial.assign(gene=gene).to_csv("trial.csv", index=False)
    run(f"analyze trial.csv {FLAGS} --features gene --text gene --save m.joblib --json m.json")
    for model in ("m.joblib", "m.json"):
        assert run(f"predict {model} trial.csv --output out.csv").status == 0
        assert pd.read_csv("out.csv")["in_subgroup"].tolist() == (gene == "Aa").tolist()


@pytest.mark.parametrize("form", ['0.0"%"', "0.0\\%"])
def test_only_a_column_of_true_percentages_is_scaled(trial, tmp_path, form):
    def change(page):
        for cell in page["A"][1:]:
            cell.number_format = form

    assert_is_the_trial(load(workbook(trial, tmp_path / "trial.xlsx", change)), trial)


def test_a_workbooks_numbers_are_not_parsed_again(tmp_path):
    path = workbook(pd.DataFrame({"a": [6.125, "NA", "1,5"], "b": 1}), tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read(path, decimal=",")[0]["a"], [6.125, np.nan, 1.5])


def test_merged_cells_are_filled_and_empty_formulas_refused(tmp_path):
    frame = pd.DataFrame({"site": ["x", "x", "x", "y"], "n": range(4)})
    path = workbook(frame, tmp_path / "a.xlsx", lambda page: page.merge_cells("A2:A4"))
    assert read(path)[0]["site"].tolist() == frame["site"].tolist()
    workbook(frame.assign(twice="=2*B2"), path)
    with pytest.raises(ValueError, match="'twice' holds formulas"):
        read(path)


def test_a_far_empty_cell_costs_little(trial, tmp_path):
    book = openpyxl.load_workbook(path := workbook(trial, tmp_path / "trial.xlsx"))
    book.active["XFD20000"].font = Font(bold=True)
    book.save(path)
    tracemalloc.start()
    loaded = load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    assert_is_the_trial(loaded, trial)


@pytest.mark.parametrize("kind", ["parquet", "dta", "sav", "xpt", "csv", "xlsx"])
def test_codes_stay_text(tmp_path, kind):
    codes = ["007", "7", "12"] if kind in ("csv", "xlsx") else ["1.0", "1", "NA"]
    WRITERS[kind](pd.DataFrame({"code": codes, "n": 1.0}), path := tmp_path / f"a.{kind}")
    assert read(path)[0]["code"].tolist() == codes


def test_a_databases_times_and_times_of_day_are_ordered(tmp_path):
    lines = ["at,hour", "2024-01-06 10:00:00+00,09:30", "2024-01-06 10:00:00.5-05:30,1:15 PM"]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    found = read(path)[0]
    expected = pd.Timestamp("2024-01-06 10:00Z"), pd.Timestamp("2024-01-06 15:30:00.5Z")
    assert found.to_dict("list") == {"at": list(expected), "hour": [9.5, 13.25]}


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dta", "parquet", "int96"])
def test_the_last_day_of_time_is_a_date(tmp_path, kind):
    frame = pd.DataFrame({"until": [dt.date(2020, 1, 1), LAST_DAY], "n": 1.0})
    if kind == "int96":
        table = pa.table({"until": np.array(frame["until"].tolist(), "datetime64[us]")})
        parquet.write_table(
            table,
            path := tmp_path / "a.pq",
            use_deprecated_int96_timestamps=True,
            store_schema=False,
        )
    else:
        WRITERS[kind](frame, path := tmp_path / f"a.{kind}")
    assert read(path)[0]["until"].dt.year.tolist() == [2020, 9999]


@pytest.mark.parametrize("rows", ['1,x,a\n2,",b\n3,",a\n4,y,b\n', '1,x,a\n2,y,"b\n3,y,a'])
def test_rows_never_merge_at_a_stray_quote(tmp_path, rows):
    (path := tmp_path / "a.csv").write_text("id,note,arm\n" + rows)
    with pytest.raises(ValueError, match="runs over whole rows"):
        read(path)


def test_predict_copies_every_cell_and_row(run, tmp_path):
    (tmp_path / "r.json").write_text(above(1.5))
    ids, notes = pd.array([2**64 - 1, None], "UInt64"), ["a\r=1+1", "b"]
    pd.DataFrame({"id": ids, "note": notes, "x": [1, 2]}).to_parquet("a.parquet")
    pd.DataFrame({"id": np.float32([123456792, 7]), "x": [1, 2]}).to_stata(
        "a.dta", write_index=False
    )
    (tmp_path / "a.csv").write_text("x\n1\n\n2\n")
    for name, expected in {
        "a.parquet": [[str(2**64 - 1), "a\r=1+1", "1", "0"], ["", "b", "2", "1"]],
        "a.dta": [["123456792", "1", "0"], ["7", "2", "1"]],
        "a.csv": [["1", "0"], ["", "0"], ["2", "1"]],
    }.items():
        assert run(f"predict r.json {name} --output out.tsv").status == 0
        assert rows_of("out.tsv", delimiter="\t")[1:] == expected


def test_a_cut_on_a_stata_value_falls_as_it_did_in_the_first_release(run, tmp_path):
    (tmp_path / "r.json").write_text(above(0.3))
    pd.DataFrame({"x": np.float32([0.3, 0.4])}).to_stata("a.dta")
    run("predict r.json a.dta --output out.csv")
    assert pd.read_csv("out.csv")["in_subgroup"].tolist() == [0, 1]


def test_predict_marks_no_row_of_totals(trial, run, tmp_path):
    (tmp_path / "trial.csv").write_bytes((text(trial) + "Total,,1,,,2\n").encode())
    run(f"analyze trial.csv {FLAGS} --save m.joblib")
    assert "holds totals" in str(run("predict m.joblib trial.csv --output out.csv"))
    assert len(pd.read_csv("out.csv")) == len(trial)


def test_a_repeated_name_matters_only_if_it_is_used(trial, tmp_path):
    frame = pd.concat([trial, trial[["age", "age"]].set_axis(["note"] * 2, axis=1)], axis=1)
    (path := tmp_path / "trial.csv").write_bytes(text(frame).encode())
    assert_is_the_trial(load(path, "--exclude", "note"), trial)


def test_rows_for_visits_are_named_and_coded_labels_read(trial, tmp_path):
    visits = pd.concat([trial.drop(columns="score"), trial[["score"]]])
    (path := tmp_path / "trial.csv").write_bytes(text(visits).encode())
    with pytest.raises(ValueError, match="No row has both"):
        load(path)
    for words, flags in ((["0_no", "1_yes"], []), (["died", "lived"], ["--positive", "lived"])):
        path.write_bytes(text(trial.assign(score=words * 100)).encode())
        assert load(path, *flags)[1]["outcome"].tolist() == [0, 1] * 100


def test_skip_rows_settles_what_is_a_caption(trial, tmp_path):
    written = text(trial).replace("\n", "\n1,2,3,4,5,6\n", 1)
    (path := tmp_path / "trial.csv").write_bytes(written.encode())
    assert_is_the_trial(load(path, "--skip-rows", "1"), trial)


def test_an_output_keeps_its_mode_and_is_checked_before_the_fit(trial, run, tmp_path, monkeypatch):
    trial.to_csv("trial.csv", index=False)
    (page := tmp_path / "page.html").touch(0o600)
    assert run(f"analyze trial.csv {FLAGS}").status == 0
    assert (stat.S_IMODE(page.stat().st_mode), page.stat().st_size > 0) == (0o600, True)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    assert "cannot write to" in run(f"analyze absent.csv {FLAGS}").err


def test_a_sas_file_that_is_cut_off_or_in_another_encoding_is_named(trial, tmp_path):
    WRITERS["xpt"](trial, path := tmp_path / "trial.xpt")
    whole = path.read_bytes()
    path.write_bytes(whole[:5007])
    with pytest.raises(ValueError, match="cut off"):
        load(path)
    path.write_bytes(whole.replace("Süd".encode(), "Süd ".encode("latin-1")))
    with pytest.raises(ValueError, match="--encoding"):
        load(path)
    assert_is_the_trial(load(path, "--encoding", "latin-1"), trial)


def test_a_typed_stratum_may_be_called_na_and_a_folder_may_be_for_gaps(trial, tmp_path):
    frame = trial.assign(site=["NA", "EU"] * 100, region=trial["region"].mask(trial.index < 9))
    frame.to_parquet(tmp_path, partition_cols=["region"])
    X, y, _ = load(tmp_path, "--stratum", "site")
    assert (y["stratum"].nunique(), X["region"].isna().sum()) == (2, 9)


@pytest.mark.parametrize(
    ("values", "flags", "is_recoded"),
    [
        (["a", "b"], "", False),
        ([1, 2], "", False),
        (["a ", "b "], "", True),
        ([1.0, 2.0], "--text x", True),
        ([999, 2], "--missing-codes 999", True),
    ],
)
def test_sql_on_a_column_that_was_cleaned_gets_a_caution(trial, run, values, flags, is_recoded):
    trial.assign(x=np.take(values, 1 * (trial["joined"] > "2021-05-15"))).to_parquet("a.parquet")
    done = run(
        f"explore a.parquet --outcome score --treatment arm --features x --sql duckdb {flags}"
    )
    assert (done.status, "as they were read" in done.err) == (0, is_recoded)


@pytest.mark.parametrize("seed", range(5))
def test_untidy_text_in_utf_8_is_read_as_that(tmp_path, seed):
    """Judged by its looks alone, some of it would pass for UTF-16 or Windows-1252."""
    rng, path = np.random.default_rng(seed), tmp_path / "a.csv"
    for _ in range(20):
        letters = rng.choice(list("aXü$%^&<>[]{}~"), 4)
        cells = ["a" + "".join(rng.choice(letters, 9)) for _ in range(9)]
        path.write_text("\n".join(["n,x", *(f"1,{cell}" for cell in cells)]), encoding="utf-8")
        sheet = read_sheet(path)
        assert (sheet.cells[1].to_pylist(), sheet.notes) == (cells, [])


@pytest.mark.parametrize(
    ("separator", "cells", "code", "expected"),
    [
        (";", ["1,50", "-99,00", "2,25"], "-99", [1.5, np.nan, 2.25]),
        ("\t", ["1,50", "-99,00", "2,25"], "-99", [1.5, np.nan, 2.25]),
        (";", ["1.50", "-99.00", "2.25"], "-99", [1.5, np.nan, 2.25]),
        (";", ["1,50", "9,999", "9999"], "9999", [1.5, 9.999, np.nan]),
    ],
)
def test_a_missing_code_is_read_with_its_columns_decimal_sign(
    tmp_path, separator, cells, code, expected
):
    pd.DataFrame({"a": 1, "b": cells}).to_csv(
        path := tmp_path / "a.csv", sep=separator, index=False
    )
    np.testing.assert_array_equal(read(path, missing_codes={"b": [code]})[0]["b"], expected)


@pytest.mark.parametrize(("gap", "row"), [(".", 0), (".", 1), (".", 2), ("-", 1), ("-", 2)])
def test_a_row_of_gaps_is_no_ruler_under_the_header(tmp_path, gap, row):
    ages = [70.0, 30, 80, 41, 52, 63]
    lines = [f"{age},1" for age in ages]
    lines.insert(row, f"{gap},{gap}")
    (path := tmp_path / "a.csv").write_text("\n".join(["age,sex", *lines]))
    np.testing.assert_array_equal(read(path)[0]["age"], np.insert(ages, row, np.nan))


@pytest.mark.parametrize(("dates", "month"), [(None, 4), ("day-first", 4), ("month-first", 3)])
def test_dots_put_the_day_first_unless_the_user_says_otherwise(tmp_path, dates, month):
    (path := tmp_path / "a.csv").write_text("a,day\n1,03.04.2024\n2,05.05.2024\n")
    assert list(read(path, dates=dates)[0]["day"].dt.month) == [month, 5]

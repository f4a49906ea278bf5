"""Files as people save them give the clean table, or a message that names the cause."""

import csv
import re

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups.report._arguments import make_parser
from sklearn_subgroups.report._experiment import load_experiment
from sklearn_subgroups.report.files import guards, reading
from sklearn_subgroups.report.files.spellings import read_number
from tests.report.conftest import with_features


def load(path, *flags):
    line = ["analyze", str(path), "--outcome", "score", "--treatment", "arm", *flags]
    return load_experiment(make_parser().parse_args(with_features(line)))[:3]


def assert_is_the_trial(loaded, trial):
    X, y, _ = loaded
    assert [name.lower() for name in X] == ["age", "income", "joined", "region"]
    for name, column in X.items():
        expected = trial[name.lower()]
        assert column.dtype.kind.replace("i", "f") == expected.dtype.kind.replace("i", "f")
        assert column.isna().tolist() == expected.isna().tolist()
        assert column.dropna().tolist() == expected.dropna().tolist()
    np.testing.assert_array_equal(y, np.c_[trial["score"], trial["arm"] == "drug"])


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def spelt(frame, name, spell):
    return frame.assign(**{name: frame[name].map(spell, na_action="ignore")})


def with_cell(frame, name, value):
    return frame.assign(**{name: frame[name].astype(object).mask(frame.index == 3, value)})


VARIANTS = {
    "clean": text,
    "semicolons and decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "tabs": lambda f: text(f, sep="\t"),
    "a stated separator": lambda f: "sep=|\n" + text(f, sep="|"),
    "Windows lines": lambda f: text(f).replace("\n", "\r\n"),
    "old Mac lines": lambda f: text(f).replace("\n", "\r"),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "spaces before quotes": lambda f: text(f, sep=";", quoting=csv.QUOTE_ALL).replace(";", "; "),
    "stray spaces": lambda f: text(f, sep=";").replace(";", " ; "),
    "titles": lambda f: "Trial 7, arm list\n\nExported,2021,,,,\n" + text(f),
    "empty rows": lambda f: text(f).replace("\n", "\n,,,,,\n  \n\n", 2) + ",,,,,\n",
    "a row of units": lambda f: text(f).replace("\n", "\nyears,,EUR,,,points\n", 1),
    "a survey's headers": lambda f: text(f).replace(
        "\n",
        "\nHow old?,Where?,Income?,Since?,Arm,Score\n" + '"{""ImportId"":""Q""}",' * 6 + "\n",
        1,
    ),
    "no units": lambda f: text(f).replace("\n", "\n-,,-,,,-\n", 1),
    "a row of totals": lambda f: text(f) + "Total,,812345.5,,,41.5\n",
    "a last separator": lambda f: text(f).replace("\n", ",\n"),
    "an unnamed index": lambda f: f.to_csv(),
    "capital headers": lambda f: text(f.rename(columns=str.upper)),
    "reversed columns": lambda f: text(f.iloc[:, ::-1]),
    "case in a label": lambda f: text(with_cell(f, "arm", f["arm"][3].upper() + " ")),
    "a split accent": lambda f: text(f).replace("ü", "u\u0308", 1),
    **{
        f"missing as {gap}": lambda f, gap=gap: text(f, na_rep=gap)
        for gap in ("NA", "#N/A", ".", "?")
    },
    "thousands": lambda f: text(spelt(f, "income", "${:,.2f}".format)),
    "thousands by spaces": lambda f: text(
        spelt(f, "income", lambda v: f"{v:_.2f}".replace("_", "\xa0").replace(".", ",")),
        sep=";",
        decimal=",",
    ),
    "a real minus": lambda f: text(spelt(f, "score", lambda v: str(v).replace("-", "−"))),
    **{
        f"dates as {form}": lambda f, form=form: text(f, date_format=form)
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%d %b %Y",
            "%B %d, %Y",
            "%Y-%m-%dT%H:%M",
        )
    },
}


@pytest.mark.parametrize("write", VARIANTS.values(), ids=VARIANTS)
def test_a_variant_reads_as_the_clean_file(trial, tmp_path, write):
    (path := tmp_path / "trial.csv").write_bytes(write(trial).encode())
    assert_is_the_trial(load(path), trial)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_an_encoding_is_found(trial, tmp_path, encoding):
    (path := tmp_path / "trial.csv").write_bytes(("Étude\n" + text(trial)).encode(encoding))
    assert_is_the_trial(loaded := load(path), trial)
    assert any("Windows-1252" in note for note in loaded[2]) == (encoding == "cp1252")


@pytest.mark.parametrize("kind", ["XLSX", "parquet", "dta"])
def test_other_formats(trial, tmp_path, kind):
    path = tmp_path / f"trial.{kind}"
    if kind == "XLSX":
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            pd.DataFrame({"Read me": ["arms are below"]}).to_excel(book, sheet_name="Notes")
            trial.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
            book.sheets["Data"]["A1"] = "Trial 7"
    elif kind == "parquet":
        trial.to_parquet(path)
    else:
        trial.astype({"arm": "category"}).to_stata(path, write_index=False, version=118)
    assert_is_the_trial(load(path), trial)
    path.write_bytes(b"not such a file")
    with pytest.raises(ValueError, match=r"trial\.\w+ is not.* valid"):
        load(path)


def test_serial_dates_are_pointed_out(trial, tmp_path):
    serial = (trial["joined"] - pd.Timestamp("1899-12-30")).dt.days
    (path := tmp_path / "trial.csv").write_bytes(text(trial.assign(joined=serial)).encode())
    (note,) = load(path)[2]
    assert re.search(r"'joined'.*spreadsheet's dates", note)


def test_statas_labels_and_single_precision(trial, tmp_path):
    frame = trial.assign(score=trial.index % 2, income=np.float32(0.3), region=trial.index % 3)
    labels = {
        "age": {18: "Refused"},
        "score": {0: "Alive", 1: "Dead"},
        "region": {0: "a", 1: "b", 2: "b"},
    }
    frame.to_stata(path := tmp_path / "trial.dta", write_index=False, value_labels=labels)
    X, y, notes = load(path)
    np.testing.assert_array_equal(X[["age", "region"]], frame[["age", "region"]])
    assert X["income"].dtype == np.float32
    assert (X["income"] == np.float32(0.3)).all()
    assert y["outcome"].tolist() == frame["score"].tolist()
    assert any(re.search(r"'score'.* 0 is 'Alive'.* 1 is 'Dead'", note) for note in notes)


def test_a_workbooks_percentages_are_read_as_shown(trial, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        trial.assign(age=trial["age"] / 100).to_excel(book, index=False)
        for cell in book.sheets["Sheet1"]["A"][1:]:
            cell.number_format = "0%"
    assert_is_the_trial(load(path), trial)


def test_long_identifiers_beside_a_gap_stay_distinct(trial, tmp_path):
    homes = pd.array([None, *range(10**17, 10**17 + 199)], "Int64")
    trial.assign(home=homes).to_parquet(path := tmp_path / "trial.parquet")
    _, y, notes = load(path, "--cluster", "home", "--missing", "ignore")
    assert y["cluster"].nunique() == 199
    assert any(re.search(r"'home' is missing.* 1 row", note) for note in notes)


def test_a_word_for_missing_is_noted_and_can_be_taken_literally(trial, tmp_path):
    frame = trial.assign(region=["NA", "EU"] * 100)
    (path := tmp_path / "trial.csv").write_bytes(text(frame, na_rep="NA").encode())
    assert any(re.search(r"'income'.*'NA' as missing", note) for note in load(path)[2])
    with pytest.raises(ValueError, match=r"'region'.* 100 rows.*--text 'region'"):
        load(path, "--stratum", "region")
    assert load(path, "--stratum", "region", "--text", "region")[1]["stratum"].nunique() == 2


def test_yes_and_no(trial, tmp_path):
    words = np.where(trial["score"] > 0, ["Yes", "yes"] * 100, ["NO", "n"] * 100)
    frame = trial.assign(score=words, arm=trial["arm"] == "drug")
    (path := tmp_path / "trial.csv").write_text(text(frame), encoding="utf-8")
    np.testing.assert_array_equal(load(path)[1], np.c_[trial["score"] > 0, frame["arm"]])


LATER = f"{(pd.Timestamp.now().year + 20) % 100:02}"
FAULTS = {
    "a stray word": (
        lambda f: text(with_cell(f, "age", "forty")),
        "'age' holds numbers.*'forty'.* row 4.*--text",
    ),
    "a spreadsheet error": (
        lambda f: text(with_cell(f, "score", "#DIV/0!")),
        "'score' holds numbers.*'#DIV/0!'",
    ),
    "a stray date": (
        lambda f: text(with_cell(f, "joined", "2021-02-30")),
        "'joined' holds dates.*'2021-02-30'",
    ),
    "mixed decimal signs": (
        lambda f: text(with_cell(f, "income", "12,5")),
        "'income' holds numbers.*'12,5'",
    ),
    "open dates": (
        lambda f: text(f.assign(joined=["01/02/2024", "03/04/2024"] * 100)),
        "'01/02/2024'.*--dates",
    ),
    "open decimals": (
        lambda f: text(f.drop(columns="income").assign(score=["1,234", "2,500"] * 100), sep=";"),
        "1.234.*--decimal",
    ),
    "a short row": (lambda f: text(f) + "1,2\n", "Line 202.* 2 cells.* has 6"),
    "an open quote": (
        lambda f: text(f, sep=";") + '1;a;2;2021-01-01;drug;"3\n1;a;2;2021-01-01;drug;3\n',
        "runs over whole rows",
    ),
    "a repeated name": (lambda f: text(f).replace("income", "age"), "several columns named 'age'"),
    "a mistyped arm": (
        lambda f: text(with_cell(f, "arm", "drgu")),
        r"'drgu' \(1 row\).*--treated and --control",
    ),
    "an open century": (lambda f: text(f.assign(joined=f"1/31/{LATER}")), "century"),
    "a late stray word": (
        lambda f: text(pd.concat([f, with_cell(f, "income", "lots")])),
        "'income' holds numbers.*'lots'.* row 204",
    ),
    "no rows": (lambda f: text(f[:0]), "no rows"),
    "nothing": (lambda f: "", "is empty"),
}


@pytest.mark.parametrize(("write", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named(trial, tmp_path, write, message):
    (path := tmp_path / "trial.csv").write_bytes(write(trial).encode())
    with pytest.raises(ValueError, match=message):
        load(path)


def test_flags_settle_what_is_ambiguous(trial, tmp_path):
    frame = trial.assign(joined="01/02/2024", income="1.234", age=["007", "7"] * 100, score=1)
    (path := tmp_path / "trial.csv").write_bytes(text(frame, sep=";").encode())
    X = load(path, "--dates", "day-first", "--decimal", ",", "--text", "age")[0]
    assert X.iloc[0, :3].tolist() == ["007", 1234, pd.Timestamp("2024-02-01")]


@pytest.mark.parametrize(
    ("written", "point", "comma"),
    [
        ("1,234", 1234, 1.234),
        ("0,123", None, 0.123),
        ("1.234,5", None, 1234.5),
        ("(12.5)", -12.5, None),
        ("-$3", -3, -3),
        ("7-", -7, -7),
        ("1E-3", 0.001, 0.001),
        ("１２", 12, 12),
        ("1,23,4", None, None),
        ("1-2", None, None),
    ],
)
def test_numbers(written, point, comma):
    found = [read_number(written, mark) for mark in ".,"]
    np.testing.assert_array_equal(found, np.array([point, comma], dtype=float))


def test_a_file_past_the_limit_is_refused_unread(trial, tmp_path, monkeypatch):
    assert guards.MAX_CELLS >= 10 * 10_000_000 * 50
    trial.to_parquet(tmp_path / "trial.parquet")
    trial.to_csv(tmp_path / "trial.csv")
    monkeypatch.setattr("pandas.Int64Dtype", None)  # which reading Parquet needs
    monkeypatch.setattr(reading, "read_delimited", None)
    for name, kind in (("MAX_CELLS", "parquet"), ("MAX_BYTES", "csv")):
        monkeypatch.setattr(guards, name, 1000)
        with pytest.raises(ValueError, match="The limit is"):
            load(tmp_path / f"trial.{kind}")

"""The command's flags for a protocol, and the figure and table that go into a paper."""

import json
import re
from pathlib import Path

import joblib
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from matplotlib.figure import Figure

from sklearn_subgroups.plotting import ForestDisplay

EXPLORE = "explore trial.sav --outcome months --event died --treatment arm --stratum site --depth 0"
ODD = "=1+1 & 5%_<b>"


@pytest.fixture(autouse=True)
def saved(tmp_path):
    rng, n = np.random.default_rng(0), 600
    rows = pd.DataFrame({"age": rng.integers(40, 90, n), "year": rng.integers(2010, 2022, n)})
    rows["site"], rows["arm"] = rng.integers(3, size=n), rng.choice(["drug", "placebo"], n)
    rows.loc[:19, ["site", "arm"]] = 9, "drug"  # a stratum with one arm
    rows["grade"] = rng.choice([1, 2, 3], n, p=[0.55, 0.42, 0.03])
    rows["ward"] = rng.choice(["b", ODD], n)
    rows["months"] = rng.exponential(np.where(rows["arm"] == "drug", 20, 10))
    rows["died"] = 1 * (rng.random(n) < 0.8)
    labels = {"column_labels": {"age": "Age at entry"}}
    labels["variable_value_labels"] = {"grade": {1: "mild", 2: "moderate", 3: "grave"}}
    pyreadstat.write_sav(rows, tmp_path / "trial.sav", **labels)


def test_the_protocols_flags_reach_the_estimator(run):
    flags = "--adjust age --conditional --risk-groups 3 --better shorter --margin -0.2"
    assert run(f"{EXPLORE} --planned age=65,75 grade {flags} --save m.joblib").status == 0
    fitted = joblib.load("m.joblib")
    assert fitted.subgroups == {"age": ["65", "75"], "grade": None}
    assert (fitted.conditional, fitted.risk_groups, fitted.alternative, fitted.margin) == (
        True,
        3,
        "less",
        -0.2,
    )
    assert fitted.subgroups_["rule"].tolist()[3:7] == [
        *("age >= 75", "grade is 'mild'", "grade is 'moderate'", "grade is 'grave'")
    ]
    assert "A shorter time was taken as good." in fitted.summary().verdict


def test_the_page_has_the_users_words_medians_and_the_same_rows_throughout(run):
    result = run(f"{EXPLORE} --planned age=65 --unit patients --report r.html --json r.json")
    page, overall = (
        Path("r.html").read_text(),
        json.loads(Path("r.json").read_text())["results"][0]["overall"],
    )
    assert "On all 580 patients" in result.out
    assert not re.search(r"\brows\b", result.out)
    assert (
        f"<th>patients</th><td>{overall['n_control']}</td><td>{overall['n_treated']}</td>" in page
    )
    assert page.count("Age at entry") == 2
    assert re.search(r"<th>year</th><td>20\d\d\.", page)
    assert re.search(r"placebo: median [\d.]+ \(95% interval [\d.]+ to [\d.]+\)", page)


@pytest.mark.parametrize(
    ("name", "start"), [("f.pdf", b"%PDF"), ("f.SVG", b"<?xml"), ("f.png", b"\x89PNG")]
)
def test_the_figure_is_written_in_the_format_of_its_ending(run, name, start):
    assert run(f"{EXPLORE} --planned grade --figure {name}").status == 0
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    "flag", ["--figure f.docx", "--table t.pdf", "--better good", "--planned age=old"]
)
def test_a_wrong_value_is_refused_and_nothing_is_written(run, flag):
    assert run(f"{EXPLORE} {flag} --json r.json").status == 2
    assert [path.name for path in Path().iterdir()] == ["trial.sav"]


def test_the_table_has_the_fits_figures_and_the_users_text_stays_text(run):
    for name in ("t.csv", "t.xlsx", "t.tex"):
        assert run(f"{EXPLORE} --planned ward age=65 --table {name} --save m.joblib").status == 0
    fitted, table = joblib.load("m.joblib"), pd.read_csv("t.csv")
    for name in ("effect", "raw_standard_error", "standard_error", "lower", "events_treated"):
        assert table[name].tolist() == pytest.approx(fitted.subgroups_[name].tolist())
    assert table["subgroup"].tolist() == ["Overall", f"'{ODD}", "b", "< 65", "≥ 65"]
    assert table["interaction_p_value"][3] == pytest.approx(fitted.factors_["p_value"][1])
    cell = openpyxl.load_workbook("t.xlsx").active["B3"]
    assert (cell.value, cell.data_type) == (ODD, "s")
    assert r"\quad =1+1 \& 5\%\_$<$b$>$ & " in Path("t.tex").read_text()


def test_the_forest_plot_is_laid_out_for_a_paper(run):
    run(f"{EXPLORE} --planned grade age=65 --better longer --save m.joblib")
    fitted = joblib.load("m.joblib")
    ax = ForestDisplay.from_estimator(fitted, ax=Figure().subplots()).ax_
    (plot,), grave = ax.child_axes, fitted.subgroups_.iloc[3]
    ax.figure.draw_without_rendering()
    assert plot.get_position().width >= 0.4 * ax.get_position().width
    assert [text.get_text() for text in plot.texts] == ["← Favours drug", "Favours placebo →"]
    assert fitted.overall_.model in plot.get_xlabel()
    assert [fitted.overall_.effect] * 2 in [list(line.get_xdata()) for line in plot.lines]
    assert plot.get_xlim()[1] < grave.upper
    assert ">" in [line.get_marker() for line in plot.lines]
    sizes = [line.get_markersize() for line in plot.lines if line.get_marker() == "s"]
    assert sizes[0] > 2 * sizes[2]
    figures = re.findall(
        r"\.(\d+)", " ".join(t.get_text() for t in ax.texts if " to " in t.get_text())
    )
    assert set(map(len, figures)) == {2}


def test_a_fall_and_its_interval_have_one_sign(run):
    verdict = run(
        "explore trial.sav --outcome months --treatment arm --treated placebo --features age "
        "--waive all"
    ).out
    size, lower, upper = map(
        float,
        re.search(r"lowers 'months' by (\S+) \(95% interval (\S+) to (\S+);", verdict).groups(),
    )
    assert 0 < lower < size < upper

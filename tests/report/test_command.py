import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import SignificanceTreeClassifier, make_target
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report.__main__ import main
from tests.helpers import assert_same_estimate

ANALYZE = "analyze trial.csv --outcome score --treatment arm"


@pytest.fixture(autouse=True)
def saved(trial, tmp_path):
    trial.to_csv(tmp_path / "trial.csv", index=False)


def read(name):
    return Path(name).read_text(encoding="utf-8")


def test_the_default_is_the_librarys_tree_with_a_fixed_seed(run, trial):
    result = run(f"{ANALYZE} --report r.html --json r.json")
    X = trial[["age", "income", "joined", "region"]]
    y = make_target(trial["score"], trial["arm"], treated="drug")
    tree = SignificanceTreeClassifier(random_state=0).fit(X, y)
    assert result.status == 0
    assert result.out.startswith(str(tree.summary()))
    assert "Features\n  age, income, joined, region." in result.out
    assert "\x1b" not in result.err
    assert json.loads(read("r.json"))["results"][0]["p_value"] == tree.p_value_
    page = read("r.html")
    run(f"{ANALYZE} --report r.html --json r.json")
    assert read("r.html") == page


def test_several_methods_each_stand_alone(run):
    result = run(f"{ANALYZE} --method tree,forest scan bands individuals matched --report r.html")
    assert result.out.count("Effect confirmed") == 6
    assert "Picking the best" in " ".join(result.out.split())
    assert "Picking the best" in read("r.html")


def test_the_flags_reach_the_estimator(run, trial):
    trial.assign(site=trial.index % 2, ward=trial.index % 3, home=trial.index).to_csv(
        "trial.csv", index=False
    )
    flags = "--alpha 0.01 --alternative less --seed 3 --treated PLACEBO --propensity 0.5"
    run(
        f"{ANALYZE} {flags} --stratum site ward --cluster home --exclude Age,income --save m.joblib"
    )
    tree = joblib.load("m.joblib")
    assert (tree.alpha, tree.alternative, tree.random_state) == (0.01, "less", 3)
    assert list(tree.feature_names_in_) == ["joined", "region"]
    data = tree.summary().to_dict()["data"]
    assert (data["n_clusters"], data["n_strata"]) == (200, 6)
    assert "'placebo' (against 'drug') lowers" in tree.summary().verdict
    assert "Γ = 1.5" in run(f"{ANALYZE} --observational --gamma 1.5 --subgroup region").out
    assert "assuming no hidden bias" in run(f"{ANALYZE} --observational --method tree").out


def test_missing_outcomes_stop_it_unless_ignored(run, trial):
    trial.assign(score=trial["score"].mask(trial.index < 3)).to_csv("trial.csv", index=False)
    assert re.search(r"'score'.* 3 rows.* row 1\.", run(ANALYZE).err)
    result = run(f"{ANALYZE} --missing ignore --json r.json")
    assert json.loads(read("r.json"))["results"][0]["data"]["n_no_outcome"] == 3
    assert "note: " in result.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze trial.csv --outcome scroe --treatment arm", "Did you mean 'score'?"),
        ("analyze nothing.csv --outcome score --treatment arm", "not a file"),
        ("analyze trial.csv --outcome score", "--treatment"),
        ("analyze trial.csv --outcome arm --treatment arm", "both --outcome and --treatment"),
        ("analyze trial.csv --outcome region --treatment arm", "'region' holds the labels"),
        ("analyze trial.csv --outcome score --treatment region", "--treated and --control"),
        (f"{ANALYZE} --treated pill", "--treated 'pill' is not"),
        (f"{ANALYZE} --features age score", "'score' is the --outcome"),
        (f"{ANALYZE} --exclude incme", "Did you mean 'income'?"),
        (f"{ANALYZE} --method oak", "--method 'oak'"),
        (f"{ANALYZE} --alpha 5", "--alpha 5.0"),
        (f"{ANALYZE} --seed -1", "--seed -1"),
        (f"{ANALYZE} --gamma 2", "--observational"),
        (f"{ANALYZE} --observational --gamma 0.5", "--gamma 0.5"),
        (f"{ANALYZE} --observational --method scan", "needs a randomised treatment"),
        (f"{ANALYZE} --cluster region", "varies inside 3 clusters"),
        (f"{ANALYZE} --method tree scan --save m", "one estimator"),
        (f"{ANALYZE} --report ./trial.csv", "also an input"),
        (f"{ANALYZE} --report r --json r", "also --report"),
        (f"{ANALYZE} --report no/r.html", "does not exist"),
        (f"{ANALYZE} --report .", "is a folder"),
        ("predict trial.csv trial.csv --output o.csv", "not a saved model"),
        ("predict m.joblib trial.csv --output o.csv", "m.joblib"),
    ],
)
def test_a_users_error_is_one_message_and_changes_nothing(run, line, message):
    before = read("trial.csv")
    result = run(line)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert (os.listdir(), read("trial.csv")) == (["trial.csv"], before)


def test_a_link_to_the_input_is_not_written(run):
    os.link("trial.csv", "same.html")
    assert "also an input" in run(f"{ANALYZE} --report same.html").err


def test_if_one_output_fails_none_is_written(run, monkeypatch):
    def fill_the_disk(_, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    Path("r.html").write_text("old")
    monkeypatch.setattr(joblib, "dump", fill_the_disk)
    result = run(f"{ANALYZE} --report r.html --save m.joblib")
    assert (result.status, "No space left" in result.err) == (2, True)
    assert (sorted(os.listdir()), read("r.html")) == (["r.html", "trial.csv"], "old")


@pytest.mark.parametrize("model", ["m.joblib", "m.json"])
def test_predict_marks_a_differently_saved_file_and_keeps_formulas_as_text(run, trial, model):
    helped = trial["region"] == "North"
    trial["score"] = trial["score"] / 9 + (trial["arm"] == "drug") * (6 * helped - 2)
    trial.to_csv("trial.csv", index=False)
    run(f"{ANALYZE} --save m.joblib --json m.json")
    new = trial.assign(region=trial["region"].str.upper()).rename(columns=str.title).iloc[:, ::-1]
    new["=note"] = ["=1+1", "@x", "-3.5", "+a", "007"] * 40
    new.to_csv("new.csv", index=False, sep=";", decimal=",")
    assert run(f"predict {model} new.csv --output out.csv").status == 0
    assert pd.read_csv("out.csv")["in_subgroup"].tolist() == helped.astype(int).tolist()
    rows = list(csv.reader(read("out.csv").splitlines()))
    assert [row[-2] for row in rows[:6]] == ["'=note", "'=1+1", "'@x", "-3.5", "'+a", "007"]
    assert "also an input" in run(f"predict {model} new.csv --output new.csv").err


@pytest.mark.parametrize("model", ["m.joblib", "m.json"])
def test_predict_reads_booleans_and_gaps_however_they_are_spelt(run, trial, model):
    flag = trial.index % 2 == 0
    trial.assign(
        flag=flag, score=trial["score"] / 9 + (trial["arm"] == "drug") * (6 * flag - 2)
    ).to_parquet("t.parquet")
    flags = "--features flag age --save m.joblib --json m.json"
    run(f"analyze t.parquet --outcome score --treatment arm {flags}")
    Path("new.csv").write_text("flag,age\nTRUE,unknown\nfalse,unknown\n")
    assert run(f"predict {model} new.csv --output out.csv").status == 0
    assert pd.read_csv("out.csv")["in_subgroup"].tolist() == [1, 0]


@pytest.mark.parametrize("model", ["m.joblib", "m.json"])
def test_predict_says_when_nothing_was_confirmed(run, model):
    run(f"{ANALYZE} --features age --alternative less --save m.joblib --json m.json")
    assert "confirmed no effect" in run(f"predict {model} trial.csv --output out.csv").err


def test_a_file_named_json_is_never_unpickled(run):
    joblib.dump(SignificanceTreeClassifier(), "rule.json")
    assert "is not JSON" in run("predict rule.json trial.csv --output o.csv").err


def test_the_demo_writes_its_report_and_says_where(run):
    result = run("demo")
    assert "Overall effect confirmed" in result.out
    assert result.out.rstrip().endswith(str(Path("star_report.html").resolve()))
    assert "Overall effect confirmed" in read("star_report.html")


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "Running 'tree'" in run(ANALYZE).err


def test_without_the_extra_the_library_imports_and_the_command_says_what_to_install():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['matplotlib', 'jinja2', 'rich']));"
        "from sklearn_subgroups.report.__main__ import main; sys.exit(main(['demo']))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "pip install 'sklearn-subgroups[report]'" in result.stderr


def test_ids_and_gaps_are_named_as_in_the_file(tmp_path, capsys):
    rows = [f"p{i},{i},{i % 7},{i % 2},{'' if i < 3 else i % 5}" for i in range(60)]
    (file := tmp_path / "trial.csv").write_text("\n".join(["name,number,age,arm,week12", *rows]))
    flags = ["--outcome", "week12", "--treatment", "arm", "--missing", "ignore", "--all-features"]
    assert main(["analyze", str(file), *flags]) == 0
    printed = capsys.readouterr()
    assert "Features\n  age, number." in printed.out
    for note in (
        "'name' differs",
        "'number' has a different",
        "'week12' is missing",
    ):
        assert note in printed.err
    assert "'outcome'" not in printed.err


def test_the_librarys_remedies_come_in_the_commands_words(run, trial):
    trial.assign(copy=trial["score"]).to_csv("copy.csv", index=False)
    result = run("analyze copy.csv --outcome score --treatment arm")
    assert re.search(r"'copy' equals.*--exclude", result.err)
    trial.assign(CrossfitI3=trial["score"]).to_csv("named.csv", index=False)
    result = run("analyze named.csv --outcome score --treatment arm")
    assert "Column 'CrossfitI3' equals" in result.err  # the user's own words are never replaced
    trial.to_csv("trial.csv", index=False)
    result = run("analyze trial.csv --outcome score --treatment arm --subgroup region")
    assert "--method matched and --method individuals" in result.err


def test_a_fault_of_ours_is_not_blamed_on_the_user(run, trial, monkeypatch):
    trial.to_csv("trial.csv", index=False)
    monkeypatch.setattr("sklearn_subgroups.SignificanceTreeClassifier._fit", lambda self: None)
    with pytest.raises(TypeError):
        run("analyze trial.csv --outcome score --treatment arm")


EXPLORE = "explore trial.csv --outcome score --treatment arm --control placebo"


def test_explore_opens_its_page_with_three_answers_and_then_the_forest_plot(run):
    result = run(f"{EXPLORE} --alternative greater --planned Region --report t.html --json t.json")
    assert re.search(r"Harm is confirmed.* joined <", result.out.splitlines()[0])
    parts = ["the overall effect?", "Does it differ?", "Is anyone harmed?", "interaction p"]
    parts += ["Found by the search", "<h3>Worst case", "<h3>The arms at baseline"]
    places = [read("t.html").index(part) for part in parts]
    assert places == sorted(places)
    (saved,) = json.loads(read("t.json"))["results"]
    assert (saved["method"], saved["factors"][0]["factor"]) == ("explore", "region")


@pytest.mark.parametrize("model", ["m.joblib", "m.json"])
def test_predict_marks_the_explorers_rule(run, trial, model):
    run(f"{EXPLORE} --depth 1 --margin 1.5 --save m.joblib --json m.json")
    run(f"predict {model} trial.csv --output out.csv")
    marked = pd.read_csv("out.csv")["in_subgroup"]
    assert marked.tolist() == joblib.load("m.joblib").selected_.tolist()
    assert (marked == (trial["joined"] > "2021-05-15")).mean() > 0.85


def test_a_column_to_adjust_for_need_not_be_searched(run, trial):
    run(f"{EXPLORE} --features region --adjust age --save m.joblib")
    fitted = joblib.load("m.joblib")
    y = make_target(trial["score"], trial["arm"], treated="drug")
    assert_same_estimate(fitted.overall_, subgroup_effect(y, X=trial[["age"]]).overall)
    assert {column for rule in fitted.rules_ for column in rule.columns} == {"region"}


def test_several_arms_and_outcomes_by_flags(run, trial):
    arms = trial["arm"].mask((trial["arm"] == "drug") & (trial.index % 3 == 0), "5 mg")
    arms = arms.mask((arms == "drug") & (trial.index % 3 == 1), "diet")
    trial.assign(arm=arms, clicks=trial["age"] % 5, views=9).to_csv("trial.csv", index=False)
    flags = "--outcome clicks --denominator clicks=views --alternative score=less --margin score=1"
    pools = ["--treated", "diet", "dosed=drug,5 mg"]
    assert run(f"{EXPLORE} {flags} --save m.joblib", *pools).status == 0
    fitted = joblib.load("m.joblib")
    assert (fitted.alternative, fitted.margin) == ({"score": "less"}, {"score": 1})
    overalls = fitted.overalls_
    assert overalls["arm"].tolist() == ["diet", "dosed"] * 2
    assert overalls["mean_control"][2] == pytest.approx(
        (trial["age"] % 5)[arms == "placebo"].mean() / 9
    )
    run("predict m.joblib trial.csv --output out.csv")
    assert set(pd.read_csv("out.csv")["best_arm"]) <= {"placebo", "diet", "dosed"}
    assert "names no outcome" in run(f"{EXPLORE} --margin sales=1").err


@pytest.mark.parametrize("command", ["explore", "analyze"])
@pytest.mark.parametrize(
    ("flags", "measure"),
    [
        ("--outcome days --event seen", "hazard_ratio"),
        ("--outcome days --censored seen --measure rmst --horizon 3", "rmst"),
        ("--outcome grade --positive high top --measure odds_ratio", "odds_ratio"),
        ("--outcome days --weight age --measure ratio", "ratio"),
        ("--outcome days --received took", "complier"),
    ],
)
def test_each_measure_has_its_flags(run, trial, command, flags, measure):
    grade = pd.cut(trial["score"], [-99, 0, 3, 99], labels=["low", "high", "top"])
    took, seen = (trial["arm"] == "drug") & (trial.index % 5 > 0), trial.index % 3 > 0
    trial.assign(days=trial["score"] + 9, seen=seen, grade=grade, took=took).to_csv(
        "t.csv", index=False
    )
    line = f"{command} t.csv --treatment arm --features region joined --json t.json --report t.html"
    assert run(f"{line} {flags}").status == 0
    (saved,) = json.loads(read("t.json"))["results"]
    assert saved["measure"] == measure
    if "--positive" in flags:
        assert saved["overall"]["events_control"] == sum(
            (grade != "low") & (trial["arm"] != "drug")
        )


def test_sql_for_a_dialect_is_printed_and_saved(trial, run, tmp_path):
    trial.to_csv("trial.csv", index=False)
    line = "explore trial.csv --outcome score --treatment arm --json a.json --report a.html --sql"
    assert "no known SQL dialect" in run(line, "oracle").err
    printed = run(line, "mysql").out
    sql = json.loads((tmp_path / "a.json").read_text())["results"][0]["sql"]
    assert "`joined` >= CAST('2021-05" in sql
    assert sql in printed
    assert "`joined` &gt;= CAST" in (tmp_path / "a.html").read_text()


def figures(run, line):
    assert (result := run(f"{line} --json r.json")).status == 0, result.err
    return json.loads(read("r.json"))["results"]


@pytest.mark.parametrize("file", ["stacked.csv", "stacked.parquet"])
@pytest.mark.parametrize("command", ["explore", "analyze"])
def test_where_gives_the_result_of_a_file_of_those_rows(run, trial, file, command):
    wanted = trial.assign(measure="OS", visit=[1, 2] * 100)
    others = [
        wanted.assign(measure="PFS", score=0),
        wanted.assign(visit=3),
        wanted.assign(visit=None),
    ]
    stacked = pd.concat([others[0], wanted, *others[1:]]).astype({"visit": float})
    stacked.to_csv("stacked.csv", index=False)
    stacked.to_parquet("stacked.parquet", index=False)
    flags = "--outcome score --treatment arm --features age joined"
    expected = figures(run, f"{command} trial.csv {flags}")
    assert figures(run, f"{command} {file} {flags} --where measure=os visit=1,2") == expected
    assert re.search(r"200 of 800 .*measure=os and visit=1,2", read("r.json"))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (["region"], "names no label"),
        (["region=West"], "'West' is not.*'region' holds 'East, far'"),
        (["regoin=North"], "--where"),
        (["region=North", "region=East, far"], "No row.*region=North.*region=East, far"),
    ],
)
def test_a_where_that_cannot_be_met_is_refused(run, where, message):
    result = run(f"{ANALYZE} --where", *where)
    assert result.status == 2
    assert re.search(message, " ".join(result.err.split()))


def test_a_flags_codes_may_be_named(run, trial):
    reason = trial["age"] % 3  # as in ADaM, where any code above 0 is a reason for censoring
    trial.assign(
        days=trial["score"] + 10, CNSR=reason, died=reason == 0, status=1 + (reason == 0)
    ).to_csv("times.csv", index=False)
    line = "explore times.csv --outcome days --treatment arm --features joined"
    expected = figures(run, f"{line} --event died")
    assert figures(run, f"{line} --event status=2") == expected
    assert figures(run, f"{line} --censored CNSR=1,2") == expected
    assert figures(run, f"{line} --censored CNSR") == expected
    assert figures(run, f"{line} --event CNSR=0") == expected


def test_a_labels_other_spellings_count_unless_the_column_is_text(run, trial):
    died, later = trial["age"] % 2, trial.index >= 100  # as when two exports are joined
    trial.assign(
        days=trial["score"] + 10,
        died=died,
        status=np.where(later, (died + 1.0).astype(str), (died + 1).astype(str)),
        itt=np.where(later, "y", "Y"),
    ).to_csv("times.csv", index=False)
    line = "explore times.csv --outcome days --treatment arm --features joined"
    expected = figures(run, f"{line} --event died")
    assert figures(run, f"{line} --event status=2 --where itt=Y") == expected
    assert "--event takes '2', '2.0'" in read("r.json")
    assert "--where takes 'Y', 'y'" in read("r.json")
    figures(run, f"{line} --event died --where itt=Y --text itt")
    assert "100 of 200 rows" in read("r.json")


def test_a_cost_column_is_found_as_other_names_are(run):
    assert figures(run, f"{ANALYZE} --cost AGE") == figures(run, f"{ANALYZE} --cost age")
    refusal = " ".join(run(f"{ANALYZE} --cost age --exclude age").err.split())
    assert re.search(r"--cost 'age'.*table of features", refusal)


@pytest.mark.parametrize(
    ("flag", "written", "plain"),
    [("--cost", "1e-3", "0.001"), ("--cost", "-2.5E+1", "-25"), ("--propensity", "5e-1", "0.5")],
)
def test_a_number_with_an_exponent_is_no_columns_name(run, flag, written, plain):
    assert figures(run, f"{ANALYZE} {flag}={written}") == figures(run, f"{ANALYZE} {flag}={plain}")


@pytest.mark.parametrize(
    ("file", "codes"),
    [
        ("a.csv", ["1", "01"]),
        ("a.csv", ["1.1", "1.10", "1.2.1", "2"]),
        ("a.parquet", ["1.1", "1.10"]),
    ],
)
def test_codes_that_only_look_like_one_number_stay_apart(run, trial, file, codes):
    frame = trial.assign(code=np.resize(codes, 200))
    frame.to_csv("a.csv", index=False)
    frame.to_parquet("a.parquet")
    figures(
        run,
        f"explore {file} --outcome score --treatment arm --features age --where code={codes[0]}",
    )
    assert f"Only the {200 // len(codes)} of 200 rows" in read("r.json")


def test_a_negative_number_of_rows_to_skip_is_refused(run):
    result = run(f"{ANALYZE} --skip-rows -1")
    assert result.status == 2
    assert "--skip-rows" in result.err


def test_a_tiny_alpha_is_not_called_a_certainty(run):
    result = run(f"{ANALYZE} --alpha 1e-12")
    assert "99.9999999999% interval" in " ".join(result.out.split())


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_a_terminated_command_leaves_no_draft(run):
    program = """
import os, signal, sys
from sklearn_subgroups.report.__main__ import command
os.replace = lambda *paths: print("drafted") or signal.raise_signal(signal.SIGTERM)
command()
"""
    words = f"{ANALYZE} --all-features --json r.json".split()
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert "drafted" in done.stdout
    assert done.returncode
    assert os.listdir() == ["trial.csv"]

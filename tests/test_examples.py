import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from sklearn_subgroups import DesignWarning

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def run(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_demo(capsys):
    output = run("01_who_did_small_classes_help.py", capsys)
    for part in ("Effect confirmed", "Who", "How much", "How sure", "What is not claimed"):
        assert part in output


def test_the_aide_finding_does_not_survive_its_design(capsys):
    with pytest.warns(DesignWarning):
        output = " ".join(run("02_did_teacher_aides_help_anyone.py", capsys).split())
    for row in (
        *("4263 3.479 2.547", "620 36.066 6.055", "3643 1.309 2.772"),
        *("4063 -0.291 2.277", "706 18.703 5.180", "3357 0.100 2.478"),
    ):
        assert row in output
    aide_pupils, _, aide_classrooms, *small = map(float, re.findall(r": p = ([\d.]+)", output))
    assert max(aide_pupils, *small) <= 0.05 < aide_classrooms


def test_the_prostate_answer_depends_on_the_split(capsys):
    output = run("03_does_oestrogen_help_the_top_ranked.py", capsys)
    assert 0 < int(re.findall(r"Of 200 splits, (\d+) certified", output)[0]) < 200


@pytest.mark.filterwarnings("ignore")  # EconML's own
def test_a_cut_is_certified_on_a_causal_forest(capsys):
    pytest.importorskip("econml", reason="needs EconML")
    assert "Effect confirmed" in run("04_how_far_down_a_causal_forest_should_i_treat.py", capsys)


def test_the_figure_shows_most_gainers_found(capsys):
    output = run("05_which_individuals_gained.py", capsys)
    assert int(re.findall(r"Found (\d+)%", output)[0]) > 80
    assert len(plt.gcf().axes) == 3


def test_steering_by_hand_takes_several_steps(capsys):
    output = run("06_can_i_steer_the_search_myself.py", capsys)
    estimates = [float(value) for value in re.findall(r"FDR estimate ([\d.]+)>", output)]
    assert estimates[0] > estimates[1] > estimates[2] > 0.2
    assert "Effect confirmed" in output


def test_the_cohort_ends_in_a_table_of_gammas(capsys):
    output = run("07_who_gains_weight_after_quitting.py", capsys)
    assert "Effect confirmed" in output
    assert "gamma_max" in output


def test_matching_brings_the_survey_near_the_experiment(capsys):
    output = run("08_can_matching_replace_an_experiment.py", capsys)
    experiment, raw, matched = (int(v.replace(",", "")) for v in re.findall(r"\$(\S+) \(", output))
    assert (experiment, raw) == (1794, -8498)
    assert abs(matched - experiment) < 700


def test_the_survival_trial_confirms_one_arm(capsys):
    output = run("09_a_three_arm_survival_trial.py", capsys)
    assert re.search(r" 1 of 2 .*'Lev\+5FU' \(against 'Obs'\) lengthens", output)
    assert "Wrote colon.html" in output


def test_the_launch_review_finds_the_slow_phones(capsys):
    output = run("10_should_we_launch.py", capsys)
    assert re.search(r"Harm in 'latency'.*'new' is confirmed.* platform is 'android'", output)
    assert '"device_age" > 5.5' in output


def test_the_readmes_example_prints_what_it_shows(capsys):
    readme = (EXAMPLES.parent / "README.md").read_text(encoding="utf-8")
    code, shown = (
        re.findall(f"```{kind}\n(.*?)```", readme, re.S)[0] for kind in ("python", "text")
    )
    exec(code, {})
    assert capsys.readouterr().out.startswith(shown.removesuffix("...\n"))


def test_the_readmes_headline_figures_are_those_of_the_generated_pages():
    readme, study, speed = (
        (EXAMPLES.parent / name).read_text(encoding="utf-8")
        for name in ("README.md", "doc/validity.md", "doc/speed.md")
    )

    def column(page, title, name):
        """Of the section's first table, by its rows' names."""
        table = re.search(r"(?m)(?:^\|.*\n)+", page.partition(f"## {title}\n")[2])[0]
        header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
        return {row[0]: float(row[header.index(name)].strip("*").split()[0]) for row in rows}

    def highest(title, name):
        return max(column(study, title, name).values())

    for claim in (
        f"confirms up to {highest('Trees and forests', 'usual workflow'):.0%} of trials",
        f"confirms at most {highest('Trees and forests', 'tree'):.1%},",
        f"misses it in at most {highest('The explorer', 'any interval'):.1%} of trials",
        f"takes {column(speed, 'Default fits', '1,000,000 rows')['`SubgroupExplorer`']} seconds",
    ):
        assert claim in " ".join(readme.split())

"""What the explorer ships agrees with what it found, in every form."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_subgroups import InputError, Rule, SubgroupExplorer, make_target
from sklearn_subgroups._core.features import Table
from sklearn_subgroups._core.policy.decision import Decision
from sklearn_subgroups.explore.stream import census
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import build_report
from sklearn_subgroups.report.__main__ import main
from tests.helpers import select_in_sqlite

N = 6000
RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.random(N), "b": RNG.random(N), "g": RNG.choice(list("pqrst"), N)})
NOISE, ARM, ARMS = RNG.normal(size=N), RNG.integers(2, size=N), RNG.integers(3, size=N)


def explore(effect, **options):
    y = make_target(ARM * effect + NOISE, ARM)
    return SubgroupExplorer(random_state=0, **{"alternative": "greater"} | options).fit(X, y)


def explore_arms(first, second, labels=(0, 1, 2), **options):
    outcome = np.choose(ARMS, [0, first, second]) + NOISE
    arms = pd.Series(labels).to_numpy()[ARMS]
    y = make_target(outcome, arms, treated=list(labels[1:]), control=labels[0])
    return SubgroupExplorer(alternative="greater", random_state=0, **options).fit(X, y), y


def values_in_sqlite(expression, X):
    with closing(sqlite3.connect(":memory:")) as connection:
        X.to_sql("people", connection, index=False)
        return [row[0] for row in connection.execute(f"SELECT {expression} FROM people")]


def assert_all_forms_agree(fitted, X):
    facts = json.loads(json.dumps(fitted.summary().to_dict()))
    marked, arms = fitted.predict(X) == 1, fitted.predict_arm(X)
    for selected in (
        fitted.rule_.mask(X),
        Rule.from_dict(facts["rule"]).mask(X),
        select_in_sqlite(fitted.rule_.to_sql("sqlite"), X),
        arms != facts["decision"]["arms"][0],
        fitted.decision_function(X) > 0,
    ):
        np.testing.assert_array_equal(selected, marked)
    assert Decision.from_dict(facts["decision"]).predict_arm(Table(X)).tolist() == arms.tolist()
    assert values_in_sqlite(fitted.to_sql("sqlite"), X) == arms.tolist()
    assert ("Nobody is marked" in facts["verdict"]) == fitted.rule_.is_nobody


@pytest.mark.parametrize(
    "harmed",
    [
        X["a"] < 0.025,
        (X["a"] < 0.25) & (X["b"] < 0.5),
        (X["a"] > 0.9) | (X["g"] == "p") & (X["b"] < 0.5),
    ],
    ids=["few", "a corner", "two groups"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_harmed_are_taken_out_and_the_rest_are_not(harmed, sign):
    fitted = explore(
        sign * np.where(harmed, -0.9, 1), alternative="greater" if sign > 0 else "less"
    )
    assert fitted.selected_[harmed].mean() < 0.1
    assert fitted.selected_[~harmed].mean() > 0.9
    assert "missing" not in str(fitted.rule_)
    assert fitted.summary().to_dict()["n_selected"] == fitted.selected_.sum()
    assert_all_forms_agree(fitted, X)


def test_a_gain_inside_an_average_harm_is_still_marked():
    gains = (X["a"] > 0.75) & (X["b"] > 0.5)
    fitted = explore(np.where(gains, 1, -1))
    assert fitted.overall_.ci[1] < 0
    assert np.mean(fitted.selected_ == gains) > 0.98


def test_with_no_direction_it_marks_rises_whatever_the_data():
    fitted = explore(np.where(X["a"] < 0.5, -1, 0.4), alternative="two-sided")
    assert (fitted.direction_, np.mean(fitted.selected_ == (X["a"] >= 0.5)) > 0.95) == (1, True)
    falls = explore(-1, alternative="two-sided")
    assert falls.significant_
    assert falls.rule_.is_nobody
    assert "set the alternative to 'less'" in falls.summary().verdict
    assert explore(-1, alternative="less").rule_.is_everyone


def test_a_margin_is_in_the_headline():
    fitted = explore(0.3, margin=0.6)
    assert fitted.rule_.is_nobody
    overall, *_, who = (answer.text for answer in fitted.summary()._answers)
    assert overall.endswith("which is not beyond the margin of 0.6.")
    assert who == "Nobody is marked, as no rise beyond the margin of 0.6 is confirmed."
    assert "verdict confirmed" not in build_report(fitted)
    assert "margin of 0.1: everyone" in explore(0.6, margin=0.1).summary().verdict


@pytest.mark.parametrize("depth", [1, 2])
def test_a_harm_that_is_smaller_than_the_margin_is_taken_out_too(depth):
    rng = np.random.default_rng(1)
    many, arm = pd.DataFrame(rng.random((40_000, 12))).add_prefix("x"), np.arange(40_000) % 2
    harmed = (many.iloc[:, :depth] < 0.25).all(axis=1) & (many["x0"] < 0.025 * 10 ** (depth - 1))
    y = make_target(arm * np.where(harmed, -0.4, 3) + rng.normal(size=40_000), arm)
    marked = (
        SubgroupExplorer(alternative="greater", margin=0.6, random_state=0)
        .fit(many, y)
        .predict(many)
    )
    assert marked[harmed].mean() < 0.1 < 0.95 < marked[~harmed].mean()


def test_a_rise_that_only_the_overall_test_confirms_is_explained():
    fitted = explore(0.052 - explore(0, outcome_model=None).overall_.effect, outcome_model=None)
    verdict = fitted.summary().to_dict()["verdict"]
    assert verdict.startswith("Overall effect confirmed")
    assert "Nobody is marked, as no rise is confirmed once the search is allowed for" in verdict


def test_one_arm_with_a_margin_has_one_answer():
    fitted = explore(np.where(X["a"] > 0.5, 1.5, 0), margin=0.5)
    assert np.mean(fitted.selected_ == (X["a"] > 0.5)) > 0.95
    assert_all_forms_agree(fitted, X)


def test_many_harms_are_kept_as_exceptions():
    rng, n = np.random.default_rng(0), 30_000
    frame = pd.DataFrame(rng.random((n, 12)), columns=list("abcdefghijkl"))
    harmed = ((frame < 0.25).to_numpy().reshape(n, 6, 2).all(axis=2)).any(axis=1)
    arm = rng.integers(2, size=n)
    y = make_target(arm * np.where(harmed, -1.5, 3) + rng.normal(size=n), arm)
    fitted = SubgroupExplorer(alternative="greater", outcome_model=None, random_state=0).fit(
        frame, y
    )
    assert np.mean(fitted.selected_ != harmed) > 0.98
    assert (fitted.rule_.to_dict()["format_version"], len(fitted.rule_.conditions)) == (2, 12)
    assert_all_forms_agree(fitted, frame[:2000])


class TestSeveralArms:
    segment = X["g"] == "p"

    def test_a_group_that_the_best_arm_harms_gets_the_next(self):
        fitted, y = explore_arms(np.where(self.segment, -1, 1), 0.3)
        np.testing.assert_array_equal(fitted.predict_arm(X), np.where(self.segment, 2, 1))
        assert fitted.rule_.is_everyone
        assert (
            f"{1 - self.segment.mean():.0%} get 1, {self.segment.mean():.0%} get 2"
            in fitted.summary().verdict
        )
        assert "CASE WHEN" in build_report(fitted)
        assert_all_forms_agree(fitted, X)
        by_arm = [
            np.sqrt(rows.mean())
            * subgroup_effect(make_target(y["outcome"], ARMS, treated=k, control=0), rows).inside.z
            for k, rows in ((1, ~self.segment), (2, self.segment))
        ]
        assert fitted.score(X, y) == pytest.approx(sum(by_arm))

    @pytest.mark.parametrize("second", [np.where(X["a"] > 0.9, 3, 0.2), 4 * X["b"] - 1 - X["a"]])
    def test_a_short_list_comes_near_the_best_bound_of_all(self, second):
        fitted, _ = explore_arms(1, second)
        best = np.zeros((3, N))
        for row in fitted.subgroups_.query("p_value <= 0.05 and lower > 0").itertuples():
            arm = int(row.arm)
            best[arm] = np.maximum(best[arm], row.lower * fitted.rules_[row.Index].mask(X))
        arms = fitted.predict_arm(X)
        assert best[arms, np.arange(N)].sum() > 0.98 * best.max(axis=0).sum()
        assert (arms[second > 2.5] == 2).all()
        assert 0.1 < np.mean(arms == 1) < 0.95
        assert len(fitted.summary().to_dict()["decision"]["steps"]) <= 6

    def test_equal_arms_give_a_short_decision(self):
        fitted, _ = explore_arms(1, 1)
        assert len(fitted.summary().to_dict()["decision"]["steps"]) <= 2

    @pytest.mark.parametrize(
        "labels", [(0, 1, 2), (0.0, 2.5, 5.0), ("none", "it's", 'a"b'), (-1, 10, 5)], ids=str
    )
    def test_the_arms_keep_their_type(self, labels):
        fitted, y = explore_arms(
            np.where(X["a"] < 0.3, 2, -2), np.where(X["a"] > 0.7, 2, -2), labels
        )
        expected = pd.Series(labels).to_numpy()[[1, 0, 2]]
        new = X[:3].assign(a=[0.1, 0.5, 0.9])
        for own in (fitted, SubgroupExplorer(max_depth=1, random_state=0).fit(X[99:], y[99:])):
            assert (arms := own.predict_arm(new)).dtype == expected.dtype
            assert arms.tolist() == expected.tolist()
        assert_all_forms_agree(fitted, X)

    @pytest.mark.parametrize(("arms", "options"), [(ARM == 1, {}), (ARM + 1, {"treated": 2})])
    def test_two_arms_keep_theirs_too(self, arms, options):
        y = make_target(ARM * np.sign(X["a"] - 0.5) + NOISE, arms, **options)
        found = SubgroupExplorer(random_state=0).fit(X, y).predict_arm(X)
        assert (found.dtype, set(found)) == (arms.dtype, set(arms))

    def test_the_command_names_the_arm(self, tmp_path, monkeypatch, capsys):
        monkeypatch.chdir(tmp_path)
        outcome = np.choose(ARMS, [0, np.where(self.segment, -1, 1), 0.3]) + NOISE
        X.assign(arm=ARMS, y=outcome).to_csv("t.csv", index=False)
        line = "explore t.csv --outcome y --treatment arm --control 0 --all-features --sql sqlite"
        assert main([*line.split(), "--json", "r.json", "--save", "m.joblib"]) == 0
        sql, expected = (
            capsys.readouterr().out.splitlines()[-1],
            np.where(self.segment, 2, 1).tolist(),
        )
        assert values_in_sqlite(sql, X) == expected
        assert json.loads((tmp_path / "r.json").read_text())["results"][0]["sql"] == sql.strip()
        for saved in ("r.json", "m.joblib"):
            assert main(["predict", saved, "t.csv", "--output", "o.csv"]) == 0
            assert pd.read_csv("o.csv")["best_arm"].tolist() == expected


@pytest.mark.parametrize("arms", [{"treated": 1, "control": 0}, {"treated": [1, 2], "control": 0}])
def test_a_table_in_batches_takes_out_the_same_rows(tmp_path, monkeypatch, arms):
    monkeypatch.setattr(census, "N_SAMPLED", 1000)
    frame = X[["g"]].assign(band=(4 * X["a"]).astype(int), arm=ARMS)
    harmed = (frame["g"] == "p") & (frame["band"] == 0)
    frame["y"] = (ARMS == 1) * np.where(harmed, -2, 1) + NOISE
    frame.to_parquet(tmp_path / "t.parquet")
    explorer = SubgroupExplorer(alternative="greater", random_state=0)
    explorer.fit_table(tmp_path / "t.parquet", outcome="y", treatment="arm", **arms)
    np.testing.assert_array_equal(explorer.predict(frame[["g", "band"]]), ~harmed)
    takes_part = np.max(arms["treated"]) >= ARMS
    assert explorer.summary().to_dict()["n_selected"] == np.sum(~harmed & takes_part)


@pytest.mark.parametrize("option", ["subgroups", "adjust", "rule_features"])
def test_a_generator_is_refused_and_a_list_of_it_works(option):
    with pytest.raises(InputError, match="list") as caught:
        explore(1, **{option: (name for name in ["g"])})
    assert caught.value.parameter == option
    assert explore(1, max_depth=0, **{option: ["g"]}).significant_


MEASURES = ["difference", "risk", "ratio", "odds_ratio", "hazard_ratio", "rmst", "survival"]
MEASURES += ["metric", "complier"]


def draw_trial(rng, measure, design, n_arms, size):
    """Features, and ``make_target``'s columns. The effect changes sign by a short rule."""
    n = int(rng.choice([500, 1500]))
    frame = pd.DataFrame({"a": rng.random(n), "g": rng.choice(list("pqr"), n)})
    frame["b"] = np.where(rng.random(n) < 0.1, np.nan, rng.integers(5, size=n))
    groups = [frame["a"] < rng.choice([0.1, 0.3, 0.7]), frame["g"] == "p", frame["b"] > 2]
    groups += [groups[0] & groups[1], groups[1] & ~groups[2], groups[0] | frame["b"].isna()]
    unit = np.arange(n) // {"clusters": 5}.get(design, 1)
    arm = rng.integers(n_arms + 1, size=n)[unit]
    columns = {
        "strata": {"stratum": rng.integers(4, size=n)},
        "clusters": {"cluster": unit},
        "weights": {"weight": rng.uniform(0.5, 2, n)},
    }.get(design, {})
    if design == "pairs":
        arm, columns = np.arange(n) % (n_arms + 1), {"matched_set": np.arange(n) // (n_arms + 1)}
    effects = [
        rng.choice([-1, 1, 1]) * size * np.where(groups[rng.integers(len(groups))], -1.5, 1)
        for _ in range(n_arms)
    ]
    takes = (arm > 0) & (rng.random(n) < (0.7 if measure == "complier" else 1))
    latent = frame["a"].to_numpy() - 0.5 + takes * np.choose(arm, [0, *effects])
    share, time, end = (
        1 / (1 + np.exp(-2 * latent)),
        rng.exponential(np.exp(latent)),
        rng.uniform(1, 4, n),
    )
    columns |= {"outcome": 1.0 * (rng.random(n) < share)}
    if measure in ("hazard_ratio", "rmst", "survival"):
        columns |= {"outcome": np.minimum(time, end), "event": time < end}
    columns |= {
        "difference": {"outcome": latent + rng.normal(size=n)},
        "ratio": {"outcome": rng.poisson(2 * np.exp(latent))},
        "metric": {"outcome": rng.binomial(1 + unit % 6, share), "denominator": 1 + unit % 6},
        "complier": {"received": takes},
    }.get(measure, {})
    return frame, columns | {"treatment": arm, "control": 0}


@settings(max_examples=90)
@given(
    seed=st.integers(0, 10**6),
    measure=st.sampled_from(MEASURES),
    design=st.sampled_from(["simple", "strata", "clusters", "pairs", "weights"]),
    n_arms=st.integers(1, 2),
    size=st.sampled_from([0.5, 1, 2]),
    alternative=st.sampled_from(["greater", "less", "two-sided"]),
    margin=st.sampled_from([0, 0, 0.05]),
    max_depth=st.sampled_from([1, 2, 2, 3]),
    outcome_model=st.sampled_from([None, None, "auto"]),
)
def test_what_is_shipped_agrees_with_what_was_found(seed, measure, design, n_arms, size, **options):
    frame, columns = draw_trial(np.random.default_rng(seed), measure, design, n_arms, size)
    asked = {"measure": "difference" if measure in ("risk", "metric", "complier") else measure}
    asked |= {"horizon": 0.8} if measure in ("rmst", "survival") else {}
    y = make_target(**columns, treated=[1, 2] if n_arms == 2 else 1)
    explorer = SubgroupExplorer(n_draws=200, random_state=0, **asked, **options)
    fitted, arms = explorer.fit(frame, y), explorer.predict_arm(frame)
    assert_all_forms_agree(fitted, frame)

    table, is_ratio = fitted.subgroups_, measure in ("ratio", "odds_ratio", "hazard_ratio")
    limit = {"risk": 1, "complier": 1, "survival": 1, "rmst": 0.8}.get(measure, np.inf)
    for figures in (table, fitted.overalls_):
        tested = figures.dropna(subset="lower")
        assert (tested["lower"] <= tested["effect"]).all()
        assert (tested["effect"] <= tested["upper"]).all()
        values = figures[["lower", "effect", "upper"]].stack().dropna()
        assert values.between(0 if is_ratio else -limit, limit).all()
    gaps = table.dropna(subset="difference_lower")
    assert gaps["difference"].between(gaps["difference_lower"], gaps["difference_upper"]).all()

    # Without a model, the overlap has an estimate that does not come from the explorer's own
    # tables.
    good = (-1 if options["alternative"] == "less" else 1) * (
        -1 if measure == "hazard_ratio" else 1
    )
    harmed = table[(table["p_value"] <= 0.05) & (good * (table["effect"] - is_ratio) < 0)]
    for row in harmed.index[:: 1 + len(harmed) // 40] if options["outcome_model"] is None else ():
        arm = int(table["arm"][row]) if n_arms == 2 else 1
        if (overlap := fitted.rules_[row].mask(frame) & (arms == arm)).any():
            effect = subgroup_effect(
                make_target(**columns, treated=arm), overlap, **asked
            ).inside.effect
            assert not good * (effect - is_ratio) < -1e-9, table["rule"][row]


def test_a_positive_margin_does_not_keep_a_smaller_harm_out_of_the_headline():
    rng = np.random.default_rng(0)
    X, arm = pd.DataFrame({"new": rng.random(20_000) < 0.2}), np.arange(20_000) % 2
    y = make_target(arm * np.where(X["new"], -0.3, 1) + rng.normal(size=20_000), arm)
    explorer = SubgroupExplorer(alternative="greater", margin=0.5, random_state=0).fit(X, y)
    assert explorer.falls_.empty
    assert "Harm is confirmed where new is True (effect -0." in explorer.summary().verdict


def test_each_arm_counts_the_rows_whose_strata_lack_it():
    site, arm = np.arange(900) // 300, np.arange(900) % 3
    arm[(site == 0) & (arm == 2)] = 1
    rng = np.random.default_rng(0)
    y = make_target(rng.normal(size=900), arm, treated=[1, 2], control=0, stratum=site)
    summary = SubgroupExplorer(max_depth=0, random_state=0).fit(rng.random((900, 1)), y).summary()
    assert " ".join(str(summary).split()).count("leaves out 100 rows in strata") == 1

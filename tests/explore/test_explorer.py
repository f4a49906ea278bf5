"""What a user of the explorer sees."""

import io
import json

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, dunnett, t
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from sklearn_subgroups import (
    CrossfitI3,
    GATESBands,
    HonestSelector,
    MatchedSubgroupSelector,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    TESSScanner,
    get_rule,
    make_target,
)
from sklearn_subgroups.datasets import load_colon, make_constant_effect, make_null_trial
from sklearn_subgroups.explore import _findings
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import mixed_trial, select_in_sqlite

X, NOISE, HELPED = mixed_trial(3000, effect=0)
ARM = NOISE["treatment"].to_numpy() == 1
HARMED = ((X["age"] <= 30) & X["member"]).to_numpy()
Y = NOISE.assign(outcome=NOISE["outcome"] + ARM * (HELPED - 1.5 * HARMED))


def explore(X=X, y=Y, **options):
    return SubgroupExplorer(**{"random_state": 0} | options).fit(X, y)


def words(fitted):
    return " ".join(str(fitted.summary()).split())


@pytest.fixture(scope="module")
def fitted():
    return explore(alternative="greater", subgroups=["region", "age"])


def test_it_finds_who_gains_and_who_is_harmed(fitted):
    rise, fall = (fitted.rules_[own.index[0]].mask(X) for own in (fitted.rises_, fitted.falls_))
    assert HELPED[rise].mean() > 0.45
    assert HARMED[fall].mean() > 0.9
    assert fitted.heterogeneity_p_value_ < 1e-6
    assert f"Harm is confirmed where {fitted.falls_['rule'].iloc[0]}" in fitted.summary().verdict
    for part in ("flattered by the pick", "up to two conditions", "the smallest has "):
        assert part in words(fitted)


@pytest.mark.parametrize("margin", [0, 0.3])
@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_a_subgroup_is_confirmed_exactly_when_its_interval_says_so(margin, alpha):
    table = explore(margin=margin, alpha=alpha).subgroups_
    is_beyond = (table["lower"] > margin) | (table["upper"] < -margin)
    differs = (table["difference_lower"] > 0) | (table["difference_upper"] < 0)
    assert 0 < is_beyond.mean() < 1
    assert is_beyond.equals(table["p_value"] <= alpha)
    assert differs.equals(table["difference_p_value"] <= alpha)
    assert (table["lower"] < table["pointwise_lower"]).all()


def test_the_rule_has_the_largest_share_times_bound_among_all_subgroups(monkeypatch):
    kept = explore(margin=0.2)
    monkeypatch.setattr(_findings, "N_KEPT", 10**9)
    whole = explore(margin=0.2)
    table = whole.subgroups_
    assert kept.rule_ == whole.rules_[(table["n"] * (table["lower"] - 0.2)).idxmax()]
    assert kept.direction_ == 1
    np.testing.assert_array_equal(kept.predict(X), select_in_sqlite(kept.rule_.to_sql(), X))
    for share in (0, 0.05, 0.4, 1):
        large = table[table["n"] >= share * len(X)]
        bounds = large["effect"] - t.ppf(0.95, large["df"]) * large["standard_error"]
        case = kept.worst_case(share, alternative="greater")
        assert (case.bound, case.rule) == (
            pytest.approx(bounds.min()),
            whole.rules_[bounds.idxmin()],
        )
    with pytest.raises(ValueError, match="which way is good"):
        kept.worst_case()


def test_deep_tiers_keep_their_strongest_and_all_are_counted():
    trial = make_null_trial(1000, n_features=10, random_state=0)
    found = explore(trial.data, trial.target)
    sizes = found.subgroups_["tier"].value_counts()
    assert 200 <= sizes["two"] <= 400
    assert found.n_subgroups_ == 1 + sizes["one"] + 45 * 36 + 30 == 1911


def test_listed_subgroups_are_confirmed_and_unlike(fitted):
    for listed in (fitted.rises_, fitted.falls_):
        assert 1 <= len(listed) <= 3
        assert (listed["p_value"] <= 0.05).all()
        masks = [fitted.rules_[row].mask(X) for row in listed.index]
        noise = NOISE["outcome"] - X["member"]
        assert (
            np.triu(np.corrcoef([noise, *(mask * noise for mask in masks)])[1:, 1:], 1) < 0.72
        ).all()


def test_with_no_difference_the_overall_effect_is_the_guide_and_no_winner_is_named():
    trial = make_constant_effect(2000, effect=0.5, random_state=1)
    found = explore(trial.data, trial.target)
    assert found.heterogeneity_p_value_ > 0.05
    assert found.rule_.is_everyone
    assert "the overall effect is the best guide for all" in words(found)
    assert " > " not in words(found).partition("Worst case")[0]
    assert found.summary().to_frame()["rule"].tolist() == ["everyone"]


def test_the_direction_of_gain_decides_the_rule_and_never_a_test(fitted):
    less = explore(alternative="less", subgroups=["region", "age"])
    pd.testing.assert_frame_equal(less.subgroups_, fitted.subgroups_)
    assert (less.direction_, fitted.direction_) == (-1, 1)
    assert HARMED[less.selected_].mean() > 0.5
    assert less.score(X, Y) > 3
    assert less.worst_case().bound > 1 > -1 > fitted.worst_case().bound


def test_planned_subgroups_are_always_listed():
    frame = X.assign(rare=np.where(np.arange(3000) < 9, "yes", "no"))
    rule = explore().rule_
    found = explore(
        frame, subgroups={"As before": rule, "Rare": "rare", "pay": "income"}, max_depth=0
    )
    planned = found.subgroups_.query("tier == 'planned'")
    assert planned["name"].tolist() == ["As before", "Rare", "Rare", "pay", "pay", "pay"]
    assert planned["rule"].iloc[-1] == "income is missing"
    assert planned["reason"].iloc[2].endswith("a test needs 5 in each arm")
    assert (planned["p_value"].iloc[2], planned["n"].iloc[0]) == (1, rule.mask(X).sum())
    assert abs(planned["n"].iloc[3] - planned["n"].iloc[4]) <= 1
    assert "No test where rare is 'yes'" in words(found)


def test_a_factors_test_is_walds():
    found = explore(y=NOISE, subgroups="region", outcome_model=None)
    levels = [subgroup_effect(NOISE, X["region"] == r).inside for r in X["region"].unique()]
    effects, weights = np.array([(e.effect, e.standard_error**-2) for e in levels]).T
    wald = weights @ (effects - np.average(effects, weights=weights)) ** 2
    (row,) = found.factors_.itertuples()
    assert (row.factor, row.df) == ("region", 3)
    assert (row.statistic, row.p_value) == pytest.approx((wald, chi2.sf(wald, 3)), rel=0.03)


def test_the_family_never_depends_on_the_outcome(monkeypatch):
    monkeypatch.setattr(_findings, "N_KEPT", 10**9)
    assert explore().rules_ == explore(y=NOISE, random_state=1).rules_


def test_the_floor_is_a_count_so_a_small_share_of_many_rows_is_found():
    rng = np.random.default_rng(0)
    flag, arm = rng.random((2, 100_000)) < np.array([[0.002], [0.5]])
    y = make_target(arm * (0.1 - 1.2 * flag) + rng.normal(size=100_000), arm)
    found = explore(pd.DataFrame({"flag": flag, "x": rng.random(100_000)}), y, outcome_model=None)
    assert found.falls_["rule"].iloc[0] == "flag is True"


def test_dates_gaps_and_ordered_levels_make_rules_that_select_their_own_rows():
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(X["age"] * 9, "D")
    size = pd.Categorical.from_codes(np.arange(3000) % 5 - 1, ["s", "m", "l", "xl"], ordered=True)
    frame = X.assign(
        joined=days.mask(X["member"]), size=size, tail=np.where(X["member"], np.inf, X["age"])
    )
    found = explore(frame.drop(columns=["age", "member"]), subgroups=["size", "joined"])
    assert [rule.mask(frame).sum() for rule in found.rules_] == found.subgroups_["n"].tolist()
    assert not found.subgroups_["rule"].str.contains("region is missing").any()


def test_a_perfect_split_of_the_arms_is_the_clearest_of_effects():
    arm = np.arange(100) % 2
    found = explore(np.arange(100)[:, None] // 2 % 7, make_target(1.0 * arm, arm))
    assert found.significant_
    assert (found.subgroups_["upper"] == 1).all()
    assert found.heterogeneity_p_value_ == 1


def test_a_thousand_columns_work_and_far_more_are_refused_at_once():
    rng = np.random.default_rng(0)
    wide, arm = rng.random((200, 1000)) < 0.5, np.arange(200) % 2
    y = make_target(6.0 * arm * (wide[:, 7] * wide[:, 900] - 0.25) + rng.normal(size=200), arm)
    found = explore(wide, y, outcome_model=None)
    assert found.rules_[found.rises_.index[0]].columns == ["x7", "x900"]
    assert found.n_subgroups_ > 10**6
    with pytest.raises(
        ValueError, match=r"max_depth=3 makes about .* of 1,000 columns, and the limit"
    ):
        explore(wide, y, max_depth=3)


def test_through_a_pipeline_the_rule_is_on_the_users_columns():
    keep = make_column_transformer(("passthrough", ["region", "age"])).set_output(
        transform="pandas"
    )
    pipeline = make_pipeline(keep, SubgroupExplorer(margin=0.2, random_state=0)).fit(X, Y)
    assert "region" in get_rule(pipeline).columns
    np.testing.assert_array_equal(get_rule(pipeline).mask(X), pipeline.predict(X))


def test_inside_an_honest_selector_it_takes_the_direction():
    honest = HonestSelector(SubgroupExplorer(), alternative="less", random_state=0).fit(X, Y)
    assert honest.significant_
    assert HARMED[honest.selected_].mean() > 0.4


def test_a_saved_explorer_is_small_and_whole(fitted):
    joblib.dump(fitted, file := io.BytesIO())
    assert file.tell() < 300_000
    loaded = joblib.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(loaded.subgroups_, fitted.subgroups_)
    assert (loaded.rules_, words(loaded)) == (fitted.rules_, words(fitted))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_depth": 4}, "max_depth=4.*from 0 to 3"),
        ({"margin": -1}, "margin=-1"),
        ({"margin": 2, "measure": "ratio"}, "too large for a ratio"),
        ({"margin": {"sales": 1}}, "margin names 'sales', and the outcomes are 'outcome'"),
        ({"subgroups": ["regoin"]}, "Did you mean 'region'"),
        ({"subgroups": [HELPED]}, "subgroups holds a ndarray"),
        ({"adjust": ["height"]}, "adjust names 'height'"),
        ({"n_draws": 10}, "n_draws=10"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        explore(**options)


def test_the_overall_verdict_does_not_hang_on_the_seed_or_the_order():
    colon = load_colon(treated="Lev+5FU")
    y = colon.target.assign(outcome=colon.target.pop("event"))
    for seed in range(10):
        order = np.random.default_rng(seed).permutation(len(y))
        found = explore(colon.data.iloc[order], y.iloc[order], max_depth=0, random_state=seed)
        assert found.summary().verdict.startswith("Overall effect confirmed")


class TestSeveralArmsAndOutcomes:
    rng = np.random.default_rng(1)
    arm = rng.choice(["none", "mail", "call", "visit"], 3000)
    young, views = (X["age"] <= 44).to_numpy(), rng.poisson(5, 3000)
    outcomes = pd.DataFrame(
        {
            "sales": 5
            + (arm == "mail") * young
            + (arm == "call") * ~young * 1.5
            + rng.normal(size=3000),
            "complaints": 2 + 0.5 * (arm == "call") + rng.normal(size=3000),
            "clicks": rng.binomial(views, 0.3),
        }
    )
    y = make_target(
        outcomes, arm, treated=["mail", "call"], control="none", denominator={"clicks": views}
    )

    @pytest.fixture(scope="class")
    @classmethod
    def fitted(cls):
        directions = {"sales": "greater", "complaints": "less"}
        return explore(
            y=cls.y,
            alternative=directions,
            margin={"complaints": 0.1},
            measure={"clicks": "ratio"},
        )

    def test_the_target_names_its_arms_and_pools_them(self):
        assert self.y["arm"].cat.categories.tolist() == ["none", "mail", "call"]
        np.testing.assert_array_equal(self.y["treatment"] == -1, self.arm == "visit")
        pooled = make_target(
            self.young, self.arm, treated={"remote": ["mail", "call"]}, control="none"
        )
        assert pooled["treatment"].equals(self.y["treatment"])
        assert "'remote' (against 'none')" in words(
            SignificanceTreeClassifier().fit(X[["income"]], pooled)
        )

    def test_each_comparison_is_its_own_two_arm_analysis(self):
        found = explore(y=self.y, outcome_model=None, max_depth=0)
        for row in found.overalls_.itertuples():
            denominator = self.views if row.outcome == "clicks" else None
            y = make_target(
                self.outcomes[row.outcome],
                self.arm,
                treated=row.arm,
                control="none",
                denominator=denominator,
            )
            alone = subgroup_effect(y).overall
            assert (row.effect, row.standard_error) == pytest.approx(
                (alone.effect, alone.standard_error)
            )
            assert alone.p_value <= row.p_value <= min(6.001 * alone.p_value, 1)
            assert row.lower < alone.ci[0]
        assert found.overall_.effect == found.overalls_["effect"][0]

    def test_the_overall_tests_are_dunnetts(self):
        outcome = self.outcomes["complaints"] + 0.1 * (self.arm == "mail")
        names = ["mail", "call", "visit"]
        found = explore(
            y=make_target(outcome, self.arm, treated=names), outcome_model=None, max_depth=0
        )
        peer = dunnett(
            *(outcome[self.arm == a] for a in names), control=outcome[self.arm == "none"]
        )
        low, high = peer.confidence_interval()
        np.testing.assert_allclose(
            found.overalls_["upper"] - found.overalls_["lower"], high - low, rtol=0.04
        )

    def test_each_row_gets_its_best_arm(self, fitted):
        best = fitted.predict_arm(X)
        assert np.mean(best[X["age"] < 30] == "mail") > 0.9
        assert np.mean(best[~self.young] == "call") > 0.9
        assert set(explore(y=NOISE).predict_arm(X)) == {0}

    def test_the_first_outcome_decides_the_rule_and_the_others_guard_it(self, fitted):
        facts = json.loads(json.dumps(fitted.summary().to_dict(), allow_nan=False))
        assert facts["arm"] == "call"
        guarded = [(row["arm"], row["outcome"]) for row in facts["guardrails"]]
        assert guarded == [(a, o) for a in ("call", "mail") for o in ("complaints", "clicks")]
        assert facts["guardrails"][0]["lower"] > 0.1
        steps = [step["rule_text"] for step in facts["decision"]["steps"] if step["arm"] == "call"]
        assert facts["guardrails"][0]["rule"] in steps
        assert "That goes by 'sales' alone" in facts["verdict"]
        assert "Harm in 'complaints' under 'call' is confirmed for everyone" in facts["verdict"]
        assert fitted.worst_case(1, arm="call", outcome="complaints").bound > 0.5
        assert fitted.score(X, self.y) > 8

    @pytest.mark.parametrize(
        "kind",
        [SignificanceTreeClassifier, GATESBands, TESSScanner, CrossfitI3, MatchedSubgroupSelector],
    )
    def test_the_other_estimators_refuse_several_arms(self, kind):
        y = make_target(self.young, self.arm, treated=["mail", "call"], control="none")
        with pytest.raises(ValueError, match=r"'arm'. SubgroupExplorer compares several"):
            kind().fit(X[["income"]], y)


@pytest.mark.parametrize("measure", ["ratio", "odds_ratio", "hazard_ratio", "revenue"])
@pytest.mark.parametrize("outcome_model", [None, "auto"])
def test_a_subgroup_with_no_events_in_one_arm_is_tested_and_lifts_the_worst_case(
    measure, outcome_model
):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"browser": rng.choice(list("abcdefgh"), 3000), "age": X["age"]})
    is_broken, time = (frame["browser"] == "a").to_numpy(), rng.exponential(size=3000)
    is_of_times = measure == "hazard_ratio"  # then the harm is that controls alone are spared
    event = (time < 0.6) & ~(is_broken & (is_of_times != ARM))
    y = make_target(event * (1 + time) if measure == "revenue" else event, ARM)
    if is_of_times:
        y = make_target(np.where(event, time, 0.6), ARM, event=event)
    options = {"alternative": "greater", "outcome_model": outcome_model}
    found = explore(frame, y, measure=measure.replace("revenue", "ratio"), **options)
    worst, text = found.worst_case(), words(found)
    assert (worst.bound, worst.n) == (np.inf if is_of_times else 0, is_broken.sum())
    assert 0 < found.worst_case(0.2).bound < np.inf
    harmed = found.falls_.set_index("rule").loc["browser is 'a'"]
    assert harmed["effect"] == worst.bound
    assert harmed["p_value"] < 1e-6
    assert 5 < (harmed["lower"] if is_of_times else 1 / harmed["upper"]) < 200
    assert not found.predict(frame)[is_broken].any()
    assert harmed["difference_p_value"] < 1e-6
    assert worst.bound in (harmed["difference_lower"], harmed["difference_upper"])
    assert "there is no bound" in text
    other = explore(frame, y, measure="rmst" if is_of_times else "difference", **options)
    assert other.falls_["rule"].iloc[0] == "browser is 'a'"
    assert "no test" not in words(other)


def test_a_subgroup_with_no_events_at_all_is_named_and_lifts_the_worst_case():
    event = (np.random.default_rng(0).random(3000) < 0.3) & (X["region"] != "north")
    found = explore(X[["region"]], make_target(event, ARM), measure="ratio", alternative="greater")
    assert (found.worst_case().bound, found.worst_case().n) == (0, np.sum(X["region"] == "north"))
    assert "Where region is 'north', there are" in words(found)


def test_a_named_factors_levels_are_told_apart():
    text = words(explore(subgroups={"Years": "age"}, max_depth=0))
    assert "Years: age <=" in text
    assert "Years: age >" in text


def test_a_constant_outcome_does_not_make_the_smallest_subgroup_empty():
    found = explore(y=make_target(pd.DataFrame({"a": Y["outcome"], "b": 0.0}), ARM), max_depth=1)
    least = found.subgroups_.query("outcome == 'a'")["n"].min()
    assert f"the smallest has {least} rows" in words(found)


def test_a_numpy_position_and_an_empty_adjustment():
    found = explore(subgroups=np.int64(0), adjust=[], max_depth=0)
    assert list(found.factors_["factor"]) == [X.columns[0]]
    assert "adjusted for" not in words(found)


def test_far_too_many_subgroups_are_refused_before_the_columns_are_coded(monkeypatch):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 5000)), make_target(rng.normal(size=200), np.arange(200) % 2)
    monkeypatch.setattr(SubgroupExplorer, "_code_features", None)
    with pytest.raises(ValueError, match=r"about 4\d\d,\d+,\d+ subgroups of 5,000 columns"):
        SubgroupExplorer().fit(X, y)

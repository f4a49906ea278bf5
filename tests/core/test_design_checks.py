"""Data that contradict their design are refused, each remedy works, and sound ones pass."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import fisher_exact, poisson
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from build_tools.validity.alarms import FAULTY, PROMISED, SOUND
from sklearn_subgroups import (
    DesignError,
    DesignWarning,
    GATESBands,
    HonestSelector,
    InputError,
    MatchedSubgroupSelector,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    datasets,
    make_target,
)
from sklearn_subgroups._core import experiment
from sklearn_subgroups._core.design_checks import balance, chance
from sklearn_subgroups._core.target import Design
from sklearn_subgroups._core.vocabulary import CHECKS
from sklearn_subgroups.interactive import MaskedExperiment
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import build_report
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial()
ARM, OUTCOME = Y["treatment"].to_numpy(), Y["outcome"].to_numpy()
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_subgroups._core.errors.MissingDataWarning",
    "ignore:Column .* is taken for an ID",
    "ignore:Column .key. has .* levels",
)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def fit(X, y):
    return SignificanceTreeClassifier(max_depth=1, random_state=0).fit(X, y)


def overall(X, y, **options):
    return SubgroupExplorer(max_depth=0, random_state=0, **options).fit(X, y).overall_


def refusal(X, y, check):
    """The message, if this check and no other refuses the fit."""
    with pytest.raises(DesignError) as caught:
        overall(X, y)
    assert (caught.value.checks, caught.value.code) == ((check,), check)
    assert f"waive=['{check}']" in str(caught.value)
    return str(caught.value)


def assert_right(estimate, truth):
    low, high = estimate.interval(0.002)
    assert low < truth < high


class TestUnits:
    @pytest.mark.parametrize("spell", [str, int])
    @pytest.mark.parametrize(("n_people", "n_each"), [(300, 4), (15, 4), (30_000, 3)])
    def test_undeclared_clusters(self, rng, spell, n_people, n_each):
        person = rng.permutation(np.repeat(np.arange(n_people), n_each))
        frame = pd.DataFrame({"key": list(map(spell, person)), "x": rng.random(len(person))})
        outcome = rng.normal(size=n_people)[person] + rng.normal(size=len(person)) / 10
        y = make_target(outcome, (rng.permutation(n_people) % 2)[person])
        assert "column 'key'" in refusal(frame, y, "clusters")
        first = np.unique(person, return_index=True)[1]
        alone, declared = (
            overall(frame[["x"]].iloc[first], y.iloc[first]),
            overall(frame[["x"]], y.assign(cluster=person)),
        )
        assert declared.standard_error == pytest.approx(alone.standard_error, rel=0.25)
        assert_right(declared, 0)

    def test_people_who_mostly_keep_to_one_arm(self, rng):
        person = rng.integers(400, size=1200)
        arm = np.where(rng.random(1200) < 0.15, ARM, person % 2)
        refusal(X.assign(user_id=person), make_target(OUTCOME, arm), "clusters")
        overall(X.assign(user_id=person), Y)  # each visit was randomised

    @pytest.mark.parametrize("is_stratum", [False, True])
    def test_numbers_that_restart_at_each_site(self, rng, is_stratum):
        person = np.repeat(np.arange(120), 4)
        frame = pd.DataFrame({"centre": person // 30, "id": person % 30, "x": rng.random(480)})
        given = rng.normal(size=120)[person], rng.integers(2, size=120)[person]
        y = make_target(*given, stratum=frame["centre"] if is_stratum else None)
        columns = ["id", "x"] if is_stratum else list(frame)
        assert "'centre' and 'id'" in refusal(frame[columns], y, "clusters")
        crossed = overall(frame[["x"]], make_target(*given, cluster=frame[["centre", "id"]]))
        assert crossed == overall(frame[["x"]], make_target(*given, cluster=person))

    def test_people_in_both_arms(self, rng):
        rows = np.append(np.arange(1200), np.arange(200))
        arm = np.append(ARM, 1 - ARM[:200])
        frame, y = (
            X.iloc[rows].assign(key=rows).reset_index(drop=True),
            make_target(OUTCOME[rows], arm),
        )
        assert "'key' has 200 values" in refusal(frame, y, "both_arms")
        assert overall(frame[:1200].drop(columns="key"), y[:1200]) == overall(X, Y)

    def test_a_crossover_is_declared_as_matched_sets(self, rng):
        person, arm = np.divmod(np.arange(400), 2)
        frame = pd.DataFrame({"patient": person, "eye": arm ^ rng.integers(2, size=200)[person]})
        y = make_target(5 * rng.normal(size=200)[person] + arm + rng.normal(size=400), arm)
        assert "matched_set" in refusal(frame, y, "both_arms")
        assert_right(paired := overall(frame, y.assign(matched_set=person)), 1)
        assert paired.standard_error < 0.15
        overall(frame.rename(columns={"patient": "pair"}), y)  # undeclared pairs only cost power

    def test_copies_of_the_rows(self, rng):
        rows = np.tile(np.arange(300), 5)
        imputed = np.where(rows % 10 == 0, rng.normal(size=1500), OUTCOME[rows])
        frame, y = X[["age", "member"]].iloc[rows].to_numpy(float), make_target(imputed, ARM[rows])
        assert "sets of 5 copies" in refusal(frame, y, "repeated_rows")
        assert overall(frame[:300], y[:300]).n == 300

    @pytest.mark.parametrize("name", ["tstart", "since"])
    @pytest.mark.parametrize("is_clustered", [False, True])
    def test_start_stop_rows(self, rng, name, is_clustered):
        person, arm = np.repeat(np.arange(300), 3), np.arange(300) % 2
        gaps = rng.exponential(100 * (1 + arm[:, None]), (300, 3)).round() + 1
        stop = gaps.cumsum(axis=1).ravel()
        frame = pd.DataFrame({name: stop - gaps.ravel(), "age": rng.integers(18, 70, 300)[person]})
        y = make_target(
            stop, arm[person], event=np.ones(900), cluster=person if is_clustered else None
        )
        assert "start=" in refusal(frame, y, "start_times")
        assert_right(overall(frame[::3], y[::3]), 0.5)

    def test_a_count_of_earlier_illnesses_is_no_start(self, rng):
        months = 1 + rng.integers(60, size=1200)
        earlier = np.minimum(rng.poisson(0.3, 1200) * rng.integers(1, 4, 1200), months - 1)
        overall(X.assign(earlier=earlier), make_target(months, ARM, event=X["member"] ^ ARM))

    @pytest.mark.parametrize("name", ["users", "w"])
    def test_counts_as_weights(self, rng, name):
        table = pd.MultiIndex.from_product(
            [list("abcdef"), [0, 1], [0, 1]], names=["region", "arm", "bought"]
        ).to_frame(index=False)
        share = np.where(table["bought"], 0.1 + 0.03 * table["arm"], 0.9 - 0.03 * table["arm"])
        table[name] = np.round(2000 * share).astype(int)
        y = make_target(table["bought"], table["arm"], weight=table[name])
        assert "index.repeat" in refusal(table[["region"]], y, "counts")
        people = table.loc[table.index.repeat(table[name])]
        found = overall(people[["region"]], make_target(people["bought"], people["arm"]))
        assert (found.n, round(found.effect, 3), found.p_value < 1e-9) == (24_000, 0.03, True)

    def test_counts_that_are_small_and_leave_out_empty_cells(self):
        people = X[["region", "member"]].assign(arm=ARM, y=OUTCOME > 1.5)[:100]
        table = people.value_counts().reset_index(name="n")
        refusal(table[["region", "member", "n"]], make_target(table["y"], table["arm"]), "counts")

    @pytest.mark.parametrize("n_rows", [40, 1200])
    def test_a_persons_own_count_makes_no_table(self, rng, n_rows):
        frame = X[["region", "member"]].assign(visit_count=rng.poisson(3, 1200))[:n_rows]
        overall(frame, make_target(OUTCOME[:n_rows] > 0, ARM[:n_rows]))

    def test_shops_weighted_by_their_customers_make_no_table(self, rng):
        customers = pd.Series(rng.integers(500, 3000, 1200), name="customers")
        overall(X[["region"]], make_target(OUTCOME.round(1), ARM, weight=customers))

    def test_whole_sampling_weights_are_no_counts(self, rng):
        overall(X[["region"]], make_target(OUTCOME > 1, ARM, weight=rng.integers(1, 900, 1200)))


class TestBalance:
    @pytest.mark.parametrize(
        "week", [[1, 2], ["first", "second"], pd.to_datetime(["2024-01-01", "2024-01-08"])]
    )
    def test_a_ramp(self, rng, week):
        frame, is_late = X.assign(week=np.repeat(week, 600)), np.arange(1200) >= 600
        arm = np.arange(1200) % np.where(is_late, 2, 10) == 0
        y = make_target(2 * is_late + rng.normal(size=1200), arm)
        text = refusal(frame, y, "balance")
        assert all(part in text for part in ("'week'", "10%", "50%", "stratum"))
        assert_right(overall(frame, y.assign(stratum=is_late)), 0)
        assert_right(overall(frame, y.assign(propensity=np.where(is_late, 0.5, 0.1))), 0)

    def test_a_feature_from_after_treatment(self, rng):
        health = rng.normal(size=1200)
        frame, y = X.assign(week_4=health + ARM), make_target(health + rng.normal(size=1200), ARM)
        assert "'week_4'" in refusal(frame, y, "balance")
        assert_right(overall(X, y), 0)

    def test_a_feature_that_only_one_of_many_arms_moves(self, rng):
        arm = np.arange(2400) % 8
        frame = pd.DataFrame({"opened": rng.random(2400) < 0.1 + 0.25 * (arm == 3)})
        y = make_target(rng.normal(size=2400), arm, treated=list(range(1, 8)), control=0)
        refusal(frame, y, "balance")

    def test_many_small_shifts_that_no_one_feature_shows(self, rng):
        arm = np.arange(2000) % 2
        parts = rng.normal(size=(2000, 10)) + 0.1 * arm[:, None]
        y = make_target(parts.sum(axis=1) + rng.normal(size=2000), arm)
        assert "predict different values" in refusal(parts, y, "balance")
        assert_right(overall(rng.normal(size=(2000, 1)), y), 1)

    def test_a_large_effect_does_not_teach_the_model_the_arms(self, rng):
        for _ in range(20):
            arm = rng.random(200) < 0.5
            overall(rng.normal(size=(200, 100)), make_target(20 * arm + rng.normal(size=200), arm))

    def test_a_cohort_is_sent_to_matching(self):
        cohort = datasets.make_confounded_cohort(4000, effect=0, random_state=0)
        assert "use MatchedSubgroupSelector" in refusal(cohort.data, cohort.target, "balance")
        assert (
            not MatchedSubgroupSelector(random_state=0).fit(cohort.data, cohort.target).significant_
        )

    def test_a_cohort_with_times_is_not_sent_to_matching(self, rng):
        y = make_target(rng.exponential(size=1200), X["age"] > rng.normal(45, 20, 1200), event=ARM)
        text = refusal(X[["age"]], y, "balance")
        assert ("cannot be analysed yet" in text, "Matched" in text) == (True, False)

    def test_strata_that_are_too_fine(self, rng):
        second = rng.integers(14 * 1440, size=1200)
        assert "days or weeks" in refusal(X, Y.assign(stratum=second), "thin_strata")
        assert_right(overall(X, Y.assign(stratum=second // 1440)), overall(X, Y).effect)
        sites = np.append(np.arange(40), np.zeros(5, dtype=int))
        overall(X[["age"]][:45], Y[:45].assign(stratum=sites))

    @pytest.mark.parametrize("spacing", [1000, 40, 1000.5])
    def test_numbers_that_follow_the_arms_within_sites(self, rng, spacing):
        site, place = np.divmod(np.arange(400), 40)
        frame = pd.DataFrame({"x": rng.normal(size=400), "number": spacing * site + place})
        y = make_target((place >= 20) + rng.normal(size=400), place >= 20)
        assert "only 20 runs" in refusal(frame, y, "arm_order")
        assert_right(overall(frame[["x"]], y), 1)

    def test_ties_in_a_file_that_is_sorted_by_arm_make_no_runs(self, rng):
        arm = np.arange(2000) >= 1000
        overall(rng.integers(100, size=(2000, 3)), make_target(rng.normal(size=2000), arm))

    def test_a_sample_ratio_mismatch(self, rng):
        given = rng.uniform(0.2, 0.8, 1200)
        y = make_target(OUTCOME, rng.random(1200) < given, propensity=given)
        overall(X[["age"]], y)
        for wrong in (0.4, 1 - given):
            with pytest.raises(DesignError, match="sample ratio mismatch") as caught:
                subgroup_effect(y.assign(propensity=wrong))
            assert caught.value.checks == ("sample_ratio",)

    def test_outcomes_that_one_arm_loses_more(self, rng):
        outcome = np.where(rng.random(1200) < 0.05 + 0.15 * ARM, np.nan, OUTCOME)
        y = make_target(outcome, ARM, missing="ignore")
        assert "logging is broken" in refusal(X, y, "missing_outcomes")
        best, worst = (
            overall(X, make_target(np.where(np.isnan(outcome), side * (2 * ARM - 1), outcome), ARM))
            for side in (4, -4)
        )
        assert worst.effect < overall(X, Y).effect < best.effect

    def test_losses_that_cancel_over_two_treated_arms(self, rng):
        arm = np.arange(3000) % 3
        outcome = np.where(rng.random(3000) < np.array([0.2, 0.1, 0.3])[arm], np.nan, arm)
        y = make_target(outcome + rng.normal(size=3000), arm, treated=[1, 2], missing="ignore")
        refusal(rng.random((3000, 1)), y, "missing_outcomes")

    @pytest.mark.parametrize("declared", ["stratum", "propensity"])
    def test_losses_that_follow_the_design_are_sound(self, rng, declared):
        share = np.repeat([0.1, 0.5], 3000)
        outcome = np.where(rng.random(6000) < share - 0.1, np.nan, rng.normal(size=6000))
        y = make_target(outcome, rng.random(6000) < share, missing="ignore")
        overall(rng.random((6000, 1)), y.assign(**{declared: share}))
        refusal(rng.random((6000, 1)), y, "missing_outcomes")

    @pytest.mark.parametrize(
        ("lost", "n"),
        [
            ((0, 15), (50, 50)),
            ((30, 18), (900, 100)),
            ((880, 100), (1000, 100)),
            ((2, 9), (300, 40)),
        ],
    )
    def test_the_test_of_losses_is_near_fishers(self, lost, n):
        exact = 2 * fisher_exact([lost, np.subtract(n, lost)], "less").pvalue
        ours = balance._loss_p_value(np.array([lost], float), np.array([n], float))
        assert exact / 3 < ours < 3 * exact

    @pytest.mark.parametrize("size", [2, 200])
    def test_a_gap_has_its_level_with_long_tails_and_a_rare_arm(self, rng, size):
        values, stratum = rng.lognormal(0, 1.5, 200), np.arange(200) // size
        arms = (rng.random((200 // size, size)).argsort() < max(size // 20, 1) for _ in range(1500))
        z = [chance.gap_z(values, Design(arm.ravel(), None, stratum, None)) for arm in arms]
        assert np.sum(np.greater(z, 3.29)) <= poisson.ppf(0.999, 1.5)
        assert np.mean(np.square(z)) == pytest.approx(1, abs=0.25)

    def test_pooled_levels_in_a_cohort(self, rng):
        ward = rng.integers(400, size=4000)
        frame = pd.DataFrame({"ward": ward.astype(str), "x": rng.normal(size=4000)})
        y = make_target(rng.normal(size=4000), rng.random(4000) < 0.5)
        tree = SignificanceTreeClassifier(propensity_model=LogisticRegression())
        for estimator in (tree, HonestSelector(tree), MatchedSubgroupSelector()):
            with (
                pytest.warns(UserWarning, match="400 levels"),
                pytest.raises(DesignError) as caught,
            ):
                estimator.fit(frame, y)
            assert caught.value.checks == ("pooled_levels",)
        tree.fit(frame.assign(ward=(ward // 20).astype(str)), y)


class TestOutcomes:
    @pytest.fixture
    def times(self, rng):
        """The treated live twice as long."""
        true, end = rng.exponential(1 + ARM), rng.uniform(0, 3, 1200)
        return np.minimum(true, end), 1 * (true < end)

    @pytest.mark.parametrize(
        ("time", "flag"),
        [
            ("time", "status"),
            ("AVAL", "CNSR"),
            ("os_months", "os_event"),
            ("os_months", "os_status"),
            ("ttr", "relapse"),
            (None, "died"),
            (None, "status"),
        ],
    )
    def test_a_time_beside_its_event_flag(self, times, time, flag):
        y = make_target(pd.Series(times[0], name=time), ARM)
        assert f"{flag!r} like its event flag" in refusal(
            X.assign(**{flag: times[1]}), y, "censoring"
        )
        assert_right(overall(X, make_target(times[0], ARM, event=times[1])), 0.5)

    @pytest.mark.parametrize(
        ("outcome", "name", "values"),
        [
            ("days", "marital_status", [0, 1]),
            ("days", "prior_event", [0, 1]),
            ("time_on_site", "status", ["gold", "silver"]),
            ("time_on_site", "event", ["click", "view"]),
            ("lifetime_value", "status", [0, 1]),
            ("survey_score", "status", [0, 1]),
            ("ventilator_free_days", "death", [0, 1]),
            ("time_on_site", "status", [0, 1]),
            ("days", "dad_status", [0, 1]),
        ],
    )
    def test_names_that_only_look_like_those(self, rng, times, outcome, name, values):
        y = make_target(pd.Series(times[0], name=outcome), ARM)
        overall(X.assign(**{name: rng.choice(values, 1200)}), y)

    def test_a_time_and_its_flag_as_two_outcomes(self, times):
        y = make_target(pd.DataFrame({"time": times[0], "event": times[1]}), ARM)
        with pytest.raises(ValueError, match="event="):
            fit(X, y)
        refusal(X, y, "censoring")

    def test_a_flag_that_is_the_wrong_way_round(self, times):
        cnsr, died = pd.Series(1 - times[1], name="CNSR"), pd.Series(times[1], name="died")
        assert "censored=" in refusal(X, make_target(times[0], ARM, event=cnsr), "event_flag")
        assert "event=" in refusal(X, make_target(times[0], ARM, censored=died), "event_flag")
        right = overall(X, make_target(times[0], ARM, censored=cnsr))
        assert right == overall(X, make_target(times[0], ARM, event=1 - cnsr))
        assert_right(right, 0.5)

    @pytest.mark.parametrize(
        "copy",
        [
            100 * OUTCOME,
            OUTCOME + 5,
            -OUTCOME,
            np.log(OUTCOME + 9),
            OUTCOME.round(),
            OUTCOME > 1,
            np.where(X["member"], np.nan, 2 * OUTCOME),
        ],
        ids=["cents", "shifted", "negated", "logged", "rounded", "dichotomised", "with gaps"],
    )
    def test_the_outcome_in_other_units(self, copy):
        text = refusal(X.assign(after=copy), Y, "outcome_in_features")
        assert "'after' orders" in text
        assert "as 'outcome'" in text

    @pytest.mark.parametrize(
        ("n_rows", "part"), [(12, "views"), (3000, "views"), (3000, "log_views"), (3000, "rate")]
    )
    def test_a_part_of_a_ratio_metric(self, rng, n_rows, part):
        arm, keen = np.arange(n_rows) % 2, rng.normal(size=n_rows)
        views = 1 + rng.poisson(np.exp(2 + 0.6 * keen + 0.08 * arm))
        clicks = rng.binomial(views, 0.3)
        parts = {"views": views, "log_views": np.log(views), "rate": clicks / views}
        frame, y = (
            pd.DataFrame({"x": rng.random(n_rows)}),
            make_target(clicks, arm, denominator=views),
        )
        refusal(frame.assign(**{part: parts[part]}), y, "outcome_in_features")
        assert_right(overall(frame, y), 0)

    def test_a_feature_that_peaks_in_the_one_cluster_with_events_is_no_copy(self):
        cluster = np.arange(1200) // 40
        y = make_target(cluster == 7, cluster % 2, cluster=cluster)
        overall(X.assign(beds=np.where(cluster == 7, 5, cluster % 3)), y)
        y = make_target(OUTCOME, cluster % 2, cluster=cluster)
        refusal(X.assign(after=2 * OUTCOME), y, "outcome_in_features")

    def test_a_very_good_predictor_is_no_copy(self, rng):
        before = rng.normal(size=1200)
        overall(X.assign(before=before), Y.assign(outcome=before + rng.normal(size=1200) / 50))

    @pytest.mark.parametrize("code", [-99, -9, 99, 999])
    def test_a_code_for_missing_values(self, rng, code):
        scale = np.where(np.arange(1200) % 40 == 0, code, rng.integers(1, 8, 1200))
        assert "from 1 to 7" in refusal(X, Y.assign(outcome=scale), "missing_codes")
        refusal(X.assign(mood=scale), Y, "missing_codes")
        y = make_target(np.where(scale == code, np.nan, scale), ARM, missing="ignore")
        assert overall(X, y).mean_control == pytest.approx(4, abs=0.3)

    def test_real_values_that_look_like_codes(self, rng):
        prices = rng.choice([0, 19, 49, 99], 1200)
        overall(X.assign(age=np.arange(1200) % 82 + 18), Y.assign(outcome=prices))
        overall(X, Y.assign(outcome=rng.choice([0, 5, 99], 1200)))

    def test_blanks_that_stand_for_zero(self, rng):
        arm = np.arange(6000) % 2
        buys = rng.random(6000) < 0.1 + 0.015 * arm
        revenue = np.where(buys, rng.gamma(8, 5, 6000) * (1 - 0.1 * arm), np.nan)
        frame = rng.random((6000, 1))
        with pytest.raises(InputError, match=r'missing="zero".*missing="ignore"'):
            make_target(revenue, arm)
        y = make_target(revenue, arm, missing="ignore")
        assert 'missing="zero"' in refusal(frame, y, "missing_outcomes")
        zeros = overall(frame, make_target(revenue, arm, missing="zero"))
        assert zeros == overall(frame, make_target(np.nan_to_num(revenue), arm))
        assert_right(zeros, 0.115 * 36 - 0.1 * 40)

    def test_unknown_is_no_blank(self, tmp_path):
        answer = pd.Series(np.resize(["Yes", "No", "", None], 1200))
        zero = {"positive": "Yes", "missing": "zero"}
        assert make_target(answer, ARM, **zero)["outcome"].sum() == 300
        answer[5] = "Unknown"
        with pytest.raises(InputError, match="'Unknown', which means"):
            make_target(answer, ARM, **zero)
        X[["age"]].assign(answer=answer, arm=ARM).to_parquet(tmp_path / "t.parquet")
        with pytest.raises(InputError, match="'Unknown', which means"):
            SubgroupExplorer().fit_table(
                tmp_path / "t.parquet", outcome="answer", treatment="arm", **zero
            )

    def test_blanks_that_stand_for_no_event(self, times):
        y = make_target(np.where(times[1], times[0], np.nan), ARM, event=times[1], missing="ignore")
        assert "was followed" in refusal(X, y, "missing_outcomes")


class Spy(RegressorMixin, BaseEstimator):
    seen = []  # noqa: RUF012

    def fit(self, X, y):
        Spy.seen.append(pd.DataFrame(X))
        return self

    def predict(self, X):
        Spy.seen.append(pd.DataFrame(X))
        return np.zeros(len(X))

    def __sklearn_is_fitted__(self):
        return True


@pytest.mark.parametrize(
    "ids",
    [np.arange(1200), 1000 * (np.arange(1200) // 40) + np.arange(1200) % 40],
    ids=["from 0", "by site"],
)
def test_no_model_and_no_rule_sees_an_id(ids):
    frame = X.assign(subject=ids, code=[f"P{k:06}" for k in ids])
    with pytest.warns(UserWarning, match="taken for an ID") as caught:
        explorer = SubgroupExplorer(random_state=0).fit(frame, Y)
    assert [warning.message.code for warning in caught] == ["identifier"] * 2
    assert not explorer.subgroups_["rule"].str.contains("subject").any()
    by_name = make_column_transformer(("passthrough", ["age", "code", "subject"]))
    for model in (Spy(), make_pipeline(by_name, Spy())):
        Spy.seen.clear()
        overall(frame, Y, outcome_model=model)
        assert {
            (seen.iloc[:, -1].nunique(), seen.iloc[:, 0].nunique() > 1) for seen in Spy.seen
        } == {(1, True)}
    assert Spy.seen[0].iloc[:, 1].nunique() == 1


def test_measured_whole_numbers_are_no_id(rng, recwarn):
    fit(X.assign(rank=rng.permutation(1200), pay=rng.integers(10**8, size=1200)), Y)
    assert not recwarn


class TestWaivers:
    frame = X.assign(mood=np.where(np.arange(1200) % 40 == 0, -99, X["age"] % 7))

    @pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
    def test_a_waiver_stands_at_the_top_and_changes_nothing(self, estimator, monkeypatch):
        with pytest.raises(DesignError, match=f"to {name_of(estimator)}"):
            (refused := clone(estimator)).fit(self.frame, Y)
        assert not hasattr(refused, "significant_")
        with pytest.warns(DesignWarning, match="'mood' holds -99") as caught:
            fitted = clone(estimator).set_params(waive="missing_codes").fit(self.frame, Y)
        assert [warning.message.code for warning in caught] == ["missing_codes"]
        summary = pickle.loads(pickle.dumps(fitted)).summary()
        facts, page = summary.to_dict(), build_report(fitted)
        assert next(iter(facts.items())) == ("waived", ["missing_codes"])
        assert "waived ('missing_codes')" in str(summary).partition(".")[0]
        assert "waived" in summary._repr_html_().partition("</p>")[0]
        assert "-99" in summary.sections[0].blocks[0]
        assert page.index("waived") < page.index("holds -99") < page.index('class="verdict')
        monkeypatch.setattr(experiment, "check_features", lambda *_: [])
        quiet = clone(estimator).fit(self.frame, Y).summary().to_dict()
        assert facts["verdict"].endswith(quiet["verdict"])
        assert quiet == facts | {"design_warnings": [], "waived": [], "verdict": quiet["verdict"]}

    def test_by_hand_too(self):
        with pytest.raises(DesignError):
            MaskedExperiment(self.frame, Y)
        with pytest.warns(DesignWarning):
            masked = MaskedExperiment(self.frame, Y, waive="all", random_state=0)
        masked.auto()
        assert masked.result().summary().to_dict()["waived"] == ["missing_codes"]

    def test_a_waiver_covers_only_its_check(self):
        frame = self.frame.assign(opened=(X["age"] % 3 == 0) & (ARM == 1))
        with pytest.raises(DesignError) as caught:
            overall(frame, Y)
        error = pickle.loads(pickle.dumps(caught.value))
        assert (error.checks, str(error)) == (("missing_codes", "balance"), str(caught.value))
        with pytest.raises(DesignError) as caught:
            overall(frame, Y, waive=["missing_codes"])
        assert caught.value.checks == ("balance",)
        with pytest.warns(DesignWarning):
            assert overall(frame, Y, waive=error.checks) == overall(frame, Y, waive="all")

    @pytest.mark.filterwarnings("ignore:The design check 'clusters'")
    def test_a_waiver_does_not_hide_what_its_check_would_explain(self):
        frame = X.assign(ward=np.where(X["age"] % 20, 20 * ARM + X["age"] % 20, 0))
        refusal(frame, Y, "clusters")
        with pytest.raises(DesignError) as caught:
            overall(frame, Y, waive="clusters")
        assert caught.value.checks == ("balance",)

    def test_a_plain_estimate_keeps_its_waiver(self):
        with pytest.warns(DesignWarning):
            effect = subgroup_effect(Y, X=self.frame, waive="all")
        assert next(iter(effect.to_dict().items())) == ("waived", ["missing_codes"])
        assert "missing_codes" in repr(effect)
        assert "waived" not in subgroup_effect(Y, waive="all").to_dict()

    @pytest.mark.parametrize("waive", ["balanse", True, ["balance", 3], iter(["balance"])])
    def test_an_unknown_waiver_is_refused(self, waive):
        with pytest.raises(InputError) as caught:
            overall(X, Y, waive=waive)
        assert (caught.value.code, caught.value.parameter) == ("invalid_parameter", "waive")

    @pytest.mark.parametrize("wrapper", [HonestSelector, GATESBands])
    def test_an_estimator_inside_another_does_not_check_again(self, wrapper):
        search = GridSearchCV(SignificanceTreeClassifier(), {"max_depth": [1]}, cv=2)
        with pytest.warns(DesignWarning) as caught:
            outer = wrapper(search, waive="missing_codes", random_state=0).fit(self.frame, Y)
        assert len(caught) == 1
        inner = getattr(outer, "estimator_", None) or outer.ranker_
        assert inner.best_estimator_.summary().to_dict()["waived"] == ["missing_codes"]
        with pytest.raises(DesignError):  # the user's own target is not marked
            fit(self.frame, Y)

    def test_the_manual_lists_every_check(self, pytestconfig):
        manual = (pytestconfig.rootpath / "doc" / "checks.md").read_text(encoding="utf-8")
        assert [check for check in CHECKS if f"| `{check}` |" not in manual] == []


@pytest.mark.parametrize("name", ["star", "prostate", "lalonde", "hiv_results", "colon", "jobs"])
def test_no_bundled_trial_is_refused(name):
    overall(*getattr(datasets, f"load_{name}")(return_X_y=True), outcome_model=None)


@pytest.mark.parametrize(("grade", "effect"), [(1, 23.2), (2, 16.5), (3, 12.7), ("all", 33.0)])
def test_stars_later_grades_need_their_years_of_entry(grade, effect):
    refusal(*datasets.load_star(grade, return_X_y=True), "balance")
    small, aide = (
        datasets.load_star(grade, treated=arm, as_randomised=True, return_X_y=True)
        for arm in ("small", "aide")
    )
    assert round(overall(*small, outcome_model=None).effect, 1) == effect
    overall(*aide, outcome_model=None)


def test_sound_experiments_are_seldom_refused_and_faulty_ones_are():
    small = [cell for cell in SOUND if "small" in cell.name]
    n_refused = sum(cell.simulate(30).values.sum() for cell in small)
    assert n_refused <= poisson.ppf(0.99, 30 * len(small) * PROMISED)
    assert all(cell.holds(cell.measure(15)) for cell in FAULTY)


def test_an_arrow_table_keeps_its_names_and_bytes_are_text():
    tree = fit(pa.Table.from_pandas(X), Y)
    assert (tree.rule_, list(tree.feature_names_in_)) == (fit(X, Y).rule_, list(X))
    with pytest.raises(ValueError, match="feature names should match"):
        tree.predict(pa.Table.from_pandas(X.iloc[:, ::-1]))
    from_sas = X[["region"]].map(str.encode)
    assert fit(from_sas, Y).rule_ == fit(X[["region"]], Y).rule_
    assert fit(from_sas, Y).predict(X[["region"]]).any()


def test_a_split_plot_is_refused_though_one_arm_varies_inside_its_plots(rng):
    plot = np.arange(1200) // 10
    arms = np.where(rng.random(1200) < 0.3, "within", np.where(plot % 2, "whole", "control"))
    X, outcome = pd.DataFrame({"plot": plot, "age": rng.random(1200)}), rng.normal(size=1200)
    labels = {"treated": ["within", "whole"], "control": "control"}
    with pytest.raises(DesignError, match=r"control and the arm 'whole'\. Rows .* column 'plot'"):
        overall(X, make_target(outcome, arms, **labels))
    parts = pd.DataFrame({"plot": plot, "arm": arms})
    assert overall(X[["age"]], make_target(outcome, arms, **labels, cluster=parts)).reason is None
    assert overall(X, make_target(outcome, rng.permutation(arms), **labels)).reason is None

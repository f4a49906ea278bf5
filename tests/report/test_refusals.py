"""What the command refuses or asks about. Each test then pastes the flags that it is given."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import make_target
from sklearn_subgroups.explore.stream import census
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import _large

N = 1200


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def people(rng):
    arm = rng.choice(["drug", "placebo"], N)
    score = (arm == "drug") + rng.normal(size=N)
    return pd.DataFrame({"age": rng.integers(18, 80, N), "arm": arm, "score": score})


class Command:
    def __init__(self, run):
        self.run = run

    def on(self, frame, flags, features="--features age"):
        frame.to_csv("t.csv", index=False)
        self.line = f"explore t.csv --treatment arm --depth 0 --json r.json {features} {flags}"
        return self

    def refusal(self, *more):
        done = self.run(self.line, *more, as_given=True)
        assert (done.status, done.out, Path("r.json").exists()) == (2, "", False), done.err
        return done.err

    def result(self, *more, without=None):
        line = self.line if without is None else self.line.replace(without, "")
        self.done = self.run(line, *more, as_given=True)
        assert self.done.status == 0, self.done.err
        self.record = json.loads(Path("r.json").read_text(encoding="utf-8"))
        Path("r.json").unlink()
        return self.record["results"][0]

    def overall(self, *more, **options):
        return self.result(*more, **options)["overall"]


@pytest.fixture
def command(run):
    return Command(run)


def pasted(pattern, message):
    return shlex.split(re.search(pattern, message)[0])


def assert_right(overall, truth):
    link = np.log if overall["measure"] == "hazard_ratio" else float
    assert abs(link(overall["effect"]) - link(truth)) < 3 * overall["standard_error"]


class TestFeatures:
    @pytest.mark.parametrize("name", ["explore", "analyze"])
    def test_they_must_be_named_and_the_error_lists_them(self, run, people, name):
        people.assign(**{"home town": "Ayr", "site": 1}).to_csv("t.csv", index=False)
        line = f"{name} t.csv --outcome score --treatment arm --stratum site --json r.json"
        refused = run(line, as_given=True)
        flags = pasted("--features .*", refused.err)
        assert (refused.status, flags) == (2, ["--features", "age", "home town"])
        assert run(line, *flags, as_given=True).status == 0

    @pytest.mark.parametrize(
        ("flags", "features"),
        [
            ("--all-features", ["age", "sex", "town"]),
            ("--exclude town", ["age", "sex"]),
            ("--planned sex", ["sex"]),
            ("--adjust age --planned sex", ["age", "sex"]),
            ("--planned sex --all-features", ["age", "sex", "town"]),
        ],
    )
    def test_each_way_to_say_which(self, command, people, flags, features):
        frame = people.assign(sex=people.index % 2, town=people.index % 3)
        command.on(frame, "--outcome score", flags).result()
        assert command.record["features"] == features

    def test_orders_beside_revenue(self, command, rng):
        arm = rng.integers(2, size=40_000)
        orders = rng.poisson(0.10 + 0.02 * arm)
        frame = pd.DataFrame({"arm": arm, "age": rng.integers(18, 80, 40_000), "orders": orders})
        command.on(
            frame.assign(revenue=rng.gamma(4 * orders, 12.5)), "--outcome revenue", "--all-features"
        )
        assert "'orders'" in command.refusal()
        assert_right(command.overall("--exclude", "orders"), 1)


class TestOtherColumns:
    @pytest.fixture
    def times(self, people, rng):
        true = rng.exponential(np.where(people["arm"] == "drug", 1400, 700))
        end = rng.uniform(100, 1500, N)
        reason = np.where(true < end, 0, rng.choice([1, 2], N))
        return people.assign(AVAL=np.ceil(np.minimum(true, end)), CNSR=reason).drop(columns="score")

    def test_a_flag_that_is_no_feature(self, command, times):
        flags = pasted(r"--censored \w+", command.on(times, "--outcome AVAL").refusal())
        assert_right(overall := command.overall(*flags), 0.5)
        assert overall["events_treated"] + overall["events_control"] == sum(times["CNSR"] == 0)

    @pytest.mark.parametrize("wrong", ["--event CNSR", "--event CNSR=1,2", "--censored died"])
    def test_a_flag_the_wrong_way_round(self, command, times, wrong):
        command.on(times.assign(died=times["CNSR"] == 0), f"--outcome AVAL {wrong}")
        (flag,) = pasted(r"(?<=pass it as )--\w+", command.refusal())
        assert_right(command.overall(flag, wrong.split()[1].partition("=")[0], without=wrong), 0.5)

    def test_a_flag_whose_name_misleads(self, command, times):
        frame = times.assign(cens=1 * (times["CNSR"] == 0)).drop(columns="CNSR")
        command.on(frame, "--outcome AVAL")
        flags = pasted(r"--event cens=1", command.refusal("--event", "cens"))
        assert_right(command.overall(*flags), 0.5)

    @pytest.mark.parametrize(
        ("dead", "alive"),
        [(["Dead"], ["Not dead"]), (["Dead, cancer", "Dead, other"], ["Alive, no death seen"])],
    )
    def test_labels_that_deny_a_death_or_hold_commas(self, command, times, rng, dead, alive):
        state = np.where(times["CNSR"] == 0, rng.choice(dead, N), rng.choice(alive, N))
        command.on(times.assign(CNSR=0, state=state), "--outcome AVAL")
        assert_right(command.overall("--event", f"state={','.join(dead)}"), 0.5)
        assert "effect on death" not in command.done.err

    def test_a_flag_of_1_and_2(self, command, times):
        command.on(times.assign(CNSR=0, status=1 + (times["CNSR"] == 0)), "--outcome AVAL")
        flags = pasted(r"--event status=\d", command.refusal("--event", "status"))
        assert_right(command.overall(*flags), 0.5)

    def test_a_competing_death(self, command, people, rng):
        treated = people["arm"] == "drug"
        relapse, death = rng.exponential(np.where(treated, [[1500], [300]], [[1000], [3000]]))
        days = np.minimum(np.minimum(relapse, death), 730)
        status = np.select([days == relapse, days == death], ["relapse", "death"], "alive")
        command.on(people.assign(days=days, status=status), "--outcome days --alternative greater")
        flags = pasted(
            r"--event status=\S+ --censored \w+=\w+", command.refusal("--event", "status=relapse")
        )
        assert_right(command.overall(*flags), (1 / 1500 + 1 / 300) / (1 / 1000 + 1 / 3000))
        assert "'death', 'relapse'" in command.refusal("--censored", "status=alive")
        assert "'alive'" in command.refusal("--event", "status")
        chosen = ["--event", "status=relapse", "--censored", "status=alive,death"]
        assert_right(command.overall(*chosen), 1000 / 1500)
        assert "'death' counts as censored" in command.done.err

    def test_stacked_imputations(self, command, people):
        stacked = pd.concat([people.assign(Imputation_=k) for k in range(1, 6)])
        flags = pasted(r"--where \w+=1", command.on(stacked, "--outcome score").refusal())
        assert command.overall(*flags) == command.on(people, "--outcome score").overall()

    def test_users_in_both_arms(self, command, people):
        people["user_id"] = [f"u{k}" for k in range(N)]
        again = people[:200].assign(arm=people["arm"].map({"drug": "placebo", "placebo": "drug"}))
        assert "'user_id'" in command.on(pd.concat([people, again]), "--outcome score").refusal()

    def test_undeclared_clusters(self, command, people, rng):
        shop = rng.integers(40, size=N)
        frame = people.assign(
            shop=shop, arm=shop % 2, score=rng.normal(size=40)[shop] + people["score"]
        )
        assert "--waive clusters" in command.on(frame, "--outcome score").refusal()
        assert_right(command.overall("--cluster", "shop"), 0)

    @pytest.mark.parametrize("day", [np.arange(14), pd.date_range("2024-01-01", periods=14)])
    def test_a_ramp_along_a_day_that_is_no_feature(self, command, people, rng, day):
        which = rng.integers(14, size=N)
        arm = rng.random(N) < np.where(which < 7, 0.1, 0.5)
        frame = people.assign(day=day[which], arm=arm, score=(which >= 7) + rng.normal(size=N))
        assert "'day'" in command.on(frame, "--outcome score").refusal()
        assert_right(command.overall("--stratum", "day"), 0)

    @pytest.mark.parametrize("name", ["assigned_at", "timestamp", "event_date", "RANDDT"])
    def test_a_ramp_along_a_timestamp(self, command, people, rng, name):
        stamp = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(14 * 86400, size=N), "s")
        arm = rng.random(N) < np.where(is_late := stamp.day > 7, 0.5, 0.1)
        frame = people.assign(**{name: stamp}, arm=arm, score=is_late + rng.normal(size=N))
        command.on(frame, "--outcome score")
        for message in (command.refusal(), command.refusal("--stratum", name)):
            assert "days or weeks" in message
        command.on(frame.assign(when=stamp.day), "--outcome score --stratum when")
        assert_right(command.overall(), 0)

    def test_numbers_that_restart_at_each_site(self, command, people, rng):
        person = np.arange(N) // 4
        frame = people.iloc[person].assign(center=person // 50, id=person % 50)
        message = command.on(frame, "--outcome score").refusal()
        overall = command.overall(*pasted(r"--cluster \w+,\w+", message))
        alone = command.on(people[: N // 4], "--outcome score").overall()
        assert overall["standard_error"] == pytest.approx(alone["standard_error"], rel=0.1)

    def test_columns_that_follow_the_arm_and_name_no_unit(self, command, people, rng):
        treated = people["arm"] == "drug"
        others = {
            "creative_id": 10 * treated + rng.integers(8, size=N),
            "user_latency_ms": rng.normal(300 + 100 * treated, 50).round(),
            "event_date": np.where(rng.random(N) < 0.2 + 0.4 * treated, "2024-01-01", ""),
        }
        assert_right(command.on(people.assign(**others), "--outcome score").overall(), 1)

    def test_start_stop_rows_are_sent_to_start(self, command, people, rng):
        gaps = 1 + rng.integers(200, size=(N // 3, 3))
        frame = people.iloc[np.arange(N) // 3].assign(tstop=gaps.cumsum(axis=1).ravel(), seen=1)
        frame = frame.assign(id=frame.index, tstart=frame["tstop"] - gaps.ravel())
        command.on(frame, "--outcome tstop --event seen")
        for message in (command.refusal(), command.refusal("--cluster", "id")):
            assert "'start_times'" in message
            assert "--start tstart" in message

    def test_products_with_the_arm_are_no_clusters(self, command, people, rng):
        treated, distance = people["arm"] == "drug", rng.integers(1, 200, N)
        products = {
            "zero": treated * distance,
            "signed": np.where(treated, distance, -distance),
            "centred": (treated - 0.47) * distance,
            "level": np.where(treated, 10 + distance / 100, distance / 100),
            "blank": np.where(treated, distance, np.nan),
        }
        assert_right(command.on(people.assign(**products), "--outcome score").overall(), 1)

    def test_a_cohort_is_told_its_flag(self, run, people, rng):
        frame = people.assign(
            arm=rng.random(N) < people["age"] / 100, score=people["age"] / 20 + rng.normal(size=N)
        )
        frame.to_csv("t.csv", index=False)
        flags = "t.csv --outcome score --treatment arm --features age --json r.json"
        assert "--observational" in run(f"explore {flags}").err
        for command in ("explore", "analyze"):
            assert run(f"{command} {flags} --observational").status == 0
            assert_right(json.loads(Path("r.json").read_text())["results"][0]["overall"], 0)


class TestCounts:
    @pytest.fixture
    def table(self):
        cells = pd.MultiIndex.from_product(
            [range(20, 80, 10), ["drug", "placebo"], [0, 1]], names=["age", "arm", "bought"]
        ).to_frame(index=False)
        share = np.where(cells["arm"] == "drug", 0.13, 0.1)
        users = (1500 + 10 * cells["age"]) * np.where(cells["bought"], share, 1 - share)
        return cells.assign(users=users.round().astype(int), line=cells.index)

    def test_a_table_gives_what_its_people_would(self, command, table):
        people = table.loc[table.index.repeat(table["users"]), ["age", "arm", "bought"]]
        expected = command.on(people, "--outcome bought").result()
        command.on(table, "--outcome bought")
        assert "--count" in command.refusal("--weight", "users")
        assert "--count" in command.refusal()
        assert command.result("--count", "users") == expected
        assert (expected["overall"]["n"], round(expected["overall"]["effect"], 3)) == (
            len(people),
            0.03,
        )

    def test_a_table_whose_profile_is_partly_unused(self, command, people):
        people = people.assign(
            age=people["age"] // 20, site=people.index % 9, y=people["score"] > 1
        )
        table = people.drop(columns="score").value_counts().reset_index(name="n")
        assert "--count" in command.on(table, "--outcome y").refusal()
        assert command.overall("--count", "n")["n"] == N

    @pytest.mark.parametrize(
        ("outcome", "flag"), [("mean", "--weight"), ("total", "--denominator")]
    )
    def test_a_mean_or_a_total_is_not_each_persons_outcome(
        self, command, people, rng, outcome, flag
    ):
        users = rng.integers(500, 3000, 200)
        mean = (4 + people["score"][:200] / 4).round(1)
        shops = people[:200].assign(users=users, mean=mean, total=(mean * users).round())
        assert flag in command.on(shops, f"--outcome {outcome}").refusal("--count", "users")
        assert_right(command.overall(flag, "users"), 0.25)

    @pytest.mark.parametrize(
        ("value", "said"),
        [(-1, "holds -1"), (2.5, "holds 2.5"), (None, "a blank"), (1e13, "memory")],
    )
    def test_a_bad_count_is_named(self, command, table, value, said):
        frame = table.assign(users=[value, *table["users"][1:]])
        assert said in command.on(frame, "--outcome bought --count users").refusal()


class TestBlanksAndLabels:
    def test_blank_revenue(self, command, people, rng):
        revenue = np.where(rng.random(N) < 0.2, rng.gamma(8, 5, N), np.nan)
        expected = command.on(
            people.assign(revenue=np.nan_to_num(revenue)), "--outcome revenue"
        ).overall()
        command.on(people.assign(revenue=revenue), "--outcome revenue")
        for message in (command.refusal(), command.refusal("--missing", "ignore")):
            assert command.overall(*pasted("--missing zero", message)) == expected

    def test_zero_for_one_outcome_and_its_denominator(self, command, people):
        views = np.where(people.index % 3 == 0, np.nan, 2 + people.index % 5)
        frame = people.assign(
            views=views, clicks=views // 2, score=people["score"].mask(people.index < 9)
        )
        command.on(frame, "--outcome clicks score --denominator clicks=views --missing clicks=zero")
        assert re.search(r"'score' is missing.* 9", command.refusal())
        overall = command.overall("--missing", "ignore")
        kept = frame[9:].query("arm == 'drug'")
        assert overall["n"] == N - 9
        assert overall["mean_treated"] == pytest.approx(kept["clicks"].sum() / kept["views"].sum())

    @pytest.mark.parametrize(("word", "flags"), [("-99", "--missing-codes spend=-99"), ("?", "")])
    def test_a_code_for_unknown_is_no_blank(self, command, people, word, flags):
        spend = np.resize(["10", "20", "", "NA", word], N)
        command.on(people.assign(spend=spend), f"--outcome spend --missing zero {flags}")
        overall = command.overall(*pasted("--missing ignore", command.refusal()))
        assert (overall["n"], overall["mean_control"]) == (N * 0.8, pytest.approx(7.5, abs=1))

    def test_doses_stay_numbers(self, command, people):
        dose = np.resize([0, 2.5, 10], N)
        frame = people.assign(arm=[f"{own:g}" for own in dose], score=people["score"] + dose)
        result = command.on(frame, "--outcome score --control 0 --sql sqlite").result()
        assert (sorted(result["decision"]["arms"]), float(result["sql"])) == ([0, 2.5, 10], 10)

    def test_zero_is_no_time(self, command, people):
        frame = people.assign(score=people["age"].mask(people.index < 9), seen=people.index % 2)
        command.on(frame, "--outcome score --event seen")
        assert "zero" not in command.refusal()
        assert "--missing 'zero'" in command.refusal("--missing", "zero")

    def test_unknown_is_missing(self, command, people, rng):
        answer = rng.choice(["Yes", "No", "Unknown"], N)
        command.on(people.assign(answer=answer), "--outcome answer --positive Yes")
        message = command.refusal()
        assert "'Unknown'" in message
        overall = command.overall(*pasted("--missing ignore", message))
        known = answer[(answer != "Unknown") & (people["arm"] == "drug")]
        assert overall["mean_treated"] == pytest.approx(np.mean(known == "Yes"))
        assert command.overall("--negative", "No", "Unknown")["n"] == N

    def test_a_third_label_and_an_ordered_scale(self, command, people, rng):
        scale = rng.choice(["None", "Some", "Marked"], N)
        command.on(people.assign(improved=scale), "--outcome improved")
        assert "ordered scale" in command.refusal()
        flags = pasted(r"--negative \w+ \w+", command.refusal("--positive", "Marked"))
        overall = command.overall("--positive", "Marked", *flags)
        assert (overall["n"], overall["events_treated"] + overall["events_control"]) == (
            N,
            sum(scale == "Marked"),
        )
        assert command.overall("--positive", "Some", "Marked")["n"] == N
        flags = ["--positive", "Marked", "--missing-codes", "improved=Some", "--missing", "ignore"]
        assert command.overall(*flags)["n"] == sum(scale != "Some")

    def test_a_code_for_missing_is_removed_from_its_own_column_only(self, command, people):
        frame = people.assign(
            mood=np.where(people.index % 40, people.index % 7, 99), age=people["age"] + 20
        )
        command.on(frame, "--outcome mood --missing ignore")
        result = command.result(*pasted(r"--missing-codes \w+=99", command.refusal()))
        assert (result["overall"]["n"], command.record["missing_codes"]) == (
            N - 30,
            {"mood": ["99"]},
        )

    @pytest.mark.parametrize(
        ("condition", "n"), [("DTYPE=", 400), ("DTYPE=,LOCF", 800), ("DTYPE=LOCF", 400)]
    )
    def test_where_selects_blank_cells(self, command, people, condition, n):
        frame = people.assign(DTYPE=np.resize(["", "LOCF", "WOCF"], N))
        assert command.on(frame, f"--outcome score --where {condition}").overall()["n"] == n


def test_a_waiver_opens_every_output(command, run, people):
    command.on(
        people.assign(shop=people.index // 10, arm=people.index // 10 % 2), "--outcome score"
    )
    flags = pasted(r"--waive \w+", command.refusal())
    result = command.result(*flags, "--report", "r.html", "--save", "m.joblib")
    assert (
        next(iter(command.record.items())) == next(iter(result.items())) == ("waived", ["clusters"])
    )
    assert "waived ('clusters')" in command.done.out.partition(".")[0]
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.index("waived") < page.index('class="verdict')
    assert "waived" in run("predict m.joblib t.csv --output o.csv").err
    assert "'clusters'" in command.refusal("--waive", "balance")


class TestLargeTables:
    @pytest.fixture(autouse=True)
    def in_batches(self, monkeypatch):
        monkeypatch.setattr(census, "N_SAMPLED", 500)
        monkeypatch.setattr(_large, "MIN_CELLS", 0)

    def on(self, command, frame, flags, features="--features age"):
        frame.to_parquet("t.parquet")
        command.on(frame[:1], flags, features)
        command.line = command.line.replace("t.csv", "t.parquet")
        return command

    def test_blanks_as_zero(self, command, people):
        spend = people["score"].where(people["score"] > 0)
        self.on(command, people.assign(spend=spend), "--outcome spend")
        overall = command.overall(*pasted("--missing zero", command.refusal()))
        assert "in batches" in command.done.err
        plain = subgroup_effect(make_target(spend.fillna(0), people["arm"] == "drug")).overall
        assert (overall["n"], overall["mean_treated"]) == (N, pytest.approx(plain.mean_treated))

    def test_unknown_and_a_rare_third_label(self, command, people):
        answer = np.resize(["Yes", "No", "Unknown"], N).astype(object)
        self.on(command, people.assign(answer=answer), "--outcome answer --positive Yes")
        assert command.overall(*pasted("--missing ignore", command.refusal()))["n"] == 800
        answer[7] = "Maybe"
        self.on(command, people.assign(answer=answer), "--outcome answer --positive Yes")
        assert "--negative" in command.refusal()

    @pytest.mark.parametrize("design", ["", "--stratum site", "--cluster home"])
    def test_a_gap_that_the_sample_is_too_small_to_show(self, command, rng, design):
        home = np.arange(40_000) // 2
        arm = rng.integers(2, size=20_000)[home]
        frame = pd.DataFrame(
            {"arm": arm, "site": home % 3, "home": home, "age": rng.random(40_000)}
        )
        frame = frame.assign(
            orders=rng.normal(0.08 * arm), revenue=lambda f: f["orders"] + f["age"]
        )
        frame = frame.drop(columns=[] if "home" in design else "home")
        self.on(command, frame, f"--outcome revenue {design}", "--features age orders")
        assert "predict different values" in command.refusal()
        assert_right(command.overall("--exclude", "orders"), 0.08)

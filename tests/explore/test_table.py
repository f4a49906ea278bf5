"""`fit_table` gives what `fit` does, from any source, or names what is wrong."""

import os
import pickle
import tracemalloc

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import dataset, parquet
from sklearn.neighbors import KNeighborsRegressor

from sklearn_subgroups import DesignError, DesignWarning, SubgroupExplorer, make_target
from sklearn_subgroups._core.errors import MissingDataWarning
from sklearn_subgroups.explore.stream import census, places, tables
from sklearn_subgroups.report import build_report

FEATURES = ["age", "member", "region"]


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(census, "N_SAMPLED", 1500)
    monkeypatch.setattr(tables, "MIN_PART_ROWS", 1000)


def make_frame(n=6000, n_homes=None, seed=0):
    """Its features have few values, so that a sample gives the cuts that all rows would."""
    rng = np.random.default_rng(seed)
    home = np.arange(n) if n_homes is None else rng.integers(n_homes, size=n)
    site = home % 4
    arm = (rng.random(n)[home] < 0.3 + 0.1 * site) * rng.integers(1, 3, n)[home]
    frame = pd.DataFrame(
        {
            "age": np.where(rng.random(n) < 0.1, np.nan, 10.0 * rng.integers(2, 5, n)),
            "member": rng.random(n) < 0.4,
            "region": rng.choice(["north", "east", "south"], n),
            "site": np.array(list("abcd"))[site],
            "home": home,
            "arm": np.array(["none", "low", "high"])[arm],
            "treated": arm > 0,
            "views": rng.poisson(3, n),
            "size": rng.lognormal(0, 0.5, n),
        }
    )
    effect = frame["treated"] * np.where(frame["region"] == "north", 1.5, -0.6)
    frame["y"] = 5 + site + frame["member"] + effect + rng.normal(size=n) + rng.normal(size=n)[home]
    frame["bought"] = frame["y"] > 7
    return frame.sort_values(["treated", "region", "y"], ignore_index=True)


def write(frame, folder, n_files=3):
    for k, rows in enumerate(np.array_split(np.arange(len(frame)), n_files)):
        frame.iloc[rows].to_parquet(folder / f"{k}.parquet", index=False, row_group_size=700)
    return folder


def fit_table(source, options=(), **given):
    given = {"outcome": "y", "treatment": "treated", "features": FEATURES} | given
    return SubgroupExplorer(random_state=0, **dict(options)).fit_table(source, **given)


DESIGNS = {
    "plain": ({}, {}),
    "strata": ({}, {"stratum": ["site", "member"]}),
    "weights": ({}, {"weight": "size", "stratum": "site"}),
    "ratio": ({"measure": "ratio"}, {}),
    "odds": ({"measure": "odds_ratio"}, {"outcome": "bought"}),
    "metric": ({"measure": "ratio"}, {"denominator": "views", "stratum": "site"}),
    "clusters": ({}, {"cluster": "home"}),
    "clusters in strata": ({}, {"cluster": "home", "stratum": "site", "weight": "size"}),
    "one of two arms": ({}, {"treatment": "arm", "treated": "low", "control": "none"}),
    "several": (
        {"measure": {"bought": "ratio"}},
        {
            "outcome": ["y", "bought"],
            "denominator": {"y": "views"},
            "treatment": "arm",
            "treated": ["low", "high"],
            "cluster": "home",
        },
    ),
}


def fit_both(frame, folder, options, given):
    options = {"outcome_model": None, "subgroups": ["region"]} | options
    streamed = fit_table(write(frame, folder), options, **given)
    given = {"outcome": "y", "treatment": "treated"} | given
    for role in given.keys() - {"treated", "control"}:
        own = given[role]
        given[role] = {k: frame[v] for k, v in own.items()} if isinstance(own, dict) else frame[own]
    whole = SubgroupExplorer(random_state=0, **options).fit(frame[FEATURES], make_target(**given))
    return streamed, whole


@pytest.mark.parametrize(("options", "given"), DESIGNS.values(), ids=DESIGNS)
def test_it_agrees_with_a_fit_in_memory(tmp_path, options, given):
    frame = make_frame(n_homes=300 if "cluster" in given else None)
    streamed, whole = fit_both(frame, tmp_path, options, given)
    ours, theirs = streamed.subgroups_, whole.subgroups_
    assert ours["rule"].tolist() == theirs["rule"].tolist()
    # The blocks of equal risk are learned from the sample, so that difference is only near.
    is_at_equal_risk = options.get("measure") == "odds_ratio"
    if is_at_equal_risk:
        gaps = np.log(ours["difference"] / theirs["difference"]) / theirs["standard_error"]
        assert gaps.abs().median() < 0.5
    for name in ("n", "n_treated", "mean_control", "effect", "difference")[: 5 - is_at_equal_risk]:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(ours["raw_standard_error"], theirs["raw_standard_error"], rtol=1e-8)
    # Only the skewness behind the search's guard is approximate, by a gradient from the sample.
    np.testing.assert_allclose(ours["standard_error"], theirs["standard_error"], rtol=2e-3)
    assert streamed.critical_values_ == pytest.approx(whole.critical_values_, abs=0.15)
    ours, theirs = (each.summary().to_dict() for each in (streamed, whole))
    assert ours["data"] == theirs["data"]
    assert (ours["rule"], ours["n_selected"]) == (theirs["rule"], theirs["n_selected"])
    if is_at_equal_risk:
        del theirs["effects"]["difference"]
    for part, figures in theirs["effects"].items():
        for name in (
            ("n", "mean_treated", "effect", "standard_error") if isinstance(figures, dict) else ()
        ):
            tolerance = 2e-3 if name == "standard_error" else 1e-9
            assert ours["effects"][part][name] == (
                figures[name] and pytest.approx(figures[name], rel=tolerance)
            )
    for name in ("standard_error", "df", "skewness", "z", "pooled"):
        expected = getattr(whole.overall_, name)
        assert getattr(streamed.overall_, name) == (expected and pytest.approx(expected, rel=1e-7))
    assert streamed.overall_.interval(0.01) == pytest.approx(whole.overall_.interval(0.01))
    assert pickle.loads(pickle.dumps(streamed)).summary().to_dict() == ours


@pytest.mark.parametrize("design", [{}, {"stratum": "site"}, {"cluster": "home"}], ids=str)
def test_a_skewed_ratio_has_its_guard_in_a_table_too(tmp_path, design):
    frame, rng = make_frame(n_homes=1500), np.random.default_rng(3)
    frame["y"] = (rng.random(6000) < 0.1) * rng.lognormal(3, 1.3, 6000)
    frame = frame[~frame["treated"] | (frame["home"] % 17 == 0)]  # a small arm lacks the tail
    ours, theirs = (fit.overall_ for fit in fit_both(frame, tmp_path, {"measure": "ratio"}, design))
    assert ours.ci == pytest.approx(theirs.ci, rel=1e-7)
    assert np.log(ours.ci[1] / ours.ci[0]) > 1.05 * 2 * 1.96 * ours.standard_error


def test_many_clusters_are_joined_at_random(tmp_path, monkeypatch):
    monkeypatch.setattr(places, "MAX_GROUPS", 1000)
    given = {"cluster": "home", "stratum": "site"}
    frame = make_frame(12_000, n_homes=4000).astype({"home": str})
    ours, theirs = (own.subgroups_ for own in fit_both(frame, tmp_path, {}, given))
    np.testing.assert_allclose(ours["effect"], theirs["effect"], rtol=1e-9)
    np.testing.assert_allclose(ours["standard_error"], theirs["standard_error"], rtol=0.1)


FRAME = make_frame()


def assert_alike(first, second):
    pd.testing.assert_frame_equal(first.subgroups_, second.subgroups_, rtol=1e-4)


def test_every_source_gives_one_result(tmp_path):
    serial, files = fit_table(write(FRAME, tmp_path)), str(tmp_path / "*.parquet")
    threaded = fit_table(str(tmp_path), {"n_jobs": 2})
    pd.testing.assert_frame_equal(threaded.subgroups_, serial.subgroups_, check_exact=True)
    for source in (
        dataset.dataset(tmp_path),
        dataset.dataset(tmp_path).filter(dataset.field("views") >= 0),
        pa.table(FRAME),
        duckdb.read_parquet(files),
        pl.scan_parquet(files),
        dd.from_pandas(FRAME, npartitions=5),
    ):
        assert_alike(fit_table(source), serial)
    assert "confirmed" in build_report(serial)
    assert not hasattr(serial, "selected_")
    assert serial.predict(FRAME[FEATURES]).sum() == serial.summary().to_dict()["n_selected"]


def test_a_folders_name_is_a_column(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["region"])
    assert str(fit_table(tmp_path).rule_) == "region is 'north'"


@pytest.mark.parametrize("key", ["member", "code"])
def test_a_folders_name_keeps_its_type(tmp_path, key):
    is_north = FRAME["region"] == "north"
    frame = FRAME.assign(member=is_north, code=np.where(is_north, "01", "02"))
    frame.to_parquet(tmp_path, partition_cols=[key, "treated"])
    np.testing.assert_array_equal(
        fit_table(tmp_path, features=[key]).predict(frame[[key]]), is_north
    )


def test_clusters_may_be_an_index_or_uuids_and_a_file_may_have_no_values(tmp_path):
    # Shuffled, or the gaps would follow the arms.
    frame = make_frame(n_homes=300).astype({"region": object})
    frame = frame.sample(frac=1, random_state=0, ignore_index=True)
    frame.loc[:1999, "region"] = None
    for k in range(3):
        frame[2000 * k : 2000 * (k + 1)].set_index("home").to_parquet(tmp_path / f"{k}.parquet")
    fitted = fit_table(tmp_path, cluster="home")
    assert 4000 in fitted.subgroups_["n"].tolist()  # those with a region
    query = duckdb.from_df(frame).project("* REPLACE (md5(home::TEXT)::UUID AS home)")
    query.to_parquet(path := str(tmp_path / "uuid.pq"))
    assert (
        fit_table(path, cluster="home").summary().to_dict()["data"]
        == fitted.summary().to_dict()["data"]
    )
    with pytest.raises(ValueError, match="'home' is missing in row 0"):
        fit_table(pa.table(frame.assign(home="")), cluster="home")


def test_a_table_that_fits_in_the_sample_is_fitted_whole(tmp_path):
    frame = FRAME[::5]
    whole = SubgroupExplorer(random_state=0).fit(
        frame[FEATURES], frame["y"], treatment=frame["treated"]
    )
    assert_alike(fit_table(write(frame, tmp_path)), whole)


@pytest.mark.filterwarnings("ignore")  # Dask's own, about the lost worker
def test_two_workers_give_the_serial_result_though_one_is_lost(tmp_path):
    from distributed import Client

    marker, last = tmp_path / "visits", len(FRAME) - 1

    def visit(frame):
        if frame.index.max() == last:
            with marker.open("a") as file:
                file.write("x")
            if marker.stat().st_size == 3:  # the pass that sums
                os._exit(1)
        return frame

    frame = dd.from_pandas(FRAME, npartitions=6)
    frame = frame.map_partitions(visit, meta=frame._meta)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"):
        assert_alike(fit_table(frame), fit_table(pa.table(FRAME)))
    assert marker.stat().st_size > 3


def test_what_a_sample_misses_still_counts(tmp_path):
    frame = FRAME.assign(age=FRAME["age"].fillna(20), bought=FRAME["bought"] * 1.0)
    frame.loc[17, ["age", "region", "site", "bought"]] = np.nan, "west", "e", 0.5
    given = {"stratum": "site", "outcome": "bought"}
    streamed, whole = fit_both(frame, tmp_path, {"subgroups": ["region", "age"]}, given)
    assert streamed.overall_.events_treated is None
    assert streamed.summary().to_dict()["data"] == whole.summary().to_dict()["data"]
    assert streamed.subgroups_["n"].tolist() == whole.subgroups_["n"].tolist()
    for ours, theirs in zip(streamed.rules_, whole.rules_, strict=True):
        np.testing.assert_array_equal(ours.mask(frame), theirs.mask(frame))


@pytest.mark.parametrize("cluster", [None, "home"])
def test_no_row_or_cluster_is_in_its_own_prediction(tmp_path, cluster):
    """A model that learns by heart would leave no noise where it had seen the outcome."""
    rng, home = np.random.default_rng(0), np.arange(2000) // (4 if cluster else 1)
    own = {
        "x": rng.normal(size=2000),
        "y": rng.normal(size=2000),
        "treated": rng.random(2000) < 0.5,
    }
    frame = pd.DataFrame({name: values[home] for name, values in own.items()}).assign(home=home)
    plain, learnt = (
        fit_table(write(frame, tmp_path), {"outcome_model": model}, features=["x"], cluster=cluster)
        for model in (None, KNeighborsRegressor(1))
    )
    assert learnt.overall_.standard_error / plain.overall_.standard_error > 1.25


@pytest.mark.parametrize("options", [{}, {"adjust": ["views"]}])
def test_an_adjustment_from_the_sample_sharpens_every_row(tmp_path, options):
    write(FRAME.assign(y=FRAME["y"] + 3 * FRAME["views"]), tmp_path)
    plain, adjusted = (
        fit_table(tmp_path, own, features=[*FEATURES, "views"]).overall_
        for own in ({"outcome_model": None}, options)
    )
    assert adjusted.standard_error < 0.45 * plain.standard_error


def test_rows_that_are_set_aside_are_counted(tmp_path):
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME["treated"] & (FRAME["views"] == 0)))
    with pytest.raises(ValueError, match=r"'y' is missing in row \d.* of .*1\.parquet"):
        fit_table(write(frame, tmp_path))
    with pytest.warns(MissingDataWarning), pytest.raises(DesignError, match="missing for 5%"):
        fit_table(tmp_path, missing="ignore")
    with pytest.warns(MissingDataWarning), pytest.warns(DesignWarning, match="missing for"):
        fitted = fit_table(tmp_path, {"waive": "missing_outcomes"}, missing="ignore")
    assert fitted.overall_.n == frame["y"].count()
    assert f"{frame['y'].isna().sum()} " in str(fitted.summary())


def test_memory_does_not_grow_with_the_rows(tmp_path):
    peaks = []
    for n_copies in (10, 60):
        for k in range(n_copies):
            FRAME.to_parquet(tmp_path / f"{k}.parquet")
        tracemalloc.start()
        fit_table(tmp_path, {"outcome_model": None, "max_depth": 0, "n_draws": 100})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 50 * len(FRAME)  # a byte for each further row


def test_a_damaged_or_odd_file_is_named_and_leaves_no_result(tmp_path):
    explorer = fit_table(write(FRAME, tmp_path))
    sound = (path := tmp_path / "2.parquet").read_bytes()
    for content in (sound[:-100], sound[:200] + bytes(3000) + sound[3200:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"2\.parquet is not a valid Parquet"):
            explorer.fit_table(tmp_path, outcome="y", treatment="treated", features=FEATURES)
        assert not hasattr(explorer, "rule_")
    for odd in (FRAME.drop(columns="age"), FRAME.astype({"age": str})):
        odd.to_parquet(path)
        with pytest.raises(ValueError, match=r"2\.parquet differs from .*'age'"):
            fit_table(tmp_path)


def test_rows_that_move_between_passes_are_noticed(tmp_path):
    def rewrite(n_done, n_rows):
        if n_done == n_rows:
            write(FRAME[::-1], tmp_path)

    with pytest.raises(ValueError, match="changed between two readings"):
        fit_table(write(FRAME, tmp_path), progress=rewrite)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(
            ({name: "views"}, f"cannot honour {name}=")
            for name in ("event", "received", "propensity")
        ),
        ({"outcome": "yy"}, "Did you mean 'y'"),
        ({"outcome": "site"}, "'site' holds .*string, and must hold numbers"),
        ({"features": ["y"]}, "neither the outcome nor the treatment"),
        ({"weight": "debt"}, r"'debt' holds -1 in row 0 of .*0\.parquet"),
        ({"cluster": "site"}, r"'treated' varies inside 4 clusters, such as cluster '\w'"),
        ({"stratum": "home"}, "more than 2,000 combinations"),
        ({"treatment": "arm", "treated": "lo", "control": "none"}, "'lo' is not in column"),
    ],
)
def test_a_fault_is_named(tmp_path, given, message):
    with pytest.raises(ValueError, match=message):
        fit_table(write(FRAME.assign(debt=-1), tmp_path), **given)


@pytest.mark.parametrize(
    "kind", [pa.int8(), pa.float32(), pa.decimal128(9, 1), pa.timestamp("s"), pa.binary()], ids=str
)
def test_a_value_that_the_sample_misses_is_still_a_subgroup(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(census, "N_SAMPLED", 100)
    frame, rare = make_frame(), np.arange(6000) % 150 == 75
    flag = pa.array(rare.astype(np.int64), mask=np.arange(6000) % 7 == 0)
    is_direct = kind in (pa.int8(), pa.float32(), pa.timestamp("s"))
    flag = (flag if is_direct else flag.cast(pa.string())).cast(kind)
    table = pa.Table.from_pandas(frame[["y", "treated"]]).append_column("vip", flag)
    parquet.write_table(table, tmp_path / "0.parquet", row_group_size=700)
    found = fit_table(tmp_path, {"min_size": 10, "max_depth": 1}, features=["vip"])
    assert np.sum(rare & flag.is_valid().to_numpy(False)) in found.subgroups_["n"].tolist()


def test_a_dataset_of_row_groups_is_read_once(tmp_path):
    files = dataset.dataset(write(make_frame().sample(frac=1, random_state=0), tmp_path))
    groups = [group for file in files.get_fragments() for group in file.split_by_row_group()]
    for own in (groups, groups[1::2]):
        parts = dataset.FileSystemDataset(own, files.schema, files.format, files.filesystem)
        assert fit_table(parts).overall_.n == len(parts.to_table())


def test_rows_of_a_one_armed_stratum_are_not_counted_as_unmarked(tmp_path):
    frame = make_frame()
    frame.loc[frame["site"] == "a", "treated"] = False
    options = {"alternative": "greater"}
    for found in fit_both(frame, tmp_path, options, {"stratum": "site"}):
        compared = frame[frame["site"] != "a"]
        share = (
            f"{found.predict(compared[FEATURES]).sum():,} of the {len(compared):,} rows that are"
        )
        assert share in " ".join(str(found.summary()).split())

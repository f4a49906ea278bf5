"""A table's columns and rows are those that its source declares."""

import datetime as dt

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

from sklearn_subgroups import InputError, SubgroupExplorer, SubgroupWarning, make_target
from sklearn_subgroups.explore.stream import census


@pytest.fixture(params=[False, True], ids=["whole", "streamed"])
def trial(request, monkeypatch):
    """Those in group 1 gain, and the others lose."""
    if request.param:
        monkeypatch.setattr(census, "N_SAMPLED", 600)
    rng = np.random.default_rng(0)
    group, arm = rng.integers(0, 3, 900), np.arange(900) % 2
    return pd.DataFrame(
        {"g": group, "arm": arm, "y": rng.normal(size=900) + arm * (4 * (group == 1) - 2)}
    )


def explore(source, **layout):
    explorer = SubgroupExplorer(alternative="greater", outcome_model=None, random_state=0)
    return explorer.fit_table(source, outcome="y", treatment="arm", **layout)


@pytest.mark.parametrize(
    ("log", "inside", "kind"),
    [
        ("_delta_log/0.json", "", "Delta"),
        ("_delta_log/0.json", "data/day=1", None),
        (".hoodie/hoodie.properties", "", "Hudi"),
        ("metadata/v1.metadata.json", "", "Iceberg"),
        ("metadata/v1.metadata.json", "data/day=1", "Iceberg"),
        ("metadata/notes.txt", "data", None),
    ],
)
def test_a_table_format_with_a_log_is_refused(trial, tmp_path, log, inside, kind):
    (folder := tmp_path / "data" / "day=1").mkdir(parents=True)
    trial.to_parquet(folder / "0.parquet")
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).write_text("{}")
    if kind:
        with pytest.raises(InputError, match=f"{kind} format"):
            explore(tmp_path / inside)
    else:
        assert explore(tmp_path / inside).overall_.n == 900


@pytest.mark.parametrize(
    ("key", "texts", "values"),
    [
        ("day", ["2024-01-01", "2024-01-02", "2024-01-03"], pd.date_range("2024", periods=3)),
        (
            "at",
            [f"2024-01-01 0{k}%3A00%3A00" for k in range(3)],
            pd.date_range("2024", periods=3, freq="h"),
        ),
        ("dose", ["1.0", "2.5", "3.0"], [1, 2.5, 3]),
        ("version", ["1.1", "1.10", "1.2"], ["1.1", "1.10", "1.2"]),
        ("_site", ["01", "02", "03"], ["01", "02", "03"]),
    ],
)
def test_a_folders_key_has_its_type(trial, tmp_path, key, texts, values):
    for group, rows in trial.groupby("g"):
        (folder := tmp_path / f"{key}={texts[group]}").mkdir()
        rows.drop(columns="g").to_parquet(folder / "0.parquet", index=False)
    (tmp_path / "_SUCCESS").touch()
    assert explore(tmp_path).predict(pd.DataFrame({key: values})).tolist() == [0, 1, 0]


def test_polars_folders_and_arrows_views_are_read(trial, tmp_path):
    named = trial.assign(g=np.array(list("abc"))[trial["g"]])
    pl.from_pandas(trial).write_parquet(tmp_path / "numbers", partition_by="g")
    pl.from_pandas(named).write_parquet(tmp_path / "names", partition_by="g")
    assert explore(tmp_path / "numbers").predict(pd.DataFrame({"g": [0, 1]})).tolist() == [0, 1]
    views = pa.table(named).set_column(0, "g", pa.array(named["g"].tolist(), pa.string_view()))
    for source in (tmp_path / "names", views):
        np.testing.assert_array_equal(explore(source).predict(named[["g"]]), trial["g"] == 1)


def test_a_type_that_parquet_lacks_is_named(trial):
    with pytest.raises(InputError, match="'wait' holds"):
        explore(duckdb.from_df(trial).project("*, to_days(g::INT) AS wait"))
    if hasattr(pl, "Int128"):
        with pytest.raises(InputError, match="'g' holds Int128"):
            explore(pl.from_pandas(trial).lazy().cast({"g": pl.Int128}))


def test_categories_of_numbers_stay_categories(trial, tmp_path):
    coded = trial.astype({"g": "category", "arm": "category"})
    coded.to_parquet(path := tmp_path / "a.parquet")
    explorer = SubgroupExplorer(max_depth=0, subgroups=["g"], random_state=0)
    expected = explorer.fit(coded[["g"]], make_target(coded["y"], trial["arm"])).subgroups_
    for source in (pa.table(coded), path):
        found = explorer.fit_table(source, outcome="y", treatment="arm").subgroups_
        assert found[["rule", "n"]].equals(expected[["rule", "n"]])


def test_a_cluster_is_the_same_as_an_integer_and_as_a_float(trial):
    cluster = trial.index % 40
    halves = [trial.assign(c=cluster)[:450], trial.assign(c=cluster.astype(float))[450:]]
    frame = dd.from_map(lambda k: halves[k], [0, 1], meta=halves[0], enforce_metadata=False)
    assert explore(frame, cluster="c").summary().to_dict()["data"]["n_clusters"] == 40


def test_sparks_times_are_instants_and_a_rule_on_plain_ones_says_so(trial, tmp_path):
    times = pd.DataFrame({"g": pd.to_datetime(trial["g"], unit="h")})
    table = pa.table(trial.assign(g=times["g"]))
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    with parquet.ParquetWriter(path := tmp_path / "a.parquet", table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"org.apache.spark.version": "4.0.0"})
    east = dt.timezone(dt.timedelta(hours=9))
    zoned = times.assign(g=times["g"].dt.tz_localize("UTC").dt.tz_convert(east))
    np.testing.assert_array_equal(explore(path).predict(zoned), trial["g"] == 1)
    with pytest.warns(SubgroupWarning, match="had none in training"):
        explore(table).predict(zoned)


def test_dask_may_join_a_folders_files_and_hold_columns_of_any_type(trial, tmp_path):
    wide = trial.assign(site=np.arange(900) // 75, unused=[[1, 2]] * 900, noise=trial["y"] ** 2)
    wide.to_parquet(tmp_path, partition_cols=["site"])
    by_dask, by_path = (explore(s, features=["g"]) for s in (dd.read_parquet(tmp_path), tmp_path))
    assert by_dask.overall_.effect == pytest.approx(by_path.overall_.effect)
    assert by_dask.rule_.mask(trial[["g"]]).tolist() == (trial["g"] == 1).tolist()

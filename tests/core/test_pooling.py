import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups._core.features import Table, code_table
from sklearn_subgroups._core.features.pooling import pool_table


def pool(frame, group):
    table = Table(frame)
    features = code_table(table, np.random.default_rng(0)).features
    return pool_table(table, features, np.arange(len(frame)), group).data


@pytest.mark.parametrize("n_groups", [5, 150])
def test_pooling_equals_pandas_and_ignores_the_order_of_rows(n_groups):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "number": rng.normal(size=400),
            "tenth": 0.1,
            "level": rng.choice(list("abc"), 400),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(99, size=400), "D"),
        }
    ).mask(rng.random((400, 4)) < 0.2)
    group = np.arange(400) % n_groups
    pooled, groups = pool(frame, group), frame.groupby(group)
    np.testing.assert_allclose(pooled["number"], groups["number"].mean())
    assert set(pooled["tenth"].dropna()) == {0.1}
    modes = [min(values.mode(), default="none") for _, values in groups["level"]]
    assert pooled["level"].astype(object).fillna("none").tolist() == modes
    assert (pooled["day"] - groups["day"].mean().dt.floor("D")).abs().max() < pd.Timedelta("1ms")
    order = rng.permutation(400)
    pd.testing.assert_frame_equal(pool(frame.iloc[order], group[order]), pooled, check_exact=True)

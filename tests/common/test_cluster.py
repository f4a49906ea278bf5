"""The same results from two worker processes on this machine's loopback interface."""

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_subgroups import (
    HonestSelector,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    TESSScanner,
)
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial(effect=0.4)
SEARCH = GridSearchCV(SignificanceTreeClassifier(), {"max_depth": [1, 2]}, cv=2)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_scan_the_forest_and_repeated_splits_give_the_local_results(client):
    workers = set()
    for estimator in (
        TESSScanner(n_permutations=399, random_state=0),
        SignificanceForestClassifier(random_state=0),
        HonestSelector(SEARCH, n_repeats=4, random_state=0),
    ):
        local = clone(estimator).fit(X, Y)
        with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
            spread = estimator.set_params(n_jobs=-1).fit(X, Y)
        assert len(stream.data) >= 2
        workers |= {task["worker"] for task in stream.data}
        assert spread.summary().to_dict() == local.summary().to_dict()
        np.testing.assert_array_equal(spread.decision_function(X), local.decision_function(X))
    assert len(workers) == 2

"""Extreme values, other backends and threads."""

from concurrent.futures import ThreadPoolExecutor

import joblib
import matplotlib
import numpy as np
import pytest
from sklearn.base import clone

from sklearn_subgroups import CrossfitI3, InputError, SignificanceTreeClassifier, TESSScanner
from sklearn_subgroups._core import memory
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import build_report
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial(600)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
def test_extremes_are_refused_with_their_limit(estimator):
    with pytest.raises(ValueError, match=r"'outcome' holds .*e\+1[56]\d .*±1e\+100"):
        clone(estimator).fit(X, Y.assign(outcome=1e160 * Y["outcome"]))
    with pytest.raises(InputError, match=r"1e-300.*1e-12") as caught:
        clone(estimator).set_params(alpha=1e-300).fit(X, Y)
    assert caught.value.parameter == "alpha"
    if "max_depth" in estimator.get_params():
        with pytest.raises(InputError, match=r"2147483648.* to \d") as caught:
            clone(estimator).set_params(max_depth=2**31).fit(X, Y)
        assert caught.value.parameter == "max_depth"


def test_an_outcome_at_the_limit_gives_the_same_test():
    large = subgroup_effect(Y.assign(outcome=1e99 * Y["outcome"])).overall
    assert large.p_value == pytest.approx(subgroup_effect(Y).overall.p_value)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("estimator", [TESSScanner, CrossfitI3])
def test_the_multiprocessing_backend_gives_the_serial_result(estimator):
    y = Y.assign(subgroup=X["age"] // 2) if estimator is CrossfitI3 else Y
    serial = estimator(n_permutations=39, random_state=0).fit(X, y)
    with joblib.parallel_config("multiprocessing"):
        parallel = clone(serial).set_params(n_jobs=2).fit(X, y)
    assert parallel.summary().to_dict() == serial.summary().to_dict()


def test_reports_from_several_threads_agree_and_leave_matplotlib_as_it_was():
    tree = SignificanceTreeClassifier(random_state=0).fit(X, Y)
    with matplotlib.rc_context({"font.size": 23}):
        before = matplotlib.rcParams.copy()
        with ThreadPoolExecutor(4) as pool:
            pages = set(pool.map(build_report, [tree] * 4))
        assert pages == {build_report(tree)}
        assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("7:memory:/slurm/job", "memory/slurm/memory.limit_in_bytes"),
    ],
)
def test_a_limit_on_a_control_group_above_ours_is_seen(tmp_path, monkeypatch, line, file):
    (tmp_path / "own").write_text(f"{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1048576\n")
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert memory.machine_memory.__wrapped__() == 2**20


def test_a_perfect_separation_is_confirmed_with_a_possible_interval():
    for n, n_events in ((50, 50), (10, 9)):
        treated = np.arange(2 * n) < n
        y = Y[: 2 * n].assign(outcome=np.arange(2 * n) < n_events, treatment=1 * treated)
        overall = subgroup_effect(y).overall
        assert overall.p_value < 0.001
        assert 0 < overall.ci[0] < overall.ci[1] <= 1

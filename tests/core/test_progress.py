import threading
from types import SimpleNamespace

import pyarrow as pa

from sklearn_subgroups import SubgroupExplorer
from sklearn_subgroups._core.estimator import progress
from sklearn_subgroups.datasets import make_null_trial


def test_a_silent_step_says_that_it_is_at_work_and_stops_with_the_step(monkeypatch):
    monkeypatch.setattr(progress, "SILENCE", 0.001)
    steps, said, before = (
        progress.Progress(SimpleNamespace(verbose=1), None),
        [],
        threading.enumerate(),
    )
    has_spoken = threading.Event()
    monkeypatch.setattr(steps, "_say", lambda text: (said.append(text), has_spoken.set()))
    with steps.step("grow"):
        assert has_spoken.wait(60)
        (heart,) = set(threading.enumerate()) - set(before)
    heart.join(60)
    assert said[0] == "grow: still at work"
    assert not heart.is_alive()


def test_the_explorer_counts_rows_and_subgroups_only_under_verbose(monkeypatch, capsys):
    monkeypatch.setattr(progress.Progress, "count", lambda self, *words: self._say(repr(words)))
    trial = make_null_trial(300, 3, random_state=0)
    columns = dict(zip("abc", trial.data.T, strict=True))
    table = pa.table(columns | trial.target[["outcome", "treatment"]].to_dict("list"))
    SubgroupExplorer().fit_table(table, outcome="outcome", treatment="treatment")
    assert capsys.readouterr().err == ""
    SubgroupExplorer(verbose=1).fit_table(table, outcome="outcome", treatment="treatment")
    said = capsys.readouterr().err
    assert "('rows read', 300, 300)" in said
    assert "('subgroups of this comparison', 100, 208)" in said  # before the 3 × 36 pairs

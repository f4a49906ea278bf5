"""Data that contradict their design get a warning, and sound ones do not."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import poisson
from sklearn.base import clone

from build_tools.validity.alarms import CELLS, PROMISED
from sklearn_subgroups import (
    DesignWarning,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    datasets,
    make_target,
)
from sklearn_subgroups._core import experiment
from sklearn_subgroups.report import build_report
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial()
RNG, ARM, OUTCOME = np.random.default_rng(5), Y["treatment"].to_numpy(), Y["outcome"].to_numpy()


def fit(X, y):
    return SignificanceTreeClassifier(max_depth=1, random_state=0).fit(X, y)


def warning_of(X, y):
    with pytest.warns(DesignWarning) as caught:
        (text,) = fit(X, y).summary().to_dict()["design_warnings"]
    assert text in [str(warning.message) for warning in caught]
    return text


@pytest.mark.parametrize("spell", [str, int])
@pytest.mark.parametrize(("n_people", "n_each"), [(300, 4), (15, 4), (30_000, 3)])
def test_repeated_units(spell, n_people, n_each, recwarn):
    person = RNG.permutation(np.repeat(np.arange(n_people), n_each))
    frame = pd.DataFrame({"user_id": list(map(spell, person)), "x": RNG.random(len(person))})
    y = make_target(RNG.normal(size=len(person)), (RNG.permutation(n_people) % 2)[person])
    (text,) = fit(frame, y).summary().to_dict()["design_warnings"]
    assert "'user_id' keep to one arm" in text
    assert "cluster" in text
    for sound in (y.assign(cluster=person), y.assign(treatment=RNG.permutation(y["treatment"]))):
        assert fit(frame, sound).summary().to_dict()["design_warnings"] == []


@pytest.mark.parametrize(
    "week", [[1, 2], ["first", "second"], pd.to_datetime(["2024-01-01", "2024-01-08"])]
)
def test_a_ramped_allocation(week):
    frame, is_late = X.assign(week=np.repeat(week, 600)), np.arange(1200) >= 600
    y = make_target(OUTCOME, np.arange(1200) % np.where(is_late, 2, 10) == 0)
    text = warning_of(frame, y)
    assert all(part in text for part in ("'week'", "10%", "50%", "stratum"))
    fit(frame, y.assign(stratum=is_late))
    fit(frame, y.assign(propensity=np.where(is_late, 0.5, 0.1)))


def test_a_take_up_column():
    text = warning_of(X.assign(opened=RNG.random(1200) < 0.06 + 0.5 * ARM), Y)
    assert "'opened'" in text
    assert "measured after treatment" in text


@pytest.mark.parametrize(
    ("time", "flag"), [("time", "status"), ("AVAL", "CNSR"), ("os_months", "os_event")]
)
def test_a_time_beside_its_event_flag(time, flag):
    y = make_target(pd.Series(np.exp(OUTCOME), name=time), ARM)
    text = warning_of(X.assign(**{flag: RNG.integers(2, size=1200)}), y)
    assert f"{time!r} looks like a time, and {flag!r} like its event flag" in text
    fit(X.assign(marital_status=RNG.integers(2, size=1200)), y)


def test_a_time_and_its_flag_as_two_outcomes():
    y = make_target(
        pd.DataFrame({"time": np.exp(OUTCOME), "event": RNG.integers(2, size=1200)}), ARM
    )
    with pytest.raises(ValueError, match="pass the flag as event="):
        fit(X, y)
    with pytest.warns(DesignWarning, match="Pass the flag as event="):
        SubgroupExplorer(max_depth=0).fit(X, y)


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
def test_the_outcome_in_other_units(copy):
    assert "'after' orders the rows exactly as 'outcome'" in warning_of(X.assign(after=copy), Y)


def test_a_feature_that_peaks_in_the_one_cluster_with_events_is_no_copy():
    cluster = np.arange(1200) // 40
    y = make_target(cluster == 7, cluster % 2, cluster=cluster)
    assert (
        not fit(X.assign(beds=np.where(cluster == 7, 5, cluster % 3)), y)
        .summary()
        .to_dict()["design_warnings"]
    )
    y = make_target(OUTCOME, cluster % 2, cluster=cluster)
    assert "orders the rows exactly" in warning_of(X.assign(after=2 * OUTCOME), y)


def test_a_very_good_predictor_is_no_copy():
    before = RNG.normal(size=1200)
    fit(X.assign(before=before), Y.assign(outcome=before + RNG.normal(size=1200) / 50))


@pytest.mark.parametrize("code", [-99, -9, 99, 999])
def test_a_missing_value_code(code):
    scale = np.where(np.arange(1200) % 40 == 0, code, RNG.integers(1, 8, 1200))
    assert f"holds {code}, and its other values run from 1 to 7" in warning_of(
        X, Y.assign(outcome=scale)
    )
    assert f"--missing-codes {code}" in warning_of(X.assign(mood=scale), Y)
    fit(X.assign(age=np.arange(1200) % 82 + 18), Y)


def test_a_sample_ratio_mismatch():
    assert "sample ratio mismatch" in warning_of(X, Y.assign(propensity=0.4))


@pytest.mark.filterwarnings("ignore::sklearn_subgroups._core.errors.MissingDataWarning")
def test_outcomes_that_are_missing_more_in_one_arm():
    outcome = np.where(RNG.random(1200) < 0.05 + 0.15 * ARM, np.nan, OUTCOME)
    text = warning_of(X, make_target(outcome, ARM, missing="ignore"))
    assert "outcome is missing for" in text
    assert "logging is broken" in text


@pytest.mark.parametrize("ids", [RNG.permutation(1200), 10**9 + 7919 * np.arange(1200.0) ** 2])
def test_a_numeric_id_is_left_out(ids):
    name = "patient_id" if ids.max() > 2000 else "subject"
    said = f"'{name}' has a different whole number.*left out.*your own still gets it.*voids"
    with pytest.warns(UserWarning, match=said):
        explorer = SubgroupExplorer(random_state=0).fit(X.assign(**{name: ids}), Y)
    assert not explorer.subgroups_["rule"].str.contains(name).any()
    fit(X.assign(rank=RNG.permutation(1200), pay=RNG.integers(10**8, size=1200)), Y)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
def test_a_warning_stands_at_the_top_and_changes_nothing(estimator, monkeypatch):
    frame = X.assign(mood=np.where(np.arange(1200) % 40 == 0, -99, X["age"] % 7))
    with pytest.warns(DesignWarning, match="'mood' holds -99"):
        fitted = clone(estimator).fit(frame, Y)
    assert "-99" in fitted.summary().sections[0].blocks[0]
    page = build_report(fitted)
    assert page.index("holds -99") < page.index('class="verdict')
    monkeypatch.setattr(experiment, "check_design", lambda *_: [])
    quiet = clone(estimator).fit(frame, Y).summary().to_dict()
    assert quiet == fitted.summary().to_dict() | {"design_warnings": []}


@pytest.mark.parametrize("name", ["star", "prostate", "lalonde", "hiv_results", "colon", "jobs"])
def test_no_bundled_trial_warns(name):
    SubgroupExplorer(max_depth=0, outcome_model=None).fit(
        *getattr(datasets, f"load_{name}")(return_X_y=True)
    )


def test_sound_experiments_seldom_warn_and_a_ramp_does():
    n_alarms = sum(cell.simulate(60).values.sum() for cell in CELLS[:6])
    assert n_alarms <= poisson.ppf(0.999, 360 * PROMISED)
    assert CELLS[-1].holds(CELLS[-1].measure(30))


def test_an_arrow_table_keeps_its_names_and_bytes_are_text():
    tree = fit(pa.Table.from_pandas(X), Y)
    assert (tree.rule_, list(tree.feature_names_in_)) == (fit(X, Y).rule_, list(X))
    with pytest.raises(ValueError, match="feature names should match"):
        tree.predict(pa.Table.from_pandas(X.iloc[:, ::-1]))
    from_sas = X[["region"]].map(str.encode)
    assert fit(from_sas, Y).rule_ == fit(X[["region"]], Y).rule_
    assert fit(from_sas, Y).predict(X[["region"]]).any()

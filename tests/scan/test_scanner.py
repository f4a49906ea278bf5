import _thread
import json
import math
import pickle
import re
import signal
import threading
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from build_tools.validity.scan import many_levels, wider_spread
from sklearn_subgroups import Rule, TESSScanner, make_target
from sklearn_subgroups.datasets import make_null_trial
from sklearn_subgroups.scan import _search
from sklearn_subgroups.scan._calibration import bridge_quantile
from tests.helpers import mixed_trial, select_in_sqlite
from tests.scan import slow_scan as slow

X, Y, HELPED = mixed_trial()
REFERENCES = ["residual", "profile", "forest"]


def fit(X=X, y=Y, **options):
    return TESSScanner(**{"random_state": 0, "n_permutations": 99} | options).fit(X, y)


def text_of(scan):
    return " ".join(str(scan.summary()).split())


@pytest.mark.parametrize(
    ("quantiles", "expected"), [([0.25, 0.5], 4 * math.log(2)), ([0.25], 0.5754)]
)
def test_the_papers_first_table(quantiles, expected):
    people = pd.DataFrame(
        {"race": ["black", "black", "white", "white"] * 2, "gender": ["m", "f"] * 4}
    )
    y = make_target([1.7, 1.73, 1.59, 1.84, 2.92, 2.35, 2.21, 2.06], [0] * 4 + [1] * 4)
    scan = fit(people, y, reference="profile", quantiles=quantiles, penalty=0)
    assert scan.statistic_ == pytest.approx(expected, abs=5e-5)
    assert (str(scan.rule_), scan.quantile_) == ("everyone", quantiles[-1])
    assert scan.tail_share_ == pytest.approx(2 * quantiles[-1])


@pytest.mark.parametrize("reference", ["residual", "profile"])
def test_the_p_value_matches_full_enumeration(reference):
    group = np.array([0, 0, 0, 0, 0, 1, 1, 1, 1, 1])
    outcome = np.array([5, 4, 1, 1, 2, 3, 0, 3, 6, 2.0])
    assignments = [np.isin(np.arange(10), rows) for rows in combinations(range(10), 4)]
    observed = np.isin(np.arange(10), [0, 1, 5, 6])

    def best(treated):
        contributions = slow.peer_contributions(outcome, treated, [group])
        if reference == "residual":
            contributions = slow.residual_evidence(outcome, treated, 0.4)
        return slow.best_rectangle([group], [slow.value_sets(2, 2)], contributions, "berk_jones", 0)

    exact = np.mean([best(treated) >= best(observed) - 1e-9 for treated in assignments])
    options = {
        "reference": reference,
        "outcome_model": None,
        "penalty": 0,
        "n_permutations": 99_999,
    }
    scan = fit(group[:, None], make_target(outcome, observed), **options)
    assert 0.02 < exact < 0.5
    assert scan.p_value_ == pytest.approx(exact, abs=4 * math.sqrt(exact * (1 - exact) / 1e5))


@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("design", ["simple", "strata", "pairs", "clusters", "propensity"])
def test_nothing_but_the_observed_statistic_depends_on_the_arms(reference, design):
    trial = make_null_trial(design=design, random_state=0)
    y = trial.target.assign(outcome=trial.target["outcome"] + 4 * trial.data[:, 1])
    if design == "strata":
        arms = y.groupby("stratum")["treatment"].transform(lambda arms: arms.to_numpy()[::-1])
    else:
        arms = (
            1 - y["treatment"] if design != "propensity" else y["treatment"] ^ (np.arange(400) < 9)
        )
    first, second = (
        fit(trial.data, t, reference=reference, n_bins=2) for t in (y, y.assign(treatment=arms))
    )
    np.testing.assert_array_equal(first.null_distribution_, second.null_distribution_)
    assert first.statistic_ != second.statistic_


def test_a_planted_rectangle_is_found_in_every_form(as_frame):
    X = mixed_trial()[0].assign(age=lambda X: 10 * np.ceil(X["age"] / 10))
    scan = fit(as_frame(X))
    assert str(scan.rule_) == "age > 45 and region is in {'east', 'north'}"
    assert (scan.significant_, scan.p_value_) == (True, 0.01)
    assert scan.statistic_ > scan.critical_value_ == np.sort(scan.null_distribution_)[-5]
    assert scan.quantile_ < scan.tail_share_ <= 1
    reloaded = Rule.from_dict(json.loads(json.dumps(scan.rule_.to_dict())))
    forms = [scan.selected_, scan.predict(as_frame(X)), scan.decision_function(as_frame(X)) > 0]
    for mask in (*forms, reloaded.mask(X), select_in_sqlite(scan.rule_.to_sql(), X)):
        np.testing.assert_array_equal(mask, HELPED)
    assert set(scan.decision_function(as_frame(X))) == {0.5, -0.5, -1.5}


def test_numbers_take_intervals_which_the_missing_value_may_join():
    rng = np.random.default_rng(0)
    dose = rng.choice([0, 1, 2, 3, 4, np.nan], 2000)
    treated = rng.random(2000) < 0.5
    y = make_target(rng.normal(size=2000) + 2 * treated * ~np.isin(dose, [0, 3, 4]), treated)
    assert str(fit(pd.DataFrame({"dose": dose}), y).rule_) == "(0.5 < dose <= 2.5 or missing)"


def test_levels_beyond_63_are_pooled_with_the_missing():
    rng = np.random.default_rng(0)
    shop = np.concatenate([np.repeat(np.arange(63), 40), 100 + np.arange(600) // 3])
    treated = rng.random(len(shop)) < 0.5
    y = make_target(rng.normal(size=len(shop)) + 3 * treated * (shop >= 100), treated)
    with pytest.warns(UserWarning, match="263 levels"):
        scan = fit(pd.DataFrame({"shop": shop.astype(str)}), y, outcome_model=None)
    assert len(scan.rule_.clauses[0][0].known) == 63
    assert scan.selected_[shop >= 100].all()
    assert scan.selected_[shop < 100].mean() < 0.1


@pytest.mark.parametrize("reference", REFERENCES)
def test_less_is_greater_on_the_negated_outcome(reference):
    negated = Y.assign(outcome=-Y["outcome"])
    raised, lowered = (
        fit(reference=reference),
        fit(X, negated, reference=reference, alternative="less"),
    )
    assert (raised.rule_, raised.statistic_) == (lowered.rule_, lowered.statistic_)
    np.testing.assert_array_equal(raised.null_distribution_, lowered.null_distribution_)
    assert lowered.score(X, negated) == pytest.approx(raised.score(X, Y))


def test_a_wider_spread_is_found_and_scored_by_its_tails():
    trial, fresh = (wider_spread(np.random.default_rng(seed)) for seed in (0, 1))
    scan = fit(trial.data, trial.target, alternative="two-sided")
    assert scan.significant_
    assert np.mean(scan.selected_ == (trial.effect > 0)) > 0.9
    assert scan.score(fresh.data, fresh.target) > 4


@pytest.mark.parametrize("model", ["auto", Ridge()])
def test_an_outcome_model_uncovers_what_a_baseline_hides(model):
    y = Y.assign(outcome=Y["outcome"] + 2 * X["age"])
    assert fit(X, y, outcome_model=model).statistic_ > 3 * fit(X, y, outcome_model=None).statistic_


def test_a_weak_outcome_model_is_dropped():
    rng = np.random.default_rng(0)
    y = make_target(rng.normal(size=len(X)) + 0.2 * X["member"].to_numpy(), Y["treatment"])
    weak, none = (fit(X, y, outcome_model=model) for model in (Ridge(), None))
    np.testing.assert_array_equal(weak.null_distribution_, none.null_distribution_)


@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_are_identical_for_any_n_jobs(reference, backend, monkeypatch):
    expected = fit(reference=reference)
    monkeypatch.setattr(_search, "WORK_PER_BATCH", 10**6)
    with parallel_config(backend=backend):
        parallel = fit(reference=reference, n_jobs=2)
    assert parallel.rule_ == expected.rule_
    np.testing.assert_array_equal(parallel.null_distribution_, expected.null_distribution_)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_long_run(n_jobs, monkeypatch):
    n_run, lock, search = [], threading.Lock(), _search.search_permuted

    def interrupted_search(*arguments):
        with lock:
            n_run.append(arguments[-1])
            if len(n_run) == 2:
                _thread.interrupt_main()
        return search(*arguments)

    monkeypatch.setattr(_search, "search_permuted", interrupted_search)
    scan = TESSScanner(n_permutations=2_000_000, n_jobs=n_jobs)
    # A process that was started in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        scan.fit(X, Y)
    signal.signal(signal.SIGINT, handler)
    assert sum(n_run) < 200_000
    assert not hasattr(scan, "rule_")


def test_verbose_shows_the_permutations_done(capsys, monkeypatch):
    monkeypatch.setattr(_search, "WORK_PER_BATCH", 10**6)
    fit(verbose=1)
    lines = [line for line in capsys.readouterr().err.splitlines() if "permute the arms" in line]
    assert len(lines) > 3
    assert "99 of 99" in lines[-1]


def test_without_permutations_nothing_is_tested():
    scan = fit(n_permutations=0)
    assert math.isnan(scan.p_value_)
    assert (scan.significant_, len(scan.null_distribution_)) == (False, 0)
    assert scan.rule_ == fit().rule_
    assert re.search("not confirmed.*not tested", scan.summary().verdict)


def test_the_asymptotic_threshold():
    assert bridge_quantile(1e-6, np.array([0.01, 0.99])) == pytest.approx(5.81, abs=0.005)
    options = {"reference": "profile", "calibration": "asymptotic", "n_bins": 2}
    X, y, _ = mixed_trial(4000, effect=0.5)
    scan = fit(X[["age", "region"]], y, **options)
    w = bridge_quantile(0.05, slow.QUANTILES)
    assert scan.critical_value_ == pytest.approx((0.45 * math.sqrt(8) + w / math.sqrt(2)) ** 2)
    assert scan.significant_
    assert "not exact" in text_of(scan)
    borderline = fit(X[["age", "region"]], y, alpha=scan.p_value_, **options)
    assert borderline.critical_value_ == pytest.approx(scan.statistic_)
    with pytest.warns(UserWarning, match="profiles are thin"):
        fit(X, y, **options | {"n_bins": 8})


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"reference": "residual"}, {}, "reference='residual'"),
        ({"statistic": "ks"}, {}, "statistic='ks'"),
        ({}, {"stratum": X["region"]}, "column 'stratum'"),
        ({}, {"treatment": np.arange(1200) % 5 > 0}, "960 against 240"),
    ],
)
def test_the_asymptotic_threshold_is_refused_where_it_fails(options, columns, message):
    with pytest.raises(ValueError, match=f"{message}.*'permutation'"):
        fit(
            X,
            Y.assign(**columns),
            **{"reference": "profile", "calibration": "asymptotic"} | options,
        )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cluster": Y["treatment"]}, r"1 treated cluster.*p-value.* 0\.5\."),
        ({"stratum": Y["treatment"]}, r"no stratum.*p-value.* 1\..*as cluster"),
        (
            {"stratum": X["region"], "propensity": np.linspace(0.45, 0.55, 1200)},
            "'propensity'.* 4 strata.*SignificanceTreeClassifier",
        ),
        ({"subgroup": 1}, "column 'subgroup'"),
    ],
)
def test_a_design_that_cannot_be_permuted_says_so(columns, message):
    with pytest.raises(ValueError, match=message):
        fit(X, Y.assign(**columns))


def test_too_few_draws_are_explained():
    few_clusters = fit(X, Y.assign(cluster=2 * Y["treatment"] + np.arange(1200) % 2))
    assert re.search(r"design.* 0\.167.*alpha=0\.05", text_of(few_clusters))
    assert "Use at least 19" in text_of(fit(n_permutations=9))


def test_the_summary_says_what_confirmed_means():
    scan = fit()
    facts = scan.summary().to_dict()
    assert (facts["significant"], facts["p_value"], facts["alternative"]) == (True, 0.01, "greater")
    for part in ("Effect confirmed", "changed", "for someone", "one-sided p = 0.01"):
        assert part in scan.summary().verdict
    for part in (
        str(scan.rule_),
        "best guess",
        "in-sample",
        "HonestSelector",
        "inside less outside",
    ):
        assert part in text_of(scan)
    assert json.loads(json.dumps(scan.summary().to_dict(), allow_nan=False))["in_sample"]


def test_in_a_pipeline_a_search_and_a_pickle():
    pipeline = make_pipeline(FunctionTransformer(), TESSScanner(n_permutations=0, random_state=0))
    search = GridSearchCV(pipeline, {"tessscanner__penalty": [1e6, 3]}, error_score="raise").fit(
        X, Y
    )
    assert search.best_params_ == {"tessscanner__penalty": 3}
    scan = fit()
    assert text_of(pickle.loads(pickle.dumps(scan))) == text_of(scan)
    assert len(pickle.dumps(scan)) < 8000


@pytest.mark.parametrize(
    "options",
    [
        {"reference": "controls"},
        {"statistic": "t"},
        {"quantiles": []},
        {"quantiles": [0.1, 1]},
        {"quantiles": "deciles"},
        {"penalty": -1},
        {"n_bins": 64},
        {"n_restarts": 0},
        {"n_permutations": -1},
        {"calibration": "none"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}=.*Use "):
        fit(**options)


def test_too_many_permutations_are_refused_before_allocating():
    with pytest.raises(ValueError, match="n_permutations=1000000000000000 is not allowed"):
        fit(n_permutations=10**15)


def test_an_effect_in_the_other_direction_is_pointed_out():
    scan = fit(X, Y.assign(outcome=Y["outcome"] - 9 * Y["treatment"]))
    assert not scan.summary().to_dict()["significant"]
    assert re.search("not show.* raised .*other way", scan.summary().verdict)


def test_a_bound_that_permutations_break_is_replaced_by_them():
    trial = many_levels(np.random.default_rng(0))
    with pytest.warns(UserWarning, match="calibration='permutation'") as caught:
        scan = fit(
            trial.data, trial.target, reference="profile", calibration="asymptotic", penalty=0
        )
    assert [warning.message.code for warning in caught] == ["asymptotic_bound"]
    assert scan.critical_value_ == np.sort(scan.null_distribution_)[-20]

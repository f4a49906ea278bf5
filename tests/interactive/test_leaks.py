"""No explorer and no model sees what is masked."""

import dataclasses
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

from build_tools.validity import masking
from build_tools.validity.interactive import coins, exact_pairs, similar_strata
from sklearn_subgroups import CrossfitI3
from sklearn_subgroups.interactive import _design
from sklearn_subgroups.interactive._explorers import Explorer
from sklearn_subgroups.interactive._protocol import Masking

TRIAL = coins(np.random.default_rng(0))
X, Y = TRIAL.data, TRIAL.target
# Whole numbers would be taken for an ID, which no model sees.
WITH_ROW = np.column_stack([np.arange(500) + 0.5, X])


@pytest.fixture
def shrinks(monkeypatch):
    """Every call by which an explorer drops candidates: its protocol, and the scores."""
    calls, shrink = [], Masking.shrink

    def record(self, scores, *options):
        calls.append((self, scores))
        shrink(self, scores, *options)

    monkeypatch.setattr(Masking, "shrink", record)
    return calls


def first_scores(shrinks, X, y, **options):
    shrinks.clear()
    fold = CrossfitI3(random_state=0, **options).fit(X, y).fold_
    return fold, shrinks[0][1]


@pytest.mark.parametrize("strategy", ["product", "min_effect", "min_prob"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"null": "zero"},
        {"n_folds": 1},
        {"n_folds": 3, "outcome_model": None},
        {"alternative": "two-sided"},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "trial", [TRIAL, exact_pairs(np.random.default_rng(0))], ids=["rows", "pairs"]
)
def test_flipping_a_folds_arms_does_not_change_its_first_scores(shrinks, trial, strategy, options):
    X, y = trial.data, trial.target
    fold, scores = first_scores(shrinks, X, y, strategy=strategy, **options)
    flipped = y.assign(treatment=np.where(fold == 0, 1 - y["treatment"], y["treatment"]))
    if options.get("null") != "zero":
        flipped["outcome"] += (fold == 0) * np.arange(500)
    same_fold, same_scores = first_scores(shrinks, X, flipped, strategy=strategy, **options)
    np.testing.assert_array_equal(same_fold, fold)
    np.testing.assert_array_equal(same_scores, scores)
    assert np.ptp(scores) > 0
    # The other folds' arms do count.
    others = y.assign(treatment=np.where(fold != 0, 1 - y["treatment"], y["treatment"]))
    assert not np.array_equal(
        first_scores(shrinks, X, others, strategy=strategy, **options)[1], scores
    )


class Spy(BaseEstimator):
    """Records what it is handed, and who is masked then. Column 0 of X holds the row."""

    log: ClassVar[list] = []

    def fit(self, X, y):
        self.log.append(("fit", np.array(X), np.array(y)))
        return self

    def predict(self, X):
        self.log.append(("predict", np.array(X), None))
        return np.asarray(X)[:, 3]


class ClassifierSpy(Spy):
    def predict_proba(self, X):
        chance = 1 / (1 + np.exp(-self.predict(X)))
        return np.column_stack([1 - chance, chance])


@pytest.fixture
def log():
    Spy.log.clear()
    return Spy.log


def handed_over(log, y, spy_as, **options):
    """What the spy is handed until it has been fitted four times."""
    log.clear()
    spy = ClassifierSpy() if options.get("strategy") == "min_prob" else Spy()
    i3 = CrossfitI3(n_folds=1, refit_every=40, random_state=0, **{spy_as: spy}, **options)
    i3.fit(WITH_ROW, y)
    fits = [i for i, entry in enumerate(log) if entry[0] == "fit"]
    assert len(fits) > 4
    return log[: fits[4]]


@pytest.mark.parametrize("null", ["nonpositive", "zero"])
@pytest.mark.parametrize("strategy", ["min_effect", "min_prob"])
def test_a_spy_never_receives_anything_that_depends_on_a_masked_row(log, null, strategy):
    """Changing the arms of the rows that it has not been fitted on changes nothing that it gets."""
    seen = handed_over(log, Y, "estimator", null=null, strategy=strategy)
    unmasked = np.concatenate([X[:, 0] for kind, X, _ in seen if kind == "fit"])
    masked = ~np.isin(WITH_ROW[:, 0], unmasked)
    assert masked.sum() == 500 - 100 - 3 * 40
    changed = Y.assign(treatment=np.where(masked, 1 - Y["treatment"], Y["treatment"]))
    if null == "nonpositive":
        changed["outcome"] += masked * np.random.default_rng(0).normal(size=500)
    again = handed_over(log, changed, "estimator", null=null, strategy=strategy)
    for (_, X, y), (_, same_X, same_y) in zip(seen, again, strict=True):
        np.testing.assert_array_equal(same_X, X)
        np.testing.assert_array_equal(same_y, y)


def test_an_outcome_model_gets_no_arm_and_no_candidates_outcome(log):
    i3 = CrossfitI3(outcome_model=Spy(), n_folds=1, random_state=0).fit(WITH_ROW, Y)
    assert log
    for kind, X, outcome in log:
        rows = X[:, 0].astype(int)
        np.testing.assert_array_equal(X, WITH_ROW[rows])
        if kind == "fit":
            assert (i3.fold_[rows] == -1).all()
            np.testing.assert_array_equal(outcome, Y["outcome"][rows])


def test_the_files_order_and_labels_reach_no_model():
    in_order = []

    class OrderSpy(Spy):
        def predict(self, X):
            assert isinstance(X.index, pd.RangeIndex)
            in_order.append(abs(np.corrcoef(X["row"], np.arange(len(X)))[0, 1]) > 0.2)
            return super().predict(X)

    frame = pd.DataFrame(WITH_ROW, columns=["row", "a", "b", "c"], index=np.arange(500) + 7)
    assert CrossfitI3(estimator=OrderSpy(), random_state=0).fit(frame, Y).significant_
    # The last two calls set `threshold_`, once the selection is final.
    assert in_order == [False, False, True, True]


def test_a_whole_stratum_enters_none_of_its_folds_refits(log):
    trial = similar_strata(np.random.default_rng(0))
    with_row = np.column_stack([np.arange(500) + 0.5, trial.data])
    i3 = CrossfitI3(estimator=Spy(), refit_every=40, random_state=0).fit(with_row, trial.target)
    folds = [set(i3.fold_[X[:, 0].astype(int)]) for kind, X, _ in log if kind == "fit"]
    assert len(folds) > 4
    assert all(len(fold) == 1 for fold in folds)


def test_splitting_small_strata_would_break_the_guarantee(monkeypatch):
    """So the simulations of strata can fail."""
    monkeypatch.setattr(_design, "MAX_WHOLE_SHARE", 0)
    rng = np.random.default_rng(0)
    assert np.mean([masking.strata(rng, 4)[0] for _ in range(10)]) > 0.3


def test_under_the_nonpositive_null_a_view_holds_nothing_of_a_candidate(monkeypatch):
    views, score = [], Explorer.score
    monkeypatch.setattr(Explorer, "score", lambda *a: views.append(a[1]) or score(*a))
    CrossfitI3(n_refits=2, random_state=0).fit(X, Y)
    assert len(views) > 2
    for view in views:
        assert not (view.known & view.is_candidate).any()
        assert view.visible == {}
        for field in dataclasses.fields(view):
            if field.name not in ("units", "is_candidate", "known", "direction", "visible"):
                assert len(getattr(view, field.name)) == view.known.sum()


def test_refits_come_as_the_candidates_halve(log):
    CrossfitI3(estimator=Spy(), n_folds=1, n_refits=2, random_state=0).fit(WITH_ROW, Y)
    assert [len(X) for kind, X, _ in log if kind == "fit"] == [100, 300, 400]


def test_with_no_burn_in_the_first_fit_waits_for_fifty_rows(log):
    CrossfitI3(estimator=Spy(), n_folds=1, burn_in=0, null="zero", random_state=0).fit(WITH_ROW, Y)
    assert len(log[0][1]) == 50

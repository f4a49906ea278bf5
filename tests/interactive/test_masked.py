import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from build_tools.validity.interactive import cities, coins, exact_pairs, similar_strata
from sklearn_subgroups import CrossfitI3
from sklearn_subgroups.interactive import MaskedExperiment
from tests.helpers import mixed_trial

RNG = np.random.default_rng
X, Y, HELPED = mixed_trial(600, effect=6)
X, Y = X.assign(row_rank=np.arange(600)), Y.assign(propensity=0.5)


def start(X=X, y=Y, **options):
    return MaskedExperiment(X, y, random_state=0, **options)


@pytest.mark.parametrize("make", [coins, exact_pairs, cities])
@pytest.mark.parametrize("strategy", ["auto", "min_prob"])
def test_auto_repeats_the_single_fold_estimator(make, strategy):
    trial = make(RNG(0))
    experiment = start(trial.data, trial.target)
    assert experiment.auto(strategy=strategy).done
    i3 = CrossfitI3(n_folds=1, strategy=strategy, random_state=0).fit(trial.data, trial.target)
    result = experiment.result()
    assert result.significant_
    np.testing.assert_array_equal(result.selected_, i3.selected_)
    np.testing.assert_array_equal(result.path_[0].fdr_estimate, i3.path_[0].fdr_estimate)
    assert result.summary().verdict == i3.summary().verdict


def test_candidates_are_a_shuffled_copy_with_nothing_masked(as_frame):
    experiment = start(as_frame(X))
    masked = experiment.candidates()
    assert list(masked) == list(X)
    assert len(masked) == 480
    assert abs(np.corrcoef(masked.index, masked["row_rank"])[0, 1]) < 0.2
    np.testing.assert_array_equal(masked["age"], X["age"][masked["row_rank"]])
    masked["age"] = 0
    assert experiment.candidates()["age"].min() >= 18
    assert all(name.startswith("_") for name in vars(experiment))


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_the_zero_null_shows_outcomes_in_their_own_sign(alternative):
    experiment = start(null="zero", outcome_model=1.0, alternative=alternative)
    masked, shown = experiment.candidates(), experiment.revealed()
    assert list(masked) == [*X, "outcome", "residual"]
    for frame in (masked, shown):
        np.testing.assert_array_equal(frame["outcome"], Y["outcome"][frame["row_rank"]])
        np.testing.assert_allclose(frame["residual"], frame["outcome"] - 1)
    np.testing.assert_array_equal(shown["treatment"], Y["treatment"][shown["row_rank"]])
    turn = 1 if alternative == "greater" else -1
    expected = turn * np.sign((2 * shown["treatment"] - 1) * shown["residual"])
    np.testing.assert_array_equal(shown["sign"], expected)


@pytest.mark.parametrize("make", [coins, exact_pairs, cities])
def test_what_is_shown_of_candidates_does_not_depend_on_their_arms(make):
    trial = make(RNG(0))
    options = {"null": "zero", "burn_in": 0, "outcome_model": Ridge()}
    flipped = trial.target.assign(treatment=1 - trial.target["treatment"])
    shown = [start(trial.data, y, **options).candidates() for y in (trial.target, flipped)]
    # A group's p-value turns into its complement, up to the error of 999 permutations.
    pd.testing.assert_frame_equal(*shown, atol=0.08 if make is cities else 0, rtol=0)
    assert ("masked_p_value" if make is cities else "residual") in shown[0]


def test_steering_by_hand_finds_the_helped():
    experiment = start()
    masked = experiment.candidates()
    before = experiment.status()
    status = experiment.exclude(masked.index[masked["age"] <= 40])
    assert status.n_positive + status.n_negative == (masked["age"] > 40).sum()
    assert status.fdr_estimate < before.fdr_estimate
    assert len(experiment.revealed()) == 600 - status.n_positive - status.n_negative
    with pytest.raises(RuntimeError, match="no result yet"):
        experiment.result()
    assert experiment.shrink(masked["region"].isin(["north", "east"]) - 0.5).done
    result = experiment.result()
    assert result.selected_[HELPED].mean() > 0.7
    assert result.selected_[experiment.candidates()["row_rank"]].sum() == result.n_selected_
    assert "predict" not in str(result.summary())
    assert pickle.loads(pickle.dumps(result)).n_selected_ == result.n_selected_


def test_dropping_halts_at_the_stopping_rule():
    experiment = start()
    masked = experiment.candidates()
    worst_first = masked.index[np.argsort(HELPED[masked["row_rank"]], kind="stable")]
    status = experiment.exclude(worst_first)
    assert status.done
    assert status.fdr_estimate <= 0.2 < experiment.result().path_[0].fdr_estimate[-2]
    assert experiment.exclude(experiment.candidates().index) == status
    assert experiment.auto() == status


def test_n_limits_the_drops():
    experiment = start()
    experiment.shrink(np.zeros(480), n=7)
    experiment.auto(n=13, estimator=Ridge())
    assert len(experiment.candidates()) == 460


def test_bad_ids_and_scores_raise_before_any_drop():
    experiment = start()
    good, unmasked = experiment.candidates().index[0], experiment.revealed().index[0]
    for ids in ([good, unmasked], [good, good], [good, 600], [good, -1], [True], ["a"], [0.5]):
        with pytest.raises(ValueError, match=r"candidates\(\).index"):
            experiment.exclude(ids)
    for scores in (np.zeros(479), np.full(480, np.nan), pd.Series(np.zeros(480)), ["a"] * 480):
        with pytest.raises(ValueError, match=r"candidates\(\)"):
            experiment.shrink(scores)
    assert len(experiment.candidates()) == 480


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_there_is_no_copy_to_undo_with(duplicate):
    with pytest.raises(TypeError, match=r"MaskedExperiment.*result\(\)"):
        duplicate(start())


def test_designs_that_a_person_could_see_through_are_refused():
    strata, groups = similar_strata(RNG(0)), cities(RNG(0), design="pairs")
    with pytest.raises(ValueError, match=r"125 strata.*CrossfitI3"):
        start(strata.data, strata.target)
    assert start(groups.data, groups.target, alternative="two-sided").auto().done
    assert start(groups.data, groups.target).auto().done
    with pytest.raises(ValueError, match=r"'sign'.*Rename"):
        start(X.assign(sign=1))


def test_a_text_id_is_never_shown():
    frame = pd.DataFrame({"x": np.arange(len(Y)) % 7, "id": [f"P{i}" for i in range(len(Y))]})
    with pytest.warns(UserWarning, match="taken for an ID"):
        assert list(MaskedExperiment(frame, Y).candidates()) == ["x"]


def test_a_two_sided_run_needs_the_name_direction():
    with pytest.raises(ValueError, match="column 'direction'"):
        MaskedExperiment(pd.DataFrame({"direction": np.ones(len(Y))}), Y, alternative="two-sided")

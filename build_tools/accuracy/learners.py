"""Each learner takes a trial and a seed, and returns its effects for the trial's new rows."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import KFold

import sklearn_subgroups
from sklearn_subgroups._core.experiment import code_and_check, read_experiment
from sklearn_subgroups._core.nuisance import Learner, Training
from sklearn_subgroups._core.target import AUTO

from .designs import Trial


def _target(trial: Trial) -> pd.DataFrame:
    return sklearn_subgroups.make_target(trial.outcome, trial.treated)


def _as_numbers(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    both = pd.get_dummies(pd.concat([trial.X, trial.new.X])).to_numpy(float)
    return both[: len(trial.X)], both[len(trial.X) :]


def _residuals(trial: Trial, seed: int) -> np.ndarray:
    """Return the outcome less our own cross-fitted prediction, so that all start alike."""
    rng = np.random.default_rng(seed)
    experiment = read_experiment(trial.X, _target(trial), {}, (), "a peer", "all", AUTO)
    fold = rng.permutation(len(trial.X)) % 5
    training = Training(code_and_check(experiment, rng), trial.outcome, fold)
    return trial.outcome - Learner("auto").out_of_fold(training, rng)


def _boosted(X: np.ndarray, y: np.ndarray, seed: int, weight: Any = None) -> Any:
    """Return small trees at a slow rate, as many as do best over three folds."""
    options = {"max_depth": 3, "learning_rate": 0.05, "min_samples_leaf": 10}
    weight, losses = np.ones(len(y)) if weight is None else weight, np.zeros(300)
    for known, left_out in KFold(3, shuffle=True, random_state=seed).split(X):
        model = HistGradientBoostingRegressor(max_iter=len(losses), early_stopping=False, **options)
        model.fit(X[known], y[known], weight[known])
        errors = np.array(list(model.staged_predict(X[left_out]))) - y[left_out]
        losses += np.square(errors) @ weight[left_out]
    return model.set_params(max_iter=int(losses.argmin()) + 1).fit(X, y, weight)


def ours(trial: Trial, seed: int) -> np.ndarray:
    model = sklearn_subgroups.EffectRegressor(random_state=seed, waive="all")
    return model.fit(trial.X, _target(trial)).predict(trial.new.X)


def causal_forest(trial: Trial, seed: int) -> np.ndarray:
    from econml.grf import CausalForest

    X, new = _as_numbers(trial)
    forest = CausalForest(100, min_samples_leaf=max(len(X) // 200, 10), n_jobs=1, random_state=seed)
    forest.fit(X, trial.treated - trial.treated.mean(), _residuals(trial, seed))
    return forest.predict(new).ravel()


def bcf(trial: Trial, seed: int) -> np.ndarray:
    from stochtree import BCFModel

    (X, new), model = _as_numbers(trial), BCFModel()
    options = {"random_seed": seed, "propensity_covariate": "none", "num_threads": 1}
    model.sample(
        X, 1.0 * trial.treated, trial.outcome, num_gfr=10, num_mcmc=100, general_params=options
    )
    return np.ravel(model.predict(new, np.ones(len(new)), type="mean", terms="cate"))


def t_learner(trial: Trial, seed: int) -> np.ndarray:
    X, new = _as_numbers(trial)
    treated, control = (
        _boosted(X[arm], trial.outcome[arm], seed).predict(new)
        for arm in (trial.treated, ~trial.treated)
    )
    return treated - control


def dr_learner(trial: Trial, seed: int) -> np.ndarray:
    (X, new), excess = _as_numbers(trial), trial.treated - trial.treated.mean()
    scores = excess / excess.var() * _residuals(trial, seed)
    return _boosted(X, scores, seed).predict(new)


def overall_effect(trial: Trial, seed: int) -> np.ndarray:
    residuals = _residuals(trial, seed)
    effect = residuals[trial.treated].mean() - residuals[~trial.treated].mean()
    return np.full(len(trial.new.X), effect)


LEARNERS = {
    "ours": ours,
    "causal forest": causal_forest,
    "BCF": bcf,
    "T-learner": t_learner,
    "DR-learner": dr_learner,
    "overall effect": overall_effect,
}


def squared_error(learner: str, trial: Trial, seed: int) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(np.mean(np.square(LEARNERS[learner](trial, seed) - trial.new.effect)))

"""Trials whose true effects are known: ours, some from papers, and those of the ACIC challenge."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

Generator = np.random.Generator
N_NEW_ROWS = 5000


class Rows(NamedTuple):
    X: pd.DataFrame
    untreated: np.ndarray  # the expected outcome
    effect: np.ndarray


class Trial(NamedTuple):
    X: pd.DataFrame
    outcome: np.ndarray
    treated: np.ndarray
    new: Rows  # that no learner sees


def _normal_noise(rng: Generator, mean: np.ndarray) -> np.ndarray:
    return mean + rng.normal(size=len(mean))


@dataclass(frozen=True)
class Design:
    n_rows: int
    draw_rows: Callable[[Generator, int], Rows]
    draw_outcome: Callable[[Generator, np.ndarray], np.ndarray] = _normal_noise
    treated_share: float = 0.5

    def draw(self, rng: Generator) -> Trial:
        rows = self.draw_rows(rng, self.n_rows)
        treated = rng.permutation(self.n_rows) < self.treated_share * self.n_rows
        outcome = self.draw_outcome(rng, rows.untreated + treated * rows.effect)
        return Trial(rows.X, outcome, treated, self.draw_rows(rng, N_NEW_ROWS))


def generator_of(design: str, number: int) -> Generator:
    return np.random.default_rng([zlib.crc32(design.encode()), number])


def _frame(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x.T).add_prefix("x")


# ---- Ours. The model was tuned on other draws of these.


def _uniform(n_rows: int, effect: Callable[[np.ndarray], Any]) -> Design:
    def draw_rows(rng: Generator, n: int) -> Rows:
        x = rng.random((10, n))
        return Rows(_frame(x), x[2], effect(x) * np.ones(n))

    return Design(n_rows, draw_rows)


def _two_steps(x: np.ndarray) -> np.ndarray:
    return ((1 + expit(20 * (x[:2] - 1 / 3))).prod(axis=0) - 2.8) / 4


def _islands(x: np.ndarray) -> np.ndarray:
    is_in = (x[0] > 0.85) | (x[1] < 0.3) & (x[4] < 0.4) | (x[5] > 0.6) & (x[6] > 0.7)
    return np.where(is_in, 0.4, -0.25)


OWN = {
    "constant": _uniform(1000, lambda x: 0.17),
    "corner": _uniform(2000, lambda x: np.where((x[:2] > 0.5).all(axis=0), 0.45, -0.05)),
    "corner against": _uniform(2000, lambda x: np.where((x[:2] > 0.5).all(axis=0), 0.4, -0.4)),
    "line in six": _uniform(2000, lambda x: 0.45 * (x[:6] - 0.5).sum(axis=0)),
    "line, 10% gain": _uniform(5000, lambda x: 0.8 * (x[:5] - 0.5).sum(axis=0) - 0.66),
    "two steps": _uniform(2000, _two_steps),
    "hill": _uniform(5000, lambda x: 0.9 * np.exp(-np.square(x[:3] - 0.6).sum(axis=0) / 0.2) - 0.3),
    "triple": _uniform(5000, lambda x: np.where((x[:3] > 0.5).all(axis=0), 0.6, -0.1)),
    "islands": _uniform(8000, _islands),
    "pockets": _uniform(
        10_000, lambda x: np.where((x[0] > 0.7) & (x[1] > 0.6) | (x[3] < 0.1), -0.5, 0.25)
    ),
}


# ---- From papers. They were fixed before the model was written, and it is never tuned to them.


def _about(x: np.ndarray, mean: Any, effect: np.ndarray) -> Rows:
    """The papers give the mean of the two arms."""
    return Rows(_frame(x), mean - effect / 2, effect)


def _nie_wager_b(rng: Generator, n: int) -> Rows:
    x = rng.normal(size=(12, n))
    mean = np.maximum(x[0] + x[1], x[2]).clip(0) + (x[3] + x[4]).clip(0)
    return _about(x, mean, x[0] + np.logaddexp(0, x[1]))


def _nie_wager_d(rng: Generator, n: int) -> Rows:
    x = rng.normal(size=(12, n))
    first, second = x[:3].sum(axis=0).clip(0), x[3:5].sum(axis=0).clip(0)
    return _about(x, (first + second) / 2, first - second)


def _kunzel(rng: Generator, n: int) -> Rows:
    x, slopes = rng.normal(size=(20, n)), np.random.default_rng(0).uniform(-5, 5, 20)
    return Rows(_frame(x), slopes @ x + 5 * (x[0] > 0.5), 8.0 * (x[1] > 0.1))


def _powers(rng: Generator, n: int) -> Rows:
    x = rng.normal(size=(200, n))
    x[1::2] = x[1::2] > 0
    effect = 4 * (x[0] > 1) * (x[2] > 0) + 4 * (x[4] > 1) * (x[6] > 0) + 2 * x[7] * x[8]
    return _about(x, 0, effect)


def _foster(rng: Generator, n: int) -> Rows:
    x = rng.normal(size=(15, n))
    log_odds = -1 + 0.5 * (x[0] + x[1] - x[6] + x[1] * x[6])
    treated = expit(log_odds + 0.1 + 0.9 * (x[0] > 0) * (x[1] < 0))
    return Rows(_frame(x), expit(log_odds), treated - expit(log_odds))


def _hahn(rng: Generator, n: int) -> Rows:
    x, level, flag = rng.normal(size=(3, n)), rng.integers(3, size=n), rng.integers(2, size=n)
    X = _frame(x).assign(level=np.array(list("abc"))[level], flag=flag)
    untreated = -6 + np.array([2, -1, -4])[level] + 6 * np.abs(x[2] - 1)
    return Rows(X, untreated, 1 + 2 * x[1] * flag)


PUBLISHED = {
    "Nie and Wager 2021, B": Design(1000, _nie_wager_b),
    "Nie and Wager 2021, D; lognormal noise": Design(
        1000, _nie_wager_d, lambda rng, mean: mean + rng.lognormal(size=len(mean))
    ),
    "Künzel et al. 2019, 1; 5% treated": Design(5000, _kunzel, treated_share=0.05),
    "Powers et al. 2018, 6; 200 columns": Design(400, _powers),
    "Foster et al. 2011; a 0/1 outcome": Design(
        1000, _foster, lambda rng, risk: 1.0 * (rng.random(len(risk)) < risk)
    ),
    "Hahn et al. 2020, nonlinear; text": Design(500, _hahn),
}


@dataclass(frozen=True)
class Challenge:
    """A data set of the 2016 ACIC challenge (Dorie et al. 2019), with its arms drawn afresh."""

    instance: int
    n_rows = 3802  # the other 1,000 are new

    def draw(self, rng: Generator) -> Trial:
        from causallib.datasets import load_acic16

        X, outcomes = load_acic16(self.instance, raw=True)
        known, treated = rng.permutation(len(X)) < self.n_rows, rng.random(len(X)) < 0.5
        outcome = np.where(treated, outcomes["y1"], outcomes["y0"])
        untreated, effect = outcomes["mu0"].to_numpy(), outcomes.eval("mu1 - mu0").to_numpy()
        new = Rows(X[~known], untreated[~known], effect[~known])
        return Trial(X[known].reset_index(drop=True), outcome[known], treated[known], new)


ACIC = {f"ACIC {instance}": Challenge(instance) for instance in range(1, 11)}

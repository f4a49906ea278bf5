"""A design's people, a trial drawn from them, and the true effect in any subgroup of them.

People differ in their ``stage``, which sets their risk; their ``marker``, which may set their
effect; and a hidden frailty, which a pair or a cluster shares. The other features are noise.
"""

from __future__ import annotations

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from sklearn_subgroups import Rule, make_target
from sklearn_subgroups._core.effect.models import ProportionalOdds

from .designs import CLUSTERED, COHORT, HAZARDS, RANKS, RISKS, TIMES, WITH_START, Design

FRAILTIES, HORIZON, LONGEST, TAKE_UP = np.array([-0.7, -0.25, 0, 0.25, 0.7]), 1.0, 2.0, 0.6
# Half of those with late entry start at this time. An ordered scale has these cuts.
ENTRY, CUTS = 0.5, np.array([0, 0.7, 1.5, 2.5])
KINDS = pd.DataFrame(product(range(4), range(4), range(5)), columns=["stage", "marker", "frailty"])
NOISE = {
    "site": pd.Series(["east", "north", "west"]),
    "group": pd.Series(list("abcd")),
    "month": pd.Series([f"month {k}" for k in range(1, 13)]),
    "age": pd.Series(np.linspace(20, 80, 601)),
}
MEASURES = {
    **dict.fromkeys(("difference", "risk difference", "metric", "compliers"), "auto"),
    **dict.fromkeys(("ratio", "risk ratio", "rate ratio"), "ratio"),
    "odds ratio": "odds_ratio",
    **dict.fromkeys(HAZARDS, "hazard_ratio"),
    "incidence": "incidence",
    "win odds": "win_odds",
    "common odds ratio": "odds_ratio",
    "restricted mean": "rmst",
    "survival": "survival",
}
SMALL_STRATA = ("in pairs", "in blocks of 4")


class Population:
    """Each array has an entry for each of the ``KINDS`` of people, who are equally common."""

    def __init__(self, design: Design) -> None:
        self.design, self.measure, self.how = design, design["measure"], design["randomised"]
        self.n_rows, self.n_arms = int(design["rows"].replace(",", "")), int(design["arms"])
        self.share = float(design["treated"].rstrip("%")) / 100
        self.rate = {"rare": 0.04, "nearly all": 0.9}.get(design["events"], 0.35)
        stage = (KINDS["stage"].to_numpy() - 1.5) / 1.118
        # A hazard or odds ratio shrinks where risks are mixed. Even steps would hide that, as they
        # mix both sides of a cut alike.
        by_stage = {
            "none": 0,
            "moderate": 0.5 * stage,
            "strong": 1.1 * stage,
            "one stage apart": np.where(stage > 1, 2.5, -1),
        }[design["prognosis"]]
        is_shared = self.how in (*CLUSTERED, *SMALL_STRATA)
        self.risk = by_stage + is_shared * FRAILTIES[KINDS["frailty"]]
        is_unequal = self.how in ("in strata of unequal shares", "by propensities", COHORT)
        self.propensity = expit(logit(self.share) + 0.6 * stage * is_unequal)
        changes = {
            "absent": 0,
            "constant": self._clear_change(),
            "constant and large": self.rate if self.measure in ("risk difference", "metric") else 1,
            "varied": self._clear_change() * np.where(KINDS["marker"] > 1, 2, -0.5),
        }
        self.change = changes[design["effect"]] * np.ones(len(KINDS))
        self._conditions: dict[Any, np.ndarray] = {}

    def _clear_change(self) -> float:
        """About four standard errors, on the scale of the outcome's own model."""
        error = (self.n_rows * self.share * (1 - self.share) / self.n_arms) ** -0.5
        if self.measure in ("difference", "ratio", "compliers"):
            return 4 * error / (TAKE_UP if self.measure == "compliers" else 1)
        if self.measure in ("risk difference", "metric"):
            return min(4 * error * self.rate**0.5, self.rate)
        return min(4 * error / self.rate**0.5, 0.7)

    @cached_property
    def parameters(self) -> np.ndarray:
        """(2, n_kinds): the mean, the risk or the hazard under each arm."""
        risk, change, rate = self.risk, np.outer([0, 1], self.change), self.rate
        if self.measure in TIMES:
            return 2 * rate * np.exp(risk - change)
        if self.measure in RANKS:  # the centre of a hidden logistic outcome
            return logit(2 * rate) + risk + change
        if self.measure == "odds ratio":
            return expit(logit(rate) + risk + change)
        if self.measure in ("risk difference", "metric"):
            return np.clip(rate * (0.5 + expit(2 * risk)) + change, 0, 1)
        if self.measure == "risk ratio":
            return np.clip(rate * (0.1 + expit(2 * risk)) * np.exp(change), 0, 1)
        if self.measure in ("ratio", "rate ratio"):
            return np.exp(0.6 * risk + change) * (1 if self.measure == "ratio" else 3 * rate)
        return risk + change

    @property
    def options(self) -> dict[str, Any]:
        return {
            "measure": MEASURES[self.measure],
            "horizon": HORIZON if self.measure in TIMES and self.measure not in HAZARDS else None,
        } | ({"propensity_model": "auto"} if self.how == COHORT else {})

    @property
    def planned_size(self) -> int | None:
        n_units = (
            int(self.how[:2]) * (1 + ("pairs" in self.how))
            if self.how in CLUSTERED
            else self.n_rows
        )
        return {"reached": n_units, "half reached": 2 * n_units}.get(self.design["planned size"])

    @cached_property
    def _competing(self) -> np.ndarray:
        """The hazard of the other kind of event, which the treatment leaves alone."""
        return 0.5 * np.exp(self.risk / 2) * (self.measure in ("cause-specific", "incidence"))

    # ---- A trial

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the features, and the arguments of ``make_target``."""
        n, how = self.n_rows, self.how
        unit, block = np.arange(n), None
        if how in CLUSTERED:
            sizes = rng.lognormal(sigma=0.5, size=20 if "pairs" in how else int(how[:2]))
            unit = np.append(
                np.arange(len(sizes)), rng.choice(len(sizes), n - len(sizes), p=sizes / sizes.sum())
            )
            block = {"10 pairs of clusters": unit // 2, "40 clusters in strata": unit // 10}.get(
                how
            )
        elif how in SMALL_STRATA:
            block = unit // (2 if how == "in pairs" else 4)
        sharers = block if how in SMALL_STRATA else unit
        stage = rng.integers(4, size=n)[sharers if how in SMALL_STRATA else slice(None)]
        kind = 20 * stage + 5 * rng.integers(4, size=n) + rng.integers(5, size=n)[sharers]
        block = stage if how.startswith("in strata") else block
        X = pd.DataFrame({name: KINDS[name].to_numpy()[kind] for name in ("stage", "marker")})
        for name, values in NOISE.items():
            X[name] = rng.choice(values, n)[unit if name == "site" else slice(None)]

        arm = self._assign(rng, unit, block, kind)
        columns = self._outcomes(rng, kind, arm > 0) | {"treatment": arm, "control": 0}
        columns["treated"] = 1 if self.n_arms == 1 else list(range(1, self.n_arms + 1))
        columns |= {"cluster": unit} if how in CLUSTERED else {}
        columns |= (
            {} if block is None else {"matched_set" if how == "in pairs" else "stratum": block}
        )
        columns |= {"propensity": self.propensity[kind]} if how == "by propensities" else {}
        if self.design["weights"] != "none":
            columns["weight"] = rng.lognormal(sigma=0.7, size=n)
        return (
            _in_intervals(rng, X, columns) if self.measure == "recurrent events" else (X, columns)
        )

    def trial(self, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        X, columns = self.draw(rng)
        return X, make_target(**columns)

    def _assign(
        self, rng: np.random.Generator, unit: Any, block: Any, kind: np.ndarray
    ) -> np.ndarray:
        if self.how in ("by propensities", COHORT):
            return 1 * (rng.random(len(unit)) < self.propensity[kind])
        units = pd.DataFrame(
            {"block": 0 if block is None else block, "share": self.propensity[kind]}
        )
        units = units.groupby(unit).first().assign(draw=lambda units: rng.random(len(units)))
        of_block = units.groupby("block")["draw"]
        rank, size = of_block.rank().to_numpy(int), of_block.transform("size").to_numpy()
        is_treated = rank <= np.round(size * units["share"].to_numpy())
        return (is_treated * (1 + rank % self.n_arms))[unit]

    def _outcomes(
        self, rng: np.random.Generator, kind: np.ndarray, treated: np.ndarray
    ) -> dict[str, Any]:
        n, tails, measure = self.n_rows, self.design["tails"], self.measure
        took = treated & (rng.random(n) < TAKE_UP) if measure == "compliers" else treated
        parameter = self.parameters[1 * took, kind]
        if measure in TIMES:
            end, either = (
                rng.uniform(self._first_ends[1 * treated], LONGEST),
                parameter + self._competing[kind],
            )
            if measure == "recurrent events":  # for now, `event` is their number
                return {
                    "outcome": end,
                    "event": rng.poisson(parameter * end * rng.gamma(2, 0.5, n)),
                }
            time, is_own = rng.exponential(1 / either), rng.random(n) * either <= parameter
            start = ENTRY * rng.integers(2, size=n) * (measure == "late entry")
            columns = {"outcome": start + np.minimum(time, end), "event": (time < end) & is_own}
            columns |= {"competing": (time < end) & ~is_own} if self._competing.any() else {}
            return columns | ({"start": start} if measure in WITH_START else {})
        if measure in RANKS:
            level = CUTS.searchsorted(parameter + rng.logistic(size=n))
            return {"outcome": pd.Categorical.from_codes(level, list("abcde"), ordered=True)}
        if measure in RISKS:
            return {"outcome": rng.random(n) < parameter}
        if measure == "metric":
            views = rng.geometric(0.3, n)
            return {"outcome": rng.binomial(views, parameter), "denominator": views}
        if measure == "rate ratio":
            years = rng.uniform(0.5, 1.5, n)
            return {
                "outcome": rng.poisson(parameter * years * rng.gamma(2, 0.5, n)),
                "denominator": years,
            }
        if measure == "ratio":
            spread = 0.4 if tails == "normal" else 1
            return {"outcome": parameter * rng.lognormal(-(spread**2) / 2, spread, n)}
        noise = rng.normal(size=n)
        if tails != "normal":
            noise = (
                (np.exp(noise) - np.exp(0.5))
                / 2.16
                * np.where(treated & (tails == "opposite"), -1, 1)
            )
        return {"outcome": parameter + noise} | (
            {"received": took} if measure == "compliers" else {}
        )

    @cached_property
    def _first_ends(self) -> np.ndarray:
        """For each arm: follow-up ends evenly between this and the longest."""
        return np.array(
            {"light": [1, 1], "heavy": [0, 0], "by arm": [1, 0]}[self.design["censoring"]]
        )

    # ---- The truth

    def members(self, rule: Rule) -> np.ndarray:
        """Return the share of each kind that is in a rule of one clause."""
        shares = np.ones(len(KINDS))
        for condition in rule.clauses[0]:
            if condition not in self._conditions:
                column = (
                    NOISE[condition.column]
                    if condition.column in NOISE
                    else KINDS[condition.column]
                )
                holds = condition.holds(condition.read(column))
                self._conditions[condition] = holds.mean() if condition.column in NOISE else holds
            shares = shares * self._conditions[condition]
        return shares

    def marked(self, estimator: Any, rng: np.random.Generator, n_each: int = 50) -> np.ndarray:
        """Return the share of each kind that a fit marks, from new rows."""
        X = KINDS.loc[KINDS.index.repeat(n_each), ["stage", "marker"]].reset_index(drop=True)
        X = X.assign(**{name: rng.choice(values, len(X)) for name, values in NOISE.items()})
        by_feature = estimator.predict(X).reshape(-1, len(FRAILTIES) * n_each).mean(axis=1)
        return by_feature.repeat(len(FRAILTIES))

    @property
    def is_collapsible(self) -> bool:
        return self.measure not in (*HAZARDS, *RANKS, "odds ratio")

    @cached_property
    def is_same_for_all(self) -> bool:
        """Whether every stage and marker has one effect, on the measure's scale."""
        if not self.is_collapsible:
            return self.design["effect"] != "varied"
        return np.ptp(self.rises(np.eye(16).repeat(len(FRAILTIES), axis=1))) < 1e-9

    @np.errstate(divide="ignore", invalid="ignore")
    def rises(self, members: np.ndarray) -> np.ndarray:
        """Return (2, n_subgroups): the least and the most that each one's true rise can be.

        The two differ only for a hazard or odds ratio in strata that are drawn afresh in each
        trial.
        """
        if self.measure == "win odds":
            control, treated = members @ self._levels / members.sum(axis=1, keepdims=True)
            chance = np.sum(treated * (control.cumsum(axis=1) - control / 2), axis=1)
            return np.tile(logit(chance), (2, 1))
        if not self.is_collapsible:
            limits = [self._limit(members, stratum) for stratum in self._stratifications()]
            if self.how in SMALL_STRATA:  # small strata weigh the markers in a way of their own
                changes = np.where(members > 0, self.change, np.nan)
                limits += [np.fmin.reduce(changes, axis=1), np.fmax.reduce(changes, axis=1)]
            return np.array([np.min(limits, axis=0), np.max(limits, axis=0)])
        means = self.parameters
        if self.measure == "incidence":
            either = means + self._competing
            means = means / either * np.expm1(-either * HORIZON)
        elif self.measure in TIMES:
            left = np.exp(-means * HORIZON)
            means = left if self.measure == "survival" else (1 - left) / means
        control, treated = means @ members.T / members.sum(axis=1)
        return np.tile(
            np.log(treated / control) if MEASURES[self.measure] == "ratio" else treated - control,
            (2, 1),
        )

    @cached_property
    def _levels(self) -> np.ndarray:
        """(2, n_kinds, n_levels): the chances of an ordered outcome."""
        return np.diff(expit(CUTS - self.parameters[..., None]), prepend=0, append=1)

    def _stratifications(self) -> list[np.ndarray]:
        """Return the strata of the kinds within which the model compares the arms."""
        stage, frailty = KINDS["stage"].to_numpy(), KINDS["frailty"].to_numpy()
        if self.design["entry"] == "fit_table":  # which has no stratified models
            return [0 * stage]
        if self.how in SMALL_STRATA:
            return [5 * stage + frailty]
        is_by_stage = self.how.startswith("in strata") or self.design["adjustment"] == "conditional"
        is_by_clusters = self.how in ("10 pairs of clusters", "40 clusters in strata")
        return [stage * is_by_stage, *[5 * stage * is_by_stage + frailty] * is_by_clusters]

    def _limit(self, members: np.ndarray, stratum: np.ndarray) -> np.ndarray:
        """Return what Cox's or Mantel and Haenszel's estimate tends to."""
        is_weighted = self.how == "by propensities" or self.design["entry"] == "fit_table"
        share = np.full(len(KINDS), self.propensity.mean()) if is_weighted else self.propensity
        arms, in_stratum = (
            np.array([1 - share, share / self.n_arms]),
            np.eye(stratum.max() + 1)[stratum],
        )
        members, position = np.unique(
            (members / members.sum(axis=1, keepdims=True)).round(12), axis=0, return_inverse=True
        )

        def by_stratum(values: np.ndarray) -> np.ndarray:
            return np.einsum("gk,ak,akt,ks->agst", members, arms, values, in_stratum, optimize=True)

        parameters = self.parameters[..., None]
        if self.measure == "common odds ratio":
            tables = by_stratum(self._levels).swapaxes(0, 1)
            return np.array(list(map(_common_log_odds, tables)))[position.ravel()]
        if self.measure == "odds ratio":
            events, others = by_stratum(parameters), by_stratum(1 - parameters)
            n = np.maximum((events + others).sum(axis=0), 1e-300)
            ratios = (events[1] * others[0] / n).sum(axis=(1, 2)) / (events[0] * others[1] / n).sum(
                axis=(1, 2)
            )
            return np.log(ratios)[position.ravel()]
        time = (np.arange(40) + 0.5) * LONGEST / 40
        leaving = parameters * (self.measure != "recurrent events") + self._competing[:, None]
        followed = np.minimum((LONGEST - time) / (LONGEST - self._first_ends[:, None, None]), 1)
        left = np.exp(-leaving * time) * followed
        if self.measure == "late entry":
            lag = round(40 * ENTRY / LONGEST)
            left = sum(np.pad(left, ((0, 0), (0, 0), ends)) for ends in ((0, lag), (lag, 0)))
        at_risk, events = by_stratum(left) + 1e-300, by_stratum(left * parameters)
        beta = np.zeros(len(members))
        for _ in range(8):
            p = expit(beta[:, None, None] + np.log(at_risk[1] / at_risk[0]))
            score = (events[1] - events.sum(axis=0) * p).sum(axis=(1, 2))
            beta += (score / (events.sum(axis=0) * p * (1 - p)).sum(axis=(1, 2))).clip(-1, 1)
        return -beta[position.ravel()]


def _common_log_odds(table: np.ndarray) -> float:
    """Return the model's fit to the population's shares, by arm, stratum and level."""
    arm, stratum, level = cells = np.nonzero(table)
    rows = np.arange(len(arm)), 1.0 * level, 1.0 * arm, stratum, 1e4 * table[cells]
    return ProportionalOdds(*rows, np.zeros((len(arm), 0))).effect().rises[0]


def _in_intervals(
    rng: np.random.Generator, X: pd.DataFrame, columns: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Give each person a row up to each event, and a last one."""
    person = np.repeat(np.arange(len(X)), columns["event"] + 1)
    is_last = np.diff(person, append=len(X)) > 0
    stop = columns["outcome"][person] * np.where(is_last, 1, rng.random(len(person)))
    stop = stop[np.lexsort((stop, person))]
    start = np.where(np.roll(is_last, 1), 0, np.roll(stop, 1))
    columns = {name: v[person] if isinstance(v, np.ndarray) else v for name, v in columns.items()}
    columns |= {"outcome": stop, "start": start, "event": ~is_last, "cluster": person}
    return X.iloc[person].reset_index(drop=True), columns

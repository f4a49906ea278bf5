"""Learn one policy from some rows. It is handed those rows, and no others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.features import Feature, Table
from .._core.model import Basis, learn_effects
from .._core.nuisance import Covariates, Learner, Training, adjustment_folds
from .._core.nuisance.effect_models import EffectModel
from .._core.nuisance.user_models import ModelInput, fit_weighted, seeded_clone
from .._core.persistence import record
from .._core.policy.decision import Decision
from .._core.policy.gains import in_gains
from .._core.rules import Rule
from .._core.seeds import draw_seed
from .._core.target import Target
from .._core.typing import Codes, Floats, Ints, Positions
from ._arms import Contrast, contrast_arms
from ._prices import Limits, Offers, Prices
from ._tree import grow_rules


@dataclass(frozen=True, eq=False)
class People:
    """All that is known of some rows before they are treated."""

    rows: Covariates
    costs: Floats  # (n_rows, n_treated_arms)
    lots: Floats
    weight: Floats

    def take(self, rows: Positions) -> People:
        return People(self.rows.take(rows), self.costs[rows], self.lots[rows], self.weight[rows])

    def offers(self, effects: Floats) -> Offers:
        return Offers(effects, self.costs, self.lots, self.weight / (self.weight.sum() or 1))


@record()
@dataclass(frozen=True, eq=False)
class Policy:
    features: tuple[Feature, ...]
    models: list[EffectModel]  # of each treated arm's effect on the outcome
    direction: int
    prices: Prices
    # With a tree: a rule for each arm, control first.
    rules: list[Rule] | None = None
    decision: Decision | None = None

    def effects(self, table: Table, codes: Codes) -> Floats:
        """Return each row's gain from each treated arm, before its cost."""
        return self.direction * np.column_stack([m.predict(table, codes) for m in self.models])

    def offers(self, people: People) -> Offers:
        return people.offers(self.effects(people.rows.own_table(), people.rows.binned.codes))

    def arms(self, table: Table, offers: Offers) -> Ints:
        return self.prices.arms(offers) if self.decision is None else self.decision.arms(table)


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to learn a policy."""

    effect_model: Any  # None for the built-in one
    outcome_model: Learner
    direction: int
    limits: Limits
    max_depth: int | None
    labels: list[Any]

    def learn(
        self,
        people: People,
        target: Target,
        rng: np.random.Generator,
        *,
        is_final: bool = False,
        prediction: Floats | None = None,
    ) -> tuple[Policy, Offers]:
        """Return the policy, and what it offers these people.

        ``prediction`` is their outcome's, out of fold, if that is at hand.
        """
        rows, plain = people.rows, in_gains(target, 1)
        contrasts = contrast_arms(rows, plain, self.outcome_model, rng, prediction)
        basis = Basis.of(rows.binned) if self.effect_model is None else None
        fitted = [self._fit_arm(contrast, basis, rng, is_final) for contrast in contrasts]
        policy = Policy(rows.binned.features, fitted, self.direction, Prices())
        offers = policy.offers(people)
        priced = offers
        if basis is None and (self.limits.any or self.max_depth):
            priced = offers._replace(effects=self._unseen(offers.effects, contrasts, rng))
        policy = replace(policy, prices=Prices.within(self.limits, priced))
        if self.max_depth is None:
            return policy, offers
        rules = grow_rules(rows, priced, policy.prices, self.limits, self.max_depth)
        steps = [(arm, rule) for arm, rule in enumerate(rules) if arm and not rule.is_nobody]
        clauses = [clause for _, rule in steps for clause in rule.clauses]
        treated = Rule(clauses, n_columns=rows.table.n_columns, named=rows.table.named)
        return replace(policy, rules=rules, decision=Decision(treated, steps, self.labels)), offers

    def _unseen(
        self, effects: Floats, contrasts: list[Contrast], rng: np.random.Generator
    ) -> Floats:
        """Return the gains out of fold: a user's model treats its own rows unlike new ones."""
        effects, learner = effects.copy(), Learner(self.effect_model, role="effect_model")
        for arm, contrast in enumerate(contrasts):
            fold = adjustment_folds(contrast.sample.target, rng)
            scores, weight = _scores(contrast)
            training = Training(replace(contrast.rows, stratum=None), scores, fold, weight)
            effects[contrast.among, arm] = self.direction * learner.out_of_fold(training, rng)
        return effects

    def _fit_arm(
        self, contrast: Contrast, basis: Basis | None, rng: np.random.Generator, is_final: bool
    ) -> EffectModel:
        rows = contrast.rows
        if basis is not None:
            # A policy that is only there to be judged gets one chain, which errs on the safe side.
            effort: Any = {"n_jobs": self.outcome_model.n_jobs} if is_final else {"max_chains": 1}
            learned = learn_effects(rows.binned, contrast.regression, rng, basis=basis, **effort)
            return EffectModel(terms=learned.model)
        model_input = ModelInput.learn(
            self.effect_model, rows.binned.features, rows.table, rows.rows
        )
        model = seeded_clone(self.effect_model, draw_seed(rng))
        fit_weighted(model, model_input.of(rows.table, rows.rows), *_scores(contrast))
        return EffectModel(estimator=model, model_input=model_input)


def _scores(contrast: Contrast) -> tuple[Floats, Floats]:
    """Return what a user's model is fitted to, and the rows' weights."""
    target = contrast.sample.target
    scores = contrast.regression.outcome if target.is_cohort else contrast.sample.effect_scores()
    propensity = target.design.propensity
    return scores, propensity * (1 - propensity) if target.has_arms else np.ones(len(scores))

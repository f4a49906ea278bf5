"""A fitted ``PolicyLearner`` in words."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from .._core.experiment import SampleCounts
from .._core.policy.evaluation_words import estimate_cells, gain_name
from .._core.policy.evaluation_words import summarise as summarise_score
from .._core.text.covariate_summary import covariate_blocks
from .._core.text.narration import (
    MORE_POWER,
    describe_data,
    describe_seed,
    long_tail_note,
    rule_lines,
    sample_facts,
)
from .._core.text.overall import contrary_overall, describe_overall
from .._core.text.summary import Answer, Block, Grid, Section, Summary
from .._core.text.wording import figure, p_phrase, percent, rough_percent, sided_p_phrase
from ._result import PolicyResult, Validation
from ._verdicts import BASELINE

MAX_RULE_IN_PROSE = 120
FORWARD = (
    "The rows were taken in six batches, and each of the last five judged a policy that was "
    "learned from the earlier ones. The figures are the mean gain of those policies. They saw "
    "fewer rows than the one that is returned, which usually does a little better."
)
NOT_CLAIMED = (
    "That this is the best policy, or that each row gains from its arm. Nor, if the gain is not "
    "confirmed, that there is none. The policy is returned either way."
)
FOR_NEW_ROWS = (
    "The limits were set out of fold, so that they hold roughly on new rows. Your model has seen "
    "these, and can treat more or fewer of them."
)
UNDER_LIMITS = (
    "One arm for all may break the limits. The test of targeting is against the best untargeted "
    "policy that keeps them, which need not be the same spending at random."
)
ONE_FOR_ALL = (
    "This policy gives one arm to all, and that arm's overall effect, less its cost, is the better "
    "estimate of its gain. It uses every row, where these figures use the last five batches."
)
NO_RULE_FITS = "No group that a rule can name fits. With no tree, such a group shares by lot."
OF_OFFERS = (
    "A policy says who is offered the treatment, so the gain counts those who decline it too."
)


def name_arms(labels: list[Any], counts: SampleCounts) -> list[str]:
    """Return the arms in prose, control first."""
    if len(labels) == 2 and counts.labels.treated is None:
        return ["control", "the treatment"]
    return [repr(str(label)) for label in labels]  # bare numbers would read as amounts


def summarise(result: PolicyResult, counts: SampleCounts, is_randomised: bool) -> Summary:
    who, found = _whom(result, counts), result.validation
    overall = describe_overall(counts, result.alpha, is_randomised)
    if len(result.labels) > 2:
        overall = [
            f"{name} against {result.names[0]}: {text}"
            for name, effect in zip(result.names[1:], result.overalls, strict=False)
            for text in describe_overall(replace(counts, overall=effect), result.alpha, True)
        ]
    sections = [
        Section("Overall", overall, is_finding=True),
        Section("Whom to treat", _describe_policy(result, counts), is_finding=True, is_first=True),
    ]
    data = [describe_data(counts, is_randomised), OF_OFFERS if result.is_of_offers else ""]
    last = [
        Section("What is not claimed", [NOT_CLAIMED]),
        Section("Data", [*data, describe_seed(counts)]),
    ]
    facts = _facts(result, counts)
    if found is None:
        verdict = (
            f"Gain not confirmed: this policy is tested by the estimator around it. {who.text}"
        )
        return Summary(verdict, sections + last, pd.DataFrame(), facts | {"significant": False})
    gain, targeting = _gain(result, found, counts, is_randomised), _targeting(result, found)
    is_confirmed = found.gain.p_value <= result.alpha
    has_events = counts.overall is not None and counts.overall.events_treated is not None
    sections += [
        Section("Why not", [] if is_confirmed else _why_not(found), is_finding=True),
        Section("How much", _describe_gains(result, found, counts), is_finding=True),
        Section("How sure", [FORWARD, "" if has_events else long_tail_note(found.gain)]),
    ]
    table = found.frame(result.alpha)
    facts |= {
        "significant": is_confirmed,
        "p_value": found.gain.p_value,
        "targeting_p_value": found.targeting_p_value,
        "gain": found.gain.to_dict(),
        "gains": table.reset_index().to_dict("records"),
        "curve": found.curve.to_dict("records"),
        "evaluation": found.evaluation and summarise_score(found.evaluation).to_dict(),
    }
    contrary = contrary_overall(counts, result.alpha, result.alternative, is_randomised)
    harms = (
        [Answer("And overall?", contrary, "harm")] if contrary and len(result.labels) == 2 else []
    )
    verdict = " ".join(answer.text for answer in (gain, who, targeting, *harms))
    return Summary(verdict, sections + last, table, facts, [who, gain, targeting, *harms])


def _facts(result: PolicyResult, counts: SampleCounts) -> dict[str, Any]:
    decision = result.decision
    return {
        "alpha": result.alpha,
        "alternative": result.alternative,
        "guarantee": "approximate",
        "arms": result.labels,
        "shares": result.shares,
        "spending": result.spending,
        "budget": result.limits.budget,
        "max_share": result.limits.share,
        "tied_share": result.tied_share,
        "rule": decision and decision.rule.to_dict(),
        "rule_text": decision and str(decision.rule),
        **({} if decision is None else {"decision": decision.to_dict()}),
        "n_selected": result.n_selected,
        "effects": {"overall": counts.overall and counts.overall.to_dict()},
        "overalls": [
            {"arm": arm, **effect.to_dict()}
            for arm, effect in zip(result.labels[1:], result.overalls, strict=False)
        ],
        "in_sample": False,
        **sample_facts(counts),
    }


def _whom(result: PolicyResult, counts: SampleCounts) -> Answer:
    parts, rules = [], result.policy.rules
    for arm, share in enumerate(result.shares):
        if arm and share > 0:
            rule = "" if rules is None else f" where {rules[arm]}"
            rule = rule if len(rule) <= MAX_RULE_IN_PROSE else ""
            some = f"{'the ' if rule else ''}{rough_percent(share)} of {counts.labels.unit}{rule}"
            parts.append(f"{result.names[arm]} to {some if share < 1 - 1e-9 else 'everyone'}")
    cost = f", at a cost of {figure(result.spending)} for each row" if result.spending else ""
    text = (
        f"The policy gives {'; and '.join(parts)}{cost}." if parts else "The policy treats nobody."
    )
    return Answer("Whom to treat?", text, "neutral")


def _gain(
    result: PolicyResult, found: Validation, counts: SampleCounts, is_randomised: bool
) -> Answer:
    gain, alpha, question = found.gain, result.alpha, "What does it gain?"
    if gain.reason is not None:
        text = f"Gain not confirmed over {result.baseline}: there is no test, as {gain.reason}."
        return Answer(question, text, "unconfirmed")
    size, least = (figure(value, gain.standard_error) for value in (gain.effect, gain.ci[0]))
    is_confirmed, is_loss = gain.p_value <= alpha, gain.interval(alpha)[1] < 0
    net = ", net of cost" if any(cost != 0 for cost in result.costs) else ""
    text = (
        f"Gain {'' if is_confirmed else 'not '}confirmed over {result.baseline}: the "
        f"{gain_name(counts, result.policy.direction)} is {size} for each row{net}"
        f"{'' if is_randomised else ', if there is no hidden bias'} (at least {least}, with "
        f"{percent(1 - alpha)} confidence; {sided_p_phrase(gain.p_value, alpha, 'greater')})."
    )
    if is_loss:
        return Answer(question, f"{text} The baseline is clearly better.", "harm")
    return Answer(question, text, "confirmed" if is_confirmed else "unconfirmed")


def _targeting(result: PolicyResult, found: Validation) -> Answer:
    question, test = "Does targeting pay?", p_phrase(found.targeting_p_value, result.alpha)
    rivals = "both treating nobody and treating everyone"
    if result.limits.any:
        rivals = "every untargeted use of the same limits"
    elif len(result.labels) > 2:
        rivals = "each arm for all"
    if found.targeting_p_value <= result.alpha:
        return Answer(question, f"Targeting pays: it beats {rivals} ({test}).", "confirmed")
    text = f"Targeting is not shown to pay: it would have to beat {rivals} ({test})."
    return Answer(question, text, "unconfirmed")


def _describe_policy(result: PolicyResult, counts: SampleCounts) -> list[Block]:
    blocks: list[Block] = []
    if (rules := result.policy.rules) is None:
        rows = [
            [name, rough_percent(s)] for name, s in zip(result.names, result.shares, strict=True)
        ]
        blocks += [
            Grid([["arm", counts.labels.unit], *rows]),
            *covariate_blocks(result.covariate_summary),
        ]
        blocks.append(
            "`predict_arm` gives each row's arm. For rules and SQL, ask for a tree's depth."
        )
    else:
        for name, share, rule in list(zip(result.names, result.shares, rules, strict=True))[1:]:
            if not rule.is_nobody:
                blocks += [f"Give {name} to {rough_percent(share)}:", rule_lines(rule)]
        blocks.append(f"Give {result.names[0]} to the other {rough_percent(result.shares[0])}.")
    if result.tied_share:
        blocks.append(
            f"At the limit, {rough_percent(result.tied_share)} of the {counts.labels.unit} are "
            "tied, and share what is left by lot. A row's lot follows from its index label, or "
            "else from its position; `predict_proba` gives its chances."
        )
    return [*blocks, _describe_limits(result)]


def _describe_limits(result: PolicyResult) -> str:
    limits, treated, sentences = result.limits, 1 - result.shares[0], []
    if math.isfinite(limits.budget):
        left = figure(limits.budget - result.spending, limits.budget / 10)
        sentences.append(
            f"Of the budget of {limits.budget:g} for each row, {left} is left unspent."
        )
    if limits.share < 1:
        sentences.append(f"It may treat {percent(limits.share)}, and treats {treated:.1%}.")
    if not sentences:
        return ""
    if result.decision is None and result.policy.models[0].estimator is not None:
        return " ".join([*sentences, FOR_NEW_ROWS])
    if result.decision is not None and not treated and result.policy.prices.binds:
        sentences.append(NO_RULE_FITS)
    return " ".join([*sentences, "A limit holds on these rows; on others it holds roughly."])


def _describe_gains(result: PolicyResult, found: Validation, counts: SampleCounts) -> list[Block]:
    rows = [
        [result.baseline if name == BASELINE else name, *estimate_cells(gain, result.alpha)]
        for name, gain in zip(found.comparators, found.gains, strict=True)
        if name != BASELINE or result.baseline not in found.comparators
    ]
    return [
        f"The net {gain_name(counts, result.policy.direction)} for each row, treated or not.",
        Grid([["over", "gain", f"{percent(1 - result.alpha)} interval", "one-sided p"], *rows]),
        ONE_FOR_ALL if max(result.shares[1:]) > 1 - 1e-9 else "",
        UNDER_LIMITS if result.limits.any else "",
    ]


def _why_not(found: Validation) -> list[Block]:
    if found.gain.reason is not None:
        return [f"There is no test, as {found.gain.reason}."]
    return ["The gain on fresh rows is within what chance could give, or is a loss.", MORE_POWER]

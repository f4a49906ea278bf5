"""What a selection of matched groups says in words."""

import pandas as pd

from .._core.cohort.balance import MAX_IMBALANCE
from .._core.experiment import SampleCounts
from .._core.rules import Rule
from .._core.stopping import StoppingRule
from .._core.text.narration import build_summary, describe_left_out, effect_grid
from .._core.text.summary import Block, Section, Summary, Verbatim, Verdict
from .._core.text.wording import (
    count,
    figure,
    listing,
    p_phrase,
    percent,
    rough_percent,
    sided_p_phrase,
)
from ._result import MatchedResult

N_GROUPS_SHOWN = 12
VERBS = {"greater": "raises", "less": "lowers", "two-sided": "changes"}
NOT_CLAIMED: list[Block] = [
    "That the selected groups differ from the rest, or that everyone in them gains.",
    "Anything about new or unmatched rows: the FDR covers `selected_`, not `predict`.",
]


def summarise(
    result: MatchedResult,
    rule: Rule | None,
    groups: pd.DataFrame,
    balance: pd.DataFrame,
    counts: SampleCounts,
) -> Summary:
    """Return the summary of a fitted selector."""
    confirmed = result.is_confirmed
    facts = {
        "alpha": result.plan.alpha,
        "gamma": result.gamma,
        "selection": result.plan.method,
        "n_sets": result.n_sets,
        "n_informative_sets": result.n_informative,
        "n_unmatched_treated": counts.n_treated - result.n_matched_treated,
        "n_unmatched_control": counts.n_control - result.n_matched_control,
        "n_groups_too_small": result.selection.n_too_small,
        "n_rows_predicted_otherwise": result.n_disagreeing,
        "n_selected_rows_outside_rule": result.n_outside_rule,
        "groups": groups.to_dict("records"),
        "balance": balance.reset_index().to_dict("records"),
        "effects_by_outcome": {
            name: effect.to_dict()
            for name, effect in zip(result.outcomes, result.effects, strict=True)
        },
    }
    return build_summary(
        result,
        counts,
        rule,
        verdict=_verdict(result, counts),
        who=Section("Who", _who(result, groups) if confirmed else []),
        why_not=[] if confirmed else _why_not(result),
        how_much=Section("How much (in-sample, with no hidden bias)", _how_much(result, confirmed)),
        how_sure=_how_sure(result),
        not_claimed=NOT_CLAIMED if confirmed else None,
        facts=facts,
        data=[_matching(result, counts), _balance(balance)],
        table=groups,
        is_randomised=False,
    )


def _verdict(result: MatchedResult, counts: SampleCounts) -> Verdict:
    selected = result.selection.selected
    terms = f"at FDR {percent(result.plan.alpha)}, if " + (
        "there is no hidden bias (Γ = 1)"
        if result.gamma == 1
        else f"hidden bias is at most Γ = {result.gamma:g}"
    )
    groups = count(len(selected), "subgroup")
    if not selected.any():
        return Verdict(False, f"none of {groups} is selected {terms}.")
    outcome = counts.outcome_name if len(result.outcomes) == 1 else "at least one outcome"
    return Verdict(
        True,
        f"{counts.treatment_name} {VERBS[result.alternative]} {outcome} in "
        f"{selected.sum():,} of {groups}, {terms}.",
    )


def _who(result: MatchedResult, groups: pd.DataFrame) -> list[Block]:
    chosen = groups[groups["selected"]].sort_values("p_value", kind="stable")
    lines = []
    for group in chosen[:N_GROUPS_SHOWN].itertuples():
        figures = f"{count(group.n_sets, 'set')}, effect {figure(group.effect)}"
        lines += [
            group.rule,
            f"    {figures}, {sided_p_phrase(group.p_value, None, result.alternative)}",
        ]
    blocks: list[Block] = [
        f"{chosen['n_sets'].sum():,} of the {count(result.n_sets, 'matched set')}:",
        Verbatim(lines),
    ]
    if len(chosen) > N_GROUPS_SHOWN:
        blocks.append(f"`groups_` has these and {len(chosen) - N_GROUPS_SHOWN:,} more.")
    if result.n_disagreeing:
        share = result.n_disagreeing / (result.n_matched_treated + result.n_matched_control)
        failing = ""
        if result.n_outside_rule is not None:
            failing = (
                f"{result.n_outside_rule:,} of the {result.n_selected:,} selected rows fail it. "
            )
        blocks.append(
            "A rule describes a set by its rows' mean or commonest values, and inexact matching "
            f"mixes people within a set. {failing}`predict` goes by each row's own values, and "
            f"disagrees with `selected_` on {rough_percent(share)} of the matched rows. Name the "
            "columns that were matched exactly in partition_features."
        )
    return blocks


def _why_not(result: MatchedResult) -> list[Block]:
    selection, plan = result.selection, result.plan
    if not result.n_informative:
        return ["No set says anything: each treated row ties, or is the middle one of its set."]
    if plan.method == "bh":
        reason = (
            f"The smallest of the groups' p-values, {p_phrase(selection.p_values.min())}, is too "
            f"large among {count(len(selection.p_values), 'test')}."
        )
    else:
        n_needed = StoppingRule(selection.odds, plan.alpha).fewest_discoveries
        reason = (
            f"The signs of the largest sets favour {count(selection.n_positive, 'group')}. "
            f"Screening needs at least {n_needed:,}, ranked above nearly all the others."
        )
    return [
        reason,
        "What might help: more sets, or features that predict the outcome. Trying seeds or "
        "settings until one confirms voids the guarantee.",
    ]


def _how_much(result: MatchedResult, confirmed: bool) -> list[Block]:
    blocks: list[Block] = []
    for name, effect in zip(result.outcomes, result.effects, strict=True):
        if len(result.outcomes) > 1:
            blocks.append(f"{name.removeprefix('outcome_')!r}:")
        blocks.append(effect_grid(effect))
    if confirmed and not result.selection.selected.all():
        blocks.append("These rows also chose the groups, so only the overall effect is unbiased.")
    return blocks


def _how_sure(result: MatchedResult) -> list[Block]:
    bias = (
        "the rows of a set were equally likely to be treated"
        if result.gamma == 1
        else f"no row had over {result.gamma:g} times the odds of treatment of another in its set"
    )
    kind = (
        "The guarantee is exact for the sets as given: Γ must cover what matching left, too."
        if result.is_exact
        else "The guarantee is approximate: it takes the sets as given, and relies on the "
        "propensity and outcome models. If both miss how a feature acts, that is hidden bias too."
    )
    return [
        f"If {bias}, the expected share of selected groups in which nobody is affected is at most "
        f"{percent(result.plan.alpha)}. That is the false discovery rate (FDR). {kind} "
        "`sensitivity()` shows how much hidden bias each group can bear."
    ]


def _matching(result: MatchedResult, counts: SampleCounts) -> str:
    sentences = [
        f"{result.n_matched_treated:,} treated and {result.n_matched_control:,} control rows in "
        f"{count(result.n_sets, 'matched set')}, not taken to be randomised."
    ]
    if not result.is_exact:
        sentences.append(
            f"Unmatched: {count(counts.n_treated - result.n_matched_treated, 'treated row')} and "
            f"{count(counts.n_control - result.n_matched_control, 'control')}."
        )
    if result.lost_groups:
        sentences.append(f"No set could be formed in the subgroups {listing(result.lost_groups)}.")
    if n_silent := result.n_sets - result.n_informative:
        sentences.append(f"A tie or a middle rank leaves no sign in {count(n_silent, 'set')}.")
    if result.selection.n_too_small:
        sentences.append(
            f"Too small to be selected, with under {count(result.selection.fewest_sets, 'sign')}: "
            f"{count(result.selection.n_too_small, 'group')}."
        )
    return " ".join([*sentences, *describe_left_out(counts)])


def _balance(balance: pd.DataFrame) -> str:
    before, after = (balance[name].dropna().abs() for name in ("before", "after"))
    if not len(after):
        return "No feature varies, so there is no balance to check."
    text = (
        f"The arms' largest standardised difference in a feature is {before.max():.2f} before "
        f"matching, and {after.max():.2f} after."
    )
    uneven = after[after > MAX_IMBALANCE].sort_values(ascending=False)
    if len(uneven):
        text += (
            f" Warning: it stays above {MAX_IMBALANCE} in {listing(uneven.index, 5)}. See "
            "`balance_`; match exactly on such columns, or narrow the caliper."
        )
    return text

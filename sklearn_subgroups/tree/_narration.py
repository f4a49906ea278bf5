"""A fitted tree in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtri

from .._core.effect import SubgroupEffect
from .._core.experiment import Census
from .._core.features import Feature
from .._core.grower import Tree
from .._core.narration import (
    MORE_POWER,
    NOT_DISPROVED,
    census_facts,
    data_section,
    describe_difference,
    describe_rule,
    direction_verb,
    effect_grid,
    outcome_name,
    treatment_name,
    what_might_help,
)
from .._core.persistence import record
from .._core.rules import Rule
from .._core.summary import Block, Section, Summary
from .._core.typing import Floats
from .._core.wording import count, figure, p_phrase, percent


@record
@dataclass(frozen=True)
class TreeFinding:
    """What the summary needs, as it was at the fit."""

    effect: SubgroupEffect
    is_held_out: bool
    is_adjusted: bool
    alternative: str
    direction: int
    depth: int
    depth_was_chosen: bool
    n_growing: int
    n_selected: int
    has_varying_feature: bool

    @property
    def is_confirmed(self) -> bool:
        return self.is_held_out and self.effect.inside.p_value <= self.effect.alpha


def summarise(finding: TreeFinding, rule: Rule, census: Census) -> Summary:
    effect = finding.effect
    sections = [
        Section("Who", _who(finding, rule, census)),
        Section("How much", _how_much(finding, census)),
        Section("How sure", _how_sure(finding) if finding.is_confirmed else []),
        Section("Why not", [] if finding.is_confirmed else _why_not(finding, rule)),
        Section("What is not claimed", _not_claimed(finding, rule)),
        data_section(census),
    ]
    facts = {
        "significant": finding.is_confirmed,
        "p_value": effect.inside.p_value if finding.is_held_out else None,
        "alpha": effect.alpha,
        "alternative": finding.alternative,
        "direction": finding.direction,
        "rule": rule.to_dict(),
        "rule_text": str(rule),
        "n_selected": finding.n_selected,
        "in_sample": not finding.is_held_out,
        "effects": effect.to_dict(),
        **census_facts(census),
    }
    table = effect.to_frame().assign(in_sample=not finding.is_held_out)
    return Summary(_verdict(finding, rule, census), sections, table, facts)


def draw_tree(tree: Tree, features: Sequence[Feature], margins: Floats) -> str:
    lines = []
    pending = [(0, "all growing rows")]
    while pending:
        node, label = pending.pop()
        depth = int(tree.depth[node])
        line = f"{'|   ' * (depth - 1)}{'|-- ' if depth else ''}{label}"
        figures = count(int(tree.n_samples[node]), "row")
        if tree.q[node] > 0:
            figures += f", z = {tree.s[node] / tree.q[node] ** 0.5:.2f}"
        if tree.is_leaf[node]:
            line += ": in" if margins[node] > 0 else ": out"
        else:
            pending += [(child, test.text()) for child, test in tree.branches(node, features)[::-1]]
        lines.append(f"{line}  [{figures}]")
    return "\n".join([*lines, "Counts and z are in-sample; a positive z is a gain."])


def _verdict(finding: TreeFinding, rule: Rule, census: Census) -> str:
    place = "over everyone" if rule.is_everyone else "in the subgroup below"
    claim = f"{treatment_name(census)} {direction_verb(finding.direction)} {outcome_name(census)}"
    inside = finding.effect.inside
    if rule.is_nobody:
        return f"Effect not confirmed: no subgroup was found in which {claim}."
    if not finding.is_held_out:
        return f"Effect not confirmed: it was not tested whether {claim} {place}."
    if inside.reason is not None:
        return f"Effect not confirmed: there is too little to test whether {claim} {place}."
    p_value = p_phrase(inside.p_value, finding.effect.alpha)
    if finding.is_confirmed:
        return f"Effect confirmed: on average, {claim} {place} ({p_value})."
    return f"Effect not confirmed: the data do not show that {claim} {place} ({p_value})."


def _who(finding: TreeFinding, rule: Rule, census: Census) -> list[Block]:
    blocks = describe_rule(rule, finding.n_selected, census)
    if rule.is_everyone and not finding.has_varying_feature:
        blocks.append("No column of X has two values to tell rows apart by.")
    elif rule.is_everyone and (finding.depth or finding.depth_was_chosen):
        blocks.append("The search found no smaller group in which the effect is easier to prove.")
    return blocks


def _how_much(finding: TreeFinding, census: Census) -> list[Block]:
    effect, inside = finding.effect, finding.effect.inside
    if not finding.is_held_out:
        return [
            "These figures are in-sample: the same rows chose the subgroup, so its effect is "
            "exaggerated and the intervals do not hold.",
            effect_grid(effect),
        ]
    source = f"{count(effect.overall.n, 'held-out row')} that had no say in the search"
    opening = f"Measured on {source}."
    if inside.reason is None:
        size = figure(abs(inside.effect), inside.standard_error)
        side = "higher" if inside.effect >= 0 else "lower"
        opening = (
            f"For this group, {outcome_name(census)} is {size} {side} with treatment than "
            f"without, on average. {opening}"
        )
    blocks: list[Block] = [opening, effect_grid(effect)]
    if finding.is_adjusted and effect.overall.reason is None:
        blocks.append(
            "Effects allow for chance differences in the features, so they can differ from the "
            "gap between the two means."
        )
    return blocks


def _how_sure(finding: TreeFinding) -> list[Block]:
    alpha, inside = finding.effect.alpha, finding.effect.inside
    bound = figure(abs(inside.ci[0 if finding.direction > 0 else 1]), inside.standard_error)
    change = "rise" if finding.direction > 0 else "fall"
    blocks: list[Block] = [
        f"With {percent(1 - alpha)} confidence, the average {change} is at least {bound}. The "
        f"group was chosen on {count(finding.n_growing, 'other row')} and then tested once. If it "
        f"had no such {change}, this test would confirm one in about {percent(alpha)} of "
        "experiments, or fewer."
    ]
    low, high = inside.interval(alpha)
    if low <= 0 <= high:
        blocks.append("The test is one-sided. The table's intervals are two-sided, and so wider.")
    if finding.alternative == "two-sided":
        blocks.append("The direction was chosen with the group, before the test.")
    return blocks


def _why_not(finding: TreeFinding, rule: Rule) -> list[Block]:
    alpha, inside = finding.effect.alpha, finding.effect.inside
    overall_reason = finding.effect.overall.reason
    advice = what_might_help(finding.effect, finding.direction)
    if not finding.is_held_out:
        return ["With test_size=0 no rows are held out. Set it above 0, such as 0.5, for a test."]
    if overall_reason is not None:
        return [f"Among the held-out rows, {overall_reason}.", MORE_POWER]
    if rule.is_nobody:
        return ["No group of the growing rows showed an effect in this direction.", advice]
    if inside.reason is not None:
        return [f"Among the subgroup's held-out rows, {inside.reason}.", MORE_POWER]
    detectable = (ndtri(1 - alpha) + ndtri(0.8)) * inside.standard_error
    against = "points the other way" if inside.effect * finding.direction < 0 else "could be chance"
    return [
        f"The held-out effect {against}: {p_phrase(inside.p_value, alpha)}, and confirmation needs "
        f"{alpha:g} or less. A test of this size would catch a true effect of about "
        f"{figure(detectable, inside.standard_error)} four times in five.",
        advice,
    ]


def _not_claimed(finding: TreeFinding, rule: Rule) -> list[Block]:
    if not finding.is_confirmed:
        return [NOT_DISPROVED]
    if rule.is_everyone:
        return [
            "That the effect is the same for all, or that every individual gains: it is an "
            "average, and a search of this size can miss real differences."
        ]
    return [
        describe_difference(finding.effect),
        "That everyone inside gains, or that nobody outside does: the effect is an average, and "
        "the rule marks where it is easiest to prove.",
    ]

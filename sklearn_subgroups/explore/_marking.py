"""The decision in words: for the headline, and in full."""

from collections.abc import Sequence

from .._core.text.measure_words import interval_text, shown
from .._core.text.narration import rule_lines
from .._core.text.overall import clear_direction
from .._core.text.summary import Answer, Block, Grid, Verbatim
from .._core.text.wording import rough_percent
from ._answers import beyond_margin, change_name, short_of_margin
from ._result import Comparison, Exploration

QUESTION = "Who is marked for treatment?"
MAX_RULE_IN_HEADLINE = 100
FORMER = (
    "This was fitted by an earlier release, which could mark people whom it found to be harmed. "
    "Fit it again before you act on it."
)


def answer_who(result: Exploration) -> Answer:
    """Return the sentences that say whom ``predict``, the rule and the SQL select."""
    primary, rule = result.primary, result.rule
    change = change_name(primary, result.direction)
    if rule.is_nobody:
        outcome = f" in {primary.names['outcome']!r}" if result.has_guardrails else ""
        stricter = " once the search is allowed for" if _gains_overall(result) else ""
        text = (
            f"Nobody is marked, as no {change}{outcome}{beyond_margin(primary)} is "
            f"confirmed{stricter}."
        )
        if any(
            comparison.findings.widest[result.direction < 0] is not None
            for comparison in result.arms
        ):
            text = (
                f"Nobody is marked, as whoever has a confirmed {change} is also confirmed to lose."
            )
        if not primary.gain and any(comparison.findings.falls for comparison in result.arms):
            other = change_name(primary, -1)
            text += f" If a {other} is the gain, set the alternative to 'less'."
        return Answer(QUESTION, text, "unconfirmed")
    marking = result.marking
    purpose = "treatment" if primary.gain else f"a {change}"
    if primary.margin:
        kind = "non-inferiority margin" if primary.margin < 0 else "margin"
        purpose += f", with a {kind} of {abs(primary.margin):g}"
    if marking is not None and len(result.arms) > 1:
        shares = zip(result.decision.labels[1:], marking.shares[1:], strict=True)
        who = ", ".join(f"{rough_percent(share)} get {arm!r}" for arm, share in shares if share)
    elif rule.is_everyone:
        who = "everyone"
    else:
        is_short = len(str(rule)) <= MAX_RULE_IN_HEADLINE and not any(rule.exceptions)
        where = f"where {rule}" if is_short else "that the rule below selects"
        who = f"the {rough_percent(result.selected_share)} of {primary.counts.labels.unit} {where}"
    text = f"Marked for {purpose}: {who}."
    if marking is not None and any(step.withheld for step in marking.steps):
        loss = "harm" if primary.gain else change_name(primary, -1)
        size = " of any size" if primary.margin > 0 else " beyond it" if primary.margin else ""
        text += f" Groups with a confirmed {loss}{size} are left out."
    elif result.heterogeneity_p_value > result.alpha and marking is not None:
        text += _is_no_finding(result, marking.shares)
    if any(_harms_a_risk_group(comparison) for comparison in result.arms):
        text += " A risk group has no rule, so it is not left out, though one is confirmed to lose."
    if any(c.outcome and c.gain and c.findings.listed(-c.gain) for c in result.comparisons):
        text += (
            f" That goes by {primary.names['outcome']!r} alone, whatever the harm in the others."
        )
    return Answer(QUESTION, text, "neutral")


def _gains_overall(result: Exploration) -> bool:
    """Whether some arm's overall test confirms the gain, beyond any margin."""
    return any(
        clear_direction(comparison.overall, result.alpha) == result.direction
        for comparison in result.arms
        if not short_of_margin(comparison)
    )


def _is_no_finding(result: Exploration, shares: Sequence[float]) -> str:
    """Return a caution for a decision that parts the rows, though no difference is confirmed."""
    if sum(share > 0 for share in shares) < 2:
        return ""
    text = " That follows where the evidence is clearest, and does not show that the others differ."
    if _gains_overall(result):
        text += " The overall test also supports treating everyone alike."
    return text


def _harms_a_risk_group(comparison: Comparison) -> bool:
    is_harmed = comparison.bounds(-comparison.direction) > comparison.tolerated
    return bool(is_harmed.sum() > len(comparison.harmed))


def describe_decision(result: Exploration) -> list[Block]:
    """Return the section on whom ``predict`` marks, why, and what the other outcomes do there."""
    rule, marking, primary = result.rule, result.marking, result.primary
    if rule.is_nobody:
        return []
    change = change_name(primary, result.direction)
    blocks: list[Block] = ["`predict` marks everyone."]
    if not rule.is_everyone:
        rows = primary.counts.labels.count(result.n_selected)
        if len(result.arms) == 1:
            compared = primary.counts.labels.count(primary.overall.n)
            rows = f"{result.effect.inside.n:,} of the {compared} that are compared"
        share = rough_percent(result.selected_share)
        blocks = [f"`predict` marks {rows} ({share}):", rule_lines(rule)]
    if marking is None:
        return [*blocks, FORMER, *_guardrails(result)]
    total = "margin of safety" if primary.margin < 0 else change
    labels, withheld = result.decision.labels, {s.arm: s.withheld for s in marking.steps}
    if len(result.arms) > 1:
        lines = [f"{labels[arm]!r}: {step}" for arm, step in result.decision.steps]
        blocks += [
            f"`predict_arm` gives them the first of these arms that fits, and others "
            f"{labels[0]!r}. Each is confirmed to give a {change} there, and the highest bound "
            "comes first.",
            Verbatim(lines),
        ]
    elif withheld[1]:
        subgroup = marking.steps[0].subgroup
        where = "over everyone" if subgroup.is_everyone else f"where {subgroup}"
        blocks.append(f"The largest confirmed total {total} is {where}.")
    else:
        blocks.append(f"That is the subgroup with the largest confirmed total {total}.")
    for arm, rules in withheld.items():
        if rules:
            name = repr(labels[arm]) if len(result.arms) > 1 else "Treatment"
            blocks += [
                f"{name} is withheld from these. Each has a confirmed "
                f"{change_name(primary, -result.direction)}, and those whom it would have added "
                "point that way too. What is left has no interval of its own.",
                Verbatim(list(map(str, rules))),
            ]
    if not primary.gain:
        blocks.append(f"Which way is good was not given, so `predict` is about a {change}.")
    return [*blocks, *_guardrails(result)]


def _guardrails(result: Exploration) -> list[Block]:
    if result.guardrails is None:
        return []
    cells = [["", "measure", "estimate", "simultaneous interval"]]
    for row in result.guardrails.itertuples():
        measure, error = result.find(row.arm, row.outcome).counts.measure, row.standard_error
        name = f"{row.outcome}, under {row.arm}" if len(result.arms) > 1 else row.outcome
        interval = interval_text(row.lower, row.upper, measure, error)
        where = "" if row.rule == str(result.rule) else f" ({row.rule})"
        cells.append(
            [name + where, measure.kind.title, shown(row.effect, measure, error), interval]
        )
    return ["The other outcomes in the confirmed subgroup, as guardrails:", Grid(cells)]

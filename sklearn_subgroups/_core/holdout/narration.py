"""A hold-out test in words."""

from __future__ import annotations

from scipy.special import ndtri

from ..experiment import Census
from ..narration import (
    MORE_POWER,
    arrange_sections,
    data_section,
    describe_difference,
    describe_rule,
    direction_verb,
    effect_grid,
    long_tail_note,
    outcome_name,
    share_of_rows,
    shared_facts,
    treatment_name,
    what_might_help,
)
from ..rules import Rule
from ..summary import Block, Section, Summary, Verbatim
from ..traits import trait_blocks
from ..wording import count, figure, p_phrase, percent
from .finding import HoldoutFinding


def summarise(finding: HoldoutFinding, rule: Rule | None, census: Census) -> Summary:
    effect = finding.effect
    sections = arrange_sections(
        who=Section("Who", _who(finding, rule, census)),
        why_not=[] if finding.is_confirmed else _why_not(finding),
        how_much=Section(
            "How much" if finding.is_held_out else "How much (in-sample)",
            _how_much(finding, census),
        ),
        how_sure=_how_sure(finding) if finding.is_confirmed else [],
        not_claimed=_not_claimed(finding, census),
        data=data_section(census, not finding.is_observational),
    )
    facts = shared_facts(
        census,
        significant=finding.is_confirmed,
        p_value=finding.p_value if finding.is_held_out else None,
        alpha=effect.alpha,
        alternative=finding.alternative,
        is_exact=False,
        rule=rule,
        n_selected=finding.n_selected,
        effect=effect,
        in_sample=not finding.is_held_out,
    ) | {
        "direction": finding.direction,
        "objective": finding.objective,
        "test": finding.test.to_dict(),
        **({"p_values": finding.p_values} if finding.p_values else {}),
    }
    table = effect.to_frame().assign(in_sample=not finding.is_held_out)
    return Summary(_verdict(finding, census), sections, table, facts)


def _is_everyone(finding: HoldoutFinding, census: Census) -> bool:
    return finding.n_group == census.n_treated + census.n_control


def _verdict(finding: HoldoutFinding, census: Census) -> str:
    hypothesis = finding.hypothesis
    is_either_way = finding.p_values and finding.alternative == "two-sided"
    words = {
        "treatment": treatment_name(census),
        "outcome": outcome_name(census),
        "verb": "changes" if is_either_way else direction_verb(finding.direction),
        "place": "over everyone" if _is_everyone(finding, census) else "in the subgroup below",
    }
    proviso = ", assuming no hidden bias" if finding.is_observational else ""
    if finding.tests_the_group and not finding.n_group:
        return f"Effect not confirmed: {hypothesis.none_found.format(**words)}{proviso}."
    template = hypothesis.claim if finding.tests_the_group else hypothesis.vague_claim
    claim = template.format(**words) + proviso
    if not finding.is_held_out:
        return f"Effect not confirmed: it was not tested whether {claim}."
    if finding.test.reason is not None and not finding.p_values:
        return f"Effect not confirmed: there is too little to test whether {claim}."
    claim += f" ({p_phrase(finding.p_value, finding.effect.alpha)})."
    if not finding.is_confirmed:
        return f"Effect not confirmed: the data do not show that {claim}"
    return f"Effect confirmed: {'on average, ' if hypothesis.is_of_a_gain else ''}{claim}"


def _who(finding: HoldoutFinding, rule: Rule | None, census: Census) -> list[Block]:
    heading = finding.hypothesis.heading.format(group=share_of_rows(finding.n_group, census))
    blocks: list[Block] = [heading]
    if rule is None:
        blocks.append(f"{share_of_rows(finding.n_selected, census)}, marked by `predict`.")
        if finding.has_baseline and finding.traits:
            blocks.append("Below, the selected rows are those that change.")
        blocks += trait_blocks(finding.traits)
    else:
        blocks += describe_rule(rule, finding.n_selected, census)
    if finding.low_rule is not None and not finding.low_rule.is_nobody:
        blocks += ["The low level:", Verbatim([str(finding.low_rule)])]
    if _is_everyone(finding, census) and not finding.has_varying_feature:
        blocks.append("No column of X has two values to tell rows apart by.")
    elif _is_everyone(finding, census) and finding.was_searched:
        blocks.append("The search found no smaller group in which the effect is easier to prove.")
    if finding.p_values:
        own = p_phrase(finding.test.p_value, finding.effect.alpha)
        blocks.append(
            f"This is what the first of {len(finding.p_values)} splits found; its own test gives "
            f"{own}. `stability_` shows how often each row was selected."
        )
    return blocks


def _how_much(finding: HoldoutFinding, census: Census) -> list[Block]:
    effect, inside = finding.effect, finding.effect.inside
    blocks: list[Block] = [effect_grid(effect), finding.hypothesis.effect_note]
    if not finding.is_held_out:
        return [
            "These figures are in-sample: the same rows chose the subgroup, so its effect is "
            "exaggerated and the intervals do not hold.",
            *blocks,
        ]
    opening = (
        f"Measured on {count(effect.overall.n, 'held-out row')} that had no say in the search."
    )
    if inside.reason is None:
        size = figure(abs(inside.effect), inside.standard_error)
        side = "higher" if inside.effect >= 0 else "lower"
        versus = finding.hypothesis.versus
        opening = (
            f"For this group, {outcome_name(census)} is {size} {side} {versus}, on average. "
            + opening
        )
    has_means = census.has_arms and not (finding.is_observational or finding.has_baseline)
    if finding.is_adjusted and has_means and effect.overall.reason is None:
        blocks.append(
            "Effects allow for chance differences in the features, so they can differ from the "
            "gap between the two means."
        )
    return [opening, *blocks, long_tail_note(finding.test)]


def _how_sure(finding: HoldoutFinding) -> list[Block]:
    alpha, test = finding.effect.alpha, finding.test
    rate = f"in about {percent(alpha)} of experiments, or fewer."
    if finding.p_values:
        return [
            f"Each of {len(finding.p_values)} splits searched on one part and tested on the other. "
            "The p-value is twice the median of theirs, which holds however they overlap. With "
            f"nothing to find, it would confirm {rate}"
        ]
    text = finding.hypothesis.guarantee.format(
        confidence=percent(1 - alpha),
        change="rise" if finding.direction > 0 else "fall",
        bound=figure(abs(test.ci[0 if finding.direction > 0 else 1]), test.standard_error),
        chosen=f"chosen on {count(finding.n_growing, 'other row')} and then tested once.",
        rate=rate,
    )
    blocks: list[Block] = [text]
    if not finding.hypothesis.is_of_a_gain:
        return blocks
    low, high = test.interval(alpha)
    if low <= 0 <= high:
        blocks.append("The test is one-sided. The table's intervals are two-sided, and so wider.")
    if finding.alternative == "two-sided":
        blocks.append("The direction was chosen with the group, before the test.")
    return blocks


def _why_not(finding: HoldoutFinding) -> list[Block]:
    alpha, test = finding.effect.alpha, finding.test
    hypothesis, overall_reason = finding.hypothesis, finding.effect.overall.reason
    advice = MORE_POWER
    if hypothesis.is_of_a_gain and not finding.has_baseline:
        advice = what_might_help(finding.effect, finding.direction)
    if not finding.is_held_out:
        return ["With test_size=0 no rows are held out. Set it above 0, such as 0.5, for a test."]
    if overall_reason is not None:
        return [f"Among the held-out rows, {overall_reason}.", MORE_POWER]
    if finding.p_values:
        return [f"Half the splits need a p-value of {alpha / 2:g} or less, and fewer have.", advice]
    if not finding.n_group and test.reason is not None:
        return ["No group of the growing rows showed an effect in this direction.", advice]
    if test.reason is not None:
        whose = "subgroup's " if hypothesis.is_of_a_gain else ""
        return [f"Among the {whose}held-out rows, {test.reason}.", MORE_POWER]
    against = "points the other way" if test.effect * finding.direction < 0 else "could be chance"
    text = (
        f"The {hypothesis.estimate} {against}: {p_phrase(test.p_value, alpha)}, and confirmation "
        f"needs {alpha:g} or less."
    )
    if hypothesis.is_of_a_gain:
        detectable = (ndtri(1 - alpha) + ndtri(0.8)) * test.standard_error
        text += (
            " A test of this size would catch a true effect of about "
            f"{figure(detectable, test.standard_error)} four times in five."
        )
    return [text, advice]


def _not_claimed(finding: HoldoutFinding, census: Census) -> list[Block]:
    hypothesis = finding.hypothesis
    if not finding.is_confirmed:
        return [hypothesis.not_disproved]
    blocks: list[Block]
    if hypothesis.is_of_a_gain and not finding.tests_the_group:
        blocks = [
            "That the group above is the one that gains, or that it differs from the rest. Its "
            "intervals in the table are separate tests."
        ]
    elif hypothesis.not_claimed:
        blocks = [hypothesis.not_claimed]
    elif _is_everyone(finding, census):
        blocks = [
            "That the effect is the same for all, or that every individual gains: it is an "
            "average, and a search of this size can miss real differences."
        ]
    else:
        blocks = [
            describe_difference(finding.effect),
            "That everyone inside gains, or that nobody outside does: the effect is an average, "
            "and the group marks where it is easiest to prove.",
        ]
    if finding.is_observational:
        blocks.append(
            "That it survives a cause of both treatment and outcome that is not in X. "
            "MatchedSubgroupSelector can allow for one."
        )
    return blocks

"""A hold-out test in words."""

from __future__ import annotations

from dataclasses import asdict

from scipy.special import ndtri

from ..experiment import Census
from ..narration import (
    MORE_POWER,
    NOT_DISPROVED,
    arrange_sections,
    data_section,
    describe_difference,
    describe_rule,
    direction_verb,
    effect_grid,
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
            "How much" + " (in-sample)" * (not finding.is_held_out), _how_much(finding, census)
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
        "test": asdict(finding.test),
        **({"p_values": finding.p_values} if finding.p_values else {}),
    }
    table = effect.to_frame().assign(in_sample=not finding.is_held_out)
    return Summary(_verdict(finding, census), sections, table, facts)


def _is_everyone(finding: HoldoutFinding, census: Census) -> bool:
    return finding.n_group == census.n_treated + census.n_control


def _verdict(finding: HoldoutFinding, census: Census) -> str:
    treatment, outcome = treatment_name(census), outcome_name(census)
    verb = direction_verb(finding.direction)
    if finding.p_values and finding.alternative == "two-sided":
        verb = "changes"
    claim, place = f"{treatment} {verb} {outcome}", " in the subgroup below"
    if finding.objective == "heterogeneity":
        claim, place = f"the effect of {treatment} on {outcome} differs between subgroups", ""
    elif finding.has_baseline:
        policy = "the policy below" if finding.tests_the_group else "some other policy"
        claim, place = f"{policy} {verb} {outcome}", " against the baseline"
    elif not finding.tests_the_group:
        place = " in some subgroup"
    elif _is_everyone(finding, census):
        place = " over everyone"
    proviso = ", assuming no hidden bias" * finding.is_observational
    if finding.tests_the_group and not finding.n_group:
        sought = "no policy was found that beats the baseline"
        sought = sought if finding.has_baseline else f"no subgroup was found in which {claim}"
        return f"Effect not confirmed: {sought}{proviso}."
    if not finding.is_held_out:
        return f"Effect not confirmed: it was not tested whether {claim}{place}{proviso}."
    if finding.test.reason is not None and not finding.p_values:
        return f"Effect not confirmed: there is too little to test whether {claim}{place}{proviso}."
    ending = f"{claim}{place}{proviso} ({p_phrase(finding.p_value, finding.effect.alpha)})."
    if not finding.is_confirmed:
        return f"Effect not confirmed: the data do not show that {ending}"
    return f"Effect confirmed: {'on average, ' * (finding.objective != 'heterogeneity')}{ending}"


def _who(finding: HoldoutFinding, rule: Rule | None, census: Census) -> list[Block]:
    blocks: list[Block] = []
    if finding.has_baseline:
        changed = share_of_rows(finding.n_group, census)
        blocks.append(f"The new policy differs from the baseline in {changed}. It treats:")
    elif finding.objective == "heterogeneity":
        blocks.append("The high level:")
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
    blocks: list[Block] = [effect_grid(effect)]
    if finding.has_baseline:
        blocks.append(
            "Here the subgroup is the rows that change, and an effect is that of changing a row's "
            "treatment from the baseline's."
        )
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
        versus = "under the new policy" if finding.has_baseline else "with treatment than without"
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
    return [opening, *blocks]


def _how_sure(finding: HoldoutFinding) -> list[Block]:
    alpha, test = finding.effect.alpha, finding.test
    change = "rise" if finding.direction > 0 else "fall"
    rate = f"in about {percent(alpha)} of experiments, or fewer."
    if finding.p_values:
        return [
            f"Each of {len(finding.p_values)} splits searched on one part and tested on the other. "
            "The p-value is twice the median of theirs, which holds however they overlap. With "
            f"nothing to find, it would confirm {rate}"
        ]
    chosen = f"chosen on {count(finding.n_growing, 'other row')} and then tested once."
    if finding.objective == "heterogeneity":
        return [
            f"The levels were {chosen} The test asks whether the gain rises with the level. If "
            f"the effect were the same for all, it would confirm {rate}"
        ]
    bound = figure(abs(test.ci[0 if finding.direction > 0 else 1]), test.standard_error)
    if finding.objective == "weighted":
        text = (
            f"With {percent(1 - alpha)} confidence, the average {change}, weighted by "
            f"`predict_weight`, is at least {bound}. The weights were {chosen} If no subgroup had "
            f"such a {change}, this test would confirm one {rate}"
        )
    else:
        text = (
            f"With {percent(1 - alpha)} confidence, the average {change} is at least {bound}. The "
            f"group was {chosen} If it had no such {change}, this test would confirm one {rate}"
        )
    blocks: list[Block] = [text]
    low, high = test.interval(alpha)
    if low <= 0 <= high:
        blocks.append("The test is one-sided. The table's intervals are two-sided, and so wider.")
    if finding.alternative == "two-sided":
        blocks.append("The direction was chosen with the group, before the test.")
    return blocks


def _why_not(finding: HoldoutFinding) -> list[Block]:
    alpha, test = finding.effect.alpha, finding.test
    overall_reason = finding.effect.overall.reason
    advice = MORE_POWER
    if finding.objective != "heterogeneity" and not finding.has_baseline:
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
        whose = "" if finding.objective == "heterogeneity" else "subgroup's "
        return [f"Among the {whose}held-out rows, {test.reason}.", MORE_POWER]
    against = "points the other way" if test.effect * finding.direction < 0 else "could be chance"
    outcome = (
        f"{against}: {p_phrase(test.p_value, alpha)}, and confirmation needs {alpha:g} or less."
    )
    if finding.objective == "heterogeneity":
        return [f"The held-out difference between the levels {outcome}", advice]
    detectable = (ndtri(1 - alpha) + ndtri(0.8)) * test.standard_error
    return [
        f"The {'weighted ' * (finding.objective == 'weighted')}held-out effect {outcome} A test of "
        f"this size would catch a true effect of about {figure(detectable, test.standard_error)} "
        "four times in five.",
        advice,
    ]


def _not_claimed(finding: HoldoutFinding, census: Census) -> list[Block]:
    if not finding.is_confirmed:
        if finding.objective == "heterogeneity":
            return ["That the effect is the same for all: a real difference can go unconfirmed."]
        return ["That the baseline is the best policy." if finding.has_baseline else NOT_DISPROVED]
    blocks: list[Block]
    if finding.objective == "heterogeneity":
        blocks = ["That anyone gains: the high level may only be harmed less than the low one."]
    elif not finding.tests_the_group:
        blocks = [
            "That the group above is the one that gains, or that it differs from the rest. Its "
            "intervals in the table are separate tests."
        ]
    elif finding.has_baseline:
        blocks = ["That the new policy is the best, or that each row that changes gains by it."]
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

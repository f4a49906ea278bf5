"""A hold-out test in words."""

from dataclasses import replace

from scipy.special import ndtri

from ..experiment import SampleCounts
from ..holdout.result import HoldoutResult
from ..rules import Rule
from .covariate_summary import covariate_blocks
from .measure_words import describe_arms, direction_verb, shown, size_phrase
from .narration import (
    MORE_POWER,
    ROW_TITLES,
    build_summary,
    describe_difference,
    describe_rule,
    effect_grid,
    long_tail_note,
    share_of_rows,
    what_might_help,
)
from .overall import clear_direction
from .summary import Block, Section, Summary, Verbatim, Verdict
from .wording import cost_phrase, count, figure, p_phrase, percent, rough_percent, sided_p_phrase


def summarise(result: HoldoutResult, rule: Rule | None, counts: SampleCounts) -> Summary:
    """Return the summary of a hold-out test. ``rule`` is None if a model selects the rows."""
    facts = {"direction": result.direction, "objective": result.objective, "cost": result.cost}
    facts |= {"test": result.test.to_dict()}
    facts |= {"in_sample": False} if result.is_held_out else {"p_value": None}
    title = "How much" if result.is_held_out else "How much (in-sample)"
    return build_summary(
        result,
        counts,
        rule,
        verdict=_with_marks(_verdict(result, counts), result, counts),
        who=Section("Who", _who(result, rule, counts)),
        why_not=[] if result.is_confirmed else [*_why_not(result), _small_group(result)],
        how_much=Section(title, _how_much(result, counts)),
        how_sure=_how_sure(result) if result.is_confirmed else [],
        not_claimed=_not_claimed(result, counts),
        is_randomised=not result.is_observational,
        has_hurdle=result.has_hurdle,
        facts=facts | ({"p_values": result.p_values} if result.p_values else {}),
    )


def _is_everyone(result: HoldoutResult, counts: SampleCounts) -> bool:
    return result.n_group == counts.n_treated + counts.n_control


def _verdict(result: HoldoutResult, counts: SampleCounts) -> Verdict:
    hypothesis = result.hypothesis
    is_either_way = result.p_values and result.alternative == "two-sided"
    words = {
        "treatment": counts.treatment_name,
        "outcome": counts.outcome_name,
        "verb": "changes" if is_either_way else direction_verb(result.direction, counts.measure),
        "place": "over everyone" if _is_everyone(result, counts) else "in the subgroup below",
    }
    proviso = f", net of {cost_phrase(result.cost)}" if result.cost != 0 else ""
    proviso += ", assuming no hidden bias" if result.is_observational else ""
    if result.tests_the_group and not result.n_group:
        return Verdict(False, f"{hypothesis.none_found.format(**words)}{proviso}.")
    template = hypothesis.claim if result.tests_the_group else hypothesis.vague_claim
    claim = template.format(**words) + proviso
    if not result.is_held_out:
        return Verdict(False, f"it was not tested whether {claim}.")
    if result.test.reason is not None and not result.p_values:
        return Verdict(False, f"there is too little to test whether {claim}.")
    claim += f" ({sided_p_phrase(result.p_value, result.effect.alpha, 'greater')})."
    if not result.is_confirmed:
        return Verdict(False, f"the held-out rows do not show that {claim}")
    overall, alpha = counts.overall, result.effect.alpha
    is_overall = _is_everyone(result, counts) and result.tests_the_group and not result.has_hurdle
    if is_overall and overall and overall.reason is None and not clear_direction(overall, alpha):
        claim += (
            " That test uses only the held-out rows. On all the rows the effect is "
            f"{shown(overall.effect, overall.scale, overall.standard_error)}, and less clear "
            f"({sided_p_phrase(overall.p_value, alpha, 'two-sided')})."
        )
    return Verdict(True, f"{'on average, ' if hypothesis.is_of_a_gain else ''}{claim}")


def _with_marks(verdict: Verdict, result: HoldoutResult, counts: SampleCounts) -> Verdict:
    """Return the verdict, adding what ``predict`` does if a cost or baseline was not beaten."""
    if verdict.is_confirmed or not result.has_hurdle:
        return verdict
    if not result.n_group:
        marks = "The baseline is kept." if result.has_baseline else "Nobody is marked."
    else:
        share = rough_percent(result.n_selected / (counts.n_treated + counts.n_control))
        marks = f"As a best guess only, {share} of the rows are marked."
    return replace(verdict, claim=f"{verdict.claim} {marks}")


def _who(result: HoldoutResult, rule: Rule | None, counts: SampleCounts) -> list[Block]:
    heading = result.hypothesis.heading.format(group=share_of_rows(result.n_group, counts))
    blocks: list[Block] = [heading]
    if rule is None:
        blocks.append(f"{share_of_rows(result.n_selected, counts)}, marked by `predict`.")
        if result.has_baseline and result.covariate_summary:
            blocks.append("Below, the selected rows are those that change.")
        blocks += covariate_blocks(result.covariate_summary)
    else:
        blocks += describe_rule(rule, result.n_selected, counts)
    if result.low_rule is not None and not result.low_rule.is_nobody:
        blocks += ["The low level:", Verbatim([str(result.low_rule)])]
    if _is_everyone(result, counts) and not result.has_varying_feature:
        blocks.append("No column of X has two values to tell rows apart by.")
    elif _is_everyone(result, counts) and result.was_searched:
        blocks.append("The search found no smaller group in which the effect is easier to prove.")
    if result.p_values:
        first_p = p_phrase(result.test.p_value, result.effect.alpha)
        blocks.append(
            f"This is what the first of {len(result.p_values)} splits found; its own test gives "
            f"one-sided {first_p}. `stability_` shows how often each row was selected."
        )
    return blocks


def _how_much(result: HoldoutResult, counts: SampleCounts) -> list[Block]:
    effect, inside = result.effect, result.effect.inside
    # Against a baseline, the rule that is printed is the new policy, and not the rows that change.
    group = "the rows whose treatment changes" if result.has_baseline else "this group"
    titles = (
        ("inside: rows that change", "outside: the others") if result.has_baseline else ROW_TITLES
    )
    grid = effect_grid(effect, "all held-out rows" if result.is_held_out else "overall", titles)
    blocks: list[Block] = [grid, result.hypothesis.effect_note]
    if result.cost != 0:
        blocks.append(f"These figures are net of the cost, {result.cost!r}, of each treated row.")
    if not result.is_held_out:
        return [
            "These figures are in-sample: the same rows chose the subgroup, so its effect is "
            "exaggerated and the intervals do not hold.",
            *blocks,
        ]
    opening = (
        f"Measured on {count(effect.overall.n, 'held-out row')} that had no say in the search."
    )
    if inside.reason is None and inside.measure != "difference":
        verb = direction_verb(1 if inside.rise_z > 0 else -1, inside.scale)
        size = size_phrase(inside.effect, inside.scale, inside.standard_error)
        opening = f"For {group}, treatment {verb} {counts.outcome_name} {size}. {opening}"
    elif inside.reason is None:
        size = figure(abs(inside.effect), inside.standard_error)
        side = "higher" if inside.effect >= 0 else "lower"
        versus = result.hypothesis.versus
        opening = (
            f"For {group}, {counts.outcome_name} is {size} {side} {versus}, on average. " + opening
        )
    has_means = counts.has_arms and not (result.is_observational or result.has_baseline)
    needs_arms = inside.events_treated is not None or inside.measure != "difference"
    if has_means and needs_arms and inside.reason is None:
        arms = describe_arms(inside, counts)
        blocks.append(arms and f"In this group, {arms[0].lower()}{arms[1:]}")
    if result.is_adjusted and has_means and effect.overall.reason is None:
        blocks.append(
            "Effects allow for chance differences in the features, so they can differ from the "
            "gap between the two means."
        )
    return [opening, _why_two_figures(result, counts), *blocks, long_tail_note(result.test)]


def _why_two_figures(result: HoldoutResult, counts: SampleCounts) -> str:
    """Return why the test and the overall effect differ if the subgroup is everyone, or ""."""
    if not _is_everyone(result, counts) or counts.overall is None or result.has_hurdle:
        return ""
    return (
        "The subgroup is everyone, so this estimates the same as the overall effect above. The two "
        "differ by chance, as this uses only the held-out rows. The overall figure uses them all, "
        "and is the one to quote."
    )


def _how_sure(result: HoldoutResult) -> list[Block]:
    alpha, test = result.effect.alpha, result.test
    rate = f"in about {percent(alpha)} of experiments, or fewer."
    if result.p_values:
        return [
            f"Each of {len(result.p_values)} splits searched on one part and tested on the other. "
            "The p-value is up to twice the median of theirs, which holds however they overlap. "
            f"With nothing to find, it would confirm {rate}"
        ]
    change = "rise" if result.direction > 0 else "fall"
    measure = test.scale
    is_up = result.direction * measure.sign > 0
    bound = test.ci[0 if is_up else 1]
    quantity = f"average {change}"
    limit = f"at least {figure(abs(bound), test.standard_error)}"
    if measure.name != "difference":
        quantity = measure.kind.title
        limit = f"at {'least' if is_up else 'most'} {shown(bound, measure, test.standard_error)}"
    text = result.hypothesis.guarantee.format(
        confidence=percent(1 - alpha),
        change=change,
        quantity=quantity + (" among the rows that change" if result.has_baseline else ""),
        limit=limit,
        chosen=f"chosen on {count(result.n_growing, 'other row')} and then tested once.",
        rate=rate,
    )
    blocks: list[Block] = [text]
    if not result.hypothesis.is_of_a_gain:
        return blocks
    low, high = test.interval(alpha)
    if low <= measure.null <= high:
        blocks.append("The test is one-sided. The table's intervals are two-sided, and so wider.")
    if result.alternative == "two-sided":
        blocks.append("The direction was chosen with the group, before the test.")
    return blocks


def _why_not(result: HoldoutResult) -> list[Block]:
    alpha, test = result.effect.alpha, result.test
    hypothesis, overall_reason = result.hypothesis, result.effect.overall.reason
    advice = MORE_POWER
    if hypothesis.is_of_a_gain and not result.has_baseline:
        advice = what_might_help(result.effect, result.direction)
    if not result.is_held_out:
        return ["With test_size=0 no rows are held out. Set it above 0, such as 0.5, for a test."]
    if overall_reason is not None:
        return [f"Among the held-out rows, {overall_reason}.", MORE_POWER]
    if result.p_values:
        return [f"Half the splits need a p-value of {alpha / 2:g} or less, and fewer have.", advice]
    if not result.n_group and test.reason is not None:
        return ["No group of the growing rows showed an effect in this direction.", advice]
    if test.reason is not None:
        whose = "subgroup's " if hypothesis.is_of_a_gain else ""
        return [f"Among the {whose}held-out rows, {test.reason}.", MORE_POWER]
    against = "points the other way" if test.rise_z * result.direction < 0 else "could be chance"
    text = (
        f"The {hypothesis.estimate} {against}: one-sided {p_phrase(test.p_value, alpha)}, and "
        f"confirmation needs {alpha:g} or less."
    )
    if hypothesis.is_of_a_gain:
        detectable = (ndtri(1 - alpha) + ndtri(0.8)) * test.standard_error
        measure = test.scale
        detectable = measure.show(result.direction * detectable) if measure.is_ratio else detectable
        text += (
            f" A test of this size would catch a true {measure.kind.title} of about "
            f"{shown(detectable, measure, test.standard_error)} four times in five."
        )
    return [text, advice]


def _small_group(result: HoldoutResult) -> str:
    """Return a note on a promising group that ``min_samples_leaf`` hid, or ""."""
    if result.n_hidden is None:
        return ""
    return (
        f"A group of {count(result.n_hidden, 'growing row')} seemed to have a large effect, and "
        "min_samples_leaf hid it. That is no finding, but 'auto' would have let it be tested."
    )


def _not_claimed(result: HoldoutResult, counts: SampleCounts) -> list[Block]:
    hypothesis = result.hypothesis
    if not result.is_confirmed:
        return [hypothesis.not_disproved]
    blocks: list[Block]
    if hypothesis.is_of_a_gain and not result.tests_the_group:
        blocks = [
            "That the group above is the one that gains, or that it differs from the rest. Its "
            "intervals in the table are separate tests."
        ]
    elif hypothesis.not_claimed:
        blocks = [hypothesis.not_claimed]
    elif _is_everyone(result, counts):
        blocks = [
            "That the effect is the same for all, or that every individual gains: it is an "
            "average, and a search of this size can miss real differences."
        ]
    else:
        blocks = [
            describe_difference(result.effect),
            "That everyone inside gains, or that nobody outside does: the effect is an average, "
            "and the group marks where it is easiest to prove.",
        ]
    if result.is_observational:
        blocks.append(
            "That it survives a cause of both treatment and outcome that is not in X. "
            "MatchedSubgroupSelector can allow for one."
        )
    return blocks

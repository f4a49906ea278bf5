"""A fitted explorer in words."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from .._core.experiment import SampleCounts
from .._core.target import Measure
from .._core.text.cohort_words import NOT_RANDOMISED
from .._core.text.measure_words import column_error, column_figures, gap_name, shown
from .._core.text.narration import (
    MORE_POWER,
    describe_data,
    long_tail_note,
    shared_facts,
)
from .._core.text.overall import clear_direction, describe_competing, describe_overall
from .._core.text.summary import Block, Grid, Section, Summary
from .._core.text.wording import count, listing, p_phrase, percent
from ._answers import (
    answer,
    beyond_margin,
    can_compare,
    change_name,
    doubtful_factors,
    in_prose,
    which,
)
from ._marking import answer_who, describe_decision
from ._plan_words import (
    AT_EQUAL_RISK,
    describe_companions,
    describe_factors,
    describe_other_scale,
    describe_risk_groups,
)
from ._result import Comparison, Exploration
from ._smooth_words import SHRUNKEN, describe_modifiers, describe_trends

WORST_SHARE = 0.05
FLATTERED = (
    "A subgroup that is picked for the size of its effect is flattered by the pick. Its "
    "simultaneous interval is not, so quote that."
)
NOT_CLAIMED = (
    "That what is not confirmed is not there: a real difference or harm can be too small for these "
    "data, or lie in a group that no such rule describes. Nor that everyone in a subgroup is "
    "affected alike: each effect is an average."
)
DUNNETT = "These overall intervals and tests allow for one another, as Dunnett's do."
GAIN_OR_HARM = {1: " (a gain)", 0: "", -1: " (a harm)"}
NOT_UNLIKE = ", though none is shown to differ from the rest"
NOT_COLLAPSIBLE = ("hazard_ratio", "odds_ratio", "win_odds", "proportional_odds")
DEPTHS = ("", "one condition", "up to two conditions", "up to three conditions")


def summarise(result: Exploration, counts: SampleCounts) -> Summary:
    answers, comparisons = [*answer(result), answer_who(result)], result.comparisons

    def of_each(describe: Callable[[Comparison, Exploration], list[Block]]) -> list[Block]:
        return [block for comparison in comparisons for block in describe(comparison, result)]

    sections = [
        Section("Overall", [*of_each(_overall), DUNNETT if result.is_several else ""], True),
        Section("Planned subgroups", of_each(_planned), True),
        Section("Does it differ", _differences(result), True),
        Section("Who", of_each(_changes), True),
        Section("Whom to treat", [*describe_decision(result), _competing(result)], True),
        Section("Why not", [] if result.is_confirmed else _why_not(result), True),
        Section("No test", of_each(_no_ratio), True),
        Section("Worst case", of_each(_worst), is_finding=True, is_first=True),
        Section("How sure", [*_how_sure(result), _looks(counts)]),
        Section("What is not claimed", [NOT_CLAIMED]),
        Section("Data", [describe_data(counts), _adjustment(result), _seed(counts)]),
    ]
    rows = [
        start + row
        for start, comparison in zip(result.starts, comparisons, strict=True)
        for row in dict.fromkeys([0, *comparison.planned, *comparison.notable(result.alpha)])
    ]
    table = result.stack("subgroups").iloc[rows]
    if counts.overlap is not None:
        answers[0] = replace(answers[0], text=f"{answers[0].text} {NOT_RANDOMISED}")
    verdict = " ".join(part.text for part in answers)
    return Summary(verdict, sections, table, _facts(result, counts), answers)


def _facts(result: Exploration, counts: SampleCounts) -> dict[str, Any]:
    rules = result.rules

    def with_rules(frame: pd.DataFrame) -> list[dict[str, Any]]:
        pairs = zip(frame.index, frame.to_dict("records"), strict=True)
        return [
            row | {"rule_json": rules[position] and rules[position].to_dict()}
            for position, row in pairs
        ]

    worst = []
    for comparison in result.comparisons:
        for gain in [comparison.gain] if comparison.gain else [1, -1]:
            case = comparison.worst_case(WORST_SHARE, gain, is_chosen=True)
            question = {"alternative": "greater" if gain > 0 else "less", "min_share": WORST_SHARE}
            worst.append(
                comparison.names
                | question
                | {"bound": case.bound, "rule": str(case.rule), "n": case.n}
            )
    return shared_facts(result, counts, result.rule) | {
        "direction": result.direction,
        "decision": result.decision.to_dict(),
        "arm": result.primary.counts.labels.treated,
        "overalls": result.overalls().to_dict("records"),
        "heterogeneity_p_value": result.heterogeneity_p_value,
        **{name: with_rules(result.listed(name)) for name in ("rises", "falls", "differences")},
        "factors": result.stack("factors").to_dict("records"),
        **{name: result.stack(name).to_dict("records") for name in ("trends", "modifiers")},
        "diffuse": [
            c.names | {"p_value": c.findings.diffuse_p_value, "leading": c.findings.leading}
            for c in result.comparisons
        ],
        "guardrails": [] if result.guardrails is None else result.guardrails.to_dict("records"),
        "worst_case": worst,
        "companions": [c.names | c.findings.companions.to_dict() for c in result.comparisons],
        "n_subgroups": result.n_subgroups,
        "critical_values": result.critical_values,
        "subgroups": result.stack("subgroups").to_dict("records"),
    }


def _heading(comparison: Comparison, result: Exploration) -> str:
    counts = comparison.counts
    return f"{counts.treatment_name}, on {counts.outcome_name}:" if result.is_several else ""


def _grid(comparison: Comparison, rows: list[int], alpha: float, prefix: str = "") -> Grid:
    """Return a table of these rows' effects; or, with that ``prefix``, of their differences."""
    measure = comparison.counts.measure
    title = gap_name(measure) if prefix else measure.kind.title
    frame, estimate = comparison.findings.subgroups.iloc[rows], "difference" if prefix else "effect"
    test = "p against the margin" if comparison.margin and not prefix else "p"
    cells = [["", comparison.counts.labels.unit, title, "simultaneous interval", test]]
    error = column_error(frame, estimate, measure)
    is_shrunken = not prefix and _has_model(comparison)
    if is_shrunken:
        cells[0].append("shrunken")
    for row in frame.to_dict("records"):
        name, rule = row["name"], row["rule"]
        if name and name not in rule:  # a factor's levels share their name
            is_factor = name in comparison.findings.factors["factor"].tolist()
            rule = f"{name}: {rule}" if is_factor else name
        figures = column_figures(row[estimate], row[f"{prefix}lower"], row[f"{prefix}upper"], error)
        has_test = not math.isnan(row[f"{prefix}lower"])
        cells.append(
            [
                rule,
                f"{row['n']:,}",
                *figures,
                _p(row[f"{prefix}p_value"], alpha) if has_test else "",
            ]
        )
        if is_shrunken:
            cells[-1].append(shown(row["shrunken"], Measure(), error))
    return Grid(cells)


def _has_model(comparison: Comparison) -> bool:
    subgroups = comparison.findings.subgroups
    return "shrunken" in subgroups and bool(subgroups["shrunken"].notna().any())


def _reason(reason: str, comparison: Comparison) -> str:
    """Return why there is no test, in the user's word for rows. A reason holds no user's text."""
    return reason.replace("rows", comparison.counts.labels.unit)


def _p(p_value: float, alpha: float) -> str:
    return p_phrase(p_value, alpha).removeprefix("p ").removeprefix("= ")


def _overall(comparison: Comparison, result: Exploration) -> list[Block]:
    (text,) = describe_overall(comparison.counts, result.alpha, not comparison.counts.overlap)
    assert isinstance(text, str)
    if result.is_several:
        text = f"{comparison.counts.treatment_name}: {text}"
    if len(result.arms) > 1 and (n_one_armed := comparison.counts.n_one_armed):
        rows = comparison.counts.labels.count(n_one_armed)
        text += f" That leaves out {rows} in strata or sets that lack one of these two arms."
    return [
        text,
        *describe_companions(comparison, result.alpha),
        long_tail_note(comparison.overall),
    ]


def _planned(comparison: Comparison, result: Exploration) -> list[Block]:
    if not comparison.planned:
        return []
    frame = comparison.findings.subgroups.iloc[comparison.planned]
    return [
        _heading(comparison, result),
        _grid(comparison, comparison.planned, result.alpha),
        *(
            f"No test where {row.rule}: {_reason(row.reason, comparison)}."
            for row in frame.itertuples()
            if row.reason
        ),
        *(
            f"Where {row.rule}, follow-up ends before the horizon. There is no estimate, and the "
            "interval holds whatever happened later."
            for row in frame.itertuples()
            if math.isnan(row.effect) and not row.reason
        ),
        *describe_factors(comparison, result.alpha),
        *describe_risk_groups(comparison, result.alpha),
    ]


def _differences(result: Exploration) -> list[Block]:
    test = p_phrase(result.heterogeneity_p_value, result.alpha)
    is_at_equal_risk = any(
        c.overall.model and c.overall.measure in NOT_COLLAPSIBLE for c in result.comparisons
    )
    how = [AT_EQUAL_RISK] if is_at_equal_risk else []
    if not can_compare(result):
        return ["No subgroup could be compared with the rest."]
    if result.heterogeneity_p_value > result.alpha:
        text = f"No subgroup is shown to differ from the rest ({test}, allowing for the search). "
        if factors := doubtful_factors(result):
            return [
                f"{text}But the planned test, taken alone, rejects for {listing(factors)}.",
                *how,
            ]
        if any(map(_leaves_out_overall, result.comparisons)) and is_at_equal_risk:
            return [f"{text}The effect does vary with the predicted outcome, though.", *how]
        return [f"{text}So the overall effect is the best guide for all.", *how]
    blocks: list[Block] = []
    for comparison in result.comparisons:
        findings = comparison.findings
        if comparison.differs(result.alpha):
            blocks.append(_heading(comparison, result))
        if findings.differences:
            test = p_phrase(findings.least("difference_p_value"), result.alpha)
            blocks += [
                f"These differ from the rest ({test}, allowing for the search).",
                _grid(comparison, findings.differences, result.alpha, "difference_"),
                describe_other_scale(comparison, result.alpha),
            ]
        blocks += describe_trends(comparison, result.alpha)
        blocks.append(describe_modifiers(comparison, result.alpha))
    return [*blocks, *how]


def _leaves_out_overall(comparison: Comparison) -> bool:
    """Whether some subgroup's simultaneous interval lies wholly outside the overall one."""
    found, (lower, upper) = comparison.findings.subgroups, comparison.overall.ci
    return bool(((found["upper"] < lower) | (found["lower"] > upper)).any())


def _changes(comparison: Comparison, result: Exploration) -> list[Block]:
    blocks: list[Block] = []
    notable = comparison.notable(result.alpha)
    for direction in (-1, 1) if comparison.gain >= 0 else (1, -1):
        listed = comparison.findings.listed(direction)
        if not any(row in notable for row in listed):
            continue
        name = change_name(comparison, direction)
        name += "" if comparison.margin < 0 else GAIN_OR_HARM[direction * comparison.gain]
        beyond = beyond_margin(comparison)
        doubt = "" if comparison.findings.differences else NOT_UNLIKE
        blocks += [
            f"A {name}{which(comparison, result)}{beyond} is confirmed in these{doubt}.",
            _grid(comparison, listed, result.alpha),
        ]
    return blocks


def _competing(result: Exploration) -> str:
    """Return the guardrail among those who are marked, unless they are everyone or nobody."""
    inside, overall = result.effect.inside, result.effect.overall
    text = describe_competing(inside, result.alpha) if 0 < inside.n < overall.n else ""
    return text and f"Among those who are marked, and with no allowance for the search: {text}"


def _why_not(result: Exploration) -> list[Block]:
    comparison = result.comparisons[0]
    if reason := comparison.findings.subgroups["reason"][0]:
        return [
            f"Among all the {comparison.counts.labels.unit}, {_reason(reason, comparison)}.",
            MORE_POWER,
        ]
    beyond = " beyond the margin" if result.has_margin else ""
    text = (
        f"Once the search is allowed for, no change{beyond} is confirmed in any subgroup, everyone "
        f"included: the least {p_phrase(result.p_value, result.alpha)}."
    )
    if any(clear_direction(c.overall, result.alpha) for c in result.comparisons):
        return [f"{text} The overall test stands: it is a question of its own."]
    return [text, MORE_POWER]


def _no_ratio(comparison: Comparison, result: Exploration) -> list[Block]:
    if not comparison.findings.no_ratio:
        return []
    kind = comparison.counts.measure.kind
    text = (
        f"Some subgroups have no {kind.title}, as when neither arm has an event, or a model's "
        "strata and covariates separate the outcomes. These are the starkest, which may be chance. "
        f"{' '.join(comparison.findings.no_ratio)} The measure "
        f"{'rmst' if kind.is_of_times else 'difference'!r} needs no ratio."
    )
    return [f"{_heading(comparison, result)} {text}".lstrip()]


def _worst(comparison: Comparison, result: Exploration) -> list[Block]:
    measure, labels, sentences = comparison.counts.measure, comparison.counts.labels, []
    for gain in [comparison.gain] if comparison.gain else [1, -1]:
        case = comparison.worst_case(WORST_SHARE, gain, is_chosen=True)
        if math.isnan(case.bound):
            continue
        side = "below" if gain * measure.sign > 0 else "above"
        bound = shown(case.bound, measure, comparison.overall.standard_error)
        setter = (
            "everyone"
            if case.rule.is_everyone
            else f"{in_prose(case.rule)}: {labels.count(case.n)}"
        )
        text = f"none has its {measure.kind.title} {side} {bound}"
        text = text if math.isfinite(measure.rise(case.bound)) else f"there is no bound {side}"
        sentences.append(f"{text} (set by {setter})")
    if not sentences:
        return []
    of_each = " each" if len(sentences) > 1 else ""
    of_each += " for all the arms at once" * (
        len(result.arms) > 1 and bool(comparison.findings.worst_if_chosen)
    )
    tested = "" if comparison.findings.no_ratio else "tested "
    text = (
        f"Of the {tested}subgroups that hold at least {percent(WORST_SHARE)} of the {labels.unit}, "
        f"with {percent(1 - result.alpha)} confidence{of_each}, {'; and '.join(sentences)}."
    )
    return [f"{_heading(comparison, result)} {text}".lstrip()]


def _how_sure(result: Exploration) -> list[Block]:
    findings = [comparison.findings for comparison in result.comparisons]
    if not (n_tested := max(f.n_subgroups for f in findings)):
        return []
    smallest = min(f.smallest for f in findings if f.n_subgroups)
    searched = f"rules of {DEPTHS[result.max_depth]}" if result.max_depth else "no search"
    several = " and in every comparison" if result.is_several else ""
    return [
        f"{count(n_tested, 'subgroup')} {'was' if n_tested == 1 else 'were'} tested, with "
        f"{searched}; the smallest has {result.primary.counts.labels.count(smallest)}. The "
        f"simultaneous intervals hold for all of them at once{several}, in about "
        f"{percent(1 - result.alpha)} of experiments. The overall effect, the differences and the "
        "worst case each have an error rate of their own.",
        FLATTERED
        if any(comparison.notable(result.alpha) for comparison in result.comparisons)
        else "",
        SHRUNKEN if any(_has_model(c) and _has_grid(c, result) for c in result.comparisons) else "",
    ]


def _looks(counts: SampleCounts) -> str:
    if (planned := counts.planned_size) is None:
        return ""
    unit = "clusters" if counts.n_clusters else counts.labels.unit
    return (
        f"These are {counts.n_units:,} of the {planned:,} {unit} that were planned "
        f"({counts.n_units / planned:.0%}). Every interval and p-value holds at all looks at once, "
        "if arrivals are alike over time and each outcome is final. To stop because a result is "
        "confirmed flatters its estimate."
    )


def _has_grid(comparison: Comparison, result: Exploration) -> bool:
    return bool(comparison.planned or _changes(comparison, result))


def _seed(counts: SampleCounts) -> str:
    return f"The critical values were drawn with random_state={counts.seed}."


def _adjustment(result: Exploration) -> str:
    if result.adjusted_for is not None:
        columns = listing(result.adjusted_for, 20)
        how = (
            "in each subgroup's own model"
            if result.is_conditional
            else "by least squares in each arm"
        )
        return columns and f"Effects are adjusted for {columns}, {how}."
    counts = result.primary.counts
    if result.is_adjusted and not (counts.overlap or counts.has_start):
        return "Effects allow for chance differences in the features, by a cross-fitted model."
    return ""

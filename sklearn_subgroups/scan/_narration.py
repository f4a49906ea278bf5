"""A fitted scan in words."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._core.effect import SubgroupEffect
from .._core.experiment import Census
from .._core.narration import (
    NOT_DISPROVED,
    arrange_sections,
    data_section,
    describe_rule,
    effect_grid,
    outcome_name,
    shared_facts,
    treatment_name,
    what_might_help,
)
from .._core.persistence import record
from .._core.rules import Rule
from .._core.summary import Block, Section, Summary
from .._core.wording import count, p_phrase, percent, rough_percent

TAILS = {"greater": "highest", "less": "lowest", "two-sided": "most extreme"}
SOUGHT = {"greater": "raised", "less": "lowered", "two-sided": "shifted or spread out"}
REFERENCES = {
    "residual": "all rows, allowing for the features",
    "profile": "the controls with the same features",
    "forest": "the controls with similar features",
}


@record()
@dataclass(frozen=True)
class ScanFinding:
    """What the summary needs, as it was at the fit."""

    effect: SubgroupEffect  # in-sample
    alternative: str
    reference: str
    is_asymptotic: bool
    statistic: float
    critical_value: float
    p_value: float
    smallest_p_value: float  # that the design allows
    n_permutations: int
    quantile: float
    tail_share: float
    control_tail_share: float  # NaN where the controls are the reference
    n_selected: int
    outcome_varies: bool
    n_profiles: int

    @property
    def is_confirmed(self) -> bool:
        return self.p_value <= self.effect.alpha


def summarise(finding: ScanFinding, rule: Rule, census: Census) -> Summary:
    confirmed = finding.is_confirmed
    guess = "a best guess" if confirmed else "the best rectangle, which may well be chance"
    sections = arrange_sections(
        who=Section(f"Who ({guess})", describe_rule(rule, finding.n_selected, census)),
        why_not=[] if confirmed else _why_not(finding, census),
        how_much=Section("How much (in-sample)", _how_much(finding)),
        how_sure=_how_sure(finding) if confirmed else [],
        not_claimed=_not_claimed(confirmed),
        data=data_section(census),
    )
    facts = shared_facts(
        census,
        significant=confirmed,
        p_value=finding.p_value,
        alpha=finding.effect.alpha,
        alternative=finding.alternative,
        is_exact=not finding.is_asymptotic,
        rule=rule,
        n_selected=finding.n_selected,
        effect=finding.effect,
        in_sample=True,
    ) | {
        "statistic": finding.statistic,
        "critical_value": finding.critical_value,
        "n_permutations": finding.n_permutations,
        "quantile": finding.quantile,
        "tail_share": finding.tail_share,
    }
    table = finding.effect.to_frame().assign(in_sample=True)
    return Summary(_verdict(finding, census), sections, table, facts)


def _verdict(finding: ScanFinding, census: Census) -> str:
    # A rejection shows some change. A failure to reject speaks only of the tail that was searched.
    verb = "changed" if finding.is_confirmed else SOUGHT[finding.alternative]
    claim = f"{treatment_name(census)} {verb} {outcome_name(census)} for"
    if math.isnan(finding.p_value):
        return f"Effect not confirmed: it was not tested whether {claim} anyone."
    p_value = p_phrase(finding.p_value, finding.effect.alpha)
    if finding.is_confirmed:
        return f"Effect confirmed: {claim} someone ({p_value})."
    return f"Effect not confirmed: the data do not show that {claim} anyone ({p_value})."


def _how_much(finding: ScanFinding) -> list[Block]:
    blocks: list[Block] = [
        "The same rows chose the group, so these figures are exaggerated and the intervals do "
        "not hold."
    ]
    if finding.statistic > 0 and not math.isnan(finding.tail_share):
        against = f"{percent(finding.quantile)} that chance would give"
        if not math.isnan(finding.control_tail_share):
            against = f"{rough_percent(finding.control_tail_share)} of its controls"
        blocks.append(
            f"Ranked against {REFERENCES[finding.reference]}, {rough_percent(finding.tail_share)} "
            f"of the group's treated rows are in the {TAILS[finding.alternative]} "
            f"{percent(finding.quantile)}, against {against}."
        )
    return [*blocks, effect_grid(finding.effect)]


def _against_threshold(finding: ScanFinding) -> str:
    needed = f"{finding.critical_value:.3g}"
    return f"The search scored {finding.statistic:.3g}, and confirmation needs more than {needed}"


def _how_sure(finding: ScanFinding) -> list[Block]:
    if finding.is_asymptotic:
        return [
            f"{_against_threshold(finding)}. That threshold is a large-sample bound, not exact: it "
            "assumes many rows in each profile."
        ]
    return [
        f"{_against_threshold(finding)}. That threshold comes from rerunning the whole search on "
        f"{count(finding.n_permutations, 'redraw')} of the arms, so the test is exact: if the "
        f"treatment affected nobody, it would confirm in at most {percent(finding.effect.alpha)} "
        "of experiments."
    ]


def _why_not(finding: ScanFinding, census: Census) -> list[Block]:
    alpha = finding.effect.alpha
    if math.isnan(finding.p_value):
        return ["With n_permutations=0 there is no test. The default of 999 gives one."]
    if not finding.outcome_varies:
        return ["The outcome does not vary."]
    if finding.smallest_p_value > alpha:
        return [
            "The arms could have fallen in so few ways that the smallest p-value that this design "
            f"allows is {finding.smallest_p_value:.3g}, above alpha={alpha:g}. Only more "
            "randomised units can help."
        ]
    if math.isinf(finding.critical_value):
        return [
            f"With n_permutations={finding.n_permutations} the smallest p-value is "
            f"{1 / (finding.n_permutations + 1):.3g}, above alpha={alpha:g}. Use at least "
            f"{math.ceil(1 / alpha) - 1:,}."
        ]
    blocks: list[Block] = [f"{_against_threshold(finding)}: a search of noise often does as well."]
    if (
        finding.reference == "profile"
        and 4 * finding.n_profiles > census.n_treated + census.n_control
    ):
        blocks.append(
            f"The rows fall in {count(finding.n_profiles, 'profile')}, so few have controls to be "
            "ranked against. reference='residual' does not need them."
        )
    direction = {"greater": 1, "less": -1, "two-sided": 0}[finding.alternative]
    return [*blocks, what_might_help(finding.effect, direction)]


def _not_claimed(confirmed: bool) -> list[Block]:
    if not confirmed:
        return [NOT_DISPROVED]
    return [
        "That this is the right group, or that it differs from the rest: the test shows only that "
        "someone was affected, and an effect that is the same for all would be confirmed too. To "
        "test the group itself on fresh rows, use HonestSelector."
    ]

"""A fitted scan in words."""

import math

from .._core.estimator.parameters import DIRECTIONS
from .._core.experiment import SampleCounts
from .._core.rules import Rule
from .._core.text.narration import build_summary, describe_rule, effect_grid, what_might_help
from .._core.text.summary import Block, Section, Summary, Verdict
from .._core.text.wording import count, percent, rough_percent, sided_p_phrase
from ._result import ScanResult

TAILS = {"greater": "highest", "less": "lowest", "two-sided": "most extreme"}
SOUGHT = {"greater": "raised", "less": "lowered", "two-sided": "shifted or spread out"}
REFERENCES = {
    "residual": "all rows, allowing for the features",
    "profile": "the controls with the same features",
    "forest": "the controls with similar features",
}
NOT_THE_GROUP = (
    "That this is the right group, or that it differs from the rest: the test shows only that "
    "someone was affected, and an effect that is the same for all would be confirmed too. To "
    "test the group itself on fresh rows, use HonestSelector."
)
OF_TIMES = (
    "That the events changed, if the treatment changes who leaves follow-up: the scan ranks "
    "log-rank scores, which that moves too."
)


def summarise(result: ScanResult, rule: Rule, counts: SampleCounts) -> Summary:
    """Return the summary of a fitted scan."""
    confirmed = result.is_confirmed
    is_of_times = counts.measure.kind.is_of_times
    guess = "a best guess" if confirmed else "the best rectangle, which may well be chance"
    fact_names = ("statistic", "critical_value", "n_permutations", "quantile", "tail_share")
    return build_summary(
        result,
        counts,
        rule,
        verdict=_verdict(result, counts),
        who=Section(f"Who ({guess})", describe_rule(rule, result.n_selected, counts)),
        why_not=[] if confirmed else _why_not(result, counts),
        how_much=Section("How much (in-sample)", _how_much(result)),
        how_sure=_how_sure(result) if confirmed else [],
        not_claimed=[NOT_THE_GROUP, OF_TIMES if is_of_times else ""] if confirmed else None,
        facts={name: getattr(result, name) for name in fact_names},
    )


def _verdict(result: ScanResult, counts: SampleCounts) -> Verdict:
    # A rejection shows some change. A failure to reject speaks only of the tail that was searched.
    verb = "changed" if result.is_confirmed else SOUGHT[result.alternative]
    claim = f"{counts.treatment_name} {verb} {counts.outcome_name} for"
    if math.isnan(result.p_value):
        return Verdict(False, f"it was not tested whether {claim} anyone.")
    p_value = sided_p_phrase(result.p_value, result.effect.alpha, result.alternative)
    if result.is_confirmed:
        return Verdict(True, f"{claim} someone ({p_value}).")
    return Verdict(False, f"the scan does not show that {claim} anyone ({p_value}).")


def _how_much(result: ScanResult) -> list[Block]:
    blocks: list[Block] = [
        "The same rows chose the group, so these figures are exaggerated and the intervals do "
        "not hold."
    ]
    if result.statistic > 0 and not math.isnan(result.tail_share):
        against = f"{percent(result.quantile)} that chance would give"
        if not math.isnan(result.control_tail_share):
            against = f"{rough_percent(result.control_tail_share)} of its controls"
        blocks.append(
            f"Ranked against {REFERENCES[result.reference]}, {rough_percent(result.tail_share)} "
            f"of the group's treated rows are in the {TAILS[result.alternative]} "
            f"{percent(result.quantile)}, against {against}."
        )
    return [*blocks, effect_grid(result.effect, "overall, unadjusted")]


def _against_threshold(result: ScanResult) -> str:
    needed = f"{result.critical_value:.3g}"
    return f"The search scored {result.statistic:.3g}, and confirmation needs more than {needed}"


def _how_sure(result: ScanResult) -> list[Block]:
    if result.is_asymptotic:
        return [
            f"{_against_threshold(result)}. That threshold is a large-sample bound, not exact: it "
            "assumes many rows in each profile."
        ]
    return [
        f"{_against_threshold(result)}. That threshold comes from rerunning the whole search on "
        f"{count(result.n_permutations, 'redraw')} of the arms, so the test is exact: if the "
        f"treatment affected nobody, it would confirm in at most {percent(result.effect.alpha)} "
        "of experiments."
    ]


def _why_not(result: ScanResult, counts: SampleCounts) -> list[Block]:
    alpha = result.effect.alpha
    if math.isnan(result.p_value):
        return ["With n_permutations=0 there is no test. The default gives one."]
    if not result.outcome_varies:
        return ["The outcome does not vary."]
    if result.smallest_p_value > alpha:
        return [
            "The arms could have fallen in so few ways that the smallest p-value that this design "
            f"allows is {result.smallest_p_value:.3g}, above alpha={alpha:g}. Only more "
            "randomised units can help."
        ]
    if math.isinf(result.critical_value):
        return [
            f"With n_permutations={result.n_permutations} the smallest p-value is "
            f"{1 / (result.n_permutations + 1):.3g}, above alpha={alpha:g}. Use at least "
            f"{math.ceil(1 / alpha) - 1:,}."
        ]
    blocks: list[Block] = [f"{_against_threshold(result)}: a search of noise often does as well."]
    n_rows = counts.n_treated + counts.n_control
    if result.reference == "profile" and 4 * result.n_profiles > n_rows:
        blocks.append(
            f"The rows fall in {count(result.n_profiles, 'profile')}, so few have controls to be "
            "ranked against. reference='residual' does not need them."
        )
    return [*blocks, what_might_help(result.effect, DIRECTIONS[result.alternative])]

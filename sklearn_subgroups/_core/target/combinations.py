"""Which of a target's columns, and which measures, go together."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..estimator.parameters import check_choice, check_number
from ..text.wording import listing
from .columns import SCORE, is_outcome, kind_of
from .measure import COMPLIER, Measure, MeasureRequest, kinds, measures
from .target import CONTROL, TREATED, Target

CLASHES = {
    ("event", "censored"): "One is the reverse of the other",
    ("event", "denominator"): "A time to an event is no ratio of sums",
    ("event", "received"): "The complier effect is of a difference in means",
    ("competing", "start"): "Only one of them is supported at a time",
    ("denominator", "received"): "The complier effect is of a difference in means",
}


def check_combinations(names: Sequence[str]) -> None:
    """Refuse columns that cannot stand in one target, and a denominator of no outcome."""
    spelt = {"event" if name == "censored" else kind_of(name): name for name in names}
    for pair, reason in CLASHES.items():
        if set(pair) <= set(names) or set(pair) <= spelt.keys():
            first, second = (name if name in names else spelt[name] for name in pair)
            raise InputError(
                f"The target has both {first!r} and {second!r}. {reason}: leave one out."
            )
    for name in {"competing", "start"} & set(names) if "event" not in spelt else ():
        raise InputError(f"Column {name!r} needs 'event', which says when the event was seen.")
    outcomes = list(filter(is_outcome, names))
    if "event" in spelt and len(outcomes) > 1:
        raise InputError(
            f"Column {spelt['event']!r} belongs to one time, and the target holds "
            f"{listing(outcomes)}. Analyse each in a target of its own."
        )
    for name in names:
        names_outcome = name != kind_of(name)
        if names_outcome and name.replace("denominator", "outcome", 1) not in outcomes:
            raise InputError(
                f"Column {name!r} is the denominator of no outcome: they are {listing(outcomes)}. "
                "Name it after its own."
            )


def check_several(target: Target) -> None:
    """Refuse what does not go with several treated arms."""
    if "arm" not in target.columns or len(target.treated_arms) < 2:
        return
    if target.propensity is not None:
        raise InputError(
            "Column 'propensity' is between two arms, and there are several treated ones. Give "
            "the strata within which the shares were fixed, or compare one arm at a time."
        )
    if shared := set(target.treated_arms) & set(target.columns["arm"][target.arm == CONTROL]):
        raise InputError(
            f"In column 'arm', {target.labels.arms[min(shared)]!r} has both treated and control "
            "rows. Build the target with make_target(outcome, arms, treated=[...], control=...)."
        )


def choose_measures(target: Target, request: MeasureRequest) -> list[Measure]:
    """Return the measure of each outcome."""
    names = target.by_outcome("measure", request.name, "auto")
    if request.is_of_first_outcome:
        names[1:] = ["auto"] * (len(names) - 1)
    return [
        _choose_measure(target.comparison(None, outcome), name, request)
        for outcome, name in enumerate(names)
    ]


def _choose_measure(target: Target, name: str, request: MeasureRequest) -> Measure:
    """Return what this name stands for with the target's columns, or refuse it."""
    columns, horizon = target.columns, request.horizon
    check_choice("measure", name, measures())
    check_number("horizon", horizon, "(0, inf)", also=(None,))
    has_event = "event" in columns
    usual = request.of_times if has_event else "win_odds" if target.levels else "difference"
    chosen = usual if name == "auto" else name
    chosen = "proportional_odds" if chosen == "odds_ratio" and target.levels else chosen

    def refuse(problem: str) -> InputError:
        return InputError(f"{name!r} {problem}", parameter="measure")

    if kinds()[chosen].is_of_times != has_event:
        if has_event:
            raise refuse(
                "ignores censoring. With 'event', use 'hazard_ratio', 'rmst' or 'survival'."
            )
        raise refuse("is for times to an event. Say which were seen, with the target's 'event'.")
    if target.levels and not kinds()[chosen].is_of_ranks:
        raise refuse(
            "needs numbers, and the outcome is an ordered scale. Use 'win_odds' or 'odds_ratio', "
            "or give each level a score."
        )
    if kinds()[chosen].is_of_ranks and "denominator" in columns:
        raise refuse("does not combine with 'denominator'. Leave one out.")
    if chosen == "proportional_odds" and not target.levels:
        raise refuse("needs an ordered scale. List its levels in `order`.")
    if "start" in columns and (chosen != "hazard_ratio" or horizon is not None):
        raise refuse("with 'start' can only be 'hazard_ratio', with no horizon.")
    if "competing" in columns and chosen in ("rmst", "survival"):
        raise refuse(
            "would count a competing event as if the event could still follow. Use 'incidence' or "
            "'hazard_ratio'."
        )
    if chosen != "difference" and ("received" in columns or not target.has_arms):
        column = "received" if target.has_arms else SCORE
        raise refuse(f"does not combine with {column!r}, whose effect is a difference.")
    if horizon is not None and not has_event:
        raise InputError(
            f"{horizon:g} needs the target's 'event'. Leave it out.", parameter="horizon"
        )
    if chosen == "odds_ratio" and "denominator" not in columns:
        values = target.outcome[target.included]
        if (bad := (values != 0) & (values != 1)).any():
            raise refuse(
                f"needs an outcome of 0 and 1, and there is {values[bad][0]:g}. Use 'ratio'; or, "
                "for an ordered scale, list its levels in `order`."
            )
    horizon = None if horizon is None else float(horizon)
    is_of_rates = chosen == "ratio" and "denominator" in columns and _holds_counts(target)
    return Measure(COMPLIER if "received" in columns else chosen, horizon, is_of_rates)


def _holds_counts(target: Target) -> bool:
    values = target.outcome[target.included]
    return bool(np.all((values >= 0) & (values % 1 == 0)))


def check_horizon(target: Target) -> None:
    """Refuse a horizon past an arm's follow-up, unless its last rows all had the event.

    Past the end of follow-up nothing is known of those who were still without the event.
    """
    if (horizon := target.measure.horizon) is None:
        return
    ended = target.columns["event"] + target.columns.get("competing", 0)
    for arm, name in ((CONTROL, "control"), (TREATED, "treated")):
        times, event = (v[target.arm == arm] for v in (target.outcome, ended))
        if len(times) and horizon > (last := times.max()) and not np.all(event[times == last]):
            raise InputError(
                f"{horizon:g} is past the {name} arm's follow-up, which ends at {last:g}. Use a "
                "smaller one, in the outcome's units.",
                parameter="horizon",
            )

"""The summary of ``EffectRegressor``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core.experiment import SampleCounts
from .._core.text.narration import describe_data, describe_seed
from .._core.text.overall import describe_overall
from .._core.text.summary import Block, Grid, Section, Summary
from .._core.text.wording import figure, percent

if TYPE_CHECKING:
    from ._regressor import ArmModel

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
N_SHOWN, MIN_SHOWN_PROBABILITY = 6, 0.2
NO_GUARANTEE = (
    "No prediction, term or probability here is tested: they are the model's beliefs, and noise "
    "can produce them. To confirm whom the treatment helps, use SubgroupExplorer for short rules, "
    "or GATESBands for this model's ranking."
)


def summarise(
    arms: Sequence[ArmModel], counts: SampleCounts, is_randomised: bool, alpha: float
) -> Summary:
    first, is_several = arms[0], len(arms) > 1
    low, high = (figure(first.quantiles[k], first.overall.standard_error) for k in (0, -1))
    of_arm = f"of {first.arm!r} " if is_several else ""
    verdict = (
        "Differences not confirmed: this is a model, and it carries no guarantee. It puts the "
        f"effect {of_arm}on {counts.outcome_name} between {low} and {high} for the middle 90% of "
        f"the {counts.labels.unit}."
    )
    overall: list[Block] = []
    terms: list[Block] = []
    for arm in arms:
        title = f"{arm.arm!r} against control. " if is_several else ""
        (text,) = describe_overall(replace(counts, overall=arm.overall), alpha, is_randomised)
        overall.append(f"{title}{text}")
        terms += [title.strip(), _terms(arm)]
    sections = [
        Section("Overall", overall, is_finding=True),
        Section("Predicted effects, by percentile", [_spread(arms)], is_finding=True),
        Section("The likeliest terms", terms, is_finding=True),
        Section("What is not claimed", [NO_GUARANTEE]),
        Section("Data", [describe_data(counts, is_randomised), describe_seed(counts)]),
    ]
    table = pd.concat([arm.terms.assign(arm=arm.arm) for arm in arms], ignore_index=True)
    facts = {
        "significant": False,
        "guarantee": None,
        "overall": first.overall.to_dict(),
        "measure": counts.measure.name,
        "horizon": counts.measure.horizon,
        "seed": counts.seed,
        "arms": list(map(_facts, arms)),
        **({} if counts.overlap is None else {"overlap": counts.overlap.to_dict()}),
    }
    return Summary(verdict, sections, table, facts)


def _spread(arms: Sequence[ArmModel]) -> Grid:
    rows = [
        [
            str(arm.arm) if len(arms) > 1 else "effect",
            *(figure(value, arm.overall.standard_error) for value in arm.quantiles),
        ]
        for arm in arms
    ]
    return Grid([["", *map(percent, QUANTILES)], *rows])


def _terms(arm: ArmModel) -> Block:
    likely = arm.terms[arm.terms["probability"] >= MIN_SHOWN_PROBABILITY].head(N_SHOWN)
    if likely.empty:
        return f"No term has a probability of {MIN_SHOWN_PROBABILITY:g}."
    rows = [
        [term, f"{probability:.2f}", figure(size, 2 * arm.overall.standard_error)]
        for term, probability, size in likely.itertuples(index=False)
    ]
    return Grid([["term", "probability", "size"], *rows])


def _facts(arm: ArmModel) -> dict[str, Any]:
    names = [feature.name for feature in arm.model.basis.features]
    return {
        "arm": arm.arm,
        "overall": arm.overall.to_dict(),
        "quantiles": dict(zip(map(str, QUANTILES), arm.quantiles, strict=True)),
        "importances": dict(zip(names, arm.importances, strict=True)),
        "terms": arm.terms.to_dict("records"),
    }

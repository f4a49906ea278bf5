"""What an I³ selection says in words."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.experiment import Census
from .._core.narration import (
    arrange_sections,
    data_section,
    direction_verb,
    effect_grid,
    outcome_name,
    shared_facts,
    treatment_name,
)
from .._core.summary import Block, Section, Summary, Verbatim
from .._core.traits import trait_blocks
from .._core.wording import count, listing, percent
from ._selection import I3Finding
from ._settings import GROUP, INDIVIDUAL, PAIR

PREDICT_CAVEAT = (
    "The FDR guarantee covers `selected_` only. `predict` marks similar people, with no guarantee, "
    "and differs from `selected_` on the training rows."
)
FOLD_COLUMNS = ("n_candidates", "n_selected", "n_negative", "fdr_estimate")
N_LABELS_SHOWN = 20


def summarise(
    finding: I3Finding, labels: np.ndarray | None, census: Census, predicts: bool
) -> Summary:
    verdict = _verdict(finding, census)
    sections = arrange_sections(
        who=Section("Who", _who(finding, labels)),
        why_not=[] if finding.n_selected else _why_not(finding),
        how_much=Section("How much (over everyone)", [effect_grid(finding.effect)]),
        how_sure=_how_sure(finding),
        not_claimed=_not_claimed(finding, predicts),
        data=_data(finding, census),
    )
    table = pd.DataFrame(finding.folds, columns=FOLD_COLUMNS).rename_axis("fold")
    settings = finding.settings
    facts: dict[str, Any] = shared_facts(
        census,
        significant=finding.n_selected > 0,
        p_value=None,
        alpha=settings.alpha,
        alternative=settings.alternative,
        is_exact=finding.is_exact,
        rule=None,
        n_selected=finding.n_selected_rows,
        effect=finding.effect,
        in_sample=False,
    ) | {
        "null": settings.null,
        "unit": settings.unit,
        "n_units": finding.n_units,
        "n_selected_units": finding.n_selected,
        "selected_groups": None if labels is None else labels.tolist(),
        "odds": finding.odds,
        "min_discoveries": finding.floor,
        "folds": table.to_dict("records"),
    }
    # An effect among rows that were chosen by their outcomes would mislead, so none is given.
    facts["effects"] = {"overall": finding.effect.to_dict()["overall"]}
    return Summary(verdict, sections, table, facts)


def _noun(finding: I3Finding) -> str:
    return "row" if finding.settings.unit == INDIVIDUAL else finding.settings.unit


def _says_gained(finding: I3Finding) -> bool:
    return finding.settings.null == "nonpositive" and not finding.settings.is_two_sided


def _verdict(finding: I3Finding, census: Census) -> str:
    settings = finding.settings
    rate = f"FDR {percent(settings.alpha)}"
    if not finding.n_selected:
        nobody = "no one" if settings.unit == INDIVIDUAL else f"no {settings.unit}"
        return f"Effect not confirmed: {nobody} could be singled out at {rate}."
    share = f"{finding.n_selected:,} of {count(finding.n_units, _noun(finding))}"
    treatment, outcome = treatment_name(census), outcome_name(census)
    if settings.null == "zero":
        return f"Effect confirmed: in {share}, {outcome} is affected by {treatment}, at {rate}."
    if settings.is_two_sided:
        return (
            f"Effect confirmed: {treatment} changes {outcome} in {share}, raising it in "
            f"{finding.n_selected - finding.n_lowered:,} and lowering it in "
            f"{finding.n_lowered:,}, at {rate}."
        )
    verb = direction_verb(settings.direction)
    return f"Effect confirmed: {treatment} {verb} {outcome} in {share}, at {rate}."


def _who(finding: I3Finding, labels: np.ndarray | None) -> list[Block]:
    if not finding.n_selected:
        return []
    unit, n_controls = finding.settings.unit, finding.n_selected_controls
    did, would = (
        ("gained", "gained") if _says_gained(finding) else ("were affected", "been affected")
    )
    if unit == INDIVIDUAL:
        text = (
            f"`selected_` marks {count(finding.n_selected - n_controls, 'treated row')} that "
            f"{did}, and {count(n_controls, 'control row')} that would have {would}."
        )
    else:
        text = (
            f"`selected_` marks all {count(finding.n_selected_rows, 'row')} of these {unit}s. In "
            f"each, at least one member {did.replace('were', 'was')}, or would have {would}:"
        )
    blocks: list[Block] = [text]
    if labels is not None:
        blocks.append(
            listing(labels, N_LABELS_SHOWN) if unit == GROUP else Verbatim([listing(labels)])
        )
    return blocks + trait_blocks(finding.traits)


def _why_not(finding: I3Finding) -> list[Block]:
    settings = finding.settings
    nobody = "No one" if settings.unit == INDIVIDUAL else f"No {settings.unit}"
    did = "gained" if _says_gained(finding) else "was affected"
    where = "" if settings.unit == GROUP else " in one fold"
    blocks: list[Block] = [
        f"{nobody} could be singled out at FDR {percent(settings.alpha)}. This does not show that "
        f"nobody {did}. It takes at least {finding.floor:,} clear cases{where}."
    ]
    if finding.odds > 1.5:
        blocks.append(f"The arms' unequal chances raise that floor {finding.odds:.2g} times.")
    if finding.is_binary:
        blocks.append(
            "A yes/no outcome says little about one person: only an effect that turns nearly "
            "certain failure into nearly certain success can be traced to individuals."
        )
    blocks.append(
        "An average effect is much easier to show. GATESBands and SignificanceTreeClassifier look "
        "for a subgroup that has one."
    )
    return blocks


def _how_sure(finding: I3Finding) -> list[Block]:
    settings = finding.settings
    if settings.null == "zero":
        false = "are not affected at all"
    elif settings.is_two_sided:
        false = "have no effect, or one in the other direction,"
    else:
        false = "do not gain"
    kind = (
        "The guarantee is exact: it holds at any sample size, whatever the models."
        if finding.is_exact
        else "The guarantee is approximate: checked by simulation, not proved. The proof needs "
        "independent coins with a known propensity, and no strata."
    )
    return [
        f"The expected share of selected {_noun(finding)}s that {false} is at most "
        f"{percent(settings.alpha)}. That is the false discovery rate (FDR). {kind}"
    ]


def _not_claimed(finding: I3Finding, predicts: bool) -> list[Block]:
    if not finding.n_selected:
        return [PREDICT_CAVEAT] * predicts
    noun = "person" if finding.settings.unit == INDIVIDUAL else finding.settings.unit
    blocks: list[Block] = [
        f"Anything about one {noun}: the guarantee is an average over the list.",
        f"The size of the effect among the selected. They were chosen by the sign of their "
        f"{'test' if noun == GROUP else 'outcome'}, so any estimate there would be too large.",
    ]
    if finding.settings.null == "zero":
        blocks.append("The direction: under the zero null, harm counts as a true discovery too.")
    if finding.settings.unit == PAIR:
        blocks.append("Which member of a pair it is.")
    return blocks + [PREDICT_CAVEAT] * predicts


def _data(finding: I3Finding, census: Census) -> Section:
    section = data_section(census)
    notes = []
    if finding.settings.unit == GROUP and finding.n_left_out:
        notes.append(f"Groups with no two arms to compare hold {count(finding.n_left_out, 'row')}.")
    if n_burnt := finding.n_units - finding.n_candidates:
        notes.append(
            f"The burn-in unmasked {count(n_burnt, _noun(finding))}, which cannot be selected."
        )
    return Section(section.title, [*section.blocks, *notes])

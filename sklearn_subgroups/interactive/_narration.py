"""What an I³ selection says in words."""

import numpy as np
import pandas as pd

from .._core.experiment import SampleCounts
from .._core.text.covariate_summary import covariate_blocks
from .._core.text.measure_words import direction_verb
from .._core.text.narration import build_summary, describe_data, effect_grid
from .._core.text.summary import Block, Section, Summary, Verbatim, Verdict
from .._core.text.wording import count, listing, percent
from ._selection import I3Result
from ._settings import GROUP, INDIVIDUAL

PREDICT_CAVEAT = (
    "The FDR guarantee covers `selected_` only. `predict` marks similar people, with no guarantee, "
    "and differs from `selected_` on the training rows."
)
FOLD_COLUMNS = ("n_candidates", "n_selected", "n_negative", "fdr_estimate")
N_LABELS_SHOWN = 20


def summarise(
    result: I3Result, labels: np.ndarray | None, counts: SampleCounts, predicts: bool
) -> Summary:
    """Return the summary of a selection. ``predicts`` says whether it comes with ``predict``."""
    table = pd.DataFrame(result.folds, columns=FOLD_COLUMNS).rename_axis("fold")
    settings = result.settings
    facts = {
        "alpha": settings.alpha,
        "in_sample": False,
        "n_selected": result.n_selected_rows,
        "null": settings.null,
        "unit": settings.unit,
        "n_units": result.n_units,
        "n_selected_units": result.n_selected,
        "selected_groups": None if labels is None else labels.tolist(),
        "odds": result.odds,
        "min_discoveries": result.floor,
        "folds": table.to_dict("records"),
        # An effect among rows that were chosen by their outcomes would mislead, so none is given.
        "effects": {"overall": result.effect.to_dict()["overall"]},
    }
    return build_summary(
        result,
        counts,
        None,
        verdict=_verdict(result, counts),
        who=Section("Who", _who(result, labels)),
        why_not=[] if result.n_selected else _why_not(result),
        how_much=Section("How much (unadjusted)", [effect_grid(result.effect)]),
        how_sure=_how_sure(result),
        not_claimed=_not_claimed(result, predicts),
        facts=facts,
        data=_data(result, counts),
        table=table,
    )


def _noun(result: I3Result) -> str:
    return "row" if result.settings.unit == INDIVIDUAL else result.settings.unit


def _says_gained(result: I3Result) -> bool:
    """Return whether a discovery means a gain, and not merely some effect."""
    return result.settings.null == "nonpositive" and not result.settings.is_two_sided


def _verdict(result: I3Result, counts: SampleCounts) -> Verdict:
    settings = result.settings
    rate = f"FDR {percent(settings.alpha)}"
    if not result.n_selected:
        nobody = "no one" if settings.unit == INDIVIDUAL else f"no {settings.unit}"
        return Verdict(False, f"{nobody} could be singled out at {rate}.")
    share = f"{result.n_selected:,} of {count(result.n_units, _noun(result))}"
    treatment, outcome = counts.treatment_name, counts.outcome_name
    if settings.null == "zero":
        return Verdict(True, f"in {share}, {outcome} is affected by {treatment}, at {rate}.")
    if settings.is_two_sided:
        return Verdict(
            True,
            f"{treatment} changes {outcome} in {share}, raising it in "
            f"{result.n_selected - result.n_lowered:,} and lowering it in "
            f"{result.n_lowered:,}, at {rate}.",
        )
    verb = direction_verb(settings.direction)
    return Verdict(True, f"{treatment} {verb} {outcome} in {share}, at {rate}.")


def _who(result: I3Result, labels: np.ndarray | None) -> list[Block]:
    if not result.n_selected:
        return []
    unit, n_controls = result.settings.unit, result.n_selected_controls
    did = "gained" if _says_gained(result) else "were affected"
    would = "gained" if _says_gained(result) else "been affected"
    if unit == INDIVIDUAL:
        text = (
            f"`selected_` marks {count(result.n_selected - n_controls, 'treated row')} that "
            f"{did}, and {count(n_controls, 'control row')} that would have {would}."
        )
    else:
        text = (
            f"`selected_` marks all {count(result.n_selected_rows, 'row')} of these {unit}s. In "
            f"each, at least one member {did.replace('were', 'was')}, or would have {would}:"
        )
    blocks: list[Block] = [text]
    if labels is not None:
        blocks.append(
            listing(labels, N_LABELS_SHOWN) if unit == GROUP else Verbatim([listing(labels)])
        )
    return blocks + covariate_blocks(result.covariate_summary)


def _why_not(result: I3Result) -> list[Block]:
    settings = result.settings
    nobody = "No one" if settings.unit == INDIVIDUAL else f"No {settings.unit}"
    did = "gained" if _says_gained(result) else "was affected"
    where = "" if settings.unit == GROUP else " in one fold"
    blocks: list[Block] = [
        f"{nobody} could be singled out at FDR {percent(settings.alpha)}. This does not show that "
        f"nobody {did}. It takes at least {result.floor:,} clear cases{where}."
    ]
    if result.odds > 1.5:
        blocks.append(f"The arms' unequal chances raise that floor {result.odds:.2g} times.")
    if result.is_binary:
        blocks.append(
            "A yes/no outcome says little about one person: only an effect that turns nearly "
            "certain failure into nearly certain success can be traced to individuals."
        )
    blocks.append(
        "An average effect is much easier to show. GATESBands and SignificanceTreeClassifier look "
        "for a subgroup that has one."
    )
    return blocks


def _how_sure(result: I3Result) -> list[Block]:
    settings = result.settings
    if settings.null == "zero":
        false = "are not affected at all"
    elif settings.is_two_sided:
        false = "have no effect, or one in the other direction,"
    else:
        false = "do not gain"
    kind = (
        "The guarantee is exact: it holds at any sample size, whatever the models."
        if result.is_exact
        else "The guarantee is approximate: checked by simulation, not proved. The proof needs "
        "independent coins with a known propensity, and no strata."
    )
    return [
        f"The expected share of selected {_noun(result)}s that {false} is at most "
        f"{percent(settings.alpha)}. That is the false discovery rate (FDR). {kind}"
    ]


def _not_claimed(result: I3Result, predicts: bool) -> list[Block]:
    if not result.n_selected:
        return [PREDICT_CAVEAT] if predicts else []
    noun = "person" if result.settings.unit == INDIVIDUAL else result.settings.unit
    blocks: list[Block] = [
        f"Anything about one {noun}: the guarantee is an average over the list.",
        f"The size of the effect among the selected. They were chosen by the sign of their "
        f"{'test' if noun == GROUP else 'outcome'}, so any estimate there would be too large.",
    ]
    if result.settings.null == "zero":
        blocks.append("The direction: under the zero null, harm counts as a true discovery too.")
    if result.settings.unit != INDIVIDUAL:
        blocks.append(
            f"Which members of a {noun} it is. The rate is over {noun}s, not over the rows of "
            "`selected_`: many of those may be unaffected."
        )
    return blocks + ([PREDICT_CAVEAT] if predicts else [])


def _data(result: I3Result, counts: SampleCounts) -> list[Block]:
    notes: list[Block] = [describe_data(counts)]
    if result.settings.unit == GROUP and result.n_left_out:
        notes.append(f"Groups with no two arms to compare hold {count(result.n_left_out, 'row')}.")
    if n_burnt := result.n_units - result.n_candidates:
        notes.append(
            f"The burn-in unmasked {count(n_burnt, _noun(result))}, which cannot be selected."
        )
    return notes

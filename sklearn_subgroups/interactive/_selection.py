"""Unite finished rounds into one selection, in the user's own rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.utils import Bunch

from .._core.effect import SubgroupEffect, estimate_effect
from .._core.errors import warn
from .._core.persistence import record
from .._core.stopping import StoppingRule
from .._core.traits import describe_traits
from .._core.typing import Ints
from .._core.wording import count
from ._rounds import Round
from ._settings import INDIVIDUAL, Settings
from ._study import Study


@record()
@dataclass(frozen=True, eq=False)
class I3Finding:
    """What a summary says."""

    settings: Settings
    is_exact: bool
    odds: float
    floor: int
    n_units: int
    n_candidates: int  # the units that were dealt into a fold
    n_selected: int
    n_lowered: int  # of those, the units whose outcome fell
    n_selected_rows: int
    n_selected_controls: int
    n_left_out: int  # rows whose arm could not have been the other
    is_binary: bool
    folds: list[tuple[int, int, int, float]]  # candidates, selected, negative left, estimate
    traits: list[tuple[str, str, str]]  # what, among the selected, among the others
    effect: SubgroupEffect  # over everyone


@dataclass(frozen=True, eq=False)
class Selection:
    """One entry for each of the user's rows, unless it says otherwise."""

    row_direction: Ints
    labels: np.ndarray | None  # of the selected pairs or groups
    paths: list[Bunch]
    finding: I3Finding


def warn_if_too_small(study: Study, fold: Ints) -> None:
    floor = StoppingRule(study.odds, study.settings.level).fewest_discoveries
    largest = int(np.bincount(fold + 1, minlength=2)[1:].max())
    if largest < floor:
        warn(
            f"Nothing can be selected: a fold selects at least {floor:,} units or none, and the "
            f"largest holds {count(largest, study.settings.unit)}. Use more data or a larger "
            "alpha, or ask a question about averages with SignificanceTreeClassifier."
        )
    elif (n_used := fold.max() + 1) < study.settings.n_folds:
        warn(
            f"Only {n_used} of the {study.settings.n_folds} folds hold rows, because small strata "
            f"stay whole. The others waste their share of alpha: use n_folds={n_used}."
        )


def unite(study: Study, rounds: Sequence[Round], n_participants: int) -> Selection:
    settings, target = study.settings, study.target
    direction = np.zeros(study.n_units, dtype=np.int8)
    for round_ in rounds:
        direction += round_.masking.selected() * np.asarray(round_.direction, dtype=np.int8)
    direction *= settings.direction
    paths = [round_.masking.path() for round_ in rounds]
    chosen = study.to_rows(direction != 0)
    own_sign = target.with_outcomes(settings.direction * target.outcomes)
    finding = I3Finding(
        settings=settings,
        is_exact=study.is_exact,
        odds=study.odds,
        floor=rounds[0].masking.rule.fewest_discoveries,
        n_units=study.n_units,
        n_candidates=int(np.count_nonzero(np.logical_or.reduce([r.in_fold for r in rounds]))),
        n_selected=int(np.count_nonzero(direction)),
        n_lowered=int(np.count_nonzero(direction < 0)),
        n_selected_rows=int(np.count_nonzero(chosen)),
        n_selected_controls=int(np.count_nonzero(chosen & ~target.treated)),
        n_left_out=n_participants - len(target),
        is_binary=settings.unit == INDIVIDUAL and len(np.unique(target.outcome[:1000])) == 2,
        folds=[
            (
                int(r.in_fold.sum()),
                r.masking.n_positive,
                r.masking.n_negative,
                r.masking.fdr_estimate,
            )
            for r in rounds
        ],
        traits=describe_traits(study.rows, chosen),
        effect=estimate_effect(own_sign, alpha=0.05),
    )
    labels = None
    if study.unit_labels is not None:
        labels = study.unit_labels[direction != 0]
        labels = labels[np.argsort(labels.astype(str) if labels.dtype == object else labels)]
    return Selection(study.to_original(direction, 0), labels, paths, finding)

"""Unite finished rounds into one selection, in the user's own rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.effect import SubgroupEffect, estimate_effect
from .._core.errors import TREE, warn
from .._core.persistence import record
from .._core.stopping import StoppingRule
from .._core.text.covariate_summary import summarise_covariates
from .._core.text.wording import count
from .._core.typing import Ints
from ._rounds import Round
from ._settings import INDIVIDUAL, Settings
from ._units import ShuffledUnits


@record("I3Finding", traits="covariate_summary")
@dataclass(frozen=True, eq=False)
class I3Result:
    """What the summary needs, as it was at the fit."""

    settings: Settings
    is_exact: bool
    odds: float
    floor: int
    n_units: int
    n_candidates: int  # the units that were put in a fold
    n_selected: int
    n_lowered: int  # of those, the units whose outcome fell
    n_selected_rows: int
    n_selected_controls: int
    n_left_out: int  # rows whose arm could not have been the other
    is_binary: bool
    folds: list[tuple[int, int, int, float]]  # candidates, selected, negative left, estimate
    covariate_summary: list[tuple[str, str, str]]  # what, among the selected, among the others
    effect: SubgroupEffect  # over everyone

    @property
    def is_confirmed(self) -> bool:
        return self.n_selected > 0

    @property
    def alternative(self) -> str:
        return self.settings.alternative


class Selection:
    """The attributes of a finished selection, which ``CrossfitI3`` and ``MaskedResult`` share."""

    def _unite(self, shuffled: ShuffledUnits, rounds: Sequence[Round]) -> None:
        """Publish the union of the rounds' selections, with the figures for its summary."""
        settings, target = shuffled.settings, shuffled.target
        direction = np.zeros(shuffled.n_units, dtype=np.int8)
        for round_ in rounds:
            direction += round_.masking.selected() * np.asarray(round_.direction, dtype=np.int8)
        direction *= settings.direction
        chosen = shuffled.to_rows(direction != 0)
        unturned = target.with_outcomes(settings.direction * target.outcomes)
        self._result = I3Result(
            settings=settings,
            is_exact=shuffled.is_exact,
            odds=shuffled.odds,
            floor=rounds[0].masking.rule.fewest_discoveries,
            n_units=shuffled.n_units,
            n_candidates=int(np.count_nonzero(np.logical_or.reduce([r.in_fold for r in rounds]))),
            n_selected=int(np.count_nonzero(direction)),
            n_lowered=int(np.count_nonzero(direction < 0)),
            n_selected_rows=int(np.count_nonzero(chosen)),
            n_selected_controls=int(np.count_nonzero(chosen & ~target.treated)),
            n_left_out=len(shuffled.experiment.target) - len(target),
            is_binary=settings.unit == INDIVIDUAL and len(np.unique(target.outcome[:1000])) == 2,
            folds=[(int(r.in_fold.sum()), *r.masking.status()) for r in rounds],
            covariate_summary=summarise_covariates(shuffled.rows, chosen),
            effect=estimate_effect(unturned, alpha=0.05),
        )
        labels = None
        if shuffled.unit_labels is not None:
            labels = shuffled.unit_labels[direction != 0]
            labels = labels[np.argsort(labels.astype(str) if labels.dtype == object else labels)]
        self.selected_groups_ = labels
        self.row_direction_ = shuffled.to_original(direction, 0)
        self.selected_ = self.row_direction_ != 0
        self.n_selected_, self.significant_ = self._result.n_selected, self._result.is_confirmed
        self.path_ = [round_.masking.path() for round_ in rounds]


def warn_if_too_small(shuffled: ShuffledUnits, fold: Ints) -> None:
    """Warn if no fold has enough units to select any, or if some folds are empty."""
    floor = StoppingRule(shuffled.odds, shuffled.settings.fold_alpha).fewest_discoveries
    largest = int(np.bincount(fold + 1, minlength=2)[1:].max())
    if largest < floor:
        warn(
            f"Nothing can be selected: a fold selects at least {floor:,} units or none, and the "
            f"largest holds {count(largest, shuffled.settings.unit)}. Use more data or a larger "
            "alpha, or ask a question about averages with ",
            TREE,
            ".",
            code="too_few_units",
        )
    elif (n_used := fold.max() + 1) < shuffled.settings.n_folds:
        warn(
            f"Only {n_used} of the {shuffled.settings.n_folds} folds hold rows, because small "
            f"strata stay whole. The others waste their share of alpha: use n_folds={n_used}.",
            code="empty_folds",
        )

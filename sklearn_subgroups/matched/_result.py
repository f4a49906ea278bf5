"""What a fitted selector of matched groups keeps."""

from dataclasses import dataclass

from .._core.effect import SubgroupEffect
from .._core.persistence import record
from ._magnitudes import SelectionPlan
from ._selection import GroupSelection


@record("MatchedFinding")
@dataclass(frozen=True, eq=False)
class MatchedResult:
    """What the summary and the predictions need, as it was at the fit."""

    plan: SelectionPlan
    selection: GroupSelection
    gamma: float
    alternative: str
    outcomes: list[str]
    effects: list[SubgroupEffect]  # for each outcome
    is_exact: bool
    n_sets: int
    n_informative: int
    n_matched_treated: int
    n_matched_control: int
    n_disagreeing: int  # matched rows on which `predict` and `selected_` differ
    lost_groups: list[str]
    n_outside_rule: int | None = None  # selected rows that fail the rule

    @property
    def is_confirmed(self) -> bool:
        return bool(self.selection.selected.any())

    @property
    def n_selected(self) -> int:
        return self.effect.inside.n

    @property
    def effect(self) -> SubgroupEffect:
        return self.effects[0]

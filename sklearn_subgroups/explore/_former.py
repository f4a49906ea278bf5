"""What an explorer that was saved in format 2 decided. It predicts as it did then."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._core.policy.decision import Decision
from .._core.rules import Rule

if TYPE_CHECKING:
    from ._result import Comparison


def former_decision(comparisons: list[Comparison], alpha: float) -> tuple[Decision, int]:
    """Return the decision and its direction. ``comparisons`` are those of the first outcome.

    The data chose the direction if the user had not. Each row got the arm with the best bound
    among all the confirmed subgroups that held it, and nobody was taken out for harm.
    """

    def direction_of(comparison: Comparison) -> int:
        rise, fall = comparison.findings.values
        falls = fall > rise or (fall == rise and comparison.overall.rise_z < 0)
        return comparison.gain or (-1 if falls else 1)

    primary = max(comparisons, key=lambda arm: arm.findings.values[direction_of(arm) < 0])
    direction = direction_of(primary)
    ranked = [
        (comparison.bounds(direction)[row], arm, comparison.findings.rules[row])
        for arm, comparison in enumerate(comparisons, 1)
        for row in comparison.confirmed(direction, alpha)
    ]
    steps = [(arm, rule) for _, arm, rule in sorted(ranked, key=lambda step: -step[0])]
    names = [primary.counts.labels.control, *(arm.counts.labels.treated for arm in comparisons)]
    like = primary.findings.rules[0]
    everyone = Rule([[]], n_columns=like.n_columns, named=like.named)
    return Decision(everyone, steps, [0, 1] if names[1] is None else list(names)), direction

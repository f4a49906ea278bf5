"""The policy that a tree or a forest must beat.

Against it, effect scores change sign at its boundary, in a pattern that a greedy search would
miss. So each tree first parts the rows by the baseline, as if that were one more feature.
"""

import numpy as np

from .._core.features import ORDERED, Binned, Feature
from .._core.grower import LEAF
from .._core.rules import Rule, amend
from .._core.typing import Bools

BASELINE = Feature(
    "(baseline treats)", ORDERED, levels=(False, True), level_codes=np.array([0, 1], np.uint8)
)


def with_baseline(binned: Binned, treats: Bools | None) -> Binned:
    """Return the coded features, with whom the baseline treats as one more if there is one."""
    if treats is None:
        return binned
    return binned.beside([BASELINE], treats.view(np.uint8))


def graft(untreated: np.ndarray, treated: np.ndarray, position: int) -> np.ndarray:
    """Join the trees of the baseline's two sides under a root that cuts feature ``position``."""
    root = np.zeros(1, dtype=untreated.dtype)
    for name in ("n", "n_treated", "s", "q"):
        root[name] = untreated[name][0] + treated[name][0]
    root["feature"], root["left"], root["first_right_code"] = position, 1, 1
    root["goes_left"][0, 0] = 1
    for side, offset in ((untreated, 2), (treated, len(untreated) + 1)):
        side["left"] += np.where(side["left"] == LEAF, 0, offset).astype(np.int32)
        side["depth"] += 1
    return np.concatenate([root, untreated[:1], treated[:1], untreated[1:], treated[1:]])


def new_policy(baseline: Rule, change: Rule) -> Rule:
    """Return the baseline's rule with the rows of ``change`` switched to the other arm.

    The last feature of ``change`` is whether the baseline treats a row.
    """
    position = baseline.n_columns

    def on_side(treats: int) -> Rule:
        clauses = [
            [c for c in clause if c.position != position]
            for clause in change.clauses
            if all(c.holds(np.array([treats]))[0] for c in clause if c.position == position)
        ]
        return Rule(clauses, n_columns=position, named=baseline.named)

    return amend(baseline, on_side(0), on_side(1))

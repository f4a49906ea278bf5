"""What the user says of the arms: their costs, and which of them each row gets today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..text.wording import count, listing, plain
from ..typing import Bools, Floats, Ints


def cost_of_each(cost: Any, labels: Sequence[Any]) -> list[Any]:
    """Return each treated arm's cost as it was given. ``labels`` start with control's."""
    if not isinstance(cost, Mapping):
        return [cost] * (len(labels) - 1)
    treated = list(labels[1:])
    if unknown := [arm for arm in cost if arm not in treated]:
        raise InputError(
            f"{dict(cost)!r:.60} names {listing(unknown)}, and the treated arms are "
            f"{listing(treated)}. Use these, with what each costs beyond control.",
            parameter="cost",
        )
    if lacking := [arm for arm in treated if arm not in cost]:
        raise InputError(
            f"{dict(cost)!r:.60} lacks {listing(lacking)}. Give every treated arm a cost, which "
            "may be 0.",
            parameter="cost",
        )
    return [cost[arm] for arm in treated]


def check_costs(costs: Floats, name: str, needed: Bools | bool = True) -> Floats:
    """Refuse a cost that is missing or negative in a ``needed`` row."""
    if (bad := ~(np.isfinite(costs) & (costs >= 0)) & needed).any():
        raise InputError(
            f"{name} is {costs[bad][0]:g} at row {bad.argmax()}, and is missing or negative in "
            f"{count(int(bad.sum()), 'row')}. A cost must be 0 or more. If the treatment saves "
            "money, add that to the outcome."
        )
    return costs


def read_arms(values: pd.Series, labels: Sequence[Any], name: str, needed: Bools | bool) -> Ints:
    """Return each row's position among the ``labels``.

    With one treated arm, booleans say who gets it; and so do 0 and 1, unless they are labels.
    """
    found, distinct = pd.factorize(values)
    seen, positions = list(map(plain, distinct)), {label: k for k, label in enumerate(labels)}
    are_truths = all(isinstance(value, bool) for value in seen) and not isinstance(labels[0], bool)
    if len(labels) == 2 and set(seen) <= {0, 1} and (are_truths or not set(seen) <= set(labels)):
        positions = {0: 0, 1: 1}
    arms = np.array([*(positions.get(plain(value), -1) for value in distinct), -1])[found]
    if (bad := (arms < 0) & needed).any():
        raise InputError(
            f"{name} holds {plain(values.iloc[bad.argmax()])!r} at row {bad.argmax()}, and names "
            f"no arm in {count(int(bad.sum()), 'row')}. Use {listing(labels)}."
        )
    return arms


def as_chances(arms: Ints, n_arms: int) -> Floats:
    return np.eye(n_arms)[arms]


def net_gain(policy: Floats, comparator: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Return the contrast and the offset of a policy's gain. Both are chances of every arm."""
    contrast = np.broadcast_to(policy - comparator, policy.shape)
    return contrast, -np.einsum("ia,ia->i", contrast[:, 1:], costs)

"""Write a union of boxes with as few conditions as we can find."""

from collections.abc import Sequence
from itertools import combinations

from .conditions import Condition, is_always_met, is_never_met

# Conditions that must all hold, by the position of their column.
Box = dict[int, Condition]
# The work is quadratic, and nobody reads a rule this long.
MAX_BOXES = 128


def narrow(box: Box, condition: Condition) -> Box:
    """Return the part of ``box`` that meets ``condition``."""
    if condition.position in box:
        condition = box[condition.position].intersect(condition)
    return box | {condition.position: condition}


def simplify(inside: Sequence[Box], outside: Sequence[Box]) -> list[Box]:
    """Return boxes that select the same rows as ``inside``. The two lists must cover every row."""
    boxes = list(inside)
    if len(inside) + len(outside) > MAX_BOXES:
        return boxes
    while True:
        boxes = [_widen(box, outside) for box in boxes]
        for i, j in combinations(range(len(boxes)), 2):
            if (union := _unite(boxes[i], boxes[j])) is not None:
                boxes[i] = union
                del boxes[j]
                break
        else:
            return boxes


def merge(boxes: Sequence[Box]) -> list[Box]:
    """Return boxes that select the same rows, with any two whose union is a box joined."""
    merged: list[Box] = []
    for box in boxes:
        position = 0
        while position < len(merged):
            if (joined := _unite(merged[position], box)) is None:
                position += 1
            else:
                del merged[position]
                box, position = joined, 0
        merged.append(box)
    return merged


def _widen(box: Box, outside: Sequence[Box]) -> Box:
    """Return the box without each condition or bound that keeps out no part of ``outside``."""
    for position, condition in list(box.items()):
        without = {other: kept for other, kept in box.items() if other != position}
        candidates = [without, *(box | {position: looser} for looser in condition.looser())]
        box = next((c for c in candidates if not any(overlap(c, o) for o in outside)), box)
    return box


def overlap(first: Box, second: Box) -> bool:
    """Whether some possible row is in both."""
    shared = first.keys() & second.keys()
    return not any(is_never_met(first[key].intersect(second[key])) for key in shared)


def _covers(outer: Box, inner: Box) -> bool:
    return all(key in inner and inner[key].intersect(outer[key]) == inner[key] for key in outer)


def _unite(first: Box, second: Box) -> Box | None:
    """Return the union of two boxes if it is a box, and else None."""
    if _covers(first, second):
        return first
    if _covers(second, first):
        return second
    if first.keys() != second.keys():
        return None
    differing = [key for key in first if first[key] != second[key]]
    if len(differing) > 1 or (union := first[differing[0]].unite(second[differing[0]])) is None:
        return None
    united = first | {union.position: union}
    return {key: condition for key, condition in united.items() if not is_always_met(condition)}

"""Collect a tier's distinct subgroups; or, if they are very many, those that could matter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from .._core.effect import Estimates
from .._core.effect.looks import Looks
from .._core.typing import Bools, Floats
from ._family import ONE
from ._subgroups import DIFFERENCE, EFFECT, Subgroups, rough_scores, rough_values, strongest
from ._worst_case import may_be_worst

# A tier that is too large to draw holds on to this many for each direction and question.
N_HELD, MAX_WAITING = 1000, 200_000


@dataclass(frozen=True)
class Criteria:
    alpha: float
    min_size: int
    margins: tuple[float, float]  # the least rise, and the least fall, that are worth finding
    n_arms: int = 1  # that are treated
    is_conditional: bool = False
    fits_model: bool = False  # of the effect
    looks: Looks = field(default_factory=Looks)

    @property
    def worst_levels(self) -> list[float]:
        """Of the worst case: for an arm that was named, and for one that the data chose."""
        return list(dict.fromkeys(map(self.looks.tail, [self.alpha, self.alpha / self.n_arms])))

    def scores_within_margins(self, effect: Estimates) -> list[Floats]:
        """Return the scores against no effect, if they differ. A smaller harm is still avoided."""
        return rough_scores(effect) if any(self.margins) else []


@dataclass(frozen=True, eq=False)
class Tier:
    subgroups: Subgroups
    tags: tuple[Floats, Floats]  # for each question: of all its distinct tests, sorted
    is_tested: tuple[Bools, Bools] | None  # which of `subgroups` those are; None if some are gone
    smallest: float  # the rows of its smallest subgroup that has a test


def collect_tier(
    tier: int,
    parts: Iterable[Subgroups],
    earlier: Iterable[Tier],
    everyone_tag: Floats,
    size: int,
    criteria: Criteria,
) -> Tier:
    """Return the tier that these parts make, less what an ``earlier`` one has.

    ``size`` is the number of its rules. Planned subgroups are all kept, tested or not.
    """
    seen = np.sort(np.concatenate([[], *(other.tags[EFFECT] for other in earlier)]))
    waiting: list[Subgroups] = []
    tags: tuple[list[Floats], list[Floats]] = ([], [])
    smallest, is_thinned = np.inf, False
    for subgroups in parts:
        has_test = np.isfinite(subgroups.effect.error)
        is_new = has_test & (
            np.append(seen, np.nan)[seen.searchsorted(subgroups.tag)] != subgroups.tag
        )
        smallest = min(smallest, subgroups.n[has_test].min(initial=np.inf))
        waiting.append(subgroups if tier < ONE or is_new.all() else subgroups.take(is_new))
        for question, of_tests in enumerate(_tags_of_tests(waiting[-1], everyone_tag)):
            tags[question].append(of_tests[np.isfinite(of_tests)])
        is_thinned = tier > ONE and subgroups.draws is None
        if is_thinned and sum(map(len, waiting)) > MAX_WAITING:
            waiting = [_thin(_distinct(Subgroups.join(waiting)), size, criteria)]
    subgroups = Subgroups.join(waiting)
    subgroups = subgroups if tier < ONE else _distinct(subgroups)
    of_effects, of_differences = (np.unique(np.concatenate(found)) for found in tags)
    if is_thinned:
        return Tier(_thin(subgroups, size, criteria), (of_effects, of_differences), None, smallest)
    is_tested = list(map(_is_first, _tags_of_tests(subgroups, everyone_tag)))
    return Tier(subgroups, (of_effects, of_differences), (is_tested[0], is_tested[1]), smallest)


def _tags_of_tests(subgroups: Subgroups, everyone_tag: Floats) -> list[Floats]:
    """Return each question's tags, or NaN for no test. A rule and its complement differ alike."""
    either = np.minimum(subgroups.tag, everyone_tag - subgroups.tag)
    return [
        np.where(np.isfinite(subgroups.estimates(question).error), tag, np.nan)
        for question, tag in ((EFFECT, subgroups.tag), (DIFFERENCE, either))
    ]


def _thin(subgroups: Subgroups, size: int, criteria: Criteria) -> Subgroups:
    return subgroups.take(could_matter(subgroups, size, criteria, N_HELD))


def could_matter(subgroups: Subgroups, size: int, criteria: Criteria, n_each: int) -> Bools:
    """Return which could be listed, marked, or the worst case: so many for each merit."""
    is_kept = may_be_worst(subgroups, criteria.worst_levels)
    for merit in (
        *rough_scores(subgroups.effect, criteria.margins),
        *criteria.scores_within_margins(subgroups.effect),
        np.max(rough_scores(subgroups.difference), axis=0),
        *rough_values(
            subgroups, -ndtri(criteria.looks.tail(criteria.alpha / 10 / size)), criteria.margins
        ),
    ):
        is_kept[strongest(merit, n_each)] = True
    return is_kept


def _is_first(tags: Floats) -> Bools:
    is_first = np.zeros(len(tags), dtype=bool)
    is_first[np.unique(tags, return_index=True)[1]] = True
    return is_first & np.isfinite(tags)


def _distinct(subgroups: Subgroups) -> Subgroups:
    return subgroups if (is_first := _is_first(subgroups.tag)).all() else subgroups.take(is_first)

"""Which designs I³ can honour, and what their coins do to a null unit's odds."""

import numpy as np

from .._core.errors import BANDS, MATCHED, InputError
from .._core.experiment import Experiment
from .._core.target import Target, sum_by, varying_groups
from .._core.text.wording import count, plain
from .._core.typing import Bools, Floats, Ints
from ._settings import GROUP, PAIR

# Rows with more lopsided coins than this share of the rows have their positive signs thinned.
ODDS_QUANTILE = 0.9
# A larger stratum is split between the folds. In a smaller one the unmasked arms would betray the
# masked ones.
MAX_WHOLE_SHARE = 1 / 5


def check_design(experiment: Experiment, unit: str) -> None:
    """Refuse a design in which this kind of unit cannot be singled out."""
    if unit == GROUP:
        _check_groups(experiment)
    elif experiment.target.cluster is not None:
        raise InputError(
            f"The target has a column 'cluster'. A cluster's rows share one coin, so no {unit} "
            "can be singled out. Use ",
            BANDS,
            "; or give make_target a subgroup that the clusters nest in, with unit='group'.",
        )
    elif unit == PAIR:
        _check_pairs(experiment)
    experiment.check_arms()


def conditional_propensities(target: Target) -> Floats:
    """Return each row's propensity, given that its stratum holds both arms."""
    propensity, block = target.propensity, target.block
    if propensity is None:
        return target.design.propensity
    if block is None or (two_armed := in_two_armed_block(target.treated, block)).all():
        return propensity
    all_treated = np.exp(sum_by(block, np.log(propensity)))[block]
    none_treated = np.exp(sum_by(block, np.log(1 - propensity)))[block]
    # Leaving out one-armed strata tilts the coins of the others. Fixed arm counts are not tilted,
    # and show by having far fewer one-armed strata of their size than coins would give.
    size = np.bincount(block)[block]
    is_bernoulli = 2 * sum_by(size, ~two_armed) > sum_by(size, all_treated + none_treated)
    tilted = (is_bernoulli[size] & (size > 1)) | np.isin(block, varying_groups(propensity, block))
    either = np.where(tilted, all_treated + none_treated, 0)
    return (propensity - tilted * all_treated) / (1 - either)


def in_two_armed_block(treated: Bools, block: Ints | None) -> Bools:
    """Return which rows are in a block with both arms; all of them if there are no blocks."""
    if block is None:
        return np.ones(len(treated), dtype=bool)
    n_treated = sum_by(block, treated)
    return ((n_treated > 0) & (n_treated < np.bincount(block)))[block]


def stays_whole(block: Ints) -> Bools:
    """Return, for each row, whether its stratum is too small to split between folds."""
    return (np.bincount(block) <= MAX_WHOLE_SHARE * len(block) + 1e-9)[block]


def odds_bound(propensity: Floats) -> float:
    """Return ω, the highest odds that a null row is positive after ``thin_signs``."""
    likelier = np.maximum(propensity, 1 - propensity)
    return float(np.quantile(likelier / (1 - likelier), ODDS_QUANTILE, method="higher"))


def thin_signs(sign: Ints, arm_propensity: Floats, odds: float, uniform: Floats) -> Ints:
    """Set signs to 0 at random, so that any null row is positive with at most these ``odds``.

    ``arm_propensity`` is each row's probability of the arm that it got.
    """
    arm_odds = arm_propensity / (1 - arm_propensity)
    keep = np.where(sign > 0, odds / arm_odds, 1 / (arm_odds * odds))
    return sign * (uniform < keep)


def _check_pairs(experiment: Experiment) -> None:
    target = experiment.target
    assert target.matched_set is not None
    sizes, n_treated = np.bincount(target.matched_set), sum_by(target.matched_set, target.treated)
    if len(odd := np.flatnonzero((sizes != 2) | (n_treated != 1))):
        first = odd[0]
        raise InputError(
            f"Each matched_set must hold one treated and one control row, which fails in "
            f"{count(len(odd), 'set')}: set {_label(experiment, 'matched_set', first)!r} has "
            f"{n_treated[first]:.0f} treated and {sizes[first] - n_treated[first]:.0f} control. "
            "Use ",
            MATCHED,
            " for larger sets. If a pair has lost a member, set the other's treatment to -1.",
        )
    if target.propensity is not None and (unfair := np.abs(target.propensity - 0.5) > 1e-9).any():
        raise InputError(
            f"Column 'propensity' is not 0.5 in {count(int(unfair.sum()), 'row')}, such as "
            f"{target.propensity[unfair][0]}, and pairs need fair coins. For unequal odds inside "
            "pairs, use ",
            MATCHED,
            " with gamma.",
        )


def _check_groups(experiment: Experiment) -> None:
    target = experiment.target
    assert target.subgroup is not None
    for name in ("cluster", "matched_set"):
        codes = getattr(target, name)
        if codes is not None and len(spanning := varying_groups(target.subgroup, codes)):
            raise InputError(
                f"Column 'subgroup' varies inside {count(len(spanning), name.replace('_', ' '))}, "
                f"such as {name} {_label(experiment, name, spanning[0])!r}. Groups that share a "
                "coin are not independent. Choose groups that these nest in, or use ",
                BANDS,
                ".",
            )
    if target.matched_set is None or target.propensity is None:
        return
    if len(uneven := varying_groups(target.propensity, target.matched_set)):
        raise InputError(
            f"Column 'propensity' varies inside {count(len(uneven), 'matched set')}, such as "
            f"{_label(experiment, 'matched_set', uneven[0])!r}, so their arms cannot be permuted. "
            "Use ",
            MATCHED,
            " with gamma.",
        )


def _label(experiment: Experiment, name: str, code: int) -> object:
    return plain(experiment.group_labels(name)[code])

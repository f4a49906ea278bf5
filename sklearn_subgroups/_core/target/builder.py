"""``make_target``: from the user's columns to the frame that travels as ``y``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, MissingDataWarning, Phrase, warn
from ..estimator.parameters import check_choice
from ..frames import as_numbers, holds_numbers, is_missing
from ..text.wording import count, listing, plain
from ..typing import Bools, Ints
from .columns import COLUMNS, is_ordered, is_outcome, kind_of, with_keywords
from .gather import as_target_frame, line_up
from .labels import add_note
from .marks import check_spelling, is_several, mark_outcome, order_outcome
from .reader import read_target
from .target import CONTROL, EXCLUDED, TREATED

MISSING_POLICIES = ("raise", "ignore", "zero")


@with_keywords(COLUMNS)
def make_target(
    outcome: Any,
    treatment: Any,
    *,
    treated: Any = None,
    control: Any = None,
    positive: Any = None,
    negative: Any = None,
    order: Any = None,
    missing: str = "raise",
    **design: Any,
) -> pd.DataFrame:
    """Put an experiment's outcome, arms and design into one frame, to pass as ``y``.

    scikit-learn splits only ``X`` and ``y``, so the design has to travel in ``y``. Columns are
    paired by position.

    Parameters
    ----------
    outcome : array-like of shape (n_rows,) or (n_rows, n_outcomes)
        Numbers or booleans; times, with ``event``; or scikit-survival's structured array.
    treatment : array-like of shape (n_rows,)
        Each row's arm. 0/1 and booleans need no labels.
    treated, control : label, optional
        The two arms to compare. With two arms one label is enough. Rows of other arms stay in
        the frame with ``treatment`` −1, and take no part in a fit or a score. For the
        explorer, ``treated`` may be a list of arms. A dictionary pools labels under a name, as
        in ``{"high": ["1 mg", "5 mg"]}``.
    positive, negative : label or list of labels, optional
        The outcome's labels that count as 1, and as 0. Words such as "Unknown" are missing, and by
        default the rest count as 0. With one positive label and several others, name ``negative``.
    order : list of labels, optional
        The levels of an ordered scale, from the lowest to the highest. An ordered categorical
        needs none. The effect is then the win odds.
    propensity : float or array-like, optional
        The known chance of treatment, between the two compared arms.
    stratum : array-like or several columns, optional
        The blocks within which treatment was randomised.
    cluster : array-like or several columns, optional
        The unit of randomisation, when it is not the row. If patients' numbers restart at each
        site, pass both columns.
    matched_set : array-like, optional
        Matched pairs or sets, with nobody in two. −1 marks an unmatched row, which takes no part.
    subgroup : array-like, optional
        A given partition, for the methods that select among given subgroups.
    event, censored : array-like, optional
        ``event`` is 1 if it was seen at the time in ``outcome``, and 0 if follow-up ended first.
        ``censored`` takes the reverse coding, as ADaM's CNSR has it: 0 for the event, and 1, 2 and
        so on for the reasons why follow-up ended.
    competing : array-like, optional
        1 if another kind of event, such as death, ended follow-up at that time.
    start : array-like, optional
        When the row came under observation, if not at 0. For recurrent events give each person a
        row for each interval, and name the people as ``cluster``.
    denominator : array-like, or dict of outcome's name to array-like, optional
        The metric is Σ outcome / Σ denominator, as clicks per view. A row may have 0.
    weight : array-like, optional
        A sampling weight, 0 or more, fixed before treatment.
    received : array-like, optional
        1 if the row took the treatment, whatever its arm. The effect is then the compliers'.
    arm : array-like, optional
        Which treated arm each row is in. A list as ``treated`` fills it in.
    missing : {"raise", "ignore", "zero"}, default="raise"
        What to do with rows that lack an outcome, an arm or a design column. ``"ignore"`` keeps
        them with ``treatment`` −1, and warns with their count. ``"zero"`` reads a missing outcome
        or denominator as 0, as revenue is for those who bought nothing; any other gap is an error.

    Returns
    -------
    pandas.DataFrame
        The columns ``outcome`` (or ``outcome_<name>``) and ``treatment``, then those given.

    Examples
    --------
    >>> from sklearn_subgroups import make_target
    >>> make_target([3, 1, 4], ["pill", "none", "diet"], treated="pill", control="none")
       outcome  treatment
    0      3.0          1
    1      1.0          0
    2      4.0         -1
    """
    check_choice("missing", missing, MISSING_POLICIES)
    if positive is None and negative is not None:
        raise InputError("negative= needs positive=. Name the labels that count as 1 too.")
    if treatment is None:
        raise InputError("treatment is None. Pass the column that holds each row's arm.")
    if positive is not None and order is not None:
        raise InputError("positive= cuts the outcome in two, and order= keeps its levels. Use one.")
    read = None if order is None else partial(order_outcome, order=order, missing=missing)
    if positive is not None:
        read = partial(mark_outcome, positive=positive, negative=negative, missing=missing)
    columns, index, outcome_name = line_up(outcome, design | {"treatment": treatment}, read)
    if missing == "zero":
        columns |= _gaps_as_zero(columns)
    if isinstance(treated, Mapping) or (is_several(treated) and not isinstance(treated, tuple)):
        arm, arm_names, columns["arm"] = _code_several(columns["treatment"], treated, control)
    else:
        arm, arm_names = _code_arms(columns["treatment"], treated, control)
    gaps = {"treatment": is_missing(columns["treatment"])} | {
        name: is_missing(column) & (arm != EXCLUDED)
        for name, column in columns.items()
        if name != "treatment"
    }
    incomplete = _incomplete_rows(gaps, missing)
    lacks_outcome = np.any([is_missing(columns[name]) for name in filter(is_outcome, columns)], 0)
    lost = tuple(int(np.sum(lacks_outcome & (arm == code))) for code in (CONTROL, TREATED))
    lost_arms = (arm[lacks_outcome] + ord("0")).astype(np.uint8).tobytes().decode()
    arm[incomplete] = EXCLUDED
    frame = as_target_frame(columns | {"treatment": arm}, index, outcome_name)
    n_unlabelled = int(np.count_nonzero(incomplete & ~lacks_outcome))
    add_note(
        frame,
        "treatment",
        arm,
        **arm_names,
        n_unlabelled=n_unlabelled,
        n_no_outcome=lost,
        lost_arms=lost_arms,
        is_missing_zero=missing == "zero",
    )
    read_target(frame)
    if "censored" in frame:
        frame["censored"] = 1 - np.minimum(as_numbers(frame["censored"], "censored"), 1)
        frame.columns = ["event" if name == "censored" else name for name in frame]
    return frame


def _gaps_as_zero(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Return the outcomes and denominators, with 0 where they are missing."""
    if "event" in columns or "censored" in columns:
        raise InputError(
            "'zero' does not suit times to an event. Give a row with no event the time for which "
            "it was followed.",
            parameter="missing",
        )
    if any(is_ordered(columns[name]) for name in filter(is_outcome, columns)):
        raise InputError(
            "'zero' does not suit an ordered scale. Fill in a level.", parameter="missing"
        )
    amounts = {
        name: as_numbers(columns[name], name) for name in columns if kind_of(name) == "denominator"
    }
    amounts |= {name: columns[name] for name in filter(is_outcome, columns)}
    return {name: np.where(np.isnan(values), 0, values) for name, values in amounts.items()}


def _code_several(
    column: pd.Series, treated: Any, control: Any
) -> tuple[Ints, dict[str, Any], pd.Series]:
    """Code several treated arms, or pools of labels, against control.

    Return each row's ``treatment`` (1, 0 or −1), the two sides' names for summaries, and each row's
    arm as a category: control first, and then in the order given.
    """
    given = treated.items() if isinstance(treated, Mapping) else ((v, v) for v in treated)
    pools = {plain(name): list(pool) if is_several(pool) else [pool] for name, pool in given}
    named = [plain(label) for pool in pools.values() for label in pool]
    codes, seen = _factorize_labels(column)
    shown = listing(sorted(seen, key=str))
    others = [label for label in seen if label not in named]
    if not named or (control is None and len(others) != 1):
        raise InputError(
            f"Column 'treatment' holds {count(len(seen), 'arm')}: {shown}. Name those to "
            "compare: make_target(outcome, treatment, treated=[...], control=...)."
        )
    control = others[0] if control is None else plain(control)
    for label in named:
        _resolve_labels(seen, shown, label, control)
        if named.count(label) > 1 or str(control) in map(str, pools):
            raise InputError(f"treated={treated!r} names an arm twice. Name each once.")
    check_spelling("treatment", seen, [control, *named])
    place = {control: 0} | {v: k for k, pool in enumerate(pools.values(), 1) for v in pool}
    arm = np.array([*(place.get(label, -1) for label in seen), -1])[codes]
    names = {"treated": " or ".join(map(str, pools)), "control": str(control)}
    by_name = pd.Series(pd.Categorical.from_codes(arm, [control, *pools]))
    return np.sign(arm).astype(np.int8), names, by_name


def _code_arms(column: pd.Series, treated: Any, control: Any) -> tuple[Ints, dict[str, Any]]:
    """Return each row's ``treatment`` (1, 0 or −1), and the arms' names if they have any."""
    codes, seen = _factorize_labels(column)
    shown = listing(sorted(seen, key=str))
    names: dict[str, Any] = {}
    if treated is None and control is None:
        if not set(seen) <= {0, 1}:
            wanted = "treated=..., control=..." if len(seen) > 2 else "treated=..."
            raise InputError(
                f"Column 'treatment' holds {shown}, so the treated arm is unclear. "
                f"Name it: make_target(outcome, treatment, {wanted})."
            )
        treated, control = 1, 0
        if seen and isinstance(seen[0], bool):
            names = {"arm_labels": (False, True)}
    else:
        treated, control = _resolve_labels(seen, shown, plain(treated), plain(control))
        check_spelling("treatment", seen, [treated, control])
        # Notes must survive JSON, as which pandas writes them into Parquet.
        labels = [v if isinstance(v, (int, float)) else str(v) for v in (control, treated)]
        names = {"treated": str(treated), "control": str(control), "arm_labels": labels}
    table = [{treated: TREATED, control: CONTROL}.get(label, EXCLUDED) for label in seen]
    # A missing label has code -1, which reads the last entry.
    return np.array([*table, EXCLUDED], dtype=np.int8)[codes], names


def _factorize_labels(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Return each row's position among the labels (−1 for missing), and the labels as they come."""
    codes, labels = pd.factorize(column.to_numpy() if holds_numbers(column) else column)
    return codes, list(map(plain, labels))


def _resolve_labels(seen: list[Any], shown: str, treated: Any, control: Any) -> tuple[Any, Any]:
    """Return the treated and the control label. One that is None becomes the only other seen.

    ``shown`` lists the labels in ``seen``, for the errors.
    """
    for name, label in (("treated", treated), ("control", control)):
        if label is not None and label not in seen:
            raise InputError(
                f"{name}={label!r} is not in column 'treatment', which holds {shown}. "
                "Use one of these labels."
            )
    if treated == control:
        raise InputError(f"treated and control are both {treated!r}. Name two different arms.")
    if treated is not None and control is not None:
        return treated, control
    others = [label for label in seen if label not in (treated, control)]
    if len(others) != 1:
        raise InputError(
            f"Column 'treatment' holds {count(len(seen), 'arm')}: {shown}. Name the two to "
            "compare: make_target(outcome, treatment, treated=..., control=...)."
        )
    return (others[0], control) if treated is None else (treated, others[0])


def advice_on_gaps(is_of_outcome: bool, is_time: bool = False) -> Phrase:
    """Return what to do about missing values. For an outcome, that depends on what they mean."""
    if not is_of_outcome:
        advice = "Fill them in; or, to set such rows aside, pass {ignore}."
    elif is_time:
        advice = (
            "What does a blank mean? If the event never came, fill in the time for which the row "
            "was followed. If the time is unknown, pass {ignore} to set such rows aside."
        )
    else:
        advice = (
            "What does a blank mean? If there was none, as with the revenue of those who bought "
            "nothing, pass {zero}. If it was not measured, pass {ignore} to set such rows aside; "
            "that is sound only if the treatment does not affect who is measured."
        )
    return Phrase(
        advice.format(zero='missing="zero"', ignore='missing="ignore"'),
        advice.format(zero="--missing zero", ignore="--missing ignore"),
    )


def _incomplete_rows(gaps: Mapping[str, Bools], missing: str) -> Bools:
    """Return a mask of the rows with any gap. If there are some, raise unless told to ignore."""
    found = "; ".join(
        f"column {name!r} is missing in {count(int(gap.sum()), 'row')}"
        for name, gap in gaps.items()
        if gap.any()
    )
    found = found[:1].upper() + found[1:]
    if found and missing != "ignore":
        lacks_outcome = any(gap.any() for name, gap in gaps.items() if is_outcome(name))
        is_time = "event" in gaps or "censored" in gaps
        advice = advice_on_gaps(lacks_outcome, is_time)
        raise InputError(f"{found}. ", advice, code="missing_values")
    if found:
        warn(
            f"{found}. These rows stay in the frame and take no part. Results are biased if "
            "the treatment affects who goes missing.",
            code="missing_values",
            category=MissingDataWarning,
        )
    return np.logical_or.reduce(list(gaps.values()))

"""Whether the outcome is what it is taken for, and is kept out of the features."""

import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaln
from scipy.stats import rankdata

from ..errors import Phrase
from ..features import MISSING, Binned
from ..target import CENSORING_NAME, Target, kind_of, varying_groups
from ..text.wording import rough_percent
from ..typing import Codes, Floats, Ints
from .chance import OVERWHELMING
from .inspection import Failure

N_COMPARED, MIN_OTHER_VALUES, MAX_PRICES, MAX_FLAG_VALUES = 1024, 10, 10, 9
CODES = np.array([9, 98, 99, 997, 998, 999, 9998, 9999, 99_999, 999_999, 88, 888, 8888, 777, 7777])
CODES = np.concatenate([CODES, -CODES, [-7, -8, -66, -77, -97]])
REVERSED_Z = 3

EVENT_NAME = re.compile(
    r"(?i)(?:.*[\W_])?(?:event|dead|death|died|fustat)|(?:vital_?)?status|"
    r"relapsed?|recurrence|progress(?:ion|ed)"
)
BEFORE = re.compile(r"(?i)prior|prev|hist|base|famil|parent|past|^pre[\W_]")
EVENT_WORD = re.compile(r"(?i)dea[dt]|died|deceased|alive|cens|relaps|recur|progress|churn")
MEANING_OF_1 = {"event": "the event", "censored": "that follow-up ended first"}
FLAG_WORDS = {"0", "1", "2", "yes", "no", "y", "n", "true", "false", "event"}
TIME = re.compile(
    r"(?i)^time|time(?![a-z]|_?(?:value|revenue|spend))|days|weeks|months|years|surv(?!ey)|"
    r"duration|^(?:aval|os|pfs|dfs|rfs|efs|tt[erp]|t?stop)$"
)
# Time that is used or enjoyed is an amount, which no follow-up cuts short.
AMOUNT = re.compile(
    r"(?i)free_?days|days_?(?:alive|free)|active|_on_(?:site|page|app|task)|spent|session|watch"
)
LEAVE_OUT = Phrase(
    "Drop it from X: features must be measured before treatment.",
    "Leave it out with --exclude: features must be measured before treatment.",
)


def outcomes_by_name(target: Target) -> dict[str, Floats]:
    return dict(zip(target.outcome_names, target.outcomes.T, strict=True))


def missing_codes(name: str, values: np.ndarray, unit: Ints | None) -> Iterator[Failure]:
    """Look for a usual code, far from every other value, in too many units to be a long tail."""
    ends = (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else ()
    if not any(end in CODES for end in ends):
        return
    is_code = np.isin(values, CODES)
    others = values[~is_code & ~np.isnan(values)].astype(np.float64)
    if len(others) < MIN_OTHER_VALUES:
        return
    low, high, distinct = others.min(), others.max(), np.unique(others)
    # 99 is no code in a list of prices such as 0, 5 and 49. Among the answers 1 to 7 it is.
    is_price_list = len(distinct) <= MAX_PRICES and np.diff(distinct).max(initial=0) > 2
    for code in (float(end) for end in ends if end in CODES):
        n_units = np.sum(values == code) if unit is None else len(np.unique(unit[values == code]))
        gap = max(low - code, code - high) / (high - low) if low < high else 0
        is_far = gap > (10 if is_price_list else 1) or code < 0 <= low < high
        if is_price_list and low == 0 < code < 100:
            continue
        # The less a code stands out, the more units must hold it.
        is_glaring = gap > 10 and abs(code) > 100
        min_units = 3 if abs(code) < 10 else 1 if is_glaring else 2
        if is_far and n_units >= min_units:
            flag = shlex.quote(f"{name}={code:g}")
            yield Failure(
                "missing_codes",
                f"Column {name!r} holds {code:g}, and its other values run from {low:g} to "
                f"{high:g}. That looks like a code for missing values, which would be read as a "
                "number.",
                Phrase(
                    'If it is, replace it with NaN, which missing="ignore" sets aside in a target.',
                    f"If it is, pass --missing-codes {flag}.",
                ),
            )


def censored_time(columns: Sequence[pd.Series], target: Target) -> Iterator[Failure]:
    """Look for a time's event flag. Only its name tells it from a prognostic feature."""
    if "event" in target.columns or not target.has_arms:
        return
    for name, times in outcomes_by_name(target).items():
        is_unnamed = name == "outcome"
        flags = (column for column in columns if _is_event_flag(column, name))
        is_time = is_unnamed or (TIME.search(name) and not AMOUNT.search(name))
        if not is_time or (flag := next(flags, None)) is None:
            continue
        # With no name to go by, zeros suggest an amount, and a narrow range suggests a measurement.
        is_narrow = str(flag.name).lower() == "status" and times.std() < 0.4 * times.mean()
        if is_unnamed and (np.mean(times == 0) > 0.05 or is_narrow):
            continue
        if times.min() >= 0 and len(pd.unique(times)) > 2:
            role = "censored" if CENSORING_NAME.fullmatch(str(flag.name)) else "event"
            yield Failure(
                "censoring",
                f"Column {name!r} looks like a time, and {flag.name!r} like its event flag. As "
                "they stand, a time that follow-up cut short counts as an event.",
                Phrase(
                    "If it is this time's own flag, drop it from X, and pass it to make_target as "
                    "event=, or as censored= if 1 means censored.",
                    f"If it is this time's own flag, and 1 there means {MEANING_OF_1[role]}, pass "
                    f"--{role} {shlex.quote(str(flag.name))}.",
                ),
                str(flag.name),
            )
            return


def _is_event_flag(column: pd.Series, time_name: str) -> bool:
    """Return whether a column's name and values are those of this time's event flag."""
    name = str(column.name).lower()
    is_its_status = name.endswith("status") and time_name.lower().startswith(name[:-6].strip("_. "))
    is_censoring = CENSORING_NAME.fullmatch(name)
    if not (is_censoring or is_its_status or EVENT_NAME.fullmatch(name)) or BEFORE.search(name):
        return False
    values = {str(value).strip().lower().removesuffix(".0") for value in column.dropna()} - {""}
    if not 1 < len(values) <= MAX_FLAG_VALUES:
        return False
    return bool(is_censoring) or values <= FLAG_WORDS or any(map(EVENT_WORD.search, values))


def reversed_flag(name: str, role: str) -> Failure | None:
    """Return a failure if a column's name belies its ``role``, which is "event" or "censored".

    Names do mislead: in several well-known trials, ``cens`` is 1 for the event. ADaM's never is.
    """
    if not (CENSORING_NAME if role == "event" else EVENT_NAME).fullmatch(name):
        return None
    meaning, other = ("censoring", "censored") if role == "event" else ("events", "event")
    swap = f"If 1 there means {MEANING_OF_1[other]}, pass it as"
    insist = f" If 1 means {MEANING_OF_1[role]}, say so with --{role} {shlex.quote(name + '=1')}."
    return Failure(
        "event_flag",
        f"Column {name!r} is given as {role!r}, but its name says that it marks {meaning}. Read "
        "that way round, events and censored rows change places, which can reverse the verdict.",
        Phrase(f"{swap} {other}=.", f"{swap} --{other}.{'' if 'cnsr' in name.lower() else insist}"),
    )


def misread_flag(target: Target) -> Iterator[Failure]:
    """Yield a failure if both its name and the times say that the event flag is reversed.

    A Series keeps its name when it is turned round, so the name alone is not enough. In a sound
    flag, those who are followed longest are mostly censored.
    """
    for role in ("event", "censored"):
        if failure := reversed_flag(target.origin.names.get(role, ""), role):
            event, ranks = target.columns["event"], rankdata(target.outcome)
            spread = np.sqrt(len(event)) * event.std() * ranks.std()
            if (event - event.mean()) @ ranks > REVERSED_Z * spread > 0:
                yield failure


def informative_blanks(target: Target, lost_share: float) -> Iterator[Failure]:
    """Test whether the rows that are left lack just the value that a blank would stand for.

    ``target`` holds those rows, and ``lost_share`` of all had no outcome.
    """
    opening = f"The outcome is missing in {rough_percent(lost_share)} of the rows, and"
    if "event" in target.columns:
        if lost_share > 0.05 and target.columns["event"].all():
            yield Failure(
                "missing_outcomes",
                f"{opening} all the others had the event. If a blank means that it never came, "
                "leaving those rows out compares only the people who failed.",
                "Give each of those rows the time for which it was followed.",
            )
    elif lost_share > 0.5 and np.any(target.outcomes.min(axis=0) > 0):
        yield Failure(
            "missing_outcomes",
            f"{opening} is never 0 in the others. If a blank means that there was none, as of "
            "revenue, leaving those rows out can turn a gain into a harm.",
            Phrase('If so, build the target with missing="zero".', "If so, pass --missing zero."),
        )


def copies_of_outcome(binned: Binned, target: Target) -> Iterator[Failure]:
    """Look for features that only ever rise, or fall, with an outcome or a part of one."""
    parts = {repr(name): values for name, values in outcomes_by_name(target).items()}
    for name, values in target.columns.items():
        if kind_of(name) == "denominator":
            parts[f"the target's {name!r}"] = values
            if name == "denominator":
                parts["the metric"] = target.outcome / np.where(values > 0, values, np.inf)
    sample = slice(None, None, -(-len(binned) // N_COMPARED))
    found: dict[int, str] = {}
    for part, values in parts.items():
        for position in _ordered_alike(binned.codes[:, sample], values[sample], target, sample):
            found.setdefault(position, part)
    for position, part in found.items():
        name = binned.features[position].name
        yield Failure(
            "outcome_in_features",
            f"Column {name!r} orders the rows exactly as {part} does, so it looks like that in "
            "other units. Adjusting for it would hide an effect, or make one.",
            LEAVE_OUT,
            name,
        )


def denominators_as_features(
    columns: Sequence[pd.Series], target: Target, sample: Ints
) -> Iterator[Failure]:
    """Look for a feature that equals a denominator. That needs no test, and no number of rows."""
    for name, values in target.columns.items():
        if kind_of(name) != "denominator" or np.ptp(denominator := values[sample]) == 0:
            continue
        for column in (column for column in columns if column.dtype.kind in "biuf"):
            numbers = column.to_numpy(np.float64, na_value=np.nan)
            is_present = ~np.isnan(numbers)
            is_equal = np.allclose(numbers[is_present], denominator[is_present], rtol=1e-6, atol=0)
            if is_equal and is_present.mean() > 0.5:
                yield Failure(
                    "outcome_in_features",
                    f"Column {column.name!r} equals the target's {name!r}, which is part of the "
                    "outcome. If treatment moves it, adjusting for it makes a false effect.",
                    LEAVE_OUT,
                    str(column.name),
                )


def _ordered_alike(codes: Codes, values: Floats, target: Target, sample: slice) -> Iterator[int]:
    """Yield the features whose ``codes`` never go against ``values``, beyond any chance."""
    order = np.argsort(values)
    ordered = codes[:, order]
    starts = np.flatnonzero(np.diff(values[order], prepend=np.nan) != 0)  # of each run of ties
    if len(starts) < 2:
        return
    is_present = ordered != MISSING
    for sign in (1, -1):
        signed = np.where(is_present, sign * ordered.astype(np.float32), np.nan)
        highest = np.fmax.accumulate(np.fmax.reduceat(signed, starts, axis=1), axis=1)[:, :-1]
        lowest = np.fmin.reduceat(signed, starts, axis=1)[:, 1:]
        for position in np.flatnonzero(~(lowest < highest).any(axis=1)):
            running = np.cumsum(is_present[position])
            below = running[starts[1:][lowest[position] > highest[position]] - 1]
            size = _rows_per_unit(codes[position], target, sample)
            if _log_ways(running[-1] / size, below / size).max(initial=0) > OVERWHELMING:
                yield int(position)


def _rows_per_unit(codes: Codes, target: Target, sample: slice) -> float:
    """Return the mean cluster size if this feature is constant within clusters, and else 1.

    A feature of whole clusters is only as much evidence as there are clusters.
    """
    if target.cluster is None or len(varying_groups(codes, cluster := target.cluster[sample])):
        return 1.0
    return len(cluster) / len(np.unique(cluster))


def _log_ways(n: float, chosen: Floats) -> Floats:
    """Return the logarithm of the binomial coefficient, ``n`` choose ``chosen``."""
    return gammaln(n + 1) - gammaln(chosen + 1) - gammaln(n - chosen + 1)


def changing_features(binned: Binned, target: Target) -> Iterator[Failure]:
    """Look for features that change between one person's start–stop rows."""
    if "start" not in target.columns or target.cluster is None:
        return
    for feature, codes in zip(binned.features, binned.codes, strict=True):
        if n_people := len(varying_groups(codes, target.cluster)):
            yield Failure(
                "outcome_in_features",
                f"Column {feature.name!r} changes between the rows of {n_people:,} of the people. "
                "So it was measured after treatment began, and can follow from it.",
                LEAVE_OUT,
                feature.name,
            )

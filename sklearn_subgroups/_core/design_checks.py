"""Signs that an experiment is not as it was described. None of them changes the analysis.

Each test is set so that a sound experiment raises a false alarm about once in 10,000 fits.
"""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import gammaln, rel_entr
from scipy.stats import hypergeom

from .adjustment import Covariates
from .features import MISSING, NOMINAL, NUMBER, Feature, sum_by_code
from .target import Target, per_group, sum_by, varying_groups
from .typing import Codes, Floats, Ints
from .wording import rough_percent

FALSE_ALARMS = 1e-4
# Checks that must sort a column look at this many rows, and that for a copy at fewer.
N_SAMPLED, N_COMPARED = 16_384, 1024
MIN_REPEATED, MIN_PURE_SHARE = 10, 0.9
# Of the chance of so many pure groups, or of so orderly a column.
LOG_UNLIKELY = 20
N_CUTS = 16
SAME_ARM = "keep to one arm"
CODES = np.array([9, 98, 99, 997, 998, 999, 9998, 9999, 99_999, 999_999, 88, 888, 8888, 777, 7777])
CODES = np.concatenate([CODES, -CODES, [-7, -8, -66, -77, -97]])
EVENT = re.compile(r"(?i)(?:.*[\W_])?(?:event|cnsr|cens(?:or|ored|oring)?|dead|death|died|fustat)")
TIME = re.compile(r"(?i)time|days|weeks|months|years|surv|duration|^aval$|^os$|^pfs$")


def check_design(rows: Covariates, target: Target, is_randomised: bool) -> list[str]:
    """``rows`` and ``target`` are those that take part."""
    sample = sample_rows(len(rows))
    columns = (
        (feature, _sampled(rows, position, sample))
        for position, feature in enumerate(rows.binned.features)
    )
    unit = sample if target.cluster is None else target.cluster[sample]
    copies = list(_copies(rows, target))
    found = [*_outcome_codes(target), *_censored_time(rows, target), *copies]
    repeated: list[tuple[int, str]] = []
    for feature, values in columns:
        if feature.kind == NUMBER:
            found += _missing_codes(feature.name, feature.read(values), unit, "Make them missing")
        if is_randomised and not 0 < feature.n_bins < MIN_REPEATED:
            repeated += repeated_units(values, target, sample)
    if repeated:  # which would unbalance every feature
        found.append(max(repeated)[1])
    elif is_randomised and target.has_arms and not copies:
        found += _unbalanced(rows, target)
    return [*found, *_uneven_loss(target)]


def sample_rows(n_rows: int) -> Ints:
    if n_rows <= N_SAMPLED:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, N_SAMPLED, replace=False))


def _sampled(rows: Covariates, position: int, sample: Ints) -> pd.Series:
    column = rows.table.column(position)
    if len(sample) == len(column):
        return column
    return column.iloc[sample if rows.rows is None else rows.rows[sample]]


def repeated_units(values: pd.Series, target: Target, sample: Ints) -> Iterator[tuple[int, str]]:
    """If rows with one value keep to one arm: the number of values, and what to say."""
    if target.cluster is not None or not target.has_arms:
        return
    try:
        unit, distinct = pd.factorize(values)
    except TypeError:  # lists name nobody
        return
    if len(distinct) > len(values) - MIN_REPEATED:
        return
    rows, unit = sample[unit >= 0], unit[unit >= 0]
    sizes, propensity = np.bincount(unit), target.design.propensity[rows].clip(1e-9, 1 - 1e-9)
    n_treated, is_repeated = sum_by(unit, target.treated[rows]), sizes > 1
    if (n := int(is_repeated.sum())) < MIN_REPEATED:
        return
    share = np.mean(((n_treated == 0) | (n_treated == sizes))[is_repeated])
    alike = (np.exp(sum_by(unit, np.log(own))) for own in (propensity, 1 - propensity))
    chance = min(float(np.mean(np.add(*alike)[is_repeated])), 1.0)
    evidence = n * (rel_entr(share, chance) + rel_entr(1 - share, 1 - chance))  # Hoeffding's bound
    if share >= max(MIN_PURE_SHARE, chance) and evidence > LOG_UNLIKELY:
        text = (
            f"Rows with the same value in column {values.name!r} {SAME_ARM}, so it was not "
            "the rows that were randomised. Counting them as independent finds false effects. "
            "Declare what was randomised as the target's cluster (--cluster), or keep one row "
            "for each."
        )
        yield len(distinct), text


def _unbalanced(rows: Covariates, target: Target) -> Iterator[str]:
    """Compare the arms on each side of some cuts, and in each level, by Bernstein's bound."""
    design, codes = target.design, rows.binned.codes
    treated, propensity = target.treated, design.propensity
    if target.cluster is not None:  # one row speaks for each
        one = per_group(np.arange(len(target)), target.cluster)
        codes, treated, propensity = codes.take(one, axis=1), treated[one], propensity[one]
    pairs = np.empty((len(treated), 2))
    pairs[:, 0], pairs[:, 1] = treated - propensity, propensity * (1 - propensity)
    sums = sum_by_code(codes, pairs)
    excess, variance = sums[0].sum(axis=0)
    if not variance:
        return
    is_nominal = rows.binned.nominal.astype(bool)
    running = np.cumsum(sums, axis=1)
    inside = np.where(is_nominal[:, None, None], sums, running)
    inside[:, MISSING] = sums[:, MISSING]
    # Neighbouring cuts are all but one test.
    steps = np.diff(np.floor(N_CUTS * running[..., 1] / variance), prepend=0) > 0
    is_tested = (sums[..., 1] > 0) & (
        steps | (rows.binned.n_bins <= N_CUTS)[:, None] | is_nominal[:, None]
    )
    is_tested[:, MISSING] = sums[:, MISSING, 1] > 0
    share = inside[..., 1] / variance
    gap = np.abs(inside[..., 0] - share * excess)
    spread = variance * share * (1 - share) + np.maximum(share, 1 - share) * gap / 3
    evidence = is_tested * gap**2 / (2 * np.maximum(spread, 1e-9))
    needed = math.log(max(is_tested.sum(), 1) / FALSE_ALARMS)
    for position in np.argsort(-evidence.max(axis=1))[:3]:
        if evidence[position, code := int(evidence[position].argmax())] > needed:
            feature, own = rows.binned.features[position], codes[position]
            is_in = own == code if code == MISSING or is_nominal[position] else own <= code
            yield (
                f"The treated share follows column {feature.name!r}: it is "
                f"{rough_percent(treated[is_in].mean())} {_where(feature, code)}, and "
                f"{rough_percent(treated[~is_in].mean())} elsewhere. Chance cannot explain that, "
                "and it biases every effect. If the share was set by this column, declare it as "
                "the target's stratum (--stratum). If not, it was probably measured after "
                "treatment: leave it out."
            )


def _where(feature: Feature, code: int) -> str:
    if code == MISSING:
        return "where that is missing"
    if feature.has_levels:
        level = feature.levels[np.flatnonzero(feature.level_codes == code)[-1]]
        return (
            f"where that is {level!r}"
            if feature.kind == NOMINAL or not code
            else f"up to {level!r}"
        )
    edge = feature.edges[code] if code < len(feature.edges) else math.inf
    is_date = feature.kind != NUMBER and math.isfinite(edge)
    return f"below {np.datetime64(int(edge), 'us').astype('M8[D]') if is_date else f'{edge:.4g}'}"


def _uneven_loss(target: Target) -> Iterator[str]:
    if not any(target.labels.n_no_outcome):
        return iter(())
    size = 1 if target.cluster is None else np.mean(np.bincount(target.cluster)[target.cluster])
    kept = np.bincount(target.treated, minlength=2)
    return uneven_loss(np.array(target.labels.n_no_outcome), kept, float(size))


def uneven_loss(lost: Ints, kept: Ints, size: float) -> Iterator[str]:
    """Controls first. A cluster's rows, of which there are about ``size``, may go together."""
    if not (lost.any() and (assigned := lost + kept).all()):
        return
    (k0, k1), (n0, n1) = np.rint(np.array([lost, assigned]) / size).astype(int)
    law = hypergeom(n0 + n1, k0 + k1, n1)
    if 2 * min(law.cdf(k1), law.sf(k1 - 1)) < 2 * FALSE_ALARMS:
        control, treated = map(rough_percent, lost / assigned)
        yield (
            f"The outcome is missing for {treated} of the treated and {control} of the controls. "
            "Either the treatment affects who is measured, or assignment or logging is broken (a "
            "sample ratio mismatch). Those who remain are not comparable: find the missing "
            "outcomes, or fill them in with the best and the worst case."
        )


def _outcome_names(target: Target) -> tuple[str, ...]:
    return target.labels.outcomes or (target.labels.outcome or "outcome",)


def _outcome_codes(target: Target) -> Iterator[str]:
    for name, values in zip(_outcome_names(target), target.outcomes.T, strict=True):
        remedy = "They can make a false effect. Make them missing"
        yield from _missing_codes(name, values, target.cluster, remedy)


def _missing_codes(name: str, values: np.ndarray, unit: Ints | None, remedy: str) -> Iterator[str]:
    """A usual code, that lies far from every other value, in too many units to be a long tail."""
    ends = (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else ()
    if not any(end in CODES for end in ends):
        return
    is_code = np.isin(values, CODES)
    if len(others := values[~is_code & (values == values)].astype(np.float64)) < MIN_REPEATED:
        return
    low, high = others.min(), others.max()
    for code in (float(end) for end in ends if end in CODES):
        n = np.sum(values == code) if unit is None else len(np.unique(unit[values == code]))
        gap = max(low - code, code - high) / (high - low) if low < high else 0
        is_far = gap > 1 or code < 0 <= low < high
        if is_far and n >= (3 if abs(code) < 10 else 1 if gap > 10 and abs(code) > 100 else 2):
            yield (
                f"Column {name!r} holds {code:g}, and its other values run from {low:g} to "
                f"{high:g}. That looks like a code for missing values. {remedy} "
                f"(--missing-codes {code:g})."
            )


def _censored_time(rows: Covariates, target: Target) -> Iterator[str]:
    """Nothing in the values tells an event flag from a prognostic one, so this goes by names."""
    if "event" in target.columns or not target.has_arms:
        return
    outcomes = dict(zip(_outcome_names(target), target.outcomes.T, strict=True))
    flags = [feature.name for feature in rows.binned.features if feature.n_bins == 2]
    flags += [
        name for name, y in outcomes.items() if len(outcomes) > 1 and np.isin(y, (0, 1)).all()
    ]
    for flag in flags:
        for name, values in outcomes.items():
            is_named = EVENT.fullmatch(flag) or flag.lower() == "status"
            is_time = TIME.search(name) or (name == "outcome" and is_named)
            is_flag = is_named or (
                flag.lower().endswith("status") and flag.lower().startswith(name.lower()[:2])
            )
            if is_time and is_flag and values.min() >= 0 and len(np.unique(values[:N_SAMPLED])) > 2:
                yield (
                    f"Column {name!r} looks like a time, and {flag!r} like its event flag. As they "
                    "stand, a time that follow-up cut short counts as an event. Pass the flag as "
                    "event= (--event), or as censored= (--censored) if 1 means censored."
                )


def _copies(rows: Covariates, target: Target) -> Iterator[str]:
    """A feature that only ever rises, or falls, with an outcome."""
    sample = slice(None, None, -(-len(rows) // N_COMPARED))
    codes = rows.binned.codes[:, sample]
    for name, outcome in zip(_outcome_names(target), target.outcomes[sample].T, strict=True):
        order = np.argsort(outcome)
        ordered, starts = (
            codes[:, order],
            np.flatnonzero(np.diff(outcome[order], prepend=np.nan) != 0),
        )
        if len(starts) < 2:
            continue
        is_present = ordered != MISSING
        for sign in (1, -1):
            signed = np.where(is_present, sign * ordered.astype(np.float32), np.nan)
            highest = np.fmax.accumulate(np.fmax.reduceat(signed, starts, axis=1), axis=1)[:, :-1]
            lowest = np.fmin.reduceat(signed, starts, axis=1)[:, 1:]
            for position in np.flatnonzero(~(lowest < highest).any(axis=1)):
                running = np.cumsum(is_present[position])
                below = running[starts[1:][lowest[position] > highest[position]] - 1]
                size = _rows_per_unit(codes[position], target, sample)
                if _log_ways(running[-1] / size, below / size).max(initial=0) > LOG_UNLIKELY:
                    yield (
                        f"Column {rows.binned.features[position].name!r} orders the rows exactly "
                        f"as {name!r} does, so it looks like the outcome in other units. Adjusting "
                        "for it would hide any effect. Leave it out: features must be measured "
                        "before treatment."
                    )


def _rows_per_unit(codes: Codes, target: Target, sample: slice) -> float:
    """A feature of whole clusters is only as much evidence as there are clusters."""
    if target.cluster is None or len(varying_groups(codes, cluster := target.cluster[sample])):
        return 1.0
    return len(cluster) / len(np.unique(cluster))


def _log_ways(n: float, chosen: Floats) -> Floats:
    return gammaln(n + 1) - gammaln(chosen + 1) - gammaln(n - chosen + 1)

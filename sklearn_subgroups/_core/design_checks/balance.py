"""Whether the arms are as alike as randomisation would make them."""

import math
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from scipy.special import betainc

from ..effect import working_outcome
from ..errors import Phrase, on_command
from ..features import MISSING, NOMINAL, NUMBER, Binned, Feature, sum_by_code
from ..nuisance import Covariates, predict_ridge
from ..target import COLUMNS, OF_MEASURES, Design, Target, kind_of, per_group
from ..text.wording import count, day_text, listing, rough_percent
from ..typing import Bools, Floats
from .chance import OVERWHELMING, coin_z, gap_spread, gap_z, sample_rows, within_strata
from .inspection import Failure

# Each check's share of the budget of false refusals. The first is a bound, and seldom reached.
FEATURE_ALARMS, LOSS_ALARMS = 1e-4, 1e-4
PREDICTION_Z, PROPENSITY_Z = 3.9, 4.1
N_CUTS, N_NAMED, N_LEARNING_ROWS = 16, 3, 4096
MIN_UNIQUE_SHARE = 0.9
MIN_COMPARED_SHARE, MANY_STRATA = 0.2, 100


def or_not_randomised(remedy: str, target: Target) -> Phrase:
    """Return the remedy, and then what to do if nothing was randomised."""
    opening = "If the arms were not randomised,"
    if any(COLUMNS[kind_of(name)].role in OF_MEASURES for name in target.columns):
        python = command = "such a target cannot be analysed yet: that needs a plain outcome."
    else:
        python = (
            "keep every feature, and pass propensity_model='auto' (to SubgroupExplorer, if this "
            "call has no such option) or use MatchedSubgroupSelector."
        )
        command = "keep every feature and pass --observational."
    return Phrase(f"{remedy} {opening} {python}", f"{on_command([remedy])} {opening} {command}")


def unbalanced_features(binned: Binned, design: Design, n_arms: int = 1) -> Iterator[Failure]:
    """Compare the arms on each side of some cuts, and in each level, by Bernstein's bound.

    ``n_arms`` treated arms share the budget, and this is called for each.
    """
    codes, treated, propensity = binned.codes, design.treated, design.propensity
    if design.cluster is not None:  # one row speaks for each
        row = per_group(np.arange(len(treated)), design.cluster)
        codes, treated, propensity = codes.take(row, axis=1), treated[row], propensity[row]
    by_row = np.column_stack([treated - propensity, propensity * (1 - propensity)])
    sums = sum_by_code(codes, by_row)  # (n_features, 256, 2): excess of treated rows, its variance
    excess, variance = sums[0].sum(axis=0)
    if not variance:
        return
    is_nominal = binned.nominal.astype(bool)
    running = np.cumsum(sums, axis=1)
    inside = np.where(is_nominal[:, None, None], sums, running)
    inside[:, MISSING] = sums[:, MISSING]
    # Neighbouring cuts are all but one test.
    steps = np.diff(np.floor(N_CUTS * running[..., 1] / variance), prepend=0) > 0
    tests_every_bin = (binned.n_bins <= N_CUTS) | is_nominal
    is_tested = (sums[..., 1] > 0) & (steps | tests_every_bin[:, None])
    is_tested[:, MISSING] = sums[:, MISSING, 1] > 0
    share = inside[..., 1] / variance
    gap = np.abs(inside[..., 0] - share * excess)
    spread = variance * share * (1 - share) + np.maximum(share, 1 - share) * gap / 3
    evidence = is_tested * gap**2 / (2 * np.maximum(spread, 1e-9))
    needed = math.log(n_arms * max(is_tested.sum(), 1) / FEATURE_ALARMS)
    for position in np.argsort(-evidence.max(axis=1))[:N_NAMED]:
        code = int(evidence[position].argmax())
        if evidence[position, code] <= needed:
            break
        feature, column = binned.features[position], binned.codes[position]
        is_in = column == code if code == MISSING or is_nominal[position] else column <= code
        # The bound takes the units to be independent. A pair's left and right eye are not.
        if design.stratum is None or gap_z(is_in.astype(np.float64), design) ** 2 > needed:
            yield _follows(feature, code, design.treated, is_in)


def _follows(feature: Feature, code: int, treated: Bools, is_in: Bools) -> Failure:
    """Return the failure for a feature whose rows ``is_in`` have another treated share."""
    name = feature.name
    stratum = "If the share was set by this column, or by its periods, declare them"
    after = "If it was measured after treatment,"
    return Failure(
        "balance",
        f"The treated share follows column {name!r}: it is {rough_percent(treated[is_in].mean())} "
        f"{_where(feature, code)}, and {rough_percent(treated[~is_in].mean())} elsewhere. Chance "
        "cannot explain that, and it biases every effect.",
        Phrase(
            f"{stratum} as the target's stratum. {after} drop it from X.",
            f"{stratum} with --stratum. {after} leave it out.",
        ),
        name,
    )


def _where(feature: Feature, code: int) -> str:
    """Return words for the rows that ``code`` stands for: one level, or those up to a cut."""
    if code == MISSING:
        return "where that is missing"
    if feature.has_levels:
        level = feature.levels[np.flatnonzero(feature.level_codes == code)[-1]]
        is_one_level = feature.kind == NOMINAL or not code
        return f"where that is {level!r}" if is_one_level else f"up to {level!r}"
    edge = feature.edges[code] if code < len(feature.edges) else math.inf
    is_date = feature.kind != NUMBER and math.isfinite(edge)
    return f"below {day_text(edge) if is_date else f'{edge:.4g}'}"


def unbalanced_prediction(binned: Binned, target: Target, n_tests: int) -> Iterator[Failure]:
    """Compare the outcomes that the features predict: adjustment would take their gap away.

    This sees a small shift in a telling feature, or in many, that no single cut would. The model
    learns within the arms, so that an effect cannot teach it their chance differences.
    """
    design = target.design
    known = np.zeros(len(target), dtype=bool)
    known[sample_rows(len(target), N_LEARNING_ROWS)] = True
    known &= design.comparable
    if not len(outcome := _within_arms(target, known)):
        return
    prediction = predict_ridge(binned, known, outcome)
    if not is_clear_gap(z := gap_z(prediction, design), n_tests):
        return
    # A gap of under one standard error of the plain estimate changes little, whatever its cause.
    outcome = np.zeros(len(target))
    outcome[design.comparable] = _within_arms(target, design.comparable)
    if z * gap_spread(prediction, design) < gap_spread(outcome, design):
        return
    names = listing(_most_telling(binned, prediction, design))
    yield predicts_a_gap(target, z, f", above all through {names}")


def predicts_a_gap(target: Target, z: float, detail: str = "") -> Failure:
    """Return the failure for arms whose predicted outcomes lie ``z`` standard errors apart."""
    opening = "Leave out any feature that was measured after treatment."
    return Failure(
        "balance",
        f"The features predict different values of {target.labels.outcome or 'outcome'!r} for the "
        f"two arms (z = {z:.1f}){detail}. Chance cannot explain that, and adjusting for them would "
        "hide an effect, or make one.",
        or_not_randomised(opening, target),
    )


def is_clear_gap(z: float, n_tests: int) -> bool:
    """Return whether ``z`` is beyond chance, as one of ``n_tests`` gaps in predicted outcome."""
    return z**2 > PREDICTION_Z**2 + 2 * math.log(n_tests)


def _within_arms(target: Target, rows: Bools) -> Floats:
    """Return these rows' working outcomes less their arm's mean; or none, if nothing is left."""
    treated, weight = target.treated[rows], target.design.inverse_propensity[rows]
    if treated.all() or not treated.any():
        return np.zeros(0)
    outcome = working_outcome(target.take(rows))
    outcome = outcome - outcome[0]
    means = np.bincount(treated, weight * outcome) / np.bincount(treated, weight)
    within = outcome - means[treated.astype(np.intp)]
    return within if within.std() > 1e-9 * np.abs(outcome).max() else np.zeros(0)


def _most_telling(binned: Binned, prediction: Floats, design: Design) -> list[str]:
    """Return the features that alone would predict the largest gaps between the arms."""
    excess = design.treated - design.propensity
    sums = sum_by_code(binned.codes, np.column_stack([within_strata(prediction, design), excess]))
    sizes = np.array([np.bincount(codes, minlength=256) for codes in binned.codes])
    gaps = np.abs(np.sum(sums[..., 0] * sums[..., 1] / np.maximum(sizes, 1), axis=1))
    strongest = np.argsort(-gaps)[:N_NAMED]
    return [binned.features[j].name for j in strongest if gaps[j] >= gaps.max() / 2]


def pooled_levels(rows: Covariates, exact: Collection[int] = ()) -> Iterator[Failure]:
    """Yield a failure for each feature with over 1% of its rows in pooled levels.

    Without randomisation those levels stay confounded, unless the feature's position is among those
    that are matched exactly, in ``exact``.
    """
    for position, feature in enumerate(rows.binned.features):
        if position in exact or feature.kind != NOMINAL or len(feature.levels) < MISSING:
            continue
        present = rows.table.column(position).notna().to_numpy()[rows.positions()]
        if (share := np.mean(present & (rows.binned.codes[position] == MISSING))) > 0.01:
            group = f"Group them into at most {MISSING}"
            yield Failure(
                "pooled_levels",
                f"Column {feature.name!r} has more than {MISSING} levels. The rarer ones, with "
                f"{share:.0%} of the rows, are pooled, so nothing balances them and they can pass "
                "for an effect.",
                Phrase(
                    f"{group}; or match with PropensityMatcher(exact={feature.name!r}).",
                    f"{group}.",
                ),
                feature.name,
            )


def runs_of_arms(name: str, values: Floats, excess: Floats, variance: Floats) -> Iterator[Failure]:
    """Test whether neighbours share an arm, along a column that seldom repeats.

    ``excess`` is each row's arm less its propensity e, and ``variance`` is e(1 − e).
    """
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if len(order) < 2:
        return
    # Ties could only be ordered as the file is, which may be by arm.
    is_new = np.concatenate([[True], values[order[1:]] != values[order[:-1]], [True]])
    order = order[is_new[1:] & is_new[:-1]]
    if len(order) < max(MIN_UNIQUE_SHARE * (len(is_new) - 1), 2):
        return
    excess, variance = excess[order], variance[order]
    total = max(float(excess[1:] @ excess[:-1]), 0)
    spread = variance[1:] @ variance[:-1] + np.square(excess).max() * total / 3
    if total**2 > 2 * spread * OVERWHELMING:  # Bernstein's bound
        n_runs = 1 + int(np.count_nonzero(np.diff(excess > 0)))
        batches = "If whole batches were assigned, also declare them"
        yield Failure(
            "arm_order",
            f"In the order of column {name!r}, {count(len(order), 'row')} make only "
            f"{count(n_runs, 'run')} of one arm. So this column tells the arms, and a model or a "
            "rule that read it would hide any effect.",
            Phrase(
                f"Drop it from X. {batches} as the target's cluster.",
                f"Leave it out with --exclude. {batches} with --cluster.",
            ),
            name,
        )


def contradicted_propensity(target: Target) -> Iterator[Failure]:
    """Test whether the arms agree with the given propensity, in level and in trend."""
    if target.propensity is None:
        return
    propensity = target.design.per_unit(target.propensity)
    treated = target.design.per_unit(target.treated)
    above = propensity > propensity.mean()
    for units in (slice(None), above, ~above):
        chances = propensity[units]
        if coin_z(np.ones(len(chances)), treated[units], chances) > PROPENSITY_Z:
            yield Failure(
                "sample_ratio",
                f"Column 'propensity' averages {chances.mean():.3g} over "
                f"{count(len(chances), 'unit')}, but {treated[units].mean():.1%} of them were "
                "treated. If that was the plan, assignment or logging is broken (a sample ratio "
                "mismatch), which can bias every result.",
                "It must be the chance of treatment between the two compared arms: correct it if "
                "it is not. If it is, find the rows that were lost.",
            )
            return


def thin_strata(target: Target) -> Iterator[Failure]:
    """Test whether the strata are so fine that few rows have the other arm to compare with."""
    if target.stratum is None or target.matched_set is not None:
        return
    share = float(target.design.comparable.mean())
    # A small trial can leave most of its real strata with one arm.
    if 0 < share < MIN_COMPARED_SHARE and len(target.design.unit_counts) > MANY_STRATA:
        yield Failure(
            "thin_strata",
            f"Only {rough_percent(share)} of the rows are in a stratum that holds both arms, so "
            "the result would rest on those alone.",
            "Use the blocks within which treatment was randomised. For dates and times, add a "
            "column of their days or weeks, and use that.",
        )


def uneven_loss(cells: pd.DataFrame, size: float) -> Iterator[Failure]:
    """Test whether each treated arm loses as many outcomes as control does, within strata.

    ``cells`` has the columns ``arm`` (0 for control), ``stratum``, ``lost`` and ``assigned``. A
    cluster's rows, of which there are about ``size``, may be lost together.
    """
    by_stratum = cells.groupby(["stratum", "arm"]).sum().unstack(fill_value=0)
    if 0 not in by_stratum["lost"]:  # no control to compare with
        return
    arms = [arm for arm in by_stratum["lost"] if arm != 0]
    for arm in arms:
        lost, assigned = (by_stratum[name][[0, arm]].to_numpy() for name in ("lost", "assigned"))
        if _loss_p_value(lost / size, assigned / size) < LOSS_ALARMS / len(arms):
            control, treated = map(rough_percent, lost.sum(axis=0) / assigned.sum(axis=0))
            blank = "If a blank means that there was none,"
            otherwise = (
                "If not, find the missing outcomes; or fill them in with the best case and then "
                "the worst, and report both."
            )
            yield Failure(
                "missing_outcomes",
                f"The outcome is missing for {treated} of the treated and {control} of the "
                "controls. Either the treatment affects who is measured, or assignment or logging "
                "is broken (a sample ratio mismatch). Those who remain are not comparable.",
                Phrase(
                    f'{blank} build the target with missing="zero". {otherwise}',
                    f"{blank} pass --missing zero. {otherwise}",
                ),
            )
            return


def _loss_p_value(lost: Floats, assigned: Floats) -> float:
    """Return the two-sided p-value of the treated losses. Both have shape (n_strata, 2).

    Their law is a sum of hypergeometric ones. That is close to a binomial law whose trials are
    counted in parts, so that it has the same variance.
    """
    if 2 * lost.sum() > assigned.sum():  # the rarer side has the law's skew
        lost = assigned - lost
    n, n_lost = assigned.sum(axis=1), lost.sum(axis=1)
    share = assigned[:, 1] / np.maximum(n, 1e-9)
    variance = np.sum(n_lost * share * (1 - share) * (n - n_lost) / np.maximum(n - 1, 1))
    if not variance > 0:
        return 1.0
    chance = n_lost @ share / n_lost.sum()
    control, treated = lost.sum(axis=0) * n_lost.sum() * chance * (1 - chance) / variance
    tails = betainc(
        [treated + 1e-9, control + 1e-9], [control + 1, treated + 1], [chance, 1 - chance]
    )
    return min(2 * float(tails.min()), 1.0)

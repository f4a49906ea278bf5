"""One split of ``HonestSelector``: fit on one part, and test the claim on the other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.effect import EffectEstimate, estimand_of, estimate_overall, subgroup_z
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator
from .._core.estimator.composite import predict_group, trace_back, transform_to_last, unwrap
from .._core.estimator.parameters import direction_of, side_of
from .._core.experiment import Experiment
from .._core.holdout import HoldoutTest, Hypothesis, SampleSplitter, TailHypothesis
from .._core.nuisance import Covariates, Learner
from .._core.seeds import streams
from .._core.target import Measure, Target
from .._core.typing import Bools
from ._inner import check_scores, prepare_inner

# The tails' z needs this lead over the mean's: the search flatters it, and for events they are one.
LEAD = 1.0


@dataclass(frozen=True, eq=False)
class Split:
    held_out: Bools  # among the rows that take part
    selected: Bools  # among all rows
    result: HoldoutTest
    alternative: str
    direction: int
    is_observational: bool
    claim: tuple[Any, ...]  # only splits that agree in this can be combined
    cost: float | str
    is_of_tails: bool
    fitted: Any  # this and the rest are kept of the first split only
    hypothesis: Hypothesis | None
    overall: EffectEstimate | None


def run_split(
    selector: Any, experiment: Experiment, rows: Covariates, held_out: Bools, seed: int, keeps: bool
) -> Split:
    """The selector's estimator is handed the searched part's rows, and no others."""
    target, alternative = experiment.target, selector.alternative
    searched, tested = rows.positions()[~held_out], rows.positions()[held_out]
    fitted = prepare_inner(selector.estimator, seed, selector)
    checked = experiment.inspection.hand_on(experiment.frame.iloc[searched])
    fitted.fit(rows.table.take(searched).data, checked)
    check_scores(fitted)

    last, transformed = transform_to_last(fitted, rows.table.data)
    propensity_model, is_matched, net, cost = None, False, target, getattr(last, "_cost", 0.0)
    costs = np.zeros(len(target))
    if isinstance(last, SubgroupEstimator):
        table = last._read_features(transformed)
        hypothesis = last._hypothesis(table)
        if hasattr(last, "measure"):
            own = last._counts.measure
            name = own.name if selector.measure == "auto" else target.measure.name
            net = target = replace(target, measure=Measure(name, selector.horizon or own.horizon))
        if cost != 0:
            net = last._net_of_cost(table, experiment.everyone).participants()
            costs = last._cost_of_treating(table, experiment.everyone)[experiment.everyone.included]
        alternative, is_matched = (
            alternative or last._result.alternative,
            not last._assumes_randomisation,
        )
        propensity_model = getattr(last, "propensity_model", None)
        if (baseline := getattr(last, "_baseline", None)) is not None:
            trace_back(baseline, unwrap(fitted)[0], "baseline")  # it must mean what the user meant
    else:
        hypothesis = Hypothesis.of(predict_group(last, transformed))
        alternative = alternative or "greater"
    direction = direction_of(alternative)
    if cost != 0 and alternative != last.alternative:
        raise InputError(
            f"alternative={alternative!r} differs from that of the estimator inside, whose cost "
            f"is counted for {last.alternative!r}. Leave HonestSelector's out."
        )
    is_of_a_gain, in_tails = hypothesis.is_of_a_gain, None
    if alternative == "two-sided":
        known, group = target.take(~held_out), hypothesis.group[searched]
        direction = _choose_direction(fitted, known, group)
        if _shows_in_tails(last, known, group):
            direction, hypothesis = 1, TailHypothesis.of(hypothesis.group)
            in_tails = estimand_of(last._in_tails(target.take(held_out)))

    # The models read all of X: a step of the pipeline may have dropped a confounder.
    needs_model = propensity_model is not None and selector.outcome_model is None
    learner = Learner("auto" if needs_model else selector.outcome_model)
    splitter = SampleSplitter(rows, net, learner, propensity_model)
    *model_rngs, overall_rng = streams(seed, 3)
    search, fresh = splitter.prepare(held_out, model_rngs)
    everyone = splitter.rejoin(search, fresh, target, overall_rng, costs) if keeps else None
    is_observational = is_matched or propensity_model is not None
    claim, alpha = hypothesis.take(tested), selector.alpha
    if in_tails is None:
        result = claim.test(fresh.estimand, alpha, side_of(direction))
    else:
        of_mean = claim.test(fresh.estimand, alpha, "two-sided")
        result = replace(of_mean, test=claim.test(in_tails, alpha, "greater").test)
    return Split(
        held_out,
        hypothesis.policy,
        result,
        alternative,
        direction,
        is_observational,
        (
            is_of_a_gain,
            getattr(last, "_baseline", None),
            is_observational,
            cost,
            target.measure.name,
        ),
        cost,
        in_tails is not None,
        fitted if keeps else None,
        hypothesis if keeps else None,
        None if everyone is None else estimate_overall(everyone, selector.alpha),
    )


def _choose_direction(fitted: Any, searched: Target, group: Bools) -> int:
    last = unwrap(fitted)[1]
    if isinstance(last, SubgroupEstimator) and hasattr(last, "direction_"):
        return last._score_direction()
    return -1 if subgroup_z(searched, group) < 0 else 1


def _shows_in_tails(last: Any, searched: Target, group: Bools) -> bool:
    """A wider spread moves no mean, and a shift barely fills the two tails. So test the clearer."""
    tails = last._in_tails(searched) if isinstance(last, SubgroupEstimator) else None
    return tails is not None and subgroup_z(tails, group) > abs(subgroup_z(searched, group)) + LEAD

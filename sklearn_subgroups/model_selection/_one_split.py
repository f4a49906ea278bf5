"""One split of ``HonestSelector``: fit on one part, and test the claim on the other."""

from dataclasses import dataclass, replace
from typing import Any

from .._core.effect import EffectEstimate, sample_of, subgroup_z
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator
from .._core.estimator.composite import predict_group, trace_back, transform_to_last, unwrap
from .._core.estimator.parameters import direction_of, side_of
from .._core.experiment import Experiment
from .._core.features import Table
from .._core.holdout import Claim, HoldoutResult, Hypothesis, SampleSplitter, TailHypothesis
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
    result: HoldoutResult  # as if this split were the only one
    question: tuple[Any, ...]  # only splits that agree in this can be combined
    fitted: Any  # this and the rest are kept of the first split only
    group: Bools | None  # among the rows that take part
    overall: EffectEstimate | None


def run_split(
    selector: Any, experiment: Experiment, rows: Covariates, held_out: Bools, seed: int, keeps: bool
) -> Split:
    """The selector's estimator is handed the searched part's rows, and no others."""
    searched, tested = rows.positions()[~held_out], rows.positions()[held_out]
    fitted = prepare_inner(selector.estimator, seed, selector)
    checked = experiment.inspection.hand_on(experiment.frame.iloc[searched])
    fitted.fit(rows.table.take(searched).data, checked)
    check_scores(fitted)

    claim, table = _read_claim(fitted, rows.table)
    hypothesis, hurdle = claim.hypothesis, claim.hurdle
    alternative = selector.alternative or claim.alternative
    if hurdle.cost != 0 and alternative != claim.alternative:
        raise InputError(
            f"alternative={alternative!r} differs from that of the estimator inside, whose cost "
            f"is counted for {claim.alternative!r}. Leave HonestSelector's out."
        )
    target = net = experiment.target
    if claim.measure is not None:
        name = claim.measure.name if selector.measure == "auto" else target.measure.name
        measure = Measure(name, selector.horizon or claim.measure.horizon)
        target = net = replace(target, measure=measure)
    if hurdle.cost != 0:
        net = hurdle.net_target(table, experiment.everyone).participants()

    direction, in_tails = direction_of(alternative), None
    if alternative == "two-sided":
        known, group = target.take(~held_out), hypothesis.group[searched]
        direction = claim.direction or (-1 if subgroup_z(known, group) < 0 else 1)
        if claim.in_tails and _is_clearer(claim.in_tails(known), known, group):
            direction, hypothesis = 1, TailHypothesis.of(hypothesis.group)
            in_tails = sample_of(claim.in_tails(target.take(held_out)))

    # The models read all of X: a step of the pipeline may have dropped a confounder.
    needs_model = claim.propensity_model is not None and selector.outcome_model is None
    learner = Learner("auto" if needs_model else selector.outcome_model)
    splitter = SampleSplitter(rows, net, learner, claim.propensity_model)
    *model_rngs, overall_rng = streams(seed, 3)
    search, fresh = splitter.prepare(held_out, model_rngs)
    overall = None
    if keeps:
        cost = experiment.taking_part(hurdle.cost_by_row(table, experiment.everyone.included))
        everyone = splitter.rejoin(search, fresh, target, overall_rng, cost)
        overall = everyone.overall(selector.alpha)
    of_fresh_rows, alpha = hypothesis.take(tested), selector.alpha
    if in_tails is None:
        test = of_fresh_rows.test(fresh.sample, alpha, side_of(direction))
    else:
        of_mean = of_fresh_rows.test(fresh.sample, alpha, "two-sided")
        test = replace(of_mean, test=of_fresh_rows.test(in_tails, alpha, "greater").test)
    is_observational = claim.is_matched or claim.propensity_model is not None
    result = HoldoutResult.of(
        hypothesis.take(experiment.rows),
        rows,
        holdout_test=test,
        objective=hypothesis.objective,
        is_held_out=True,
        is_adjusted=selector.outcome_model is not None,
        is_observational=is_observational,
        alternative=alternative,
        direction=direction,
        n_growing=len(searched),
        was_searched=True,
        cost=hurdle.cost,
    )
    question = (claim.hypothesis.is_of_a_gain, hurdle.baseline, hurdle.cost, target.measure.name)
    return Split(
        held_out=held_out,
        selected=hypothesis.policy,
        result=result,
        question=(*question, is_observational),
        fitted=fitted if keeps else None,
        group=hypothesis.group[rows.positions()] if keeps else None,
        overall=overall,
    )


def _read_claim(fitted: Any, table: Table) -> tuple[Claim, Table]:
    """Return what a fitted model claims of each row, and the table that its last step reads."""
    last, transformed = transform_to_last(fitted, table.data)
    if not isinstance(last, SubgroupEstimator):
        return Claim(Hypothesis.of(predict_group(last, transformed))), table
    table = last._read_features(transformed)
    claim = last._claim(table)
    if claim.hurdle.baseline is not None:  # it must mean what the user meant
        trace_back(claim.hurdle.baseline, unwrap(fitted)[0], "baseline")
    return claim, table


def _is_clearer(tails: Target, searched: Target, group: Bools) -> bool:
    """A wider spread moves no mean, and a shift barely fills the two tails. So test the clearer."""
    return subgroup_z(tails, group) > abs(subgroup_z(searched, group)) + LEAD

"""What a search claims of each row: how that is tested on fresh rows, and put into words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from ..effect import EffectEstimate, Sample, SubgroupEffect, estimate_trend
from ..persistence import record
from ..policy.hurdle import Hurdle
from ..target import Measure, Target
from ..text.narration import NOT_DISPROVED
from ..typing import Bools, Floats, Positions


@record("Judgement")
@dataclass(frozen=True)
class HoldoutTest:
    effect: SubgroupEffect  # of the weights, where there are any
    group_effect: SubgroupEffect
    test: EffectEstimate  # the one that confirms


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That a subgroup gains on average. Each field has one entry for each row."""

    group: Bools  # against a baseline, the rows whose treatment would change
    values: Floats  # what is tested: the same as 0 and 1, or a subclass's weights or levels
    baseline: Bools | None = None  # whom the policy to beat treats

    objective: ClassVar = "significance"
    is_of_the_group: ClassVar = True  # if not, the test shows only that some group exists
    is_of_a_gain: ClassVar = True
    # The narration fills these in.
    claim: ClassVar = "{treatment} {verb} {outcome} {place}"
    vague_claim: ClassVar = "{treatment} {verb} {outcome} in some subgroup"
    none_found: ClassVar = "no subgroup was found in which {treatment} {verb} {outcome}"
    heading: ClassVar = ""
    versus: ClassVar = "with treatment than without"
    effect_note: ClassVar = ""
    estimate: ClassVar = "held-out effect"
    guarantee: ClassVar = (
        "With {confidence} confidence, the {quantity} is {limit}. The group was "
        "{chosen} If it had no such {change}, this test would confirm one {rate}"
    )
    not_claimed: ClassVar = ""  # by default it depends on the subgroup
    not_disproved: ClassVar = NOT_DISPROVED

    @classmethod
    def of(cls, group: Bools) -> Hypothesis:
        return cls(group, group.astype(float))

    @property
    def policy(self) -> Bools:
        """Whom to treat."""
        return self.group

    def take(self, rows: Positions | None) -> Hypothesis:
        if rows is None:
            return self
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})

    def test(self, sample: Sample, alpha: float, alternative: str) -> HoldoutTest:
        effect = self._tested(sample).effect(self.group, alpha, alternative)
        return HoldoutTest(effect, effect, effect.inside)

    def z(self, sample: Sample) -> float:
        """Return what ``score`` reports."""
        return self._tested(sample).inside(self.group).z_or_zero

    def _tested(self, sample: Sample) -> Sample:
        return sample


@dataclass(frozen=True, eq=False)
class Claim:
    """All that a fitted estimator tells another, which will test it on fresh rows."""

    hypothesis: Hypothesis
    alternative: str = "greater"
    direction: int | None = None  # +1 or −1, if the fit chose the side of a two-sided claim
    measure: Measure | None = None  # if the estimator takes `measure=`
    hurdle: Hurdle = field(default_factory=Hurdle)
    propensity_model: Any = None
    is_matched: bool = False  # whether the arms were matched, and not randomised
    # If it searched for a change in the tails: a target whose outcome says who is in them.
    in_tails: Callable[[Target], Target] | None = None


class WeightedHypothesis(Hypothesis):
    """That the effect is positive when each row counts by its weight, from 0 to 1."""

    objective = "weighted"
    is_of_the_group = False
    estimate = "weighted held-out effect"
    guarantee = (
        "With {confidence} confidence, the {quantity}, weighted by `predict_weight`, is "
        "{limit}. The weights were {chosen} If no subgroup had such a {change}, this test "
        "would confirm one {rate}"
    )

    def test(self, sample: Sample, alpha: float, alternative: str) -> HoldoutTest:
        effect = self._tested(sample).effect(self.values, alpha, alternative)
        return replace(super().test(sample, alpha, alternative), effect=effect, test=effect.inside)


class HeterogeneityHypothesis(Hypothesis):
    """That the effect rises with a level of −1, 0 or +1. The group is the high level."""

    objective = "heterogeneity"
    is_of_the_group = is_of_a_gain = False
    vague_claim = "the effect of {treatment} on {outcome} differs between subgroups"
    heading = "The high level:"
    estimate = "held-out difference between the levels"
    guarantee = (
        "The levels were {chosen} The test asks whether the gain rises with the level. If the "
        "effect were the same for all, it would confirm {rate}"
    )
    not_claimed = "That anyone gains: the high level may only be harmed less than the low one."
    not_disproved = "That the effect is the same for all: a real difference can go unconfirmed."

    def test(self, sample: Sample, alpha: float, alternative: str) -> HoldoutTest:
        test = estimate_trend(sample, self.values, alpha, alternative)
        return replace(super().test(sample, alpha, alternative), test=test)

    def z(self, sample: Sample) -> float:
        return estimate_trend(sample, self.values, 0.05, "two-sided").z_or_zero


class TailHypothesis(Hypothesis):
    """That treatment puts more of the group's outcomes in the tails, as a scan may find."""

    objective = "tails"
    is_of_a_gain = False
    claim = "{treatment} makes extreme values of {outcome} more common {place}"
    vague_claim = "{treatment} changes the values of {outcome} in some subgroup"
    effect_note = "These figures are of the average, which a wider spread does not move."
    estimate = "held-out rise in the share of extreme values"
    guarantee = (
        "The group and the size of the tails were {chosen} If treatment put no more of its rows "
        "in the tails, this test would confirm {rate}"
    )
    not_claimed = "That the average moves, or that the group differs from the rest."


class PolicyHypothesis(Hypothesis):
    """That it pays to depart from the baseline in the group's rows."""

    claim = "the policy below {verb} {outcome} against the baseline"
    vague_claim = "some other policy {verb} {outcome} against the baseline"
    none_found = "no policy was found that beats the baseline"
    heading = "The new policy differs from the baseline in {group}. It treats:"
    versus = "under the new policy"
    effect_note = (
        "Here the subgroup is the rows that change, and an effect is that of changing a row's "
        "treatment from the baseline's."
    )
    not_claimed = "That the new policy is the best, or that each row that changes gains by it."
    not_disproved = "That the baseline is the best policy."

    @property
    def policy(self) -> Bools:
        assert self.baseline is not None
        return self.group ^ self.baseline

    def _tested(self, sample: Sample) -> Sample:
        """Where the baseline treats, the change on offer is to stop."""
        assert self.baseline is not None
        return sample.reverse(self.baseline)


class WeightedPolicyHypothesis(WeightedHypothesis, PolicyHypothesis):
    """That it pays to depart from the baseline, when each row counts by its weight."""


def hypothesis_type(objective: str, has_baseline: bool) -> type[Hypothesis]:
    plain, against_baseline = {
        "weighted": (WeightedHypothesis, WeightedPolicyHypothesis),
        "tails": (TailHypothesis, TailHypothesis),
        "heterogeneity": (HeterogeneityHypothesis, HeterogeneityHypothesis),
    }.get(objective, (Hypothesis, PolicyHypothesis))
    return against_baseline if has_baseline else plain

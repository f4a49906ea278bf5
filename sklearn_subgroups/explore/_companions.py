"""Figures that a careful report prints beside the main ones. They need the rows at hand."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.effect import EffectEstimate, Sample, sample_of
from .._core.effect.models import Cox, NoEstimate
from .._core.effect.protocol import Protocol
from .._core.persistence import record
from .._core.target import COMPLIER, Measure
from .._core.typing import Bools
from ._tiers import Criteria


@record()
@dataclass(frozen=True, eq=False)
class Companions:
    """Of one comparison."""

    unadjusted: EffectEstimate | None = (
        None  # a hazard or odds ratio, if it was adjusted marginally
    )
    proportional_hazards_p_value: float | None = None
    restricted_mean: EffectEstimate | None = None  # if that test fails
    # For an outcome of 0 and 1: each listed difference on the other scale, absolute or relative.
    other_scale: list[EffectEstimate] = field(default_factory=list)
    risk_groups: pd.DataFrame | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "unadjusted": self.unadjusted and self.unadjusted.to_dict(),
            "proportional_hazards_p_value": self.proportional_hazards_p_value,
            "restricted_mean": self.restricted_mean and self.restricted_mean.to_dict(),
            "other_scale": [estimate.to_dict() for estimate in self.other_scale],
            "risk_groups": [] if self.risk_groups is None else self.risk_groups.to_dict("records"),
        }


@np.errstate(divide="ignore", invalid="ignore")
def find_companions(
    sample: Sample, criteria: Criteria, differences: list[Bools], risk_groups: dict[str, Bools]
) -> Companions:
    """``differences`` are the listed subgroups' masks, and ``risk_groups`` have their labels."""
    found, estimand, alpha, looks = Companions(), sample.estimand, criteria.alpha, criteria.looks
    if (
        not estimand.is_collapsible
        and sample.covariates is None
        and np.any(sample.centred_prediction)
    ):
        plain = sample_of(sample.target).overall(alpha)
        found = replace(found, unadjusted=plain._at_every_look(looks, alpha))
    if sample.measure.name == "hazard_ratio" and sample.is_even:
        with suppress(NoEstimate):
            model = (sample.protocol or Protocol.of(sample, Cox)).model
            assert isinstance(model, Cox)
            p_value = model.test_proportional_hazards()
            other = _on_other_scale(sample) if p_value <= alpha else None
            instead = None if other is None else other.overall(alpha)
            found = replace(found, proportional_hazards_p_value=p_value, restricted_mean=instead)
    if (other := _on_other_scale(sample)) is None:
        return found
    if estimand.is_binary:
        gaps = [other.effect(mask, alpha, "two-sided").difference for mask in differences]
        found = replace(found, other_scale=[gap._at_every_look(looks, alpha) for gap in gaps])
    if risk_groups:
        scales = (other, sample) if sample.measure.is_ratio else (sample, other)
        rows = [
            _on_both_scales(label, mask, scales, criteria) for label, mask in risk_groups.items()
        ]
        found = replace(found, risk_groups=pd.DataFrame(rows))
    return found


def _on_other_scale(sample: Sample) -> Sample | None:
    """Return the sample with an absolute measure in place of a relative one, or the reverse."""
    measure, columns = sample.measure, sample.target.columns
    if measure.name == COMPLIER or measure.kind.is_of_ranks or "start" in columns:
        return None
    if measure.kind.is_of_times:  # their working outcomes differ, so no adjustment carries over
        absolute = "incidence" if "competing" in columns else "rmst"
        other = Measure(absolute if measure.is_ratio else "hazard_ratio", measure.horizon)
        return sample_of(replace(sample.target, measure=other))
    other = Measure("difference" if measure.is_ratio else "ratio")
    return sample_of(replace(sample.target, measure=other), sample.adjustment, sample.overfit)


def _on_both_scales(
    label: str, mask: Bools, scales: tuple[Sample, Sample], criteria: Criteria
) -> dict:
    alpha, looks = criteria.alpha, criteria.looks
    absolute, relative = (s.inside(mask, alpha)._at_every_look(looks, alpha) for s in scales)
    row = {"group": label, "n": absolute.n, "mean_control": absolute.mean_control}
    for name, estimate in (("absolute", absolute), ("relative", relative)):
        row |= {
            f"{name}_measure": estimate.measure,
            name: estimate.effect,
            f"{name}_standard_error": estimate.standard_error,
            f"{name}_lower": estimate.ci[0],
            f"{name}_upper": estimate.ci[1],
        }
    return row

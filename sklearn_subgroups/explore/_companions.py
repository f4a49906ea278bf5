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
from .._core.target import Measure
from .._core.typing import Bools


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
    sample: Sample, alpha: float, differences: list[Bools], risk_groups: dict[str, Bools]
) -> Companions:
    """``differences`` are the listed subgroups' masks, and ``risk_groups`` have their labels."""
    found, estimand = Companions(), sample.estimand
    if (
        not estimand.is_collapsible
        and sample.covariates is None
        and np.any(sample.centred_prediction)
    ):
        found = replace(found, unadjusted=sample_of(sample.target).overall(alpha))
    if sample.measure.name == "hazard_ratio" and sample.is_even:
        with suppress(NoEstimate):
            model = (sample.protocol or Protocol.of(sample, Cox)).model
            assert isinstance(model, Cox)
            p_value = model.test_proportional_hazards()
            instead = _on_other_scale(sample).overall(alpha) if p_value <= alpha else None
            found = replace(found, proportional_hazards_p_value=p_value, restricted_mean=instead)
    if sample.measure.name == "complier":
        return found
    other = _on_other_scale(sample)
    if estimand.is_binary:
        gaps = [other.effect(mask, alpha, "two-sided").difference for mask in differences]
        found = replace(found, other_scale=gaps)
    if risk_groups:
        scales = (other, sample) if sample.measure.is_ratio else (sample, other)
        rows = [_on_both_scales(label, mask, scales, alpha) for label, mask in risk_groups.items()]
        found = replace(found, risk_groups=pd.DataFrame(rows))
    return found


def _on_other_scale(sample: Sample) -> Sample:
    """Return the sample with an absolute measure in place of a relative one, or the reverse."""
    measure = sample.measure
    if measure.kind.is_of_times:  # their working outcomes differ, so no adjustment carries over
        other = Measure("rmst" if measure.is_ratio else "hazard_ratio", measure.horizon)
        return sample_of(replace(sample.target, measure=other))
    other = Measure("difference" if measure.is_ratio else "ratio")
    return sample_of(replace(sample.target, measure=other), sample.adjustment, sample.overfit)


def _on_both_scales(label: str, mask: Bools, scales: tuple[Sample, Sample], alpha: float) -> dict:
    absolute, relative = (sample.inside(mask, alpha) for sample in scales)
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

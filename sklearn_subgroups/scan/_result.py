"""What a fitted scan keeps."""

from dataclasses import dataclass

from .._core.effect import SubgroupEffect
from .._core.persistence import record


@record("ScanFinding")
@dataclass(frozen=True)
class ScanResult:
    """What the summary needs, as it was at the fit."""

    effect: SubgroupEffect  # in-sample
    alternative: str
    reference: str
    is_asymptotic: bool
    statistic: float
    critical_value: float
    p_value: float
    smallest_p_value: float  # that the design allows
    n_permutations: int
    quantile: float
    tail_share: float
    control_tail_share: float  # NaN where the controls are the reference
    n_selected: int
    outcome_varies: bool
    n_profiles: int

    @property
    def is_exact(self) -> bool:
        return not self.is_asymptotic

    @property
    def is_confirmed(self) -> bool:
        return self.p_value <= self.effect.alpha

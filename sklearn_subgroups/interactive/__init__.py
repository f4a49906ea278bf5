"""Name the individuals, pairs or groups that gained, with a bounded false discovery rate."""

from ._crossfit import CrossfitI3
from ._masked import MaskedExperiment, MaskedResult

__all__ = ["CrossfitI3", "MaskedExperiment", "MaskedResult"]

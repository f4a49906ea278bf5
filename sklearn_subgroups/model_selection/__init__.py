"""Cross-validation that respects an experiment's design."""

from ._split import TreatmentKFold

__all__ = ["TreatmentKFold"]

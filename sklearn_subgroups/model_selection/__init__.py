"""Cross-validation and tuning that respect an experiment's design and its guarantee."""

from ._honest import HonestSelector
from ._on_outcome import OnOutcome
from ._split import TreatmentKFold

__all__ = ["HonestSelector", "OnOutcome", "TreatmentKFold"]

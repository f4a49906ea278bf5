"""Find who an experiment helped, and keep an error guarantee."""

from ._core.rules import Rule
from ._core.target import make_target
from .bands import GATESBands
from .scan import TESSScanner
from .tree import SignificanceTreeClassifier

__version__ = "0.1.0"

__all__ = ["GATESBands", "Rule", "SignificanceTreeClassifier", "TESSScanner", "make_target"]

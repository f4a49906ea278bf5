"""Choose on some rows, and test on the rest."""

from .hypotheses import Claim, HoldoutTest, Hypothesis, TailHypothesis, hypothesis_type
from .result import HoldoutResult
from .rows import HeldOutRows, SampleSplitter, SearchRows

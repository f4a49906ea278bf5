"""Choose on some rows, test on the rest, and say what was found."""

from .doubly_robust import check_observational
from .hypotheses import HoldoutTest, Hypothesis, TailHypothesis, hypothesis_type
from .narration import summarise
from .result import HoldoutResult
from .rows import HeldOutRows, SampleSplitter, SearchRows

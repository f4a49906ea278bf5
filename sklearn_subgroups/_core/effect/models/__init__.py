"""The models that a protocol names. Each is fitted to one subgroup's rows, and not to its sums."""

from .base import Coefficients, Model, NoEstimate
from .cox import Cox
from .linear import LeastSquares, Logistic, LogLinear, NegativeBinomial
from .mantel_haenszel import MantelHaenszel
from .ordinal import ProportionalOdds

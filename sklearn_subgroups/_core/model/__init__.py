"""The effect model: a sum of short rules, averaged over its posterior. See ``doc/model.md``.

    Sample → Regression → Scores → Draws → SumOfTerms

``measures.py`` turns any design and measure into one regression. ``basis.py`` lists the factors
that a term may multiply. ``chains.py`` samples sums of terms, and ``learning.py`` averages them.
"""

from .basis import Basis
from .chains import Draws, Scores
from .learning import SumOfTerms, learn_effects
from .measures import regression_of
from .regression import Regression
from .words import describe_terms

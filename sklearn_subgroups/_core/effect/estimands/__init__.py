"""The measures of effect. An estimand holds no rows: it says what to sum, and reads the sums.

``doc/contributing.md`` shows how to add one. Importing its module registers it.
"""

from .base import ESTIMANDS, Estimand
from .means import MeanContrast, MeanDifference, MeanScore

# isort: split
from .complier import ComplierEffect
from .histogram import HistogramEstimand
from .times import TimeContrast

# isort: split
from .intervals import EventsOverExpected
from .ranks import WinOdds

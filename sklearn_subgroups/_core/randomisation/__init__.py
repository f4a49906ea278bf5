"""How the arms could have fallen, for tests that draw them again."""

from ._assigner import Assigner
from .scheme import Randomisation

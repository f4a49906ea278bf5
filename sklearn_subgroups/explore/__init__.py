"""Every readable subgroup, on every row."""

from ._explorer import SubgroupExplorer
from ._worst_case import WorstCase

__all__ = ["SubgroupExplorer", "WorstCase"]

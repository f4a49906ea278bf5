"""Subgroups of matched sets that survive hidden bias."""

from ._matcher import PropensityMatcher
from ._selector import MatchedSubgroupSelector

__all__ = ["MatchedSubgroupSelector", "PropensityMatcher"]

"""Uniform bands for the effect in the top share of a score."""

from ._bands import GATESBands
from ._critical import critical_values

__all__ = ["GATESBands", "critical_values"]

"""Treatment effect subset scanning: search every rectangle, and test the whole search."""

from ._scanner import TESSScanner

__all__ = ["TESSScanner"]

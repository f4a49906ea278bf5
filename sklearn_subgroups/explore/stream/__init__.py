"""Explore a table that need not fit in memory. This package needs pyarrow.

One pass counts the design and draws a sample, which gives the cuts and the outcome model. Further
passes add every row to the same tables that a fit in memory fills.
"""

try:
    import pyarrow  # noqa: F401
except ImportError:
    raise ImportError("fit_table needs the extra: pip install 'sklearn-subgroups[table]'") from None

from .census import fits_in_sample, read_whole
from .layout import Layout
from .opening import open_parquet, open_source
from .stream import Stream

__all__ = ["Layout", "Stream", "fits_in_sample", "open_parquet", "open_source", "read_whole"]

"""Explore a table that need not fit in memory. This package needs pyarrow.

One pass counts the design and draws a sample, which gives the cuts and the outcome model. Further
passes add every row to the same tables that a fit in memory fills.
"""

try:
    import pyarrow  # noqa: F401
except ImportError:
    raise ImportError("fit_table needs the extra: pip install 'sklearn-subgroups[table]'") from None

from .folders import open_parquet
from .layout import Layout
from .opening import open_source
from .stream import source_of
from .tables import ParquetFiles
from .types import conform

__all__ = ["Layout", "ParquetFiles", "conform", "open_parquet", "open_source", "source_of"]

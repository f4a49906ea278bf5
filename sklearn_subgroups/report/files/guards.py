"""Refuse a file that is too large or damaged."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..._core.errors import InputError
from ..._core.memory import check_memory

MAX_BYTES, MAX_CELLS = 50 * 10**9, 5 * 10**9
BYTES_PER_CELL = 8
SMALLER = "Keep only the columns that you need, or a random sample of the rows."


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises in the block into an error that names the file."""
    try:
        yield
    except (InputError, ImportError, MemoryError, PermissionError):
        raise
    except UnicodeDecodeError:
        raise InputError(f"{path} is not in UTF-8. Pass --encoding, such as cp1252.") from None
    except Exception as error:  # each parser has errors of its own for a damaged file
        raise InputError(f"{path} is not a valid {kind} file ({error}). Export it again.") from None


def check_size(path: Path, n_bytes: int = 0, n_cells: int = 0) -> None:
    """Refuse a file that is past the limits, or that would not fit in memory once read."""
    if n_bytes > MAX_BYTES or n_cells > MAX_CELLS:
        size = f"{n_cells:,} cells" if n_cells else f"{n_bytes / 1e9:,.0f} GB"
        raise InputError(
            f"{path} holds {size}. The limit is {MAX_BYTES / 1e9:.0f} GB and {MAX_CELLS:,} cells. "
            + SMALLER
        )
    check_memory(3 * n_bytes + 1.5 * BYTES_PER_CELL * n_cells, f"Reading {path}", SMALLER)

"""Refuse work that cannot fit in memory, before the system kills the process for it."""

import functools
import math
import os
from contextlib import suppress
from pathlib import Path

CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def machine_memory() -> float:
    """Bytes of memory. Infinite on Windows, which refuses an oversized allocation by itself."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(n_bytes: float, request: str, remedy: str) -> None:
    """Raise ``MemoryError`` if ``request`` needs more than the machine has."""
    if n_bytes > machine_memory():
        raise MemoryError(
            f"{request} needs about {n_bytes / 2**30:,.1f} GiB of memory, and this machine has "
            f"{machine_memory() / 2**30:,.1f} GiB. {remedy}"
        )

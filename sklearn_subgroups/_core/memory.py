"""Refuse work that cannot fit in memory, before the system kills the process for it."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_CGROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Yield the files that may hold a memory limit on this process.

    They belong to its control groups and to all above them, since a scheduler nests its jobs.
    """
    lines = OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else []
    for line in lines:
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        for folder in (group, *group.parents):
            yield CGROUPS / folder / "memory.max"
            yield CGROUPS / "memory" / folder / "memory.limit_in_bytes"


@functools.cache
def machine_memory() -> float:
    """Return the bytes of memory that this process may use.

    That is infinite on Windows, which refuses an oversized allocation by itself.
    """
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(n_bytes: float, request: str, remedy: str) -> None:
    """Raise ``MemoryError`` if ``request`` needs more than the machine has."""
    if n_bytes > machine_memory():
        raise MemoryError(
            f"{request} needs about {n_bytes / 2**30:,.1f} GiB of memory, and this machine has "
            f"{machine_memory() / 2**30:,.1f} GiB. {remedy}"
        )

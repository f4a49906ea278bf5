"""Time a call, measure its memory, and print it beside the others of its case."""

import ctypes
import gc
import re
import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

STATUS, RESET_PEAK = Path("/proc/self/status"), Path("/proc/self/clear_refs")
# A quick call is repeated for about this long, and its best time counts.
SECONDS_TO_REPEAT, MAX_REPEATS = 5.0, 20


@dataclass(frozen=True)
class Measure:
    seconds: float
    extra_bytes: int


def measure(call: Callable[[], object]) -> Measure:
    """The best of a few runs, and the most memory that the first added to the process."""
    first = _first_run(call)
    times = [first.seconds] if RESET_PEAK.exists() else [_seconds(call)]
    while sum(times) < SECONDS_TO_REPEAT and len(times) < MAX_REPEATS:
        times.append(_seconds(call))
    return Measure(min(times), first.extra_bytes)


def compare(title: str, calls: Mapping[str, Callable[[], object]]) -> dict[str, Measure]:
    """Measure and print each call. Ratios are to the first."""
    print(f"\n{title}\n  {'':58}{'seconds':>9}{'ratio':>9}{'extra MB':>10}")
    results: dict[str, Measure] = {}
    for name, call in calls.items():
        results[name] = result = measure(call)
        ratio = result.seconds / next(iter(results.values())).seconds
        figures = f"{result.seconds:9.4f}{ratio:8.2f}×{result.extra_bytes / 1e6:10.0f}"
        print(f"  {name:58}{figures}", flush=True)
    return results


def _seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def _first_run(call: Callable[[], object]) -> Measure:
    gc.collect()
    if not RESET_PEAK.exists():
        # Off Linux, count what Python and numpy allocate. That misses some peers' C buffers.
        tracemalloc.start()
        seconds = _seconds(call)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return Measure(seconds, peak)
    # Return freed memory to the system, or the call would reuse it unseen.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    RESET_PEAK.write_text("5")
    before = _status_bytes("VmRSS")
    return Measure(_seconds(call), _status_bytes("VmHWM") - before)


def _status_bytes(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", STATUS.read_text())[0])

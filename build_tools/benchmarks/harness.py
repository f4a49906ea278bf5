"""Time a call, measure its memory, and set it beside the others of its case."""

import ctypes
import gc
import re
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

STATUS, RESET_PEAK = Path("/proc/self/status"), Path("/proc/self/clear_refs")
# A quick call is repeated for about this long, and its best time counts.
SECONDS_TO_REPEAT, MAX_REPEATS = 5.0, 30


@dataclass(frozen=True)
class Measure:
    seconds: float
    extra_bytes: int

    @property
    def megabytes(self) -> str:
        return f"{self.extra_bytes / 1e6:,.0f}"


@dataclass(frozen=True)
class Result:
    """One table of the page."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def compare(title: str, calls: Mapping[str, Callable[[], object]], note: str = "") -> Result:
    """Each call's best time, its ratio to the first's, and the memory that it adds."""
    measures = measure(calls)
    reference = next(iter(measures.values())).seconds
    rows = [
        [name, figure(m.seconds), f"{figure(m.seconds / reference)}×", m.megabytes]
        for name, m in measures.items()
    ]
    return Result(title, ["", "seconds", "ratio", "MB"], rows, note)


def measure(calls: Mapping[str, Callable[[], object]]) -> dict[str, Measure]:
    """The calls take turns, so that a slow spell of the machine falls on all alike."""
    first_runs = {name: _first_run(call) for name, call in calls.items()}
    times = {name: [run.seconds] for name, run in first_runs.items()}
    for _ in range(MAX_REPEATS):
        for name, call in calls.items():
            if sum(times[name]) < SECONDS_TO_REPEAT:
                times[name].append(_seconds(call))
    return {name: Measure(min(times[name]), run.extra_bytes) for name, run in first_runs.items()}


def with_r(result: Result, name: str, program: str, rows: pd.DataFrame) -> Result:
    """Add the line of an R program, which is given a CSV of the rows and prints its seconds."""
    if not shutil.which("Rscript"):
        return result
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        rows.to_csv(file.name, index=False)
        seconds = float(subprocess.check_output(["Rscript", "-e", program, file.name]))
    ratio = seconds / float(result.rows[0][1])
    return replace(result, rows=[*result.rows, [name, figure(seconds), f"{figure(ratio)}×", "–"]])


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def _seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def _first_run(call: Callable[[], object]) -> Measure:
    gc.collect()
    if not RESET_PEAK.exists():
        # Off Linux, count what Python and numpy allocate. That misses some peers' C buffers.
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return Measure(_seconds(call), peak)
    # Return freed memory to the system, or the call would reuse it unseen.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    RESET_PEAK.write_text("5")
    before = _status_bytes("VmRSS")
    return Measure(_seconds(call), _status_bytes("VmHWM") - before)


def _status_bytes(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", STATUS.read_text())[0])

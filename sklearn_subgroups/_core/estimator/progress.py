"""Report a fit's steps: to ``verbose``, and to scikit-learn's callbacks where it has them."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # before scikit-learn 1.9

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """This scikit-learn has no callbacks."""

    def with_callbacks(method: Callable[..., Any]) -> Callable[..., Any]:
        return method


__all__ = ["CallbackSupportMixin", "Progress", "report_progress", "with_callbacks"]

# How often a long step reports.
N_MARKS = 20
# Under `verbose`, a step speaks once it has been silent for this many seconds.
SILENCE = 3.0


class Progress:
    """The steps of one fit."""

    def __init__(self, estimator: Any, context: Any) -> None:
        self.estimator = estimator
        self.context = context
        self.started = self.last_said = time.perf_counter()

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Run the block as one task for the callbacks, and report its end to ``verbose``."""
        context = self.context and self.context.subcontext(task_name=name)
        with _task(self.estimator, context), self._heartbeat(name):
            yield
        self._say(name)

    def count(self, name: str, n_done: int, total: int) -> None:
        """Tell ``verbose`` how far a step has come, unless it has just been told something."""
        if time.perf_counter() - self.last_said > SILENCE:
            self._say(f"{name}: {n_done:,} of {total:,}")

    def collect(self, name: str, batches: Iterable[np.ndarray], total: int) -> np.ndarray:
        """Return ``total`` results that arrive in batches as one array; report the share done."""
        n_marks = min(total, N_MARKS)
        context = self.context and self.context.subcontext(task_name=name, max_subtasks=n_marks)
        results, n_done, n_marked = [np.zeros(0)], 0, 0
        with _task(self.estimator, context):
            for batch in batches:
                results.append(batch)
                n_done += len(batch)
                if n_marked < n_marks * n_done // total:
                    self._say(f"{name}: {n_done:,} of {total:,}")
                while n_marked < n_marks * n_done // total:
                    with _task(self.estimator, context and context.subcontext()):
                        n_marked += 1
        return np.concatenate(results)

    @contextmanager
    def _heartbeat(self, name: str) -> Iterator[None]:
        """Name the step at work, if it has nothing to count."""
        has_ended = threading.Event()

        def beat() -> None:
            while not has_ended.wait(SILENCE):
                if time.perf_counter() - self.last_said > 2 * SILENCE:
                    self._say(f"{name}: still at work")

        if self.estimator.verbose:
            threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            has_ended.set()

    def _say(self, text: str) -> None:
        if self.estimator.verbose:
            self.last_said = time.perf_counter()
            elapsed = self.last_said - self.started
            print(f"[{type(self.estimator).__name__}] {text} ({elapsed:.2f} s)", file=sys.stderr)


@contextmanager
def report_progress(estimator: Any, n_steps: int) -> Iterator[Progress]:
    """Open a fit of ``n_steps`` steps, inside a method that is wrapped by ``with_callbacks``."""
    start = getattr(estimator, "_init_callback_context", None)
    context = start and start(max_subtasks=n_steps)
    with _task(estimator, context):
        yield Progress(estimator, context)


@contextmanager
def _task(estimator: Any, context: Any) -> Iterator[None]:
    """Tell the callbacks of ``context``, if there is one, when the block begins and ends."""
    if context:
        context.call_on_fit_task_begin(estimator=estimator)
    yield
    if context:
        context.call_on_fit_task_end(estimator=estimator)

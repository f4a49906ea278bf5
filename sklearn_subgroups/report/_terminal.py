"""What the command shows beside its results."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class Steps:
    """The command's progress bar, if it has one. Call it with a name to start the next step."""

    def __init__(self, bar: Any, n_steps: int) -> None:
        self.bar, self.rows = bar, None
        self.task = bar and bar.add_task("", total=n_steps, completed=-1)

    def __call__(self, name: str) -> None:
        if self.bar:
            self.bar.update(self.task, description=name, advance=1, refresh=True)

    def show_rows(self, n_done: int, n_rows: int) -> None:
        """Show how far a pass over a file has come, on a second bar."""
        if self.bar:
            self.rows = self.bar.add_task("") if self.rows is None else self.rows
            text = f"{n_done:,} of {n_rows:,} rows"
            self.bar.update(self.rows, description=text, completed=n_done, total=n_rows)


@contextmanager
def show_progress(n_steps: int) -> Iterator[Steps]:
    """Yield the command's steps, which draw a bar only if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield Steps(None, n_steps)
        return
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns = (progress.SpinnerColumn(), text, progress.BarColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        yield Steps(bar, n_steps)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)

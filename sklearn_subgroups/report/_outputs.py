"""Write files whole or not at all, and never over an input."""

import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from .._core.errors import InputError


def check_outputs(outputs: Mapping[str, Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a path that could not or must not be written."""
    taken = dict.fromkeys(inputs, "an input")
    for flag, path in outputs.items():
        for other, role in taken.items():
            is_linked = path.exists() and other.exists() and path.samefile(other)
            if is_linked or path.resolve() == other.resolve():
                raise InputError(f"{flag} {path} is also {role}. Choose another name.")
        if path.exists() and not path.is_file():
            raise InputError(f"{flag} {path} is a folder or a device. Give the name of a file.")
        if not path.resolve().parent.is_dir():
            raise InputError(f"{flag} {path} is in a folder that does not exist. Create it first.")
        if not os.access(path.resolve().parent, os.W_OK | os.X_OK):
            raise InputError(f"{flag} {path} is in a folder that you cannot write to. Use another.")
        taken[path] = flag


def write_whole(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Let each writer fill a temporary file, and give those their names once all are done."""
    drafts = {}
    try:
        for path, write in writers.items():
            final = path.resolve()
            # The ending is kept, because joblib compresses by it.
            drafts[final] = final.with_name(f".{os.getpid()}.{final.name[-100:]}")
            if final.exists():  # before a byte is written, so that a private file stays so
                drafts[final].touch()
                shutil.copymode(final, drafts[final])
            write(drafts[final])
        for final, draft in drafts.items():
            draft.replace(final)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def text_writer(text: str) -> Callable[[Path], object]:
    return lambda path: path.write_text(text, encoding="utf-8", errors="replace")

"""The ``sklearn-subgroups`` command."""

import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._core.errors import InputError, on_command
from . import INSTALL
from ._arguments import flag_of, make_parser

USER_ERROR = 2
# The flags that are not named after their parameters.
RENAMED = {"random_state": "--seed", "max_depth": "--depth", "n_groups": "--groups"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, or 2 for the user's mistake."""
    argv = sys.argv[1:] if argv is None else list(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal may lack the signs in the user's data
            stream.reconfigure(errors="backslashreplace")
    options = make_parser().parse_args(argv)
    try:
        from ._analyze import analyze
        from ._explore import demo, explore
        from ._policy import evaluate, policy
        from ._predict import predict

        commands = explore, analyze, policy, evaluate, predict, demo
        next(run for run in commands if run.__name__ == options.command)(options, argv)
    except ImportError as error:
        return _fail(f"This command needs the [report] extra ({error}). {INSTALL}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _fail(f"{error.strerror or error}: {error.filename or 'check the disk'}.")
    except InputError as error:
        name = error.parameter
        flag = "" if name is None else f"{RENAMED.get(name, flag_of(name))} "
        return _fail(flag + on_command(error._parts).lstrip())
    except (MemoryError, ValueError) as error:  # scikit-learn and the readers judge data too
        return _fail(str(error) or "There is too little memory. Use fewer rows or columns.")
    except KeyboardInterrupt:
        return 130
    return 0


def command() -> NoReturn:
    """Run it as a process, which removes its drafts if it is told to stop."""
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    sys.exit(main())


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return USER_ERROR


if __name__ == "__main__":
    command()

"""The ``sklearn-subgroups`` command."""

import os
import sys
from collections.abc import Sequence

from .._core import errors
from . import INSTALL
from ._arguments import METHODS, flag_of, make_parser

USER_ERROR = 2
SHARED_NAMES = ("alpha", "gamma", "measure", "horizon", "margin", "min_size")
# The library's words, in the command's terms.
WORDS = {
    **{estimator.__name__: f"--method {name}" for name, estimator in METHODS.items()},
    errors.OF_X: "",
    errors.DROP_IT: "Leave it out with --exclude",
    errors.USE_FOLDS: "",
    errors.SEEDS: "0 or more",
    "random_state=": "--seed ",
    **{f"{name}=": f"{flag_of(name)} " for name in SHARED_NAMES},
    "max_depth=": "--depth ",
    errors.IGNORE_GAPS: "--missing ignore",
    errors.EXPLORER: "the command 'explore'",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    options = make_parser().parse_args(argv)
    try:
        from ._analyze import analyze
        from ._explore import demo, explore
        from ._predict import predict

        commands = {"explore": explore, "analyze": analyze, "predict": predict, "demo": demo}
        commands[options.command](options, argv)
    except ImportError as error:
        return _fail(f"This command needs the [report] extra ({error}). {INSTALL}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _fail(f"{error.strerror or error}: {error.filename or 'check the disk'}.")
    except errors.InputError as error:
        return _fail(error._in_words(WORDS))
    except (MemoryError, ValueError) as error:  # scikit-learn and the readers judge data too
        return _fail(str(error) or "There is too little memory. Use fewer rows or columns.")
    except KeyboardInterrupt:
        return 130
    return 0


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return USER_ERROR


if __name__ == "__main__":
    sys.exit(main())

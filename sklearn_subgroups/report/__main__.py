"""The ``sklearn-subgroups`` command."""

import os
import re
import sys
from collections.abc import Sequence

from . import INSTALL
from ._arguments import make_parser

USER_ERROR = 2
# The library's remedies, in the command's terms.
REMEDIES = {
    r'pass missing="ignore" to make_target': "pass --missing ignore",
    r'build the target with make_target\(\.\.\., missing="ignore"\)': "pass --missing ignore",
    r"Drop it from X": "Leave it out with --exclude",
    r"(Column '[^']*') of X": r"\1",
    r"^(alpha|gamma)=": r"--\1 ",
    r"^random_state=(\S+) is not a seed.*": r"--seed \1 is not allowed. Use 0 or more.",
    r"\bSignificanceTreeClassifier\b": "--method tree",
    r"\bTESSScanner\b": "--method scan",
    r"\bGATESBands\b": "--method bands",
    r"\bCrossfitI3\b": "--method individuals",
    r"\bMatchedSubgroupSelector\b": "--method matched",
    r" In cross-validation, .*": "",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    options = make_parser().parse_args(argv)
    try:
        from . import _analyze, _predict

        {"analyze": _analyze.analyze, "demo": _analyze.demo, "predict": _predict.predict}[
            options.command
        ](options, argv)
    except ImportError as error:
        return _fail(f"This command needs the [report] extra ({error}). {INSTALL}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _fail(f"{error.strerror or error}: {error.filename or 'check the disk'}.")
    except (MemoryError, TypeError, ValueError) as error:
        message = str(error) or "There is too little memory. Use fewer rows or columns."
        for pattern, replacement in REMEDIES.items():
            message = re.sub(pattern, replacement, message)
        return _fail(message)
    except KeyboardInterrupt:
        return 130
    return 0


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return USER_ERROR


if __name__ == "__main__":
    sys.exit(main())

"""One HTML page for fitted estimators, and the ``sklearn-subgroups`` command."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._page import Report, build_report

__all__ = ["Report", "build_report"]

INSTALL = "Install it with: pip install 'sklearn-subgroups[report]'"


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command can start without the extra and say what it lacks.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from . import _page
    except ImportError as error:
        raise ImportError(f"Reports need the [report] extra. {INSTALL}") from error
    return getattr(_page, name)

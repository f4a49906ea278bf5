"""Find who an experiment helped, and keep an error guarantee."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    # On first use, so that the command's --help need not wait for scikit-learn and pandas.
    def __getattr__(name: str) -> Any:
        if name.startswith("_") and name != "__all__":  # one of our modules is being imported
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        public = import_module("._public", __name__)
        globals().update({own: getattr(public, own) for own in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})

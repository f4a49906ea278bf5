"""The base of the displays, and what they read from a fitted estimator."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeVar

from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._core.errors import InputTypeError
from .._core.estimator.composite import unwrap
from .._core.experiment import SampleCounts
from .._core.text.measure_words import effect_name

WIDTH = 6.2  # inches

Self = TypeVar("Self", bound="Display")


class Display(ABC):
    """A picture that can be drawn again without the estimator.

    Each has a ``from_estimator``, which also finds the estimator at the end of a pipeline or a
    search.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    _caption: ClassVar[str]  # in a report

    @property
    def figure_size(self) -> tuple[float, float]:
        """The size in inches that suits it."""
        return WIDTH, 3.4

    def plot(self: Self, ax: Axes | None = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        if ax is None:
            import matplotlib.pyplot as plt  # it starts a backend, which a report has no use for

            _, ax = plt.subplots(figsize=self.figure_size, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...


def find(fitted: Any, kind: type, display: type, or_with: str = "") -> Any:
    """Return the estimator at the end of a pipeline or a search.

    It must be a fitted ``kind``, or have the attribute ``or_with``. The error names ``display``.
    """
    if hasattr(last := unwrap(fitted)[1], or_with):
        return last
    if not isinstance(last, kind):
        raise InputTypeError(
            f"{display.__name__} draws a {kind.__name__}, not a {type(last).__name__}."
        )
    check_is_fitted(last)
    return last


def outcome_label(counts: SampleCounts) -> str:
    return counts.labels.title(counts.labels.outcome or "the outcome")


def arm_labels(counts: SampleCounts) -> tuple[str, str]:
    return counts.labels.treated or "treated", counts.labels.control or "control"


def effect_label(counts: SampleCounts) -> str:
    """Return an axis label for the effect, with the outcome and the order of the arms."""
    treated, control = arm_labels(counts)
    name = effect_name(counts.measure, outcome_label(counts))
    arms = f" ({treated} {'over' if counts.measure.is_ratio else 'less'} {control})"
    return name[0].upper() + name[1:] + (arms if counts.has_arms else "")

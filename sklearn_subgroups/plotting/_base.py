"""What the displays share: their colours, their text, and finding the estimator to draw."""

import re
import textwrap
from abc import ABC, abstractmethod
from typing import Any, TypeVar

from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._core.composite import unwrap
from .._core.errors import InputTypeError
from .._core.experiment import SampleCounts

# From Okabe and Ito's palette for colour-blind readers. Shapes or words say the same as colours.
BLUE, ORANGE, GREY, LIGHT = "#0072B2", "#D55E00", "#595959", "#BFBFBF"
WIDTH = 6.2  # inches

Self = TypeVar("Self", bound="Display")


class Display(ABC):
    """A picture that can be drawn again without the estimator.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    @classmethod
    def from_estimator(cls: type[Self], estimator: Any, *, ax: Axes | None = None) -> Self:
        """Draw a fitted estimator, also at the end of a pipeline or a search."""
        return cls._of(estimator).plot(ax)

    @classmethod
    @abstractmethod
    def _of(cls: type[Self], estimator: Any) -> Self:
        """The display, not yet drawn."""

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


def find(fitted: Any, kind: type, display: type) -> Any:
    """The estimator at the end of a pipeline or a search, which must be of this ``kind``."""
    last = unwrap(fitted)[1]
    if not isinstance(last, kind):
        raise InputTypeError(
            f"{display.__name__} draws a {kind.__name__}, not a {type(last).__name__}."
        )
    check_is_fitted(last)
    return last


def label(text: str, width: int = 60, max_lines: int = 2) -> str:
    """The user's text, wrapped, and safe from being read as a formula."""
    lines = textwrap.wrap(re.sub(r"[\x00-\x1f]", " ", text), width, break_on_hyphens=False)
    if len(lines) > max_lines:  # the end holds the value or the threshold, so the middle goes
        lines = [*lines[: max_lines - 1], "… " + " ".join(lines)[2 - width :]]
    return "\n".join(lines).replace("$", r"\$")


def outcome_label(counts: SampleCounts) -> str:
    return counts.labels.outcome or "the outcome"


def arm_labels(counts: SampleCounts) -> tuple[str, str]:
    return counts.labels.treated or "treated", counts.labels.control or "control"


def effect_label(counts: SampleCounts) -> str:
    treated, control = arm_labels(counts)
    return f"Effect on {outcome_label(counts)}" + (
        f" ({treated} less {control})" if counts.has_arms else ""
    )


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", wrap=True)


def legend(ax: Axes, n_columns: int = 2) -> None:
    """Above the plot, where it hides nothing."""
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=n_columns, frameon=False, borderaxespad=0.2
    )


def say_instead(ax: Axes, text: str) -> None:
    ax.text(
        0.5, 0.5, label(text, 60, 4), ha="center", va="center", color=GREY, transform=ax.transAxes
    )
    ax.set_axis_off()

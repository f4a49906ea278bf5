"""The README's picture: how often a subgroup is "found" where there is no effect."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .cells import Rate
from .effect import MAIN_DESIGNS

LABELS = ("plain", "heavy tails", "rare events", "strata", "pairs", "clusters", "propensities")
BARS = {
    "usual workflow": ("Fit a tree, test its best leaf", "#D55E00"),
    "tree level": ("SignificanceTreeClassifier", "#0072B2"),
}


def draw(results: Mapping[str, Sequence[Rate]], path: Path) -> None:
    figure = Figure((7.6, 2.3), layout="constrained")
    ax, places = figure.subplots(), np.arange(len(LABELS))
    for shift, (cell, (label, colour)) in zip((-0.2, 0.2), BARS.items(), strict=True):
        rates = [results[f"{cell}: {design}"][0].value for design in MAIN_DESIGNS]
        bars = ax.bar(places + shift, rates, 0.38, color=colour, label=label)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        ax.bar_label(bars, [f"{rate:.0%}" for rate in rates], padding=2, size="small", bbox=backing)
    ax.axhline(0.05, color="#595959", ls="--", linewidth=0.8, zorder=0, label="Promised: 5%")
    ax.set_xticks(places, LABELS)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0.01, y=0.12)
    figure.suptitle("The treatment does nothing. How often is a subgroup confirmed?", size="medium")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    path.parent.mkdir(exist_ok=True)
    with matplotlib.rc_context({"svg.hashsalt": path.name, "svg.fonttype": "path"}):
        figure.savefig(path, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))

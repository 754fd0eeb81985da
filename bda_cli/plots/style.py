"""The look that all figures share. Nothing here touches pyplot or its global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from bda_cli.common.files import atomically
from bda_cli.common.text import printable

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
)

_SETTINGS: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 120,
    "text.usetex": False,
}


@contextmanager
def drawing(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches, saved to `path` at the end."""
    with mpl.rc_context(_SETTINGS), np.errstate(all="ignore"):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with atomically(path) as partial:
            figure.savefig(partial, format=path.suffix[1:])


def text(words: str, length: int = 60) -> str:
    """A user's words as a label: never mathtext, never hidden by a leading underscore, never long."""
    words = printable(words if len(words) <= length else "…" + words[1 - length :])
    return " " * words.startswith("_") + words.replace("$", r"\$")


def legend_below(figure: Figure, columns: int = 5) -> None:
    """One legend for all panels, where it covers nothing."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
    for handle in filter(None, legend.legend_handles):
        handle.set_alpha(1)


def log_scale(axes: Any) -> None:
    """A logarithmic vertical axis, if there is anything positive to show on it."""
    if axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="mask")
    if axes.dataLim.y1 > 1e100:  # the ticks of a diverging run would overflow
        axes.set_ylim(min(axes.dataLim.minposy, 1e99), 1e100)

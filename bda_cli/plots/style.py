"""The look that all figures share. Nothing here touches pyplot or its global state."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import matplotlib as mpl
import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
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
def styled() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), np.errstate(all="ignore"):
        yield


class Sheet(Figure):
    """A figure of that size in inches."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def save(self, path: Path) -> Path:
        with atomically(path) as partial:
            self.savefig(partial, format=path.suffix[1:])
        return path

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """With TrueType fonts, since journals refuse those of Type 3."""
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **keywords)

    def shown(self) -> Self:
        """Inline, where this runs in a notebook."""
        if getattr(getattr(sys.modules.get("IPython"), "get_ipython", bool)(), "kernel", None):
            import_module("IPython.display").display(self)
        return self

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


@contextmanager
def drawing(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved to `path` at the end."""
    with styled():
        figure = Sheet(width, height)
        yield figure
        figure.save(path)


def date_ticks(axes: Any, time: Any) -> None:
    if time.dtype.kind == "M":
        formatter = ConciseDateFormatter(axes.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(formatter)


def text(words: str, length: int = 60) -> str:
    """A user's words as a label: never mathtext, never hidden by a leading underscore, never long."""
    words = printable(words if len(words) <= length else "…" + words[1 - length :])
    words = words.replace("$", r"\$")
    return f" {words}" if words.startswith("_") else words


def legend_below(figure: Figure, columns: int = 5) -> None:
    """One legend for all panels, where it covers nothing."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
    for handle in filter(None, legend.legend_handles):
        if isinstance(handle, Line2D):
            handle.set(alpha=1, linewidth=1.3, markersize=5)
        elif (handle.get_alpha() or 1) < 1:
            handle.set_alpha(0.4)


def log_scale(axes: Any) -> None:
    """A logarithmic vertical axis, if there is anything positive to show on it."""
    if axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="mask")
    if axes.dataLim.y1 > 1e100:  # the ticks of a diverging run would overflow
        axes.set_ylim(min(axes.dataLim.minposy, 1e99), 1e100)

"""A score against one swept key, with a curve for each value of another, and a panel for each of the rest."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bda_cli.common.errors import InputError, quoted
from bda_cli.plots.style import COLOURS, Sheet, legend_below, log_scale, text
from bda_cli.plots.sweep import medians
from bda_cli.plots.words import of_key, of_score
from bda_cli.results.tables import Setting, grouped, label, swept_key

_MARKERS = "os^Dv<>p"
_PANELS = 12


def curves(rows: Sequence[Setting], score: str, x: str | None, by: str | None, log: Collection[str]) -> Sheet:
    """`log` names the axes, x and y, that are logarithmic."""
    if not set(log) <= {"x", "y"}:
        raise InputError(f"--log is {quoted(','.join(log))}. Give x, y or x,y.")
    by = by and swept_key(rows, by, "--by")
    others = [key for key in rows[0].values if key != by]
    others.sort(key=lambda key: not _is_numeric(rows, key))
    x = swept_key(rows, x or (others or [by or ""])[0], "--x")
    others = [key for key in others if key != x]
    by = by or (others.pop(0) if others else None)
    panels = grouped(rows, others)
    if len(panels) > _PANELS:
        raise InputError(f"{', '.join(others)} would make {len(panels)} panels. Plot a smaller sweep.")
    if "x" in log and not (_is_numeric(rows, x) and min(row.values[x] or 0 for row in rows) >= 0):
        raise InputError(f"--log x needs numbers above 0, which {x} does not have. Leave it out.")

    across = min(len(panels), 3)
    down = -(-len(panels) // across)
    figure = Sheet(1.6 + 3.9 * across, 1 + 3 * down)
    names = list(grouped(rows, [by] if by else []))
    first = None
    for number, (values, own) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, number, sharex=first, sharey=first)
        first = first or axes
        for name, points in grouped(own, [by] if by else []).items():
            words = _words([by] if by else [], name) or "median and its 68% interval"
            _curve(axes, points, score, x, _positions(rows, x), names.index(name), words)
        axes.set(title=_words(others, values), xlabel=of_key(x), ylabel=of_score(score))
        _scales(axes, rows, x, log)
    legend_below(figure, 3 * across)
    return figure


def _is_numeric(rows: Sequence[Setting], key: str) -> bool:
    return all(type(row.values[key]) in (int, float, type(None)) for row in rows)


def _positions(rows: Sequence[Setting], key: str) -> dict[str, float]:
    """Along the axis, by the label of each value. A number lies at itself."""
    if _is_numeric(rows, key):
        return {label(row.values[key]): row.values[key] for row in rows if row.values[key] is not None}
    return {name: i for i, (name,) in enumerate(grouped(rows, [key]))}


def _words(keys: Sequence[str], values: Sequence[str]) -> str:
    """The name of a method speaks for itself."""
    pairs = zip(keys, values, strict=True)
    return ", ".join(f"{of_key(key)} = {text(value)}" if "." in key else text(value) for key, value in pairs)


def _curve(
    axes: Any,
    rows: Sequence[Setting],
    score: str,
    key: str,
    positions: dict[str, float],
    number: int,
    name: str,
) -> None:
    colour = COLOURS[number % len(COLOURS)]
    if label(rows[0].values[key]) not in positions:  # a method without that key
        axes.axhline(medians(rows, score)[0][0], color=colour, linestyle="--", label=name)
        return
    rows = sorted(rows, key=lambda row: positions[label(row.values[key])])
    at = np.array([positions[label(row.values[key])] for row in rows], float)
    value, error = medians(rows, score)
    marker = _MARKERS[number % len(_MARKERS)]
    axes.errorbar(at, value, error, marker=marker, color=colour, capsize=3, markersize=4, label=name)
    diverged = at[[row.count("diverged") > 0 for row in rows]]
    if len(diverged):
        top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(diverged, np.full(len(diverged), 1 - 0.03 * number), "x", color=colour, **top)
        axes.plot([], [], "x", color="0.4", label="some or all seeds diverged")


def _scales(axes: Any, rows: Sequence[Setting], key: str, log: Collection[str]) -> None:
    positions = _positions(rows, key)
    if not _is_numeric(rows, key):
        axes.set_xticks(list(positions.values()), [text(name, 16) for name in positions])
    elif "x" in log and min(positions.values()) > 0:
        axes.set_xscale("log")
    elif "x" in log:
        axes.set_xscale("symlog", linthresh=min(filter(None, positions.values()), default=1))
    if "y" in log:
        log_scale(axes)

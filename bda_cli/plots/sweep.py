"""A score over the keys of a sweep."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from bda_cli.plots.style import BLUE, VERMILION, Sheet, legend_below, log_scale, text
from bda_cli.plots.words import of_key, of_score
from bda_cli.results.tables import Setting, label


def sweep(rows: Sequence[Setting], score: str) -> Sheet:
    """A curve over one numeric key, a heat map over two keys, and bars otherwise."""
    keys = list(rows[0].values)
    title = "Medians over seeds" if any(len(row.runs) > 1 for row in rows) else "One seed each"
    if len(keys) == 2 and all(value is not None for row in rows for value in row.values.values()):
        width, height = (len(_levels(rows, key)) for key in reversed(keys))
        figure = Sheet(min(3.5 + 0.9 * width, 20), min(2 + 0.55 * height, 20))
        heat_map(figure.subplots(), rows, score).set_title(title)
    elif len(keys) == 1 and all(type(row.values[keys[0]]) in (int, float) for row in rows):
        figure = Sheet(6.5, 4.4)
        curve(figure.subplots(), rows, score, "median and its 68% interval").set_title(title)
        legend_below(figure)
    else:
        figure = Sheet(7.5, min(1.6 + 0.35 * len(rows), 60))
        bars(figure.subplots(), rows, score).set_title(title)
        legend_below(figure)
    return figure


def _levels(rows: Sequence[Setting], key: str) -> list[str]:
    return list(dict.fromkeys(label(row.values[key]) for row in rows))


def medians(rows: Sequence[Setting], score: str) -> tuple[Any, Any]:
    """The values, and the error bars below and above; NaN where not finite."""
    table = np.array([row.median(score) for row in rows])
    value, low, high = np.where(np.isfinite(table), table, np.nan).T
    return value, np.nan_to_num([value - low, high - value]).clip(0)


def _wide(values: Any, factor: float) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() > factor * finite.min())


def _remark(row: Setting, score: str) -> str:
    diverged = row.count("diverged")
    if diverged:
        return f"{diverged}/{len(row.runs)} diverged"
    return "no result" if math.isnan(row.median(score).value) else ""


def curve(axes: Any, rows: Sequence[Setting], score: str, name: str) -> Any:
    (key,) = rows[0].values
    rows = sorted(rows, key=lambda row: row.values[key])
    x = np.array([row.values[key] for row in rows], dtype=float)
    value, error = medians(rows, score)
    axes.errorbar(x, value, error, fmt="o-", color=BLUE, capsize=3, markersize=4, label=name)
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    axes.set(xlabel=of_key(key), ylabel=of_score(score))
    if x[0] >= 0 and _wide(x[x > 0], 30):  # with 0, if it is there, a decade below the rest
        axes.set_xscale("log") if x[0] else axes.set_xscale("symlog", linthresh=x[x > 0][0], linscale=0.9)
    axes.autoscale_view()
    for words, marker in (("diverged", "x"), ("no result", "o")):
        failed = [at for at, row in zip(x, rows, strict=True) if words in _remark(row, score)]
        if failed:
            legend = "some or all seeds diverged" if words == "diverged" else words
            top = axes.get_xaxis_transform()
            axes.plot(
                failed,
                [0.97] * len(failed),
                marker,
                color=VERMILION,
                fillstyle="none",
                transform=top,
                label=legend,
            )
            axes.margins(y=0.12)
    if _wide(value, 15):
        log_scale(axes)
    return axes


def bars(axes: Any, rows: Sequence[Setting], score: str) -> Any:
    value, error = medians(rows, score)
    axes.barh(range(len(rows)), value, color=BLUE, label="median")
    axes.errorbar(
        value, range(len(rows)), xerr=error, fmt="none", color="black", capsize=3, label="68% interval"
    )
    names = [
        text(", ".join(label(value) for value in row.values.values() if value is not None) or "null")
        for row in rows
    ]
    axes.set(yticks=range(len(rows)), yticklabels=names, xlabel=of_score(score), ylim=(len(rows) - 0.5, -0.5))
    axes.set(ylabel=", ".join(map(of_key, rows[0].values)), xscale="log" if _wide(value, 100) else "linear")
    for i, row in enumerate(rows):
        words = f"{value[i]:.3g}  {_remark(row, score)}".removeprefix("nan  ")
        end = np.nan_to_num(value[i] + error[1, i], nan=axes.get_xlim()[0])
        axes.annotate(words, (end, i), xytext=(4, 0), textcoords="offset points", va="center")
    return axes


def heat_map(axes: Any, rows: Sequence[Setting], score: str) -> Any:
    down, across = rows[0].values
    levels = _levels(rows, down), _levels(rows, across)
    cells = [
        (levels[0].index(label(row.values[down])), levels[1].index(label(row.values[across]))) for row in rows
    ]
    grid = np.full((len(levels[0]), len(levels[1])), np.nan)
    grid[tuple(np.transpose(cells))] = value = medians(rows, score)[0]
    wide = _wide(value, 5)
    image = axes.imshow(grid, cmap="cividis", norm=LogNorm() if wide else Normalize(), aspect="auto")
    bar = axes.figure.colorbar(image, ax=axes, label=of_score(score), format="%g")
    if wide:
        bar.set_ticks(
            [float(f"{tick:.2g}") for tick in np.geomspace(1.05 * image.norm.vmin, 0.95 * image.norm.vmax, 5)]
        )
        bar.minorticks_off()
    for (i, j), row in zip(cells if len(rows) <= 400 else [], rows, strict=False):
        known = np.isfinite(grid[i, j])
        words = "\n".join(
            filter(None, [f"{grid[i, j]:.3g}" if known else "", _remark(row, score).replace(" ", "\n")])
        )
        dark = known and image.norm(grid[i, j]) < 0.55
        axes.text(j, i, words, ha="center", va="center", fontsize=8, color="white" if dark else "black")
    axes.set(
        yticks=range(len(levels[0])), yticklabels=[text(each, 20) for each in levels[0]], ylabel=of_key(down)
    )
    axes.set(
        xticks=range(len(levels[1])),
        xticklabels=[text(each, 12) for each in levels[1]],
        xlabel=of_key(across),
    )
    return axes

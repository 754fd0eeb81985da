"""How well a run went, over time."""

from pathlib import Path
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.plots.style import BLACK, BLUE, GREEN, SKY, VERMILION, drawing, legend_below, log_scale, text
from bda_cli.results import Result

_POINTS = 500


def _binned(result: Result, name: str) -> tuple[Array, Array]:
    """A series as medians over at most `_POINTS` stretches of time, and over the members."""
    time = result["time"]
    stride = -(-len(time) // (20 * _POINTS))
    time, values = time[::stride], np.ma.masked_invalid(result.read(name, np.s_[::stride]))
    size = -(-len(time) // _POINTS)
    count = len(time) // size
    medians = np.ma.median(values[: count * size].reshape(count, -1), axis=1)
    return time[: count * size].reshape(count, -1).mean(axis=1), medians.filled(np.nan)


def _line(axes: Any, result: Result, name: str, label: str, colour: str, style: str = "-") -> None:
    if name in result:
        axes.plot(*_binned(result, name), style, color=colour, label=label, linewidth=1)


def errors(result: Result, path: Path) -> None:
    panels = {"": "error and spread\n(rms over components)"} if "truth/state" in result else {}
    panels["innovation"] = "innovation\n‖y − forecast‖"
    if "forecast/residual" in result:
        panels |= {"residual": "residual ‖g‖", "oscillatory_energy": "oscillatory\nenergy"}
    with drawing(path, 9, 1.4 + 1.7 * len(panels)) as figure:
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (name, label) in zip(column, panels.items(), strict=True):
            _line(axes, result, f"forecast/{name or 'rmse'}", "forecast", BLUE)
            if name:
                _line(axes, result, f"analysis/{name}", "analysis", VERMILION)
            else:
                _line(axes, result, "forecast/rms_spread", "forecast spread", GREEN, "--")
            axes.set_ylabel(label)
            log_scale(axes)
        column[-1].set_xlabel("time")
        size = -(-len(result["time"]) // _POINTS)
        figure.suptitle("Error and balance" + f" (medians over {size} analyses)" * (size > 1))
        legend_below(figure)


def ranks(result: Result, path: Path) -> None:
    counts = result["forecast/rank"]
    edges = np.unique(np.linspace(0, len(counts), 42).round().astype(int))
    shares = np.add.reduceat(counts, edges[:-1]) / np.diff(edges) / max(counts.sum(), 1)
    with drawing(path, 6.5, 4) as figure:
        axes = figure.subplots()
        axes.bar(
            edges[:-1] - 0.5,
            shares,
            np.diff(edges),
            align="edge",
            color=SKY,
            edgecolor="white",
            label="this run",
        )
        axes.axhline(1 / len(counts), color=BLACK, linestyle="--", label="a calibrated ensemble")
        ranked = "truth" if "truth/state" in result else "observation"
        axes.set(
            xlabel=f"forecast members below the {ranked}", ylabel="share of cases", title="Rank histogram"
        )
        axes.locator_params("x", integer=True)
        legend_below(figure)


def estimates(result: Result, path: Path) -> None:
    names, time = result["parameter"][:12], result["time"]
    mean, spread = result["estimate/mean"], result["estimate/spread"]
    with drawing(path, 8, 1.4 + 2 * len(names)) as figure:
        column = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for i, (axes, name) in enumerate(zip(column, names, strict=True)):
            low, high = mean[:, i] - 2 * spread[:, i], mean[:, i] + 2 * spread[:, i]
            axes.fill_between(time, low, high, color=SKY, alpha=0.4, linewidth=0, label="±2 spreads")
            axes.plot(time, mean[:, i], color=BLUE, label="analysis mean")
            axes.set_ylabel(text(name))
        column[-1].set_xlabel("time")
        figure.suptitle("Estimated parameters")
        legend_below(figure)

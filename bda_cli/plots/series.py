"""How well a run went, over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.statistics import autocorrelation
from bda_cli.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    PURPLE,
    SKY,
    VERMILION,
    Sheet,
    date_ticks,
    legend_below,
    log_scale,
    text,
)
from bda_cli.plots.tracks import Stored, on_axis, time_label

_POINTS = 500


def _binned(result: Stored, name: str) -> tuple[Array, Array]:
    """A series as medians over at most `_POINTS` stretches of time, and over the members."""
    time = on_axis(result)
    stride = -(-len(time) // (20 * _POINTS))
    time = time[::stride]
    values = np.ma.masked_invalid(result.read(name, np.s_[::stride]))
    size = -(-len(time) // _POINTS)
    count = len(time) // size
    medians = np.ma.median(values[: count * size].reshape(count, -1), axis=1)
    return time[size // 2 : count * size : size], medians.filled(np.nan)


def _line(axes: Any, result: Stored, name: str, label: str, colour: str, style: str = "-") -> None:
    if name in result:
        axes.plot(*_binned(result, name), style, color=colour, label=label, linewidth=1)


def errors(result: Stored) -> Sheet:
    panels = {"": "error and spread\n(rms over components)"} if "truth/state" in result else {}
    panels["innovation"] = "innovation\n‖y − forecast‖"
    if "forecast/oscillatory_energy" in result:
        panels |= {"residual": "residual ‖g‖", "oscillatory_energy": "oscillatory\nenergy"}
    elif "forecast/residual" in result:
        panels["residual"] = "residual ‖r‖"
    figure = Sheet(9, 1.4 + 1.7 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (name, label) in zip(column, panels.items(), strict=True):
        _line(axes, result, f"forecast/{name or 'rmse'}", "forecast", BLUE)
        if name:
            _line(axes, result, f"analysis/{name}", "analysis", VERMILION)
        else:
            _line(axes, result, "forecast/rms_spread", "forecast spread", GREEN, "--")
        axes.set_ylabel(label)
        log_scale(axes)
    column[-1].set_xlabel(time_label(result))
    date_ticks(column[-1], on_axis(result))
    size = -(-len(result["time"]) // _POINTS)
    figure.suptitle(f"Error and balance (medians over {size} analyses)" if size > 1 else "Error and balance")
    legend_below(figure)
    return figure


def ranks(result: Stored) -> Sheet:
    counts = result["forecast/rank"]
    edges = np.unique(np.linspace(0, len(counts), 42).round().astype(int))
    shares = np.add.reduceat(counts, edges[:-1]) / np.diff(edges) / max(counts.sum(), 1)
    figure = Sheet(6.5, 4)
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
    axes.set(xlabel=f"forecast members below the {ranked}", ylabel="share of cases", title="Rank histogram")
    axes.locator_params("x", integer=True)
    legend_below(figure)
    return figure


def estimates(result: Stored) -> Sheet:
    names = result["parameter"][:12]
    time = on_axis(result)
    mean = result["estimate/mean"]
    spread = result["estimate/spread"]
    figure = Sheet(8, 1.4 + 2 * len(names))
    column = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for i, (axes, name) in enumerate(zip(column, names, strict=True)):
        low = mean[:, i] - 2 * spread[:, i]
        high = mean[:, i] + 2 * spread[:, i]
        if name in result.legend.get("positive", ()):  # as a logarithm, which is how it was estimated
            low, high = (mean[:, i] * np.exp(side * 2 * spread[:, i] / mean[:, i]) for side in (-1, 1))
        axes.fill_between(time, low, high, color=SKY, alpha=0.4, linewidth=0, label="±2 spreads")
        axes.plot(time, mean[:, i], color=BLUE, label="analysis mean")
        axes.set_ylabel(text(name))
    column[-1].set_xlabel(time_label(result))
    date_ticks(column[-1], on_axis(result))
    figure.suptitle("Estimated parameters")
    legend_below(figure)
    return figure


def innovations(result: Stored, names: Sequence[str] | None = None) -> Sheet:
    """Sound ones are white noise, with a standard deviation of 1."""
    observed = list(result["observed"])
    time = on_axis(result)
    shown = [name for name in names or () if name in observed] or observed[:4]
    figure = Sheet(11, 1.5 + 1.6 * len(shown))
    grid = figure.subplots(len(shown), 2, sharex="col", squeeze=False, width_ratios=[3, 1.4])
    for (course, lags), name in zip(grid, shown, strict=True):
        z, wild = (
            result.read(each, np.s_[:, observed.index(name)])
            for each in ("forecast/standardised_innovation", "observations/rejected")
        )
        kept = np.flatnonzero(~np.isnan(z) & (wild == 0))
        rows = kept[:: len(kept) // 5000 + 1]
        course.axhspan(-2, 2, color=SKY, alpha=0.3, linewidth=0, label="where 95% should lie")
        course.plot(
            time[rows], z[rows], ".", color=BLUE, markersize=2 if len(rows) > 400 else 4, label="innovation"
        )
        if wild.any():
            course.plot(
                time[wild > 0],
                z[wild > 0].clip(-6, 6),
                "x",
                color=PURPLE,
                markersize=5,
                label="rejected, drawn at ±6 at most",
            )
        course.set_ylabel(text(name))
        count = min(30, len(kept) // 3)
        if count:
            lags.axhspan(*np.array([-2, 2]) / np.sqrt(len(kept)), color=SKY, alpha=0.3, linewidth=0)
            lags.vlines(np.arange(1, count + 1), 0, autocorrelation(z[kept], count), color=BLUE, linewidth=2)
            lags.locator_params("x", integer=True)
    grid[0, 0].set_title("Measured less forecast, in standard deviations")
    grid[0, 1].set_title("Its autocorrelation")
    grid[-1, 0].set_xlabel(time_label(result))
    grid[-1, 1].set_xlabel("lag, in measurements")
    date_ticks(grid[-1, 0], time)
    legend_below(figure)
    return figure

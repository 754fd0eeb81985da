"""Scattered observations, and the increment that they make."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bda_cli.plots.style import BLACK, BLUE, PURPLE, SKY, VERMILION, Sheet, date_ticks, legend_below, text
from bda_cli.plots.tracks import Stored, on_axis, time_label
from bda_cli.results.increment import Increment

_POINTS = 5000  # in a panel, beyond which they are thinned
_FIELDS = 6


def network(run: Stored) -> Sheet:
    """For each field: where it was observed, and the innovations over time."""
    fields = run["observations/field"]
    z = run["forecast/standardised_innovation"]
    wild = run["observations/rejected"] > 0
    axes = [name for name in "xyz" if f"observations/{name}" in run][:2]
    time = np.broadcast_to(on_axis(run)[:, None], z.shape)
    shown = np.unique(fields)[:_FIELDS].tolist()
    figure = Sheet(11, 1.3 + 3.2 * len(shown))
    for (chart, course), number in zip(
        figure.subplots(len(shown), 2, squeeze=False, width_ratios=[2, 3]), shown, strict=True
    ):
        name = text(run.legend.get("fields", ["x"])[number])
        own = (fields == number) & ~np.isnan(z)
        thinned = np.s_[:: int(own.sum()) // _POINTS + 1]
        across, up = [*(run[f"observations/{axis}"] for axis in axes), time][:2]
        last = own & (time == time[own][-1])
        chart.plot(
            across[own][thinned], up[own][thinned], ".", color=SKY, markersize=1.5, label="at any time"
        )
        chart.plot(across[last], up[last], ".", color=BLACK, markersize=4, label="at the last time")
        chart.set(
            title=f"Where {name} is observed",
            xlabel="x (cells)",
            ylabel=f"{axes[1]} (cells)" if axes[1:] else "time",
        )
        course.axhspan(-2, 2, color=SKY, alpha=0.3, linewidth=0, label="where 95% should lie")
        course.plot(time[own & ~wild][thinned], z[own & ~wild][thinned], ".", color=BLUE, markersize=2)
        if (own & wild).any():
            course.plot(
                time[own & wild],
                z[own & wild].clip(-6, 6),
                "x",
                color=PURPLE,
                label="rejected, drawn at ±6 at most",
            )
        course.set(title="Measured less forecast, in standard deviations", xlabel=time_label(run))
        date_ticks(course, time)
    legend_below(figure)
    return figure


def increments(fields: Mapping[str, Increment]) -> Sheet:
    """A map for each field, at the level where it changes most; or a curve."""
    names = list(fields)[:_FIELDS]
    columns = min(len(names), 3)
    figure = Sheet(1 + 4.4 * columns, 0.8 + 3.6 * -(-len(names) // columns))
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(-(-len(names) // columns), columns, number)
        increment = fields[name]
        (_map if len(increment.axes) > 1 else _curve)(axes, text(name), increment)
    figure.suptitle("Increment of the mean: analysis less forecast")
    if any(len(fields[name].places) for name in names):
        legend_below(figure)
    return figure


def _largest(values: Any, axes: int) -> tuple[Any, int]:
    layers = values.reshape(-1, *values.shape[-axes:])
    level = int(np.nansum(layers.reshape(len(layers), -1) ** 2, axis=1).argmax())
    return layers[level], level


def _map(axes: Any, name: str, increment: Increment) -> None:
    *levels, (up, y), (across, x) = increment.axes.items()
    values, level = _largest(increment.values, 2)
    limit = float(np.nanmax(np.abs(values))) or 1
    axes.set_facecolor("0.75")  # land
    mesh = axes.pcolormesh(
        x, y, values, cmap="RdBu_r", vmin=-limit, vmax=limit, shading="nearest", rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes)
    places = increment.places[:: len(increment.places) // _POINTS + 1]
    if len(places):
        size = 3 if len(places) < 500 else 0.5
        axes.plot(
            places[:, -1],
            places[:, -2],
            ".",
            color=BLACK,
            markersize=size,
            label="observed",
            scalex=False,
            scaley=False,
        )
    at = "".join(f" at {text(key)} = {each[level % len(each)]:g}" for key, each in levels)
    axes.set(title=name + at, xlabel=text(across), ylabel=text(up))


def _curve(axes: Any, name: str, increment: Increment) -> None:
    ((across, x),) = increment.axes.items()
    axes.plot(x, _largest(increment.values, 1)[0], color=BLUE, label="increment")
    axes.plot(increment.places[:, 0], increment.before, ".", color=VERMILION, label="measured less forecast")
    axes.set(title=name, xlabel=text(across))

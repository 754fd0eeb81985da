"""Where the truth, the members and the observations of a run went."""

import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from bda_cli.common.arrays import Array
from bda_cli.common.files import atomically
from bda_cli.plots.style import BLACK, BLUE, SKY, VERMILION, drawing, legend_below, text
from bda_cli.results import Result

_ANALYSES = 100  # shown, so that single observations can still be seen
_MEMBERS = 30
_FRAMES = 120


class Tracks(NamedTuple):
    """The end of a run. The first axis is time and the last the component."""

    names: list[str]
    shown: list[int]  # the components worth a panel
    time: Array
    mean: Array
    spread: Array
    observed: Array  # NaN where not observed
    fine_time: Array  # of the two below: the trajectory's, if there is one
    members: Array | None
    truth: Array | None


def tracks(result: Result, count: int = _ANALYSES) -> Tracks:
    names, last = list(result["component"]), np.s_[-count:]
    time, mean = result.read("time", last), result.read("forecast/mean", last)
    index = [names.index(name) for name in result["observed"]]
    observed = np.full(mean.shape, np.nan)
    observed[:, index] = result.read("observations/value", last)
    rows: slice = last
    fine_time, members, truth = time, "forecast/ensemble", "truth/state"
    if "trajectory_time" in result and (steps := result["trajectory_time"])[-1] > time[0]:
        first = 0 if len(time) < count else int(steps.searchsorted(time[0]))
        rows = slice(first, None, max(1, (len(steps) - first) // 3000))
        fine_time, members, truth = steps[rows], "trajectory/ensemble", "trajectory/truth"
    positions = len(names) // 2 if "forecast/residual" in result else len(names)
    return Tracks(
        names,
        list(range(max(0, positions - 4), positions)),
        time,
        mean,
        result.read("forecast/spread", last),
        observed,
        fine_time,
        result.read(members, np.s_[rows, :_MEMBERS]) if members in result else None,
        result.read(truth, rows) if truth in result else None,
    )


def draw_component(axes: Any, data: Tracks, i: int) -> None:
    if data.members is not None:
        lines = axes.plot(data.fine_time, data.members[..., i], color=SKY, linewidth=0.5, alpha=0.5)
        lines[0].set_label("members")
    else:
        low, high = (data.mean[:, i] + sign * 2 * data.spread[:, i] for sign in (-1, 1))
        axes.fill_between(data.time, low, high, color=SKY, alpha=0.4, linewidth=0, label="±2 spreads")
    axes.plot(data.time, data.mean[:, i], color=BLUE, label="forecast mean")
    if data.truth is not None:
        axes.plot(data.fine_time, data.truth[:, i], color=BLACK, linestyle="--", linewidth=1, label="truth")
    axes.plot(data.time, data.observed[:, i], ".", color=VERMILION, markersize=4, label="observations")
    axes.set_ylabel(text(data.names[i]))


def draw_plane(axes: Any, data: Tracks, i: int, j: int) -> None:
    if data.members is not None:
        lines = axes.plot(data.members[..., i], data.members[..., j], color=SKY, linewidth=0.4, alpha=0.4)
        lines[0].set_label("members")
    axes.plot(data.mean[:, i], data.mean[:, j], color=BLUE, label="forecast mean")
    if data.truth is not None:
        axes.plot(data.truth[:, i], data.truth[:, j], color=BLACK, linestyle="--", linewidth=1, label="truth")
    axes.plot(
        data.observed[:, i], data.observed[:, j], ".", color=VERMILION, markersize=4, label="observations"
    )
    axes.set(xlabel=text(data.names[i]), ylabel=text(data.names[j]))
    axes.set_aspect("equal")


def paths(result: Result, path: Path) -> None:
    data = tracks(result)
    with drawing(path, 11, max(4, 1.2 + 1.4 * len(data.shown))) as figure:
        planar = len(data.shown) > 1
        grid = figure.add_gridspec(len(data.shown), 1 + planar, width_ratios=[3, 2][: 1 + planar])
        for row, i in enumerate(data.shown):
            axes = figure.add_subplot(grid[row, 0])
            draw_component(axes, data, i)
            axes.tick_params(labelbottom=i == data.shown[-1])
        axes.set_xlabel("time")
        if planar:
            draw_plane(figure.add_subplot(grid[:, 1]), data, *data.shown[-2:])
        figure.suptitle(f"Paths over the last {len(data.time)} analyses")
        legend_below(figure)


def _points(result: Result, data: Tracks) -> tuple[list[int], list[int], bool]:
    """The components on the two axes, and whether they are the masses of a chain."""
    if re.search(r"name: (\w*pendulum\w*|swinging_spring)", result.config):
        up = "z" if "z1" in data.names else "y"
        x, y = ([i for i, name in enumerate(data.names) if name[0] == axis] for axis in ("x", up))
        return x, y, True
    return [data.shown[max(len(data.shown) - 2, 0)]], [data.shown[-1]], False


def animation(result: Result, path: Path) -> None:
    """The ensemble, its truth and the latest observation. A pendulum is drawn with its rods."""
    data = tracks(result, _FRAMES // 4 if "trajectory_time" in result else _FRAMES)
    assert data.members is not None
    members = data.members
    x, y, chain = _points(result, data)
    figure = Figure(figsize=(5, 5.4), layout="constrained")
    axes = figure.subplots()
    lines = axes.plot(
        np.zeros((1, members.shape[1])), "o-", color=SKY, markersize=4, linewidth=0.8, alpha=0.6
    )
    lines[0].set_label("members")
    (truth,) = axes.plot([], [], "o-", color=BLACK, label="truth" if data.truth is not None else None)
    (observed,) = axes.plot([], [], "x", color=VERMILION, markeredgewidth=2, label="latest observation")
    pivot = [0.0] * chain
    extent = [np.append(pivot, np.nanpercentile(members[..., axis], [0, 100])) for axis in (x, y)]
    axes.update_datalim(np.transpose(extent))
    axes.autoscale_view()
    axes.set(
        xlabel="x" if chain else text(data.names[x[0]]), ylabel="height" if chain else text(data.names[y[0]])
    )
    axes.set_aspect("equal" if chain else "auto")
    legend_below(figure)

    def draw(row: int) -> list[Any]:
        for line, state in zip(
            [*lines, truth], [*members[row], *([] if data.truth is None else [data.truth[row]])], strict=False
        ):
            line.set_data([*pivot, *state[x]], [*pivot, *state[y]])
        latest = data.observed[max(data.time.searchsorted(data.fine_time[row] + 1e-9) - 1, 0)]
        observed.set_data(latest[x], latest[y])
        axes.set_title(f"time {data.fine_time[row]:.2f}")
        return []

    draw(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the frames would jitter
    frames = range(0, len(members), -(-len(members) // _FRAMES))
    with atomically(path) as partial, TemporaryDirectory() as scratch:
        FuncAnimation(figure, draw, frames).save(Path(scratch, path.name), PillowWriter(fps=12), dpi=80)
        shutil.copyfile(Path(scratch, path.name), partial)  # Pillow goes by the suffix

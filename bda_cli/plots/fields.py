"""Pictures of a field: the truth, the forecast, its error and its waves. Runs in rows share their scales."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.plots.animation import save_frames
from bda_cli.plots.style import Sheet, text
from bda_cli.plots.tracks import Stored, labelled

_ROWS = 1500  # times on a ring, beyond which they are thinned
_FRAMES = 60


def fields(runs: Mapping[str, Stored]) -> Sheet:
    """A ring as site against time; a square as maps at the last time."""
    grid = next(iter(runs.values())).legend["grid"]
    figure = Sheet(
        13, 1.6 + len(runs) * (2.6 if len(grid) == 1 else min(0.3 + 2.6 * grid[-2] / grid[-1], 2.6))
    )
    _draw(figure, runs)
    return figure


def animation(run: Stored, path: Path) -> Path:
    """The maps of the last analyses, each frame scaled as the last."""
    figure = Sheet(13, 4.2)
    time = run["time"]
    images = _draw(figure, {"": run})
    name = _shown(run)
    for marks in [line for axes in figure.axes for line in axes.lines]:  # they are of the last time alone
        marks.remove()

    def draw(row: int) -> None:
        for image, values in zip(images, _panels(run, row).values(), strict=True):
            image.set_data(values)
        figure.suptitle(f"{name} at time {time[row]:.6g}")

    return save_frames(figure, draw, range(max(len(time) - _FRAMES, 0), len(time)), path)


def _draw(figure: Sheet, runs: Mapping[str, Stored]) -> list[Any]:
    """A row of panels for each run. Returns their images."""
    first = next(iter(runs.values()))
    rows = [_panels(run, _times(run)) for run in runs.values()]
    titles = [title for title in rows[0] if all(title in row for row in rows)]
    grid = figure.subplots(len(rows), len(titles), sharex=True, sharey=True, squeeze=False)
    images = []
    for colours, group in (("RdBu_r", ("truth", "forecast")), ("PuOr_r", ("error", "waves"))):
        columns = [titles.index(title) for title in group if title in titles]
        if not columns:
            continue
        limit = _limit(rows, [titles[i] for i in columns])
        for axes, row, run in zip(grid, rows, runs.values(), strict=True):
            for i in columns:
                images.append(_panel(axes[i], run, titles[i], row[titles[i]], colours, limit, len(runs) > 1))
        figure.colorbar(images[-1], ax=grid[:, columns], location="bottom", shrink=0.7, aspect=30)
    _label(figure, grid, first, list(runs))
    return images


def _is_ring(run: Stored) -> bool:
    return len(run.legend["grid"]) == 1


def _times(run: Stored) -> Any:
    """The rows that are drawn."""
    return np.s_[:: len(run["time"]) // _ROWS + 1] if _is_ring(run) else -1


def _limit(rows: list[dict[str, Array]], titles: list[str]) -> float:
    """Of the colour scale. The truth sets it alone, so that a wild forecast does not wash it out."""
    sources = ["truth"] if "truth" in titles else titles
    return float(max(np.percentile(np.abs(row[title]), 99.5) for row in rows for title in sources)) or 1.0


def _panel(
    axes: Any, run: Stored, title: str, values: Array, colours: str, limit: float, compared: bool
) -> Any:
    """Cells count from 0, as in a file of observations."""
    ring = _is_ring(run)
    heights = run["time"][[0, -1]] if ring else (-0.5, len(values) - 0.5)
    extent = (-0.5, values.shape[1] - 0.5, *heights)
    aspect = "auto" if ring else "equal"
    image = axes.imshow(
        values, origin="lower", extent=extent, aspect=aspect, cmap=colours, vmin=-limit, vmax=limit
    )
    if title == "forecast" and not ring and "observations/field" in run:
        _mark_observations(axes, run)
    if compared and title in ("error", "waves"):
        title += f", rms {np.sqrt(np.mean(values**2)):.2g}"
    axes.set_title(title)
    return image


def _label(figure: Sheet, grid: Any, run: Stored, names: list[str]) -> None:
    ring = _is_ring(run)
    upwards = "time" if ring else f"{run.legend.get('axes', 'yx')[-2]} (cells)"
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(f"{text(name)}\n{upwards}" if name else upwards)
    for axes in grid[-1]:
        axes.set_xlabel("site" if ring else "x (cells)")
    title = labelled(run, _shown(run))
    figure.suptitle(title if ring else f"{title} at time {run['time'][-1]:.6g}")


def _mark_observations(axes: Any, run: Stored) -> None:
    """Those of the last time."""
    present = ~np.isnan(run.read("observations/value", -1))
    x, y = (run.read(f"observations/{name}", -1)[present] for name in run.legend["axes"][:-3:-1])
    axes.plot(x, y, ".", color="black", markersize=2, scalex=False, scaley=False)


def _shown(run: Stored) -> str:
    """The pressure, or else the first field that holds waves."""
    names = run.legend["fields"]
    if "p" in names or "forecast/waves" not in run:
        return "p" if "p" in names else str(names[0])
    moved = run.read("forecast/waves", -1).reshape(len(names), -1).any(axis=1)
    return str(names[int(moved.argmax())])


def _panels(run: Stored, rows: Any) -> dict[str, Array]:
    grid = run.legend["grid"]
    cells = int(np.prod(grid))
    first = run.legend["fields"].index(_shown(run)) * cells

    def read(name: str) -> Array:
        values = run.read(name, np.s_[rows, first : first + cells])
        return np.asarray(values.reshape(grid)[0] if len(grid) == 3 else values.reshape(-1, grid[-1]))

    mean = read("forecast/mean")
    panels = {"forecast": mean}
    if "truth/state" in run:
        truth = read("truth/state")
        panels = {"truth": truth, **panels, "error": mean - truth}
    return panels | ({"waves": read("forecast/waves")} if "forecast/waves" in run else {})

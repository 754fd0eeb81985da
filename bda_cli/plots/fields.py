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
    first = next(iter(runs.values()))
    ring = len(first.legend["grid"]) == 1
    time = first["time"]
    rows = [_panels(run, np.s_[:: len(run["time"]) // _ROWS + 1] if ring else -1) for run in runs.values()]
    titles = [title for title in rows[0] if all(title in row for row in rows)]
    grid = figure.subplots(len(rows), len(titles), sharex=True, sharey=True, squeeze=False)
    images = []
    for group in (("truth", "forecast"), ("error", "waves")):
        columns = [titles.index(title) for title in group if title in titles]
        if not columns:
            continue
        sources = ["truth"] if "truth" in group and "truth" in titles else [titles[i] for i in columns]
        limit = max(np.percentile(np.abs(row[title]), 99.5) for row in rows for title in sources) or 1
        for axes, row, run in zip(grid, rows, runs.values(), strict=True):
            for i in columns:
                values = row[titles[i]]
                ends = run["time"][[0, -1]]
                extent = (0.5, values.shape[1] + 0.5, *(ends if ring else (0.5, len(values) + 0.5)))
                style = {"cmap": "RdBu_r" if "truth" in group else "PuOr_r", "vmin": -limit, "vmax": limit}
                shape = "auto" if ring else "equal"
                images.append(axes[i].imshow(values, origin="lower", extent=extent, aspect=shape, **style))
                if titles[i] == "forecast" and not ring and "observations/field" in run:
                    _mark_observations(axes[i], run)
                size = f", rms {np.sqrt(np.mean(values**2)):.2g}" * ("error" in group and len(runs) > 1)
                axes[i].set_title(titles[i] + size)
        figure.colorbar(images[-1], ax=grid[:, columns], location="bottom", shrink=0.7, aspect=30)
    for axes, label in zip(grid[:, 0], runs, strict=True):
        axes.set_ylabel(
            f"{text(label)}\n" * bool(label)
            + ("time" if ring else f"{first.legend.get('axes', 'yx')[-2]} (cells)")
        )
    for axes in grid[-1]:
        axes.set_xlabel("site" if ring else "x (cells)")
    figure.suptitle(labelled(first, _shown(first)) + f" at time {time[-1]:.6g}" * (not ring))
    return images


def _mark_observations(axes: Any, run: Stored) -> None:
    """Those of the last time. The pictures count cells from 1."""
    present = ~np.isnan(run.read("observations/value", -1))
    x, y = (run.read(f"observations/{name}", -1)[present] + 1 for name in run.legend["axes"][:-3:-1])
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

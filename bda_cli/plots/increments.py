"""Maps of what `bda analyse` has changed, on any of its grids."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.plots.style import BLACK, BLUE, VERMILION, Sheet, legend_below, text
from bda_cli.results.increment import Increment

_POINTS = 5000  # observations in a panel, beyond which they are thinned
_FIELDS = 9
_MESH_STEP = 60.0  # degrees of longitude. A cell that is wider lies at a pole, or on the map's seam


def figures(fields: Mapping[str, Increment]) -> dict[str, Sheet]:
    """By the name of their file."""
    found = {"increment": _sheet(fields, "Increment of the mean: analysis less forecast")}
    balanced = {
        name: each._replace(values=each.balancing)
        for name, each in fields.items()
        if each.balancing is not None
    }
    if balanced:
        found["balancing"] = _sheet(balanced, "What learned balance has added to the mean")
    return found


def _sheet(fields: Mapping[str, Increment], title: str) -> Sheet:
    """A map for each field, at the level where it changes most; or a curve. Observed fields come first."""
    names = sorted(fields, key=lambda name: not len(fields[name].places))[:_FIELDS]
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Sheet(1 + 4.4 * columns, 0.8 + 3.6 * rows)
    for number, name in enumerate(names, 1):
        increment = fields[name]
        draw = _map if len(increment.axes) > 1 or increment.coordinates else _curve
        draw(figure.add_subplot(rows, columns, number), text(name), increment)
    figure.suptitle(
        title + (f", in {len(names)} of {len(fields)} fields" if len(names) < len(fields) else "")
    )
    if any(len(fields[name].places) for name in names):
        legend_below(figure)
    return figure


def _largest(values: Array, axes: int) -> tuple[Array, int]:
    layers = values.reshape(-1, *values.shape[-axes:])
    level = int(np.nansum(layers.reshape(len(layers), -1) ** 2, axis=1).argmax())
    return layers[level], level


def _map(axes: Any, name: str, increment: Increment) -> None:
    (up, y), (across, x) = list((increment.coordinates or increment.axes).items())[-2:]
    horizontal = y.ndim if increment.coordinates else 2
    values, level = _largest(increment.values, horizontal)
    limit = float(np.nanmax(np.abs(values), initial=0)) or 1
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    places = increment.places[:: len(increment.places) // _POINTS + 1].copy()
    is_longitude = across.lower().startswith("lon")
    if is_longitude:
        west = _western_edge(x) if increment.coordinates else (x.min() + x.max()) / 2 - 180
        x = west + (x - west) % 360
        places[:, -1] = west + (places[:, -1] - west) % 360
    axes.set_facecolor("0.75")  # land
    if increment.coordinates:
        mesh = _on_cells(axes, x, y, values, increment.triangles, is_longitude, colours)
    else:
        mesh = axes.pcolormesh(x, y, values, shading="nearest", **colours)
    axes.figure.colorbar(mesh, ax=axes)
    if len(places):
        size = 1 if len(places) > 500 else 7
        dots = {"color": BLACK, "ms": size, "mec": "white", "mew": size / 14, "label": "observed"}
        axes.plot(places[:, -1], places[:, -2], ".", scalex=False, scaley=False, **dots)
    levels = list(increment.axes.items())[:-horizontal]
    index = np.unravel_index(level, increment.values.shape[:-horizontal] or (1,))[::-1]
    at = [f" at {text(key)} = {each[i]:g}" for (key, each), i in zip(levels[::-1], index, strict=False)]
    axes.set(title=name + "".join(at[::-1]), xlabel=text(across), ylabel=text(up))


def _western_edge(longitudes: Array) -> float:
    """The first longitude after their widest gap."""
    turn = np.unique(longitudes % 360)
    gaps = np.diff(turn, prepend=turn[-1] - 360)
    west = float(turn[gaps.argmax()]) - 1e-9
    return -180.0 if gaps.max() < _MESH_STEP / 4 else west - 360 * (west > 180)


def _on_cells(
    axes: Any, x: Array, y: Array, values: Array, triangles: Any, is_longitude: bool, colours: dict[str, Any]
) -> Any:
    """A curvilinear or unstructured grid. Without a mesh, each value is a dot."""
    if values.ndim == 2:
        if not is_longitude or max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1)) < _MESH_STEP:
            return axes.pcolormesh(*map(_corners, (x, y)), values, **colours)
        cells = np.arange(values.size).reshape(values.shape)
        lower = cells[:-1, :-1], cells[:-1, 1:], cells[1:, :-1]
        upper = cells[1:, 1:], cells[:-1, 1:], cells[1:, :-1]
        triangles = np.stack([lower, upper], axis=1).reshape(3, -1).T
    x, y, values = x.ravel(), y.ravel(), values.ravel()
    if triangles is None:
        return axes.scatter(x, y, c=values, s=min(3e4 / len(x), 60), linewidths=0, **colours)
    if is_longitude:
        triangles = triangles[np.ptp(x[triangles], axis=1) < _MESH_STEP]
    return axes.tripcolor(x, y, triangles, facecolors=values[triangles].mean(axis=1), **colours)


def _corners(centres: Array) -> Array:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return np.asarray((padded[:-1, :-1] + padded[:-1, 1:] + padded[1:, :-1] + padded[1:, 1:]) / 4)


def _curve(axes: Any, name: str, increment: Increment) -> None:
    ((across, x),) = increment.axes.items()
    axes.plot(x, _largest(increment.values, 1)[0], color=BLUE, label="increment")
    axes.plot(increment.places[:, 0], increment.before, ".", color=VERMILION, label="measured less forecast")
    axes.set(title=name, xlabel=text(across))

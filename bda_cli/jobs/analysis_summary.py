"""What `bda analyse` prints, and stores beside the members."""

from collections.abc import Iterator

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import listing
from bda_cli.offline.analysis import Innovations
from bda_cli.offline.fields import Field
from bda_cli.offline.gathering import Analysed
from bda_cli.offline.grids import Rectilinear, Unstructured
from bda_cli.offline.problem import Problem
from bda_cli.offline.store import Store
from bda_cli.results.increment import Analysis, Increment, Layers

_NAMED = 30  # fields


def summary(problem: Problem, analysed: Analysed, innovations: Innovations) -> Analysis:
    """Without its files."""
    warnings = [*problem.warnings, *analysed.warnings]
    size = f"{problem.method.members} members, each with {analysed.wet:,} values of"
    notes = [f"{size} {listing(list(problem.fields), _NAMED)}", *problem.notes, *analysed.notes]
    if problem.increments:
        notes.append("the analysed variables hold the analysis less the forecast")
    labels = problem.observed.labels
    found = set(labels.tolist())
    order = [*(name for name in problem.fields if name in found), *sorted(found - problem.fields.keys())]
    sizes = {label: _sizes(innovations, labels == label) for label in order}
    return Analysis([], sizes, notes, [each.message for each in warnings], [each.code for each in warnings])


def _sizes(innovations: Innovations, own: Mask) -> dict[str, float]:
    used = own & ~np.isnan(innovations.before)
    sizes: dict[str, float] = {"used": int(used.sum()), "rejected": int((own & ~used).sum())}
    if used.any():
        sizes |= {
            key: float(np.sqrt(np.mean(each[used] ** 2))) for key, each in innovations._asdict().items()
        }
    return sizes


def increments(problem: Problem, analysed: Analysed, innovations: Innovations) -> dict[str, Increment]:
    """Each field has the observations that depend on it, and those that the members predicted themselves."""
    observed = problem.observed
    found = {}
    for name, field in problem.fields.items():
        own = observed.is_given.copy()
        for instrument in observed.instruments:
            own[instrument.values] |= any(each.name == name for each, _ in instrument.stencils.values())
        axes, coordinates = _coordinates(field, problem.columns)
        places = observed.places[own]
        if field.order.column is None and isinstance(field.grid, Rectilinear):
            places = places[:, [0, 2]]
        balancing = analysed.balancing.get(name)
        found[name] = Increment(
            values=_layers(field, analysed.increments[name]),
            axes=axes,
            places=places[:, -max(len(axes), 2 * bool(coordinates)) :],
            before=innovations.before[own],
            after=innovations.after[own],
            coordinates=coordinates,
            triangles=field.grid.triangles if isinstance(field.grid, Unstructured) else None,
            balancing=_layers(field, balancing) if balancing else None,
        )
    return found


def _layers(field: Field, store: Store) -> Layers:
    size = store.shape[2] * store.shape[3]

    def each() -> Iterator[Array]:
        return (store.stretch(0, layer * size, size) for layer in range(store.shape[1]))

    shape = [field.variable.sizes[name] for name in field.order.dimensions]
    return Layers(tuple(shape), len(field.order.layers), each)


def _coordinates(field: Field, columns: dict[str, str]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The axes of its last dimensions; and unless it is rectilinear, the y and x of each cell."""
    order = field.order
    grid = field.grid
    levels = field.values.levels
    axes = {name: np.arange(float(field.variable.sizes[name])) for name in order.dimensions}
    if len(order.layers) == 1 and levels and levels.flat:
        axes[order.layers[0]] = field.values.heights(slice(0, 1))[:, 0]
    if isinstance(grid, Rectilinear):
        own = [grid.y.ravel(), grid.x.ravel()] if order.column else [grid.x.ravel()]
        return axes | dict(zip(order.dimensions[-len(own) :], own, strict=True)), {}
    shape = grid.shape if order.column else grid.shape[:1]
    names = ("lat", "lon") if grid.spherical else ("y", "x")
    values = (np.broadcast_to(each, grid.shape).reshape(shape) for each in (grid.y, grid.x))
    return axes, {columns.get(name, name): each for name, each in zip(names, values, strict=True)}

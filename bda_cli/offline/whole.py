"""An analysis with all values in memory, for methods that cannot work tile by tile.

Those are a model's own balancing, `inflation=auto`, and a user's filter or balancing.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bda_cli.balance import Balance, Balancer
from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import Layout
from bda_cli.filters.estimator import Streams
from bda_cli.filters.postprocessing import Tuning
from bda_cli.filters.sequential import Members, Sequential
from bda_cli.integrators import Propagator, Rk4
from bda_cli.observations.innovation import Innovation
from bda_cli.observations.interpolation import Stencil
from bda_cli.offline.fields import Field
from bda_cli.offline.model_grid import ModelGrid
from bda_cli.offline.observed import Observed
from bda_cli.offline.sampling import sampled
from bda_cli.offline.tiles import Result, Tile, Work

COPIES = 6  # of the ensemble, that such an analysis holds at a time


def analysed(
    work: Work,
    fields: Mapping[str, Field],
    observed: Observed,
    innovation: Innovation,
    balance: Balance,
    on_model: ModelGrid | None,
    monitor: Monitor,
) -> list[tuple[Tile, Result]]:
    """A tile for each whole field, with its result."""
    tiles = [_whole(field) for field in fields.values()]
    parts = [work.forecast(tile) for tile in tiles]
    starts = np.cumsum([0, *(each.shape[1] for each in parts)])
    everything = np.hstack(parts)
    wet = ~np.isnan(everything[0])
    forecast = np.ascontiguousarray(everything[:, wet])
    layout = work.space.layout(np.vstack([work.points_of(tile) for tile in tiles])[wet])
    balancer = Balancer()
    if on_model:
        layout, balancer = _with_the_model(work, layout, balance, on_model, monitor)

    columns = np.cumsum(wet) - 1
    by_field = {name: columns[start:] for name, start in zip(fields, starts, strict=False)}
    predict = _predicting(observed, by_field)
    transformed = innovation.predict
    innovation = innovation._replace(predict=lambda states: transformed(predict(states)))
    estimator = work.method.estimator()
    if not isinstance(estimator, Sequential):
        raise InputError("This filter needs more than the members of one time. Use filter=letkf or esrf.")
    tuning = Tuning(np.zeros(0), np.zeros((len(forecast), 0)))
    state = Members(forecast, None, forecast, tuning, estimator.post.stages(layout))
    if len(innovation.observation.value):
        streams = Streams.spawn(work.seed)
        state = estimator.analysed(state, layout, balancer, innovation, streams, monitor.threads)
    everything[:, wet] = state.members
    reached = not np.array_equal(state.members, forecast)
    analyses = np.hsplit(everything, starts[1:-1])
    return [
        (tile, Result(work.written(tile, before, after), reached))
        for tile, before, after in zip(tiles, parts, analyses, strict=True)
    ]


def _whole(field: Field) -> Tile:
    rows = slice(0, field.grid.shape[0])
    return Tile(rows, field.grid.points(rows), {field.name: field.values})


def _with_the_model(
    work: Work, layout: Layout, balance: Balance, on_model: ModelGrid, monitor: Monitor
) -> tuple[Layout, Balancer]:
    """The model's balancing works in its own cells, and the filter in the files' coordinates."""
    model = on_model.model
    balance.check_suits(model, len(work.predicted))
    balancer = balance.bind(Propagator(model, Rk4(dt=1.0), monitor), model, 1.0)
    if balancer.variables:
        cells = balancer.variables.locations
        places = on_model.places(cells.reshape(len(cells), -1))
        locations = work.space.points(places[:, 0], places[:, 1:])
        balancer = replace(balancer, variables=balancer.variables._replace(locations=locations))
    return replace(model, locations=layout.locations, period=layout.period), balancer


def _predicting(observed: Observed, columns: Mapping[str, Indices]) -> Callable[[Array], Array]:
    """H, for states (member, column). `columns` has the column of each of a field's values."""

    def predict(states: Array) -> Array:
        if observed.is_given.any():
            raise InputError(
                "This method predicts the observations anew, which the columns predicted_1 and so on cannot"
                " do. Use filter=letkf or esrf, with a number as filter.inflation."
            )

        def sample(field: Field, stencil: Stencil) -> Array:
            if field.name not in columns:
                return np.asarray(sampled(field.values.store, stencil).mean(axis=0))
            corners = states[:, columns[field.name][stencil.columns]]
            return np.asarray(np.einsum("mvc,vc->mv", corners, stencil.weights))

        return observed.predicted(sample, len(states))

    return predict

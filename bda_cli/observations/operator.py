"""The observation operator, and the batch of values that it explains at one time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple, Self

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.dynamics import System
from bda_cli.kernels.jit import compiled
from bda_cli.observations.base import Network, Schedule
from bda_cli.observations.errors import ErrorModel
from bda_cli.observations.interpolation import Stencil, grids_of, stencil


@dataclass(frozen=True, eq=False)
class Operator:
    """What a state would measure: some of the system's components and outputs."""

    index: Indices  # among the system's quantities
    correlation: Array | None  # of the errors
    angles: Indices  # which of the values are known only up to whole turns
    wrapping: Mask  # for each of those, whether the members' predictions jump by 2π too
    # Of scattered values: how they follow from the components, and where they lie. `index` has the nearest.
    stencil: Stencil | None = None
    places: Array | None = None
    errors: ErrorModel | None = None

    @classmethod
    def scattered(cls, stencil: Stencil, places: Array) -> Self:
        return cls(stencil.nearest, None, np.zeros(0, np.int64), np.zeros(0, bool), stencil, places)

    @classmethod
    def of(
        cls,
        system: System,
        index: Indices,
        correlation: Array | None = None,
        errors: ErrorModel | None = None,
    ) -> Self:
        names = [system.quantities[i] for i in index]
        angles = np.flatnonzero([name in system.angles for name in names])
        wrapping = np.array([names[i] in system.outputs.wrapping for i in angles], bool)
        return cls(index, correlation, angles, wrapping, errors=errors)

    def predict(self, system: System, states: Array, values: Array) -> Array:
        """The predictions (member, value), with each angle in the turn that is nearest to its value."""
        if self.stencil:
            return np.ascontiguousarray(
                np.einsum("mvc,vc->mv", states[:, self.stencil.columns], self.stencil.weights)
            )
        predicted = system.observe(states, self.index)
        if len(self.angles):
            _turn(predicted, values, self.angles, self.wrapping)
        return predicted


class Batch(NamedTuple):
    """What is observed at one time. The next batch may differ in all of it."""

    time: float  # since the start of the run
    values: Array  # NaN for a missing one
    variance: Array
    operator: Operator
    outliers: Mask | None = None  # values that are known to be wild
    marked: Array | None = None  # see `Schedule`


def operators(system: System, schedule: Schedule, network: Network | None) -> Iterator[Operator]:
    """One for each row of a network of scattered values, or else the same for ever."""
    if network is None:
        return repeat(Operator.of(system, schedule.index, schedule.correlation, schedule.errors))
    grids = list(grids_of(system).values())
    return (Operator.scattered(stencil(grids, *row), row[1]) for row in zip(*network, strict=True))


def batches(
    system: System,
    schedule: Schedule,
    rows: slice = slice(None),
    values: Array | None = None,
    network: Network | None = None,
) -> Iterator[Batch]:
    """Those of these rows. A twin gives the `values`, and any `network`, that it has drawn for them."""
    if values is None:
        assert schedule.values is not None
        values = schedule.values[rows]
        network = schedule.network and schedule.network.part(rows)
    variances = repeat(schedule.variance) if schedule.variances is None else schedule.variances[rows]
    outliers = repeat(None) if schedule.outliers is None else schedule.outliers[rows]
    return map(
        Batch,
        schedule.times[rows].tolist(),
        values,
        variances,
        operators(system, schedule, network),
        outliers,
        repeat(None) if schedule.marked is None else schedule.marked[rows],
    )


def unobserved(system: System, schedule: Schedule, times: Array) -> Iterator[Batch]:
    """Batches with no values, for a forecast."""
    nothing = Batch(
        0.0, np.full(len(schedule.index), np.nan), schedule.variance, Operator.of(system, schedule.index)
    )
    return (nothing._replace(time=time) for time in times.tolist())


@compiled
def _turn(predicted: Array, values: Array, angles: Indices, wrapping: Mask) -> None:
    """All members turn together, so that an ensemble wider than a turn keeps its spread and correlations."""
    turn = 2 * math.pi
    members = len(predicted)
    for k in range(len(angles)):
        i = angles[k]
        mean = 0.0
        for j in range(members):
            if wrapping[k]:
                predicted[j, i] -= turn * np.rint(
                    (predicted[j, i] - (mean / j if j else predicted[0, i])) / turn
                )
            mean += predicted[j, i]
        turns = 0.0 if math.isnan(values[i]) else np.rint((mean / members - values[i]) / turn)
        for j in range(members):
            predicted[j, i] -= turn * turns

"""The observation operator, and the batch of values that it explains at one time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple, Self

import numpy as np

from bda_cli.common.angles import wrapped
from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.dynamics import Layout, System
from bda_cli.kernels.jit import compiled
from bda_cli.observations.base import Schedule
from bda_cli.observations.errors import ErrorModel
from bda_cli.observations.interpolation import Stencil, grids_of, stencil


@dataclass(frozen=True, eq=False)
class Operator:
    """What a state would measure: some of the system's quantities, or its fields at scattered places."""

    index: Indices  # among the system's quantities; of a scattered value, the nearest component
    correlation: Array | None  # of the errors
    angles: Indices  # which of the values are known only up to whole turns
    wrapping: Mask  # for each of those, whether the members' predictions jump by 2π too
    # Of scattered values: how they follow from the components, and where they lie. For a whole schedule,
    # both have a first axis for the time.
    stencil: Stencil | None = None
    places: Array | None = None
    errors: ErrorModel | None = None

    @classmethod
    def scattered(cls, stencil: Stencil, places: Array) -> Self:
        """For values at these places (value, axis), with constant errors."""
        return cls(stencil.nearest, None, np.zeros(0, np.int64), np.zeros(0, bool), stencil, places)

    @classmethod
    def of(
        cls,
        system: System,
        index: Indices,
        correlation: Array | None = None,
        errors: ErrorModel | None = None,
    ) -> Self:
        """For the quantities at `index`."""
        names = [system.quantities[i] for i in index]
        angles = np.flatnonzero([name in system.angles for name in names])
        wrapping = np.array([names[i] in system.outputs.wrapping for i in angles], bool)
        return cls(index, correlation, angles, wrapping, errors=errors)

    @classmethod
    def over(cls, system: System, schedule: Schedule) -> Self:
        """For all the times of a schedule."""
        operator = cls.of(system, schedule.index, schedule.correlation, schedule.errors)
        if schedule.network is None:
            return operator
        fields, places = schedule.network
        times, columns, axes = places.shape
        found = stencil(list(grids_of(system).values()), np.tile(fields, times), places.reshape(-1, axes))
        shape = times, columns, 2**axes
        by_time = Stencil(found.columns.reshape(shape), found.weights.reshape(shape))
        return replace(operator, stencil=by_time, places=places)

    def rows(self) -> Iterator["Operator"]:
        """That of each time of its schedule."""
        if self.stencil is None or self.places is None:
            return repeat(self)
        stencils = map(Stencil, *self.stencil)
        return (
            replace(self, index=each.nearest, stencil=each, places=places)
            for each, places in zip(stencils, self.places, strict=True)
        )

    def predict(self, layout: Layout, states: Array, values: Array) -> Array:
        """The predictions (member, value), with each angle in the turn that is nearest to its value."""
        if self.stencil:
            corners = states[:, self.stencil.columns]
            return np.ascontiguousarray(np.einsum("mvc,vc->mv", corners, self.stencil.weights))
        predicted = layout.observe(states, self.index)
        if len(self.angles):
            _turn(predicted, values, self.angles, self.wrapping)
        return predicted

    def along(self, system: System, path: Array, times: Array) -> Array:
        """The predictions (time, member, value) for a path (time, member, column) from the first row on.

        An angle whose formula jumps is in the first member's turn for all.
        """
        if self.stencil:
            columns = self.stencil.columns[: len(path)]
            weights = self.stencil.weights[: len(path)]
            corners = path[np.arange(len(path))[:, None, None], :, columns]
            return np.asarray(np.einsum("tvcm,tvc->tmv", corners, weights))
        values = system.observe(path, self.index, times)
        jumping = self.angles[self.wrapping]
        if len(jumping):
            first = values[:, :1, jumping]
            values[..., jumping] = first + wrapped(values[..., jumping] - first)
        return values


class Batch(NamedTuple):
    """What is observed at one time. The next batch may differ in all of it."""

    time: float  # since the start of the run
    values: Array  # NaN for a missing one
    variance: Array
    operator: Operator
    outliers: Mask | None = None  # values that are known to be wild
    marked: Array | None = None  # see `Schedule`


def batches(system: System, schedule: Schedule) -> Iterator[Batch]:
    """One for each row of a schedule that has values, whether they were read or drawn."""
    assert schedule.values is not None
    return map(
        Batch,
        schedule.times.tolist(),
        schedule.values,
        repeat(schedule.variance) if schedule.variances is None else schedule.variances,
        Operator.over(system, schedule).rows(),
        repeat(None) if schedule.outliers is None else schedule.outliers,
        repeat(None) if schedule.marked is None else schedule.marked,
    )


def unobserved(system: System, schedule: Schedule, times: Array) -> Iterator[Batch]:
    """Batches with no values, for a forecast."""
    missing = np.full(len(schedule.index), np.nan)
    operator = Operator.of(system, schedule.index)
    return (Batch(time, missing, schedule.variance, operator) for time in times.tolist())


@compiled
def _turn(predicted: Array, values: Array, angles: Indices, wrapping: Mask) -> None:
    """All members turn together, so that an ensemble wider than a turn keeps its spread and correlations."""
    turn = 2 * math.pi
    members = len(predicted)
    for k in range(len(angles)):
        i = angles[k]
        total = 0.0
        for j in range(members):
            if wrapping[k] and j > 0:
                predicted[j, i] -= turn * np.rint((predicted[j, i] - total / j) / turn)
            total += predicted[j, i]
        if not math.isnan(values[i]):
            turns = np.rint((total / members - values[i]) / turn)
            for j in range(members):
                predicted[j, i] -= turn * turns

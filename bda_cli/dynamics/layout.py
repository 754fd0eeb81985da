"""What a state is: the names, fields, places and bounds of its values. An analysis needs nothing else."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bda_cli.common.arrays import Array, Indices


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """A state is a row of the components, followed by the estimated parameters, if any.

    Attributes
    ----------
    locations : (component,) or (component, axis) array
        Where each component lies, for localisation.
    components : tuple of str
        Their names. A state that is only analysed needs none.
    order : int
        2 where the first half of the components are positions, which the second half move.
    period : float or tuple
        Of the locations: one for all axes, or one for each. It is infinite along an axis with ends.
    radius : float
        Of the sphere on which the locations lie, if distances run along one.
    fields, grid : tuple
        The names of equal stretches of the components, and the shape of each.
    offsets : mapping
        By field, where its values lie within a cell, along each axis of the grid.
    axes : str
        The last of these letters name the axes of the grid.
    units : mapping
        The unit of each field. That of the time has the key "".
    angles : frozenset of str
        The quantities whose measurements may jump by 2π.
    usually_observed : tuple of str
        The components that a twin observes. None stands for the positions.
    floored : tuple of str
        The components that never go below 0.
    estimated : tuple of str
        The parameters that follow the components.
    positive : frozenset of str
        The parameters that are estimated as logarithms.
    bounds : pair of (parameter,) arrays, optional
        Of the estimated parameters' columns.
    """

    alike: ClassVar[bool] = False  # whether its positions share one unit, and so do their momenta

    locations: Array
    components: tuple[str, ...] = ()
    order: int = 1
    period: float | tuple[float, ...] = np.inf
    radius: float = 0.0
    fields: tuple[str, ...] = ()
    grid: tuple[int, ...] = ()
    offsets: Mapping[str, Sequence[float]] = dataclasses.field(default_factory=dict)
    axes: str = "zyx"
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    angles: frozenset[str] = frozenset()
    usually_observed: tuple[str, ...] = ()
    floored: tuple[str, ...] = ()
    estimated: tuple[str, ...] = ()
    positive: frozenset[str] = frozenset()
    bounds: tuple[Array, Array] | None = None

    @cached_property
    def dimension(self) -> int:
        """How many components a state has."""
        return len(self.components) or len(self.locations)

    @cached_property
    def coordinates(self) -> int:
        """How many of the components are positions."""
        return self.dimension // self.order

    @cached_property
    def width(self) -> int:
        """How many columns an ensemble has."""
        return self.dimension + len(self.estimated)

    @cached_property
    def floored_columns(self) -> Indices:
        return np.array([self.components.index(name) for name in self.floored], dtype=np.int64)

    @property
    def column_locations(self) -> Array:
        """Of an ensemble's columns. Those of the parameters are infinite: they see every observation."""
        if not self.estimated:
            return self.locations
        nowhere = np.full((len(self.estimated), *self.locations.shape[1:]), np.inf)
        return np.concatenate([self.locations, nowhere])

    def points_of(self, index: Indices) -> Array:
        """Where the quantities at `index` lie, as (quantity, axis)."""
        return np.asarray(self.locations.reshape(self.dimension, -1)[index])

    def observe(self, states: Array, index: Indices, times: Array | None = None) -> Array:
        """The quantities at `index`, along the last axis of the states. `times` go with their first."""
        return states.take(index, -1)

    def estimates(self, states: Array) -> Array:
        """The estimated parameters (…, parameter) of states (…, column), in their own units."""
        values = states[..., self.dimension : self.width].copy()
        logarithmic = [name in self.positive for name in self.estimated]
        values[..., logarithmic] = np.exp(values[..., logarithmic])
        return values

    def clip(self, states: Array) -> Array:
        """The states (member, column), with no floored component below 0 and no parameter out of bounds."""
        if self.floored:
            states = states.copy()
            states[:, self.floored_columns] = np.maximum(states[:, self.floored_columns], 0)
        if self.bounds:
            parameters = states[:, self.dimension :].clip(*self.bounds)
            states = np.hstack([states[:, : self.dimension], parameters])
        return states

    def compare(self, mean: Array, truth: Array, times: Array | None = None) -> dict[str, Array]:
        """The error (time,) of each field, by its name in a result file, for states (time, component)."""
        if not self.fields:
            return {}
        errors = np.hsplit(mean - truth, len(self.fields))
        return {
            f"rmse_{name}": np.sqrt(np.square(error).mean(axis=1))
            for name, error in zip(self.fields, errors, strict=True)
        }

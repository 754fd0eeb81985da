"""What a filter offers to the assimilation cycle, and what it works with."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from bda_cli.balance import Balance, Balancer
from bda_cli.common.arrays import Array
from bda_cli.common.differences import forward_differences
from bda_cli.common.errors import InputError
from bda_cli.dynamics import Layout, System
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import Flow, Path
from bda_cli.observations import Observation
from bda_cli.observations.innovation import Innovation


class Streams(NamedTuple):
    """One generator for each purpose, so that no method's draws disturb another's. Append, never reorder."""

    truth: Generator
    observations: Generator
    ensemble: Generator
    parameters: Generator
    filter: Generator
    rotation: Generator
    process: Generator
    ranks: Generator
    leads: Generator
    places: Generator
    model: Generator
    true_model: Generator

    @classmethod
    def spawn(cls, seed: int) -> "Streams":
        return cls(*np.random.default_rng(seed).spawn(len(cls._fields)))


@dataclass
class Context:
    """What a filter's `analyse` may need beyond the members.

    Attributes
    ----------
    system : System
        At the time of the analysis. Its `components` and `estimated` name the ensemble's first columns. In
        `bda analyse` without a model, it is a `Layout` alone.
    rng : numpy.random.Generator
        For the filter's own draws.
    weights : (members,) array or None
        None while all are equal. A filter that weights its members sets it.
    unlocated : int
        How many of the last columns lie nowhere, and so see every observation.
    locations, places : array or None
        Where the columns and the observed values lie, if not where the system says. Read them through
        `column_points` and `value_points`.
    threads : int
        How many the analysis may use.
    predict : callable
        ``predict(states)`` is what those states would have measured, whitened like the values.
    """

    system: Layout
    rng: Generator
    weights: Array | None = None
    unlocated: int = 0
    locations: Array | None = None
    places: Array | None = None
    threads: int = 1
    predict: Callable[[Array], Array] | None = None

    def jacobian(self, state: Array) -> Array:
        """H, as (value, column): the slopes of `predict` at one state, by finite differences."""
        predict = self.predict
        if not predict:
            raise InputError(
                "balance=mollified and kepert analyse other variables, which have no H. Use project."
            )
        width = self.system.width
        steps = 1e-6 * (np.abs(state[:width]) + (np.abs(state[:width]).mean() or 1))
        slopes = forward_differences(predict, state[:width], steps)[1].T
        return np.pad(slopes, ((0, 0), (0, len(state) - width)))

    def column_points(self, columns: int) -> Array:
        """Where each of that many columns lies, as (column, axis). A parameter lies at infinity."""
        known = self.system.column_locations if self.locations is None else self.locations
        known = known.reshape(len(known), -1)[: columns - self.unlocated]
        if len(known) == columns:
            return known
        return np.vstack([known, np.full((columns - len(known), known.shape[1]), np.inf)])

    def value_points(self, observation: Observation) -> Array:
        """Where each observed value lies, as (value, axis)."""
        return self.system.points_of(observation.components) if self.places is None else self.places


@dataclass(frozen=True, eq=False)
class ForecastModel:
    """The flow, and the balancing that goes with it."""

    flow: Flow
    balance: Balance
    interval: float  # the usual time between observations
    duration: float = math.inf  # of the run
    calibrated: bool = False  # whether the balancing has learnt from an analysis

    @cached_property
    def threads(self) -> int:
        return self.flow.propagator.monitor.threads

    @cached_property
    def system(self) -> System:
        return self.flow.system

    def with_flow(self, flow: Flow) -> "ForecastModel":
        return self if flow is self.flow else replace(self, flow=flow)

    def calibrate(self, forecast: Array, analysis: Array, time: float) -> "ForecastModel":
        balance = self.balance.calibrated(self.flow, forecast, analysis, time, self.interval)
        return replace(self, balance=balance, calibrated=True)

    def balancer(self, time: float) -> Balancer:
        """For an analysis at that time."""
        if not (self.balance.acts and self.system.stepper.driven):
            return self._steady_balancer
        propagator = self.flow.propagator.at(time)
        return self.balance.bind(propagator, propagator.system, self.interval)

    @cached_property
    def _steady_balancer(self) -> Balancer:
        return self.balance.bind(self.flow.propagator, self.system, self.interval)


class Estimate(Protocol):
    """A filter's state. It is a value: no method changes one, so it can be kept, copied and stored."""

    @property
    def members(self) -> Array: ...

    @property
    def weights(self) -> Array | None: ...

    @property
    def inflation(self) -> float:
        """The factor on the variance by which it makes up for model error."""

    @property
    def previous(self) -> Array:
        """Of a forecast: for each member, the state that it came from. The smoother needs it."""


State = TypeVar("State", bound=Estimate)


class Estimator(Protocol[State]):
    def initial(self, model: ForecastModel, prior: InitialPrior, streams: Streams) -> State:
        """The state before any observation."""

    def predict(
        self, state: State, model: ForecastModel, start: float, end: float, rng: Generator, path: Path | None
    ) -> State:
        """The forecast for `end`. Its steps go to `path`, if there is one."""

    def inflate(
        self, state: State, model: ForecastModel, time: float, spread: Array, rng: Generator
    ) -> State:
        """The forecast, with that spread added to each component, unless the user has fixed the inflation."""

    def update(
        self, state: State, model: ForecastModel, time: float, innovation: Innovation, streams: Streams
    ) -> State:
        """The analysis of a forecast. The innovation may hold no value."""


AnyEstimator = Estimator[Any]

"""What estimates a state. Each filter starts an estimator of its own kind."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from bda_cli.balance import Balance, Balancer
from bda_cli.common.arrays import Array
from bda_cli.integrators import Propagator
from bda_cli.integrators.flow import Flow
from bda_cli.observations.sensor import Cloud, Reading


class Estimator(Protocol):
    """`forecast` changes nothing that lasts. Only `update` moves on, to the time of the last forecast."""

    def current(self) -> Cloud:
        """The estimate before the first update."""

    def forecast(self, start: float, end: float) -> Array:
        """The members at `end`. Their weights stay as they were."""

    def widen(self, spread: Array) -> Cloud:
        """The forecast, with this much more spread in each component, if it is one to recover by itself."""

    def update(self, reading: Reading) -> Cloud:
        """The analysis. A reading may hold no value."""

    def origins(self) -> Array | None:
        """For each member of the forecast, the state that it came from; if `Equipment.links`, at least."""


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

    @classmethod
    def spawn(cls, seed: int) -> "Streams":
        return cls(*np.random.default_rng(seed).spawn(len(cls._fields)))


@dataclass(kw_only=True)
class Equipment:
    """What an estimator works with."""

    flow: Flow
    balance: Balance
    interval: float  # the usual time between observations
    streams: Streams
    start: Callable[[Array], Array]  # the initial states, from standard normal rows of their width
    links: bool = False  # whether a smoother will ask for the origins
    _propagator: Propagator | None = None  # that the balancer was bound to
    _balancer: Balancer = field(default_factory=Balancer)

    @property
    def balancer(self) -> Balancer:
        """Bound anew whenever the flow's step changes."""
        if self._propagator is not self.flow.propagator:
            propagator = self.flow.propagator
            self._balancer = self.balance.bind(propagator, propagator.system, self.interval)
            self._propagator = propagator
        return self._balancer

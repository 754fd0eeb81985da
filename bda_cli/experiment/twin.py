"""The simulated truth of a twin experiment, and the observations of it."""

import os
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bda_cli.checks.solvers import step_warnings
from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, RunWarning
from bda_cli.common.machine import helpers
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.causes import cause, undefined_output
from bda_cli.experiment.setup import Setup
from bda_cli.filters.estimator import Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators import Propagator
from bda_cli.integrators.control import Interval, StepControl, Uncontrolled
from bda_cli.integrators.flow import Flow
from bda_cli.observations.base import Network
from bda_cli.observations.operator import operators
from bda_cli.observations.points import drawn

_KNOWN: dict[tuple[int, bytes], Callable[[], Array]] = {}  # stretches of truths, by all that they depend on
_KNOWN_BYTES = 2**23


class Simulated(NamedTuple):
    """A row for each time that the truth reached."""

    states: Array
    values: Array
    failure: str | None = None  # why it went no further
    network: Network | None = None


class _Truth(NamedTuple):
    members: Array


class Twin:
    def __init__(self, setup: Setup, streams: Streams, monitor: Monitor) -> None:
        assert setup.truth
        assert setup.scored
        truth = replace(setup.truth, system=setup.truth.system.seeded(streams.true_model))
        settings = setup.experiment.truth
        schedule = setup.observed_as or setup.schedule
        self.system = truth.system
        self.scored = setup.scored
        self.schedule = schedule
        self.streams = streams
        self.control = StepControl(truth.integrator.dt == "auto" and not truth.integrator.adaptive)
        flow = Flow(replace(truth, monitor=monitor), np.full(self.system.coordinates, settings.process_noise))
        self.flow, self.errors = self.control.begin(flow, schedule.interval)
        self.key = "integrator.dt" if settings.dt is None and not settings.model else "truth.dt"
        self.time = 0.0
        self.forecasts = 0
        self.state = self.system.start
        if settings.variance:
            start = InitialPrior(mean=self.state, spread=np.full(len(self.state), np.sqrt(settings.variance)))
            self.state = start.states(
                self.system, streams.truth.standard_normal((1, len(self.state))), monitor
            )[0]

    def advance(self, times: Array) -> Simulated:
        """The truth and its observations at these times."""
        # Where it shares the members' step, their checks speak for both.
        unchecked = not (self.control.chooses or self.key == "truth.dt" or self.flow.noisy)
        states = list(self._at_once(times)) if unchecked else []
        failure = None
        try:
            for time in times[len(states) :].tolist():
                states.append(self._checked(time))
        except Diverged as error:
            failure = (
                cause(error, self.control.chooses, self.key)
                if isinstance(error, Uncontrolled)
                else str(error)
            )
        path = np.reshape(states, (-1, len(self.state)))
        schedule = self.schedule
        path, values, network = self._observed(path, times[: len(path)])
        if not np.isfinite(values).all():
            sound = int(np.isfinite(values).all(axis=1).argmin())
            failure = undefined_output(self.scored.at(times[sound]), path[sound:][:1])
            path = path[:sound]
            values = values[:sound]
        noise = self.streams.observations.standard_normal(values.shape)
        if schedule.correlation is not None:
            noise = noise @ np.linalg.cholesky(schedule.correlation).T
        if schedule.errors:
            drawn_values = schedule.errors.drawn(values, schedule.variance, noise, self.streams.places)
            return Simulated(path, drawn_values, failure)
        return Simulated(path, values + np.sqrt(schedule.variance) * noise, failure, network)

    def _observed(self, path: Array, times: Array) -> tuple[Array, Array, Network | None]:
        """The path in the members' components, and the exact values of what is observed."""
        system = self.system
        scored = self.scored
        schedule = self.schedule
        position = {name: i for i, name in enumerate(system.quantities)}
        states = path
        if scored.components != system.components:
            states = system.observe(path, np.array([position[name] for name in scored.components]), times)
        if schedule.network:
            network = drawn(scored, schedule.network.fields[0], len(states), self.streams.places)
            seen = zip(operators(scored, schedule, network), states, strict=True)
            values = np.array([each.predict(scored, state[None], schedule.variance) for each, state in seen])
            return states, values.reshape(-1, len(schedule.index)), network
        # The truth's own formula for an output comes before the members'.
        own = np.array([position.get(scored.quantities[i], -1) for i in schedule.index])
        values = system.observe(path, own, times)
        if (own < 0).any():
            values = np.where(own < 0, scored.observe(states, schedule.index, times), values)
        return states, values, None

    def warnings(self) -> Iterator[RunWarning]:
        if self.key == "truth.dt":
            yield from step_warnings(self.errors, self.flow.propagator, self.control.chooses, self.key)

    def _at_once(self, times: Array) -> Array:
        """The states at these times, as far as they are finite."""
        propagator = self.flow.propagator
        path = _shared_path(propagator, self.state, self.time, times)()
        path = path[np.logical_and.accumulate((np.abs(path) < 1e100).all(axis=1))]
        if len(path):
            self.time = float(times[len(path) - 1])
            self.state = path[-1]
        following = self.schedule.times[self.schedule.times.searchsorted(self.time, side="right") :][
            : len(times)
        ]
        if propagator.monitor.threads > 1 and len(path) == len(times) and len(following):
            _shared_path(propagator, self.state, self.time, following, ahead=True)
        return np.asarray(path)

    def _checked(self, time: float) -> Array:
        before = self.state[None]
        self.forecasts = self.forecasts + 1

        def attempt(flow: Flow) -> _Truth:
            noise = flow.random_noise(self.streams.truth, before)
            return _Truth(flow.advance(before, flow.substeps(self.time, time), noise))

        interval = Interval(before, self.time, time, self.forecasts)
        (after,), self.flow, self.errors = self.control.forecast(attempt, self.flow, self.errors, interval)
        self.time = time
        self.state = after[0]
        return np.asarray(self.state)


def _shared_path(
    propagator: Propagator, state: Array, time: float, times: Array, ahead: bool = False
) -> Callable[[], Array]:
    """What gives the path. Seeds and sweeps often have one truth, which is then computed once.

    One that is asked for `ahead` is computed on another thread, beside the analyses before it.
    """
    system = propagator.system

    def path(propagator: Propagator = propagator) -> Array:
        return propagator.through(state[None], propagator.stretches(time, times))[:, 0]

    if not system.compiled or propagator.integrator.adaptive:
        return path
    content = pickle.dumps((system.tables, system.signals, repr(propagator.integrator), state, time, times))
    key = (os.getpid(), content)
    if key not in _KNOWN:  # no thread survives a fork
        if (len(_KNOWN) + 1) * (len(times) * state.nbytes + len(content)) > _KNOWN_BYTES:
            _KNOWN.clear()
        if ahead:
            _KNOWN[key] = helpers(1, os.getpid()).submit(path, replace(propagator, monitor=Monitor())).result
        else:
            _KNOWN[key] = path().view
    return _KNOWN[key]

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
from bda_cli.dynamics.own_step import seeded
from bda_cli.estimation.causes import cause, undefined_output
from bda_cli.experiment.setup import Setup
from bda_cli.filters.estimator import Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators import Propagator
from bda_cli.integrators.control import Interval, Progress, StepControl, Uncontrolled
from bda_cli.integrators.flow import Flow
from bda_cli.observations.base import Schedule, indices
from bda_cli.observations.operator import Operator
from bda_cli.observations.points import drawn

_KNOWN: dict[tuple[int, bytes], Callable[[], Array]] = {}  # stretches of truths, by all that they depend on
_KNOWN_BYTES = 2**23


class Simulated(NamedTuple):
    """A row for each time that the truth reached."""

    states: Array
    schedule: Schedule  # with the values that were drawn
    failure: str | None = None  # why it went no further


class _Truth(NamedTuple):
    members: Array


class Twin:
    def __init__(self, setup: Setup, streams: Streams, monitor: Monitor) -> None:
        assert setup.truth
        assert setup.scored
        truth = replace(setup.truth, system=seeded(setup.truth.system, streams.true_model))
        settings = setup.experiment.truth
        schedule = setup.observed_as or setup.schedule
        self.system = truth.system
        self.scored = setup.scored
        self.schedule = schedule
        self.streams = streams
        self.stated = setup.schedule  # whose errors the filter assumes
        # Places and counts draw from streams of their own, so that neither depends on the rows in a batch.
        self.counts = streams.places.spawn(1)[0] if schedule.network else streams.places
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

    def advance(self, rows: slice) -> Simulated:
        """The truth and its observations in the next of the schedule's rows."""
        times = self.schedule.times[rows]
        path, failure = self._path(times)
        states = self._as_the_members(path, times[: len(path)])
        part = self.stated.part(rows).part(slice(len(path)))
        if part.network:
            places = drawn(self.scored, part.network.fields, len(path), self.streams.places)
            part = replace(part, network=places)
        exact = self._exact_values(path, states, part)
        finite = np.isfinite(exact).all(axis=1)
        if not finite.all():
            sound = int(finite.argmin())
            failure = undefined_output(self.scored.at(times[sound]), states[sound:][:1])
            return Simulated(states[:sound], self._observed(part.part(slice(sound)), exact[:sound]), failure)
        return Simulated(states, self._observed(part, exact), failure)

    def _path(self, times: Array) -> tuple[Array, str | None]:
        """The true states at as many of the times as it reaches, and why it does not reach the next."""
        # Where it shares the members' step, their checks speak for both.
        unchecked = not (self.control.chooses or self.key == "truth.dt" or self.flow.noisy)
        path = self._at_once(times) if unchecked else np.zeros((0, len(self.state)))
        later = []
        failure = None
        try:
            for time in times[len(path) :].tolist():
                later.append(self._checked(time))
        except Uncontrolled as error:
            failure = cause(error, self.control.chooses, self.key)
        except Diverged as error:
            failure = str(error)
        return np.vstack([path, *later]), failure

    def _as_the_members(self, path: Array, times: Array) -> Array:
        """The path in the components of the members' model."""
        if self.scored.components == self.system.components:
            return path
        return self.system.observe(path, indices(self.system, self.scored.components, "truth.model"), times)

    def _exact_values(self, path: Array, states: Array, part: Schedule) -> Array:
        """(time, value). The truth's own formula for an output comes before the members'."""
        values = Operator.over(self.scored, part).along(self.scored, states[:, None], part.times)[:, 0]
        position = {name: i for i, name in enumerate(self.system.outputs.names, self.system.dimension)}
        position |= {name: i for i, name in enumerate(self.system.components)}
        own = np.array([position.get(self.scored.quantities[i], -1) for i in part.index])
        replaced = (own >= 0) & (part.index >= self.scored.dimension)
        if replaced.any():
            values[:, replaced] = self.system.observe(path, own[replaced], part.times)
        return values

    def _observed(self, part: Schedule, exact: Array) -> Schedule:
        """The rows with measurements of the exact values."""
        schedule = self.schedule
        noise = self.streams.observations.standard_normal(exact.shape)
        if schedule.correlation is not None:
            noise = noise @ np.linalg.cholesky(schedule.correlation).T
        if schedule.errors:
            return replace(part, values=schedule.errors.drawn(exact, schedule.variance, noise, self.counts))
        return replace(part, values=exact + np.sqrt(schedule.variance) * noise)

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
        progress = Progress(self.forecasts)
        self.forecasts += 1

        def attempt(flow: Flow) -> _Truth:
            noise = flow.random_noise(self.streams.truth, before)
            return _Truth(flow.advance(before, flow.substeps(self.time, time), noise))

        interval = Interval(before, self.time, time, progress)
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

    if not system.stepper.compiled or propagator.integrator.adaptive:
        return path
    content = pickle.dumps(
        (system.launcher.tables, system.stepper.signals, repr(propagator.integrator), state, time, times)
    )
    key = (os.getpid(), content)
    if key not in _KNOWN:  # no thread survives a fork
        if (len(_KNOWN) + 1) * (len(times) * state.nbytes + len(content)) > _KNOWN_BYTES:
            _KNOWN.clear()
        if ahead:
            _KNOWN[key] = helpers(1, os.getpid()).submit(path, replace(propagator, monitor=Monitor())).result
        else:
            _KNOWN[key] = path().view
    return _KNOWN[key]

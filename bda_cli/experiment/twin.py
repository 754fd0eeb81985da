"""The simulated truth of a twin experiment, and the observations of it."""

import pickle
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics.drive import Drive
from bda_cli.estimation.causes import cause, undefined_output
from bda_cli.estimation.start import perturbed
from bda_cli.experiment.settings import Truth
from bda_cli.filters.estimator import Streams
from bda_cli.integrators import Propagator
from bda_cli.integrators.flow import Breakdown, Flow
from bda_cli.integrators.gauge import Gauge
from bda_cli.observations import Schedule

_KNOWN: dict[object, Array] = {}  # stretches of truths, by all that they depend on
_KNOWN_BYTES = 2**23


class Simulation(NamedTuple):
    """A row for each time that the truth reached."""

    states: Array
    values: Array
    failure: str | None = None  # why it went no further


class Twin:
    """For evenly spaced observations."""

    def __init__(
        self, truth: Propagator, settings: Truth, schedule: Schedule, streams: Streams, monitor: Monitor
    ) -> None:
        self.system = system = replace(truth.system, drive=Drive())
        self.schedule, self.rng = schedule, streams.observations
        noise = np.full(system.coordinates, settings.process_noise)
        self.flow = Flow(Propagator(system, truth.integrator, monitor), noise, streams.truth)
        self.gauge = Gauge(self.flow)
        self.gauge.start(schedule.interval)
        # Where it shares the members' step, their gauge speaks for both.
        self.gauged = self.gauge.chooses or settings.dt is not None or self.flow.noisy
        self.key = "integrator.dt" if settings.dt is None else "truth.dt"
        self.time, self.state = 0.0, system.start
        if settings.variance:
            noise = np.sqrt(settings.variance) * streams.truth.standard_normal((1, len(self.state)))
            self.state = perturbed(system, self.state[None], noise, True, monitor)[0]

    def advance(self, times: Array) -> Simulation:
        states = np.zeros((0, len(self.state))) if self.gauged else self._at_once(len(times))
        failure = None
        if len(states):
            self.time, self.state = float(times[len(states) - 1]), states[-1]
        rest = []
        try:
            for time in times[len(states) :].tolist():
                self.time, self.state = time, self._gauged(time)
                rest.append(self.state)
        except Diverged as error:
            failure = cause(error, self.gauge, self.key) if isinstance(error, Breakdown) else str(error)
        states, schedule = np.vstack([states, *rest]), self.schedule
        values = self.system.observe(states, schedule.index, times[: len(states)])
        if not np.isfinite(values).all():
            sound = int(np.isfinite(values).all(axis=1).argmin())
            failure = undefined_output(self.system, states[sound:][:1])
            states = states[:sound]
            values = values[:sound]
        noise = self.rng.standard_normal(values.shape)
        if schedule.correlation is not None:
            noise = noise @ np.linalg.cholesky(schedule.correlation).T
        return Simulation(states, values + np.sqrt(schedule.variance) * noise, failure)

    def _at_once(self, count: int) -> Array:
        """The states at the next `count` times, as far as they are finite."""
        propagator = self.flow.propagator
        steps, h = propagator.divide(float(self.schedule.times[0]))
        path = _shared_path(propagator, self.state, self.time, count, steps, h)
        return np.asarray(path[np.logical_and.accumulate((np.abs(path) < 1e100).all(axis=1))])

    def _gauged(self, time: float) -> Array:
        self.system.drive.now[0], before = self.time, self.state[None]
        return self.gauge.supervise(
            lambda start, end: self.flow.advance(before, self.flow.legs(start, end)), before, self.time, time
        ).ravel()


def _shared_path(
    propagator: Propagator, state: Array, time: float, count: int, steps: int, h: float
) -> Array:
    """Seeds and sweeps often have one truth, which is then computed once."""
    system, unconverged = propagator.system, propagator.monitor.unconverged
    key = system.compiled and pickle.dumps(
        (system.tables, repr(propagator.integrator), state, time, count, steps, h)
    )
    if key in _KNOWN:
        return _KNOWN[key]
    failures = unconverged.total()
    path: Array = propagator.path(state[None], count * steps, h, every=steps, start=time)[0][:, 0]
    if key and failures == unconverged.total():
        if (len(_KNOWN) + 1) * (path.nbytes + len(key)) > _KNOWN_BYTES:
            _KNOWN.clear()
        _KNOWN[key] = path
    return path

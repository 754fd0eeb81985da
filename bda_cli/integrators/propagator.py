"""Carrying an ensemble through time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.own_step import OwnStep
from bda_cli.dynamics.steps import NO_NUDGE, NO_RAMP, NO_RECORDING, Nudge, Recording, Steps
from bda_cli.integrators.base import Integrator
from bda_cli.kernels.jit import direct
from bda_cli.kernels.lanes import WIDTH

# Work is counted in components × members × steps, at roughly a nanosecond each.
_WORK_BETWEEN_POLLS = 2 * 10**7
_WORK_FOR_THREADS = 10**6
_PATH_VALUES = 10**6  # in memory at a time
_ROUNDED = 0.01  # of a fixed step: so far a time may be off its grid, as when a file gives few digits


@dataclass(frozen=True)
class Propagator:
    """An integrator applied to a system.

    Ensembles have the shape (member, column). Steps leave from the time `start`, which counts from the
    start of the run and is by default the system's own `time`.
    """

    system: System
    integrator: Integrator
    monitor: Monitor = field(default_factory=Monitor)
    dt: float = field(init=False)  # the largest step, which is infinite while none has been chosen

    def __post_init__(self) -> None:
        if self.integrator.mechanical != isinstance(self.system, MechanicalSystem):
            raise InputError(
                "Rk4 and Stiff are for unconstrained systems, and every other integrator for mechanical ones."
            )
        system = self.integrator.prepared(self.system)
        dt = self.integrator.dt
        object.__setattr__(self, "system", system)
        object.__setattr__(self, "dt", system.stepper.fixed_step or (math.inf if dt == "auto" else dt))

    def __getstate__(self) -> dict[str, Any]:
        """Without this process's compiled loop."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _loop(self) -> Callable[..., int]:
        return self.integrator.advance.of(self.system.stepper)

    def at(self, time: float) -> "Propagator":
        """The same, for steps that leave from that time."""
        return replace(self, system=self.system.at(time)) if self.system.stepper.driven else self

    def with_step(self, dt: float) -> "Propagator":
        return replace(self, integrator=replace(self.integrator, dt=dt))

    def __call__(
        self, ensemble: Array, duration: float, ramp: Array = NO_RAMP, start: float | None = None
    ) -> Array:
        """The ensemble after `duration`, with the first steps blended by the α in `ramp`."""
        steps, h = self.divide(duration)
        return self.step(ensemble, steps, h, ramp=ramp, start=start)

    def divide(self, duration: float) -> tuple[int, float]:
        """The number and size of the equal steps, none above dt, that land exactly on `duration`."""
        dt = self.dt
        ratio = abs(duration) / dt
        whole = round(ratio)
        if (whole and -1e-6 < ratio - whole < 1e-6) or not duration:
            # An event at the end must not slip into these steps.
            return whole, duration / whole if self.system.stepper.events and whole else math.copysign(
                dt, duration
            )
        if self.system.stepper.fixed_step:
            if abs(ratio - whole) < _ROUNDED:
                return whole, math.copysign(dt, duration)
            raise InputError(
                f"model.dt is {dt:g}, and the {abs(duration):g} between two times is no whole number of such"
                " steps. Observe at multiples of model.dt, or leave it out if the step can take any dt."
            )
        steps = max(math.ceil(ratio), 1)
        return steps, duration / steps

    def stretches(self, start: float, times: Array) -> Array:
        """The steps from `start` through each of the times, for `through`. See `Steps`."""
        edges = np.append(start, times)
        gaps, which = np.unique(np.diff(edges), return_inverse=True)
        kinds = [(h, 0, steps, self.integrator.alpha(h)) for steps, h in map(self.divide, gaps.tolist())]
        return np.column_stack([edges[:-1], np.reshape(kinds, (-1, 4))[which]])

    def through(self, ensemble: Array, stretches: Array) -> Array:
        """The ensemble at the end of each stretch, as (time, member, column)."""
        path = np.empty((len(stretches), *ensemble.shape))
        work = _work(ensemble)
        polls = np.cumsum(np.maximum(stretches[:, 3], 1)) // self._steps_between_polls(work)
        for first, last in pairwise([0, *np.flatnonzero(np.diff(polls)) + 1, len(stretches)]):
            steps = Steps(stretches[first:last], NO_RAMP)
            threads = self.monitor.threads if work * steps.stretches[:, 3].sum() > _WORK_FOR_THREADS else 1
            ensemble = self._advance(ensemble, steps, NO_NUDGE, Recording(path[first:last]), threads)
        return path

    def path(
        self,
        ensemble: Array,
        steps: int,
        h: float,
        *,
        every: int = 1,
        phase: int = 0,
        ramp: Array = NO_RAMP,
        start: float | None = None,
    ) -> tuple[Array, Array]:
        """The ensemble at every `every`th step, `phase` steps being already taken, and at the end."""
        path = np.empty(((phase + steps) // every, *ensemble.shape))
        return path, self.step(
            ensemble, steps, h, ramp=ramp, record=Recording(path, every, phase), start=start
        )

    def low_pass(self, ensemble: Array, taps: Array, h: float, start: float) -> tuple[Array, Array]:
        """The weighted sum of the states on a path of 2n steps, and the state at step n."""
        total = taps[0] * ensemble
        middle = ensemble
        stride = max(_PATH_VALUES // ensemble.size, 1)
        for first in range(1, len(taps), stride):
            weights = taps[first : first + stride]
            path, ensemble = self.path(ensemble, len(weights), h, start=start + (first - 1) * h)
            total += np.tensordot(weights, path, axes=1)
            row = len(taps) // 2 - first
            if 0 <= row < len(path):
                middle = path[row].copy()
        total[:, self.system.dimension :] = ensemble[:, self.system.dimension :]  # parameters, unrounded
        return total, middle

    def step(
        self,
        ensemble: Array,
        steps: int,
        h: float,
        *,
        ramp: Array = NO_RAMP,
        nudge: Nudge | Array = NO_NUDGE,
        record: Recording = NO_RECORDING,
        start: float | None = None,
    ) -> Array:
        """The ensemble after `steps` steps of size h. Too long a ramp is squeezed into them.

        A `nudge` that is a plain array is added over each step.
        """
        if start is None:
            start = self.system.time
        if len(ramp):
            ramp = np.ascontiguousarray(squeeze(ramp, steps), float)
        if nudge is not NO_NUDGE:
            nudge = _spelled_out(nudge, ensemble.shape, steps)
        whole = Steps(np.array((start, h, 0.0, float(steps), self.integrator.alpha(h)), float, ndmin=2), ramp)
        short = self.system.stepper.compiled and 0 < steps * _work(ensemble) <= _WORK_FOR_THREADS
        if short and (self.integrator.mechanical or not len(ramp)):
            return self._advance(ensemble, whole, nudge, record, 1)
        return self._in_stretches(ensemble, whole, nudge, record)

    def _in_stretches(self, ensemble: Array, whole: Steps, nudge: Nudge, record: Recording) -> Array:
        """With a poll between the stretches, and with the blending that the steps do not do themselves."""
        system = self.system
        start, h, _, last, alpha = whole.stretches[0].tolist()
        steps = int(last)
        threads = self.monitor.threads if _work(ensemble) * steps > _WORK_FOR_THREADS else 1
        stride = self._steps_between_polls(_work(ensemble))
        # Mechanical steps blend by themselves. After any other, a share of the waves is taken away.
        damped = 0 if self.integrator.mechanical else len(whole.ramp)
        begin = 0
        while begin < steps:
            end = begin + 1 if begin < damped else min(begin + stride, steps)
            stretch = Steps(np.array([[start, h, begin, end, alpha]], float), whole.ramp)
            ensemble = self._advance(ensemble, stretch, nudge, record, threads)
            if begin < damped and system.manifold and whole.ramp[begin] < 1:
                waves = system.manifold.waves(system.at(start + end * h), ensemble)
                ensemble[:, : system.dimension] -= (1 - whole.ramp[begin]) * waves
            begin = end
        return ensemble if steps else system.launcher.checked(ensemble).copy()

    def _advance(self, ensemble: Array, steps: Steps, nudge: Nudge, record: Recording, threads: int) -> Array:
        self.monitor.poll()
        system = self.system
        if isinstance(system.stepper, OwnStep):
            return system.stepper.advance(system, ensemble, steps, nudge, record, threads)
        arguments = steps, nudge, record
        ensemble, failures = system.launcher.apply(direct(self._loop), ensemble, arguments, 0, 0, threads)
        if failures:
            self.monitor.count(self.integrator.solver, failures)
        return ensemble

    def _steps_between_polls(self, work: int) -> int:
        return _WORK_BETWEEN_POLLS // work + 1 if self.system.stepper.compiled else 10


def _work(ensemble: Array) -> int:
    """Of one step. Idle lanes cost as much as busy ones."""
    return int(max(len(ensemble), WIDTH) * ensemble.shape[-1])


def _spelled_out(nudge: Nudge | Array, shape: tuple[int, ...], steps: int) -> Nudge:
    increments, shares = nudge if isinstance(nudge, Nudge) else (nudge, np.ones(steps))
    return Nudge(np.array(np.broadcast_to(increments, shape), float, order="C"), np.array(shares, float))


def squeeze(ramp: Array, steps: int) -> Array:
    """The ramp, resampled to at most `steps` values."""
    if len(ramp) <= steps:
        return ramp
    return np.interp(np.linspace(0, len(ramp) - 1, steps), np.arange(len(ramp)), ramp)

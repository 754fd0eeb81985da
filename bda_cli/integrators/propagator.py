"""Carrying an ensemble through time."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.steps import NO_NUDGE, NO_RAMP, NO_RECORDING, Nudge, Recording, Steps
from bda_cli.integrators.base import Integrator
from bda_cli.kernels.lanes import WIDTH

# Work is counted in components × members × steps, at roughly a nanosecond each.
_WORK_BETWEEN_POLLS = 2 * 10**7
_WORK_FOR_THREADS = 10**6


@dataclass(frozen=True)
class Propagator:
    """An integrator applied to a system. Ensembles have the shape (member, component).

    Steps leave from the time `start`, which by default is the present of the system's run.
    """

    system: System
    integrator: Integrator
    monitor: Monitor = field(default_factory=Monitor)
    dt: float = field(init=False)  # the largest step, which is infinite while none has been chosen
    _runs_through: bool = field(init=False)  # whether its steps are of a known cost, with nothing in between

    def __post_init__(self) -> None:
        if self.integrator.mechanical != isinstance(self.system, MechanicalSystem):
            raise InputError(
                "Rk4 and Stiff are for unconstrained systems, and every other integrator for mechanical ones."
            )
        system, dt = self.integrator.prepared(self.system), self.integrator.dt
        object.__setattr__(self, "system", system)
        object.__setattr__(self, "dt", math.inf if dt == "auto" else dt)
        object.__setattr__(
            self, "_runs_through", system.compiled and not (system.manifold or self.integrator.adaptive)
        )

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
            return whole, math.copysign(dt, duration)
        steps = max(math.ceil(ratio), 1)
        return steps, duration / steps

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
        """Take `steps` steps of size h. Too long a ramp is squeezed into them.

        A `nudge` that is a plain array is added over each step.
        """
        system, integrator = self.system, self.integrator
        if ramp is not NO_RAMP:
            ramp = np.ascontiguousarray(squeeze(ramp, steps), float)
        if nudge is not NO_NUDGE:
            nudge = _spelled_out(nudge, ensemble.shape, steps)
        start = system.drive.now[0] if start is None else start
        whole = Steps(float(start), float(h), 0, int(steps), ramp, float(integrator.alpha(h)))
        if ensemble.size * steps > _WORK_FOR_THREADS or not self._runs_through:
            return self._in_stretches(ensemble, whole, nudge, record)
        self.monitor.poll()
        ensemble, failures = system.advance(integrator.advance, ensemble, whole, nudge, record)
        if failures:
            self.monitor.count(integrator.solver, failures)
        return ensemble

    def _in_stretches(self, ensemble: Array, whole: Steps, nudge: Nudge, record: Recording) -> Array:
        """For steps that take long enough to share and to interrupt, or that need something in between."""
        system, integrator, monitor, ramp = self.system, self.integrator, self.monitor, whole.ramp
        work = max(len(ensemble), WIDTH) * ensemble.shape[-1]
        threads = monitor.threads if work * whole.end > _WORK_FOR_THREADS else 1
        stride = _WORK_BETWEEN_POLLS // work + 1 if system.compiled else 10
        # Mechanical steps blend by themselves. On any other manifold, a share of the waves goes after each.
        damped = len(ramp) if system.manifold else 0
        end = 0
        while (begin := end) < whole.end:
            monitor.poll()
            end = begin + 1 if begin < damped else min(begin + stride, whole.end)
            stretch = whole._replace(begin=begin, end=end)
            ensemble, failures = system.advance(integrator.advance, ensemble, stretch, nudge, record, threads)
            monitor.count(integrator.solver, failures)
            if begin < damped and system.manifold and ramp[begin] < 1:
                with system.drive.back_at(whole.start + end * whole.h):
                    waves = system.manifold.waves(system, ensemble)
                ensemble[:, : system.dimension] -= (1 - ramp[begin]) * waves
        return ensemble


def _spelled_out(nudge: Nudge | Array, shape: tuple[int, ...], steps: int) -> Nudge:
    increments, shares = nudge if isinstance(nudge, Nudge) else (nudge, np.ones(steps))
    return Nudge(np.array(np.broadcast_to(increments, shape), float, order="C"), np.array(shares, float))


def squeeze(ramp: Array, steps: int) -> Array:
    """The ramp, resampled to at most `steps` values."""
    if len(ramp) <= steps:
        return ramp
    return np.interp(np.linspace(0, len(ramp) - 1, steps), np.arange(len(ramp)), ramp)

"""Carrying an ensemble through time."""

import math
from dataclasses import dataclass, field

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.integrators.base import Integrator
from bda_cli.kernels.lanes import WIDTH

NO_RAMP = np.zeros(0)
_NO_NUDGE = np.zeros((1, 0))
_NO_PATH = np.zeros((0, 0, 0))

# Work is counted in components × members × steps, at roughly a nanosecond each.
_WORK_BETWEEN_POLLS = 2 * 10**7
_WORK_FOR_THREADS = 10**6


@dataclass(frozen=True)
class Propagator:
    """An integrator applied to a system. Ensembles have the shape (member, component)."""

    system: System
    integrator: Integrator
    monitor: Monitor = field(default_factory=Monitor)

    def __post_init__(self) -> None:
        if self.integrator.mechanical != isinstance(self.system, MechanicalSystem):
            raise InputError(
                "Rk4 is for unconstrained systems, and every other integrator for mechanical ones."
            )

    def __call__(self, ensemble: Array, duration: float, ramp: Array = NO_RAMP) -> Array:
        """The ensemble after `duration`, with the first steps blended by the α in `ramp`."""
        steps, h = self.divide(duration)
        return self.step(ensemble, steps, h, ramp=ramp)

    def divide(self, duration: float) -> tuple[int, float]:
        """The number and size of the equal steps, none above dt, that land exactly on `duration`."""
        dt = self.integrator.dt
        ratio = abs(duration) / dt
        whole = round(ratio)
        if abs(ratio - whole) < 1e-6 * min(whole, 1) or not duration:
            return whole, math.copysign(dt, duration)
        return math.ceil(ratio), duration / math.ceil(ratio)

    def path(
        self, ensemble: Array, steps: int, h: float, *, every: int = 1, phase: int = 0, ramp: Array = NO_RAMP
    ) -> tuple[Array, Array]:
        """The ensemble at every `every`th step, `phase` steps being already taken, and at the end."""
        path = np.empty(((phase + steps) // every, *ensemble.shape))
        return path, self.step(ensemble, steps, h, ramp=ramp, record=(path, every, phase))

    def step(
        self,
        ensemble: Array,
        steps: int,
        h: float,
        *,
        ramp: Array = NO_RAMP,
        nudge: Array = _NO_NUDGE,
        record: tuple[Array, int, int] = (_NO_PATH, 0, 0),
    ) -> Array:
        """Take `steps` steps of size h, adding `nudge` over each. Too long a ramp is squeezed into them."""
        integrator, monitor = self.integrator, self.monitor
        if len(ramp) > steps:
            ramp = squeeze(ramp, steps)
        if nudge is not _NO_NUDGE:
            nudge = np.ascontiguousarray(np.broadcast_to(nudge, ensemble.shape), dtype=float).copy()
        work = max(len(ensemble), WIDTH) * ensemble.shape[-1]
        threads = monitor.threads if work * steps > _WORK_FOR_THREADS else 1
        stride, alpha = _WORK_BETWEEN_POLLS // work + 1, integrator.alpha(h)
        for begin in range(0, steps, stride):
            monitor.poll()
            ensemble, failures = self.system.apply(
                integrator.advance,
                ensemble,
                h,
                begin,
                min(begin + stride, steps),
                alpha,
                ramp,
                nudge,
                *record,
                threads=threads,
            )
            monitor.count(integrator.solver, failures)
        return ensemble


def squeeze(ramp: Array, steps: int) -> Array:
    """The ramp, resampled to at most `steps` values."""
    if len(ramp) <= steps:
        return ramp
    return np.interp(np.linspace(0, len(ramp) - 1, steps), np.arange(len(ramp)), ramp)

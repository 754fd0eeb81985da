"""A model's own path through the times of the data, with no noise and no analysis."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bda_cli.common.angles import wrapped
from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError
from bda_cli.integrators import Propagator
from bda_cli.observations.operator import Operator

# The error of the steps, as a norm over all values in their standard deviations. No estimate moves by a
# larger share of its standard error.
TOLERANCE = 0.03
_MOST_STEPS = 400_000
_MOST_IN_A_ROW = 4096
_MOST_PYTHON_STEPS = 2000  # beyond four in each row


@dataclass(frozen=True, eq=False)
class Simulation:
    propagator: Propagator
    chooses: bool  # whether the step is ours to refine
    operator: Operator
    start: float
    times: Array
    values: Array  # (time, quantity)

    @cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def _stretches(self) -> Array:
        return self.propagator.stretches(self.start, self.times)

    def path(self, states: Array) -> Array:
        """(time, member, column). It is NaN where a user's function fails, as it may at a trial point."""
        stretches = self._stretches
        try:
            return self.propagator.through(states, stretches)
        except InputError:
            return np.full((len(self.times), *states.shape), np.nan)

    def predicted(self, states: Array) -> Array:
        """h(x), as (member, time, quantity), with each angle in the turn of its value."""
        predicted = self.operator.along(self.propagator.system, self.path(states), self.times)
        predicted = predicted.transpose(1, 0, 2)
        angles = self.operator.angles
        predicted[..., angles] = self.values[:, angles] - wrapped(
            self.values[:, angles] - predicted[..., angles]
        )
        return predicted

    def differences(self, states: Array) -> Array:
        """y − h(x), as (member, value), for the values that are present."""
        return np.asarray((self.values - self.predicted(states))[:, self.present])

    def refined(self, state: Array, errors: Array) -> Self:
        """With the step halved until that no longer matters, for values with these standard deviations."""
        system = self.propagator.system
        integrator = self.propagator.integrator
        span = self.times[-1] - self.start
        if not (self.chooses and span) or integrator.adaptive or not system.stepper.divisible:
            return self
        extra = (
            min(_MOST_STEPS, _MOST_IN_A_ROW * len(self.times))
            if system.stepper.compiled
            else _MOST_PYTHON_STEPS
        )
        most = 4 * len(self.times) + extra
        # A path at rest is exact with any step, but those beside it need a stable one.
        h = min(self.propagator.dt, span / len(self.times) * 1.5)
        rate = float(np.abs(system.at(self.start).slow_eigenvalues(state[None], h)).max())
        coarse = self.with_step(max(2 / rate, span / most) if 2.5 < rate * h < math.inf else h)
        before = coarse.differences(state[None])
        while 2 * span / coarse.propagator.dt < most:
            fine = coarse.with_step(coarse.propagator.dt / 2)
            after = fine.differences(state[None])
            # Far from the data, the path need only be exact beside its own misfit.
            misfit = max(float(np.linalg.norm(after / errors)) / math.sqrt(after.size or 1), 1)
            if np.linalg.norm((before - after) / errors) < TOLERANCE * misfit < math.inf:
                break
            coarse = fine
            before = after
        # No step mends a path that leaves the model's domain, and the shortest would slow all that follows.
        return coarse if np.isfinite(before).all() else self

    def first(self, rows: int) -> Self:
        return replace(self, times=self.times[:rows], values=self.values[:rows])

    def with_step(self, dt: float) -> Self:
        return self if dt == self.propagator.dt else replace(self, propagator=self.propagator.with_step(dt))

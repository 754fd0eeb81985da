"""How states move from one time to another, with their process noise.

The noise adds ∫ Φ(s) Q Φ(s)ᵀ ds to the covariance. A forecast runs in equal legs, and at their ends takes
kicks whose variances are the weights of a quadrature rule for that integral.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.dynamics import System
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.integrators.propagator import Propagator, squeeze
from bda_cli.kernels.jit import compiled

_LEG = 0.2  # the longest, in the dynamics' shortest time scale; the integral is then right to 10⁻⁵
_MOST_LEGS, _MOST_STIFF_LEGS = 1024, 16
_QUIET = (0.0, 0.0)  # the shares of a single leg without noise

Kick = Callable[[Array, int, float], Array]  # (states, number of the kick, time that it stands for) → states


class Breakdown(Diverged):
    """These states were finite at `start`, and are not at `end`."""

    def __init__(self, states: Array, start: float, end: float) -> None:
        super().__init__()
        self.states, self.start, self.end = states, start, end


@dataclass(slots=True)
class Legs:
    start: float
    steps: int  # in each leg
    h: float
    shares: tuple[float, ...]  # of a leg's length, for the kick before each leg and the one after the last


class Recorder(Protocol):
    """Steps the members as the propagator would, and keeps their path since the last `rewind`."""

    def rewind(self) -> None: ...

    def step(self, ensemble: Array, steps: int, h: float, *, ramp: Array, start: float) -> Array: ...


@dataclass
class Flow:
    propagator: Propagator  # whose step a gauge may change
    noise: Array  # variance for each unit of time, on each of the last `system.coordinates` components
    rng: np.random.Generator
    pace: float = math.inf  # the highest rate of the slow dynamics
    recorder: Recorder | None = None

    def __post_init__(self) -> None:
        self.noisy = bool(self.noise.any())

    @property
    def system(self) -> System:
        return self.propagator.system

    def legs(self, start: float, end: float) -> Legs:
        steps, h = self.propagator.divide(end - start)
        if not (self.noisy and steps):
            return Legs(start, steps, h, _QUIET)
        if not self.system.compiled:  # a user's steps stay whole
            return Legs(start, 1, h, _shares(steps, True))
        adaptive = self.propagator.integrator.adaptive
        needed = (end - start) * self.pace / _LEG
        most = _MOST_STIFF_LEGS if adaptive else min(_MOST_LEGS, 4 * steps)
        count = 2 if needed <= 1 else 4 * math.ceil(min(needed, most) / 4)
        steps = -(-steps // count)
        return Legs(
            start, steps, (end - start) / (count * steps), _shares(count, not adaptive or needed <= 4 * most)
        )

    def advance(
        self,
        states: Array,
        legs: Legs,
        ramp: Array = NO_RAMP,
        kick: Kick | None = None,
        *,
        record: bool = False,
        ramp_each_leg: bool = False,
    ) -> Array:
        """The states at the end of the legs. Raises `Breakdown` if they stop being finite."""
        stepper: Recorder | Propagator = self.propagator
        if record and self.recorder:
            (stepper := self.recorder).rewind()
        if legs.shares == _QUIET:
            return _leg(stepper, states, legs, ramp, legs.start)
        origin, length, count = states, legs.steps * legs.h, len(legs.shares) - 1
        if not ramp_each_leg:
            ramp = squeeze(ramp, count * legs.steps)
        for leg, share in enumerate(legs.shares):
            if time := share * length:
                states = (
                    kick(states, leg, time) if kick else self.added(states, self.draw(states, time, origin))
                )
            if leg < count:
                part = ramp if ramp_each_leg else ramp[leg * legs.steps : (leg + 1) * legs.steps]
                states = _leg(stepper, states, legs, part, legs.start + leg * length)
        return states

    def draw(self, states: Array, time: float, origin: Array) -> Array:
        """The noise of that much time, for each member and each component that has any.

        A smoother needs it to be uncorrelated with the forecast's `origin` too.
        """
        variance = self.noise[self.noise > 0]
        draws = self.rng.standard_normal((len(variance), len(states)))
        if len(states) > 2 * states.shape[1] + len(variance):
            draws = uncorrelated(draws, np.concatenate([origin, states], axis=1), 0)
        elif len(states) > 1:
            draws = uncorrelated(draws, states, self.system.dimension)
        return np.asarray(draws.T * np.sqrt(time * variance))

    def added(self, states: Array, noise: Array) -> Array:
        """The states plus noise: on the tangential velocities, or on the components if unconstrained."""
        system = self.system
        first = system.dimension - system.coordinates
        changes = np.zeros((len(states), system.dimension))
        changes[:, first:][:, self.noise > 0] = noise
        if first:
            changes[:, first:] *= system.inertia(states)
        states = states.copy()
        states[:, : system.dimension] += system.admissible(states, changes)
        return system.clip(states)


def _leg(stepper: Recorder | Propagator, states: Array, legs: Legs, ramp: Array, start: float) -> Array:
    ahead = stepper.step(states, legs.steps, legs.h, ramp=ramp, start=start) if legs.steps else states
    if not bounded(ahead):
        raise Breakdown(states, start, start + legs.steps * legs.h)
    return ahead


@cache
def _shares(legs: int, resolved: bool) -> tuple[float, ...]:
    """Boole's rule, or the best that fits. What the legs do not resolve has died out by a leg's end."""
    rules = [(14, 64, 24, 64, 14), (15, 60, 15), (22.5, 22.5)] if resolved else [(0, 90, 0)]
    shares = [0.0]
    for rule in rules:
        while len(shares) + len(rule) - 2 <= legs:
            shares[-1:] = [shares[-1] + rule[0] / 45, *(weight / 45 for weight in rule[1:])]
    return tuple(shares)


@compiled
def uncorrelated(draws: Array, states: Array, dimension: int) -> Array:
    """Normal draws (noise, member), changed so that they add exactly their variance and nothing else.

    Chance correlations with the members would shrink the spread of the parameters in every analysis. Too
    small an ensemble has room to avoid only those with the parameters.
    """
    count, (members, width) = len(draws), states.shape
    exact = members > width + count
    first = 0 if exact else dimension if members > 2 * (width - dimension) + 1 else width
    basis, size = np.empty((1 + width + count, members)), 0
    for row in range(-1, width - first + count):
        drawn = row - (width - first)
        vector, before = basis[size], 0.0
        for j in range(members):
            vector[j] = 1.0 if row < 0 else states[j, first + row] if drawn < 0 else draws[drawn, j]
            before += vector[j] ** 2
        for k in range(size):
            along = 0.0
            for j in range(members):
                along += basis[k, j] * vector[j]
            for j in range(members):
                vector[j] -= along * basis[k, j]
        after = 0.0
        for j in range(members):
            after += vector[j] ** 2
        if after > 1e-24 * before:
            for j in range(members):
                vector[j] /= math.sqrt(after)
                if drawn >= 0:
                    draws[drawn, j] = vector[j] * math.sqrt(members - 1)
            size += exact or drawn < 0
    return draws


@compiled
def bounded(ensemble: Array) -> bool:
    """Beyond 10¹⁰⁰ the squares in an analysis are about to overflow. NaN fails the comparison too."""
    outside = 0
    for value in ensemble.flat:
        outside += not abs(value) < 1e100
    return outside == 0


def finite(ensemble: Array) -> Array:
    if not bounded(ensemble):
        raise Diverged
    return ensemble

"""How states move from one time to another, with their process noise.

The noise adds ∫ Φ(s) Q Φ(s)ᵀ ds to the covariance. A forecast runs in equal substeps, and at their ends adds
noise whose variances are the weights of a quadrature rule for that integral.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.dynamics import System
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.integrators import noise
from bda_cli.integrators.events import returned
from bda_cli.integrators.propagator import Propagator, squeeze
from bda_cli.kernels.jit import compiled

_SUBSTEP = 0.2  # the longest, in the dynamics' shortest time scale; the integral is then right to 10⁻⁵
_MOST_SUBSTEPS = 1024
_MOST_STIFF_SUBSTEPS = 16
_NO_NOISE = (0.0, 0.0)  # the weights of a single substep without any

# (states, number of the node, its time, the duration that it stands for) → the states with that much noise
AddNoise = Callable[[Array, int, float, float], Array]


def without_noise(states: Array, node: int, time: float, duration: float) -> Array:
    """The `AddNoise` that adds none."""
    return states


class Breakdown(Diverged):
    """These states were finite at `start`, and are not at `end`."""

    def __init__(self, states: Array, start: float, end: float) -> None:
        super().__init__()
        self.states = states
        self.start = start
        self.end = end


class Opening(NamedTuple):
    """How the forecast that follows an analysis begins."""

    ramp: Array = NO_RAMP  # α of its first steps
    # A digital filter: the state at `reach` becomes the mean of a path twice as long, with the 2n + 1
    # weights `taps(n)`.
    reach: float = 0.0
    taps: Callable[[int], Array] = np.ones


PLAIN = Opening()


class Substeps(NamedTuple):
    start: float
    steps: int  # in each substep
    h: float
    weights: tuple[float, ...]  # in substeps, of the noise before each and of that after the last


@dataclass
class Path:
    """Collects the members of one forecast at every `every`th step, counted from the start of the run."""

    every: int
    steps: int  # taken so far
    parts: list[tuple[Array, Array, Array]] = field(default_factory=list)  # times, members and α

    def step(
        self, propagator: Propagator, members: Array, steps: int, h: float, ramp: Array, start: float
    ) -> Array:
        phase = self.steps % self.every
        path, members = propagator.path(
            members, steps, h, every=self.every, phase=phase, ramp=ramp, start=start
        )
        taken = np.arange(self.every - phase, steps + 1, self.every)
        alphas = np.append(squeeze(ramp, steps), propagator.integrator.alpha(h))
        self.parts.append((start + taken * h, path, alphas[np.minimum(taken, len(alphas)) - 1]))
        self.steps += steps
        return members


@dataclass(frozen=True, eq=False)
class Flow:
    propagator: Propagator
    noise: Array  # variance for each unit of time, on each of the last `system.coordinates` components
    rate: float = math.inf  # the highest of the slow dynamics, which sizes the substeps

    @cached_property
    def noisy(self) -> bool:
        return bool(self.noise.any())

    @cached_property
    def system(self) -> System:
        return self.propagator.system

    def with_step(self, dt: float) -> "Flow":
        return self if dt == self.propagator.dt else replace(self, propagator=self.propagator.with_step(dt))

    def substeps(self, start: float, end: float) -> Substeps:
        steps, h = self.propagator.divide(end - start)
        if not (self.noisy and steps):
            return Substeps(start, steps, h, _NO_NOISE)
        if not self.system.stepper.compiled:  # a user's steps stay whole
            return Substeps(start, 1, h, _weights(steps, True))
        adaptive = self.propagator.integrator.adaptive
        needed = (end - start) * self.rate / _SUBSTEP
        most = _MOST_STIFF_SUBSTEPS if adaptive else min(_MOST_SUBSTEPS, 4 * steps)
        count = 2 if needed <= 1 else 4 * math.ceil(min(needed, most) / 4)
        steps = -(-steps // count)
        resolved = not adaptive or needed <= 4 * most
        return Substeps(start, steps, (end - start) / (count * steps), _weights(count, resolved))

    def advance(
        self,
        states: Array,
        substeps: Substeps,
        add_noise: AddNoise,
        opening: Opening = PLAIN,
        path: Path | None = None,
        ramp_each: bool = False,
    ) -> Array:
        """The states at the end of the substeps. Raises `Breakdown` if they stop being finite.

        The ramp of α runs once through all substeps, or with `ramp_each` anew in each.
        """
        start, steps, h, weights = substeps
        if weights == _NO_NOISE and not opening.reach:
            return self._substep(states, steps, h, opening.ramp, start, path)
        count = len(weights) - 1
        length = steps * h
        ramp = opening.ramp if ramp_each else squeeze(opening.ramp, count * steps)
        reach = min(round(opening.reach / h), count * steps) if steps else 0
        filtered = self._filtered(states, opening.taps(reach), h, start) if reach else None
        for node, weight in enumerate(weights):
            time = start + node * length
            if weight:
                states = add_noise(states, node, time, weight * length)
            before = reach - node * steps  # the steps from this node to the filtered state
            if filtered and 0 < before <= steps:
                states = self._joined(states, filtered, before, h, time, path)
                states = self._substep(states, steps - before, h, NO_RAMP, time + before * h, path)
            elif node < count:
                part = ramp if ramp_each else ramp[node * steps : (node + 1) * steps]
                states = self._substep(states, steps, h, part, time, path)
        return states

    def _filtered(self, states: Array, taps: Array, h: float, start: float) -> tuple[Array, Array]:
        """The digital filter's mean of the path, and the path's own state in its middle."""
        filtered, free = self.propagator.low_pass(states, taps, h, start)
        if not bounded(filtered):
            raise Breakdown(states, start, start + (len(taps) - 1) * h)
        return filtered, free

    def _joined(
        self,
        states: Array,
        filtered: tuple[Array, Array],
        steps: int,
        h: float,
        start: float,
        path: Path | None,
    ) -> Array:
        """The filtered states, with what the noise has made of these in that many steps."""
        mean, free = filtered
        if self.noisy or path:
            states = self._substep(states, steps, h, NO_RAMP, start, path)
        return mean + (states - free) if self.noisy else mean

    def random_noise(self, rng: np.random.Generator, earlier: Array, extra: Array | None = None) -> AddNoise:
        """What adds noise to members that came from `earlier`.

        It is uncorrelated with `extra` columns too.
        """

        def add(states: Array, node: int, time: float, duration: float) -> Array:
            columns = states if extra is None else np.hstack([states, extra])
            drawn = noise.draw(duration * self.noise, columns, earlier, self.system.dimension, rng)
            return noise.with_noise(self.system.at(time), states, drawn)

        return add

    def _substep(
        self, states: Array, steps: int, h: float, ramp: Array, start: float, path: Path | None
    ) -> Array:
        if not steps:
            return states
        if self.system.stepper.events:
            states = returned(self.system.at(start), states)
        if path:
            ahead = path.step(self.propagator, states, steps, h, ramp, start)
        else:
            ahead = self.propagator.step(states, steps, h, ramp=ramp, start=start)
        if not bounded(ahead):
            raise Breakdown(states, start, start + steps * h)
        return ahead


@cache
def _weights(substeps: int, resolved: bool) -> tuple[float, ...]:
    """Boole's rule, or the best that fits. What the substeps do not resolve has died out by their end."""
    rules = [(14, 64, 24, 64, 14), (15, 60, 15), (22.5, 22.5)] if resolved else [(0, 90, 0)]
    weights = [0.0]
    for rule in rules:
        while len(weights) + len(rule) - 2 <= substeps:
            weights[-1:] = [weights[-1] + rule[0] / 45, *(weight / 45 for weight in rule[1:])]
    return tuple(weights)


@compiled
def bounded(ensemble: Array) -> bool:
    """Beyond 10¹⁰⁰ the squares in an analysis are about to overflow. NaN fails the comparison too."""
    outside = 0
    for value in ensemble.ravel():
        if not abs(value) < 1e100:
            outside += 1
    return outside == 0


def finite(ensemble: Array) -> Array:
    if not bounded(ensemble):
        raise Diverged
    return ensemble

"""Lorenz-96 coupled to a fast wave field (Bergemann and Reich, 2010). On a ring, with s = (1 − δ)x + δh:

    x_j' = x_{j−1} s_{j+1} − x_{j−2} s_{j−1} − x_j + F      h' = w/ε      w' = (x − Lh)/ε − damping·w

where (Lh)_j = h_j − a²(h_{j+1} − 2h_j + h_{j−1}). In balance, x = Lh and εx' = Lw.
"""

import math
from typing import Annotated

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.settings import NonNegative, Positive, Range, Share, settings
from bda_cli.dynamics.manifold import Manifold, Maps, Variables
from bda_cli.dynamics.own_step import OwnStep
from bda_cli.dynamics.system import System
from bda_cli.kernels.jit import compiled
from bda_cli.models.gridded import Gridded, numbered_fields


@settings
class SlowFastLorenz96(Gridded):
    """Lorenz-96 on `size` sites, coupled to fast waves, with the fields x, h and w.

    Its parameters are `forcing`, `epsilon`, `coupling`, `dispersion` and `damping`.
    """

    spin_up = 10.0
    settling = 20.0

    size: Annotated[int, Range(4, limits.MODEL_SIZE)] = 40
    forcing: float = 8.0
    epsilon: Positive = 0.0025
    coupling: Share = 0.1
    dispersion: NonNegative = 0.5
    damping: NonNegative = 0.0

    def usual_step(self) -> float:
        return min(self._limit() / math.sqrt(2), 0.0025)

    def _limit(self) -> float:
        return 2 * self.epsilon / math.sqrt(1 + 4 * self.dispersion**2)

    def unsettled(self) -> System:
        components = numbered_fields("xhw", self.size)
        x = self.forcing / 4 + np.random.default_rng(0).standard_normal(self.size)
        return System(
            components=components,
            start=np.concatenate([x, np.zeros(2 * self.size)]),
            parameters={
                name: getattr(self, name)
                for name in ("forcing", "epsilon", "coupling", "dispersion", "damping")
            },
            positive=frozenset(["epsilon"]),
            stepper=OwnStep(
                step=lambda system, states, t, dt: _step(states, system.theta(states), self.size, dt),
                thread_safe=True,
                stable_step=self._limit(),
            ),
            manifold=_Balance(),
            fields=("x", "h", "w"),
            grid=(self.size,),
            usually_observed=components[: self.size : 2],
            locations=np.tile(np.arange(self.size, dtype=float), 3),
            period=self.size,
        )


class _Balance(Manifold[System]):
    def residual(self, system: System, states: Array, times: Array | None = None) -> Array:
        return _residual(np.ascontiguousarray(states), system.theta(states), system.grid[0])

    def lift(self, system: System, states: Array, residual: Array) -> Array:
        """(0, −L⁻¹r₁, −L⁻¹r₂)"""
        n = system.grid[0]
        a = system.theta(states)[:, 3, None, None]
        eigenvalues = 1 + (2 * a * np.sin(np.pi * np.fft.rfftfreq(n))) ** 2
        move = np.zeros((len(states), 3, n))
        move[:, 1:] = np.fft.irfft(np.fft.rfft(residual.reshape(-1, 2, n)) / -eigenvalues, n)
        return move.reshape(len(states), -1)

    def variables(self, system: System) -> Variables:
        """(x, Lh, Lw)"""
        n = system.grid[0]
        theta = system.launcher.tables.values[None]

        def forward(states: Array) -> Array:
            return np.hstack([states[:, :n], _L(states[:, n : 3 * n].copy(), theta)])

        def inverse(changed: Array) -> Array:
            states = -self.lift(system, system.complete(changed), changed[:, n:])
            states[:, :n] = changed[:, :n]
            return states

        return Variables(forward, inverse, system.locations)

    def jacobian(self, system: System, states: Array) -> Maps:
        """Without the small term in ε."""
        n = system.grid[0]
        theta = system.theta(states)

        def times(dz: Array) -> Array:
            r = -_L(dz[:, n:], theta)
            r[:, :n] += dz[:, :n]
            return r

        return Maps(times, lambda r: np.concatenate([r[:, :n], -_L(r, theta)], axis=1))


@compiled
def _L(pairs: Array, theta: Array) -> Array:
    """Of two fields side by side."""
    out = np.empty(pairs.shape)
    n = pairs.shape[1] // 2
    for m in range(len(pairs)):
        a = theta[m % len(theta), 3]
        first = pairs[m, :n]
        second = pairs[m, n:]
        for j in range(n):
            out[m, j] = _dispersed(first, a, j)
            out[m, n + j] = _dispersed(second, a, j)
    return out


@compiled
def _advection(x: Array, h: Array, forcing: float, delta: float, out: Array) -> None:
    n = len(x)
    for j in range(n):
        ahead = (1 - delta) * x[j + 1 - n] + delta * h[j + 1 - n]
        behind = (1 - delta) * x[j - 1] + delta * h[j - 1]
        out[j] = x[j - 1] * ahead - x[j - 2] * behind - x[j] + forcing


@compiled
def _dispersed(h: Array, a: float, j: int) -> float:
    """(Lh)_j"""
    return h[j] - a * a * (h[j + 1 - len(h)] - 2 * h[j] + h[j - 1])  # type: ignore[no-any-return]


@compiled
def _step(states: Array, theta: Array, n: int, dt: float) -> Array:
    """Verlet's step for the waves, which does not damp them, around Heun's for x."""
    after = states[:, : 3 * n].copy()
    first = np.empty(n)
    second = np.empty(n)
    trial = np.empty(n)
    for m in range(len(states)):
        forcing, epsilon, delta, a, damping = theta[m % len(theta)]
        x = after[m, :n]
        h = after[m, n : 2 * n]
        w = after[m, 2 * n :]
        for j in range(n):
            h[j] += dt / 2 * w[j] / epsilon
        _advection(x, h, forcing, delta, first)
        for j in range(n):
            trial[j] = x[j] + dt * first[j]
        _advection(trial, h, forcing, delta, second)
        for j in range(n):
            change = dt / 2 * (first[j] + second[j])
            pull = (x[j] + change / 2 - _dispersed(h, a, j)) / epsilon
            w[j] += dt * (pull - damping * w[j]) / (1 + dt / 2 * damping)
            x[j] += change
        for j in range(n):
            h[j] += dt / 2 * w[j] / epsilon
    return after


@compiled
def _residual(states: Array, theta: Array, n: int) -> Array:
    r = np.empty((len(states), 2 * n))
    rate = np.empty(n)
    for m in range(len(states)):
        forcing, epsilon, delta, a, _ = theta[m % len(theta)]
        x = states[m, :n]
        h = states[m, n : 2 * n]
        w = states[m, 2 * n : 3 * n]
        _advection(x, h, forcing, delta, rate)
        for j in range(n):
            r[m, j] = x[j] - _dispersed(h, a, j)
            r[m, n + j] = epsilon * rate[j] - _dispersed(w, a, j)
    return r

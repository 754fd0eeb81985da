"""The balance of the vertical slice: the soundproof limit (Benacchio, O'Neill and Klein, 2014).

Let φ[v] solve div(Pθ̄∇φ) = div(Pv), and let Qv = θ̄∇φ[v]. The residual is (Qv, cₚθ̄e/c) in m/s, where
e = −φ[∂ₜv]/cₚ is the part of π′ that the soundproof pressure does not explain.
"""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.dynamics.manifold import Manifold, Maps
from bda_cli.models import compressible
from bda_cli.models.compressible import CP, CV, R, Slice


def sound_speed(s: Slice) -> Array:
    """At every half level."""
    return np.asarray(np.sqrt(CP * R * s.exner * s.theta / CV))


class Soundproof(Manifold[System]):
    def __init__(self, s: Slice) -> None:
        self.s = s
        # Of u and of w, as (field, z, 1).
        self.theta, self.P = (np.stack([each[1::2], each[:-1:2]])[..., None] for each in (s.theta, s.P))
        self.impedance = (s.P / s.theta * sound_speed(s))[1::2, None]  # ρ̄c: pascals for each m/s

    def residual(self, system: System, states: Array, times: Array | None = None) -> Array:
        s = self.s
        z = self._fields(states[:, : system.dimension])
        P = self.P[0]
        rates = compressible.tendency(np.ascontiguousarray(states), system.theta(states), s)
        e = -self._potential(rates[:, :2]) / CP
        # The model conserves this mean of π′, and balance makes it zero.
        weights = P / s.exner[1::2, None]
        e += (weights * (z[:, 3] / (CP * P) - e)).mean(axis=(1, 2), keepdims=True) / weights.mean()
        sound = CP * P * e / self.impedance
        return np.hstack([self._divergent(z[:, :2]), sound[:, None]]).reshape(len(z), -1)

    def lift(self, system: System, states: Array, residual: Array) -> Array:
        r = self._fields(residual)
        return self._state(r[:, :2], r[:, 2] * self.impedance)

    def jacobian(self, system: System, states: Array) -> Maps:
        """With the soundproof pressure held fixed."""
        density = self.P / self.theta

        def times(dz: Array) -> Array:
            z = self._fields(dz)
            return np.hstack([self._divergent(z[:, :2]), z[:, 3:] / self.impedance]).reshape(len(z), -1)

        def transposed(rows: Array) -> Array:
            r = self._fields(rows)
            return self._state(density * self._divergent(r[:, :2] / density), r[:, 2] / self.impedance)

        return Maps(times, transposed)

    def metric(self, system: System) -> Array:
        """A pressure counts as the wind that it has in a sound wave."""
        metric = np.ones((4, self.s.nz, self.s.nx))
        metric[3] = self.impedance**2
        return metric.ravel()

    def _fields(self, rows: Array) -> Array:
        return rows.reshape(len(rows), -1, self.s.nz, self.s.nx)

    def _state(self, wind: Array, pressure: Array) -> Array:
        return np.hstack([wind, np.stack([0 * pressure, pressure], axis=1)]).reshape(len(wind), -1)

    def _divergent(self, wind: Array) -> Array:
        """Qv"""
        phi = self._potential(wind)
        along = phi - np.roll(phi, 1, axis=2)
        up = np.diff(phi, axis=1, prepend=phi[:, :1])
        return np.asarray(self.theta * np.stack([along / self.s.dx, up / self.s.dz], axis=1))

    def _potential(self, wind: Array) -> Array:
        """φ[v], by Thomas's algorithm in z for each wavenumber in x."""
        s = self.s
        along, up = (self.P * wind).swapaxes(0, 1)
        divergence = (np.roll(along, -1, axis=2) - along) / s.dx + np.diff(
            up[:, 1:], axis=1, prepend=0, append=0
        ) / s.dz
        phi = np.fft.rfft(divergence).swapaxes(0, 1)
        links = (s.P * s.theta)[::2] / s.dz**2
        links[[0, -1]] = 0
        waves = (2 * np.sin(np.pi * np.fft.rfftfreq(s.nx)) / s.dx) ** 2
        diagonal = -(links[:-1] + links[1:])[:, None] - (s.P * s.theta)[1::2, None] * waves
        diagonal[0, 0] *= 2  # wavenumber 0 leaves a constant open, and this fixes it
        for k in range(1, s.nz):
            factor = links[k] / diagonal[k - 1]
            diagonal[k] -= factor * links[k]
            phi[k] -= factor * phi[k - 1]
        phi[-1] /= diagonal[-1]
        for k in reversed(range(s.nz - 1)):
            phi[k] = (phi[k] - links[k + 1] * phi[k + 1]) / diagonal[k]
        return np.fft.irfft(phi.swapaxes(0, 1), s.nx)

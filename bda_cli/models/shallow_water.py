"""Rotating shallow water on a doubly periodic square of side 2π, and its balance (Machenhauer, 1977).

With A for the undamped equations linearised about rest, the residual is A⁺z' = −Az'/ω².
"""

import math
from typing import Annotated

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.settings import NonNegative, Positive, Range, settings
from bda_cli.dynamics.manifold import Manifold, Maps, Variables
from bda_cli.dynamics.own_step import OwnStep
from bda_cli.dynamics.system import System
from bda_cli.models import sadourny
from bda_cli.models.gridded import Gridded, numbered_fields

_EDDIES = 1, 6  # the wavenumbers of random fields


@settings
class ShallowWater(Gridded):
    """Rotating shallow water on `size` × `size` periodic cells, with the fields p, u and v.

    Its parameters are `coriolis`, `wave_speed`, `forcing`, `drag` and `viscosity`.
    """

    spin_up = 25.0
    settling = 100.0

    size: Annotated[int, Range(12, 1024)] = 32
    coriolis: float = 12.0
    wave_speed: Positive = 18.0
    forcing: float = 0.2
    drag: NonNegative = 0.01
    viscosity: NonNegative = 1e-4

    def usual_step(self) -> float:
        """0.00625 at the defaults. It divides 0.1."""
        return 0.1 / math.ceil(0.1 / min(0.58 * self._limit(), 0.00625 * 32 / self.size) - 1e-9)

    def _limit(self) -> float:
        """That of RK4 for the fastest wave, or of Euler's step for the viscosity."""
        laplacian = 8 * (self.size / (2 * math.pi)) ** 2
        fastest = max(self.wave_speed * math.sqrt(laplacian), abs(self.coriolis))
        return 1 / max(fastest / math.sqrt(8), self.viscosity * laplacian**2 / 2)

    def unsettled(self) -> System:
        n = self.size
        cells = np.indices((self.size, self.size)).reshape(2, -1).T
        components = numbered_fields("puv", n * n)
        noise = 0.3 * np.random.default_rng(0).standard_normal((1, 3, n, n))
        return System(
            components=components,
            start=_geostrophic(noise, np.array([[self.coriolis, self.wave_speed]])).ravel(),
            parameters={
                name: getattr(self, name)
                for name in ("coriolis", "wave_speed", "forcing", "drag", "viscosity")
            },
            positive=frozenset(["wave_speed"]),
            stepper=OwnStep(
                step=lambda system, states, t, dt: sadourny.step(states, system.theta(states), n, dt),
                thread_safe=True,
                stable_step=self._limit(),
            ),
            manifold=_Balance(),
            fields=("p", "u", "v"),
            grid=(n, n),
            offsets={"u": (0, 0.5), "v": (0.5, 0)},
            usually_observed=tuple(components[i] for i in np.flatnonzero(~(cells % 4).any(axis=1))),
            locations=np.tile(cells, (3, 1)).astype(float),
            period=n,
        )


class _Balance(Manifold[System]):
    def residual(self, system: System, states: Array, times: Array | None = None) -> Array:
        theta = system.theta(states)
        tendency = sadourny.tendency(np.ascontiguousarray(states), theta, system.grid[0])
        return _pseudo_inverse(tendency, theta).reshape(len(states), -1)

    def lift(self, system: System, states: Array, residual: Array) -> Array:
        return residual

    def jacobian(self, system: System, states: Array) -> Maps:
        """The projector onto the two wave modes, which is symmetric."""
        theta = system.theta(states)

        def projected(rows: Array) -> Array:
            return _wave_part(rows.reshape(-1, 3, *system.grid), theta).reshape(rows.shape)

        return Maps(projected, projected)

    def variables(self, system: System) -> Variables:
        """p, the stream function ψ on p's points, the velocity potential χ, and the means of u and v."""
        n = system.grid[0]
        east = 2 * np.pi * np.fft.rfftfreq(n)
        north = 2 * np.pi * np.fft.fftfreq(n)[:, None]
        a = np.exp(1j * east) - 1
        b = np.exp(1j * north) - 1
        laplacian = -(np.abs(a) ** 2) - np.abs(b) ** 2
        laplacian[0, 0] = np.inf
        # The shortest wave cannot be shifted by half a cell.
        shift = np.exp(-0.5j * sum(np.where(np.isclose(np.abs(k), np.pi), 0, k) for k in (east, north)))

        def forward(states: Array) -> Array:
            z = states[:, : 3 * n * n].reshape(-1, 3, n, n)
            u, v = np.fft.rfft2(z[:, 1:]).swapaxes(0, 1)
            spectra = np.stack([shift * (a * v - b * u), -(a.conj() * u + b.conj() * v)], axis=1) / laplacian
            means = z[:, 1:].mean(axis=(2, 3), keepdims=True) + np.zeros((n, n))
            return np.hstack([z[:, :1], np.fft.irfft2(spectra, (n, n)), means]).reshape(len(z), -1)

        def inverse(changed: Array) -> Array:
            z = changed.reshape(-1, 5, n, n)
            psi = np.fft.rfft2(z[:, 1]) / shift
            chi = np.fft.rfft2(z[:, 2])
            spectra = np.stack([b.conj() * psi + a * chi, b * chi - a.conj() * psi], axis=1)
            wind = np.fft.irfft2(spectra, (n, n)) + z[:, 3:].mean(axis=(2, 3), keepdims=True)
            return np.hstack([z[:, :1], wind]).reshape(len(z), -1)

        return Variables(forward, inverse, np.tile(system.locations[: n * n], (5, 1)))

    def tangent(self, system: System, states: Array, changes: Array) -> Array:
        """Noise in single cells would be all waves, and soon gone. It becomes eddies."""
        return _geostrophic(changes.reshape(-1, 3, *system.grid), system.theta(states)).reshape(changes.shape)


def _geostrophic(noise: Array, theta: Array) -> Array:
    """The large geostrophic modes of white noise, scaled to keep its variance."""
    n = noise.shape[-1]
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(n, 1 / n)] * 2))
    kept = (k >= _EDDIES[0]) & (k <= _EDDIES[1])
    return _filtered(noise - _wave_part(noise, theta), kept[:, : n // 2 + 1] * math.sqrt(3 / kept.mean()))


def _wave_part(z: Array, theta: Array) -> Array:
    return _pseudo_inverse(sadourny.linear(np.ascontiguousarray(z), theta), theta)


def _pseudo_inverse(z: Array, theta: Array) -> Array:
    n = z.shape[-1]
    f = theta[:, 0, None, None, None]
    c = theta[:, 1, None, None, None]
    east = np.pi * np.fft.rfftfreq(n)
    north = np.pi * np.fft.fftfreq(n)[:, None]
    squared = (f * np.cos(east) * np.cos(north)) ** 2 + (c * n / np.pi) ** 2 * (
        np.sin(east) ** 2 + np.sin(north) ** 2
    )
    return _filtered(sadourny.linear(z, theta), -1 / np.where(squared > 0, squared, np.inf))


def _filtered(z: Array, response: Array) -> Array:
    return np.fft.irfft2(np.fft.rfft2(z) * response, z.shape[-2:])

"""A vertical slice of a compressible atmosphere, with a rising bubble as its twin."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import NonNegative, Positive, Range, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.own_step import OwnStep
from bda_cli.models import compressible
from bda_cli.models.compressible import Slice
from bda_cli.models.gridded import Gridded, numbered_fields
from bda_cli.models.soundproof import Soundproof, sound_speed

_FIELDS = ("u", "w", "theta", "p")
# The bubble's warmth in K; its centre and its radii as shares of the width and of the height.
_BUBBLE = np.array([2.0, 0.0, 0.2, 0.1, 0.2])
_DEVIATIONS = np.array([0.4, 0.025, 0.02, 0.01, 0.02])
_INTERVAL = 50.0  # seconds between the twin's observations


@settings
class VerticalSlice(Gridded):
    """A compressible atmosphere in x and z, with the fields u and w (m/s), theta (K) and p (Pa).

    It is periodic in x, and has lids. theta and p are departures from a background at rest.

    Parameters
    ----------
    nx, nz : int
        The cells along each axis.
    width, height : float
        In metres.
    buoyancy_frequency : float
        N of the background, in 1/s.
    viscosity : float
        ν, in m²/s.
    """

    spin_up = 500.0

    nx: Annotated[int, Range(4, 4096)] = 64
    nz: Annotated[int, Range(2, 4096)] = 32
    width: Positive = 20_000.0
    height: Positive = 10_000.0
    buoyancy_frequency: NonNegative = 0.0
    viscosity: NonNegative = 0.0

    def check(self) -> None:
        if not self._slice().exner[-1] > 0:
            raise InputError(
                f"model.height is {self.height:g}, where this atmosphere has no air left. Lower it."
            )

    def usual_step(self) -> float:
        """0.5 at the defaults. It divides the twin's interval."""
        return _INTERVAL / math.ceil(_INTERVAL / (0.91 * self._limit()))

    def _slice(self) -> Slice:
        return compressible.background(self.nx, self.nz, self.width, self.height, self.buoyancy_frequency)

    def _limit(self) -> float:
        """That of RK3 for the shortest sound wave, or for its viscous decay."""
        s = self._slice()
        laplacian = 4 / s.dx**2 + 4 / s.dz**2
        return 1 / max(sound_speed(s).max() * math.sqrt(laplacian / 3), self.viscosity * laplacian / 2.5)

    def build(self) -> System:
        s = self._slice()
        cells = np.indices((self.nz, self.nx)).reshape(2, -1).T
        components = numbered_fields(_FIELDS, len(cells))
        sites = np.flatnonzero((cells % 3 == 1).all(axis=1))
        system = System(
            components=components,
            start=self.positions(self._bubbles(np.zeros((1, 5)))[0]),
            parameters={"viscosity": self.viscosity},
            stepper=OwnStep(
                step=lambda system, states, t, dt: compressible.step(states, system.theta(states), s, dt),
                thread_safe=True,
                stable_step=self._limit(),
            ),
            manifold=Soundproof(s),
            fields=_FIELDS,
            grid=(self.nz, self.nx),
            offsets={"u": (0, -0.5), "w": (-0.5, 0)},
            axes="zx",
            units=dict(zip(("", *_FIELDS), ("s", "m/s", "m/s", "K", "Pa"), strict=True)),
            usually_observed=tuple(components[i] for i in (*sites, *(sites + len(cells)))),
            locations=np.tile(cells, (4, 1)).astype(float),
            period=(math.inf, self.nx),
        )
        if self.q0 is None:
            system = replace(
                system,
                start=system.slow_part(system.start[None])[0],
                scatter=lambda noise: self._bubbles(noise[:, :5]) - self._bubbles(0 * noise[:1, :5]),
            )
        return self.equipped(system)

    def _bubbles(self, draws: Array) -> Array:
        """States at rest with θ′ = A·cos²(πr/2) in the unit ellipse, for rows of five normal draws."""
        warmth, x0, z0, across, up = (_BUBBLE + _DEVIATIONS * draws).T[..., None, None]
        x = (np.arange(self.nx) + 0.5) / self.nx - 0.5
        z = (np.arange(self.nz)[:, None] + 0.5) / self.nz
        r = np.minimum(np.hypot((x - x0) / across, (z - z0) / up), 1)
        states = np.zeros((len(draws), 4, self.nz, self.nx))
        states[:, 2] = warmth * (1 + np.cos(np.pi * r)) / 2
        return states.reshape(len(draws), -1)

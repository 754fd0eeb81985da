"""L masses hanging from the origin: g_i = ‖r_i − r_{i−1}‖ − l_i and V = a₀ Σ m_i · height_i."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Positive, Range, settings
from bda_cli.dynamics.mechanical import MechanicalSystem
from bda_cli.kernels.jit import Kernel
from bda_cli.kernels.lanes import Lanes, Rows
from bda_cli.models.base import MechanicalModel, Size, numbered, with_momenta
from bda_cli.models.extras import Forced


@settings
class PendulumChain(Forced, MechanicalModel):
    """Masses on stiff springs, which hang from the origin. The components are x1, y1, …, px1, py1, ….

    Parameters
    ----------
    size, dimensions : int, optional
        The number of masses, and 2 or 3. By default they follow from the lists and from `q0`.
    lengths, stiffness, masses : float or sequence
        For each link.
    gravity : float
        Its acceleration.
    """

    built_in = True

    size: Size | None = None
    dimensions: Annotated[int, Range(2, 3)] | None = None
    lengths: Positive | Sequence[Positive] = 1.0
    stiffness: Positive | Sequence[Positive] = 1.0
    masses: Positive | Sequence[Positive] = 1.0
    gravity: float = 9.81

    def is_published(self) -> bool:
        return bool(np.all(np.append(self.masses, self.lengths) == 1)) and 9 < self.gravity < 11

    def build(self) -> MechanicalSystem:
        L, D = self._shape()
        lengths = numbered("lengths", self.lengths, L, "mass")
        masses = numbered("masses", self.masses, L, "mass")
        stiffness = numbered("stiffness", self.stiffness, L, "mass")
        horizontal = np.zeros((L, D))
        horizontal[:, 0] = np.cumsum(list(lengths.values()))
        start = self.state(horizontal.ravel())
        links = np.diff(start[: L * D].reshape(L, D), axis=0, prepend=0)
        for i in np.flatnonzero(~links.any(axis=1)):
            neighbour = f"mass {i}" if i else "the pivot"
            raise InputError(f"model.q0 puts mass {i + 1} in the same place as {neighbour}. Move them apart.")
        constraints, potential, curvature = _kernels(D)
        system = MechanicalSystem(
            components=with_momenta([f"{axis}{i + 1}" for i in range(L) for axis in "xyz"[:D]]),
            start=start,
            parameters={**lengths, **masses, "gravity": self.gravity, **stiffness, "epsilon": self.epsilon},
            positive=frozenset([*lengths, *masses, *stiffness, "epsilon"]),
            size=L,
            constraints=constraints,
            field=potential,
            curvature=curvature,
            pattern=tuple((*range(i * D, i * D + D), *range(max(i - 1, 0) * D, i * D)) for i in range(L)),
            mass_names=tuple(name for name in masses for _ in range(D)),
            stiffness_names=tuple(stiffness),
            locations=np.tile(np.repeat(np.arange(L, dtype=float), D), 2),
        )
        return self.forced(system)

    def _shape(self) -> tuple[int, int]:
        """The number of masses and of dimensions, from whichever settings tell them."""
        lists = [len(v) for v in (self.lengths, self.stiffness, self.masses) if isinstance(v, Sequence) and v]
        placed = len(self.q0 or ())
        L = self.size or (lists[0] if lists else placed // (self.dimensions or 2) or 3)
        return L, self.dimensions or (3 if placed == 3 * L else 2)


@cache
def _kernels(D: int) -> tuple[Kernel, Kernel, Kernel]:
    """The kernels for D dimensions. θ starts with the L lengths, the L masses and gravity."""

    def constraints(q: Rows, theta: Rows, g: Rows, G: Rows, L: int) -> None:
        for i in range(L):
            row = G + max(2 * i - 1, 0) * D
            squared: Lanes = 0.0
            for d in range(D):
                link = q[i * D + d] - q[(i - 1) * D + d] if i else q[d]
                squared += link * link
                row[d] = link
            length = math.sqrt(squared)
            inverse = 1.0 / length
            g[i] = length - theta[i]
            for d in range(D):
                direction = row[d] * inverse
                row[d] = direction
                if i:
                    row[D + d] = -direction

    def potential(q: Rows, theta: Rows, V: Rows, gradient: Rows, L: int) -> None:
        total: Lanes = 0.0
        for i in range(L):
            weight = theta[2 * L] * theta[L + i]
            for d in range(D - 1):
                gradient[i * D + d] = 0.0
            gradient[i * D + D - 1] = weight
            total += weight * q[i * D + D - 1]
        V[0] = total

    def curvature(q: Rows, theta: Rows, v: Rows, c: Rows, L: int) -> None:
        for i in range(L):
            rr: Lanes = 0.0
            rv: Lanes = 0.0
            vv: Lanes = 0.0
            for d in range(D):
                link = q[i * D + d] - q[(i - 1) * D + d] if i else q[d]
                speed = v[i * D + d] - v[(i - 1) * D + d] if i else v[d]
                rr += link * link
                rv += link * speed
                vv += speed * speed
            c[i] = (vv - rv * rv / rr) / math.sqrt(rr)

    return constraints, potential, curvature

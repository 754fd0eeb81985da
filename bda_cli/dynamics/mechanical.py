"""Stiff mechanical systems, H = ½ pᵀM⁻¹p + gᵀKg / (2ε²) + V(q), and what can be measured on their states."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError
from bda_cli.dynamics import measures
from bda_cli.dynamics.block import Tables
from bda_cli.dynamics.manifold import Manifold
from bda_cli.dynamics.scales import SLOW_INTERVALS
from bda_cli.dynamics.system import System
from bda_cli.dynamics.tables import with_pattern
from bda_cli.kernels.jit import Kernel, address, direct
from bda_cli.kernels.lanes import Rows

_LONG = 60  # links, and the ratio of the fastest vibration to the slowest that a chain of so many has


class Energetics(NamedTuple):
    residual: Array  # ‖g‖
    oscillatory_energy: Array  # ½ (Pp)ᵀM⁻¹(Pp) + gᵀKg / (2ε²)
    energy: Array  # H


class Constraints(Manifold["MechanicalSystem"]):
    """The slow manifold of a mechanical system, g = 0 and Gv = 0, in compiled form."""

    may_vibrate = True

    def residual(self, system: "MechanicalSystem", states: Array, times: Array | None = None) -> Array:
        return system.launcher.measure(
            measures.mechanical, measures.LINEARISATION, states, len(system.pattern), times
        )

    def lift(self, system: "MechanicalSystem", states: Array, residual: Array) -> Array:
        """M⁻¹Gᵀ(GM⁻¹Gᵀ)⁻¹r, on the positions."""
        G = system.jacobian(states)
        normals = (G / system.masses(states)[:, None]).transpose(0, 2, 1)
        move = (normals @ np.linalg.solve(G @ normals, residual[..., None]))[..., 0]
        return np.hstack([move, np.zeros(move.shape)])

    def waves(self, system: "MechanicalSystem", states: Array) -> Array:
        return (states - system.slow_part(states))[:, : system.dimension]

    def project(self, system: "MechanicalSystem", states: Array, soft: bool) -> tuple[Array, int]:
        which = measures.SOFT_PROJECTION if soft and system.follows_its_load else measures.PROJECTION
        return system.launcher.apply(direct(measures.mechanical), states, (which,))

    def tangent(self, system: "MechanicalSystem", states: Array, changes: Array) -> Array:
        N = system.coordinates
        masses = system.masses(states)
        displacement = changes[:, :N]
        if displacement.any():
            displacement = system.tangential(states, masses * displacement) / masses
        return np.hstack([displacement, system.tangential(states, changes[:, N:])])

    def diagnose(self, system: "MechanicalSystem", states: Array, times: Array | None) -> dict[str, Array]:
        return system.energetics(states, times)._asdict()

    def energies(self, system: "MechanicalSystem", members: Array) -> tuple[float, float]:
        """The members' median oscillatory energy, and the kinetic energy of their mean."""
        mean = members.mean(axis=0, keepdims=True)
        kinetic = mean[:, system.coordinates : system.dimension] ** 2 / (2 * system.masses(mean))
        return float(np.median(system.energetics(members).oscillatory_energy)), float(kinetic.sum())


@dataclass(frozen=True, kw_only=True, eq=False)
class MechanicalSystem(System):
    """A state is (q, p). Methods take states with one a row. The kernels are

    `constraints(q, θ, g, G, size)`, with the entries of G row by row as `pattern` lists them,
    `field(q, θ, V, ∇V, size)`,
    `curvature(q, θ, v, c, size)`, with the second derivative c of g along a straight path, and perhaps
    `motion(q, θ, ∂g/∂t, unused, size)`, where the constraints move, and
    `forces(state, θ, F, unused, size)`, for friction and applied forces.
    """

    alike = True

    constraints: Kernel
    curvature: Kernel
    pattern: tuple[tuple[int, ...], ...]  # the coordinates that each constraint depends on
    mass_names: tuple[str, ...]  # the parameter that is each coordinate's mass
    stiffness_names: tuple[str, ...]
    epsilon_name: str = "epsilon"
    forces: Kernel | None = None
    motion: Kernel | None = None
    order: int = 2
    manifold: Manifold[Any] = dataclasses.field(default_factory=Constraints)

    @property
    def reversible(self) -> bool:
        return not (self.forces or self.stepper.events)

    def masses(self, states: Array) -> Array:
        """The diagonal of M, for each state."""
        return self.values(states, self.mass_names)

    def inertia(self, states: Array) -> Array:
        return self.masses(states)

    def energetics(self, states: Array, times: Array | None = None) -> Energetics:
        """‖g‖, the oscillatory energy and H, for states in any shape. `times` go with their first axis."""
        values = self.launcher.measure(measures.mechanical, measures.ENERGETICS, states, 3, times)
        return Energetics(*np.moveaxis(values, -1, 0))

    def slow_eigenvalues(self, states: Array, interval: float) -> Any:
        """The Jacobian would give the vibrations. The observations are taken to resolve the slow motion."""
        return np.array([1.5j / (SLOW_INTERVALS * interval)])

    def spread_from(self, state: Array, known: Array, interval: float, moving: bool) -> Array:
        """The positions are alike, and a velocity moves one by its spread in the slow time scale."""
        N = self.coordinates
        masses = self.masses(state[None])[0]
        time = SLOW_INTERVALS * interval
        positions = known[:N]
        speeds = known[N:] / masses
        typical = np.median(positions[positions > 0]) if positions.any() else time * speeds.max()
        positions = np.where(positions > 0, positions, typical)
        return np.concatenate([positions, np.where(speeds > 0, speeds, positions / time) * masses])

    def compare(self, mean: Array, truth: Array, times: Array | None = None) -> dict[str, Array]:
        """The paper's two errors. That in p is projected with the truth's projector."""
        q, p = np.hsplit(mean - truth, 2)
        return {
            "error_q": np.linalg.norm(q, axis=1),
            "error_p_tangential": np.linalg.norm(self.tangential(truth, p, times), axis=1),
        }

    def fastest(self, state: Array) -> float:
        return float(self.frequencies(state, -1)[0])

    @property
    def column_locations(self) -> Array:
        """The penalty's constraint values follow the parameters."""
        constraints = [self.locations[list(coordinates)].mean() for coordinates in self.pattern]
        return np.concatenate([super().column_locations, constraints])

    def linearise(self, states: Array) -> tuple[Array, Array]:
        """g, and the entries of G in the order of `pattern`."""
        count = len(self.pattern)
        values = self._found(measures.LINEARISATION, states, count + len(self.launcher.tables.columns))
        return values[:, :count], values[:, count:]

    def jacobian(self, states: Array) -> Array:
        """G as dense matrices, of shape (state, constraint, coordinate)."""
        return self.dense(self.linearise(states)[1])

    def dense(self, entries: Array) -> Array:
        """The matrices G, from their entries."""
        matrices = np.zeros((len(entries), len(self.pattern), self.coordinates))
        matrices[:, self._rows, self.launcher.tables.columns] = entries
        return matrices

    @cached_property
    def _rows(self) -> Indices:
        return np.repeat(np.arange(len(self.pattern)), np.diff(self.launcher.tables.starts))

    def tangential(self, states: Array, momenta: Array, times: Array | None = None) -> Array:
        """(I − P)·momenta, with the projector P = Gᵀ(GM⁻¹Gᵀ)⁻¹GM⁻¹ of each state."""
        carriers = np.array(states, dtype=float)
        carriers[:, self.coordinates : self.dimension] = momenta
        moved = self.launcher.measure(measures.mechanical, measures.TANGENTIAL, carriers, self.width, times)
        return moved[:, self.coordinates : self.dimension]

    def multiplier(self, states: Array) -> Array:
        """λ of the rigid limit."""
        tension = self._found(measures.TENSION, states, len(self.pattern))
        return tension / self.values(states, self.stiffness_names)

    @cached_property
    def follows_its_load(self) -> bool:
        """Whether the springs stretch with their load at once, so that g = ε²λ.

        A long chain's do not. The members' errors in the load would add up along it, to a stretch far beyond
        their spread.
        """
        start = self.complete(self.start[None])[0]
        return len(self.pattern) < _LONG or self.fastest(start) < _LONG * self.frequencies(start, 0)[0]

    def frequencies(self, state: Array, which: int | None = None) -> Array:
        """The fast frequencies ω, rising: ω² are the eigenvalues of K^½ GM⁻¹Gᵀ K^½ / ε².

        `which` picks one, far more cheaply on a long chain: 0 is the slowest and -1 the fastest.
        """
        count = len(self.pattern)
        band = self.launcher.tables.band
        rows = self._found(measures.STIFFNESS, state[None], count * (band + 1))
        if not np.isfinite(rows).all():
            raise InputError(
                "model.epsilon, stiffness and masses give no finite frequency. Rescale the model."
            )
        return np.asarray(np.sqrt(np.maximum(_eigenvalues(rows.reshape(count, -1).T, which), 1e-300)))

    def _found(self, which: int, states: Array, width: int = 0) -> Array:
        return self.launcher.apply(direct(measures.mechanical), states, (which,), width).values

    def _tables(self) -> Tables:
        position = {name: i for i, name in enumerate(self.parameters)}
        sources = (*self.mass_names, *self.stiffness_names, self.epsilon_name)
        return with_pattern(super()._tables(), self.pattern)._replace(
            N=self.coordinates,
            constraints=address(self.constraints),
            forces=address(self.forces),
            motion=address(self.motion),
            curvature=address(self.curvature),
            sources=np.array([position[name] for name in sources]),
        )


def _eigenvalues(diagonals: Array, which: int | None) -> Array:
    """Of a symmetric band matrix, whose diagonals are the rows, from the main one down."""
    count = diagonals.shape[1]
    first, last = (0, count - 1) if which is None else (which % count, which % count)
    if count < _LONG:  # which spares a short run the import
        lower = sum(np.diag(values[: count - k], -k) for k, values in enumerate(diagonals))
        return np.asarray(np.linalg.eigvalsh(lower)[first : last + 1])
    from scipy.linalg import eigvals_banded

    return np.asarray(eigvals_banded(diagonals, lower=True, select="i", select_range=(first, last)))


def flat(q: Rows, theta: Rows, v: Rows, c: Rows, size: int) -> None:
    """The curvature kernel of `size` linear constraints."""
    for i in range(size):
        c[i] = 0.0

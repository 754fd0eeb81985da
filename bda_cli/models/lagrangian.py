"""A user's own machine, from its energies: d/dt ∂L/∂v − ∂L/∂q = Q − ∂D/∂v, with L = T − V."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import settings
from bda_cli.dynamics import System
from bda_cli.formulas.parser import Operand
from bda_cli.formulas.scope import Energies, Scope
from bda_cli.models.extras import Forced
from bda_cli.models.written import Written


@settings
class Lagrangian(Written, Forced):
    """Your own machine, from its energies. The velocity of a coordinate `a` is `a_dot`.

    Parameters
    ----------
    coordinates : sequence of str
        Their names.
    parameters : mapping
        Names and values for the formulas.
    kinetic, potential, dissipation : str
        T, V and Rayleigh's function.
    forces : mapping
        The generalised force on each coordinate.
    q0, v0 : sequence
        The start.
    """

    kinetic: str
    potential: str | float = 0.0
    v0: Sequence[float | str] | None = None

    def components(self) -> tuple[str, ...]:
        return (*self.coordinates, *(f"{name}_dot" for name in self.coordinates))

    def with_start(self, state: Sequence[float | str]) -> Self:
        return replace(self, q0=state[: len(state) // 2], v0=state[len(state) // 2 :])

    def build(self) -> System:
        count = len(self.coordinates)
        system = System(
            components=self.components(),
            start=np.concatenate([self.positions(np.zeros(count)), self.numbers("v0", np.zeros(count))]),
            parameters=self.parameters,
            order=2,
            locations=np.tile(self.places(), 2),
        )
        scope = self.scope(system)
        T = scope.parse(self.kinetic, "model.kinetic")
        V = scope.parse(self.potential, "model.potential")
        forces, dissipation = self.loads(self.coordinates, scope)
        for key, energy in (("kinetic", T), ("potential", V)):
            if scope.reads(energy) & scope.inputs and self._couples(scope, energy):
                raise InputError(
                    f"model.{key} ties an input to a velocity, and the input's own rate is not known. Give"
                    " its acceleration as the input, and its effect in model.forces or model.potential."
                )

        def explain(x: Array, theta: Array) -> str | None:
            return scope.explain(x, theta) or self._mass_fault(scope, T, x, theta)

        theta = np.array([[*self.parameters.values(), 0.0, *[0.0] * len(scope.inputs)]])
        fault = self._mass_fault(scope, T, system.start[None], theta)
        if fault:
            raise InputError(f"{fault}.")
        energies = Energies(T, V, dissipation, forces, scope.time)
        return self.with_rates(system, scope, energies).with_stepper(explain=explain)

    def _couples(self, scope: Scope, energy: Operand) -> bool:
        """Whether an input changes the momenta, as seen at an arbitrary point."""
        count = len(self.coordinates)
        rng = np.random.default_rng(0)
        x = np.tile(rng.uniform(0.3, 0.9, 2 * count), (4, 1))
        theta = np.tile([*self.parameters.values(), *rng.uniform(0.3, 0.9, 1 + len(scope.inputs))], (4, 1))
        x[1::2, count:] *= 0.5
        theta[2:, len(self.parameters) + 1 :] *= 0.5
        corners = scope.evaluate(x, theta)[energy]
        return bool(abs(corners @ [1, -1, -1, 1]) > 1e-12 * np.abs(corners).max())

    def _mass_fault(self, scope: Scope, T: Operand, x: Array, theta: Array) -> str | None:
        """What is wrong with M = ∂²T/∂v², by second differences, at the first state where anything is."""
        count = len(self.coordinates)
        nudges = np.vstack([np.zeros(count), 1e-2 * np.eye(count)])
        for state, values in zip(x[:50], theta, strict=False):
            points = np.tile(state, ((count + 1) ** 2, 1))
            points[:, count:] = (nudges[:, None] + nudges).reshape(-1, count)
            energies = scope.evaluate(points, np.tile(values, (len(points), 1))).get(T, 0.0)
            E = np.broadcast_to(energies, len(points)).reshape(count + 1, -1)
            M = E[1:, 1:] - E[1:, :1] - E[:1, 1:] + E[0, 0]
            if not np.isfinite(M).all():
                continue
            M[np.abs(M) < 1e-14 * abs(E[0, 0])] = 0
            scale = np.where(M.diagonal() == 0, 1, np.sqrt(np.abs(M.diagonal())))
            eigenvalues, vectors = np.linalg.eigh(M / np.outer(scale, scale))
            if eigenvalues[0] < 1e-11:
                moved = [
                    f"{n}_dot" for n, v in zip(self.coordinates, vectors[:, 0], strict=True) if abs(v) > 0.1
                ]
                kind, energy = ("indefinite", "negative") if eigenvalues[0] < -1e-11 else ("singular", "no")
                named = [
                    *zip(self.coordinates, state, strict=False),
                    *zip(self.parameters, values, strict=False),
                ]
                return (
                    f"model.kinetic has a mass matrix that is {kind}: a motion in {', '.join(moved)} has"
                    f" {energy} kinetic energy where {', '.join(f'{n} = {v:.3g}' for n, v in named[:10])}."
                    " Give every coordinate inertia, start elsewhere, or narrow the priors in estimate"
                )
        return None

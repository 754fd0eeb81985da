"""A user's own system, from formulas."""

import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import Positive
from bda_cli.dynamics.mechanical import MechanicalSystem
from bda_cli.dynamics.system import System
from bda_cli.formulas.parser import Operand, Program, is_name, parse
from bda_cli.kernels import cache as disk
from bda_cli.models.base import MechanicalModel, Model, one_each, with_momenta


@dataclass(frozen=True, kw_only=True)
class _Written(Model):
    coordinates: Sequence[str]
    parameters: Mapping[str, float] = field(default_factory=dict)
    locations: Sequence[float] | None = None

    def check(self) -> None:
        if not self.coordinates:
            raise InputError("model.coordinates is empty. Name at least one.")
        if self.q0 is None:
            raise InputError("model.q0 is missing. Give the start, one number for each coordinate.")
        for key, names in (("coordinates", self.coordinates), ("parameters", self.parameters)):
            for name in names:
                if not is_name(name):
                    raise InputError(f"model.{key} has {quoted(name)}. Use letters, digits and _ in a name.")
        for name, count in Counter([*self.components(), *self.parameters]).items():
            if count > 1:
                raise InputError(f"model.coordinates: {quoted(name)} stands for two things. Rename one.")

    def components(self) -> tuple[str, ...]:
        return tuple(self.coordinates)

    def parse(self, formulas: Sequence[str | float], key: str, program: Program) -> list[Operand]:
        inputs = {name: f"x{i}" for i, name in enumerate(self.coordinates)}
        inputs |= {name: f"c{i}" for i, name in enumerate(self.parameters)}
        keys = [f"model.{key}" + f" entry {i + 1}" * (len(formulas) > 1) for i in range(len(formulas))]
        return [parse(str(text), inputs, program, key) for text, key in zip(formulas, keys, strict=True)]

    def places(self) -> Array:
        count = len(self.coordinates)
        return np.array(one_each("locations", self.locations or range(count), count, "coordinate"), float)


@dataclass(frozen=True, kw_only=True)
class Ode(_Written):
    rates: Sequence[str | float]

    def build(self) -> System:
        count, program = len(self.coordinates), Program()
        rates = self.parse(one_each("rates", self.rates, count, "coordinate"), "rates", program)
        return System(
            components=self.components(),
            start=self.positions(np.zeros(count)),
            parameters=self.parameters,
            locations=self.places(),
            **_generated("unconstrained", program, rates),
        )


@dataclass(frozen=True, kw_only=True)
class Formula(_Written, MechanicalModel):
    constraints: Sequence[str]
    potential: str | float = 0.0
    stiffness: Positive | str | Sequence[Positive | str] = 1.0
    masses: Positive | str | Sequence[Positive | str] = 1.0

    def components(self) -> tuple[str, ...]:
        return with_momenta(self.coordinates)

    def build(self) -> MechanicalSystem:
        N, L, program = len(self.coordinates), len(self.constraints), Program()
        if not 0 < L < N:
            raise InputError(
                f"model.constraints has {L} for {N} coordinates. Give at least one and fewer than the"
                " coordinates, or use model=ode for a system without any."
            )
        constraints = self.parse(self.constraints, "constraints", program)
        (potential,) = self.parse([self.potential], "potential", program)
        parameters = dict(self.parameters)
        masses = self._named("masses", N, "coordinate", parameters)
        stiffness = self._named("stiffness", L, "constraint", parameters)
        epsilon = self._added("epsilon", self.epsilon, parameters)
        system = MechanicalSystem(
            components=self.components(),
            start=self.state(np.zeros(N)),
            parameters=parameters,
            positive=frozenset([*masses, *stiffness, epsilon]),
            mass_names=masses,
            stiffness_names=stiffness,
            epsilon_name=epsilon,
            locations=np.tile(self.places(), 2),
            **_generated("mechanical", program, constraints, potential, N),
        )
        self._check_start(system)
        return system

    def _named(self, key: str, count: int, thing: str, parameters: dict[str, float]) -> tuple[str, ...]:
        """The parameter behind each entry of a list: the one that it names, or a new one."""
        names = []
        for i, entry in enumerate(one_each(key, getattr(self, key), count, thing), 1):
            if not isinstance(entry, str):
                entry = self._added(f"{key}_{i}", entry, parameters)
            elif entry not in self.parameters:
                raise InputError(
                    f"model.{key} has {quoted(entry)}, which is no number or parameter. "
                    + suggest(entry, self.parameters)
                )
            elif self.parameters[entry] <= 0:
                raise InputError(f"model.parameters.{entry} is used in model.{key}. Give a number above 0.")
            names.append(entry)
        return tuple(names)

    @staticmethod
    def _added(name: str, value: float, parameters: dict[str, float]) -> str:
        while name in parameters:  # the user's names come first
            name = f"model_{name}"
        parameters[name] = value
        return name

    def _check_start(self, system: MechanicalSystem) -> None:
        def refuse(index: int, problem: str) -> InputError:
            return InputError(
                f"model.constraints entry {index + 1}, {quoted(self.constraints[index])}, {problem}"
            )

        for i, coordinates in enumerate(system.pattern):
            if not coordinates:
                raise refuse(i, "depends on no coordinate. Remove it.")
        start = system.start[None]
        g, G = system.linearise(start)[0][0], system.jacobian(start)[0]
        for i in np.flatnonzero(~np.isfinite(g + G.sum(axis=1))).tolist():
            raise refuse(i, "or its gradient is not finite at model.q0. Start elsewhere.")
        # R's diagonal is what each gradient adds to those before it.
        new = np.abs(np.diag(np.linalg.qr(G.T, mode="r")))
        for i in np.flatnonzero(new <= 1e-7 * np.linalg.norm(G, axis=1)).tolist():
            problem = "depends on those before it" if G[i].any() else "has no gradient"
            raise refuse(i, f"{problem} at model.q0. Remove it, or start elsewhere.")
        if not np.isfinite(system.energetics(start).energy + system.multiplier(start).sum()).all():
            raise InputError("model.potential or its gradient is not finite at model.q0. Start elsewhere.")


def _generated(kind: str, *arguments: Any) -> dict[str, Any]:
    """The fields of a system that its formulas decide. SymPy is imported only when the cache lacks them."""
    key = f"source {kind} {arguments}"
    source = disk.load(key)
    if source is None:
        from bda_cli.formulas import generate

        source = getattr(generate, kind)(*arguments).encode()
        disk.save(key, source)
    return _defined(source.decode())


@cache
def _defined(source: str) -> dict[str, Any]:
    # The source holds only our own names and numbers. Numba names machine code after the function, and
    # needs the names of different code to differ.
    tag = f"formula_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    definitions: dict[str, Any] = {}
    exec(source, {"math": math, "nan": math.nan, "inf": math.inf, "__name__": __name__}, definitions)
    for definition in filter(callable, definitions.values()):
        definition.__qualname__ = f"{tag}.{definition.__name__}"
    return {**definitions, "source": source}

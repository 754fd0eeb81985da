"""What formulas add to any model: definitions, tables, inputs, outputs, events, friction and forces."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any, Self, TypeVar

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import settings
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.callbacks import Callback
from bda_cli.dynamics.inputs import idle_signals
from bda_cli.dynamics.parts import MEASUREMENTS, Formulas, Outputs
from bda_cli.formulas.build import generated
from bda_cli.formulas.parser import FUNCTIONS, Operand, normal
from bda_cli.formulas.scope import Scope, check_names
from bda_cli.formulas.start import StartFormulas
from bda_cli.formulas.tables import Table
from bda_cli.models.base import Model
from bda_cli.models.events import Event, columns_of, compiled_events, last_row

AnySystem = TypeVar("AnySystem", bound=System)


@settings
class Observable(Model):
    """A model to which formulas can add.

    Parameters
    ----------
    define : mapping
        Named formulas, for use in any other.
    inputs : sequence of str
        The columns of the data that drive the model.
    outputs : mapping
        What can be observed like a component: a formula, or a function of x (member, component) and the
        parameters that returns a value for each member.
    output_locations : mapping
        Where each output lies, for localisation: a number, or a point.
    angles : sequence of str
        The quantities whose measurements may jump by 2π.
    tables : mapping of str to Table
        Measured curves, which formulas call as functions.
    events : sequence of Event
        Jumps of the state, such as doses and impacts.
    """

    define: Mapping[str, str | float] = field(default_factory=dict)
    inputs: Sequence[str] = ()
    outputs: Mapping[str, str | float | Callable[..., Any]] = field(default_factory=dict)
    output_locations: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    angles: Sequence[str] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    events: Sequence[Event] = ()

    def measured(self) -> Self:
        return replace(
            self, define={k: formula for k, formula in self.define.items() if k not in self.inputs}
        )

    def scope(self, system: System) -> Scope:
        """The names of the system and of these keys. An input with a definition is that formula."""
        parts = {name: (f"model.define.{name}", formula) for name, formula in self.define.items()}
        # An output may show a definition or an input under its own name.
        shown = [name for name, formula in self.outputs.items() if str(formula).strip() == name]
        named = {
            n: (f"model.outputs.{n}", f)
            for n, f in self.outputs.items()
            if n not in shown and not callable(f)
        }
        shown += [name for name, each in self.outputs.items() if callable(each)]
        inputs = self._inputs(system)
        own = {"coordinates": system.components, "parameters": system.parameters}
        check_names(own | {"define": parts, "inputs": inputs, "outputs": named, "tables": self.tables})
        for name in self.tables.keys() & FUNCTIONS.keys():
            raise InputError(f"model.tables has {quoted(name)}, which is a function already. Rename it.")
        check_names({"coordinates": system.components, "outputs": shown})
        signals = [*inputs, *map(last_row, columns_of(self.events))]
        scope = Scope(system.components, system.parameters, signals, self.tables)
        for name in system.floored:
            scope.derive(name, "max", scope.names[normal(name)], 0.0)
        if isinstance(system, MechanicalSystem) and (
            self.define or self.outputs or self.events or self.has_forces()
        ):
            for i, (name, mass) in enumerate(zip(system.components, system.mass_names, strict=False)):
                if normal(f"{name}_dot") not in scope.names:
                    scope.derive(f"{name}_dot", "/", f"x{system.coordinates + i}", scope.names[normal(mass)])
        scope.define(parts | named)
        return scope

    def _inputs(self, system: System) -> tuple[str, ...]:
        """An event's column is one too, unless it measures a quantity."""
        measured = (MEASUREMENTS, *system.components, *self.outputs)
        columns = [each.column for each in self.events if each.column and each.column not in measured]
        return tuple(dict.fromkeys([*(name for name in self.inputs if name not in self.define), *columns]))

    def has_forces(self) -> bool:
        return False

    def equipped(self, system: AnySystem, scope: Scope | None = None) -> AnySystem:
        """The system with its outputs, inputs and angles, and the formulas of its start."""
        system = replace(system, start_formulas=self._start_formulas(system))
        if not any(
            [scope, self.define, self.inputs, self.outputs, self.angles, self.output_locations, self.events]
        ):
            return system
        scope = scope or self.scope(system)
        check_among(self.angles, [*system.components, *self.outputs], "angles", "component or output")
        check_among(self.output_locations, self.outputs, "output_locations", "output")
        if self.outputs:
            system = replace(system, outputs=self._outputs(system, scope))
        if self.events:
            system = system.with_stepper(events=compiled_events(self.events, system, scope))
        arguments, phases, tables = scope.switches()
        if (arguments or tables) and system.stepper.compiled:
            made = generated(
                "switches", scope.needed(*arguments, *tables), arguments, phases, tables, scope.time
            )
            system = system.with_stepper(switches=Formulas(made["kernel"], 2 * len(arguments)))
        inputs = self._inputs(system)
        idle = idle_signals(len(inputs), self.t0 if isinstance(self.t0, float) else 0.0)
        return replace(system, angles=frozenset(self.angles)).with_stepper(
            driven=scope.driven or system.stepper.driven,
            inputs=inputs,
            signals=system.stepper.with_events(idle, {}),
            explain=scope.explain,
        )

    def _outputs(self, system: System, scope: Scope) -> Outputs:
        functions = {name: each for name, each in self.outputs.items() if callable(each)}
        formulas = {
            name: 0.0 if callable(each) else scope.parse(each, f"model.outputs.{name}")
            for name, each in self.outputs.items()
        }
        places = {name: _middle(system, scope.components_in(each)) for name, each in formulas.items()}
        for name, place in self.output_locations.items():
            axes = system.locations[0].size
            if np.size(place) not in (1, axes):
                raise InputError(
                    f"model.output_locations.{name} has {np.size(place)} numbers. Give {axes}, as a"
                    " location has."
                )
            places[name] = np.array(place, float)
        compiled = len(functions) < len(formulas)
        return Outputs(
            tuple(formulas),
            tuple(places.values()),
            generated("values", scope.needed(*formulas.values()), [*formulas.values()])["kernel"]
            if compiled
            else None,
            wrapping=frozenset(
                n for n, each in formulas.items() if any(f == "atan2" for f, _ in scope.needed(each))
            ),
            derived=frozenset(
                n for n, each in formulas.items() if n not in functions and scope.is_constant(each)
            ),
            functions=tuple(
                (list(formulas).index(name), Callback(each, f"output {name}", like_x=False))
                for name, each in functions.items()
            ),
        )

    def _start_formulas(self, system: System) -> StartFormulas | None:
        entries = self.start_entries(system)
        if not any(isinstance(entry, str) for entry in entries):
            return None
        return StartFormulas.of({"q0": entries}, system.parameters, self.define, self.tables)


@settings
class Forced(Observable):
    dissipation: str | float = 0.0
    forces: Mapping[str, str | float] = field(default_factory=dict)

    def has_forces(self) -> bool:
        return bool(self.dissipation or self.forces)

    def loads(self, coordinates: Sequence[str], scope: Scope) -> tuple[tuple[Operand, ...], Operand]:
        """The force on each coordinate, and Rayleigh's function."""
        check_among(self.forces, coordinates, "forces", "coordinate")
        forces = tuple(
            scope.parse(self.forces.get(name, 0.0), f"model.forces.{name}") for name in coordinates
        )
        dissipation = scope.parse(self.dissipation, "model.dissipation")
        moving = any(i >= len(coordinates) for i in scope.components_in(dissipation))
        if isinstance(dissipation, str) and not moving:
            raise InputError(
                f"model.dissipation is {quoted(self.dissipation)}, which holds no velocity and so makes no"
                f" friction. Write it as c*{coordinates[0]}_dot^2/2."
            )
        return forces, dissipation

    def forced(self, system: MechanicalSystem, scope: Scope | None = None) -> MechanicalSystem:
        """A constrained system with its friction and forces, and equipped."""
        if self.has_forces():
            scope = scope or self.scope(system)
            forces, dissipation = self.loads(system.components[: system.coordinates], scope)
            masses = [scope.names[normal(name)] for name in system.mass_names]
            kernel = generated("forces", scope.needed(*forces, dissipation), forces, dissipation, masses)
            system = replace(system, forces=kernel["kernel"])
        return self.equipped(system, scope)


def check_among(
    names: Sequence[str] | Mapping[str, object],
    known: Sequence[str] | Mapping[str, object],
    key: str,
    thing: str,
) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"model.{key} has {quoted(name)}, which is no {thing}. {suggest(name, known)}")


def _middle(system: System, components: Sequence[int]) -> Array | float:
    """Where an output of these components lies. One of none lies with the parameters."""
    if not components:
        return np.inf
    places = system.locations[list(components)]
    periodic = np.isfinite(system.period)
    period = np.where(periodic, system.period, 1)
    turns = np.angle(np.exp(2j * np.pi * places / period).sum(axis=0)) / (2 * np.pi)
    return np.asarray(np.where(periodic, turns % 1 * period, places.mean(axis=0)))

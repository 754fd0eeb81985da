"""Events as users state them, and their triggers."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import Settings, settings
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.parts import MEASUREMENTS, Events
from bda_cli.formulas.build import generated
from bda_cli.formulas.parser import Operand, is_name, normal
from bda_cli.formulas.scope import Scope

_COMPILED_TIMES = 32  # under `at`, at most. Each is a trigger that every step evaluates
_TINY = 1e-300  # so that a formula which starts at 0 has not crossed it when it leaves


@settings
class Event(Settings):
    """A jump of the state. Give one of `when`, `at` and `column`.

    Parameters
    ----------
    set : mapping
        The new value of some components, each a formula of the state before the event.
    when : str
        A formula. The event happens where it crosses zero.
    direction : "up", "down" or "both"
        Of that crossing.
    at : sequence, or "observations"
        Times, which may be formulas of the parameters; or just after each measurement.
    column : str
        The event happens at each row where this column has a value, which `set` can use under that name.
    """

    set: Mapping[str, float | str]
    when: str | None = None
    direction: Literal["up", "down", "both"] = "both"
    at: float | str | Sequence[float | str] | None = None
    column: str | None = None

    def check(self) -> None:
        given = [key for key in ("when", "at", "column") if getattr(self, key) is not None]
        if given[1:]:
            raise InputError(f"{given[0]} and {given[1]} are both given. Make two events of them.")
        if not given or self.at == ():
            raise InputError("when, at or column is missing. Give one, to say when the event happens.")
        if self.direction != "both" and self.when is None:
            raise InputError("direction is that of a crossing. Give when, or remove it.")
        if not self.set:
            raise InputError("set is empty. Give the new value of a component, as {x: x + 1}.")

    @property
    def rows(self) -> str | None:
        """The column at whose rows it happens."""
        if self.listed:
            return f"the {len(self.listed)} times {zlib.crc32(np.array(self.listed).tobytes()):x}"
        return MEASUREMENTS if self.at == "observations" else self.column

    @cached_property
    def listed(self) -> tuple[float, ...]:
        """Its times, if they are so many distinct numbers that they count as a column."""
        times = () if isinstance(self.at, float | str | None) else self.at
        numbers = sorted({each for each in times if isinstance(each, float)})
        return tuple(numbers) if _COMPILED_TIMES < len(numbers) == len(times) else ()


def columns_of(events: Sequence[Event]) -> tuple[str, ...]:
    """Those of the data, and then the lists of times."""
    ordered = sorted(events, key=lambda event: bool(event.listed))
    return tuple(dict.fromkeys(event.rows for event in ordered if event.rows))


def last_row(column: str) -> str:
    """The name in a scope for the time of a column's last row. No formula can spell it."""
    return f"@{column}"


def compiled_events(events: Sequence[Event], system: System, scope: Scope) -> Events:
    if not system.stepper.compiled:
        raise InputError(
            "model.events needs equations, as in model=ode. Make the jump in the model's own step."
        )
    keys = [f"model.events entry {i + 1}" for i in range(len(events))]
    states = [_state_after(event, system, scope, key) for event, key in zip(events, keys, strict=True)]
    timed = [
        (scope.operation("-", time, scope.time), False, i)
        for i, event in enumerate(events)
        for time in _times(event, scope, keys[i])
    ]
    surfaces = {
        i: _surface(e.when, system, scope, keys[i]) for i, e in enumerate(events) if e.when is not None
    }
    # Events that share a surface hand the state to and fro, as a relay does, so it is no barrier.
    uses = Counter(surfaces.values())
    crossings = list[tuple[Operand, bool, int]]()
    for i, surface in surfaces.items():
        sides: dict[str, list[Operand]] = {"down": [surface], "up": [scope.operation("-", 0.0, surface)]}
        sides["both"] = [scope.operation("-", each, _TINY) for each in sides["down"] + sides["up"]]
        crossings += [(each, uses[surface] == 1, i) for each in sides[events[i].direction]]
    triggers = [*timed, *crossings]
    scope.used += [trigger for trigger, _, _ in triggers]
    program = scope.needed(*(each[0] for each in triggers), *(each for state in states for each in state))
    made = generated("events", program, triggers, states, scope.trends)
    stated = _stated_times(events, system, scope)
    listed = {event.rows: np.array(event.listed) for event in events if event.rows and event.listed}
    return Events(
        **made,
        timed=len(timed),
        size=len(triggers),
        columns=columns_of(events),
        stated=stated,
        listed=listed,
        crossings=tuple(i + 1 for i in surfaces),
    )


def _stated_times(events: Sequence[Event], system: System, scope: Scope) -> tuple[tuple[float, ...], ...]:
    times = [event.listed if event.rows else _times(event, scope, "model.events") for event in events]
    theta = np.zeros((1, len(system.parameters) + 1 + len(scope.inputs)))
    theta[0, : len(system.parameters)] = list(system.parameters.values())
    with np.errstate(all="ignore"):
        values = scope.evaluate(system.start[None], theta)
    return tuple(tuple(float(np.ravel(values.get(time, time))[0]) for time in own) for own in times)


def _times(event: Event, scope: Scope, key: str) -> list[Operand]:
    if event.rows:
        return [scope.names[normal(last_row(event.rows))]]
    given = [event.at] if isinstance(event.at, float | str) else event.at or []
    if isinstance(event.at, str) and is_name(event.at) and normal(event.at) not in scope.names:
        raise InputError(
            f"{key}.at is {quoted(event.at)}. {suggest(event.at, ['observations', *scope.names])}"
        )
    times = scope.parse_each(given, f"{key}.at")
    for formula, time in zip(given, times, strict=True):
        if not scope.is_constant(time):
            raise InputError(
                f"{key}.at has {quoted(formula)}, which is no formula of the parameters alone. Use when."
            )
    return times


def _surface(formula: str, system: System, scope: Scope, key: str) -> Operand:
    """A component in `model.positive` counts as it is, or it would never cross 0."""
    floored = {normal(name): scope.names[normal(name)] for name in system.floored}
    scope.names |= {normal(name): f"x{system.components.index(name)}" for name in system.floored}
    surface = scope.parse(formula, f"{key}.when")
    scope.names |= floored
    if scope.is_constant(surface):
        raise InputError(f"{key}.when is {quoted(formula)}, which never changes. Use at for a given time.")
    return surface


def _state_after(event: Event, system: System, scope: Scope, key: str) -> list[Operand]:
    state: list[Operand] = [f"x{i}" for i in range(system.dimension)]
    masses = system.mass_names if isinstance(system, MechanicalSystem) else ()
    velocities = [f"{name}_dot" for name in system.components[: len(masses)]]
    for name, formula in event.set.items():
        if name in system.components:
            state[system.components.index(name)] = scope.parse(formula, f"{key}.set.{name}")
        elif name in velocities:
            i = velocities.index(name)
            velocity = scope.parse(formula, f"{key}.set.{name}")
            state[len(masses) + i] = scope.operation("*", scope.names[normal(masses[i])], velocity)
        else:
            remedy = suggest(name, [*system.components, *velocities])
            if name in system.parameters:
                remedy = "To change a parameter, make it a coordinate with the rate 0."
            raise InputError(f"{key}.set has {quoted(name)}, which is no component. {remedy}")
    return state

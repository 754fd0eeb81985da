"""The formulas of one model, and the names that they share."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted
from bda_cli.formulas.parser import Operand, Operation, Program, is_name, names_in, normal, parse
from bda_cli.formulas.tables import Table, interpolated

_NUMPY: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_NUMPY |= {"min": np.minimum, "max": np.maximum, "table": interpolated}
_DOMAINS = {
    "sqrt": "takes the sqrt of a negative number",
    "log": "takes the log of a number that is not positive",
    "asin": "takes the asin of a number beyond ±1",
    "acos": "takes the acos of a number beyond ±1",
    "^": "raises a negative number to a fractional power, or 0 to a negative one",
    "/": "divides by zero",
}


class Energies(NamedTuple):
    """A Lagrangian system."""

    kinetic: Operand
    potential: Operand
    dissipation: Operand
    forces: tuple[Operand, ...]
    time: str


class Scope:
    """Component i is `xi`. `c0`, `c1`, … are the parameters, the time, the inputs and their rates."""

    def __init__(
        self,
        components: Sequence[str],
        parameters: Iterable[str],
        inputs: Sequence[str],
        tables: Mapping[str, Table] | None = None,
    ) -> None:
        self.program: Program = {}
        self.tables = {normal(name): table.points for name, table in (tables or {}).items()}
        self.components = components
        parameters = list(parameters)
        self.time = f"c{len(parameters)}"
        self.inputs = {f"c{i}" for i in range(len(parameters) + 1, len(parameters) + 1 + len(inputs))}
        self.names: dict[str, Operand] = {"t": self.time}  # unless the user has a t of their own
        self.names |= {normal(name): f"c{i}" for i, name in enumerate(parameters)}
        self.names |= {normal(name): f"c{i}" for i, name in enumerate(inputs, len(parameters) + 1)}
        self.names |= {normal(name): f"x{i}" for i, name in enumerate(components)}
        self.sources: dict[str, tuple[str, str]] = {}  # an operation's result → its key and its formula
        self.used: list[Operand] = []

    @property
    def trends(self) -> dict[str, Operand]:
        """The rate of the time and of each input."""
        rates = {name: f"c{int(name[1:]) + 1 + len(self.inputs)}" for name in sorted(self.inputs)}
        return {self.time: 1.0, **rates}

    def derive(self, name: str, function: str, *operands: Operand) -> None:
        """Let the name stand for one operation."""
        self.names[normal(name)] = self.operation(function, *operands)

    def operation(self, function: str, *operands: Operand) -> str:
        return self.program.setdefault(Operation(function, operands), f"t{len(self.program)}")

    def switches(self) -> tuple[list[Operand], list[Operand], list[Operand]]:
        """The functions of t at whose zeros a formula switches, the phases in them, and the tables of t.

        A steep `tanh` is a switch in all but name, and the base of a power marks the peak of a pulse.
        """
        timed = {self.time}
        moving = {f"x{i}" for i in range(len(self.components))}
        arguments = []
        tables: list[Operand] = []
        for (function, operands), result in self.needed(*self.used).items():
            if moving.intersection(operands):
                moving.add(result)
            elif timed.intersection(operands):
                timed.add(result)
                if function in ("min", "max"):
                    arguments.append(self.operation("-", *operands))
                elif function in ("sign", "abs", "tanh", "^") and operands[0] in timed:
                    arguments.append(operands[0])
                elif function == "table":
                    tables.append(result)
        sines = (each for each in self.needed(*arguments, *tables) if each.function in ("sin", "cos", "tan"))
        phases: list[Operand] = [each.operands[0] for each in sines if each.operands[0] in timed]
        return list(dict.fromkeys(arguments)), phases, tables

    def define(self, definitions: Mapping[str, tuple[str, str | float]]) -> None:
        """Let each name stand for its formula, given with its key. They may use one another, in any order."""
        given = {normal(name): (key, str(formula)) for name, (key, formula) in definitions.items()}
        graph = {name: sorted(names_in(formula) & given.keys()) for name, (_, formula) in given.items()}
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"{given[cycle[0]][0]} is defined by itself, in the cycle {' → '.join(cycle)[:200]}."
                " Write one of them without the others."
            ) from None
        for name in order:
            self.names[name] = self.parse(given[name][1], given[name][0])

    def parse(self, formula: str | float, key: str) -> Operand:
        before = len(self.program)
        self.used.append(parse(str(formula), self.names, self.program, key, self.tables))
        added = islice(reversed(self.program.values()), len(self.program) - before)
        self.sources |= dict.fromkeys(added, (key, str(formula)))
        return self.used[-1]

    def parse_each(self, formulas: Sequence[str | float], key: str) -> list[Operand]:
        if len(formulas) == 1:
            return [self.parse(formulas[0], key)]
        return [self.parse(formula, f"{key} entry {i}") for i, formula in enumerate(formulas, 1)]

    def reads(self, *operands: Operand) -> set[Operand]:
        """All that the operands depend on."""
        wanted = set(operands)
        for operation, result in reversed(self.program.items()):
            if result in wanted:
                wanted.update(operation.operands)
        return wanted

    def needed(self, *operands: Operand) -> Program:
        """The part of the program that the operands depend on."""
        wanted = self.reads(*operands)
        return {operation: result for operation, result in self.program.items() if result in wanted}

    def components_in(self, operand: Operand) -> list[int]:
        return sorted(
            int(name[1:]) for name in self.reads(operand) if isinstance(name, str) and name[0] == "x"
        )

    def is_constant(self, operand: Operand) -> bool:
        """Whether it depends on the parameters alone."""
        return not (self.components_in(operand) or self.reads(operand) & {self.time, *self.inputs})

    @property
    def driven(self) -> bool:
        return bool(self.inputs) or self.time in self.reads(*self.used)

    def evaluate(self, x: Array, theta: Array, part: Program | None = None) -> dict[Operand, Any]:
        """Every operand of the program or of a `part` of it, for rows of components and of θ, by NumPy."""
        program = self.program if part is None else part
        values: dict[Operand, Any] = {f"x{i}": column for i, column in enumerate(x.T)}
        values |= {f"c{i}": column for i, column in enumerate(theta.T)}
        with np.errstate(all="ignore"):
            for (function, operands), result in program.items():
                apply = _NUMPY.get(function) or getattr(np, function)
                values[result] = apply(*(values.get(each, each) for each in operands))
        return values

    def explain(self, x: Array, theta: Array) -> str | None:
        """The first operation that leaves its domain, with its formula and the components behind it."""
        values = self.evaluate(x, theta)
        for (function, operands), result in self.program.items():
            if function in _DOMAINS and result in self.sources:
                sound = np.abs(np.broadcast_arrays(*(values.get(each, each) for each in operands))) < 1e30
                for member in np.flatnonzero(sound.all(axis=0) & ~np.isfinite(values[result])):
                    if function == "^" and values.get(operands[0], np.ones(len(x)))[member] > 0:
                        continue  # an overflow
                    return self._describe(function, result, x[member], theta[member])
        return None

    def _describe(self, function: str, result: str, x: Array, theta: Array) -> str:
        key, formula = self.sources[result]
        reads = self.reads(result)
        named = {self.components[i]: x[i] for i in self.components_in(result)}
        named |= {
            n: theta[int(o[1:])]
            for n, o in self.names.items()
            if o in reads and str(o)[0] == "c" and isinstance(o, str)
        }
        where = ", ".join(f"{name} = {value:.3g}" for name, value in list(named.items())[:5])
        negative = [name for name, value in named.items() if value < 0 and function in ("sqrt", "log", "^")]
        remedy = "Keep the argument in range, as with max(…) or min(…)"
        if negative and negative[0] in self.components:
            remedy = (
                f"If {negative[0]} cannot be negative, set model.positive=[{negative[0]}], or use max(…, 0)"
            )
        elif negative:
            remedy = f"If {negative[0]} cannot be negative, give its estimate `positive: true`"
        return f"{key}, {quoted(formula)}, {_DOMAINS[function]}, where {where}. {remedy}"


def check_names(groups: Mapping[str, Iterable[str]]) -> None:
    """Each name, by the key that gives it, must be usable in a formula and stand for one thing."""
    seen: dict[str, str] = {}
    for key, names in groups.items():
        for name in names:
            if not is_name(name):
                raise InputError(f"model.{key} has {quoted(name)}. Use letters, digits and _ in a name.")
            if normal(name) in seen:
                other = "" if seen[normal(name)] == key else f", here and in model.{seen[normal(name)]}"
                raise InputError(f"model.{key}: {quoted(name)} stands for two things{other}. Rename one.")
            seen[normal(name)] = key

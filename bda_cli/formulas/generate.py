"""Kernel source from parsed formulas.

SymPy differentiates each elementary operation and the chain rule joins them, so the code grows in
proportion to the formula, where differentiating it whole can swell without bound.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import sympy

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.formulas.parser import Operand, Program
from bda_cli.formulas.scope import Energies
from bda_cli.formulas.tables import pieces

Expression = Any
Trends = Mapping[str, Operand]  # see `Scope.trends`


def _function(name: str, *derivatives: Callable[..., Expression]) -> Any:
    """A function that SymPy leaves as it is, with its derivative in each argument."""
    return type(
        name, (sympy.Function,), {"fdiff": lambda self, argindex=1: derivatives[argindex - 1](*self.args)}
    )


@cache
def _table(points: tuple[float, ...], derivative: int | None = 0) -> Any:
    """The function of `tables.pieces`. Its name is that of its rows in the source."""
    rows = pieces(points, derivative)
    name = f"_table_{hashlib.sha256(repr(rows).encode()).hexdigest()[:16]}"
    function = _function(name, _table(points, 1) if derivative == 0 else lambda x: sympy.S.Zero)
    function.rows = rows
    function.points = points
    return function


_SIGN = _function("sign", lambda x: sympy.S.Zero)
_REACHES = _function("reaches", *[lambda a, b: sympy.S.Zero] * 2)  # 1 where a ≥ b, and else 0
_MAX = _function("larger", _REACHES, lambda a, b: 1 - _REACHES(a, b))
_BUILDERS: dict[str, Any] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": lambda a, b: a**b,
    "abs": _function("fabs", lambda x: 2 * _REACHES(x, 0) - 1),
    "sign": _SIGN,
    "max": _MAX,
    "min": lambda a, b: -_MAX(-a, -b),
}
_TEMPLATES = {
    "sign": "(where(lanes({0}) > 0.0, 1.0, where(lanes({0}) < 0.0, -1.0, {0})))",
    "reaches": "where(lanes({0}) >= {1}, 1.0, 0.0)",
    "larger": "larger(lanes({0}), {1})",
}
_ARRAYS = {"x": "x", "c": "theta", "v": "a"}  # the kernel's argument that holds each kind of input


def values(program: Program, formulas: Sequence[Operand]) -> str:
    """A kernel for the formulas themselves."""
    return _Code(program).kernel("kernel", a=[_expression(each) for each in formulas])


def switches(
    program: Program,
    arguments: Sequence[Operand],
    phases: Sequence[Operand],
    tables: Sequence[Operand],
    time: str,
) -> str:
    """The kernel that `integrators.switches` describes."""
    code = _Code(program)
    clock = {_expression(time): sympy.S.One}
    g = [*map(_expression, arguments)]
    fastest = sympy.S.Zero
    for rate in code.derivatives([*map(_expression, phases)], clock):
        fastest = code.name(_MAX(fastest, _MAX(rate, -rate)))
    curves = [code.lines[_expression(each)] for each in tables]
    piece = sympy.Add(
        *(_table(each.points, None)(*each.args) * sympy.sqrt(2 + i) for i, each in enumerate(curves))
    )
    return code.kernel("kernel", a=[*g, *code.derivatives(g, clock), fastest, piece])


def mechanical(
    program: Program, constraints: Sequence[Operand], potential: Operand, count: int, trends: Trends
) -> str:
    """The kernels of a mechanical system with `count` coordinates, and the pattern of G."""
    code = _Code(program)
    q = _symbols("x", count)
    v = _symbols("v", count)
    g = [_expression(each) for each in constraints]
    V = _expression(potential)
    G = [code.gradient(each, q) for each in g]
    along = dict(zip(q, v, strict=True)) | _direction(trends)
    motion = code.derivatives(g, _direction(trends))
    curvature = code.derivatives(code.derivatives(g, along), along)
    pattern = tuple(tuple(j for j, entry in enumerate(row) if entry != 0) for row in G)
    return "\n".join(
        [
            f"pattern = {pattern}",
            code.kernel("constraints", a=g, b=[entry for row in G for entry in row if entry != 0]),
            code.kernel("field", a=[V], b=code.gradient(V, q)),
            code.kernel("curvature", b=curvature),
            code.kernel("motion", a=motion) if any(each != 0 for each in motion) else "",
        ]
    )


def events(
    program: Program,
    triggers: Sequence[tuple[Operand, bool, int]],
    states: Sequence[Sequence[Operand]],
    trends: Trends,
) -> str:
    """The kernels of `dynamics.parts.Events`.

    A trigger is its formula, whether its surface can be a barrier, and which of the `states` follows it.
    """
    code = _Code(program)
    x = _symbols("x", len(states[0]))
    g = [_expression(formula) for formula, _, _ in triggers]
    walls = [each if barrier else sympy.S.Zero for each, (_, barrier, _) in zip(g, triggers, strict=True)]
    along = dict(zip(x, _symbols("v", len(x)), strict=True)) | _direction(trends)
    branches = {}  # by the last trigger that they serve
    for k, (wall, (_, _, event)) in enumerate(zip(walls, triggers, strict=True)):
        branches[event, wall] = k, code.body(a=[*map(_expression, states[event])], b=_shift(code, wall, x))
    jumps = [
        line
        for k, body in branches.values()
        for line in [f"if size <= {k}:", *map(_indented, [*body, "return"])]
    ]
    kernels = code.kernel("triggers", a=g), code.kernel("rates", b=code.derivatives(walls, along))
    return "\n".join([*kernels, code.defined("jumps", jumps)])


def _shift(code: "_Code", g: Expression, x: Sequence[Expression]) -> list[Expression]:
    """Newton's step along the gradient to g = 0, and beyond it by the rounding in g."""
    slopes = code.gradient(g, x)
    size = _BUILDERS["abs"]
    if not any(slope != 0 for slope in slopes):
        return slopes
    rounding = sympy.Add(
        *(1e-16 * size(slope * each) for slope, each in zip(slopes, x, strict=True) if slope != 0)
    )
    length = code.name((rounding - g) / sympy.Add(*(slope**2 for slope in slopes)))
    return [code.name(length * slope) for slope in slopes]


def relations(program: Program, formulas: Sequence[Operand], count: int) -> str:
    """A kernel for the formulas and then their slopes in `count` components, and where those belong."""
    code = _Code(program)
    r = [_expression(each) for each in formulas]
    J = {
        (i, j): entry
        for i, each in enumerate(r)
        for j, entry in enumerate(code.gradient(each, _symbols("x", count)))
        if entry != 0
    }
    return f"entries = {tuple(J)}\n" + code.kernel("kernel", a=[*r, *J.values()])


def forces(program: Program, applied: Sequence[Operand], dissipation: Operand, masses: Sequence[str]) -> str:
    """F = applied − ∂D/∂v, on a state (q, p), where ∂/∂v = m ∂/∂p."""
    code = _Code(program)
    count = len(applied)
    slopes = code.gradient(_expression(dissipation), _symbols("x", 2 * count)[count:])
    terms = zip(applied, masses, slopes, strict=True)
    return code.kernel("kernel", a=[_expression(F) - _expression(m) * slope for F, m, slope in terms])


def rates(program: Program, equations: Sequence[Operand] | Energies, jacobian: bool = False) -> str:
    """The kernel for the rates, as given or from a Lagrangian; or that for their Jacobian, with its band."""
    code = _Code(program)
    f = _lagrange(code, equations) if isinstance(equations, Energies) else [*map(_expression, equations)]
    if not jacobian:
        return code.kernel("kernel", a=f)
    columns = [code.derivatives(f, {x: sympy.S.One}) for x in _symbols("x", len(f))]
    J = {(i, j): entry for j, column in enumerate(columns) for i, entry in enumerate(column) if entry != 0}
    band = max((abs(i - j) for i, j in J), default=0)
    banded = {2 * band * i + band + j: entry for (i, j), entry in J.items()}
    return f"band = {band}\n" + code.kernel("kernel", a=banded)


def _lagrange(code: "_Code", energies: Energies) -> list[Expression]:
    """(v, v'), from M v' = ∂(T − V)/∂q − ∂D/∂v + Q − (∂p/∂q) v − ∂p/∂t, where p = ∂T/∂v and M = ∂p/∂v."""
    count = len(energies.forces)
    L = code.name(_expression(energies.kinetic) - _expression(energies.potential))
    state = _symbols("x", 2 * count)
    q = state[:count]
    v = state[count:]
    slopes = code.gradient(L, state)
    p = slopes[count:]
    friction = code.gradient(_expression(energies.dissipation), v)
    turning = code.derivatives(p, {**dict(zip(q, v, strict=True)), _expression(energies.time): sympy.S.One})
    terms = zip(slopes, friction, energies.forces, turning, strict=False)
    load = [code.name(pull - drag + _expression(Q) - turn) for pull, drag, Q, turn in terms]
    return [*v, *code.solve([code.derivatives(p[: i + 1], {v[i]: sympy.S.One}) for i in range(count)], load)]


def _direction(trends: Trends) -> dict[Expression, Expression]:
    return {_expression(name): _expression(rate) for name, rate in trends.items()}


def _indented(line: str) -> str:
    return f"    {line}"


def _symbols(kind: str, count: int) -> list[Expression]:
    return [sympy.Symbol(f"{kind}{i}") for i in range(count)]


def _expression(operand: Operand) -> Expression:
    if isinstance(operand, str):
        return sympy.Symbol(operand)
    # Halves stay exact, so that a power becomes products and a square root.
    return sympy.Rational(operand) if abs(operand) < 1e6 and operand % 0.5 == 0 else sympy.Float(operand)


class _Code:
    """A straight line of assignments, each a short expression of earlier ones."""

    def __init__(self, program: Program) -> None:
        self.lines: dict[Expression, Expression] = {}
        self.names: dict[Expression, Expression] = {}
        self.tables: set[Any] = set()  # that the kernels read
        for (function, operands), name in program.items():
            if function == "table":
                build = _table(operands[1:])
                operands = operands[:1]
            else:
                build = _BUILDERS.get(function) or getattr(sympy, function)
            self.lines[sympy.Symbol(name)] = build(*map(_expression, operands))

    def name(self, expression: Expression) -> Expression:
        if expression.is_Atom:
            return expression
        if expression not in self.names:
            if len(self.lines) > limits.FORMULA_OPERATIONS:
                raise InputError(
                    f"model: the formulas and their derivatives need more than {limits.FORMULA_OPERATIONS:,}"
                    " operations. Simplify them, or write the model in Python."
                )
            self.names[expression] = sympy.Symbol(f"d{len(self.names)}")
            self.lines[self.names[expression]] = expression
        return self.names[expression]

    def needed(self, outputs: Sequence[Expression]) -> list[tuple[Expression, Expression]]:
        wanted = {symbol for output in outputs for symbol in output.free_symbols}
        lines = []
        for symbol, expression in reversed(self.lines.items()):
            if symbol in wanted:
                wanted |= expression.free_symbols
                lines.append((symbol, expression))
        return lines[::-1]

    def derivatives(
        self, outputs: Sequence[Expression], direction: Mapping[Expression, Expression]
    ) -> list[Expression]:
        """The derivative of each output, with the inputs changing at the rates in `direction`."""
        rates = dict(direction)
        for symbol, expression in self.needed(outputs):
            changing = sorted(expression.free_symbols & rates.keys(), key=str)
            rate = sympy.Add(*(self.name(expression.diff(x)) * rates[x] for x in changing))
            if rate != 0:
                rates[symbol] = self.name(rate)
        return [rates.get(output, sympy.S.Zero) for output in outputs]

    def gradient(self, output: Expression, inputs: Sequence[Expression]) -> list[Expression]:
        """The derivative of one output in each input, by the chain rule from the output backwards."""
        lines = self.needed([output])
        changing = set(inputs)
        for symbol, expression in lines:
            if expression.free_symbols & changing:
                changing.add(symbol)
        terms = defaultdict(list, {output: [sympy.S.One]})
        for symbol, expression in reversed(lines):
            weight = self.name(sympy.Add(*terms[symbol])) if symbol in changing else 0
            if weight != 0:
                for x in sorted(expression.free_symbols & changing, key=str):
                    terms[x].append(self.name(expression.diff(x)) * weight)
        return [self.name(sympy.Add(*terms[x])) for x in inputs]

    def solve(self, lower: Sequence[Sequence[Expression]], right: Sequence[Expression]) -> list[Expression]:
        """M⁻¹·right by Cholesky's steps, from M's lower triangle. They give NaN unless M is definite."""
        R: list[list[Expression]] = []  # the factor, with its diagonal inverted
        y: list[Expression] = []

        def less(value: Expression, left: Sequence[Expression], other: Sequence[Expression]) -> Expression:
            return self.name(value - sympy.Add(*(a * b for a, b in zip(left, other, strict=False))))

        for i, entries in enumerate(lower):
            row: list[Expression] = []
            for j in range(i):
                row.append(self.name(less(entries[j], row, R[j]) * R[j][j]))
            R.append([*row, self.name(1 / sympy.sqrt(less(entries[i], row, row)))])
            y.append(self.name(less(right[i], row, y) * R[i][i]))
        for i in reversed(range(len(y))):
            y[i] = self.name(less(y[i], [row[i] for row in R[i + 1 :]], y[i + 1 :]) * R[i][i])
        return y

    def kernel(self, name: str, **outputs: Sequence[Expression] | dict[int, Expression]) -> str:
        return self.defined(name, self.body(**outputs))

    def defined(self, name: str, body: Sequence[str]) -> str:
        tables = sorted(f"{each.__name__} = array({each.rows})" for each in self.tables)
        return "\n".join([*tables, f"def {name}(x, theta, a, b, size):", *map(_indented, body)])

    def body(self, **outputs: Sequence[Expression] | dict[int, Expression]) -> list[str]:
        targets = {
            f"{array}[{i}]": output
            for array, group in outputs.items()
            for i, output in (group.items() if isinstance(group, dict) else enumerate(group))
        }
        assignments = [*self.needed(list(targets.values())), *targets.items()]
        calls = (each.func for _, expression in assignments for each in expression.atoms(sympy.Function))
        self.tables |= {each for each in calls if hasattr(each, "rows")}
        return [f"{target} = {_source(expression)}" for target, expression in assignments] or ["pass"]


def _source(e: Expression) -> str:
    if e.is_Symbol:
        return f"{_ARRAYS[e.name[0]]}[{e.name[1:]}]" if e.name[0] in _ARRAYS else str(e.name)
    if e.is_number and not any(
        part.func.__name__ in (*_TEMPLATES, "fabs") for part in e.atoms(sympy.Function)
    ):
        return f"({float(e)!r})" if e.is_real else "nan"
    if e.is_Add or e.is_Mul:
        return f"({(' + ' if e.is_Add else ' * ').join(map(_source, e.args))})"
    if e.is_Pow:
        return _power(_source(e.base), e.exp)
    if hasattr(e, "rows"):
        return f"piecewise(lanes({_source(e.args[0])}), {e.func.__name__})"
    if e.func.__name__ in _TEMPLATES:
        return _TEMPLATES[e.func.__name__].format(*map(_source, e.args))
    return f"math.{e.func.__name__}({', '.join(map(_source, e.args))})"


def _power(base: str, exponent: Expression) -> str:
    if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= 8):
        return f"math.pow({base}, {_source(exponent)})"
    factors = [base] * int(abs(exponent)) + [f"math.sqrt({base})"] * (exponent.q - 1)
    return f"({' * '.join(factors)})" if exponent > 0 else f"(1.0 / ({' * '.join(factors)}))"

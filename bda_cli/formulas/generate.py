"""Kernel source from parsed formulas.

SymPy differentiates each elementary operation and the chain rule joins them, so the code grows in
proportion to the formula, where differentiating it whole can swell without bound.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.formulas.parser import Operand, Program

Expression = Any

_SIGN = type("sign", (sympy.Function,), {"fdiff": lambda self, argindex=1: sympy.S.Zero})
_ABS = type("fabs", (sympy.Function,), {"fdiff": lambda self, argindex=1: _SIGN(self.args[0])})
_BUILDERS: dict[str, Any] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": lambda a, b: a**b,
    "abs": _ABS,
}
_ARRAYS = {"x": "x", "c": "theta", "v": "a"}  # the kernel's argument that holds each kind of input


def mechanical(program: Program, constraints: Sequence[Operand], potential: Operand, count: int) -> str:
    """The three kernels of a mechanical system with `count` coordinates, and the pattern of G."""
    code = _Code(program)
    q, v = ([sympy.Symbol(f"{kind}{i}") for i in range(count)] for kind in "xv")
    g, V = [_expression(each) for each in constraints], _expression(potential)
    by_coordinate = [code.derivatives([V, *g], {x: sympy.S.One}) for x in q]
    gradient, *G = zip(*by_coordinate, strict=True)
    along = dict(zip(q, v, strict=True))
    curvature = code.derivatives(code.derivatives(g, along), along)
    pattern = tuple(tuple(j for j, entry in enumerate(row) if entry != 0) for row in G)
    return "\n".join(
        [
            f"pattern = {pattern}",
            code.kernel("constraints", a=g, b=[entry for row in G for entry in row if entry != 0]),
            code.kernel("field", a=[V], b=gradient),
            code.kernel("curvature", b=curvature),
        ]
    )


def unconstrained(program: Program, rates: Sequence[Operand]) -> str:
    return _Code(program).kernel("field", a=[_expression(rate) for rate in rates])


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
        for (function, operands), name in program.items():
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

    def kernel(self, name: str, **outputs: Sequence[Expression]) -> str:
        everything = [output for group in outputs.values() for output in group]
        body = [f"{symbol} = {_source(expression)}" for symbol, expression in self.needed(everything)]
        for array, group in outputs.items():
            body += [f"{array}[{i}] = {_source(output)}" for i, output in enumerate(group)]
        return "\n    ".join([f"def {name}(x, theta, a, b, size):", *body])


def _source(e: Expression) -> str:
    if e.is_Symbol:
        return f"{_ARRAYS[e.name[0]]}[{e.name[1:]}]" if e.name[0] in _ARRAYS else str(e.name)
    if e.is_number:
        return f"({float(e)!r})" if e.is_real else "nan"
    if e.is_Add or e.is_Mul:
        return f"({(' + ' if e.is_Add else ' * ').join(map(_source, e.args))})"
    if e.is_Pow:
        return _power(_source(e.base), e.exp)
    if e.func is _SIGN:
        return f"math.copysign(1.0, {_source(e.args[0])})"
    return f"math.{e.func.__name__}({', '.join(map(_source, e.args))})"


def _power(base: str, exponent: Expression) -> str:
    if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= 8):
        return f"math.pow({base}, {_source(exponent)})"
    factors = [base] * int(abs(exponent)) + [f"math.sqrt({base})"] * (exponent.q - 1)
    return f"({' * '.join(factors)})" if exponent > 0 else f"(1.0 / ({' * '.join(factors)}))"

"""Formulas as data: a small grammar, read into a list of elementary operations. Nothing is evaluated as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import operator
import re
import unicodedata
from collections import ChainMap
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple, NoReturn

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.formulas.tables import interpolated

_UNARY = ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _UNARY}
FUNCTIONS |= {"abs": abs, "sign": lambda x: math.copysign(1.0, x) if x else 0.0}
FUNCTIONS |= {"atan2": math.atan2, "min": min, "max": max}
_OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "table": lambda *operands: float(interpolated(*operands)),
}
_SPELLINGS = {"**": "^", "−": "-", "·": "*", "×": "*", "ln": "log"}
_SPELLINGS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")}
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{_NAME}|\*\*|\S")

Operand = float | str  # a number, or the name of an input or of an earlier result
_CONSTANTS: dict[str, Operand] = {"pi": math.pi, "π": math.pi}


class Operation(NamedTuple):
    function: str
    operands: tuple[Operand, ...]


Program = dict[Operation, str]  # each operation once, in order, with the name of its result
Tables = Mapping[str, tuple[float, ...]]  # the points of each, which follow its argument among the operands


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, normal(text)) is not None


def names_in(formula: str) -> set[str]:
    """The names that it uses as values."""
    tokens = [*_TOKEN.findall(normal(formula[: limits.FORMULA_LENGTH])), ""]
    return {token for token, following in pairwise(tokens) if following != "(" and is_name(token)}


def parse(
    formula: str, inputs: dict[str, Operand], program: Program, key: str, tables: Tables | None = None
) -> Operand:
    """Add the formula's operations to the program, and return what holds its value.

    `inputs` maps the user's names, in their `normal` form, to our own, so no text of theirs goes any further.
    """
    return _Parser(formula, inputs, program, key, tables or {}).parse()


def normal(text: str) -> str:
    return unicodedata.normalize("NFC", text)


class _Parser:
    def __init__(
        self, formula: str, inputs: dict[str, Operand], program: Program, key: str, tables: Tables
    ) -> None:
        self.formula = formula
        self.program = program
        self.key = key
        self.tables = tables
        self.names = ChainMap(inputs, _CONSTANTS)
        if len(formula) > limits.FORMULA_LENGTH:
            self.refuse(f"it is longer than {limits.FORMULA_LENGTH:,} characters. Shorten it.")
        self.tokens = ["", *reversed(_TOKEN.findall(normal(formula)))]
        self.depth = 0

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.key} is {quoted(self.formula, 200)}, but {problem}")

    def take(self, *symbols: str) -> str:
        symbol = _SPELLINGS.get(self.tokens[-1], self.tokens[-1])
        if symbol not in symbols:
            return ""
        self.tokens.pop()
        return symbol

    def unexpected(self, wanted: str) -> NoReturn:
        found = f"has {quoted(self.tokens[-1])}" if self.tokens[-1] else "ends"
        self.refuse(f"it {found} where {wanted} belongs. Use numbers, names, + - * / ^ and parentheses.")

    def parse(self) -> Operand:
        value = self.sum()
        if self.tokens[-1]:
            self.unexpected("an operator")
        return value

    def sum(self) -> Operand:
        value = self.product()
        while symbol := self.take("+", "-"):
            value = self.apply(symbol, value, self.product())
        return value

    def product(self) -> Operand:
        value = self.signed()
        while symbol := self.take("*", "/"):
            value = self.apply(symbol, value, self.signed())
        return value

    def signed(self) -> Operand:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            self.refuse(f"it nests deeper than {limits.FORMULA_DEPTH} levels. Flatten it.")
        sign = self.take("+", "-")
        if sign:
            value = self.apply(sign, 0.0, self.signed())
        else:
            value = self.atom()
            if self.take("^"):
                value = self.apply("^", value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Operand:
        if self.take("("):
            return self.enclosed(self.sum())
        token = self.tokens[-1]
        if re.match(r"\.?[0-9]", token):
            return self.finite(float, self.tokens.pop())
        if not is_name(token):
            self.unexpected("a value")
        self.tokens.pop()
        if self.take("("):
            return self.call(_SPELLINGS.get(token, token))
        if token in self.tables:
            self.refuse(f"{quoted(token)} is a table. Give it an argument, as {token}(x).")
        if token not in self.names:
            self.refuse(
                f"{quoted(token)} is no coordinate, parameter or definition. {suggest(token, self.names)}"
            )
        return self.names[token]

    def call(self, function: str) -> Operand:
        if function in self.tables:
            return self.enclosed(self.apply("table", self.sum(), *self.tables[function]))
        if function not in FUNCTIONS:
            known = [*self.tables, *FUNCTIONS]
            remedy = "Write * for a product." if function in self.names else suggest(function, known)
            self.refuse(f"{quoted(function)} is no function. {remedy}")
        value = self.sum()
        if function not in ("atan2", "min", "max"):
            return self.enclosed(self.apply(function, value))
        if not self.take(","):
            self.unexpected("a comma")
        value = self.apply(function, value, self.sum())
        while function != "atan2" and self.take(","):
            value = self.apply(function, value, self.sum())
        return self.enclosed(value)

    def enclosed(self, value: Operand) -> Operand:
        if not self.take(")"):
            self.unexpected("a closing parenthesis")
        return value

    def apply(self, function: str, *operands: Operand) -> Operand:
        last = operands[-1]
        if function == "^" and isinstance(last, float) and abs(last) > limits.FORMULA_EXPONENT:
            self.refuse(f"it has an exponent beyond ±{limits.FORMULA_EXPONENT}. Use a smaller one.")
        if function == "/" and last == 0:
            self.refuse("it divides by zero. Mend the divisor.")
        if function == "^" and isinstance(operands[0], float) and operands[0] <= 0 and isinstance(last, str):
            self.refuse("it raises a number that is not positive to a varying power. Mend the base.")
        if all(isinstance(operand, float) for operand in operands):
            return self.finite((FUNCTIONS | _OPERATORS)[function], *operands)
        if len(self.program) > limits.FORMULA_OPERATIONS:
            self.refuse(f"with it the model has over {limits.FORMULA_OPERATIONS:,} operations. Simplify it.")
        return self.program.setdefault(Operation(function, operands), f"t{len(self.program)}")

    def finite(self, function: Callable[..., float], *operands: Operand) -> float:
        try:
            value = function(*operands)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            self.refuse("a constant in it is no finite real number. Mend that constant.")
        return value

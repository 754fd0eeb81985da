"""Running code on lanes in plain Python, to list the operations that it does for one system.

Sizes and indices are then ordinary numbers, so the loops and the work vectors vanish, and only arithmetic is
left. Where the code asks a question of its lanes, it is run again for each answer.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from bda_cli.kernels import lanes
from bda_cli.kernels.jit import SOURCES

_MOST_OPERATIONS, _MOST_ENDS = 2000, 16  # beyond which the code would take too long to compile


class Value:
    """A number on lanes, as the operation that gives it. A leaf is a "row", an "argument" or a "number"."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the operators to us

    def __init__(self, trace: "Trace", operation: Any, operands: tuple[Any, ...]) -> None:
        self.trace, self.operation, self.operands = trace, operation, operands

    def __bool__(self) -> bool:
        """Whether a mask holds anywhere."""
        if self not in self.trace.answers:
            raise _Question(self)
        return self.trace.answers[self]


def _apply(operation: Any, *operands: Any) -> Any:
    traces = [each.trace for each in operands if isinstance(each, Value)]
    return traces[0].value(operation, *map(traces[0].lifted, operands)) if traces else operation(*operands)


for _name in ("add", "sub", "mul", "truediv", "lt", "le", "gt", "ge", "neg", "invert", "and_", "or_"):
    _operation, _method = getattr(operator, _name), _name.rstrip("_")
    setattr(Value, f"__{_method}__", lambda *operands, f=_operation: _apply(f, *operands))
    setattr(Value, f"__r{_method}__", lambda b, a, f=_operation: _apply(f, a, b))


@dataclass
class Rows:
    trace: "Trace"
    first: int = 0

    def __add__(self, count: int) -> "Rows":
        return Rows(self.trace, self.first + int(count))

    def __getitem__(self, i: int) -> Value:
        row, written = self.first + int(i), self.trace.written
        return written[row] if row in written else self.trace.value("row", row)

    def __setitem__(self, i: int, value: Any) -> None:
        self.trace.written[self.first + int(i)] = self.trace.lifted(value)


class Fork(NamedTuple):
    question: Value
    yes: "Course"
    no: "Course"


Course = Fork | list[Value] | None  # it forks, or ends with these results, or is left to the general code


class _Question(Exception):
    pass


class _NotInlined(Exception):
    pass


class Trace:
    """`run(trace)` returns its results. It calls compiled code as `trace.python(function)`."""

    def __init__(self, run: Callable[["Trace"], list[Value]]) -> None:
        self.run, self.ends = run, 0
        self.values: dict[tuple[Any, ...], Value] = {}  # each after its operands
        self.written: dict[int, Value] = {}
        self.answers: dict[Value, bool] = {}
        self._twins: dict[int, Any] = {
            id(lanes.anywhere): bool,
            id(lanes.lanes): self.lifted,
            id(lanes.rows_of): lambda work: Rows(self),
            id(lanes.take): lambda free, length, count: [free + i * length for i in range(count + 1)],
            id(lanes.call): lambda address, *arguments: self.python(SOURCES[address].kernel)(*arguments),
        }

    def value(self, operation: Any, *operands: Any) -> Value:
        """The same object for the same operation, so that nothing is computed twice."""
        if len(self.values) > _MOST_OPERATIONS:
            raise OverflowError
        return self.values.setdefault((operation, *operands), Value(self, operation, operands))

    def lifted(self, number: Any) -> Value:
        return number if isinstance(number, Value) else self.value("number", float(number).hex())

    def course(self, depth: int, answers: dict[Value, bool]) -> Course:
        """What follows these answers, up to `depth` questions. Raises `OverflowError` if that is too much."""
        self.answers, self.written = answers, {}
        try:
            results = self.run(self)
        except _NotInlined:
            return None
        except _Question as asked:
            (question,) = asked.args
            if not depth:
                return None
            yes, no = (self.course(depth - 1, answers | {question: answer}) for answer in (True, False))
            return Fork(question, yes, no) if yes or no else None
        self.ends += 1
        if self.ends > _MOST_ENDS:
            raise OverflowError
        return results

    def python(self, compiled: Any) -> Any:
        """What stands for a function or a module of compiled code."""
        if id(compiled) not in self._twins:
            self._twins[id(compiled)] = self._twin(compiled)
        return self._twins[id(compiled)]

    def _twin(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            module = ModuleType(thing.__name__)
            vars(module)["__getattr__"] = lambda name: self.python(getattr(thing, name))
            return module
        if hasattr(thing, "py_func"):
            return self.python(thing.py_func) if thing.targetoptions.get("forceinline") else _not_inlined
        if callable(thing) and thing in lanes.ELEMENTWISE:
            return partial(_apply, thing)
        if not isinstance(thing, FunctionType):
            return thing
        names = _Names(self, thing.__globals__)
        return FunctionType(thing.__code__, names, argdefs=thing.__defaults__, closure=thing.__closure__)


class _Names(dict[str, Any]):
    """A function's globals, with a stand-in for each name."""

    def __init__(self, trace: Trace, names: dict[str, Any]) -> None:
        self._trace, self._names = trace, names

    def __missing__(self, name: str) -> Any:
        return self._trace.python(self._names[name])


def _not_inlined(*arguments: Any) -> None:
    raise _NotInlined

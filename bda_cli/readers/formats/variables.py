"""From the named arrays of a binary file to a table: vectors side by side, records, or a matrix."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, cast

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.readers import clock
from bda_cli.readers.cells import Heading, heading
from bda_cli.readers.formats.sizes import check_values
from bda_cli.readers.table import Request, Table

_DEPTH = 8


class Variable(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Any]
    attributes: Mapping[str, Any] = {}
    textual: bool = False
    itemsize: int = 8

    @classmethod
    def of(cls, array: Any) -> "Node":
        if array.dtype.names:
            return {name: cls.of(array[name]) for name in array.dtype.names}
        if array.dtype.kind not in "fiubmMSU":
            return {}
        return cls(array.shape, lambda: array, {}, array.dtype.kind in "SU")

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(side for side in self.shape if side != 1)


Node = Any  # a Variable, a mapping of nodes by name, or a list of them


def table_of(root: Node, request: Request, format: str, long_side_is_time: bool = True) -> Table:
    """`long_side_is_time` for formats whose users keep a sample in each column as often as in each row."""
    reader = _Reader(request, long_side_is_time)
    *_, parent, node = [{}, *reader.walk(root)]
    columns = reader.columns(node, parent)
    if not columns:
        names = ", ".join(list(_paths(root))[:30]) or "nothing"
        remedy = f"Choose in observations.dataset from: {names}."
        raise InputError(f"{request.path} has no one set of columns of numbers. {remedy}")
    headings, arrays = map(list, zip(*columns, strict=True))
    headings = headings * any(each.text for each in headings)
    places = np.arange(1, len(arrays[0]) + 1)
    table = Table(request.path, format, headings, len(arrays), arrays.__getitem__, places, notes=reader.notes)
    table.interval = _interval(node) or _interval(parent) or _interval(root)
    return table


class _Reader:
    def __init__(self, request: Request, long_side_is_time: bool) -> None:
        self.request = request
        self.turns = long_side_is_time
        self.notes = list[str]()
        self.loaded = 0
        self.index: int | None = None  # of the cell that was chosen
        self.above: Node = {}  # what holds its cell array

    def walk(self, node: Node) -> Iterator[Node]:
        """Down to the chosen node, and on for as long as there is only one way. Cells are not parents."""
        yield node
        dataset = self.request.dataset or ""
        steps = [dataset] if dataset in _children(node) else re.findall(r"[^/.{}()\[\]]+", dataset)
        if isinstance(node, Mapping) and dataset.strip("/").split("/")[0] in node:
            steps = dataset.strip("/").split("/")
        for step in steps:
            children = _children(node)
            if step not in children:
                known = ", ".join(list(children)[:30]) or "nothing below it"
                raise InputError(
                    f"observations.dataset: {self.request.path} has no {dataset!r}. Choose from: {known}."
                )
            self.index = int(step) - 1 if isinstance(node, list) else self.index
            parent = node
            node = children[step]
            yield from ([self.above, node] if isinstance(parent, list) else [node])
            self.above = {} if isinstance(parent, list) else parent
        for _ in range(_DEPTH):
            below = _children(node).values()
            inner = [each for each in below if each and (not isinstance(each, Variable) or each.sides[1:])]
            if not isinstance(node, Mapping) or len(inner) != 1 or self._vectors(node, beside_times=True):
                return
            node = inner[0]
            yield node

    def columns(self, node: Node, parent: Node) -> list[tuple[Heading, Any]]:
        if isinstance(node, Mapping):
            return self._side_by_side(node)
        name = next((name for name, each in _children(parent).items() if each is node), "")
        values = self._array(node)
        if values is None:
            return []
        found = [(heading(""), each) for each in values.T] if np.ndim(values) == 2 else []
        found = found or [(self._heading(name, node), values)]
        for other, sibling in _children(parent).items():  # its times may lie beside it
            if sibling is node or not self._is_time(other):
                continue
            if isinstance(sibling, list) and self.index in range(len(sibling)):
                sibling = sibling[self.index or 0]
            if self._length(sibling) == len(values) and np.ndim(times := self._array(sibling, True)) == 1:
                own = self._heading(other, sibling)
                own = own if own.name.casefold() in clock.TIMES else own._replace(name="time")
                return [*found, (own, times)]
        return found

    def _is_time(self, name: str) -> bool:
        return re.fullmatch(r"(t|time|tout|timestamps?)(_\w+)?", name, re.I) is not None

    def _vectors(self, node: Mapping[str, Node], beside_times: bool = False) -> dict[str, Variable]:
        return {
            name: each
            for name, each in node.items()
            if isinstance(each, Variable)
            and (len(each.sides) == 1 or (each.shape == (1,) and not self.turns))
            and not (beside_times and (self._is_time(name) or each.textual))
        }

    def _side_by_side(self, node: Mapping[str, Node]) -> list[tuple[Heading, Any]]:
        vectors = self._vectors(node)
        lengths = [self._length(each) for each in vectors.values()]
        named = dict(zip(map(str.casefold, vectors), lengths, strict=True))
        wanted = map(str.casefold, [*self.request.timing, *clock.TIMES, *self.request.names])
        usual = max(lengths, key=lambda length: (lengths.count(length), length), default=0)
        rows = next((named[name] for name in wanted if name in named), usual)
        found = [(self._heading(n, v), self._array(v)) for n, v in vectors.items() if self._length(v) == rows]
        for name, each in node.items():
            sides = each.sides if isinstance(each, Variable) and not each.textual else ()
            if len(sides) == 2 and rows in sides and math.prod(sides) <= 1000 * rows:
                matrix = self._values(each)
                for i, column in enumerate(matrix.T if len(matrix) == rows else matrix, 1):
                    found.append((self._heading(f"{name}_{i}", each), column))
        others = [name for name, each in vectors.items() if self._length(each) != rows]
        if others:
            self.notes.append(f"variables of another length than {rows:,} left out: {', '.join(others[:10])}")
        return found if rows else []

    def _length(self, node: Node) -> int:
        if isinstance(node, list):
            return sum(map(self._length, node))
        if not isinstance(node, Variable):
            return 0
        return max(node.sides, default=1) if self.turns else (node.sides or (1,))[0]

    def _array(self, node: Node, quiet: bool = False) -> Any:
        """With time down its first axis. The pieces of a cell array follow one another."""
        if isinstance(node, list):
            pieces = [self._array(each, quiet=True) if isinstance(each, Variable) else None for each in node]
            shapes = {each.shape[1:] if isinstance(each, np.ndarray) else None for each in pieces}
            if len(shapes) != 1 or None in shapes:
                return None
            if not quiet:
                self.notes.append(
                    f"{len(pieces)} pieces joined; observations.dataset=NAME/1 takes the first alone"
                )
            return np.concatenate(cast(list[Any], pieces))
        if not isinstance(node, Variable) or len(node.sides) > 2 or 0 in node.shape:
            return None
        values = self._values(node)
        if not self.turns and len(node.shape) == 2:
            return values.reshape(node.shape)
        if self.turns and len(node.sides) == 2 and len(values) < values.shape[1]:
            if not quiet:
                self.notes.append("the matrix is read with a sample in each column")
            return values.T
        return values

    def _values(self, variable: Variable) -> Any:
        self.loaded += math.prod(variable.shape) * max(variable.itemsize // 8, 1)
        check_values(self.request.path, self.loaded)
        values = np.asarray(variable.load()).reshape(variable.sides or 1)
        if not variable.textual:
            return values
        return [(text_of(each) or str(each or "")).strip() for each in values.ravel().tolist()]

    @staticmethod
    def _heading(name: str, node: Node) -> Heading:
        attributes = node.attributes if isinstance(node, Variable) else {}
        unit, calendar = (text_of(attributes.get(key, "")) for key in ("units", "calendar"))
        return Heading(f"{name} ({unit})", name, unit, calendar=calendar) if unit else heading(name)


def text_of(value: Any) -> str:
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size else value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def _children(node: Node) -> Mapping[str, Node]:
    if isinstance(node, list):
        return {str(i): each for i, each in enumerate(node, 1)}
    return node if isinstance(node, Mapping) else {}


def _paths(node: Node, above: Sequence[str] = ()) -> Iterator[str]:
    for name, child in _children(node).items():
        if isinstance(child, Mapping) and len(above) < 2:
            yield from _paths(child, [*above, name])
        elif isinstance(child, list) or (isinstance(child, Variable) and child.sides):
            size = f"{len(child)} cells" if isinstance(child, list) else "×".join(map(str, child.shape))
            yield f"{'/'.join([*above, name])} ({size})"


def _interval(node: Node) -> Fraction | None:
    """From a number beside the data, called dt or fs."""
    for pattern, power in ((r"dt|ts", 1), (r"fs|fps|sampl\w*_?(rate|freq\w*)", -1)):
        for name, each in _children(node).items():
            scalar = isinstance(each, Variable) and not (each.sides or each.textual)
            x = each.load().item() if scalar and re.fullmatch(pattern, name, re.I) else 0
            if 0 < x < math.inf:
                return Fraction(repr(float(x))) ** power
    return None

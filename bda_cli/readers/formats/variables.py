"""From the named arrays of a binary file to a table: vectors side by side, records, or a matrix."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.readers import clock
from bda_cli.readers.cells import Heading, heading
from bda_cli.readers.formats.sizes import check_values
from bda_cli.readers.table import Request, Table

_DEPTH = 8
_DEFAULT_FILL = 9.9692099683868690e36  # NetCDF's, where nothing was written


class Variable(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Any]
    attributes: Mapping[str, Any] = {}
    textual: bool = False

    @classmethod
    def of(cls, array: Any, attributes: Mapping[str, Any] | None = None) -> "Node":
        if array.dtype.names:
            return {name: cls.of(array[name]) for name in array.dtype.names}
        if array.dtype.kind not in "fiubmMSU":
            return {}
        return cls(array.shape, lambda: array, attributes or {}, array.dtype.kind in "SU")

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
        raise InputError(
            f"{request.path} has no one set of columns of numbers."
            f" Choose in observations.dataset from: {names}."
        )
    named = any(each.text for each, _ in columns)
    return Table(
        path=request.path,
        format=format,
        headings=[each for each, _ in columns] if named else [],
        width=len(columns),
        column=lambda at: columns[at][1],
        places=np.arange(1, len(columns[0][1]) + 1),
        notes=reader.notes,
        interval=_interval(node) or _interval(parent) or _interval(root),
    )


class _Reader:
    def __init__(self, request: Request, long_side_is_time: bool) -> None:
        self.request, self.turns, self.notes, self.loaded = request, long_side_is_time, list[str](), 0
        self.index: int | None = None  # of the cell that was chosen
        self.above: Node = {}  # what holds its cell array

    def walk(self, node: Node) -> Iterator[Node]:
        """Down to the chosen node, and on for as long as there is only one way. Cells are not parents."""
        yield node
        dataset = self.request.dataset or ""
        steps = (
            [dataset]
            if isinstance(node, Mapping) and dataset in node
            else re.findall(r"[^/.{}()\[\]]+", dataset)
        )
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
            parent, node = node, children[step]
            yield from ([self.above, node] if isinstance(parent, list) else [node])
            self.above = {} if isinstance(parent, list) else parent
        for _ in range(_DEPTH):
            inner = [
                each
                for each in _children(node).values()
                if not isinstance(each, Variable) or len(each.sides) > 1
            ]
            if (
                not isinstance(node, Mapping)
                or len(inner := [each for each in inner if each]) != 1
                or self._vectors(node, beside_times=True)
            ):
                return
            yield (node := inner[0])

    def columns(self, node: Node, parent: Node) -> list[tuple[Heading, Any]]:
        if isinstance(node, Mapping):
            return self._side_by_side(node)
        name = next((name for name, each in _children(parent).items() if each is node), "")
        values = self._array(node)
        if values is None:
            return []
        found = (
            [(self._heading(name, node), values)]
            if values.ndim == 1
            else [(heading(""), each) for each in values.T]
        )
        for other, sibling in _children(parent).items():  # its times may lie beside it
            if sibling is not node and self._is_time(other):
                sibling = (
                    sibling[self.index or 0]
                    if isinstance(sibling, list) and self.index in range(len(sibling))
                    else sibling
                )
                if (
                    self._length(sibling) == len(values)
                    and (times := self._array(sibling, quiet=True)).ndim == 1
                ):
                    own = self._heading(other, sibling)
                    return [
                        *found,
                        (
                            own._replace(name=own.name if own.name.casefold() in clock.TIMES else "time"),
                            times,
                        ),
                    ]
        return found

    def _is_time(self, name: str) -> bool:
        return re.fullmatch(r"(t|time|tout|timestamps?)(_\w+)?", name, re.I) is not None

    def _vectors(self, node: Mapping[str, Node], beside_times: bool = False) -> dict[str, Variable]:
        variables = {name: each for name, each in node.items() if isinstance(each, Variable)}
        vectors = {
            name: each
            for name, each in variables.items()
            if len(each.sides) == 1 or (each.shape == (1,) and not self.turns)
        }
        return {
            name: each
            for name, each in vectors.items()
            if not (beside_times and (self._is_time(name) or each.textual))
        }

    def _side_by_side(self, node: Mapping[str, Node]) -> list[tuple[Heading, Any]]:
        vectors = self._vectors(node)
        lengths = [self._length(each) for each in vectors.values()]
        timed = [
            length for name, length in zip(vectors, lengths, strict=True) if name.casefold() in clock.TIMES
        ]
        rows = (
            timed[0] if timed else max(lengths, key=lambda length: (lengths.count(length), length), default=0)
        )
        found = [
            (self._heading(n, each), self._array(each))
            for n, each in vectors.items()
            if self._length(each) == rows
        ]
        for name, each in node.items():
            if (
                isinstance(each, Variable)
                and len(each.sides) == 2
                and rows in each.sides
                and each.sides[0] * each.sides[1] <= 1000 * rows
                and not each.textual
            ):
                matrix = self._values(each)
                for i, column in enumerate(matrix.T if len(matrix) == rows else matrix, 1):
                    found.append((self._heading(f"{name}_{i}", each), column))
        if others := [name for name, each in vectors.items() if self._length(each) != rows]:
            self.notes.append(f"variables of another length than {rows:,} left out: {', '.join(others[:10])}")
        return found if rows else []

    def _length(self, node: Node) -> int:
        if isinstance(node, list):
            return sum(map(self._length, node))
        return (
            (max(node.sides, default=1) if self.turns else (node.sides or (1,))[0])
            if isinstance(node, Variable)
            else 0
        )

    def _array(self, node: Node, quiet: bool = False) -> Any:
        """With time down its first axis. The pieces of a cell array follow one another."""
        if isinstance(node, list):
            pieces: list[Any] = [
                self._array(each, quiet=True) if isinstance(each, Variable) else None for each in node
            ]
            if not pieces or any(
                each is None or isinstance(each, list) or each.shape[1:] != pieces[0].shape[1:]
                for each in pieces
            ):
                return None
            if not quiet:
                self.notes.append(
                    f"{len(pieces)} pieces joined; observations.dataset=NAME/1 takes the first alone"
                )
            return np.concatenate(pieces)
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
        self.loaded += math.prod(variable.shape)
        check_values(self.request.path, self.loaded)
        values = np.asarray(variable.load()).reshape(variable.sides or 1)
        if variable.textual:
            return [
                (each.decode(errors="replace") if isinstance(each, bytes) else str(each)).strip()
                for each in values.ravel().tolist()
            ]
        return _unpacked(values, variable.attributes)

    @staticmethod
    def _heading(name: str, node: Node) -> Heading:
        unit = _text(node.attributes.get("units", "")) if isinstance(node, Variable) else ""
        return Heading(f"{name} ({unit})", name, unit) if unit else heading(name)


def _unpacked(values: Any, attributes: Mapping[str, Any]) -> Any:
    """By NetCDF's conventions for missing and packed values."""
    if values.dtype.kind not in "fiu":
        return values
    codes = [np.ravel(attributes[key]) for key in ("_FillValue", "missing_value") if key in attributes]
    missing = np.isin(
        values,
        np.concatenate([[], *(each.astype(values.dtype) for each in codes if each.dtype.kind in "fiu")]),
    )
    if _text(attributes.get("_Unsigned", "")).lower() == "true" and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    missing |= np.abs(values.astype(float) / _DEFAULT_FILL - 1) < 1e-6
    low, high = (
        np.ravel(
            attributes.get(
                "valid_range", (attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
            )
        )[:2]
        if "valid_range" in attributes
        else (
            np.ravel(attributes.get(key, limit))[0]
            for key, limit in (("valid_min", -np.inf), ("valid_max", np.inf))
        )
    )
    if not isinstance(low, str | bytes) and not isinstance(high, str | bytes):
        missing |= (values < low) | (values > high)
    scale, offset = (
        float(str(np.ravel(attributes.get(key, usual))[0]))
        for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    if (scale, offset) != (1, 0):
        values = values.astype(float) * scale + offset
    return np.where(missing, np.nan, values) if missing.any() else values


def _text(value: Any) -> str:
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
    scalars = {
        n: each
        for n, each in _children(node).items()
        if isinstance(each, Variable) and not (each.sides or each.textual)
    }
    for pattern, power in ((r"dt|ts", 1), (r"fs|fps|sampl\w*_?(rate|freq\w*)", -1)):
        for name, each in scalars.items():
            if (
                re.fullmatch(pattern, name, re.I)
                and 0 < (value := float(np.ravel(each.load())[0])) < math.inf
            ):
                return Fraction(repr(value)) ** power
    return None

"""An integrator's step, unrolled for one small system once enough steps have been taken to pay for that.

It does the same operations in the same order as the general step, so no result depends on when it sets in.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from bda_cli.dynamics.block import Tables, open_block
from bda_cli.kernels import cache, unroll
from bda_cli.kernels.jit import SOURCES, Source, identity
from bda_cli.kernels.lanes import WIDTH
from bda_cli.kernels.trace import Trace, Value

WORTHWHILE = 200_000  # steps of a block
_LARGEST = 100  # rows in a work vector
_DEPTHS = (9, 6, 1)  # of questions: whether α < 1, and then all, most or none of the multiplier's rounds
_KERNELS = ("field", "jacobian", "outputs", "constraints", "curvature", "forces")
_KNOWN: dict[str, "Shortcut"] = {}


class Shortcut:
    def __init__(self, name: str, step: Callable[..., None], tables: Tables) -> None:
        self.name, self.step, self.tables = name, step, tables
        self.taken, self._address = 0, None if tables.slot <= _LARGEST else 0
        if self._address is None and (code := cache.load(name)) is not None:
            self._address = self._linked(code)

    def address(self, members: int, steps: int) -> int:
        """For `unroll.attempt`, or 0 while there is none. These steps are about to be taken."""
        if self._address is None:
            self.taken += steps * -(-members // WIDTH)
            if self.taken > WORTHWHILE:
                self._address = 0
                # A constant that a user's kernel reads may have changed since.
                if all(identity(each.kernel) == each.identity for each in _sources(self.tables).values()):
                    cache.save(self.name, code := self._compiled())
                    self._address = self._linked(code)
        return self._address or 0

    def _linked(self, code: bytes) -> int:
        return unroll.linked(self.name, code) if code else 0

    def _compiled(self) -> bytes:
        for depth in _DEPTHS:
            with suppress(Exception):  # it is too long, or a user's kernel does what only Numba can
                trace = Trace(partial(_stepped, self.step, self.tables))
                if course := trace.course(depth, {}):
                    return unroll.object_code(self.name, course, list(trace.values.values()))
        return b""


class Shortcuts(dict[Any, Shortcut]):
    """A system's, by an integrator's compiled loop. Those that differ only in their θ share them."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables

    def __missing__(self, stepper: Any) -> Shortcut:
        tables = self.tables
        kernels = {name: source.identity for name, source in _sources(tables).items()}
        shape = tables._asdict() | kernels | {"values": len(tables.values)}
        text = [np.asarray(each).tolist() for each in shape.values()] if tables.slot <= _LARGEST else None
        described = f"{identity(stepper.step.py_func)} {text} {unroll.processor()}"
        name = f"step_{hashlib.sha256(described.encode()).hexdigest()}"
        if name not in _KNOWN:
            _KNOWN[name] = Shortcut(name, stepper.step, tables)
        return self.setdefault(stepper, _KNOWN[name])


def _sources(tables: Tables) -> dict[str, Source]:
    return {name: SOURCES[address] for name in _KERNELS if (address := getattr(tables, name))}


def _stepped(step: Callable[..., None], tables: Tables, trace: Trace) -> list[Value]:
    b, free = trace.python(open_block)(SimpleNamespace(tables=tables, work=None))
    trace.python(step)(b, trace.value("argument", 0), trace.value("argument", 1), free)
    return [b.q[i] for i in range(tables.dimension)]

"""A dynamical system, ready to be computed with."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, suggest
from bda_cli.dynamics.block import Tables, rows_needed
from bda_cli.kernels.jit import Kernel, address
from bda_cli.kernels.lanes import WIDTH


class Solution(NamedTuple):
    values: Array
    unconverged: int  # how many solves on the way did not converge


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """x' = f(x, θ), with the kernel `field(x, θ, f, unused, size)`.

    A state is a row of the components, followed by the estimated parameters, if any.
    """

    components: tuple[str, ...]
    start: Array
    parameters: Mapping[str, float]  # θ, in the order that the kernels read it
    field: Kernel
    size: int = 0
    source: str | None = None  # of generated kernels
    positive: frozenset[str] = frozenset()  # parameters that are estimated as logarithms
    estimated: tuple[str, ...] = ()
    locations: Array  # where each component lies, for localisation
    period: float = np.inf  # of the locations

    @property
    def dimension(self) -> int:
        return len(self.components)

    @property
    def coordinates(self) -> int:
        """How many of the components are positions."""
        return self.dimension

    def with_parameters(self, values: Mapping[str, float], key: str = "parameters") -> Self:
        for name, value in values.items():
            if name not in self.parameters:
                raise InputError(f"{key}.{name} is not a parameter. {suggest(name, self.parameters)}")
            if name in self.positive and value <= 0:
                raise InputError(f"{key}.{name} is {value}. Give a number above 0.")
        return replace(self, parameters={**self.parameters, **values})

    def estimates(self, states: Array) -> Array:
        """The estimated parameters of each state, in their own units."""
        values = states[..., self.dimension :].copy()
        logarithmic = [name in self.positive for name in self.estimated]
        values[..., logarithmic] = np.exp(values[..., logarithmic])
        return values

    @cached_property
    def tables(self) -> Tables:
        return self._tables()

    def _tables(self) -> Tables:
        names = list(self.parameters)
        estimated = [(names.index(name), name in self.positive) for name in self.estimated]
        none = np.zeros(0, dtype=np.int64)
        return Tables(
            size=self.size,
            dimension=self.dimension,
            N=self.coordinates,
            L=0,
            band=0,
            slot=self.dimension + len(estimated),
            field=address(self.field, self.source),
            constraints=0,
            curvature=0,
            values=np.array(list(self.parameters.values()), dtype=float),
            estimated=np.array(estimated, dtype=np.int64).reshape(-1, 2),
            starts=none,
            columns=none,
            products=none.reshape(0, 4),
            sources=none,
        )

    def apply(
        self,
        kernel: Callable[..., int],
        states: Array,
        *arguments: Any,
        width: int = 0,
        band: int = 0,
        threads: int = 1,
    ) -> Solution:
        """Run `kernel(tables, work, first, last, states, out, *arguments)` over the rows of `states`.

        `out` has `width` columns, or those of `states`. Threads take whole blocks of members, so
        the result does not depend on their number.
        """
        tables = self.tables
        states = np.ascontiguousarray(states, dtype=float)
        if states.ndim != 2 or states.shape[1] != tables.dimension + len(self.estimated):
            columns = self.dimension + len(self.estimated)
            raise InputError(
                f"States of shape {states.shape} do not fit. Give one a row, of {columns} values."
            )
        count = len(states)
        out = np.empty((count, width) if width else states.shape)
        if threads == 1 or count <= WIDTH:
            return Solution(out, kernel(tables, self._work(band), 0, count, states, out, *arguments))

        def share(bounds: tuple[int, int]) -> int:
            return kernel(tables, self._work(band), *bounds, states, out, *arguments)

        from concurrent.futures import ThreadPoolExecutor

        blocks = -(-count // WIDTH)
        own, *others = pairwise(min(count, blocks * i // threads * WIDTH) for i in range(threads + 1))
        with ThreadPoolExecutor(len(others)) as pool:
            failures = pool.map(share, others)
            return Solution(out, share(own) + sum(failures))

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def _work(self, band: int) -> Array:
        """This thread's work space, aligned to a cache line."""
        spaces: dict[Any, Array] = vars(self._local)
        if band not in spaces:
            buffer = np.zeros(rows_needed(self.tables, max(band, self.tables.band)) * WIDTH + 8)
            spaces[band] = buffer[-buffer.ctypes.data % 64 // 8 :]
        return spaces[band]

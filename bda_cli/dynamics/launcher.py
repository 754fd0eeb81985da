"""Running compiled code over the members of an ensemble, on one thread or several."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.machine import in_parts
from bda_cli.dynamics.block import Launch, Tables, WorkSpaces
from bda_cli.kernels.jit import direct
from bda_cli.kernels.lanes import WIDTH


class Solution(NamedTuple):
    values: Array
    unconverged: int  # how many solves on the way did not converge


@dataclass(slots=True, eq=False)
class Launcher:
    """A system as compiled code sees it, at one time."""

    tables: Tables
    width: int  # of a state
    work: WorkSpaces
    signals: Array
    now: Array  # the time, as an array of one

    def at(self, time: float, signals: Array) -> "Launcher":
        return Launcher(self.tables, self.width, self.work, signals, np.array([time], float))

    def apply(
        self,
        kernel: Callable[..., int],
        states: Array,
        arguments: tuple[Any, ...] = (),
        width: int = 0,
        band: int = 0,
        threads: int = 1,
        times: Array | None = None,
    ) -> Solution:
        """Run `kernel(launch, *arguments)` over the states (member, column).

        Parameters
        ----------
        width : int
            The columns of the result; by default those of the states.
        band : int
            The half-width of the matrix that the kernel needs, if wider than the system's own.
        times : (member,) array, optional
            Of each state, in place of the system's time.
        """
        states = self.checked(states)
        count = len(states)
        out = np.empty((count, width or self.width))
        times = self.now if times is None else times
        launch = Launch(self.tables, self.work[band], 0, count, states, out, self.signals, times)
        if threads == 1 or count <= WIDTH:
            return Solution(out, kernel(launch, *arguments))

        # Threads take whole blocks of members, so no result depends on their number.
        def share(first: int, last: int) -> int:
            part = launch._replace(work=self.work[band], first=first * WIDTH, last=min(last * WIDTH, count))
            return kernel(part, *arguments)

        blocks = -(-count // WIDTH)
        return Solution(out, sum(in_parts(share, blocks, threads)))

    def measure(
        self, kernel: Callable[..., int], which: int, states: Array, width: int, times: Array | None = None
    ) -> Array:
        """`width` values of each state, for states in any shape. `times` go with their first axis."""
        rows, times = as_rows(states, times if self.tables.signals else None)
        values = self.apply(direct(kernel), rows, (which,), width=width, times=times).values
        return values.reshape(*states.shape[:-1], width)

    def checked(self, states: Array) -> Array:
        """The states as compiled code takes them. Raises `InputError` for a wrong shape."""
        states = np.ascontiguousarray(states, float)
        if states.ndim != 2 or states.shape[1] != self.width:
            raise InputError(
                f"States of shape {states.shape} do not fit. Give one a row, of {self.width} values."
            )
        return states


def as_rows(states: Array, times: Array | None) -> tuple[Array, Array | None]:
    """States in any shape as (state, column), and the time of each from those of their first axis."""
    rows = states.reshape(-1, states.shape[-1])
    if times is None:
        return rows, None
    return rows, np.repeat(times, len(rows) // max(len(times), 1)).astype(float)

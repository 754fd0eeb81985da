"""A system that a user's Python function steps."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bda_cli.common import foreign
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.dynamics.system import Solution, System

Step = Callable[..., Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class SteppedSystem(System):
    """`step(x, t, dt, **parameters)` returns the next x, of the shape (member, component)."""

    compiled = False

    step: Step

    def advance(
        self,
        stepper: Callable[..., int],
        states: Array,
        steps: Steps,
        nudge: Nudge,
        recording: Recording,
        threads: int = 1,
    ) -> Solution:
        states = self.checked(states).copy()
        start = float(self.drive.at(steps.start)[0])
        for k in range(steps.begin, steps.end):
            if len(nudge.shares):
                states += nudge.shares[k] / 2 * nudge.increments
            states[:, : self.dimension] = self.stepped(states, start + k * steps.h, steps.h)
            if len(nudge.shares):
                states += nudge.shares[k] / 2 * nudge.increments
            if recording.every and (recording.phase + k + 1) % recording.every == 0:
                recording.path[(recording.phase + k + 1) // recording.every - 1] = states
        return Solution(states, 0)

    def rates(self, states: Array, h: float) -> Array:
        t = float(self.drive.at(self.drive.now[0])[0])
        return (self.stepped(states, t, h) - states[:, : self.dimension]) / h

    def stepped(self, states: Array, t: float, dt: float) -> Array:
        if not self.estimated:
            return self._call(states, t, dt, {})
        if not self._layout:
            self._layout.append(self._find_layout(t, dt))
        return self._with_estimates(states, t, dt, self._layout[0])

    @cached_property
    def _layout(self) -> list[tuple[int, ...] | None]:
        return []

    def _find_layout(self, t: float, dt: float) -> tuple[int, ...] | None:
        """The shape in which the function takes a value for each member, or None if it needs plain numbers.

        `x + F` wants a column and `x[:, 0] * F` a flat array, so each is tried against single members.
        """
        trial = self.complete(np.tile(self.start, (2 + (self.dimension == 2), 1)))
        trial += (np.abs(trial) + (trial == 0)) * np.linspace(0, 0.1, trial.size).reshape(trial.shape)
        singly = self._with_estimates(trial, t, dt, None)
        for shape in ((-1,), (-1, 1)):
            with suppress(InputError):
                if np.allclose(self._with_estimates(trial, t, dt, shape), singly, rtol=1e-12, atol=0):
                    return shape
        return None

    def _with_estimates(self, states: Array, t: float, dt: float, shape: tuple[int, ...] | None) -> Array:
        estimates = self.estimates(states)
        if shape:
            own = dict(zip(self.estimated, (each.reshape(shape) for each in estimates.T), strict=True))
            return self._call(states, t, dt, own)
        rows = [dict(zip(self.estimated, row, strict=True)) for row in estimates.tolist()]
        return np.vstack(
            [self._call(state[None], t, dt, row) for state, row in zip(states, rows, strict=True)]
        )

    def _call(self, states: Array, t: float, dt: float, estimates: dict[str, Any]) -> Array:
        x = states[:, : self.dimension].copy()  # which the function may change
        try:
            result = self.step(x, t, dt, **{**self.parameters, **estimates})
        except Exception as error:
            raise InputError(
                f"The model's step failed at t = {t:g}, for x of the shape (member, component) ="
                f" {x.shape}: {foreign.blame(error)}"
            ) from error
        with suppress(TypeError, ValueError):
            if np.shape(result) == x.shape and not np.iscomplexobj(result):
                return np.asarray(result, dtype=float)
        found = f"{result.dtype} values of the shape {result.shape}" if hasattr(result, "dtype") else None
        raise InputError(
            f"{_last_line(self.step)}: the model's step returned {found or type(result).__name__}."
            f" Return real numbers in the shape of x, (member, component) = {x.shape}."
        )


def _last_line(step: Step) -> str:
    function = inspect.unwrap(getattr(step, "func", step))
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    if code is None:
        return repr(step)
    return foreign.line(code.co_filename, max(line or 0 for _, _, line in code.co_lines()))

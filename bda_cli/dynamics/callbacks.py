"""Calling a user's Python functions on an ensemble, with each member's own parameters."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bda_cli.common import foreign
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.dynamics.manifold import Manifold, Maps
from bda_cli.dynamics.system import System


@dataclass(eq=False)
class Callback:
    """`function(x, *arguments, **parameters)`, which gets those of the parameters that it can take."""

    function: Callable[..., Any]
    role: str
    like_x: bool = True  # whether it returns the shape of x, or any number of columns
    # The values of the model's inputs by name, for a system and a step's t and dt.
    inputs: Callable[[System, float, float], dict[str, float]] | None = None
    _layouts: dict[tuple[str, ...], tuple[int, ...] | None] = field(default_factory=dict)

    def __call__(self, system: System, states: Array, *arguments: Any) -> Array:
        """Arguments that are arrays have a row for each state."""
        if not system.estimated:
            return self._checked(system, states, arguments, {})
        if system.estimated not in self._layouts:
            self._layouts[system.estimated] = self._find_layout(system, deepcopy(arguments))
        return self._with_estimates(system, states, arguments, self._layouts[system.estimated])

    def call(self, system: System, states: Array, arguments: tuple[Any, ...], own: dict[str, Any]) -> Any:
        x = states[:, : system.dimension].copy()  # which the function may change
        parameters: dict[str, Any] = {**system.parameters, **own}
        if self.inputs:
            parameters |= self.inputs(system, *arguments[:2])
        if arguments and isinstance(arguments[-1], np.random.Generator):
            parameters["rng"] = arguments[-1]
            arguments = arguments[:-1]
        if self._keywords is not None:
            parameters = {name: value for name, value in parameters.items() if name in self._keywords}
        try:
            return self.function(x, *arguments, **parameters)
        except Exception as error:
            when = f" at t = {arguments[0]:g}" if self.role == "step" else ""
            raise InputError(
                f"The model's {self.role} failed{when}, for x of the shape (member, component) ="
                f" {x.shape}: {foreign.blame(error)}"
            ) from error

    @cached_property
    def _keywords(self) -> set[str] | None:
        """None if it may take any."""
        positional = 2 if self.role == "lift" else 1
        with suppress(ValueError):  # a compiled function may have no signature
            taken = inspect.signature(self.function).parameters
            if all(each.kind != each.VAR_KEYWORD for each in taken.values()):
                return set(list(taken)[positional:])
        return None

    def _find_layout(self, system: System, arguments: tuple[Any, ...]) -> tuple[int, ...] | None:
        """The shape in which the function takes a value for each member, or None if it needs plain numbers.

        `x + F` wants a column and `x[:, 0] * F` a flat array, so each is tried against single members.
        """
        trial = system.trial_states()
        sizes = np.where(trial == 0, 1, np.abs(trial))
        trial += sizes * np.linspace(0, 0.1, trial.size).reshape(trial.shape)
        arguments = tuple(np.ones((len(trial), a.shape[1])) if np.ndim(a) else a for a in arguments)
        singly = self._with_estimates(system, trial, arguments, None)
        for shape in ((-1,), (-1, 1)):
            with suppress(InputError):
                together = self._with_estimates(system, trial, arguments, shape)
                if together.shape == singly.shape and np.allclose(together, singly, rtol=1e-12, atol=0):
                    return shape
        return None

    def _with_estimates(
        self, system: System, states: Array, arguments: tuple[Any, ...], shape: tuple[int, ...] | None
    ) -> Array:
        estimates = system.estimates(states)
        if shape:
            own = dict(zip(system.estimated, (each.reshape(shape) for each in estimates.T), strict=True))
            return self._checked(system, states, arguments, own)
        results = []
        for i, row in enumerate(estimates.tolist()):
            its = tuple(a[i : i + 1] if np.ndim(a) else a for a in arguments)
            own = dict(zip(system.estimated, row, strict=True))
            results.append(self._checked(system, states[i : i + 1], its, own))
        return np.vstack(results)

    def _checked(
        self, system: System, states: Array, arguments: tuple[Any, ...], own: dict[str, Any]
    ) -> Array:
        result = self.call(system, states, arguments, own)
        count = len(states)
        with suppress(TypeError, ValueError):
            if self._fits(np.shape(result), count, system.dimension) and not np.iscomplexobj(result):
                return np.asarray(result, dtype=float).reshape(count, -1)
        if self.like_x:
            wanted = f"of x, (member, component) = {(count, system.dimension)}"
        elif self.role.startswith("output"):
            wanted = "(member,)"
        else:
            wanted = "(member, relation)"
        raise self.returned(result, f"real numbers in the shape {wanted}")

    def _fits(self, shape: tuple[int, ...], members: int, components: int) -> bool:
        if self.like_x:
            return shape == (members, components)
        if self.role.startswith("output"):
            return shape in ((members,), (members, 1))
        return shape[:1] == (members,) and len(shape) <= 2

    def returned(self, result: Any, wanted: str) -> InputError:
        found = f"{result.dtype} values of the shape {result.shape}" if hasattr(result, "dtype") else None
        return InputError(
            f"{_last_line(self.function)}: the model's {self.role} returned"
            f" {found or type(result).__name__}. Return {wanted}."
        )


class CalledManifold(Manifold[System]):
    def __init__(
        self, residual: Callable[..., Any], lift: Callable[..., Any], jacobian: Callable[..., Any] | None
    ) -> None:
        self._residual = Callback(residual, "residual", like_x=False)
        self._lift = Callback(lift, "lift")
        self._jacobian = Callback(jacobian, "jacobian") if jacobian else None
        self.has_jacobian = jacobian is not None

    def residual(self, system: System, states: Array, times: Array | None = None) -> Array:
        return self._residual(system, states)

    def lift(self, system: System, states: Array, residual: Array) -> Array:
        return self._lift(system, states, residual.copy())

    def jacobian(self, system: System, states: Array) -> Maps:
        """It need only be about right, so it gets the mean of each estimated parameter."""
        assert self._jacobian
        means = dict(zip(system.estimated, system.estimates(states).mean(axis=0).tolist(), strict=True))
        maps = self._jacobian.call(system, states, (), means)
        if not (isinstance(maps, tuple | list) and len(maps) == 2 and all(map(callable, maps))):
            raise self._jacobian.returned(maps, "two functions, dz ↦ J dz and r ↦ Jᵀr")
        return Maps(*map(_blamed, maps))


def _blamed(function: Callable[[Array], Any]) -> Callable[[Array], Array]:
    def call(rows: Array) -> Array:
        try:
            return np.asarray(function(rows.copy()), dtype=float).reshape(len(rows), -1)
        except Exception as error:
            raise InputError(
                f"A map of the model's jacobian failed, for rows of the shape {rows.shape}:"
                f" {foreign.blame(error)}"
            ) from error

    return call


def _last_line(given: Callable[..., Any]) -> str:
    function = inspect.unwrap(getattr(given, "func", given))
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    if code is None:
        return repr(given)
    return foreign.line(code.co_filename, max(line or 0 for _, _, line in code.co_lines()))

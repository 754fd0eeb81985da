"""A user's own model, as a NumPy function that takes one step."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import field
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted
from bda_cli.common.settings import Count, Positive, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.callbacks import Callback, CalledManifold
from bda_cli.dynamics.inputs import signals_at
from bda_cli.dynamics.own_step import OwnStep
from bda_cli.formulas.parser import normal
from bda_cli.formulas.scope import Scope, check_names
from bda_cli.models.base import one_each
from bda_cli.models.extras import Observable, check_among
from bda_cli.models.gridded import numbered_fields


@settings
class Function(Observable):
    """A Python function, step(x, t, dt)

    Parameters
    ----------
    step : callable
        ``step(x, t, dt, **parameters)`` returns the states x, of the shape (member, component), a time dt on.
        If it has an argument `rng`, it gets a seeded `numpy.random.Generator` there.
    q0 : sequence
        The start, with an entry for each component.
    dt : float, optional
        A fixed step. `step` is then called with this dt and no other.
    components : sequence of str, optional
        Their names; x1, x2, … by default.
    parameters : mapping
        Passed to `step` as keywords, and open to estimation.
    inputs : sequence of str
        Columns of the data. `step` gets each as a keyword, with its value in the middle of the step.
    fields : sequence of str, optional
        The names of equal stretches of the state, which is then field by field and row by row.
    grid : sequence of int, optional
        The shape of each field, as (ny, nx). Its cells are 1 apart, from 0.
    offsets : mapping, optional
        On a staggered grid, where a field's values lie within their cells, as ``{"u": (0, 0.5)}``.
    locations : sequence, optional
        In place of a grid's cells, a number or a point for each component, for localisation.
    period : float or sequence, optional
        Of that space: one for all axes, or one for each, with None for an axis that has ends.
    residual, lift, jacobian : callable, optional
        A slow manifold. ``residual(x)`` is zero on it, and has the shape (member, relation). ``lift(x, r)``
        is the change of x that changes the residual by about r. ``jacobian(x)`` returns the two functions
        dz ↦ J dz and r ↦ Jᵀr.
    """

    step: Callable[..., Any]
    dt: Positive | None = None
    components: Sequence[str] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    locations: Sequence[float] | Sequence[Sequence[float]] | None = None
    period: Positive | Sequence[Positive | None] | None = None
    fields: Sequence[str] = ()
    grid: Sequence[Count] = ()
    offsets: Mapping[str, Sequence[float]] = field(default_factory=dict)
    residual: Callable[..., Any] | None = None
    lift: Callable[..., Any] | None = None
    jacobian: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.q0, np.ndarray):  # which may have the shape (field, y, x)
            object.__setattr__(self, "q0", self.q0.ravel())
        super().__post_init__()

    @property
    def random(self) -> bool:
        with suppress(ValueError):  # a compiled function may have no signature
            return "rng" in inspect.signature(self.step).parameters and "rng" not in self.parameters
        return False

    @property
    def has_manifold(self) -> bool:
        return self.residual is not None

    def usual_step(self) -> float | None:
        return self.dt

    def check(self) -> None:
        if (self.residual or self.lift or self.jacobian) and not (self.residual and self.lift):
            raise InputError("A slow manifold needs both model.residual and model.lift. Give the other too.")
        if not self.q0:
            raise InputError("model.q0 is missing. Give the start, one number for each component.")
        named = [*self.parameters, *self.inputs]
        keywords = dict.fromkeys([*named, "rng"] if self.random else named)
        with suppress(ValueError):  # a compiled function may have no signature
            try:
                inspect.signature(self.step).bind(None, 0.0, 0.0, **keywords)
            except TypeError as error:
                wanted = ", ".join(["x", "t", "dt", *named])
                raise InputError(f"model.step cannot be called as step({wanted}): {error}.") from None

    def build(self) -> System:
        count = len(self.q0 or ())
        fields, grid = self._layout()
        usual = numbered_fields(fields or ["x"], count // max(len(fields), 1))
        names = tuple(one_each("components", self.components or usual, count, "entry of q0"))
        if len(set(names)) < count:
            raise InputError(f"model.components is {quoted(list(names))}. Name each one once.")
        places = self._places(count, grid or (count,))
        periods = [each or np.inf for each in one_each("period", self.period, places[0].size, "axis")]
        system = System(
            components=names,
            start=self.positions(np.zeros(count)),
            parameters=self.parameters,
            stepper=OwnStep(
                step=Callback(self.step, "step"), fixed_step=self.dt or 0.0, driven=True, random=self.random
            ),
            manifold=self._manifold(),
            fields=fields,
            grid=grid,
            offsets=self.offsets,
            locations=places,
            period=tuple(periods) if periods[1:] else periods[0],
        )
        if not self.inputs:
            return self.equipped(system)
        scope = self.scope(system)
        step = Callback(self.step, "step", inputs=self._input_values(scope))
        return self.equipped(system.with_stepper(step=step), scope)

    def _manifold(self) -> CalledManifold | None:
        if self.residual and self.lift:
            return CalledManifold(self.residual, self.lift, self.jacobian)
        return None

    def _input_values(self, scope: Scope) -> Callable[[System, float, float], dict[str, float]]:
        """What gives each input in the middle of a step, from the data or from its formula."""
        operands = {name: scope.names[normal(name)] for name in self.inputs}
        parameters = {scope.names[normal(name)] for name in self.parameters}
        for name, operand in operands.items():
            if scope.components_in(operand) or scope.reads(operand) & parameters:
                raise InputError(
                    f"model.define.{name} is an input of the step, and so one number for all members. Make it"
                    " a formula of t alone, and compute the rest in the step."
                )

        def values(system: System, t: float, dt: float) -> dict[str, float]:
            table = system.stepper.signals
            elapsed = t + dt / 2 - signals_at(table, 0.0)[0]
            theta = np.append(list(system.parameters.values()), signals_at(table, elapsed))
            known = scope.evaluate(np.zeros((1, 0)), theta[None], scope.needed(*operands.values()))
            return {name: float(np.squeeze(known.get(each, each))) for name, each in operands.items()}

        return values

    def _layout(self) -> tuple[tuple[str, ...], tuple[int, ...]]:
        """The fields and their grid, if either is given."""
        count = len(self.q0 or ())
        fields = ("x",) if self.grid and not self.fields else tuple(self.fields)
        grid = tuple(self.grid or [count // len(fields)] if fields else ())
        check_names({"fields": fields})
        if len(grid) > 3 or (fields and len(fields) * math.prod(grid) != count):
            raise InputError(
                f"model.fields and model.grid make {len(fields)} × {list(grid)} values, but model.q0"
                f" has {count}."
                " Give the start field by field, on a grid of up to three axes."
            )
        check_among(self.offsets, fields, "offsets", "field")
        for name, offsets in self.offsets.items():
            one_each(f"offsets.{name}", offsets, len(grid), "axis of the grid")
        return fields, grid

    def _places(self, count: int, grid: tuple[int, ...]) -> Array:
        """The location of each component: a number on a line, and else a point."""
        if self.locations is None:
            cells = np.indices(grid, float).reshape(len(grid), -1).T
            places = np.tile(cells, (count // len(cells), 1))
            return places[:, 0] if len(grid) == 1 else places
        given = [*self.locations]
        if len(given) * len(self.fields) == count:  # those of one field serve all
            given *= len(self.fields)
        if len({np.shape(each) for each in one_each("locations", given, count, "component")}) > 1:
            raise InputError("model.locations has points of different lengths. Give each the same axes.")
        return np.array(given, float)

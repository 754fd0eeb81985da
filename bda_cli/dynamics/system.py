"""A dynamical system, ready to be computed with."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError, suggest
from bda_cli.dynamics import measures, scales
from bda_cli.dynamics.block import Launch, Tables, WorkSpaces
from bda_cli.dynamics.execution import on_threads
from bda_cli.dynamics.inputs import idle_signals
from bda_cli.dynamics.manifold import Manifold
from bda_cli.dynamics.parts import Events, Formulas, Jacobian, Outputs
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.kernels.jit import Kernel, address, direct
from bda_cli.kernels.lanes import WIDTH


class Solution(NamedTuple):
    values: Array
    unconverged: int  # how many solves on the way did not converge


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """x' = f(x, θ), with the kernel `field(x, θ, f, unused, size)`.

    A state is a row of the components, followed by the estimated parameters, if any. In a `driven`
    system, the model's t and the inputs follow the parameters in θ.

    A system is a value. Its methods act at its `time`, and `at` gives the same system at another.
    """

    compiled: ClassVar[bool] = True  # whether its steps are cheap, and can be of any size
    alike: ClassVar[bool] = False  # whether its positions share one unit, and so do their momenta

    components: tuple[str, ...]
    start: Array
    parameters: Mapping[str, float]  # θ, in the order that the kernels read it
    field: Kernel | None = None
    size: int = 0
    order: int = 1  # 2 where the first half of the components are positions, which the second half move
    # The starts (member, component) for rows of θ, where the start depends on parameters.
    start_formulas: Callable[[Array], Array] | None = None
    # Turns rows of white noise into perturbations (member, component) of the start.
    scatter: Callable[[Array], Array] | None = None
    positive: frozenset[str] = frozenset()  # parameters that are estimated as logarithms
    estimated: tuple[str, ...] = ()
    bounds: tuple[Array, Array] | None = None  # of the estimated parameters' columns
    locations: Array  # where each component lies, for localisation: a number, or a row of them
    period: float | tuple[float, ...] = np.inf  # of the locations: one for all axes, or one for each
    radius: float = 0.0  # of the sphere on which the locations lie, if distances run along one
    manifold: Manifold[Any] | None = None
    relations: Formulas = dataclasses.field(default_factory=Formulas)  # that a manifold evaluates
    fields: tuple[str, ...] = ()  # the names of equal stretches of the components
    grid: tuple[int, ...] = ()  # the shape of each
    # By field, where its values lie within a cell, along each axis of the grid.
    offsets: Mapping[str, Sequence[float]] = dataclasses.field(default_factory=dict)
    axes: str = "zyx"  # the last of these name those of the grid
    # The unit of each field. That of the time has the key "".
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    usually_observed: tuple[str, ...] = ()  # in a twin; none stands for the positions
    stable_step: float = np.inf  # the limit of a system that brings its own step
    fixed_step: float = 0.0  # the only step that it can take, if there is just one
    shortest_step: float = 0.0  # below which its steps are not to be trusted
    random: bool = False  # whether its steps draw from a generator
    floored: tuple[str, ...] = ()  # components that never go below 0
    angles: frozenset[str] = frozenset()  # quantities whose measurements may jump by 2π
    outputs: Outputs = dataclasses.field(default_factory=Outputs)
    switches: Formulas = dataclasses.field(default_factory=Formulas)  # see `integrators.switches`
    driven: bool = False  # whether it depends on the time
    inputs: tuple[str, ...] = ()
    continuous: frozenset[str] = frozenset()  # the inputs that must not jump, since a constraint follows them
    events: Events | None = None
    signals: Array = dataclasses.field(default_factory=idle_signals)  # see `dynamics.inputs`
    time: float = 0.0  # since the start of the run
    differentiate: Callable[[], Jacobian] | None = None  # called on demand, since it takes seconds
    implicit: bool = False  # whether the steps need that Jacobian
    # Why the formulas are not finite for these rows of x and θ, if they are not.
    explain: Callable[[Array, Array], str | None] = lambda x, theta: None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, such as the addresses of this process's code."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    def at(self, time: float, signals: Array | None = None) -> Self:
        """The same system at another time, and perhaps with other inputs. It shares the compiled code."""
        if not self.driven:
            return self
        moved = object.__new__(type(self))
        vars(moved).update(
            vars(self), tables=self.tables, _work=self._work, time=time, _now=np.array([time], float)
        )
        if signals is not None:
            vars(moved)["signals"] = signals
        return moved

    @cached_property
    def dimension(self) -> int:
        return len(self.components)

    @cached_property
    def coordinates(self) -> int:
        """How many of the components are positions."""
        return self.dimension // self.order

    @cached_property
    def width(self) -> int:
        """The columns of an ensemble."""
        return len(self.components) + len(self.estimated)

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        """What can be observed."""
        return (*self.components, *self.outputs.names)

    @property
    def event_columns(self) -> tuple[str, ...]:
        return self.events.columns if self.events else ()

    @property
    def column_locations(self) -> Array:
        """Of an ensemble's columns. Those of the parameters are infinite: they see every observation."""
        if not self.estimated:
            return self.locations
        nowhere = np.full((self.width - self.dimension, *self.locations.shape[1:]), np.inf)
        return np.concatenate([self.locations, nowhere])

    def points_of(self, index: Indices) -> Array:
        """Where these quantities lie, as (quantity, axis)."""
        points = self.locations.reshape(self.dimension, -1)
        outputs = [np.broadcast_to(place, points.shape[1]) for place in self.outputs.locations]
        return np.asarray((np.vstack([points, *outputs]) if outputs else points)[index])

    @property
    def reversible(self) -> bool:
        """Whether its steps can run backwards."""
        return False

    def with_parameters(self, values: Mapping[str, float], key: str = "parameters") -> Self:
        for name, value in values.items():
            if name not in self.parameters:
                raise InputError(f"{key}.{name} is not a parameter. {suggest(name, self.parameters)}")
            if name in self.positive and value <= 0:
                raise InputError(f"{key}.{name} is {value}. Give a number above 0.")
        system = replace(self, parameters={**self.parameters, **values})
        return replace(system, start=system.starts(system.complete(self.start[None]))[0])

    def starts(self, states: Array) -> Array:
        """The model's start (member, component) for the parameters of each state."""
        if self.start_formulas is None:
            return np.tile(self.start, (len(states), 1))
        return self.start_formulas(self.values(states, list(self.parameters)))

    def estimates(self, states: Array) -> Array:
        """The estimated parameters of each state, in their own units."""
        values = states[..., self.dimension : self.width].copy()
        logarithmic = [name in self.positive for name in self.estimated]
        values[..., logarithmic] = np.exp(values[..., logarithmic])
        return values

    def complete(self, components: Array) -> Array:
        """States from rows of components, with the system's own values for the estimated parameters."""
        own = [np.log(v) if n in self.positive else v for n in self.estimated for v in [self.parameters[n]]]
        return np.hstack([components, np.tile(own, (len(components), 1))])

    def values(self, states: Array, names: Sequence[str]) -> Array:
        """These parameters, for each state."""
        values = np.tile([float(self.parameters[name]) for name in names], (len(states), 1))
        for name, own in zip(self.estimated, self.estimates(states).T, strict=True):
            values[:, [other == name for other in names]] = own[:, None]
        return values

    def theta(self, states: Array) -> Array:
        """All the parameters, in a row for each state, or in one row if none is estimated."""
        return self.values(states, list(self.parameters)) if self.estimated else self.tables.values[None]

    def observe(self, states: Array, index: Indices, times: Array | None = None) -> Array:
        """The quantities at `index`, along the last axis of the states."""
        if not self.outputs.names:
            return states.take(index, -1)
        if self.outputs.kernel:
            outputs = self.measure(measures.general, measures.OUTPUTS, states, len(self.outputs.names), times)
        else:
            outputs = np.empty((*states.shape[:-1], len(self.outputs.names)))
        for column, function in self.outputs.functions:
            outputs[..., column] = function(self, _as_rows(states, None)[0]).reshape(states.shape[:-1])
        return np.concatenate([states[..., : self.dimension], outputs], axis=-1).take(index, axis=-1)

    def rates(self, states: Array, h: float) -> Array:
        """f, or for a system that only knows its steps, the mean rates over one of size h."""
        return self.measure(measures.general, measures.RATES, states, self.dimension)

    def examined(self, h: float) -> Self:
        """The system, once it is known whether it can take steps shorter than h."""
        return self

    def seeded(self, rng: np.random.Generator) -> Self:
        """The system, with a seed from `rng` if its steps are random."""
        return self

    def repeats(self, h: float) -> bool:
        """Whether a step of size h gives the same result twice."""
        return True

    def clip(self, states: Array) -> Array:
        """The states, with no floored component below 0 and no parameter beyond its bounds."""
        if self.floored:
            states = states.copy()
            states[:, self.tables.floored] = np.maximum(states[:, self.tables.floored], 0)
        if self.bounds:
            states = np.hstack([states[:, : self.dimension], states[:, self.dimension :].clip(*self.bounds)])
        return states

    def tangent(self, states: Array, changes: Array) -> Array:
        """What is left of changes (member, component) once they set off no fast motion."""
        return self.manifold.tangent(self, states, changes) if self.manifold else changes

    def project(self, states: Array, *, soft: bool = False, threads: int = 1) -> Solution:
        """The states (member, column) on the slow manifold, and the number of solves that did not converge.

        That of a mechanical system is g = 0 and Gv = 0; or if `soft`, g = ε²λ.
        """
        return Solution(*self.manifold.project(self, states, soft)) if self.manifold else Solution(states, 0)

    def slow_part(self, states: Array) -> Array:
        """The states without their fast motion."""
        return self.project(states, soft=True).values

    def diagnose(self, states: Array, times: Array | None = None) -> dict[str, Array]:
        """Measures of imbalance, for states in any shape. `times` go with their first axis."""
        rows, times = _as_rows(states, times)
        found = self.manifold.diagnose(self, rows, times) if self.manifold else {}
        return {name: values.reshape(states.shape[:-1]) for name, values in found.items()}

    # A mechanical system overrides the methods from here to `tables`.

    def inertia(self, states: Array) -> Array:
        """What turns a velocity into the last `coordinates` components."""
        return np.ones((len(states), self.coordinates))

    def fastest(self, state: Array) -> float:
        """The highest frequency of the fast motion, where it is known, or else 0."""
        return 0.0

    def slow_eigenvalues(self, states: Array, interval: float) -> Any:
        """The rates of the slow dynamics near the first of the states, as complex numbers."""
        return scales.eigenvalues(partial(self.rates, h=1e-3 * interval), states, self.dimension)

    def spread_from(self, state: Array, known: Array, interval: float, moving: bool) -> Array:
        """A spread for each component, from the `known` spreads of some. See `scales.coupled_spread`."""
        if known.all() or self.dimension > scales.DENSE:
            return np.where(known > 0, known, np.median(known[known > 0]) if known.any() else 0)
        return scales.coupled_spread(partial(self.rates, h=1e-6 * interval), state, known, interval, moving)

    def compare(self, mean: Array, truth: Array, times: Array | None = None) -> dict[str, Array]:
        """Errors of the system's own, for each time."""
        errors = np.hsplit(mean - truth, len(self.fields) or 1)
        return {
            f"rmse_{name}": np.sqrt(np.square(error).mean(axis=1))
            for name, error in zip(self.fields, errors, strict=False)
        }

    @cached_property
    def tables(self) -> Tables:
        return self._tables()

    def _tables(self) -> Tables:
        names = list(self.parameters)
        estimated = [(names.index(name), name in self.positive) for name in self.estimated]
        jacobian = self.differentiate() if self.implicit and self.differentiate else None
        none = np.zeros(0, dtype=np.int64)
        events = self.events
        sizes = (
            len(self.outputs.names),
            self.relations.size,
            self.switches.size + 2,
            events.size if events else 0,
        )
        return Tables(
            size=self.size,
            dimension=self.dimension,
            N=self.dimension,
            L=0,
            band=jacobian.band if jacobian else 0,
            slot=max(self.width, *sizes),
            signals=1 + len(self.inputs) + len(self.event_columns) if self.driven else 0,
            field=address(self.field),
            jacobian=address(jacobian.kernel) if jacobian else 0,
            outputs=address(self.outputs.kernel),
            constraints=address(self.relations.kernel),
            curvature=0,
            forces=0,
            motion=0,
            switches=address(self.switches.kernel),
            switch_count=self.switches.size,
            triggers=address(events.triggers) if events else 0,
            trigger_rates=address(events.rates) if events else 0,
            jumps=address(events.jumps) if events else 0,
            timed=events.timed if events else 0,
            trigger_count=events.size if events else 0,
            values=np.array(list(self.parameters.values()), dtype=float),
            estimated=np.array(estimated, dtype=np.int64).reshape(-1, 2),
            floored=np.array([self.components.index(name) for name in self.floored], dtype=np.int64),
            starts=none,
            columns=none,
            products=none.reshape(0, 4),
            sources=none,
        )

    def advance(
        self,
        stepper: Callable[..., int],
        states: Array,
        steps: Steps,
        nudge: Nudge,
        recording: Recording,
        threads: int = 1,
    ) -> Solution:
        """Take the steps, by an integrator's compiled `stepper`."""
        return self.apply(direct(stepper), states, (steps, nudge, recording), threads=threads)

    def measure(
        self, kernel: Callable[..., int], which: int, states: Array, width: int, times: Array | None = None
    ) -> Array:
        """`width` values of each state, for states in any shape. `times` go with their first axis."""
        rows, times = _as_rows(states, times if self.driven else None)
        values = self.apply(direct(kernel), rows, (which,), width=width, times=times).values
        return values.reshape(*states.shape[:-1], width)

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
        """Run `kernel(launch, *arguments)` over the rows of `states`, which are at `times` or else at `time`.

        The result has `width` columns, or those of `states`.
        """
        times = self._now if times is None else times
        count = len(states)
        states = self.checked(states)
        out = np.empty((count, width or self.width))
        launch = Launch(self.tables, self._work[band], 0, count, states, out, self.signals, times)
        if threads == 1 or count <= WIDTH:
            return Solution(out, kernel(launch, *arguments))
        return Solution(out, on_threads(kernel, launch, arguments, self._work, band, threads))

    def checked(self, states: Array) -> Array:
        states = np.ascontiguousarray(states, float)
        if states.ndim != 2 or states.shape[1] != self.width:
            raise InputError(
                f"States of shape {states.shape} do not fit. Give one a row, of {self.width} values."
            )
        return states

    @cached_property
    def _now(self) -> Array:
        return np.array([self.time], float)

    @cached_property
    def _work(self) -> WorkSpaces:
        return WorkSpaces(self.tables)


def _as_rows(states: Array, times: Array | None) -> tuple[Array, Array | None]:
    rows = states.reshape(-1, states.shape[-1])
    return rows, None if times is None else np.repeat(times, len(rows) // max(len(times), 1)).astype(float)

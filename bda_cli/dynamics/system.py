"""A dynamical system, ready to be computed with."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError, suggest
from bda_cli.common.machine import helpers
from bda_cli.dynamics import measures
from bda_cli.dynamics.block import Batch, Tables, WorkSpaces
from bda_cli.dynamics.drive import Drive
from bda_cli.dynamics.manifold import Manifold
from bda_cli.dynamics.shortcut import Shortcuts
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.kernels.jit import Kernel, address, direct
from bda_cli.kernels.lanes import WIDTH


class Solution(NamedTuple):
    values: Array
    unconverged: int  # how many solves on the way did not converge


class Outputs(NamedTuple):
    """Quantities that follow from a state, by `kernel(state, θ, outputs, unused, size)`."""

    names: tuple[str, ...] = ()
    locations: tuple[Array | float, ...] = ()
    kernel: Kernel | None = None


class Jacobian(NamedTuple):
    """`kernel(x, θ, J, unused, size)` fills in the banded Jacobian of the rates."""

    kernel: Kernel
    band: int


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """x' = f(x, θ), with the kernel `field(x, θ, f, unused, size)`.

    A state is a row of the components, followed by the estimated parameters, if any. In a `driven`
    system, the time and the inputs follow the parameters in θ.
    """

    compiled: ClassVar[bool] = True  # whether its steps are cheap, and can be of any size

    components: tuple[str, ...]
    start: Array
    parameters: Mapping[str, float]  # θ, in the order that the kernels read it
    field: Kernel | None = None
    size: int = 0
    order: int = 1  # 2 where the first half of the components are positions, which the second half move
    positive: frozenset[str] = frozenset()  # parameters that are estimated as logarithms
    estimated: tuple[str, ...] = ()
    placebos: int = 0  # columns after those, which have no influence; see `Relaxation`
    locations: Array  # where each component lies, for localisation: a number, or a row of them
    period: float = np.inf  # of the locations
    manifold: Manifold | None = None
    fields: tuple[str, ...] = ()  # the names of equal stretches of the components
    grid: tuple[int, ...] = ()  # the shape of each
    usually_observed: tuple[str, ...] = ()  # in a twin; none stands for the positions
    stable_step: float = np.inf  # the limit of a system that brings its own step
    floored: tuple[str, ...] = ()  # components that never go below 0
    angles: frozenset[str] = frozenset()  # quantities whose measurements may jump by 2π
    outputs: Outputs = dataclasses.field(default_factory=Outputs)
    driven: bool = False
    inputs: tuple[str, ...] = ()
    drive: Drive = dataclasses.field(default_factory=Drive)
    differentiate: Callable[[], Jacobian] | None = None  # called on demand, since it takes seconds
    implicit: bool = False  # whether the steps need that Jacobian
    # Why the formulas are not finite for these rows of x and θ, if they are not.
    explain: Callable[[Array, Array], str | None] = lambda x, theta: None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, such as the addresses of this process's code."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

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
        return len(self.components) + len(self.estimated) + self.placebos

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        """What can be observed."""
        return (*self.components, *self.outputs.names)

    @property
    def column_locations(self) -> Array:
        """Of an ensemble's columns. Those of the parameters are infinite: they see every observation."""
        nowhere = np.full((self.width - self.dimension, *self.locations.shape[1:]), np.inf)
        return np.concatenate([self.locations, nowhere])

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
        return replace(self, parameters={**self.parameters, **values})

    def estimates(self, states: Array) -> Array:
        """The estimated parameters of each state, in their own units."""
        values = states[..., self.dimension : self.width - self.placebos].copy()
        logarithmic = [name in self.positive for name in self.estimated]
        values[..., logarithmic] = np.exp(values[..., logarithmic])
        return values

    def complete(self, components: Array) -> Array:
        """States from rows of components, with the system's own values for the estimated parameters."""
        own = [np.log(v) if n in self.positive else v for n in self.estimated for v in [self.parameters[n]]]
        return np.hstack([components, np.tile(own + [0.0] * self.placebos, (len(components), 1))])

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
        outputs = self.evaluate(states, len(self.outputs.names), times)
        return np.concatenate([states[..., : self.dimension], outputs], axis=-1).take(index, axis=-1)

    def evaluate(self, states: Array, count: int, times: Array | None = None) -> Array:
        """The first `count` outputs."""
        return self.measure(measures.general, measures.OUTPUTS, states, count, times)

    def rates(self, states: Array, h: float) -> Array:
        """f, or for a system that only knows its steps, the mean rates over one of size h."""
        return self.measure(measures.general, measures.RATES, states, self.dimension)

    def clip(self, states: Array) -> Array:
        """The states, with no floored component below 0."""
        if self.floored:
            states = states.copy()
            states[:, self.tables.floored] = np.maximum(states[:, self.tables.floored], 0)
        return states

    # A mechanical system overrides the rest of these.

    def inertia(self, states: Array) -> Array:
        """What turns a velocity into the last `coordinates` components."""
        return np.ones((len(states), self.coordinates))

    def admissible(self, states: Array, changes: Array) -> Array:
        """What is left of changes to the components once they set off no fast motion."""
        return self.manifold.admissible(self, states, changes) if self.manifold else changes

    def project(self, states: Array, *, soft: bool = False) -> Solution:
        """The states on the slow manifold. A mechanical one is that of the rigid limit, unless `soft`."""
        return Solution(*self.manifold.project(self, states)) if self.manifold else Solution(states, 0)

    def slow_part(self, states: Array) -> Array:
        """The states without their fast motion."""
        return self.project(states, soft=True).values

    def fastest(self, state: Array) -> float:
        """The highest frequency of the fast motion, or 0."""
        return 0.0

    def diagnose(self, states: Array, times: Array | None = None) -> dict[str, Array]:
        """Measures of each state's imbalance, by their name in a result file."""
        if not self.manifold:
            return {}
        rows = states.reshape(-1, states.shape[-1])
        times = None if times is None else np.repeat(times, len(rows) // max(len(times), 1))
        residual = self.manifold.residual(self, rows, times)
        return {"residual": np.linalg.norm(residual, axis=1).reshape(states.shape[:-1])}

    def compare(self, mean: Array, truth: Array) -> dict[str, Array]:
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
        return Tables(
            size=self.size,
            dimension=self.dimension,
            N=self.dimension,
            L=0,
            band=jacobian.band if jacobian else 0,
            slot=max(self.width, len(self.outputs.names)),
            signals=1 + len(self.inputs) if self.driven else 0,
            field=address(self.field) if self.field else 0,
            jacobian=address(jacobian.kernel) if jacobian else 0,
            outputs=address(self.outputs.kernel) if self.outputs.kernel else 0,
            constraints=0,
            curvature=0,
            forces=0,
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
        unrolled = self._shortcuts[stepper].address(len(states), steps.end - steps.begin)
        return self.apply(direct(stepper), states, (steps, nudge, recording, unrolled), threads=threads)

    @cached_property
    def _shortcuts(self) -> Shortcuts:
        return Shortcuts(self.tables)

    def measure(
        self, kernel: Callable[..., int], which: int, states: Array, width: int, times: Array | None = None
    ) -> Array:
        """`width` values of each state, for states in any shape. `times` go with their first axis."""
        rows = states.reshape(-1, states.shape[-1])
        if times is not None:
            times = np.repeat(times, len(rows) // max(len(times), 1)).astype(float) if self.driven else None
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
        """Run `kernel(batch, *arguments)` over the rows of `states`, which are at `times` or else now.

        The result has `width` columns, or those of `states`. Threads take whole blocks of members, so
        it does not depend on their number.
        """
        states, drive = self.checked(states), self.drive
        count, times = len(states), drive.now if times is None else times
        out = np.empty((count, width or self.width))
        batch = Batch(self.tables, self._work[band], 0, count, states, out, drive.table, times)
        if threads == 1 or count <= WIDTH:
            return Solution(out, kernel(batch, *arguments))
        return Solution(out, self._shared(kernel, batch, arguments, band, threads))

    def _shared(
        self, kernel: Callable[..., int], batch: Batch, arguments: tuple[Any, ...], band: int, threads: int
    ) -> int:
        def share(bounds: tuple[int, int]) -> int:
            return kernel(batch._replace(work=self._work[band], first=bounds[0], last=bounds[1]), *arguments)

        blocks = -(-batch.last // WIDTH)
        own, *others = pairwise(min(batch.last, blocks * i // threads * WIDTH) for i in range(threads + 1))
        failures = helpers(len(others), os.getpid()).map(share, others)
        return share(own) + sum(failures)

    def checked(self, states: Array) -> Array:
        states = np.ascontiguousarray(states, float)
        if states.ndim != 2 or states.shape[1] != self.width:
            raise InputError(
                f"States of shape {states.shape} do not fit. Give one a row, of {self.width} values."
            )
        return states

    @cached_property
    def _work(self) -> WorkSpaces:
        return WorkSpaces(self.tables)

"""The optional parts of a system, each with its kernel `kernel(state, θ, values, unused, size)`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import Kernel

NO_STATE = "no_state"  # the one component of a curve, which stays at 0
MEASUREMENTS = "the measurements"  # in `Events.columns`: every row that has one


class Outputs(NamedTuple):
    """Quantities that follow from a state."""

    names: tuple[str, ...] = ()
    locations: tuple[Array | float, ...] = ()
    kernel: Kernel | None = None
    wrapping: frozenset[str] = frozenset()  # those whose formula itself jumps by 2π, as atan2 does
    derived: frozenset[str] = frozenset()  # those that depend on the parameters alone
    functions: tuple[
        tuple[int, Callable[[Any, Array], Array]], ...
    ] = ()  # (system, states), by their position


class Jacobian(NamedTuple):
    """The banded Jacobian of the rates."""

    kernel: Kernel
    band: int


class Formulas(NamedTuple):
    """A kernel that gives `size` values."""

    kernel: Kernel | None = None
    size: int = 0


class Events(NamedTuple):
    """Jumps of the state. Each has a trigger: the time that is left, or a formula that falls through zero.

    `triggers(x, θ, values, unused, size)` gives them all, those that are times first.
    `rates(x, θ, x', rates, size)` gives how fast they change.
    `jumps(x, θ, after, shift, k)` gives the state after the event of trigger k, and the shortest move from x
    that brings that trigger just above zero.
    """

    triggers: Kernel
    rates: Kernel
    jumps: Kernel
    timed: int
    size: int
    # The columns at whose rows events happen. A signal after the inputs holds the time of each one's last.
    columns: tuple[str, ...] = ()
    stated: tuple[tuple[float, ...], ...] = ()  # for each event, its times under `at`
    # The model's t of each event, for the columns that the model itself lists.
    listed: Mapping[str, Array] = {}
    crossings: tuple[int, ...] = ()  # the events that have a `when`, counted from 1
    doubts: tuple[str, ...] = ()  # about events that would switch without end

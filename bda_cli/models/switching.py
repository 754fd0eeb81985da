"""An event that would switch without end."""

from collections.abc import Iterator, Sequence

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.differences import forward_differences
from bda_cli.dynamics import System
from bda_cli.formulas.parser import Operand
from bda_cli.formulas.scope import Scope
from bda_cli.models.events import Event


def endless_switches(
    events: Sequence[Event], system: System, scope: Scope, rates: Sequence[Operand]
) -> Iterator[str]:
    """A warning for each event in both directions that turns the motion back by setting a switch.

    A switch is a component with the rate 0. The event is tried on its surface, nearest to the start.
    """
    switches = {name for name, rate in zip(system.components, rates, strict=True) if rate == 0}
    for number, event in enumerate(events, 1):
        if event.when is None or event.direction != "both" or not event.set.keys() <= switches:
            continue
        with np.errstate(all="ignore"):
            turns = _turns_back(event, system, scope, rates)
        if turns:
            yield (
                f"model.events entry {number} happens in both directions, and turns the motion back across"
                f" {event.when} = 0, so it would switch without end. It is applied once, as at a wall. For a"
                " wall, give its direction. For a relay, write an event for each direction."
            )


def _turns_back(event: Event, system: System, scope: Scope, rates: Sequence[Operand]) -> bool:
    theta = np.append(list(system.parameters.values()), system.stepper.signals[0, 1::2])

    def at(operands: Sequence[Operand], states: Array) -> Array:
        values = scope.evaluate(states, np.tile(theta, (len(states), 1)))
        return np.column_stack([np.broadcast_to(values.get(each, each), len(states)) for each in operands])

    surface = [scope.parse(event.when or "", "when")]
    jumps = [scope.parse(formula, name) for name, formula in event.set.items()]
    state = system.start.copy()
    for _ in range(8):  # Newton's method
        value, slopes = forward_differences(lambda x: at(surface, x), state, 1e-7 * (1 + np.abs(state)))
        normal = slopes[:, 0]
        state = state - value * normal / (normal @ normal)
    after = state.copy()
    after[[system.components.index(name) for name in event.set]] = at(jumps, state[None])[0]
    return bool(np.prod(at(rates, np.array([state, after])) @ normal) < 0)

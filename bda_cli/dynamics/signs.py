"""Which of a system's quantities cannot be negative."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.dynamics.scales import DENSE
from bda_cli.dynamics.system import System


def holds_amounts(system: System) -> bool:
    """Whether all components stay at or above 0.

    In kinetics they do: no rate is negative where its own component is 0 and the others are not.
    """
    n = system.dimension
    driven = set(system.stepper.inputs) - set(system.stepper.event_columns)
    if (
        system.order == 2
        or not system.stepper.differentiate
        or driven
        or (system.start < 0).any()
        or n > DENSE
    ):
        return False
    rates = system.rates(
        system.complete((_positive_states(system)[:, None] * (1 - np.eye(n))).reshape(-1, n)), 0.0
    )
    own = np.einsum("kii->ki", rates.reshape(-1, n, n))
    return bool((own >= 0).all() and ((own > 0).any() or system.stepper.events))


def never_negative(system: System) -> list[str]:
    """Those in `model.positive`; or of amounts, all and the outputs that are positive where they are."""
    if not (holds_amounts(system) or len(system.floored) == system.dimension):
        return list(system.floored)
    try:
        values = system.observe(system.complete(_positive_states(system)), np.arange(len(system.quantities)))
    except InputError:  # a user's function owes nothing to states of our own invention
        return list(system.components)
    return [name for name, column in zip(system.quantities, values.T, strict=True) if (column >= 0).all()]


def _positive_states(system: System) -> Array:
    sizes = np.exp(3 * np.random.default_rng(0).standard_normal((16, system.dimension)))
    return np.asarray(sizes * (system.start.max() or 1))

"""An uncertainty for each component, from the problem's own scales."""

import numpy as np

from bda_cli.common.angles import wrapped
from bda_cli.common.arrays import Array
from bda_cli.common.differences import forward_differences
from bda_cli.dynamics import System
from bda_cli.dynamics.scales import DENSE
from bda_cli.observations.innovation import Innovation
from bda_cli.observations.operator import Batch, Operator


def natural_spread(
    system: System, state: Array, operator: Operator, variance: Array, interval: float, moving: bool
) -> Array:
    """For each component, an uncertainty like that of one measurement, in the component's own unit.

    If the state is a mere guess, pass `moving`. An unmeasured component is then at least as uncertain as it
    changes within the system's shortest time scale.
    """
    n = system.dimension
    index = operator.index
    errors = np.sqrt(variance)
    shown = np.zeros(n)  # the change that one measurement would show
    if (index >= n).any() and n <= 10 * DENSE:
        slopes = (np.abs(_sensitivity(system, state, operator))[:n] / errors)[:, index >= n].max(axis=1)
        np.divide(1, slopes, out=shown, where=slopes > 0)
    shown[index[index < n]] = errors[index < n]
    return system.spread_from(state, shown, interval, moving)


def missing_spread(
    system: System, members: Array, batch: Batch, seen: Innovation, interval: float, guessed: bool
) -> Array:
    """What members that have lost track lack in each component, to cover their largest miss."""
    misses = np.abs(seen.differences[0])
    variance = batch.variance
    if batch.operator.errors:
        sizes = np.fmax(np.abs(batch.values), misses)
        variance = batch.operator.errors.absolute(variance, np.where(sizes > 0, sizes, np.nanmax(sizes)))
    spread = natural_spread(system, members.mean(axis=0), batch.operator, variance, interval, guessed)
    return float(np.nanmax(misses / np.sqrt(variance))) * spread


def _sensitivity(system: System, state: Array, operator: Operator) -> Array:
    """∂value/∂column, of the shape (column, value). What is lost in rounding, or not finite, is 0."""
    size = np.abs(state)
    steps = 1e-6 * np.where(size > 0, size, size[: system.coordinates].max() or 1)
    (values, ahead), (_, behind) = (
        forward_differences(lambda states: system.observe(states, operator.index), state, side * steps)
        for side in (1, -1)
    )
    change = (ahead + behind) * steps[:, None]  # a central difference, so that an extreme shows no slope
    change[:, operator.angles] = wrapped(change[:, operator.angles])
    values[operator.angles] = np.pi
    return np.asarray(np.where(np.abs(change) > 1e-13 * np.abs(values), change, 0) / (2 * steps[:, None]))

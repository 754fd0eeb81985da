"""Time scales and uncertainties that follow from the Jacobian of a system's rates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.differences import forward_differences

DENSE = 200  # components, up to which a Jacobian is formed
SLOW_INTERVALS = 10  # observation intervals in the slow time scale, where nothing else tells it

Rates = Callable[[Array], Array]  # states (member, column) → rates (member, component)


def jacobian(rates: Rates, state: Array, scale: Array) -> tuple[Array, Array]:
    """The rates at a state, and their Jacobian in the components, by a small share of each one's `scale`."""
    n = len(scale)
    steps = 1e-5 * scale + 1e-8 * np.abs(state[:n])
    steps[steps == 0] = 1e-8

    def with_the_parameters(points: Array) -> Array:
        states = state[None].repeat(len(points), axis=0)
        states[:, :n] = points
        return rates(states)

    value, slopes = forward_differences(with_the_parameters, state[:n], steps)
    return np.where(np.isfinite(value), value, 0), np.where(np.isfinite(slopes), slopes, 0).T


def eigenvalues(rates: Rates, states: Array, dimension: int) -> Any:
    """Those of the Jacobian at the first of the states; or infinity, for a large system."""
    if dimension > DENSE:
        return np.full(1, np.inf)
    return np.linalg.eigvals(jacobian(rates, states[0], states[:, :dimension].std(axis=0))[1])


def coupled_spread(rates: Rates, state: Array, known: Array, interval: float, moving: bool) -> Array:
    """A spread for each component, from the `known` spreads of some, which are 0 for the others.

    Another component gets the spread that the known ones give it within the shortest time scale. If the
    state is `moving`, it gets at least its own change in that time. One that nothing moves gets the spread
    that would move a known component by that one's spread.
    """
    f, J = jacobian(rates, state, known)
    fastest = float(np.abs(np.linalg.eigvals(J)).max())
    time = 1 / fastest if fastest * interval > 1e-4 else SLOW_INTERVALS * interval
    coupling = np.abs(J - np.diag(J.diagonal())) * time
    own = np.abs(f) * time if moving else np.zeros(len(f))
    spread = np.where(known > 0, known, own)
    for _ in range(min(len(known), 4)):
        spread = np.where(known > 0, known, np.maximum(own, (coupling * spread).max(axis=1)))
    while not spread.all():
        with np.errstate(divide="ignore"):
            needed = (spread[spread > 0, None] / coupling[spread > 0]).min(axis=0, initial=np.inf)
        found = (spread == 0) & np.isfinite(needed)
        if not found.any():
            break
        spread[found] = needed[found]
    return spread

"""Where an estimate starts, and how uncertain that is, from the problem's own scales."""

import math
from dataclasses import dataclass

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import System
from bda_cli.integrators.gauge import jacobian
from bda_cli.observations.sensor import Cloud, Reading, Sensor

_DENSE = 200  # components, beyond which those of a system are taken to be alike


@dataclass(frozen=True)
class Start:
    """Independent Gaussians for the columns of an ensemble."""

    mean: Array
    spread: Array
    as_velocity: Mask  # of the last `coordinates` components, those that are still to be given their mass
    balanced: bool

    def centre(self, system: System) -> Array:
        return self.states(system, Monitor(), np.zeros((1, len(self.mean))))[0]  # type: ignore[no-any-return]

    def states(self, system: System, monitor: Monitor, draws: Array) -> Array:
        """A state for each row of standard normal `draws`."""
        n = system.dimension
        states, noise = np.tile(self.mean, (len(draws), 1)), self.spread * draws
        states[:, n:] += noise[:, n:]
        inertia = np.where(self.as_velocity, system.inertia(states), 1)
        for each in (states, noise):
            each[:, n - system.coordinates : n] *= inertia
        return perturbed(system, states, noise[:, :n], self.balanced, monitor)


def perturbed(system: System, states: Array, noise: Array, balanced: bool, monitor: Monitor) -> Array:
    """The states plus noise. With a slow manifold: noise along it, and then back onto it."""
    states = states.copy()
    states[:, : system.dimension] += system.admissible(states, noise)
    if balanced:
        states, failures = system.project(states)
        monitor.count("projection", failures)
    return system.clip(states)


def natural_spread(
    system: System, state: Array, index: Indices, variance: Array, interval: float, guess: bool = True
) -> Array:
    """For each component, an uncertainty like that of one measurement, in the component's own unit.

    In a state that is a mere `guess`, what is not measured is no surer than it is steady.
    """
    n, N = system.dimension, system.coordinates
    spread = _resolution(system, state, index, variance)
    if system.fastest(state):
        # Constrained: positions are alike, and the paper has ten intervals in a unit of time.
        known = spread[:N][spread[:N] > 0]
        speeds = spread[N:] / system.inertia(state[None])[0]
        typical = np.median(known) if len(known) else 10 * interval * speeds.max()
        spread[:N][spread[:N] == 0] = typical
        speed = np.where(speeds > 0, speeds, spread[:N] / (10 * interval))
        return np.concatenate([spread[:N], speed * system.inertia(state[None])[0]])
    if spread.all():
        return spread
    if n > _DENSE:
        return np.where(spread > 0, spread, np.median(spread[spread > 0]) if spread.any() else 0)
    return _through_the_dynamics(system, state, spread, interval, guess)


def explaining(sensor: Sensor, interval: float, forecast: Cloud, reading: Reading) -> Array:
    """The natural spread, times the worst innovation over its measurement's error."""
    natural = natural_spread(
        sensor.system, forecast.members.mean(axis=0), sensor.index, sensor.variance, interval, False
    )
    return natural * float(np.nanmax(np.abs(reading.innovations[0]) / np.sqrt(sensor.variance)))


def _resolution(system: System, state: Array, index: Indices, variance: Array) -> Array:
    """The change in each component that one measurement would show; 0 where none would."""
    n, errors = system.dimension, np.sqrt(variance)
    spread = np.zeros(n)
    if (index >= n).any() and n <= 10 * _DENSE:
        slopes = np.abs(sensitivity(system, state, index[index >= n]))[:n] / errors[index >= n]
        spread = np.divide(1, slopes.max(axis=1), out=spread, where=slopes.max(axis=1) > 0)
    spread[index[index < n]] = errors[index < n]
    return spread


def sensitivity(system: System, state: Array, index: Indices) -> Array:
    """∂quantity/∂column, of the shape (column, quantity). What is lost in rounding, or not finite, is 0."""
    size = np.abs(state)
    N = system.coordinates
    change = 1e-6 * np.where(size > 0, size, size[:N].max() or 1)
    above, below = (system.observe(state + side * np.diag(change), index) for side in (1, -1))
    difference = above - below
    angles = [system.quantities[i] in system.angles for i in index]
    difference[:, angles] = (difference[:, angles] + np.pi) % (2 * np.pi) - np.pi
    sound = np.abs(difference) > 1e-13 * (np.abs(above) + np.pi * np.array(angles))
    return np.asarray(np.where(sound, difference, 0) / (2 * change[:, None]))


def _through_the_dynamics(system: System, state: Array, known: Array, interval: float, guess: bool) -> Array:
    """An unmeasured component is as uncertain as it would move in the system's shortest time.

    It moves by itself, and with the uncertainty of the others. One that does neither is as uncertain as it
    takes to move a known one by that one's spread.
    """
    n, h = system.dimension, 1e-6 * interval
    J = jacobian(system, state, known, h)
    rate = float(np.abs(np.linalg.eigvals(J)).max())
    time = 1 / rate if rate * interval > 1e-4 else 10 * interval
    coupling = np.abs(J - np.diag(J.diagonal())) * time
    own = np.nan_to_num(np.abs(system.rates(state[None], h)[0]), posinf=0) * time * guess
    spread = np.where(known > 0, known, own)
    for _ in range(min(n, 4)):
        spread = np.where(known > 0, known, np.maximum(own, (coupling * spread).max(axis=1)))
    while not spread.all():
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.where(
                coupling[spread > 0] > 0, spread[spread > 0, None] / coupling[spread > 0], math.inf
            )
        needed = needed.min(axis=0, initial=math.inf)
        found = (spread == 0) & np.isfinite(needed)
        if not found.any():
            break
        spread[found] = needed[found]
    return spread

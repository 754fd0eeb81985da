"""What the first rows of a file say about the start."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.estimation.start import natural_spread
from bda_cli.integrators.flow import Flow, bounded
from bda_cli.integrators.gauge import Gauge
from bda_cli.observations import Schedule
from bda_cli.observations.first_rows import GENEROSITY
from bda_cli.observations.noise import spikes
from bda_cli.observations.sensor import Sensor

_VAGUE = 1e5  # natural spreads, within which the least squares prefer the model's own start
_ATTEMPTS = 20
_VALUES = 100  # that are looked ahead to, at most


def least_squares(
    sensor: Sensor, schedule: Schedule, state: Array, prior_spread: Array
) -> tuple[Array, Array]:
    """The components that fit the opening rows, and their spread, which is NaN where those leave it open.

    Over those rows the positions move at constant velocities. The parameters vary within their priors,
    whose means `state` has.
    """
    from scipy.optimize import least_squares as minimise

    assert schedule.opening is not None
    system, (times, values, variance) = sensor.system, schedule.opening
    n, N, origin = system.dimension, system.coordinates, state
    unit = natural_spread(system, state, sensor.index, variance, schedule.interval)
    unit = np.where(unit > 0, unit, np.abs(state[:n]) + (state[:n] == 0) * (unit.max() or 1))
    inertia = system.inertia(state[None])[0]
    if n > N and len(times) > 1:
        unit[N:] = np.maximum(unit[N:], inertia * unit[:N] / -times[0])
    unit, prior = np.append(unit, prior_spread), np.append(np.full(n, 1 / _VAGUE), np.ones(len(prior_spread)))

    def at(change: Array) -> Array:
        return system.clip(system.project((state + unit * change)[None]).values).ravel()

    def misfits(change: Array) -> Array:
        rows = np.tile(at(change), (len(times), 1))
        if n > N:
            rows[:, :N] += times[:, None] * rows[:, N:n] / inertia
        misfit = system.observe(rows, sensor.index, times) - values
        misfit[:, sensor.angles] = (misfit[:, sensor.angles] + np.pi) % (2 * np.pi) - np.pi
        whitened = (misfit / np.sqrt(variance))[~np.isnan(values)]
        return np.append(np.nan_to_num(whitened, nan=1e8, posinf=1e8, neginf=-1e8), prior * change)

    rng, best, reach = np.random.default_rng(0), None, np.abs(state[:N]).max() or 1
    for attempt in range(_ATTEMPTS):
        for _ in range(3):  # each round starts on the slow manifold, where the last one ended
            found = minimise(misfits, 0 * unit, partial(_differences, misfits), method="lm", max_nfev=100)
            state = np.append(at(found.x)[:n], origin[n:])
        if best is None or found.cost < 0.5 * best[0].cost:
            best = found, state
        if found.cost < 10 * len(values.flat):
            break
        state = origin.copy()
        state[:N] += reach * (1 + attempt % 3) * rng.standard_normal(N)
        state = at(0 * unit)
    assert best is not None
    found, state = best
    moves = _differences(lambda change: at(change)[:n], 0 * unit)
    spread = np.sqrt(np.einsum("ij,jk,ik->i", moves, np.linalg.inv(found.jac.T @ found.jac), moves))
    return state[:n], np.where(spread < 0.1 * _VAGUE * unit[:n], GENEROSITY * spread, np.nan)


def _differences(function: Callable[[Array], Array], x: Array) -> Array:
    return np.transpose([(function(x + step) - function(x - step)) / 2e-2 for step in 1e-2 * np.eye(len(x))])


def look_ahead(
    flow: Flow, sensor: Sensor, schedule: Schedule, state: Array, spread: Array, guessed: Mask
) -> tuple[Array, Array]:
    """The mean and spread of the columns, with the guessed ones as the first values suggest them.

    Their spread is widened until those values are likely. Where the values then pin one down, it moves there,
    and keeps so much more spread than they leave that using them again does no harm.
    """
    misfit, effects = _linearised(flow, sensor, schedule, state, spread)

    def cost(factor: float) -> float:
        _, strengths, axes = np.linalg.svd(
            effects * np.where(guessed, factor, 1)[:, None], full_matrices=False
        )
        explained = (axes @ misfit) ** 2 * strengths**2 / (1 + strengths**2)
        return float(np.log1p(strengths**2).sum() - explained.sum())

    factors = 2.0 ** np.arange(21)
    costs = np.array([cost(factor) for factor in factors])
    widening = np.where(guessed, GENEROSITY * factors[np.argmax(costs < costs.min() + 2)], 1)
    effects, spread = effects * widening[:, None], spread * widening
    covariance = np.linalg.pinv(np.eye(len(state)) + effects @ effects.T, hermitian=True)
    shift = -covariance @ effects @ misfit
    left = np.sqrt(
        covariance.diagonal() * max(np.square(misfit + shift @ effects).sum() / max(len(misfit), 1), 1)
    )
    narrowed = 10 * left + 0.2 * np.abs(shift)
    pinned = guessed & (narrowed < 1)
    return state + np.where(pinned, shift, 0) * spread, np.where(pinned, narrowed, 1) * spread


def _linearised(
    flow: Flow, sensor: Sensor, schedule: Schedule, state: Array, spread: Array
) -> tuple[Array, Array]:
    """A free run's whitened misfits, and what one spread in each column does to them.

    It runs until the measurements have moved well beyond their noise.
    """
    assert schedule.values is not None
    values = schedule.values[: max(_VALUES // len(sensor.index), 2)].copy()
    for column, variance in zip(values.T, sensor.variance, strict=True):
        column[spikes(schedule.times[: len(values)], column, variance)] = np.nan
    moved = (np.fmax.accumulate(values) - np.fmin.accumulate(values)) / np.sqrt(sensor.variance)
    rows = max(int(np.append((moved > 20).any(axis=1), True).argmax()) + 1, 3)
    states = state + np.vstack([np.zeros(len(state)), 1e-3 * np.diag(spread)])
    gauge, now, whitened = Gauge(flow), 0.0, [np.zeros((len(states), 0))]
    gauge.start(schedule.interval)
    for time, row in zip(schedule.times[:rows].tolist(), values, strict=False):
        gauge.check(states, now, time, spread[: flow.system.dimension])
        states, now = flow.propagator(flow.system.slow_part(states), time - now, start=now), time
        flow.system.drive.now[0] = time
        misfits = ((sensor.predict(states, row) - row) / np.sqrt(sensor.variance))[:, ~np.isnan(row)]
        if not (bounded(states) and np.isfinite(misfits).all()):
            break
        whitened.append(misfits)
    predicted = np.hstack(whitened)
    return predicted[0], 1e3 * (predicted[1:] - predicted[0])

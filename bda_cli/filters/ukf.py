"""The sigma-point filter.

Nothing in it is random, so its likelihood is a smooth function of the parameters.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Auto, Default, Positive
from bda_cli.dynamics import System
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.filters.base import Filter
from bda_cli.filters.estimator import Equipment, Estimator
from bda_cli.filters.sigma import as_members, moments_of, points_of, widened
from bda_cli.integrators.flow import finite
from bda_cli.kernels.jit import compiled
from bda_cli.observations.sensor import Cloud, Reading


@dataclass(frozen=True, kw_only=True)
class Ukf(Filter):
    has_increments = False

    inflation: Positive | Auto = Default(1.0)

    def check(self) -> None:
        if self.rotate:
            raise InputError("filter=ukf has no members to rotate. Set filter.rotate=false.")

    def size(self, system: System) -> int:
        return 2 * system.width

    def check_suits(self, system: System, smooth: bool) -> None:
        if system.width > limits.SIGMA_COLUMNS:
            raise InputError(
                f"The model has {system.width:,} unknowns, and sigma points, as in filter=ukf and `bda fit`,"
                f" serve at most {limits.SIGMA_COLUMNS}. Use `bda run filter=letkf`,"
                " which takes `estimate` too."
            )

    def start(self, equipment: Equipment) -> Estimator:
        return SigmaPoints(self, equipment)


class Variants(NamedTuple):
    """Filters that run side by side, a row for each. The first is the one that the tracker sees."""

    parameters: (
        Array  # each one's own, in standard deviations from the prior's mean; no columns to estimate them
    )
    noise: Array  # see `Flow.noise`
    variance: Array  # factors on the variance of each quantity


class SigmaPoints:
    def __init__(self, settings: Ukf, equipment: Equipment, variants: Variants | None = None) -> None:
        self.filter, self.equipment, self.flow = settings, equipment, equipment.flow
        self.system = self.flow.system
        self.variants = variants or Variants(np.zeros((1, 0)), self.flow.noise[None], np.zeros((1, 0)))
        self.n = n = self.system.width - self.variants.parameters.shape[1]
        unit = math.sqrt(n) * np.vstack([np.eye(n), -np.eye(n)])
        draws = np.hstack(
            [np.tile(unit, (len(self.variants.noise), 1)), self.variants.parameters.repeat(2 * n, axis=0)]
        )
        self.points = self.ahead = self.origin = equipment.start(draws)
        self.analysed = False
        self.steady_noise: Array | None = None
        if not (self.system.manifold or self.system.fastest(self.points[0])):  # or it follows the state
            self.steady_noise = self._noise(self.points[:: 2 * n])
        self.scalars = np.zeros((0, 2, 0))  # of the last update: (value, innovation or its variance, variant)

    def current(self) -> Cloud:
        return Cloud(as_members(self.points, self.n))

    def forecast(self, start: float, end: float) -> Array:
        legs, self.origin = self.flow.legs(start, end), self.points

        def kick(points: Array, number: int, time: float) -> Array:
            noise = self.steady_noise
            if noise is None:
                noise = self._noise(moments_of(points, self.n)[0])
            redrawn = self._redrawn(points, noise, time)
            if not self.equipment.balance.acts or number == len(legs.shares) - 1:
                return redrawn
            with self.system.drive.back_at(legs.start + number * legs.steps * legs.h):
                return self._balanced(redrawn)

        ramp = self.equipment.balancer.ramp if self.analysed or self.flow.noisy else NO_RAMP
        self.ahead = self.flow.advance(self.points, legs, ramp, kick, record=True, ramp_each_leg=True)
        return as_members(self.ahead, self.n)

    def widen(self, spread: Array) -> Cloud:
        if self.filter.inflation == "auto":
            means, n = moments_of(self.ahead, self.n)[0], len(spread)
            changes = self.system.admissible(means[:1].repeat(n, axis=0), np.diag(spread))
            added = np.zeros((len(means), self.n, self.n))
            added[:, :n, :n] = changes.T @ changes
            self.ahead = self._redrawn(self.ahead, added, 1.0)
        return Cloud(as_members(self.ahead, self.n))

    def update(self, reading: Reading) -> Cloud:
        observation, self.points = reading.observation, self.ahead
        self.analysed = len(observation.value) > 0
        if self.analysed:
            factors = self.variants.variance
            variance = (
                observation.variance * factors[:, reading.kept]
                if factors.size
                else observation.variance[None]
            )
            means, covariances, self.scalars = _update(
                self.ahead, reading.predict(self.ahead), observation.value, variance, self.n
            )
            if self.filter.inflation not in ("auto", 1):
                covariances *= float(self.filter.inflation) ** 2
            self.points = self._balanced(points_of(self.system.clip(means), finite(covariances)))
        return self.current()

    def origins(self) -> Array | None:
        return as_members(self.origin, self.n) if self.equipment.links else None

    def _noise(self, means: Array) -> Array:
        """Each variant's covariance for each unit of time."""
        system, N = self.system, self.system.coordinates
        states = means.repeat(N, axis=0)
        kicks = np.zeros((len(means), N, system.dimension))
        kicks[:, range(N), range(system.dimension - N, system.dimension)] = np.sqrt(
            self.variants.noise
        ) * system.inertia(means)
        kicks = system.admissible(states, kicks.reshape(len(states), -1)).reshape(kicks.shape)
        covariances = np.zeros((len(means), self.n, self.n))
        covariances[:, : system.dimension, : system.dimension] = kicks.transpose(0, 2, 1) @ kicks
        return covariances

    def _redrawn(self, points: Array, noise: Array, time: float) -> Array:
        """With more covariance. For a smoother, their origins keep their covariance with the present."""
        redrawn = widened(points, noise, time)
        if self.equipment.links:
            before, old, new = (each - each.mean(axis=0) for each in (self.origin, points, redrawn))
            scale = np.linalg.norm(new, axis=0) + 1e-300
            self.origin = np.linalg.lstsq((new / scale).T, (old / scale).T @ before, rcond=1e-7)[0]
        return redrawn

    def _balanced(self, points: Array) -> Array:
        if not self.equipment.balance.acts:
            return points
        balancer = self.equipment.balancer
        return finite(balancer.adjust(points, points, balancer.augment(points)[:, points.shape[1] :]))


@compiled
def _update(
    points: Array, predicted: Array, value: Array, variance: Array, n: int
) -> tuple[Array, Array, Array]:
    """Kalman's update, one value at a time and on the anomalies, which keeps the covariance positive.

    Returns the means, the covariances, and each value's innovation and its variance, given those before it.
    """
    sets, count, m = len(points) // (2 * n), len(value), 2 * n
    means = np.empty((sets, points.shape[1]))
    covariances = np.zeros((sets, n, n))
    scalars = np.empty((count, 2, sets))
    mean, A = np.empty(n + count), np.empty((n + count, m))
    for s in range(sets):
        for i in range(n + count):
            source, column = (points, i) if i < n else (predicted, i - n)
            total = 0.0
            for j in range(m):
                A[i, j] = source[m * s + j, column] - source[m * s, column]
                total += A[i, j]
            mean[i] = source[m * s, column] + total / m
            for j in range(m):
                A[i, j] = (A[i, j] - total / m) / math.sqrt(m)
        for k in range(count):
            y, R, spread = A[n + k], variance[s, k], 0.0
            for j in range(m):
                spread += y[j] ** 2
            e, S = value[k] - mean[n + k], spread + R
            scalars[k, 0, s], scalars[k, 1, s] = e, S
            for i in range(n + count):
                if i < n or i > n + k:
                    gain = 0.0
                    for j in range(m):
                        gain += A[i, j] * y[j] / S
                    mean[i] += gain * e
                    for j in range(m):
                        A[i, j] -= gain / (1 + math.sqrt(R / S)) * y[j]
        for i in range(points.shape[1]):
            means[s, i] = mean[i] if i < n else points[m * s, i]
        for i in range(n):
            for k in range(n):
                for j in range(m):
                    covariances[s, i, k] += A[i, j] * A[k, j]
    return means, covariances, scalars

"""The sigma-point filter.

Nothing in it is random, so its likelihood is a smooth function of the parameters.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.common import limits
from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Auto, Default, Positive, settings
from bda_cli.dynamics import System
from bda_cli.filters.base import Filter
from bda_cli.filters.estimator import AnyEstimator, ForecastModel, Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.filters.sigma import (
    add_square,
    as_members,
    linked,
    mean_and_root_of,
    moments_of,
    points_of,
    widened,
)
from bda_cli.integrators import noise
from bda_cli.integrators.flow import PLAIN, Breakdown, Path, finite
from bda_cli.kernels.jit import compiled
from bda_cli.observations.innovation import Innovation, Stated, condition_on

_NEAR = 1e-3  # of their usual distance from the mean: where points go that would leave the model's domain
_ALONE = np.ones((1, 1))  # the factors on the variances, without variants


@settings
class Ukf(Filter):
    """The sigma-point Kalman filter, with the cubature points. It is for small models, and is not random.

    It has the settings of `Filter`, but takes two points for each unknown in place of `members`.
    """

    has_increments = False
    has_ensemble = False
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

    def estimator(self, smoothed: bool = False) -> AnyEstimator:
        return SigmaPoints(self.inflation, smoothed)


class Variants(NamedTuple):
    """Filters that run side by side, a row for each, with parameters that stay as they are.

    The first is the one that the cycle sees.
    """

    noise: Array  # see `Flow.noise`
    variance: Array  # factors on the variance of each value of a batch


class Points(NamedTuple):
    members: Array  # of the first variant
    points: Array  # 2n for each variant
    previous: Array  # as `Estimate` has it; with variants, for each of the points
    noise: Array  # Q (variant, n, n), where it does not follow the state
    analysed: bool = False
    scalars: Array = np.zeros((0, 2, 0))  # of the analysis: (value, innovation or its variance, variant)
    weights: None = None
    inflation: float = 1.0


@dataclass(frozen=True)
class SigmaPoints:
    inflation: float | Literal["auto"] = 1.0
    smoothed: bool = False
    variants: Variants | None = None

    def initial(self, model: ForecastModel, prior: InitialPrior, streams: Streams) -> Points:
        """With variants, the prior has a row of means and of spreads for each."""
        system = model.system
        n, sets = (system.dimension, len(self.variants.noise)) if self.variants else (system.width, 1)
        draws = np.tile(
            math.sqrt(n) * np.vstack([np.eye(n, system.width), -np.eye(n, system.width)]), (sets, 1)
        )
        mean, spread = (np.atleast_2d(each).repeat(2 * n, axis=0) for each in (prior.mean, prior.spread))
        points = replace(prior, mean=mean, spread=spread).states(system, draws, model.flow.propagator.monitor)
        members = as_members(points, n)
        return Points(
            members, points, points if self.variants else members, self._noise(model, prior.time, points, n)
        )

    def predict(
        self, state: Points, model: ForecastModel, start: float, end: float, rng: Generator, path: Path | None
    ) -> Points:
        try:
            return self._predict(state, model, start, end, path, 1.0)
        except Breakdown as breakdown:
            if path:
                raise
            try:  # the scaled unscented transform: the same covariance, from points near the mean
                return self._predict(state, model, start, end, None, _NEAR)
            except Breakdown:
                raise breakdown from None

    def _predict(
        self, state: Points, model: ForecastModel, start: float, end: float, path: Path | None, scale: float
    ) -> Points:
        flow = model.flow
        n = len(state.members) // 2
        previous = state.points if self.variants else state.members
        # Along a curved manifold the noise turns with the state, and no component may come first in a root.
        substeps = flow.substeps(start, end)
        curved = model.system.manifold is not None

        def add_noise(points: Array, node: int, time: float, duration: float) -> Array:
            nonlocal previous
            Q = self._noise(model, time, points, n) if curved else state.noise
            redrawn = widened(points, Q, duration * scale**2, curved)
            previous = linked(previous, points, redrawn, n) if self.smoothed else previous
            return _balanced(model, time, redrawn) if curved and node < len(substeps.weights) - 1 else redrawn

        opening = model.balancer(start).opening if state.analysed or flow.noisy else PLAIN
        points = flow.advance(
            _scaled(state.points, n, scale), substeps, add_noise, opening, path, ramp_each=True
        )
        points = _scaled(points, n, 1 / scale)
        return Points(as_members(points, n), points, previous, state.noise)

    def inflate(
        self, state: Points, model: ForecastModel, time: float, spread: Array, rng: Generator
    ) -> Points:
        if self.inflation != "auto":
            return state
        n = len(state.members) // 2
        count = len(spread)
        changes = model.system.at(time).tangent(
            state.members.mean(axis=0)[None].repeat(count, 0), np.diag(spread)
        )
        added = np.zeros(state.noise.shape)
        added[:, :count, :count] = changes.T @ changes
        points = widened(state.points, added, 1.0, True)
        previous = linked(state.previous, state.points, points, n) if self.smoothed else state.previous
        return state._replace(members=as_members(points, n), points=points, previous=previous)

    def update(
        self, state: Points, model: ForecastModel, time: float, innovation: Innovation, streams: Streams
    ) -> Points:
        value, variance, _ = innovation.observation
        n = len(state.members) // 2
        if not len(value):
            return state
        stated = innovation.stated or Stated(value, variance, *_ordinary(len(value)))
        factors = self.variants.variance[:, innovation.present] if self.variants else _ALONE
        means, covariances, scalars = _update(
            state.points,
            innovation.predict(state.points),
            stated,
            np.ascontiguousarray(stated.variance * factors),
            n,
        )
        if self.inflation not in ("auto", 1):
            covariances *= float(self.inflation) ** 2
        points = _balanced(model, time, points_of(model.system.clip(means), finite(covariances)))
        return Points(as_members(points, n), points, state.previous, state.noise, True, scalars)

    def _noise(self, model: ForecastModel, time: float, points: Array, n: int) -> Array:
        system = model.system.at(time)
        means = moments_of(points, n)[0]
        Q = np.zeros((len(means), n, n))
        variances = self.variants.noise if self.variants else model.flow.noise[None]
        Q[:, : system.dimension, : system.dimension] = noise.covariances(system, means, variances)
        return Q


@cache
def _ordinary(count: int) -> tuple[Indices, Array]:
    """The kinds and the sides of values with constant errors and no limits."""
    return np.zeros(count, np.int64), np.zeros(count)


def _scaled(points: Array, n: int, factor: float) -> Array:
    """Each set, that much further from its mean."""
    if factor == 1:
        return points
    means = moments_of(points, n)[0].repeat(2 * n, axis=0)
    return np.asarray(means + factor * (points - means))


def _balanced(model: ForecastModel, time: float, points: Array) -> Array:
    return finite(model.balancer(time).alone(points)) if model.balance.acts else points


@compiled
def _update(
    points: Array, predicted: Array, stated: Stated, variance: Array, n: int
) -> tuple[Array, Array, Array]:
    """The means, the covariances, and each value's innovation and its variance, given those before it."""
    sets = len(points) // (2 * n)
    count = len(stated.value)
    width = points.shape[1]
    means = np.empty((sets, width))
    covariances = np.zeros((sets, n, n))
    scalars = np.empty((count, 2, sets))
    joint = np.empty((2 * n, count + n))
    for s in range(sets):
        for j in range(2 * n):
            for i in range(count + n):
                joint[j, i] = predicted[2 * n * s + j, i] if i < count else points[2 * n * s + j, i - count]
        mean, root = mean_and_root_of(joint)
        for k in range(count):
            scalars[k, 0, s], scalars[k, 1, s] = condition_on(mean, root, k, stated, variance[s, k])
        for i in range(width):
            means[s, i] = mean[count + i] if i < n else points[2 * n * s, i]
        add_square(root, count, covariances[s])
    return means, covariances, scalars

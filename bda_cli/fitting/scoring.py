"""Fisher scoring with Levenberg's damping, for a likelihood of innovations e with variances S.

    cost = ½ Σ (e²/S + log 2πS) + the priors        information = Σ (∂e ∂eᵀ/S + ½ ∂S ∂Sᵀ/S²)

Derivatives and steps are in each unknown's `unit`. That of a noise level is the level itself, so that its
own unit does not matter and 0 can be approached.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import Diverged
from bda_cli.fitting.rules import RULES

_GAIN = 1e-3  # of log-likelihood that is still to be had, at convergence
_DIFFERENCE = 0.01  # standard errors
_RIDGE = 0.02  # keeps the steps from drifting along what the data leave flat; it moves no optimum


class Innovations(NamedTuple):
    """One pass over the data, for several points at once."""

    values: Array  # (value, point)
    variances: Array
    constant: float  # what whitening or transforming the values has added to the log-likelihood
    # The unknown to which each variance is proportional, or −1. Such levels have their optimum in closed
    # form.
    levels: Indices | None
    # Of the first point, for each recording, as (2, time, quantity): y − h(x), and that in standard
    # deviations.
    differences: list[Array]


Likelihood = Callable[[Array], Innovations]  # of points (point, unknown); may raise `Diverged`


@dataclass(frozen=True, eq=False)
class Space:
    """The unknowns of a search."""

    free: Mask
    is_level: Mask
    scale: Array  # the distance over which each is searched
    lower: Array
    upper: Array
    centre: Array  # of the priors
    precision: Array  # 0 where there is none

    def units(self, x: Array) -> Array:
        return np.where(self.is_level, x, np.maximum(self.scale, np.abs(x - self.centre) / 2))

    def prior_cost(self, x: Array) -> float:
        return float(self.precision @ (x - self.centre) ** 2) / 2


class Point(NamedTuple):
    """Its gradient and its information are in the units, and 0 for the unknowns that are not free."""

    x: Array
    space: Space
    log_likelihood: float
    gradient: Array  # of minus the log-likelihood
    information: Array  # of the data alone
    size: int  # the number of values, without those at a limit
    differences: list[Array]
    slopes: Array  # of the standardised innovations, as (value, free unknown)
    residuals: Array  # those innovations themselves
    variances: Array
    is_least_squares: bool  # whether the variances depend on the noise levels alone

    @property
    def cost(self) -> float:
        return self.space.prior_cost(self.x) - self.log_likelihood

    @property
    def units(self) -> Array:
        return self.space.units(self.x)

    @property
    def prior_information(self) -> Array:
        return np.asarray(self.space.precision * self.units**2)

    def step(self, damping: float, stretch: float = 1.0) -> tuple[Array, float]:
        """The best next x within the bounds and within one unit, and the gain that it promises.

        The curvature is taken as the information over `stretch`.
        """
        from scipy.optimize import lsq_linear

        space = self.space
        x = self.x
        units = self.units
        free = self.space.free
        gradient = (self.gradient + space.precision * (x - space.centre) * units)[free]
        # A level that is too small to matter is measured by the size at which it would, so that it can
        # return.
        own = self.information.diagonal()
        reach = np.where(space.is_level & (own > 1e-14), 1 / np.sqrt(own.clip(1e-14, 1)), 1)
        H = (self.information + np.diag(self.prior_information + _RIDGE / reach**2))[
            np.ix_(free, free)
        ] / stretch
        scale = np.sqrt(H.diagonal())
        root = np.linalg.cholesky(H / np.outer(scale, scale) + (damping + 1e-12) * np.eye(len(H)))
        low = np.clip((space.lower - x)[free] / units[free], np.where(space.is_level, -0.95, -1)[free], 0)
        high = np.clip(
            (space.upper - x)[free] / units[free], 0, np.where(space.is_level, 20 * reach, 1)[free]
        )
        change = (
            lsq_linear(
                root.T, -np.linalg.solve(root, gradient / scale), (low * scale, high * scale), "bvls"
            ).x
            / scale
        )
        following = x.copy()
        following[free] += change * units[free]
        return np.where(free, following.clip(space.lower, space.upper), x), -float(
            change @ (gradient + H @ change / 2)
        )


class Optimum(NamedTuple):
    point: Point
    converged: bool


Watch = Callable[[Point], bool]  # see `optimise`


def misfits(found: Innovations) -> Array:
    """Minus the log-likelihood of each point, up to a constant."""
    e = found.values
    S = found.variances
    return np.asarray(np.nan_to_num((e * e / S + np.log(S)).sum(axis=0) / 2, nan=np.inf))


def evaluate(likelihood: Likelihood, x: Array, space: Space, near: Point | None = None) -> Point | None:
    """With first differences, sized by what is known `near` by. None where the model does not stay finite."""
    free = space.free
    sizes = np.full(len(x), 1e-6)
    if near is not None:
        sizes = np.clip(_DIFFERENCE / np.sqrt(near.information.diagonal() + 1e-9), 1e-9, 1e-4)
        # A level that is too small to matter must change by more than itself to show above the rounding.
        seen = (
            np.sqrt(near.information.diagonal()) * x / np.where(space.is_level & (near.x > 0), near.x, np.inf)
        )
        sizes = np.where(near.space.free & (seen > 0), np.maximum(sizes, 1e-6 / seen.clip(1e-9)), sizes)
    sizes = np.where(x + sizes * space.units(x) > space.upper, -sizes, sizes)
    sides = [sizes]
    if near is not None and near.is_least_squares and near.size < RULES.short:
        # Strong correlations magnify the error of a one-sided difference, and here the other side is free.
        behind = x - sizes * space.units(x)
        sides.append(
            np.where(space.is_level | (behind < space.lower) | (behind > space.upper), sizes, -sizes)
        )
    changes = [np.diag(each * space.units(x))[free] for each in sides]
    try:
        e, S, constant, levels, differences = likelihood(x + np.vstack([0 * x, *changes]))
    except (Diverged, np.linalg.LinAlgError):
        return None
    if levels is not None:
        x, S = _with_best_levels(x, space, e, S, levels)
    z = e[:, 0] / np.sqrt(S[:, 0])
    steps = np.array(sides)[:, free]
    de = (((e[:, 1:] - e[:, :1]) / np.sqrt(S[:, :1])).reshape(len(e), *steps.shape) / steps).mean(axis=1)
    dS = ((S[:, 1:] / S[:, :1] - 1).reshape(len(e), *steps.shape) / steps).mean(axis=1)
    gradient = np.zeros(len(x))
    information = np.zeros((len(x), len(x)))
    gradient[free] = z @ de + (1 - z * z) @ dS / 2
    information[np.ix_(free, free)] = de.T @ de + dS.T @ dS / 2
    log_likelihood = constant - float(z @ z + np.log(2 * math.pi * S[:, 0]).sum()) / 2
    size = sum(int(np.isfinite(each[1]).sum()) for each in differences)
    plain = levels is not None and not dS[:, ~space.is_level[free]].any()
    point = Point(
        x, space, log_likelihood, gradient, information, size or 1, differences, de, z, S[:, 0], plain
    )
    return point if math.isfinite(log_likelihood + information.sum()) else None


def _with_best_levels(x: Array, space: Space, e: Array, S: Array, levels: Indices) -> tuple[Array, Array]:
    factors = np.ones(len(x) + 1)
    for i in np.flatnonzero(space.free & np.isin(np.arange(len(x)), levels)):
        factors[i] = max(np.mean(e[levels == i, 0] ** 2 / S[levels == i, 0]), space.lower[i] / x[i])
    return x * factors[:-1], S * factors[levels, None]


def fisher_scoring(
    likelihood: Likelihood, point: Point, watch: Watch, target: float = math.inf, enough: float = _GAIN
) -> Optimum:
    """It gives up once ten times the gain that it promises would not reach the `target`."""
    damping = 1e-3
    stretch = 1.0
    open_gain = math.inf
    for _ in range(RULES.passes):
        if not point.space.free.any() or (open_gain := point.step(0)[1]) < enough:
            return Optimum(point, True)
        if point.cost - 10 * open_gain > target:
            return Optimum(point, False)
        x, promised = point.step(damping, stretch)
        trial = evaluate(likelihood, x, point.space, point)
        gained = point.cost - trial.cost if trial else -math.inf
        point = trial if trial and gained > 0 else point
        if gained > 0.5 * promised:
            damping /= 10
        elif gained <= 0.1 * promised and stretch == 1:
            damping = 10 * max(damping, 1e-4)
        # Where the model is wrong, the expected curvature can far exceed the real one, and the steps crawl.
        stretch = 2 * stretch if gained > 1.5 * promised else 1.0
        if watch(point) or promised < 0.1 * _GAIN:
            break
    return Optimum(point, 2 * open_gain < RULES.at_a_kink**2)

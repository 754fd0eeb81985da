"""The cost at one point, with its derivatives, for a likelihood of innovations e with variances S.

    cost = ½ Σ (e²/S + log 2πS) + the priors        information = Σ (∂e ∂eᵀ/S + ½ ∂S ∂Sᵀ/S²)

Derivatives and steps are in each unknown's `unit`. That of a noise level is the level itself, so that its
own unit does not matter and 0 can be approached.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import Diverged

# The size of a difference: this share of a standard error, within a range of shares of the unit that
# rounding and curvature leave. Before a standard error is known, it is the middle one.
_OF_AN_ERROR = 0.01
_SMALLEST, _USUAL, _LARGEST = 1e-9, 1e-6, 1e-4
_ROUNDING = 2e-14  # of a prediction: a hundred roundings, as ten thousand time steps leave
UNSEEN = 0.01  # the information below which an unknown's standard error is ten times its whole size


class Innovations(NamedTuple):
    """One pass over the data, for several points at once."""

    values: Array  # (value, point)
    variances: Array
    sizes: Array  # (value,): of the numbers whose differences they are, which set their rounding
    constant: float  # what whitening or transforming the values has added to the log-likelihood
    # The unknown to which each variance is proportional, or −1. Such levels have their optimum in closed
    # form.
    levels: Indices | None
    # Of the first point, for each recording, as (2, time, quantity): y − h(x), and that in standard
    # deviations.
    differences: list[Array]


Pass = Callable[[Array], Innovations]  # of points (point, unknown); may raise `Diverged`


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

    def freeing(self, more: Mask) -> "Space":
        return replace(self, free=self.free | more)


class Point(NamedTuple):
    """Its gradient and its information are in the units, and 0 for the unknowns that are not free."""

    x: Array
    space: Space
    log_likelihood: float
    cost: float
    gradient: Array  # of minus the log-likelihood
    information: Array  # of the data alone
    size: int  # the number of values, without those at a limit
    differences: list[Array]
    slopes: Array  # of the standardised innovations, as (value, free unknown)
    residuals: Array  # those innovations themselves
    variances: Array
    is_least_squares: bool  # whether the variances depend on the noise levels alone

    @property
    def units(self) -> Array:
        return self.space.units(self.x)

    @property
    def prior_information(self) -> Array:
        return np.asarray(self.space.precision * self.units**2)

    def distance_to(self, x: Array) -> float:
        """In standard errors."""
        free = self.space.free
        change = (x - self.x)[free] / self.units[free]
        return math.sqrt(abs(change @ self.information[np.ix_(free, free)] @ change))


class Optimum(NamedTuple):
    point: Point
    converged: bool


Watch = Callable[[Point], None]  # gets the best point after each pass


def misfits(found: Innovations) -> Array:
    """Minus the log-likelihood of each point, up to a constant."""
    e = found.values
    S = found.variances
    return np.asarray(np.nan_to_num((e * e / S + np.log(S)).sum(axis=0) / 2, nan=np.inf))


def evaluate(
    likelihood: Pass, x: Array, space: Space, near: Point | None = None, short: int = 0
) -> Point | None:
    """The point at x, from one pass. None where the model does not stay finite.

    Its differences are sized by what is known `near` by. They are central for least squares on fewer than
    `short` values, since strong correlations magnify the error of one-sided ones.
    """
    free = space.free
    central = near is not None and near.is_least_squares and near.size < short
    steps = _difference_steps(x, space, near, central)
    changes = [np.diag(each * space.units(x))[free] for each in steps]
    try:
        found = likelihood(x + np.vstack([np.zeros(len(x)), *changes]))
    except (Diverged, np.linalg.LinAlgError):
        return None
    # From here on, each point has a row.
    e = found.values.T
    S = found.variances.T
    errors = _slopes(e, steps[:, free])
    logarithms = _slopes(S, steps[:, free]) / S[0]
    variances = S[0]
    if found.levels is not None:
        x, variances = _with_best_levels(x, space, e[0], variances, found.levels)
    deviations = np.sqrt(variances)
    z = e[0] / deviations
    slopes = errors / deviations
    if found.levels is not None:
        lost = _is_rounding(slopes, found.sizes / deviations, steps[0, free]) & ~space.is_level[free]
        slopes[lost] = 0
        logarithms[lost] = 0

    gradient = np.zeros(len(x))
    gradient[free] = slopes @ z + logarithms @ (1 - z * z) / 2
    information = np.zeros((len(x), len(x)))
    information[np.ix_(free, free)] = slopes @ slopes.T + logarithms @ logarithms.T / 2
    log_likelihood = found.constant - float(z @ z + np.log(2 * math.pi * variances).sum()) / 2
    if not math.isfinite(log_likelihood + information.sum()):
        return None
    size = sum(int(np.count_nonzero(np.isfinite(each[1]))) for each in found.differences)
    return Point(
        x=x,
        space=space,
        log_likelihood=log_likelihood,
        cost=space.prior_cost(x) - log_likelihood,
        gradient=gradient,
        information=information,
        size=size or 1,
        differences=found.differences,
        slopes=slopes.T,
        residuals=z,
        variances=variances,
        is_least_squares=found.levels is not None and not logarithms[~space.is_level[free]].any(),
    )


def _difference_steps(x: Array, space: Space, near: Point | None, central: bool) -> Array:
    """In the units and within the bounds, as (side, unknown)."""
    sizes = np.full(len(x), _USUAL)
    if near is not None:
        information = near.information.diagonal()
        sizes = np.clip(_OF_AN_ERROR / np.sqrt(information + _SMALLEST), _SMALLEST, _LARGEST)
        # A level that is too small to matter must change by more than itself to show above the rounding.
        felt = np.sqrt(information) * x / np.where(space.is_level & (near.x > 0), near.x, np.inf)
        noticeable = np.maximum(sizes, _USUAL / felt.clip(_SMALLEST))
        sizes = np.where(near.space.free & (felt > 0), noticeable, sizes)
    units = space.units(x)
    ahead = np.where(x + sizes * units > space.upper, -sizes, sizes)
    if not central:
        return ahead[None]
    behind = x - ahead * units
    one_sided = space.is_level | (behind < space.lower) | (behind > space.upper)
    return np.array([ahead, np.where(one_sided, ahead, -ahead)])


def _slopes(values: Array, steps: Array) -> Array:
    """(unknown, value), from the rows of the point itself and then of each of the steps (side, unknown)."""
    changes = (values[1:] - values[0]).reshape(*steps.shape, values.shape[1])
    return np.asarray(np.einsum("suv,su->uv", changes, 1 / (len(steps) * steps)))


def _is_rounding(slopes: Array, sizes: Array, steps: Array) -> Mask:
    """The unseen unknowns whose slopes may be rounding alone, which an optimiser would chase."""
    lengths = np.linalg.norm(slopes, axis=1)
    rounding = _ROUNDING * np.linalg.norm(sizes) / np.abs(steps)
    return np.asarray((lengths < rounding) & (lengths**2 < UNSEEN))


def _with_best_levels(x: Array, space: Space, e: Array, S: Array, levels: Indices) -> tuple[Array, Array]:
    factors = np.ones(len(x) + 1)  # the last is for the variances that follow no level
    for i in np.flatnonzero(space.free & space.is_level):
        own = levels == i
        if own.any():
            factors[i] = max(np.mean(e[own] ** 2 / S[own]), space.lower[i] / x[i])
    return x * factors[:-1], S * factors[levels]

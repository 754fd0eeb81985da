"""Fisher scoring with Levenberg's damping, for a likelihood that is a sum over innovations e with
variances S.

    cost = ½ Σ (e²/S + log 2πS) + ½‖z‖²        information = Σ (∂e ∂eᵀ/S + ½ ∂S ∂Sᵀ/S²)

The unknowns are parameters z, in standard deviations from their prior's mean, and then noise levels. A step
changes a level by a share of itself, so that units do not matter and 0 can be approached.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged

_GAIN = 1e-3  # of log-likelihood that is still to be had, at convergence
_ROUGH = 0.3  # the same, where no step gains anything: a kink, or an outlier on the gate
_STEPS = 80
_DIFFERENCE = 0.01  # standard errors
_LEVEL_DAMPING = 0.02  # keeps levels from drifting along a ridge that the data leave flat


class Innovations(NamedTuple):
    """One pass over the data, for several points at once."""

    values: Array  # (value, point)
    variances: Array
    rejected: float  # the log-likelihood of the first point's outliers
    standardised: list[Array]  # of the first point, for each recording: (time, quantity)


Likelihood = Callable[[Array], Innovations]  # of points (point, unknown); may raise `Diverged`


class Point(NamedTuple):
    x: Array
    parameters: int  # how many of the unknowns are
    log_likelihood: float
    gradient: Array  # of the cost
    information: Array  # of the data alone
    standardised: list[Array]
    least: Array | float = 0.0  # that each level may fall to

    @property
    def cost(self) -> float:
        return float(self.x[: self.parameters] @ self.x[: self.parameters]) / 2 - self.log_likelihood

    @property
    def curvature(self) -> Array:
        prior = np.where(np.arange(len(self.x)) < self.parameters, 1, _LEVEL_DAMPING)
        return np.asarray(self.information + np.diag(prior))

    def step(self, damping: float) -> tuple[Array, float]:
        """The best change within bounds, and the gain that it promises."""
        from scipy.optimize import lsq_linear

        H, levels = self.curvature, np.arange(len(self.x)) >= self.parameters
        scale = np.sqrt(H.diagonal())
        root = np.linalg.cholesky(H / np.outer(scale, scale) + (damping + 1e-12) * np.eye(len(H)))
        fall = np.clip(self.least / np.where(levels, self.x, 1) - 1, -0.95, 0)
        bounds = np.where(levels, fall, -1) * scale, np.where(levels, 20, 1) * scale
        change = lsq_linear(root.T, -np.linalg.solve(root, self.gradient / scale), bounds, "bvls").x / scale
        return change, -float(change @ (self.gradient + H @ change / 2))


def moved(x: Array, parameters: int, change: Array) -> Array:
    return np.asarray(np.where(np.arange(len(x)) < parameters, x + change, x * (1 + change)))


def evaluate(likelihood: Likelihood, x: Array, parameters: int, near: Point | None = None) -> Point | None:
    """With first differences, sized by what is known `near` by.

    None where the filter does not stay finite.
    """
    sizes = (
        np.full(len(x), 1e-5)
        if near is None
        else np.clip(_DIFFERENCE / np.sqrt(near.curvature.diagonal()), 1e-9, 1e-3)
    )
    try:
        e, S, rejected, standardised = likelihood(moved(x, parameters, np.vstack([0 * x, np.diag(sizes)])))
    except (Diverged, np.linalg.LinAlgError):
        return None
    z = e[:, 0] / np.sqrt(S[:, 0])
    de, dS = (e[:, 1:] - e[:, :1]) / np.sqrt(S[:, :1]) / sizes, (S[:, 1:] / S[:, :1] - 1) / sizes
    gradient = z @ de + (1 - z * z) @ dS / 2 + x * (np.arange(len(x)) < parameters)
    log_likelihood = rejected - float(z @ z + np.log(2 * math.pi * S[:, 0]).sum()) / 2
    point = Point(x, parameters, log_likelihood, gradient, de.T @ de + dS.T @ dS / 2, standardised)
    return point if math.isfinite(log_likelihood + point.information.sum()) else None


def descend(likelihood: Likelihood, point: Point) -> Iterator[tuple[Point, bool]]:
    """After each pass: the best point so far, and whether it is the minimum."""
    damping = 1e-3
    for _ in range(_STEPS):
        if not len(point.x) or (open_gain := point.step(0)[1]) < _GAIN:
            yield point, True
            return
        change, promised = point.step(damping)
        trial = evaluate(likelihood, moved(point.x, point.parameters, change), point.parameters, point)
        gained = point.cost - trial.cost if trial else -math.inf
        if trial and gained > 0:
            point = trial._replace(least=point.least)
        if gained > 0.5 * promised:
            damping /= 10
        elif gained <= 0.1 * promised:
            damping = max(5 * damping, 0.05)
        yield point, open_gain < _ROUGH
        if promised < 0.1 * _GAIN:
            return

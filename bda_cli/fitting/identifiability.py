"""What the data say, and do not say, about the unknowns of a fit. All is in the units of a `Point`."""

import numpy as np
from scipy.special import chdtrc

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import Diverged
from bda_cli.common.statistics import autocorrelation
from bda_cli.fitting.point import UNSEEN, Pass, Point

_LAGS = 20
_TANGLED = 100.0  # a variance that the other unknowns inflate by this much is mostly theirs
_EXACT = 1e6  # and by this much, as far as differences can tell, infinite


def vanished(point: Point) -> Mask:
    """The noise levels that could as well be 0."""
    own = point.information.diagonal()
    floorless = point.space.lower < 1e-6 * np.maximum(point.x, 1)
    return point.space.is_level & point.space.free & (own / 2 - point.gradient < 0.05) & (own < 1) & floorless


def covariance(point: Point) -> Array:
    """Of the unknowns, with their priors. Levels that have vanished are held there."""
    return inverse(point.information + np.diag(point.prior_information), point.space.free & ~vanished(point))


def inverse(information: Array, free: Mask) -> Array:
    """That of the free unknowns' block, and 0 elsewhere. What is singular comes out huge."""
    block = information[np.ix_(free, free)]
    result = np.zeros(information.shape)
    scales = np.outer(*[np.sqrt(block.diagonal()) + 1e-30] * 2)
    result[np.ix_(free, free)] = np.linalg.inv(block / scales + 1e-12 * np.eye(len(block))) / scales
    return result


def separable(point: Point, known: Mask, others: list[int]) -> Mask:
    """The `known` unknowns, and in their order those `others` that are no mere combination of them."""
    free = known.copy()
    for i in others:
        free[i] = True
        own = point.information[i, i]
        free[i] = own > 1 and inverse(point.information, free)[i, i] * own < _EXACT
    return free


def inseparable(point: Point) -> list[list[int]]:
    """Groups of unknowns that the data would each pin down, if only the others were known."""
    own = point.information.diagonal()
    free = point.space.free & ~(vanished(point) & (point.information.diagonal() < 1e-3))
    alone = inverse(point.information, free)
    spread = np.sqrt(np.abs(alone.diagonal())) + 1e-300
    correlation = alone / np.outer(spread, spread)
    tangled = spread**2 * own > _TANGLED
    groups: list[set[int]] = []
    for i in np.flatnonzero(tangled & (spread > 1) & (own > 10)).tolist():
        group = {i, *np.flatnonzero(tangled & (np.abs(correlation[i]) > 0.7)).tolist()}
        joined = group.union(*(each for each in groups if each & group))
        groups = [*(each for each in groups if not each & group), joined]
    return [sorted(group) for group in groups if len(group) > 1]


def unseen(point: Point) -> Mask:
    """The unknowns of which the data say less than the prior or the guess does, even with all else known."""
    known = np.maximum(point.prior_information, UNSEEN)
    return np.asarray(point.space.free & (point.information.diagonal() < known))


def pull_of_priors(point: Point) -> tuple[Array, Array]:
    """The step to the likelihood's own peak, and the standard errors there, by the data alone."""
    space = point.space
    inside = (point.x > space.lower) & (point.x < space.upper)
    inside[[i for group in inseparable(point) for i in group]] = False  # which have no peak of their own
    alone = inverse(point.information, space.free & ~vanished(point) & ~unseen(point) & inside)
    return alone @ (space.precision * (point.x - space.centre) * point.units), np.sqrt(
        np.abs(alone.diagonal())
    )


def roughness(likelihood: Pass, point: Point, count: int) -> float:
    """How far the innovations bend within two standard errors of the first `count` unknowns.

    It is in standard deviations, and the errors hold only where it is small.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance(point)[:count, :count])
    changes = np.zeros((count, len(point.x)))
    changes[:, :count] = 2 * (eigenvectors * np.sqrt(eigenvalues.clip(0))).T
    try:
        e, S, *_ = likelihood(point.x + np.vstack([0 * point.x, changes, -changes]) * point.units)
    except (Diverged, np.linalg.LinAlgError):
        return np.inf
    ahead, behind = np.hsplit((e[:, 1:] - e[:, :1]) / np.sqrt(S[:, :1]), 2)
    return float(np.linalg.norm(ahead + behind, axis=0).max(initial=0)) / 2


def whiteness(point: Point) -> tuple[float, int, float]:
    """Of the least white quantity: Ljung and Box's p times their number, its index, its worst correlation."""
    worst = (1.0, 0, 0.0)
    columns = np.concatenate([each[1] for each in point.differences]).T
    for i, column in enumerate(columns):
        z = column[~np.isnan(column)]
        lags = min(_LAGS, len(z) // 5)
        if lags:
            r = autocorrelation(z, lags)
            statistic = len(z) * (len(z) + 2) * np.sum(r**2 / (len(z) - np.arange(1, lags + 1)))
            worst = min(
                worst,
                (min(float(chdtrc(lags, statistic)) * len(columns), 1), i, float(r[np.abs(r).argmax()])),
            )
    return worst

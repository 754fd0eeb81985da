"""What the data say, and do not say, about the unknowns of a fit."""

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import Diverged
from bda_cli.common.statistics import autocorrelation
from bda_cli.estimation.scoring import Likelihood, Point

_LAGS = 20


def vanished(point: Point) -> Mask:
    """The noise levels that could as well be 0."""
    cost_of_zero = point.information.diagonal() / 2 - point.gradient
    return (
        (np.arange(len(point.x)) >= point.parameters)
        & (cost_of_zero < 0.05)
        & (point.information.diagonal() < 1)
        & (point.least == 0)
    )


def covariance(point: Point) -> Array:
    """Of the unknowns, with a level's in shares of itself. Levels that have vanished are held there."""
    free = np.ix_(~vanished(point), ~vanished(point))
    result = np.zeros(point.information.shape)
    result[free] = _inverse(point.curvature[free])
    return result


def roughness(likelihood: Likelihood, point: Point) -> float:
    """How far the innovations bend within two standard errors of the parameters, in standard deviations.

    The errors hold only where this is small.
    """
    count = point.parameters
    strengths, axes = np.linalg.eigh(covariance(point)[:count, :count])
    changes = np.zeros((count, len(point.x)))
    changes[:, :count] = 2 * (axes * np.sqrt(strengths.clip(0))).T
    try:
        e, S, *_ = likelihood(point.x + np.vstack([0 * point.x, changes, -changes]))
    except (Diverged, np.linalg.LinAlgError):
        return np.inf
    ahead, behind = np.hsplit((e[:, 1:] - e[:, :1]) / np.sqrt(S[:, :1]), 2)
    return float(np.linalg.norm(ahead + behind, axis=0).max(initial=0)) / 2


def inseparable(point: Point) -> list[list[int]]:
    """Groups of unknowns that the data would each pin down, if only the others were known."""
    own = point.information.diagonal()
    alone = _inverse(point.information)
    spread = np.sqrt(alone.diagonal())
    correlation = alone / np.outer(spread, spread)
    tangled = alone.diagonal() * own > 100
    groups: list[set[int]] = []
    for i in np.flatnonzero(tangled & (alone.diagonal() > 1) & (own > 10)).tolist():
        group = {i, *np.flatnonzero(tangled & (np.abs(correlation[i]) > 0.7)).tolist()}
        groups = [each for each in groups if not each & group] + [
            group.union(*(each for each in groups if each & group))
        ]
    return [sorted(group) for group in groups if len(group) > 1]


def unseen(point: Point) -> list[int]:
    """The parameters of which the data say less than the prior does, even with all else known."""
    return np.flatnonzero(point.information.diagonal()[: point.parameters] < 1).tolist()


def whiteness(standardised: list[Array]) -> tuple[float, int, float]:
    """Of the least white quantity: Ljung and Box's p times their number, its index, its worst correlation."""
    from scipy.special import chdtrc

    worst = 1.0, 0, 0.0
    for i, column in enumerate(np.concatenate(standardised).T):
        z = column[~np.isnan(column)]
        if lags := min(_LAGS, len(z) // 5):
            r = autocorrelation(z, lags)
            statistic = len(z) * (len(z) + 2) * np.sum(r**2 / (len(z) - np.arange(1, lags + 1)))
            p = min(float(chdtrc(lags, statistic)) * standardised[0].shape[1], 1)
            worst = min(worst, (p, i, float(r[np.abs(r).argmax()])))
    return worst


def _inverse(matrix: Array) -> Array:
    scale = np.sqrt(matrix.diagonal()) + 1e-100
    return np.asarray(
        np.linalg.inv(matrix / np.outer(scale, scale) + 1e-13 * np.eye(len(matrix))) / np.outer(scale, scale)
    )

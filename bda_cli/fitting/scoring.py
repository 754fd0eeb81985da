"""Fisher scoring with Levenberg's damping, for a likelihood whose variances depend on the parameters.

`benchmarks/optimisers.py` measures it against SciPy's methods.
"""

import math

import numpy as np
from scipy.optimize import lsq_linear

from bda_cli.common.arrays import Array
from bda_cli.fitting.point import Optimum, Pass, Point, Watch, evaluate
from bda_cli.fitting.rules import Rules

_RIDGE = 0.02  # keeps the steps from drifting along what the data leave flat; it moves no optimum
_UNFELT = 1e-14  # information that is mere rounding
_FALL, _RISE = 0.95, 20.0  # of a noise level in one step, at most, as shares of itself


def fisher_scoring(
    likelihood: Pass, point: Point, watch: Watch, rules: Rules, needed: float, enough: float
) -> Optimum:
    """Until less than `enough` log-likelihood is left to gain, or the cost cannot fall to `needed`."""
    damping = 1e-3
    stretch = 1.0
    open_gain = math.inf
    for _ in range(rules.passes):
        open_gain = next_step(point, 0)[1] if point.space.free.any() else 0
        if open_gain < enough:
            return Optimum(point, True)
        if point.cost - rules.optimism * open_gain > needed:
            return Optimum(point, False)
        x, promised = next_step(point, damping, stretch)
        trial = evaluate(likelihood, x, point.space, point)
        gained = point.cost - trial.cost if trial else -math.inf
        if trial and gained > 0:
            point = trial
        if gained > 0.5 * promised:
            damping /= 10
        elif gained <= 0.1 * promised and stretch == 1:
            damping = 10 * max(damping, 1e-4)
        # Where the model is wrong, the expected curvature can far exceed the real one, and the steps crawl.
        stretch = 2 * stretch if gained > 1.5 * promised else 1.0
        watch(point)
        if promised < rules.gain / 10:  # the damping has left no step
            break
    return Optimum(point, 2 * open_gain < rules.at_a_kink**2)


def next_step(point: Point, damping: float, stretch: float = 1.0) -> tuple[Array, float]:
    """The best next x within the bounds and within one unit, and the gain that it promises.

    The curvature is taken as the information over `stretch`.
    """
    space = point.space
    free = space.free
    x = point.x
    units = point.units
    gradient = (point.gradient + space.precision * (x - space.centre) * units)[free]
    # A level that is too small to matter is measured by the size at which it would, so that it can return.
    own = point.information.diagonal()
    reach = np.where(space.is_level & (own > _UNFELT), 1 / np.sqrt(own.clip(_UNFELT, 1)), 1)
    curvature = point.information + np.diag(point.prior_information + _RIDGE / reach**2)
    H = curvature[np.ix_(free, free)] / stretch

    low = np.clip((space.lower - x)[free] / units[free], np.where(space.is_level, -_FALL, -1)[free], 0)
    high = np.clip((space.upper - x)[free] / units[free], 0, np.where(space.is_level, _RISE * reach, 1)[free])
    scale = np.sqrt(H.diagonal())
    root = np.linalg.cholesky(H / np.outer(scale, scale) + (damping + 1e-12) * np.eye(len(H)))
    right = -np.linalg.solve(root, gradient / scale)
    change = lsq_linear(root.T, right, (low * scale, high * scale), "bvls").x / scale

    following = x.copy()
    following[free] = (x[free] + change * units[free]).clip(space.lower[free], space.upper[free])
    return following, -float(change @ (gradient + H @ change / 2))

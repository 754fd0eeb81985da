"""SciPy's least squares, for a likelihood whose variances do not depend on the parameters.

The noise levels then have their optimum in closed form. They are held for one solve, which ends when they
have changed the problem.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.fitting.rules import RULES
from bda_cli.fitting.scoring import Likelihood, Optimum, Point, Watch, evaluate


class _Enough(Exception):
    """Ends SciPy's iteration."""


def least_squares(likelihood: Likelihood, point: Point, watch: Watch, passes: int) -> Optimum:
    """From that point, in at most about so many passes."""
    problem = _Problem(likelihood, point, watch, passes)
    stalled = False
    while problem.passes < passes and not (stalled or problem.stopped or _is_optimum(problem.best)):
        cost = problem.best.cost
        with suppress(_Enough):
            problem.solve()
        stalled = cost - problem.best.cost < RULES.precision**2 / 2
    at_a_kink = stalled and problem.passes < passes
    return Optimum(
        problem.best, _distance(problem.best) < (RULES.at_a_kink if at_a_kink else RULES.precision)
    )


class _Problem:
    """The residuals and their Jacobian come from one pass, on lanes."""

    def __init__(self, likelihood: Likelihood, point: Point, watch: Watch, most: int) -> None:
        self.likelihood = likelihood
        self.best = point
        self.watch = watch
        self.most = most
        self.passes = 0
        self.stopped = False

    def solve(self) -> None:
        from scipy import optimize

        start = self.best
        space = start.space
        moving = _moving(start)
        last = start

        def residuals(values: Array) -> Array:
            nonlocal last
            if not np.array_equal(values, last.x[moving]):
                x = self.best.x.copy()
                x[moving] = values
                found = self._evaluated(x, start)
                if found is None:
                    return np.full(len(start.residuals) + moving.sum(), np.inf)
                last = found
            return _system(last, start, moving)[0]

        jacobian: Callable[[Array], Array] = lambda values: _system(last, start, moving)[1]  # noqa: E731
        bounds = space.lower[moving], space.upper[moving]
        with suppress(ValueError, np.linalg.LinAlgError):  # not finite, just inside a bound
            optimize.least_squares(
                residuals, start.x[moving], jacobian, bounds, x_scale="jac", ftol=1e-12, xtol=1e-15, gtol=None
            )

    def _evaluated(self, x: Array, start: Point) -> Point | None:
        found = evaluate(self.likelihood, x, self.best.space, self.best)
        self.passes += 1
        better = found is not None and found.cost < self.best.cost
        if found and better:
            self.best = found
        self.stopped = self.watch(self.best)
        ends = better and (_is_optimum(self.best) or _is_reweighted(self.best, start))
        if self.stopped or self.passes >= self.most or ends:
            raise _Enough
        return found


def _moving(point: Point) -> Mask:
    """The free unknowns that are no levels, and that the data or a prior feel at all."""
    felt = point.information.diagonal() + point.prior_information > RULES.unfelt
    return np.asarray(point.space.free & ~point.space.is_level & felt)


def _system(point: Point, weighted_as: Point, moving: Mask) -> tuple[Array, Array]:
    """The residuals of the data and of the priors, and their Jacobian, with the other point's variances."""
    space = point.space
    weights = np.sqrt(point.variances / weighted_as.variances)
    slopes = point.slopes[:, moving[space.free]] / point.units[moving]
    root = np.sqrt(space.precision[moving])
    residuals = np.append(weights * point.residuals, root * (point.x - space.centre)[moving])
    return residuals, np.vstack([weights[:, None] * slopes, np.diag(root)])


def _distance(point: Point) -> float:
    """To the optimum by Gauss and Newton's step within the bounds, in standard errors."""
    from scipy.optimize import lsq_linear

    moving = _moving(point)
    if not moving.any():
        return 0.0
    residuals, jacobian = _system(point, point, moving)
    lengths = np.linalg.norm(jacobian, axis=0)
    # Differences cannot tell a direction that is this flat from one that is wholly so.
    matrix = np.vstack([jacobian / lengths, RULES.flat * np.eye(len(lengths))])
    orthogonal, triangle = np.linalg.qr(matrix)
    bounds = [(each - point.x)[moving] * lengths for each in (point.space.lower, point.space.upper)]
    step = lsq_linear(triangle, -residuals @ orthogonal[: len(residuals)], bounds, "bvls").x
    gain = residuals @ residuals - np.sum((np.append(residuals, 0 * step) + matrix @ step) ** 2)
    return float(np.sqrt(max(gain, 0)))


def _is_reweighted(point: Point, start: Point) -> bool:
    """Whether the new variances move the optimum: against each other, or against the priors."""
    ratios = np.log(point.variances / start.variances)
    if point.prior_information[point.space.free].any():
        ratios = np.append(ratios, 0)
    return bool(np.ptp(ratios) > RULES.precision**2)


def _is_optimum(point: Point) -> bool:
    """On a short record, one more pass costs nothing and gives the digits that published tables have."""
    return _distance(point) < RULES.precision ** (2 if point.size < RULES.short else 1)

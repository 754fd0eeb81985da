"""SciPy's least squares, for a likelihood whose variances do not depend on the parameters.

The noise levels then have their optimum in closed form. They are held for one solve, which ends when they
have changed the problem.
"""

from contextlib import suppress

import numpy as np
from scipy import optimize

from bda_cli.common.arrays import Array, Mask
from bda_cli.fitting.point import Optimum, Pass, Point, Watch, evaluate
from bda_cli.fitting.rules import Rules

_FLAT = 1e-6  # the least singular value of a Jacobian with unit columns that differences can show


class _Enough(Exception):
    """Ends SciPy's iteration."""


def least_squares(likelihood: Pass, point: Point, watch: Watch, rules: Rules) -> Optimum:
    """The optimum near that point."""
    space = point.space
    if (space.free & ~space.is_level & ~_moving(point)).any():  # larger differences may show their slopes
        point = evaluate(likelihood, point.x, space, point, rules.short) or point
        watch(point)
    solver = _Solver(likelihood, point, watch, rules)
    stalled = False
    while not (stalled or solver.is_done):
        cost = solver.best.cost
        with suppress(_Enough):
            solver.solve()
        stalled = cost - solver.best.cost < rules.precision**2 / 2
    at_a_kink = stalled and solver.passes < rules.passes
    return Optimum(solver.best, solver.distance < (rules.at_a_kink if at_a_kink else rules.precision))


class _Solver:
    """Keeps the best of the points that SciPy asks for. One pass gives the residuals and their Jacobian."""

    def __init__(self, likelihood: Pass, point: Point, watch: Watch, rules: Rules) -> None:
        self.likelihood = likelihood
        self.watch = watch
        self.rules = rules
        self.best = point
        self.distance = _distance(point)
        self.passes = 0

    @property
    def is_done(self) -> bool:
        rules = self.rules
        precision = rules.precision**2 if self.best.size < rules.short else rules.precision
        return self.distance < precision or self.passes >= rules.passes

    def solve(self) -> None:
        start = self.best
        moving = _moving(start)
        last = start.x[moving]
        triangle = _triangle(start, start, moving)

        def residuals(values: Array) -> Array:
            nonlocal last, triangle
            if not np.array_equal(values, last):
                x = self.best.x.copy()
                x[moving] = values
                found = self._evaluated(x, start)
                if found is None:
                    return np.full(len(triangle), np.inf)
                last = values.copy()
                triangle = _triangle(found, start, moving)
            return triangle[:, -1].copy()

        def jacobian(values: Array) -> Array:
            return triangle[:, :-1].copy()  # SciPy asks for it only where it has just had the residuals

        bounds = start.space.lower[moving], start.space.upper[moving]
        with suppress(ValueError, np.linalg.LinAlgError):  # not finite, just inside a bound
            optimize.least_squares(
                residuals, last, jacobian, bounds, x_scale="jac", ftol=1e-12, xtol=1e-15, gtol=None
            )

    def _evaluated(self, x: Array, start: Point) -> Point | None:
        found = evaluate(self.likelihood, x, self.best.space, self.best, self.rules.short)
        self.passes += 1
        if found and found.cost < self.best.cost:
            self.best = found
            self.distance = _distance(found)
        self.watch(self.best)
        if self.is_done or _is_reweighted(self.best, start, self.rules):
            raise _Enough
        return found


def _moving(point: Point) -> Mask:
    """The free unknowns that are no levels, and that the data or a prior feel at all."""
    felt = point.information.diagonal() + point.prior_information > 0
    return np.asarray(point.space.free & ~point.space.is_level & felt)


def _triangle(point: Point, weighted_as: Point, moving: Mask) -> Array:
    """R of the QR decomposition of [J r], for the data and the priors, with the other point's variances.

    It poses the same problem as the Jacobian J and the residuals r, in a row for each unknown and one more.
    """
    space = point.space
    weights = np.sqrt(point.variances / weighted_as.variances)
    slopes = point.slopes.T[moving[space.free]] / point.units[moving, None]
    data = weights * np.vstack([slopes, point.residuals])
    root = np.sqrt(space.precision[moving])
    priors = np.vstack([np.diag(root), root * (point.x - space.centre)[moving]])
    return np.asarray(np.linalg.qr(np.hstack([data, priors]).T, mode="r"))


def _distance(point: Point) -> float:
    """To the optimum by Gauss and Newton's step within the bounds, in standard errors."""
    moving = _moving(point)
    if not moving.any():
        return 0.0
    triangle = _triangle(point, point, moving)
    lengths = np.linalg.norm(triangle[:, :-1], axis=0)
    # Differences cannot tell a direction that is this flat from one that is wholly so.
    matrix = np.vstack([triangle[:, :-1] / lengths, _FLAT * np.eye(len(lengths))])
    residuals = np.append(triangle[:, -1], np.zeros(len(lengths)))
    bounds = [(each - point.x)[moving] * lengths for each in (point.space.lower, point.space.upper)]
    change = matrix @ optimize.lsq_linear(matrix, -residuals, bounds, "bvls").x
    gain = -change @ (2 * residuals + change)
    return float(np.sqrt(max(gain, 0)))


def _is_reweighted(point: Point, start: Point, rules: Rules) -> bool:
    """Whether the new variances move the optimum: against each other, or against the priors."""
    ratios = np.log(point.variances / start.variances)
    if point.prior_information[point.space.free].any():
        ratios = np.append(ratios, 0)
    return bool(np.ptp(ratios) > rules.precision**2)

"""Profile likelihoods: one parameter is held at a value, and all else is fitted again."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, stdtrit

from bda_cli.fitting.estimates import Estimates
from bda_cli.fitting.optimise import minimise
from bda_cli.fitting.point import Point, evaluate
from bda_cli.fitting.problem import Problem

_LEVEL = 0.95
_STEP = 0.7  # standard errors, from the optimum to the first point. Each further step is longer by
_GROWTH = 1.3
_STEPS = 30  # to either side, which reach some 6,000 standard errors
_PRECISION = 1e-3  # standard errors, of an end of the interval


class Profile(NamedTuple):
    """In the user's units. An end that the data do not give is None."""

    lower: float | None
    upper: float | None
    values: list[float]
    deviances: list[float]  # twice the log-likelihood that is lost there
    threshold: float  # the deviance at the ends


def profile(best: Estimates, unknown: int, problem: Problem) -> Profile:
    threshold = _threshold(best)
    found = {float(best.point.x[unknown]): best.point}
    lower, upper = (_end(best, unknown, side, threshold, found, problem) for side in (-1, 1))

    def in_units(value: float) -> float:
        x = best.point.x.copy()
        x[unknown] = value
        return float(best.unknowns.values(x)[unknown])

    values = sorted(found)
    return Profile(
        None if lower is None else in_units(lower),
        None if upper is None else in_units(upper),
        [in_units(each) for each in values],
        [2 * (found[each].cost - best.point.cost) for each in values],
        threshold,
    )


def _threshold(best: Estimates) -> float:
    """χ² for known variances. With fitted ones, that of Student's t, which is exact for a linear model."""
    point = best.point
    if not best.fits_its_variance:
        return float(chdtri(1, 1 - _LEVEL))
    freedom = max(point.size - int((point.space.free & ~point.space.is_level).sum()), 1)
    return point.size * math.log1p(stdtrit(freedom, (1 + _LEVEL) / 2) ** 2 / freedom)


def _end(
    best: Estimates,
    unknown: int,
    side: int,
    threshold: float,
    found: dict[float, Point],
    problem: Problem,
) -> float | None:
    """Walk to that side until the deviance passes the threshold. The points on the way join those `found`."""
    optimum = best.point
    space = replace(optimum.space, free=optimum.space.free & (np.arange(len(optimum.x)) != unknown))
    error = min(math.sqrt(abs(best.covariance[unknown, unknown])), optimum.units[unknown])
    bound = (space.lower if side < 0 else space.upper)[unknown]

    def watch(point: Point) -> None:
        problem.monitor.poll()

    def excess(value: float) -> float:
        """In standard errors, and so nearly linear in the value."""
        if value not in found:
            near = found[min(found, key=lambda each: abs(each - value))]
            x = np.where(np.arange(len(near.x)) == unknown, value, near.x)
            start = evaluate(best.candidate.likelihood, x, space, optimum, problem.rules.short)
            if start is None:  # the model has no path there
                return math.sqrt(threshold)
            found[value] = minimise(best.candidate.likelihood, start, watch, problem.rules).point
        return math.sqrt(2 * max(found[value].cost - optimum.cost, 0)) - math.sqrt(threshold)

    inner = float(optimum.x[unknown])
    for number in range(_STEPS):
        reach = inner + side * error * _STEP * _GROWTH**number
        outer = float(max(reach, bound) if side < 0 else min(reach, bound))
        if excess(outer) > 0:
            return float(brentq(excess, inner, outer, xtol=_PRECISION * error))
        if outer == bound:
            return outer
        inner = outer
    return None

"""Fisher scoring against SciPy's methods, on likelihoods whose variances depend on the parameters.

    python benchmarks/optimisers.py CONFIG.yaml ...

Each config is fitted with each method in the place of Fisher scoring, and the rows that its filters read are
counted. All methods get the same starts, the same derivatives and the same test of convergence.
"""

import logging
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import optimize

import bda_cli
from bda_cli.fitting.likelihood import Likelihood
from bda_cli.fitting.point import Optimum, Point, evaluate
from bda_cli.fitting.scoring import fisher_scoring, next_step

METHODS = "trust-exact", "trust-constr", "L-BFGS-B"


class Enough(Exception):
    pass


def by_scipy(method, likelihood, start, watch, rules, needed, enough) -> Optimum:
    """SciPy moves the logarithms of the noise levels, and the other unknowns in their units."""
    space = start.space
    free = space.free
    origin = np.zeros(free.sum())
    points = {origin.tobytes(): start}
    best = start

    def check() -> None:
        gain = next_step(best, 0)[1]
        if gain < enough or best.cost - rules.optimism * gain > needed or len(points) > rules.passes:
            raise Enough

    def at(change: np.ndarray) -> Point | None:
        nonlocal best
        if change.tobytes() not in points:
            x = start.x.copy()
            moved = x[free] + change * start.units[free]
            x[free] = np.where(space.is_level[free], x[free] * np.exp(change.clip(-50, 50)), moved)
            x[free] = x.clip(space.lower, space.upper)[free]
            found = points[change.tobytes()] = evaluate(likelihood, x, space, best)
            best = found if found and found.cost < best.cost else best
            check()
        return points[change.tobytes()]

    def scales(point: Point) -> np.ndarray:
        return np.where(space.is_level[free], 1, start.units[free] / point.units[free])

    def cost(change: np.ndarray) -> tuple[float, np.ndarray]:
        point = at(change)
        if not point:
            return 1e10, origin
        gradient = point.gradient + space.precision * (point.x - space.centre) * point.units
        return point.cost, gradient[free] * scales(point)

    def information(change: np.ndarray) -> np.ndarray:
        point = at(change) or best
        whole = point.information + np.diag(point.prior_information + 1e-9)
        return whole[np.ix_(free, free)] * np.outer(scales(point), scales(point))

    hessian = information if method.startswith("trust") else None
    with suppress(Enough):
        check()
        optimize.minimize(cost, origin, method=method, jac=True, hess=hessian)
    return Optimum(best, next_step(best, 0)[1] < enough)


def rows_read(config: str, optimiser) -> tuple[int, float]:
    """By the filters of that fit, and its log-likelihood."""
    rows = []
    call = Likelihood.__call__

    def counted(likelihood: Likelihood, points: np.ndarray):
        if not likelihood.simulates(points):
            rows.extend(len(each.outliers) for each in likelihood.recordings)
        return call(likelihood, points)

    with (
        tempfile.TemporaryDirectory() as out,
        patch.object(Likelihood, "__call__", counted),
        patch("bda_cli.fitting.optimise.fisher_scoring", optimiser),
        patch("bda_cli.fitting.starts.fisher_scoring", optimiser),
    ):
        result = bda_cli.fit(config=config, out=out, workers=1)
        return sum(rows), result.fit["log_likelihood"]


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable()
    for config in sys.argv[1:]:
        ours, reached = rows_read(config, fisher_scoring)
        print(f"{config}: scoring reads {ours:,} rows")
        for method in METHODS:
            theirs, found = rows_read(config, partial(by_scipy, method))
            print(f"  {method:13} {theirs / ours:5.2f} times as many, log-likelihood {found - reached:+.2f}")


if __name__ == "__main__":
    main()

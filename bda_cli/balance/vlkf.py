"""The variance-limiting filter (Gottwald, Mitchell and Reich, 2011; Gottwald, 2014).

Each relation r, of the mean r̄ and the variance P, is held to its climatological mean μ and variance A:

    g = A / max(A, P)        r* = μ + g(r̄ − μ) + √g (r − r̄)

That is a pseudo-observation of the precision max(0, 1/A − 1/P). Ours is a variant: it reaches r* by moving
the fast components alone. The published regression of the whole state diverges with few members.
"""

import math
from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from bda_cli.balance.base import Balance, Balancer
from bda_cli.common.arrays import Array
from bda_cli.common.settings import settings
from bda_cli.dynamics import System
from bda_cli.integrators import Propagator
from bda_cli.integrators.flow import Flow
from bda_cli.integrators.free_run import free_run

_INTERVALS = 10  # of the free run, which shows only the fast climate


@settings
class Vlkf(Balance):
    """The variance-limiting filter: the imbalance of an analysis is cut to what a free run has.

    The free run starts from the first forecast. Until then, the analysis is projected.
    """

    needs = "manifold"
    needs_forecast = True
    needs_ensemble = True

    climate: Any = field(
        default=None, repr=False, compare=False, metadata={"config": False}
    )  # μ and A of each relation

    def calibrated(self, flow: Flow, forecast: Array, analysis: Array, time: float, interval: float) -> Self:
        system = flow.system
        assert system.manifold
        path = free_run(flow, system.at(time).slow_part(forecast), time, interval, _INTERVALS)
        residuals = [
            system.manifold.residual(system.at(time + k * interval), each) for k, each in enumerate(path, 1)
        ]
        if not residuals:
            return self
        # The sites of a field share their climate.
        sites = math.gcd(math.prod(system.grid), residuals[0].shape[1])
        pooled = np.reshape(residuals, (len(residuals) * len(forecast), -1, sites))
        return replace(
            self, climate=np.repeat([pooled.mean(axis=(0, 2)), pooled.var(axis=(0, 2))], sites, axis=1)
        )

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            assert system.manifold
            if self.climate is None:
                balanced, failures = system.manifold.project(system, analysis, True)
            else:
                target = limited(system.manifold.residual(system, analysis), *self.climate)
                balanced, failures = system.manifold.restore(system, analysis, target)
            propagator.monitor.count("projection", failures)
            return balanced

        return Balancer(adjust=adjust)


def limited(r: Array, mean: Array, variance: Array) -> Array:
    """r*, for residuals (member, relation)."""
    own = r.mean(axis=0)
    P = r.var(axis=0, ddof=1)
    g = np.divide(variance, P, out=np.ones(len(P)), where=variance < P)
    return np.asarray(mean + g * (own - mean) + np.sqrt(g) * (r - own))

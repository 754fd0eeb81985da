"""Projection of each member onto the slow manifold.

On a mechanical system that is Gv = 0, with g = 0 or, if soft, g = ε²λ.
"""

from bda_cli.balance.base import Balance, Balancer
from bda_cli.common.arrays import Array
from bda_cli.common.settings import settings
from bda_cli.dynamics import System
from bda_cli.integrators import Propagator


@settings
class Project(Balance):
    """Projection of each member onto the slow manifold.

    Parameters
    ----------
    soft : bool
        On a mechanical system, leave the springs the stretch of their load, g = ε²λ, in place of g = 0.
    """

    needs = "manifold"

    soft: bool = True

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            balanced, failures = system.project(analysis, soft=self.soft)
            propagator.monitor.count("projection", failures)
            return balanced

        return Balancer(adjust=adjust)

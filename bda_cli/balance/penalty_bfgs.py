"""The penalty's minimiser by SciPy's BFGS: slow, and independent of the other solvers."""

import warnings

import numpy as np

from bda_cli.balance.penalty_flow import magnitude
from bda_cli.common.arrays import Array
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import MechanicalSystem
from bda_cli.dynamics.system import Solution

TOLERANCE = 1e-8
# Rounding often ends BFGS's line search just short of the tolerance. That is a failure only if the
# Gauss–Newton increment is still above this.
ACCEPTABLE = 1e-6


def bfgs(
    system: MechanicalSystem,
    analysis: Array,
    target: Array,
    root: Array | None,
    weight: float,
    monitor: Monitor,
) -> Solution:
    """Minimise over x, where q = q̂ + rootᵀx, so that the first term of the cost is ½‖x‖²."""
    from scipy.optimize import minimize

    N = system.coordinates
    length = magnitude(analysis[:, :N])
    basis = length * np.eye(N) if root is None else root
    weight = weight / length**2 if root is None else weight
    balanced = analysis.copy()
    failures = 0

    def misfit(x: Array, member: int) -> tuple[Array, Array]:
        """g − γĝ and its Jacobian in x, with the member moved there."""
        monitor.poll()
        balanced[member, :N] = analysis[member, :N] + x @ basis
        g, entries = system.linearise(balanced[member : member + 1])
        return g[0] - target[member], system.dense(entries)[0] @ basis.T

    def cost(x: Array, member: int) -> tuple[float, Array]:
        g, J = misfit(x, member)
        return float(x @ x + weight * g @ g) / 2, x + weight * g @ J

    for member in range(len(analysis)):
        with warnings.catch_warnings(action="ignore"):
            result = minimize(cost, np.zeros(len(basis)), (member,), method="BFGS", jac=True, tol=TOLERANCE)
        J = misfit(result.x, member)[1]
        increment = np.linalg.solve(np.eye(len(basis)) + weight * J.T @ J, result.jac) @ basis
        if not np.linalg.norm(increment) < ACCEPTABLE * length:
            failures += 1
    return Solution(balanced, failures)

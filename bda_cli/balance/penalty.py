"""Penalty balancing. Each member's position minimises

    ½ (q − q̂)ᵀB(q − q̂) + ½ ℓ ‖g(q) − γĝ‖²,

where q̂ is its analysis position, and ĝ is what the filter makes of the forecast's values of g. Other
slow manifolds take the form in `penalty_general`.
"""

from functools import partial
from typing import Annotated, Literal

import numpy as np

from bda_cli.balance import penalty_general
from bda_cli.balance.base import Balance, Balancer
from bda_cli.balance.penalty_bfgs import bfgs
from bda_cli.balance.penalty_flow import Descent, descend
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.monitor import Monitor
from bda_cli.common.settings import Auto, Default, Positive, Range, Share, settings
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.system import Solution
from bda_cli.integrators import Propagator

_WEIGHT = 1e4  # for constraints that are distances, with B = I


@settings
class Penalty(Balance):
    """Penalty balancing: each member moves to the minimum of its distance plus ℓ times its imbalance.

    Parameters
    ----------
    gamma : float
        γ, the share of the forecast's imbalance to keep.
    target : "member" or "mean"
        Whether ĝ is each member's own, or the members' mean.
    weight : float or "auto"
        ℓ, the weight of the imbalance.
    solver : "flow", "gauss_newton" or "bfgs"
        How the minimum is found.
    metric : "identity" or "ensemble"
        B, which measures the distance: Euclidean, or the inverse of the members' covariance.
    step : "adaptive" or float
        Of the gradient flow.
    """

    needs = "manifold"
    other_names = {"ell": "weight", "l": "weight", "ℓ": "weight", "γ": "gamma"}  # noqa: RUF012
    gamma: Share = 0.0
    target: Literal["member", "mean"] = "member"
    weight: Positive | Auto = Default(_WEIGHT)
    solver: Literal["flow", "gauss_newton", "bfgs"] = "flow"
    metric: Literal["identity", "ensemble"] = "identity"
    step: Literal["adaptive"] | Annotated[float, Range(1e-4, 1)] = "adaptive"

    def check(self) -> None:
        if self.step != "adaptive" and self.solver != "flow":
            raise InputError("balance.step is the flow's. Set balance.solver=flow, or balance.step=adaptive.")

    def check_suits(self, system: System, members: int) -> None:
        if isinstance(system, MechanicalSystem) or not system.manifold:
            return
        if not system.manifold.has_jacobian:
            raise InputError(
                "balance=penalty needs the Function's jacobian. Give one, or use balance=project."
            )
        if self.gamma or self.solver == "bfgs" or self.step != "adaptive":
            raise InputError("balance.gamma, step and solver=bfgs need a mechanical model. Remove them.")
        relations = system.manifold.residual(system, system.complete(system.start[None])).shape[1]
        if self.metric == "ensemble" and members <= relations:
            raise InputError(
                f"{members} members cannot span {relations} relations, so balance.metric=ensemble would lose"
                " the truth. Use balance.metric=identity."
            )

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        if not isinstance(system, MechanicalSystem):
            return self._on_manifold(system, propagator.monitor)

        slope = _least_slope(system)

        def augment(forecast: Array) -> Array:
            return (
                np.concatenate([forecast, system.linearise(forecast)[0]], axis=1) if self.gamma else forecast
            )

        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            target = self.gamma * carried if self.gamma else np.zeros((len(analysis), len(system.pattern)))
            if self.target == "mean":
                target[:] = target.mean(axis=0)
            balanced, failures = self.minimise(system, analysis, target, propagator.monitor, slope)
            propagator.monitor.count("penalty", failures)
            return balanced

        return Balancer(augment=augment, adjust=adjust)

    def _on_manifold(self, system: System, monitor: Monitor) -> Balancer:
        assert system.manifold
        start = system.complete(system.start[None])
        identity = partial(np.multiply, system.manifold.metric(system))
        steady = penalty_general.diagonal(system, start, identity)

        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            covariance: penalty_general.Linear = identity
            scale = steady
            if self.metric == "ensemble":
                root = (analysis - analysis.mean(axis=0))[:, : system.dimension] / np.sqrt(len(analysis) - 1)
                covariance = lambda rows: rows @ root.T @ root  # noqa: E731
                scale = penalty_general.diagonal(system, analysis, covariance)
            auto = self.weight == "auto" or isinstance(self.weight, Default)
            weight = _WEIGHT / scale if auto else np.full(len(scale), self.weight)
            balanced, failures = penalty_general.minimise(system, analysis, covariance, weight, scale)
            monitor.count("penalty", failures)
            return balanced

        return Balancer(adjust=adjust)

    def minimise(
        self, system: MechanicalSystem, analysis: Array, target: Array, monitor: Monitor, slope: float = 0.0
    ) -> Solution:
        """The members with their positions balanced. `target` is γĝ, of shape (member, constraint)."""
        root = None  # of the covariance C = B⁻¹ = rootᵀ·root, which may be singular
        if self.metric == "ensemble":
            q = analysis[:, : system.coordinates]
            root = np.asarray(np.linalg.qr((q - q.mean(axis=0)) / np.sqrt(len(q) - 1), mode="r"))
        weight = self.weight
        if weight == "auto" or isinstance(weight, Default):
            # Free of units: the weakest constraint weighs as a distance would, against a typical variance.
            variance = 1.0 if root is None else float(np.vdot(root, root)) / system.coordinates or 1.0
            weight = _WEIGHT / (variance * (slope or _least_slope(system)))
        if self.solver == "bfgs":
            return bfgs(system, analysis, target, root, weight, monitor)
        step = 1.0 if self.step == "adaptive" else self.step
        descent = Descent(adaptive=self.step == "adaptive", step=step, damped=self.solver == "flow")
        return descend(system, analysis, target, root, weight, descent, monitor)

    def footprint(self, system: System, members: int, steps: float) -> float:
        if not isinstance(system, MechanicalSystem):
            return 0
        dense = self.metric == "ensemble" or self.solver == "bfgs"
        return dense * (5 * system.coordinates**2 + 48 * len(system.pattern) ** 2)


def _least_slope(system: MechanicalSystem) -> float:
    """The least ‖∇g_i‖² at the start."""
    entries = system.linearise(system.complete(system.start[None]))[1][0]
    return float(np.add.reduceat(entries**2, system.launcher.tables.starts[:-1]).min())

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from bda_cli.balance import Penalty
from bda_cli.common.monitor import Monitor
from bda_cli.filters import Context, Esrf
from bda_cli.integrators import Propagator, Verlet
from bda_cli.models import PendulumChain
from bda_cli.observations import Observation
from tests.reference import CHAINS, settings

solvers = pytest.mark.parametrize(
    "solver",
    [{}, {"step": 0.001}, {"solver": "gauss_newton"}, {"solver": "bfgs"}],
    ids=["flow", "fixed", "gauss_newton", "bfgs"],
)


@solvers
def test_worked_positions(worked, pendulum, solver, rng):
    balancer = Penalty(gamma=0.5, weight=100, **solver).bind(Propagator(pendulum, Verlet()), pendulum, 0.1)
    forecast = np.array(worked["forecast_ensemble"])
    observation = Observation(np.array(worked["observation"]), np.full(4, 0.05), np.arange(4))
    analysis = Esrf().analyse(
        balancer.augment(forecast), forecast[:, :4].copy(), observation, Context(pendulum, rng)
    )
    balanced = balancer.adjust(analysis[:, :8], forecast, analysis[:, 8:])
    assert_allclose(balanced[:, :4], worked["penalty_positions"], atol=1e-6, rtol=0)
    assert_array_equal(balanced[:, 4:], analysis[:, 4:8])


@solvers
@pytest.mark.parametrize(("metric", "members"), [("identity", 5), ("ensemble", 5), ("ensemble", 26)])
@pytest.mark.parametrize("chain", [CHAINS["paper"], CHAINS["spatial"]], ids=["paper", "spatial"])
def test_every_solver_reaches_the_least_squares_minimiser(chain, solver, metric, members, rng):
    N = len(chain.M)
    analysis = chain.states(rng, 1) + 0.05 * rng.standard_normal((members, 2 * N))
    target = 0.01 * rng.standard_normal((members, chain.L))
    system = PendulumChain(**settings(chain)).build()
    balanced, failures = Penalty(weight=1e3, metric=metric, **solver).minimise(
        system, analysis, target, Monitor()
    )
    assert not failures
    values, vectors = np.linalg.eigh(np.cov(analysis[:, :N].T) if metric == "ensemble" else np.eye(N))
    root = vectors * np.sqrt(values.clip(0))
    for member in (0, -1):

        def residuals(x, member=member):
            return np.append(x, np.sqrt(1e3) * (chain.g(analysis[member, :N] + root @ x) - target[member]))

        x = least_squares(residuals, np.zeros(N), "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14).x
        assert_allclose(balanced[member, :N], analysis[member, :N] + root @ x, atol=1e-6)


def test_a_target_out_of_reach_is_counted(pendulum):
    analysis, target = np.array([[0.3, 0.1, 1.0, 0.5, 0, 0, 0, 0]]), np.array([[-3.0, 0.0]])
    balanced, failures = Penalty().minimise(pendulum, analysis, target, Monitor())
    assert failures == 1
    assert np.isfinite(balanced).all()

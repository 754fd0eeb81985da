import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as budget
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from bda_cli.common.monitor import Monitor
from bda_cli.integrators import Damped, Propagator, Rattle, Rk4, Tangential, Verlet
from bda_cli.models import Formula, Lorenz63, Oscillator, PendulumChain
from tests.reference import CHAINS, Chain, differences, settings

chains = pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)


def propagator(chain, integrator=None):
    return Propagator(PendulumChain(**settings(chain)).build(), integrator or Verlet())


def order(propagator, exact, duration, counts):
    start = propagator.system.start[None]
    errors = [np.linalg.norm(propagator.step(start, n, duration / n) - exact) for n in counts]
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


@pytest.mark.parametrize("alpha", [1, 0.5, 0])
def test_worked_step(worked, alpha):
    stepped = propagator(Chain())(np.array([worked["state"]]), 0.001, np.array([alpha], float))
    assert_allclose(stepped[0], worked["step"][f"alpha={alpha}"], atol=1e-9, rtol=0)


def test_worked_path(worked, pendulum):
    end = Propagator(pendulum, Verlet())(pendulum.start[None], 1.0)
    assert_allclose(end[0], worked["start_after_time_1"], atol=1e-6, rtol=0)


@chains
@budget(max_examples=30)
@given(seed=st.integers(0, 2**32), alpha=st.floats(0, 1), speed=st.sampled_from([1.0, 30.0]))
def test_the_blended_step_agrees_with_hybrd(chain, seed, alpha, speed):
    states = chain.states(np.random.default_rng(seed), 3, speed=speed)
    expected = [chain.step(state, 0.001, alpha) for state in states]
    assert_allclose(propagator(chain)(states, 0.001, np.array([alpha])), expected, atol=1e-9 * speed, rtol=0)


def test_each_wild_member_is_solved_or_counted(rng):
    chain, solved, counted = Chain(), 0, 0
    for state in chain.states(rng, 200, stretch=0.3, speed=700):
        tangential = propagator(chain, Tangential())
        q, p = np.split(tangential(state[None], 0.001)[0], 2)
        failed = tangential.monitor.unconverged["multiplier"]
        assert failed or np.abs(chain.G(q) @ p).max() < 1e-7
        solved, counted = solved + (not failed), counted + failed
    assert solved > counted > 0


@pytest.mark.parametrize("integrator", [Verlet(), Tangential(), Damped(damping=20), Rattle()], ids=repr)
def test_order_of_convergence_with_masses(integrator):
    chain = Chain(masses=(2.0, 0.5), epsilon=0.03)

    def rate(time, state):
        q, p = np.split(state, 2)
        stiff = isinstance(integrator, Verlet | Damped)
        tension = chain.g(q) / chain.epsilon**2 if stiff else chain.multiplier(q, p)
        friction = getattr(integrator, "damping", 0) * chain.P(q) @ p
        return np.concatenate([p / chain.M, -chain.G(q).T @ (chain.K * tension) - chain.weight - friction])

    stepper = propagator(chain, integrator)
    exact = solve_ivp(rate, (0, 0.5), stepper.system.start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert order(stepper, exact, 0.5, [1000, 2000, 4000]) == pytest.approx(integrator.order, abs=0.05)


def test_order_of_runge_kutta():
    def rate(time, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]

    system = Lorenz63().build()
    exact = solve_ivp(rate, (0, 0.2), system.start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    assert order(Propagator(system, Rk4()), exact, 0.2, [50, 100, 200]) == pytest.approx(4, abs=0.1)


def test_the_damped_oscillators_closed_form():
    system = Oscillator(epsilon=0.02, q0=(1, 0.01), p0=(0, 0.3)).build()
    nu, p_nu = expm(0.2 * np.array([[0, 1], [-2500, -15]])) @ [0.01, 0.3]
    exact, damped = [np.cos(0.2), nu, -np.sin(0.2), p_nu], Propagator(system, Damped(dt=1e-7, damping=15))
    assert_allclose(damped(system.start[None], 0.2)[0], exact, atol=2e-6)
    assert order(damped, exact, 0.2, [2000, 4000, 8000]) == pytest.approx(1, abs=0.05)


def test_verlet_is_symplectic_and_the_damped_step_is_not(rng):
    chain = Chain(masses=(2.0, 0.5), epsilon=0.05)
    (state,), J = chain.states(rng, 1), np.kron([[0, 1], [-1, 0]], np.eye(4))

    def defect(integrator):
        D = differences(lambda z: propagator(chain, integrator).step(z[None], 20, 0.005)[0], state)
        return np.abs(D.T @ J @ D - J).max()

    assert defect(Verlet()) < 1e-7
    assert defect(Damped(damping=5)) > 1e-2


@chains
@given(seed=st.integers(0, 2**32))
def test_verlet_is_reversible(chain, seed):
    verlet, states = propagator(chain), chain.states(np.random.default_rng(seed), 2, stretch=1e-4)
    assert_allclose(verlet(verlet(states, 0.1), -0.1), states, atol=1e-9)


def test_the_truth_keeps_its_energy_and_balance_for_the_papers_duration(pendulum):
    # The path is chaotic, so its statistics are taken over starts that differ by rounding.
    starts = pendulum.start + 1e-12 * np.outer(range(24), np.eye(8)[1])
    path, _ = Propagator(pendulum, Verlet()).path(starts, 500_000, 0.001, every=100)
    measured = pendulum.energetics(path)
    assert np.abs(measured.energy).max() < 2e-3  # of some 30 that are exchanged
    assert 2e-4 < np.median(measured.residual) < 4e-4


@chains
def test_what_the_rigid_steps_keep(chain, rng):
    states = chain.states(rng, 3)
    for state in propagator(chain, Tangential())(states, 0.001):
        q, p = np.split(state, 2)
        assert_allclose(chain.G(q) @ (p / chain.M), 0, atol=1e-11)
    rattle = propagator(chain, Rattle())
    for state in rattle(rattle.system.project(states).values, 1.0):
        q, p = np.split(state, 2)
        assert_allclose([chain.g(q), chain.G(q) @ (p / chain.M)], 0, atol=1e-11)


@pytest.mark.parametrize("integrator", [Verlet(), Tangential(), Damped(), Rattle()], ids=repr)
def test_masses_against_the_rescaled_system_with_unit_masses(integrator):
    heavy = PendulumChain(masses=(4, 0.25), stiffness=(1, 0.04), p0=(0, 2, 0, -1)).build()
    scale = np.array([2, 2, 0.5, 0.5, 0.5, 0.5, 2, 2])  # M^½ on q, and M^−½ on p
    unit = Formula(
        coordinates=list("abcd"),
        constraints=["sqrt(a^2 + b^2)/2 - 1", "sqrt((2*c - a/2)^2 + (2*d - b/2)^2) - 1"],
        potential="9.81*(2*b + d/2)",
        stiffness=(1, 0.04),
        q0=(2, 0, 1, 0),
    ).build()
    expected = Propagator(unit, integrator)(scale * heavy.start[None], 0.5) / scale
    assert_allclose(Propagator(heavy, integrator)(heavy.start[None], 0.5), expected, atol=1e-8)


@given(duration=st.floats(1e-5, 3))
def test_a_forecast_lands_exactly_on_its_time(duration):
    falling = PendulumChain(size=1, stiffness=1e-30).build()  # Verlet is exact in free fall
    end = Propagator(falling, Verlet(dt=0.007))(falling.start[None], duration)[0]
    assert end[3] == pytest.approx(-9.81 * duration, abs=1e-7)


def test_a_ramp_longer_than_the_forecast_is_squeezed_into_it(rng):
    chain = Chain()
    (expected,) = states = chain.states(rng, 1)
    for alpha in (0, 0.5, 1):
        expected = chain.step(expected, 0.001, alpha)
    assert_allclose(propagator(chain)(states, 0.003, np.linspace(0, 1, 50))[0], expected, atol=1e-9)


def test_threads_change_nothing(pendulum, rng):
    states, ramp = Chain().states(rng, 1001), np.linspace(0, 1, 50)
    one, three = (Propagator(pendulum, Verlet(), Monitor(threads=n))(states, 0.2, ramp) for n in (1, 3))
    assert_array_equal(one, three)

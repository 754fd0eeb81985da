from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bda_cli.integrators import Propagator, Rk4, Verlet
from bda_cli.models import Fput, Lorenz63, Lorenz96, Oscillator, PendulumChain
from tests.reference import CHAINS, differences, settings

chains = pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)


@chains
@given(seed=st.integers(0, 2**32))
def test_measures_follow_their_formulas(chain, seed):
    system, (state,) = PendulumChain(**settings(chain)).build(), chain.states(np.random.default_rng(seed), 1)
    q, p = np.split(state, 2)
    assert_allclose(system.energetics(state), [np.linalg.norm(chain.g(q)), *chain.energies(q, p)], 1e-9)
    assert_allclose(system.tangential(state[None], p)[0], p - chain.P(q) @ p, atol=1e-11)
    assert_allclose(system.multiplier(state[None])[0], chain.multiplier(q, p), atol=1e-9)
    scaled = np.sqrt(chain.K)[:, None] * chain.G(q) / np.sqrt(chain.M) / chain.epsilon
    assert_allclose(system.frequencies(state), np.linalg.svd(scaled)[1][::-1], 1e-9)


@pytest.mark.parametrize(
    "model", [PendulumChain(size=4, dimensions=3), PendulumChain(size=1), Fput(size=4), Oscillator()]
)
def test_derivatives_match_finite_differences(model, rng):
    system = replace(model, epsilon=1.0).build()
    q = system.start[: system.coordinates] + 0.3 * rng.standard_normal(system.coordinates)

    def at_rest(q):
        return np.concatenate([q, 0 * q])[None]

    assert_allclose(
        system.jacobian(at_rest(q))[0],
        differences(lambda q: system.linearise(at_rest(q))[0][0], q),
        atol=1e-8,
    )
    force = Propagator(system, Verlet()).step(at_rest(q), 1, 1e-6)[0, len(q) :] / 1e-6
    assert_allclose(force, -differences(lambda q: system.energetics(at_rest(q)).energy[0], q), atol=1e-7)


@chains
def test_projection_lands_on_the_manifold(chain, rng):
    system, states = PendulumChain(**settings(chain)).build(), chain.states(rng, 30, stretch=0.1)
    (hard, failures), soft = system.project(states), system.project(states, soft=True).values
    assert not failures
    for on, near in zip(hard, soft, strict=True):
        q, p = np.split(on, 2)
        assert_allclose([chain.g(q), chain.G(q) @ (p / chain.M)], 0, atol=1e-12)
        assert_allclose(chain.g(near[: len(q)]), chain.epsilon**2 * chain.multiplier(q, p), atol=1e-12)


def test_a_single_mass_is_projected_along_its_rod():
    projected = PendulumChain(size=1).build().project(np.array([[3.0, 4.0, 5.0, 0.0]])).values
    assert_allclose(projected, [[0.6, 0.8, 3.2, -2.4]])


def test_the_papers_slowest_fast_frequency(pendulum):
    assert pendulum.frequencies(pendulum.start, 0) == pytest.approx(196, abs=0.5)


def test_fput_energy(rng):
    state = rng.standard_normal(12)
    x, y = (np.pad(state[first:6:2], 1) for first in (0, 1))
    potential = np.sum((x[1:] - y[1:] - x[:-1] - y[:-1]) ** 4) / 4 + 50**2 * y @ y / 2
    assert Fput().build().energetics(state).energy == pytest.approx(potential + state[6:] @ state[6:] / 2)


@pytest.mark.parametrize(
    ("model", "f"),
    [
        (
            Lorenz63(),
            lambda x: np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - x[2] * 8 / 3]),
        ),
        (Lorenz96(), lambda x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8),
    ],
)
def test_a_runge_kutta_step_of_the_lorenz_models(model, f, rng):
    system, h = model.build(), 0.01
    x = 3 * rng.standard_normal(system.dimension)
    k2 = f(x + h / 2 * f(x))
    k3 = f(x + h / 2 * k2)
    expected = x + h / 6 * (f(x) + 2 * k2 + 2 * k3 + f(x + h * k3))
    assert_allclose(Propagator(system, Rk4()).step(x[None], 1, h)[0], expected, atol=1e-13)


def test_each_member_runs_with_its_own_parameters(pendulum):
    values = np.array([[8.0, 2.0], [11.0, 0.5]])
    ensemble = np.column_stack([[pendulum.start] * 2, values[:, 0], np.log(values[:, 1])])
    together = Propagator(replace(pendulum, estimated=("gravity", "masses_1")), Verlet())(ensemble, 0.1)
    for member, (gravity, mass) in zip(together, values, strict=True):
        own = PendulumChain(stiffness=(1, 0.04), masses=(mass, 1), gravity=gravity).build()
        assert_allclose(member[:8], Propagator(own, Verlet())(own.start[None], 0.1)[0], atol=1e-10)

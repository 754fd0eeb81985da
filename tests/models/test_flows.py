"""The equations of the two geophysical models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from bda_cli.integrators import Propagator, Rk4
from bda_cli.models import ShallowWater, SlowFastLorenz96
from tests import flows

N = 16
DX = 2 * np.pi / N
X, Y = np.meshgrid(DX * np.arange(N), DX * np.arange(N))


def run(model, state, duration, dt):
    return Propagator(model.unsettled(), Rk4(dt=dt))(state.reshape(1, -1), duration).reshape(state.shape)


def free(**keys):
    return ShallowWater(size=N, forcing=0, drag=0, viscosity=0, **keys)


def test_shallow_water_steps_as_its_equations_in_numpy(rng):
    z = 0.3 * rng.standard_normal((1, 3, N, N))
    assert_allclose(
        run(ShallowWater(size=N), z, 0.005, 0.005), flows.shallow_water_step(z, 0.005), atol=1e-13
    )


def test_shallow_water_keeps_its_mass_and_its_energy():
    def energy(z):
        p, u, v = z
        squares = u**2 + np.roll(u, 1, 1) ** 2 + v**2 + np.roll(v, 1, 0) ** 2
        return ((18 + p) * squares / 4 + 18 * p**2 / 2).sum()

    start = np.array([0.5 + np.cos(X + 2 * Y), np.sin(Y), 0.5 * np.cos(2 * X)])
    coarse, fine = (run(free(), start, 0.5, dt) for dt in (0.004, 0.002))
    assert_allclose(coarse[0].sum(), start[0].sum(), rtol=1e-13)
    losses = [abs(energy(each) / energy(start) - 1) for each in (coarse, fine)]
    assert losses[1] < min(1e-5, losses[0] / 2**4)


@pytest.mark.parametrize(("k", "m"), [(1, 0), (3, 2), (7, 5)])
def test_a_small_wave_has_the_grids_dispersion_relation(k, m):
    inertial = 12 * np.cos(k * DX / 2) * np.cos(m * DX / 2)
    omega = np.hypot(inertial, 2 * 18 / DX * np.hypot(np.sin(k * DX / 2), np.sin(m * DX / 2)))
    wave, staying = 1e-7 * np.cos(k * X + m * Y), (inertial / omega) ** 2
    after = run(free(), np.array([wave, 0 * X, 0 * X]), 0.1, 1e-4)
    assert_allclose(after[0], wave * (staying + (1 - staying) * np.cos(0.1 * omega)), atol=1e-13)


def test_a_geostrophic_jet_stays_still():
    amplitude, slope = 1e-3, 2 * np.tan(DX) / DX
    jet = amplitude * np.array([np.cos(2 * Y), 18 / 12 * slope * np.sin(2 * Y), 0 * X])
    assert_allclose(run(free(), jet, 2, 0.005), jet, atol=1e-3 * amplitude)


def test_the_ring_steps_as_its_equations_in_numpy(rng):
    z = rng.standard_normal((1, 30))
    assert_allclose(run(SlowFastLorenz96(size=10), z, 0.0025, 0.0025), flows.ring_step(z, 0, 0.0025))


def balanced_ring(**keys):
    model = SlowFastLorenz96(size=10, **keys)
    system = model.unsettled()
    return model, system.slow_part(system.start[None])


def test_the_ring_tends_to_lorenz96_with_its_coupling():
    errors = []
    for coupling in (0.1, 0.01, 0):
        model, start = balanced_ring(coupling=coupling)
        exact = solve_ivp(lambda t, x: flows.advection(x, x), (0, 0.5), start[0, :10], rtol=1e-10, atol=1e-10)
        errors.append(np.abs(run(model, start, 0.5, 1e-4)[0, :10] - exact.y[:, -1]).max())
    assert errors[2] < 1e-4
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.2)


def test_the_rings_imbalance_falls_with_the_square_of_epsilon():
    sizes = []
    for epsilon in (0.01, 0.0025):
        model, start = balanced_ring(epsilon=epsilon)
        states = np.vstack([run(model, start, duration, 2e-4) for duration in np.linspace(0.5, 1, 11)])
        sizes.append(np.std(states[:, :10] - flows.dispersed(states[:, 10:20])))
    assert np.log(sizes[0] / sizes[1]) / np.log(4) == pytest.approx(2, abs=0.3)

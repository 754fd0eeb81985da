import numpy as np
import pytest
from numpy.testing import assert_allclose

from bda_cli import Experiment, assimilate
from bda_cli.balance import Blend, Dfi, Iau, Project, Unbalanced
from bda_cli.balance.dfi import dolph_weights
from bda_cli.filters import Context, Esrf, Letkf
from bda_cli.integrators import Propagator, Verlet
from bda_cli.models import Fput, Oscillator
from bda_cli.observations import Observation
from tests.reference import Chain


def bound(method, system):
    return method.bind(Propagator(system, Verlet()), system, 0.1)


@pytest.mark.parametrize(("window", "steps"), [(0, 0), (0.0625, 6), (0.1875, 19), (0.5, 50), (1, 100)])
def test_the_linear_ramp(pendulum, window, steps):
    assert_allclose(bound(Blend(window=window), pendulum).ramp, np.linspace(0, 1, steps))


def test_an_explicit_schedule(pendulum):
    assert list(bound(Blend(schedule=[0, 0.7, 0.7]), pendulum).ramp) == [0, 0.7, 0.7]


def test_the_critical_ramp_damps_more_than_a_linear_one_of_its_length(pendulum):
    critical, stretched = bound(Blend(schedule="critical"), pendulum).ramp, 1.01 * pendulum.start[None]
    assert len(critical) <= 20
    left, linear = (
        pendulum.energetics(Propagator(pendulum, Verlet())(stretched, 0.02, ramp)).oscillatory_energy
        for ramp in (critical, np.linspace(0, 1, len(critical)))
    )
    assert left < linear / 3


def test_dolph_weights_against_lynchs_formula():
    reach, period = 6, 9.0
    x0, angles = 1 / np.cos(np.pi / period), 2 * np.pi * np.arange(13) / 13
    response = np.polynomial.Chebyshev.basis(2 * reach)(x0 * np.cos(angles / 2))
    expected = np.cos(np.outer(np.arange(-reach, reach + 1), angles)) @ response
    assert_allclose(dolph_weights(reach, period), expected / expected.sum(), atol=1e-12)


def test_the_digital_filter_keeps_the_slow_motion_and_removes_the_fast():
    state = np.array([[1.0, 0.01, 0.5, 3.0]])
    (filtered,) = bound(Dfi(), Oscillator().build()).adjust(state, state, None)
    assert_allclose(filtered, [1, 0, 0.5, 0], atol=1e-4)


def test_the_incremental_update_equals_a_rerun_with_shares_of_the_increment(pendulum, rng):
    chain, verlet = Chain(), Propagator(pendulum, Verlet())
    (expected,) = opening = chain.states(rng, 1, stretch=1e-4)
    forecast, increment = verlet(opening, 0.015), 0.01 * rng.standard_normal(8)
    for _ in range(30):
        expected = chain.step(expected + increment / 60, 0.001, 1) + increment / 60
    analysis = bound(Iau(window=0.3, shape="box"), pendulum).adjust(forecast + increment, forecast, None)
    assert_allclose(verlet(analysis, 0.015)[0], expected, atol=1e-9)


@pytest.mark.parametrize(("method", "stays"), [(Esrf(), True), (Letkf(), False)])
def test_a_linear_constraint_stays_balanced_unless_the_analysis_is_local(method, stays):
    rng, system = np.random.default_rng(0), Fput(size=6).build()
    ensemble = rng.standard_normal((10, 24))
    ensemble[:, 1] = ensemble[:, 10] - 0.5  # a linear relation between two distant cells
    observation = Observation(rng.standard_normal(12), np.ones(12), np.arange(12))
    analysis = method.analyse(ensemble, ensemble[:, :12].copy(), observation, Context(system, rng))
    assert np.allclose(analysis[:, 1], analysis[:, 10] - 0.5, atol=1e-12) == stays


def test_the_plain_filter_keeps_the_oscillator_balanced():
    series = assimilate(Experiment(model=Oscillator(), balance=Unbalanced(), duration=10)).series
    assert series["analysis/oscillatory_energy"].max() < 1e-20


@pytest.mark.parametrize("soft", [False, True])
def test_projection_leaves_the_springs_their_load_only_if_soft(soft, pendulum):
    hanging = np.array([[0, -1.1, 0, -2.3, 0, 0, 0, 0]])
    (balanced,) = bound(Project(soft=soft), pendulum).adjust(hanging, hanging, None)
    stretches = -np.diff(balanced[1:4:2], prepend=0) - 1
    assert_allclose(stretches, soft * 1e-6 * 9.81 * np.array([2 / 1, 1 / 0.04]), atol=1e-12)


def test_the_digital_filter_cuts_off_at_the_slowest_vibration(pendulum):
    stretched = np.array([[1, 0, 2.001, 0, 0, 0, 0, 0]])  # the soft spring, which is the slow one
    filtered = bound(Dfi(), pendulum).adjust(stretched, stretched, None)
    assert np.abs(pendulum.linearise(filtered)[0]).max() < 0.1 * 0.001

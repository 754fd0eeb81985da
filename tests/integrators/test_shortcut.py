"""The unrolled step against the general one, which it must match to the bit."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numba import njit

from bda_cli import Experiment
from bda_cli.dynamics import System, shortcut
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.integrators import Propagator, Rattle, Rk4, Verlet
from bda_cli.models import Lorenz96, Ode, PendulumChain
from tests.models.machines import ARMS, SPRINGS

RAMP = np.linspace(0, 1, 20)
EVERY_FUNCTION = Ode(
    coordinates=["x", "y"],
    positive=["y"],
    rates=["tanh(y) - sign(x)*abs(x)^1.3 + atan2(x, 2)", "min(cos(1e7*x), t) - exp(-x^2) + log(2 + sin(y))"],
    q0=[0.3, 0.01],
)
RATE = 1.0


@pytest.fixture
def both(monkeypatch):
    """What the general step gives and what the unrolled one does, and whether there is one."""

    def advance(system, integrator, states, worthwhile, largest, **keys):
        monkeypatch.setattr(shortcut, "WORTHWHILE", worthwhile)
        monkeypatch.setattr(shortcut, "_LARGEST", largest)
        monkeypatch.setattr(shortcut, "_KNOWN", {})
        propagator = Propagator(replace(system), integrator)
        ended = propagator.step(states, 40, 1e-3, **keys)
        unrolled = any(each.address(0, 0) for each in shortcut._KNOWN.values())
        return ended, propagator.monitor.unconverged, unrolled

    def compare(system, integrator, states, **keys):
        general, failures, unrolled = advance(system, integrator, states, math.inf, 0, **keys)
        assert np.isfinite(general).all()
        assert not unrolled
        special, *rest = advance(system, integrator, states, 0, 100, **keys)
        np.testing.assert_array_equal(special, general)
        assert rest[0] == failures
        return rest[1]

    return compare


def around(system, members, spread, rng):
    return system.complete(system.start[None]) + spread * rng.standard_normal((members, system.width))


@pytest.mark.parametrize("members", [1, 7, 20, 53])
@pytest.mark.parametrize("spread", [1e-3, 0.4], ids=["calm", "wild"])
def test_the_papers_pendulum_with_blending_and_a_nudge(members, spread, both, pendulum, rng):
    states = around(pendulum, members, spread, rng)
    assert both(pendulum, Verlet(), states, ramp=RAMP, nudge=1e-4 * states)


@pytest.mark.parametrize(
    ("model", "integrator", "estimated", "unrolls"),
    [
        (Experiment().model, Verlet(), ("gravity", "epsilon"), True),
        (SPRINGS, Verlet(), (), True),
        (PendulumChain(size=4, dimensions=3, epsilon=0.01), Verlet(), (), True),
        (ARMS, Rk4(), ("c",), True),
        (EVERY_FUNCTION, Rk4(), (), True),
        (Lorenz96(size=7), Rk4(), (), True),
        (Lorenz96(size=90), Rk4(), (), False),
        (Experiment().model, Rattle(), (), False),
    ],
    ids=["estimates", "friction", "chain", "lagrangian", "functions", "ring", "large", "rattle"],
)
def test_other_systems(model, integrator, estimated, unrolls, both, rng):
    system = replace(model.build(), estimated=estimated)
    ramp = RAMP if integrator.blends else NO_RAMP
    assert both(system, integrator, around(system, 6, 1e-3, rng), ramp=ramp, start=0.7) == unrolls


def own(field):
    return System(components=("x",), start=np.ones(1), parameters={}, field=field, locations=np.zeros(1))


def decay(x, theta, rate, unused, size):
    rate[0] = -RATE * x[0]


@njit
def doubled(x):
    return 2.0 * x


def with_helper(x, theta, rate, unused, size):
    rate[0] = -doubled(x[0])


def test_a_users_kernel_is_unrolled_unless_only_numba_can_run_it(both):
    assert both(own(decay), Rk4(), np.ones((2, 1)))
    assert not both(own(with_helper), Rk4(), np.ones((2, 1)))


def test_a_system_keeps_the_constants_that_it_was_built_with(monkeypatch):
    monkeypatch.setitem(globals(), "RATE", 0.5)
    monkeypatch.setenv("BDA_CACHE_DIR", "cache")
    propagator = Propagator(own(decay), Rk4(dt=1e-6))
    propagator(np.ones((1, 1)), 1e-5)
    monkeypatch.setitem(globals(), "RATE", 3.0)
    assert propagator(np.ones((1, 1)), 1.0) == pytest.approx(math.exp(-0.5))
    assert Propagator(own(decay), Rk4(dt=1e-6))(np.ones((1, 1)), 1.0) == pytest.approx(math.exp(-3))

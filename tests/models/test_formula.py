import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bda_cli import Experiment, InputError, assimilate
from bda_cli.balance import Penalty, Project
from bda_cli.filters import Esrf
from bda_cli.integrators import Damped, Propagator, Rattle, Rk4, Tangential, Verlet
from bda_cli.models import Formula, Ode, PendulumChain
from tests.reference import Chain, differences

WRITTEN = Formula(
    coordinates=["x1", "y1", "x2", "y2"],
    parameters={"m": 2.5, "lambda": 9.81},
    constraints=["sqrt(x1^2 + y1^2) - 1", "sqrt((x2 - x1)**2 + (y2 - y1)**2) - 1"],
    potential="lambda*(m*y1 + y2)",
    masses=["m", "m", 1, 1],
    stiffness=[1, 0.04],
    q0=[1, 0, 2, 0],
)
BUILT_IN = PendulumChain(stiffness=[1, 0.04], masses=[2.5, 1])


@pytest.mark.parametrize("integrator", [Verlet(), Tangential(), Damped(), Rattle()], ids=repr)
def test_the_written_pendulum_matches_the_built_in_one_step_for_step(integrator, rng):
    written, built_in = (Propagator(model.build(), integrator) for model in (WRITTEN, BUILT_IN))
    states = Chain().states(rng, 5, stretch=1e-4)
    for _ in range(50):
        expected = built_in(states, 0.001)
        assert_allclose(written(states, 0.001), expected, atol=1e-11, rtol=0)
        states = expected


@pytest.mark.parametrize("balance", [Project(), Penalty(gamma=0.5)], ids=repr)
def test_the_written_pendulum_assimilates_like_the_built_in_one(balance):
    published = Experiment(balance=balance, filter=Esrf(inflation=1.05, initial_variance=0.1), duration=1)
    written, built_in = (assimilate(replace(published, model=model)) for model in (WRITTEN, BUILT_IN))
    assert written.scores == pytest.approx(built_in.scores, rel=1e-5)


def test_every_function_and_its_derivatives():
    text = (
        "exp(E/4) + log(1 + θ^2) + sin(E)*cos(θ) + tan(I/3) + asin(E/2) + acos(θ/2) + atan(gamma*I)"
        " + sinh(E) - cosh(θ)*tanh(I) + abs(θ - 2) + atan2(E, θ) + E^1.7 + 2^I + θ^-1.5"
    )

    def g(q):
        x, y, z = q
        return (
            (np.exp(x / 4) + np.log(1 + y**2) + np.sin(x) * np.cos(y) + np.tan(z / 3) + np.arcsin(x / 2))
            + (np.arccos(y / 2) + np.arctan(0.3 * z) + np.sinh(x) - np.cosh(y) * np.tanh(z) + abs(y - 2))
            + (np.arctan2(x, y) + x**1.7 + 2**z + y**-1.5)
        )

    q, v = np.array([0.7, 1.1, -0.4]), np.array([0.3, -1.0, 0.5])
    system = Formula(
        coordinates=["E", "θ", "I"], parameters={"gamma": 0.3}, constraints=[text], q0=q, p0=v
    ).build()
    state, G = system.start[None], differences(g, q)
    assert system.linearise(state)[0] == pytest.approx(g(q), rel=1e-14)
    assert_allclose(system.jacobian(state)[0, 0], G, atol=1e-8)
    curvature = (g(q + 1e-4 * v) - 2 * g(q) + g(q - 1e-4 * v)) / 1e-8
    assert system.multiplier(state) == pytest.approx(curvature / (G @ G), rel=1e-5)


def test_a_written_ode_follows_its_closed_form():
    system = Ode(
        coordinates=["n", "import"], parameters={"r": 2}, rates=["r*n*(1 - n)", 1], q0=[0.1, 0]
    ).build()
    end = Propagator(system, Rk4())(system.start[None], 1.0)[0]
    assert_allclose(end, [1 / (1 + 9 * math.exp(-2)), 1], 1e-11)
    assert "import" not in repr((system.field.__code__.co_names, system.field.__code__.co_varnames))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"potential": "lamda*y1"}, r"'lamda\*y1'.*Did you mean 'lambda'"),
        ({"constraints": ["x1 - 1", "2*x1 - 2"]}, r"entry 2, '2\*x1 - 2', depends on those before it"),
        ({"constraints": ["m - 1"], "stiffness": 1}, "depends on no coordinate"),
        ({"constraints": []}, "use model=ode"),
        ({"masses": "n"}, "model.masses has 'n'"),
        ({"parameters": {"px1": 1}}, "'px1' stands for two things"),
        ({"q0": [0, 0, 1, 0]}, "not finite at model.q0"),
    ],
)
def test_a_faulty_system_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        replace(WRITTEN, **changes).build()

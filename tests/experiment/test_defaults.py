"""What nobody chose follows the model and the data, and not the paper."""

from dataclasses import replace

import numpy as np
import pytest

import bda_cli as bda
from bda_cli import Experiment, InputError, assimilate
from bda_cli.balance import Blend, Unbalanced
from bda_cli.experiment import Prior
from bda_cli.integrators import Rattle, Rk4, Verlet
from bda_cli.models import Lorenz63, Ode, PendulumChain
from bda_cli.observations import File

DRIFT = Ode(coordinates=["x"], parameters={"v": 1.0}, rates=["v"], q0=[0])


def test_a_file_is_taken_whole_unless_a_duration_is_stated(rng):
    times = 100.0 * np.arange(1, 11)
    values = 2 * times + 10 * rng.standard_normal(10)
    whole = Experiment(model=DRIFT, observations=File(data={"t": times, "x": values}, variance=100))
    assert assimilate(whole).series["time"][-1] == 1000
    assert assimilate(replace(whole, duration=500)).series["time"][-1] == 500
    fitted = bda.fit(replace(whole, estimate={"v": Prior()}), out="fit")
    assert fitted.parameters["v"]["value"] == pytest.approx(times @ values / (times @ times), abs=1e-4)


def test_the_integrator_and_the_balance_follow_each_change_of_the_model():
    ring = Experiment(model=Lorenz63())
    chain = replace(ring, model=PendulumChain())
    assert (ring.integrator, ring.balance) == (Rk4(), Unbalanced())
    assert (chain.integrator, chain.balance) == (Verlet(), Blend())
    assert Experiment(integrator=Rattle()).balance == Unbalanced()
    with pytest.raises(InputError, match="rk4 does not suit"):
        replace(Experiment(model=Lorenz63(), integrator=Rk4()), model=PendulumChain())


def test_they_follow_the_model_of_an_override_too():
    (result,) = bda.run(Experiment(model=Lorenz63(), duration=0.2), "model=double_pendulum")
    assert (result.status, "name: verlet" in result.config) == ("complete", True)

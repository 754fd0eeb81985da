"""A user's function that draws random numbers, or that raises an exception."""

from itertools import count

import numpy as np
import pytest

import bda_cli as bda
from bda_cli import Experiment, assimilate
from bda_cli.checks import tracking
from bda_cli.experiment import Prior
from bda_cli.filters import FreeRun
from bda_cli.models import Function
from bda_cli.observations import File


def test_a_random_walk_at_uneven_times_has_the_variance_of_its_time():
    times = 2.0 ** np.arange(6)
    walk = Function(step=lambda x, t, dt, rng: x + np.sqrt(dt) * rng.standard_normal(x.shape), q0=[0])
    observations = File(data={"t": times, "x1": np.zeros(6)}, variance=1, start="model")
    method = FreeRun(members=20_000, initial_variance=0)
    spread = assimilate(Experiment(model=walk, filter=method, observations=observations)).series[
        "forecast/spread"
    ]
    np.testing.assert_allclose(spread[:, 0] ** 2, times, rtol=0.04)


def test_a_check_that_fails_costs_no_result(monkeypatch):
    monkeypatch.setattr(tracking, "gravest", lambda history: 1 / 0)
    (result,) = bda.run("duration=0.5")
    assert (result.status, result.warning_codes) == ("complete", ["check-failed"])
    assert "ZeroDivisionError" in result.warnings[0]
    assert result.scores == assimilate(Experiment(duration=0.5)).scores


def test_a_model_that_fails_over_the_horizon_keeps_its_run():
    def step(x, t, dt):
        if t > 1.25:
            raise ValueError("no forcing so late")
        return 0.9 * x

    (result,) = bda.run(Experiment(model=Function(step=step, q0=[1], dt=0.1), duration=1, horizon=1))
    assert (result.status, len(result["horizon/mean"])) == ("complete", 3)
    assert "no forcing so late" in result.warnings[result.warning_codes.index("forecast-ends")]


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_model_that_fails_in_the_middle_of_a_fit_is_named_as_the_cause(share, rng):
    times = np.arange(1, 31) / 10
    data = {"t": times, "x1": np.exp(-times) + 0.01 * rng.standard_normal(30)}

    def fitted(out, limit):
        def step(x, t, dt, k):
            if next(calls) > limit:
                raise MemoryError("the licence server went away")
            return x * np.exp(-k * dt)

        calls = count()
        model = Function(step=step, q0=[1], parameters={"k": 2.0}, dt=0.1)
        experiment = Experiment(model=model, observations=File(data=data), estimate={"k": Prior()})
        return bda.fit(experiment, out=out), next(calls)

    whole, calls = fitted("whole", np.inf)
    broken, _ = fitted("broken", share * calls)
    assert (whole.status, broken.status) == ("complete", "failed")
    assert "the licence server went away" in broken.message

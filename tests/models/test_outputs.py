"""Outputs as sensors: glitches, wrapped angles, correlated errors, and the start that they give."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bda_cli import Experiment, assimilate, run
from bda_cli.balance import Project
from bda_cli.filters import Esrf, Letkf, Ukf
from bda_cli.integrators import Rk4
from bda_cli.models import Lagrangian, Lorenz96, Ode, PendulumChain
from bda_cli.observations import Synthetic
from tests import cases
from tests.cases import estimated, noisy, solved, within_errors


def test_a_film_with_glitches_gives_the_constants_and_names_the_rows():
    data, _, wild = cases.filmed()
    (result,) = run(cases.on(data, cases.PENDULUM, cases.PENDULUM_PRIORS, {"variance": 2.25}))
    assert (within_errors(result, w2=12.2625, c=0.12), result.scores["outliers"], result.warnings) == (
        True,
        18,
        [],
    )
    assert result.observations["notes"][-1].endswith("row " + ", ".join(map(str, wild + 1)))


@pytest.mark.parametrize("method", [Esrf(), Ukf()], ids=["esrf", "ukf"])
def test_a_wrapped_encoder_just_works(method):
    model = Lagrangian(
        coordinates=["th"],
        angles=["th"],
        parameters={"g": 9},
        kinetic="th_dot^2/2",
        potential="-g*cos(th)",
        q0=[0],
    )
    times = np.arange(120) / 20
    angle = solved(lambda t, z: [z[1], -9.81 * np.sin(z[0])], [3.1, 3], times)[0]
    wrapped = (noisy(angle, 0.01) + np.pi) % (2 * np.pi) - np.pi
    outcome = estimated({"t": times, "th": wrapped}, model, {"g": (9, 1)}, {"variance": 1e-4}, filter=method)
    assert (within_errors(outcome, g=9.81), outcome.parameters["g"]["std"] < 0.05, outcome.warnings) == (
        True,
        True,
        [],
    )


def test_the_start_comes_from_outputs_on_the_manifold():
    model = PendulumChain(size=1, outputs={"a": "atan2(x1, -y1)"}, angles=["a"])
    times = np.arange(60) / 50
    angle = solved(lambda t, z: [z[1], -9.81 * np.sin(z[0])], [-2.5, 1], times)[0]
    outcome = estimated(
        {"t": times, "a": noisy(angle, 1e-3)}, model, (), {"variance": 1e-6}, balance=Project()
    )
    assert_allclose(
        outcome.series["analysis/mean"][:, :2], np.transpose([np.sin(angle), -np.cos(angle)]), atol=4e-3
    )
    assert outcome.warnings == []


def test_correlated_errors_and_each_rows_own_give_the_weighted_mean():
    constant = Ode(coordinates=["x"], rates=[0], outputs={"y": "x"}, q0=[0])
    keys = {"filter": Ukf(initial_variance=1e8, inflation=1)}
    R = np.array([[1, 1.5], [1.5, 4]])
    both = estimated(
        {"t": [1], "x": [1], "y": [2]}, constant, (), {"start": "model", "covariance": R}, **keys
    ).series
    weights = np.linalg.solve(R, [1, 1])
    assert_allclose(
        [both["analysis/mean"][0, 0], both["analysis/spread"][0, 0] ** -2],
        [weights @ [1, 2] / weights.sum(), weights.sum()],
        rtol=1e-6,
    )
    columns = {"x": {"column": "cm", "scale": 0.01, "std": "error"}}
    rows = estimated(
        {"t": [1, 2], "cm": [100, 200], "error": [100, 50]},
        constant,
        (),
        {"start": "model", "columns": columns},
        **keys,
    )
    assert rows.series["analysis/mean"][-1, 0] == pytest.approx((1 + 4 * 2) / 5, rel=1e-6)


def test_outputs_are_localised_where_their_components_lie():
    outputs = {f"y{i}": f"(x{i} + x{i % 12 + 1})/2" for i in range(1, 13)}
    twin = Experiment(
        model=Lorenz96(size=12, outputs=outputs), integrator=Rk4(dt=0.05), duration=30, burn_in=10
    )
    assert_allclose(twin.model.build().outputs.locations, np.arange(12) + 0.5)
    local = replace(
        twin,
        filter=Letkf(members=7, half_width=3),
        observations=Synthetic(components="outputs", interval=0.05),
    )
    assert assimilate(local).scores["analysis_rmse"] < 0.2

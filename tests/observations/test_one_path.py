"""Scattered values, inputs and kinds of errors combine freely. The answers are Kalman's or SciPy's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.stats import truncnorm

import bda_cli as bda
from bda_cli import Experiment, InputError, assimilate
from bda_cli.experiment import Prior, Truth
from bda_cli.filters import Esrf, FreeRun
from bda_cli.models import Function, Ode
from bda_cli.observations import File, Points, Synthetic

START = np.array([1.0, 3, 2, 5])
STILL = Function(step=lambda x, t, dt: x, q0=START, fields=["c"])
EXACT = FreeRun(initial_variance=0)


@pytest.mark.parametrize("std", [None, 0.05])
def test_a_fit_to_scattered_values_is_scipys(std, rng):
    times = np.repeat(np.arange(1, 13) / 4, rng.integers(1, 5, 12))
    places = rng.uniform(0, 3, len(times))

    def predicted(k):
        return np.interp(places, range(4), START) * np.exp(-k * times)

    values = predicted(0.5) + 0.05 * rng.standard_normal(len(times))
    data = {"t": times, "x": places, "value": values} | ({"std": np.full(len(times), std)} if std else {})
    model = Function(
        step=lambda x, t, dt, k: x * np.exp(-k * dt), q0=START, fields=["c"], parameters={"k": 1}
    )
    observations = Points(data=data) if std else Points(data=data, variance=0.01)
    found = bda.fit(Experiment(model=model, observations=observations, estimate={"k": Prior()}), out="fit")
    best = least_squares(lambda k: predicted(k) - values, 1.0)
    variance = std**2 if std else 2 * best.cost / (len(times) - 1)
    error = np.sqrt(variance / (best.jac.T @ best.jac).item())
    assert (found.status, found.warnings) == ("complete", [])
    assert found.parameters["k"]["value"] == pytest.approx(best.x[0], abs=0.05 * error)
    assert found.parameters["k"]["std"] == pytest.approx(error, rel=0.01)


def analysed(members, value, **keys):
    """The mean after one value midway between the first two cells, and what the members predict for it."""
    observations = Points(data={"t": [1.0], "x": [0.5], "value": [value]}, **keys)
    method = Esrf(inflation=1.0, initial_ensemble=members)
    outcome = assimilate(Experiment(model=STILL, filter=method, observations=observations))
    return outcome.series["analysis/mean"][0], members[:, :2].mean(axis=1)


def test_a_scattered_value_with_a_lognormal_error_has_kalmans_analysis_of_its_logarithm(rng):
    members = START * np.exp(0.2 * rng.standard_normal((9, 4)))
    mean, predicted = analysed(members, 2.4, variance=0.01, errors={"c": "lognormal"})
    P = np.cov(members.T, np.log(predicted))
    miss = np.log(2.4) - np.log(predicted).mean()
    assert_allclose(mean, members.mean(axis=0) + P[-1, :-1] / (P[-1, -1] + 0.01) * miss)


@pytest.mark.parametrize(("value", "keys"), [(2.1, {"limits": {"c": [None, 2.1]}}), (">2.1", {})])
def test_a_scattered_value_at_a_limit_has_the_mean_of_the_truncated_normal(value, keys, rng):
    members = START + 0.3 * rng.standard_normal((9, 4))
    mean, predicted = analysed(members, value, variance=0.01, **keys)
    P = np.cov(members.T, predicted)
    spread = np.sqrt(P[-1, -1] + 0.01)
    miss = spread * truncnorm.mean((2.1 - predicted.mean()) / spread, np.inf)
    assert_allclose(mean, members.mean(axis=0) + P[-1, :-1] / spread**2 * miss)


def test_a_twin_draws_scattered_counts():
    observations = Points(count=500, errors={"c": "counts"})
    model = Function(step=lambda x, t, dt: x, q0=np.full(4, 7.0), fields=["c"])
    outcome = assimilate(Experiment(model=model, filter=EXACT, observations=observations, duration=1))
    values = outcome.series["observations/value"]
    assert_allclose([values.mean(), values.var(), np.abs(values % 1).max()], [7, 7, 0], atol=0.4)


def heated(x, t, dt, power):
    return x + power * dt


HEATED = Function(step=heated, q0=START, fields=["c"], inputs=["power"])


@pytest.mark.parametrize("form", ["column", "rows"])
def test_scattered_values_bring_their_inputs(form):
    table = pd.DataFrame({"t": [0, 1, 1, 3], "x": [0, 1, 2, 3], "field": "c", "value": 1.0, "std": 100.0})
    if form == "column":
        table["power"] = [2, -1, -1, 0]
    else:
        table = pd.concat([table, pd.DataFrame({"t": [0, 1], "field": "power", "value": [2, -1]})])
    outcome = assimilate(Experiment(model=HEATED, filter=EXACT, observations=Points(data=table)))
    assert_allclose(outcome.series["forecast/mean"], START + np.array([[0], [2], [0]]))


def test_an_input_cannot_have_two_values_at_once():
    data = {"t": [0, 0], "x": [0, 1], "value": [1, 1], "std": [1, 1], "power": [1, 2]}
    with pytest.raises(InputError, match="power has another value"):
        assimilate(Experiment(model=HEATED, observations=Points(data=data)))


@pytest.mark.parametrize(("hold", "integral"), [("previous", [0, 5, 4]), ("linear", [0, 4, 5.5])])
def test_a_function_gets_its_inputs_at_their_full_rate(hold, integral):
    data = {"t": np.arange(5), "power": [2, 3, 0, -1, 5], "c1": np.zeros(5)}
    observations = File(data=data, variance=1e6, every=2, hold=hold, start="model")
    outcome = assimilate(Experiment(model=HEATED, filter=EXACT, observations=observations))
    assert_allclose(outcome.series["forecast/mean"][:, 0], 1 + np.array(integral))


@pytest.mark.parametrize("kind", ["formulas", "function"])
def test_a_truth_with_inputs_takes_the_models_formulas_for_them(kind):
    truth = Ode(coordinates=["x"], inputs=["power"], rates=["power"], q0=[0])
    if kind == "function":
        truth = Function(step=heated, q0=[0], components=["x"], inputs=["power"], dt=0.001)
    model = Ode(
        coordinates=["x"],
        parameters={"w": 2.0},
        inputs=["power"],
        define={"phase": "w*t", "power": "cos(phase)"},
        rates=["0.9*power"],
        q0=[0],
    )
    observations = Synthetic(interval=0.5, variance=0.01)
    series = assimilate(
        Experiment(model=model, truth=Truth(model=truth), observations=observations, duration=2)
    ).series
    assert_allclose(series["truth/state"][:, 0], np.sin(2 * series["time"]) / 2, atol=1e-5)

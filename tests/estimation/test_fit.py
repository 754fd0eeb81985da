"""The fit, against exact likelihoods and known constants."""

import csv
import io
import json
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from bda_cli import Experiment, InputError, fit, load, run
from bda_cli.experiment import Fit, Prior
from bda_cli.filters import Ukf
from bda_cli.models import Lorenz96, Ode
from bda_cli.observations import Synthetic
from tests import cases
from tests.cases import Linear, noisy, solved, within_errors


def exported(bda, path):
    return list(csv.DictReader(io.StringIO(bda("export", path).out)))


def test_on_a_linear_model_it_is_the_exact_maximum():
    problem = Linear(rows=150)

    def cost(x):
        return ((x[0] - 3) / 2) ** 2 / 2 - problem.kalman(x[0], np.exp(x[1]), [0.05, np.exp(x[2])])[2]

    exact = minimize(cost, [4, -3, -0.5])
    result = fit(problem.experiment(Ukf(), {"k": (3, 2)}, fit=Fit(fixed=["process_noise_x"])))
    found = [result.parameters["k"], result.noise["variance_x"], result.noise["process_noise_v"]]
    values, stds = np.array([list(each.values()) for each in found]).T
    assert np.abs((values - [exact.x[0], *np.exp(exact.x[1:])]) / stds).max() < 0.1
    step = np.array([0.01, 0, 0])
    curvature = (cost(exact.x + step) + cost(exact.x - step) - 2 * exact.fun) / 0.01**2
    assert stds[0] == pytest.approx(
        curvature**-0.5, rel=0.2
    )  # the expected information, against the observed
    _, (smoothed, _), log_likelihood = problem.kalman(values[0], values[1], [0.05, values[2]])
    assert (result.fit["log_likelihood"], result.scores["log_likelihood"]) == pytest.approx(
        [log_likelihood] * 2, abs=2e-3
    )
    assert (result.fit["aic"], result.warnings) == (6 - 2 * result.fit["log_likelihood"], [])
    np.testing.assert_allclose(result["smoothed/mean"], smoothed, atol=1e-4)


def test_a_film_with_glitches_is_fitted_with_no_noise_level_given(bda):
    data, theta, _ = cases.filmed()
    np.savetxt("film.csv", np.transpose(list(data.values())), header="t x y")
    result = fit(cases.on(None, cases.PENDULUM, cases.PENDULUM_PRIORS, {"path": "film.csv"}), out="out")
    assert [result.parameters[name]["value"] for name in ("w2", "c")] == [
        pytest.approx(12.2625, abs=3e-3),
        pytest.approx(0.12, abs=1e-3),
    ]
    assert [result.noise[f"variance_{name}"]["value"] for name in "xy"] == pytest.approx([2.25] * 2, rel=0.15)
    assert (result.warnings, result.fit["converged"], result.fit["white"]) == ([], True, True)
    rows = exported(bda, "out")
    assert list(rows[0]) == [
        "t",
        *(name + end for name in ("theta", "omega", "x", "y") for end in ("", "_std")),
    ]
    assert np.sqrt(np.mean((np.array([float(row["theta"]) for row in rows]) - theta) ** 2)) < 1e-3

    (again,) = run(config="out/fitted.yaml")
    assert again.parameters["w2"]["value"] == pytest.approx(12.2625, abs=3e-3)
    assert again.scores["outliers"] == result.scores["outliers"] == 18
    assert run("filter=none", config="out/fitted.yaml")[0].status == "complete"
    assert json.loads(bda("show out --json").out)[0]["noise"] == result.noise


def test_white_scatter_is_put_down_to_the_measurements():
    model = Ode(coordinates=["x"], parameters={"a": 5}, rates=["-a*x"], q0=[0])
    data = {"t": np.arange(1, 101), "x": noisy(np.zeros(100), 1)}
    result = fit(
        cases.on(data, model, (), {"variance": 0.01, "start": "model"}, filter=Ukf(process_noise=10))
    )
    assert result.noise["variance_x"]["value"] == pytest.approx(np.mean(data["x"] ** 2))
    assert result.noise["process_noise_x"]["value"] == 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_parameters_that_the_data_cannot_separate_are_named():
    model = Ode(coordinates=["x"], parameters={"k": 1, "m": 1, "idle": 1}, rates=["-k/m*x"], q0=[3])
    times = np.arange(50) / 10
    priors = {"k": (1, 0.5, True), "m": (1, 0.5, True), "idle": (1, 1)}
    first, second = fit(
        cases.on({"t": times, "x": noisy(3 * np.exp(-times / 2), 0.01)}, model, priors)
    ).warnings
    assert "cannot separate k and m" in first
    assert "little about idle" in second


def test_twelve_yearly_counts_give_the_rates():
    model = Ode(
        coordinates=["hare", "lynx"],
        positive=["hare", "lynx"],
        parameters=dict.fromkeys("abcd", 1),
        rates=["(a - b*lynx)*hare", "(d*hare - c)*lynx"],
        q0=[30, 4],
    )
    counts = solved(
        lambda t, z: [(0.55 - 0.028 * z[1]) * z[0], (0.024 * z[0] - 0.8) * z[1]], [33, 5], np.arange(12)
    ).round(1)
    priors = {"a": (1, 0.5, True), "b": (0.05, 0.03, True), "c": (1, 0.5, True), "d": (0.05, 0.03, True)}
    result = fit(
        cases.on(
            {"Year": 2000 + np.arange(12), "hare": counts[0], "lynx": counts[1]},
            model,
            priors,
            {"variance": 25},
        )
    )
    assert [each["value"] for each in result.parameters.values()] == pytest.approx(
        [0.55, 0.028, 0.8, 0.024], rel=0.01
    )


def test_an_epidemic_is_forecast_by_date_with_the_parameters_errors(bda):
    model = Ode(
        coordinates=["S", "I", "R"],
        positive=["S", "I", "R"],
        parameters={"beta": 0.4, "gamma": 0.15, "N": 1e5},
        rates=["-beta*S*I/N", "beta*S*I/N - gamma*I", "gamma*I"],
        q0=[99950, 50, 0],
    )
    ill = solved(
        lambda t, z: [-3e-6 * z[0] * z[1], 3e-6 * z[0] * z[1] - 0.1 * z[1]], [99950, 50], np.arange(49)
    )[1]
    data = {"date": np.datetime64("2026-03-01") + np.arange(35), "I": noisy(ill[:35], 40)}
    result = fit(
        cases.on(
            data,
            model,
            {"beta": (0.4, 0.15, True), "gamma": (0.15, 0.05, True)},
            {"time_unit": "day"},
            horizon=14,
        )
    )
    last = exported(bda, result.path)[-1]
    assert (last["t"], within_errors(result, beta=0.3, gamma=0.1), result.warnings) == (
        "2026-04-18",
        True,
        [],
    )
    assert abs(float(last["I"]) - ill[-1]) < 3 * float(last["I_std"]) < 0.15 * ill[-1]


def recordings():
    times = np.arange(60) / 10
    for seed, start in enumerate([3, 7]):
        np.savetxt(
            f"{seed}.csv", np.transpose([times, noisy(start * np.exp(-times / 2), 0.05, seed)]), header="t x"
        )
    return cases.on(None, cases.decay().model, {"a": (1, 0.5)}, {"path": ["0.csv", "1.csv"]})


def test_recordings_share_their_parameters(bda):
    both, one = fit(recordings(), out="both"), fit(recordings(), "observations.path=0.csv")
    assert within_errors(both, a=0.5)
    assert both.parameters["a"]["std"] < 0.6 * one.parameters["a"]["std"]
    assert [each.parameters for each in load("both")] == [both.parameters] * 2
    assert "1.csv" in bda("show both").out


def test_ctrl_c_keeps_the_best_point(monkeypatch):
    def interrupting(so_far):
        signal.raise_signal(signal.SIGINT)
        while True:
            so_far.best.likelihood(so_far.best.point.x[None])

    monkeypatch.setattr("bda_cli.fitting.search._without_glitches", interrupting)
    with pytest.raises(KeyboardInterrupt):
        fit(recordings(), "observations.path=1.csv", out="out")
    (result,) = load("out")
    assert result.parameters["a"]["value"] == pytest.approx(0.5, abs=0.05)
    assert "did not converge" in result.warnings[0]
    assert Path("out/fitted.yaml").exists()


def test_a_twin_shows_what_an_experiment_could_identify(bda):
    twin = cases.decay(
        estimate={"a": Prior(mean=1, std=0.5)}, observations=Synthetic(variance=0.01), duration=5, repeats=3
    )
    fit(twin, out="out", workers=2)
    assert all(within_errors(result, a=1 / 3) for result in load("out"))
    assert "scatter between seeds" in bda("show out").out


def test_a_large_model_is_refused_at_once():
    with pytest.raises(InputError, match="filter=letkf"):
        fit(Experiment(model=Lorenz96(size=5000)))
    assert not Path("outputs").exists()


def test_an_exported_name_stays_text(bda):
    from bda_cli.models import Function

    model = Function(step=lambda x, t, dt: x, q0=[1], components=["=cmd()"])
    (result,) = run(replace(Experiment(model=model), duration=0.2))
    assert list(exported(bda, result.path)[0]) == ["t", "'=cmd()", "'=cmd()_std"]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_chaos_does_not_make_the_error_bars_too_sharp(seed):
    found = fit("model=lorenz63", "duration=25", "estimate.rho={mean:26,std:3}", f"seed={seed}")
    assert within_errors(found, rho=28)
    assert "rough-likelihood" not in found.warning_codes


def test_a_chaotic_fit_that_stays_rough_says_that_its_errors_do_not_hold():
    keys = "duration=25", "observations.variance=10", "seed=1"
    found = fit("model=lorenz63", "estimate.rho={mean:26,std:3}", *keys)
    assert not within_errors(found, rho=28)
    assert "rough-likelihood" in found.warning_codes

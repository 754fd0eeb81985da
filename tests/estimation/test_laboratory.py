"""Fits to data as laboratories have them, against closed forms and SciPy."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bda_cli
from bda_cli import InputError
from bda_cli.fitting.problem import Problem
from bda_cli.fitting.rules import Rules
from bda_cli.results.tables import rounded


def curve(formula, guesses, *keys, **columns):
    pd.DataFrame(columns).to_csv("data.csv", index=False)
    model = [f"model.parameters.{name}={value}" for name, value in guesses.items()]
    model += ["model=ode", f"model.outputs.y='{formula}'", *(f"estimate.{name}={{}}" for name in guesses)]
    return bda_cli.fit(*model, "observations=file", "observations.path=data.csv", *keys)


def test_a_line_through_unsorted_replicates_has_the_closed_form_and_students_interval(rng, bda):
    t = rng.permutation(np.repeat([-1.0, 0, 2, 5], 3))
    y = 1 + 2 * t + rng.normal(0, 0.5, 12)
    fit = curve("a + b*t", {"a": 0, "b": 1}, "fit.profile=[b]", t=t, y=y)
    line = stats.linregress(t, y)
    reach = stats.t.ppf(0.975, 10) * line.stderr
    expected = {
        "value": line.slope,
        "std": line.stderr,
        "lower": line.slope - reach,
        "upper": line.slope + reach,
    }
    assert fit.parameters["b"] == pytest.approx(expected, rel=2e-4)
    assert (fit.warnings, len(fit.fit["candidates"])) == ([], 1)
    assert "profile-likelihood interval of b" in bda("show").out
    assert "seed_0_profiles.png" in bda("plot").out


def test_a_narrow_curved_valley_is_followed_to_its_end(rng):
    t = np.arange(50.0, 130, 5)

    def meyer(t, a, b, c):
        return a * np.exp(b / (t + c))

    y = meyer(t, 0.005, 6000, 340) + rng.normal(0, 3, len(t))
    values, covariance = optimize.curve_fit(meyer, t, y, (0.005, 6000, 340), xtol=1e-14, ftol=1e-14)
    fit = curve("a*exp(b/(t + c))", {"a": 0.02, "b": 4000, "c": 250}, t=t, y=y)
    for name, value, std in zip("abc", values, np.sqrt(covariance.diagonal()), strict=True):
        assert fit.parameters[name]["value"] == pytest.approx(value, abs=0.01 * std)
        assert fit.parameters[name]["std"] == pytest.approx(std, rel=0.01)


def test_a_rate_whose_guess_has_a_tiny_slope_is_still_found(rng):
    t = np.arange(0.0, 330, 10)

    def osborne(t, a, b, c, k, m):
        return a + b * np.exp(-k * t) + c * np.exp(-m * t)

    truth = 0.4, 2, -1.5, 0.013, 0.022
    y = osborne(t, *truth) + rng.normal(0, 0.001, len(t))
    values, covariance = optimize.curve_fit(osborne, t, y, truth, xtol=1e-14, ftol=1e-14)
    guesses = {"a": 50, "b": 150, "c": -100, "k": 1, "m": 2}  # at the second row, exp(−mt) is 2e-9
    fit = curve("a + b*exp(-k*t) + c*exp(-m*t)", guesses, t=t, y=y)
    for name, value, std in zip(guesses, values, np.sqrt(covariance.diagonal()), strict=True):
        assert fit.parameters[name]["value"] == pytest.approx(value, abs=0.01 * std)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12, 1e23])
def test_an_offset_that_is_guessed_as_0_is_found_in_any_unit(unit, rng):
    t = np.arange(1.0, 13)
    y = unit * (3 + 2 * t + rng.normal(0, 0.1, 12))
    line = stats.linregress(t, y)
    fit = curve("a + b*t", {"a": 0, "b": f"{unit:.1e}"}, t=t, y=y)
    expected = {"value": line.intercept, "std": line.intercept_stderr}
    assert fit.parameters["a"] == pytest.approx(expected, rel=1e-4, abs=0)
    assert fit.warnings == []


@pytest.mark.parametrize("formula", ["a*t*b/b", "(a + b)*t - b*t"])
@pytest.mark.parametrize("std", [0.1, 1e-5])
def test_a_slope_that_is_only_rounding_moves_nothing_and_widens_no_error(formula, std, rng):
    t = np.exp(np.linspace(0, 4, 12))
    y = 2 * t + rng.normal(0, std, 12)
    slope = t @ y / (t @ t)
    variance = np.sum((y - slope * t) ** 2) / (12 - 2)
    fit = curve(formula, {"a": 1, "b": 7.3}, t=t, y=y)
    assert fit.parameters["a"] == pytest.approx(
        {"value": slope, "std": np.sqrt(variance / (t @ t))}, rel=1e-3
    )
    assert fit.parameters["b"]["value"] == 7.3
    assert fit.warning_codes == ["unseen"]


@pytest.mark.parametrize("errors", ["counts", "lognormal", "proportional"])
def test_nor_does_such_a_slope_under_other_errors(errors, rng):
    t = np.arange(1.0, 13)
    data = {"t": t, "y": rng.poisson(50 * t)}
    key = f"observations.errors.y={errors}"
    plain = curve("a*t", {"a": 30}, key, **data)
    fit = curve("a*t*b/b", {"a": 30, "b": 7.3}, key, **data)
    expected = plain.parameters["a"]
    assert fit.parameters["a"]["value"] == pytest.approx(expected["value"], abs=0.05 * expected["std"])
    assert fit.parameters["b"]["value"] == pytest.approx(7.3, rel=1e-12)
    assert fit.warning_codes == ["unseen"]


def test_a_negative_mean_explains_no_count(rng):
    t = np.arange(1.0, 13)
    y = rng.poisson(50 * t)
    fit = curve("a*t", {"a": -10}, "observations.errors.y=counts", t=t, y=y)
    assert fit.parameters["a"]["value"] == pytest.approx(y.sum() / t.sum(), rel=1e-4)


@pytest.mark.parametrize("keys", [(), ("observations.duplicates=mean",)])
def test_each_replicate_has_its_own_error(keys):
    y, std = np.array([10, 110, 10.4, 9.6]), np.array([1, 100, 1, 1])
    fit = curve("a + 0*t", {"a": 20}, "observations.columns.y.std=s", *keys, t=[1, 1, 2, 3], y=y, s=std)
    expected = {"value": np.average(y, weights=std**-2.0), "std": np.sum(std**-2.0) ** -0.5}
    assert fit.parameters["a"] == pytest.approx(expected, rel=1e-4)


def test_subjects_share_some_parameters_and_not_others(rng, bda):
    t = np.tile(np.arange(1.0, 6), 3)
    design = np.column_stack([t, np.eye(3).repeat(5, axis=0)])
    y = design @ [2, 1, 4, 9] + rng.normal(0, 0.1, 15)
    keys = "observations.group=who", "estimate.a.each=true"
    fit = curve("a + b*t", {"a": 0, "b": 1}, *keys, who=np.repeat(["Ann", "Bo", "7"], 5), t=t, y=y)
    found = [fit.parameters[name]["value"] for name in ("b", "a[Ann]", "a[Bo]", "a[7]")]
    assert found == pytest.approx(np.linalg.lstsq(design, y)[0], rel=1e-4)
    assert "\nBo " in bda("show").out


def test_a_stiff_model_gets_the_stiff_integrator_unless_one_is_chosen(bda):
    Path("data.csv").write_text(
        "t,x\n" + "".join(f"{t},{np.exp(-0.3 * t) + 0.002 * (-1) ** t}\n" for t in range(1, 9))
    )
    Path("stiff.yaml").write_text(
        "model: {name: ode, coordinates: [x, fast], parameters: {k: 0.5}, q0: [1, 1],"
        " rates: [-k*fast, 1.0e6*(x - fast)]}\n"
        "observations: {name: file, path: data.csv, start: model}\nestimate: {k: {}}\n"
        "fit: {fixed: [process_noise]}\n"
    )
    assert "takes integrator=stiff" in bda("fit --config stiff.yaml --out out").err
    assert bda_cli.load("out")[0].parameters["k"]["value"] == pytest.approx(0.3, abs=0.003)
    assert (
        "takes integrator"
        not in bda("run --config stiff.yaml integrator=rk4 estimate.k.std=1 duration=1").err
    )


def test_an_unconverged_fit_says_only_that_and_exits_with_1(bda, monkeypatch):
    monkeypatch.setattr(Problem, "of", partial(Problem.of, rules=Rules(passes=1, patient_passes=1)))
    t = np.arange(50.0, 130, 2)
    fit = curve("a*exp(b/(t + c))", {"a": 2, "b": 4e3, "c": 25e2}, t=t, y=0.005 * np.exp(6000 / (t + 340)))
    assert fit.warning_codes == ["fit-unconverged"]
    Path("again.yaml").write_text(
        "model: {name: ode, parameters: {a: 2, b: 4000, c: 2500}, outputs: {y: a*exp(b/(t + c))}}\n"
        "observations: {name: file, path: data.csv}\nestimate: {a: {}, b: {}, c: {}}\n"
    )
    assert bda("fit --config again.yaml").code == 1


def test_values_that_all_lie_at_a_limit_give_no_index_error():
    with pytest.raises(InputError, match="at a limit"):
        curve("a*t", {"a": 1}, t=[1, 2, 3], y=["<1", "<1", "<1"])
    keys = "model=lorenz63", "observations=file", "observations.path=data.csv", "observations.variance=1"
    assert bda_cli.run(*keys)[0].status == "complete"
    assert "check-failed" not in bda_cli.load()[0].warning_codes


def test_process_noise_is_tried_although_the_output_has_no_slope_at_the_start(rng):
    t = np.arange(1.0, 21)
    pd.DataFrame({"t": t, "y": (0.5 * t) ** 2 + rng.normal(0, 0.1, 20)}).to_csv("data.csv", index=False)
    model = "model=ode", "model.coordinates=[x]", "model.rates=[v]", "model.q0=[0]", "model.outputs.y=x^2"
    keys = "model.parameters.v=0.4", "estimate.v={}", "observations=file", "observations.path=data.csv"
    assert any(each["process_noise"] for each in bda_cli.fit(*model, *keys).fit["candidates"])


def test_no_value_is_rounded_away():
    assert rounded(37.2, 4321) == ("37", "4300")


@pytest.mark.long
def test_the_profile_of_a_skewed_problem_holds_the_truth_95_times_in_100():
    t = np.array([0.2, 0.4, 0.6, 0.9, 1.2, 1.6, 2.0, 2.5])
    held = 0
    for seed in range(200):
        y = 2 * t / (1.5 + t) + np.random.default_rng(seed).normal(0, 0.06, 8)
        found = curve("V*t/(K + t)", {"V": 1, "K": 1}, "fit.profile=[K]", "output.series=false", t=t, y=y)
        held += found.parameters["K"].get("lower", -np.inf) < 1.5 < found.parameters["K"].get("upper", np.inf)
    print(held)
    assert 184 <= held <= 196

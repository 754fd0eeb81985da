"""What the user states is a fact: textbook problems, against SciPy's least squares and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

from bda_cli import Experiment, InputError, assimilate, fit, run, track
from bda_cli.balance import Project
from bda_cli.experiment import Prior
from bda_cli.filters import Esrf, Ukf
from bda_cli.integrators import Propagator, Rk4, Stiff, Verlet
from bda_cli.models import Formula, Function, Lagrangian, Ode, PendulumChain
from bda_cli.observations import File, Synthetic
from tests import cases
from tests.cases import noisy, solved, within_errors

DOSE = Ode(
    coordinates=["gut", "central"],
    parameters={"ka": 1.0, "ke": 0.1, "V": 25},
    rates=["-ka*gut", "ka*gut - ke*central"],
    outputs={"conc": "central/V", "half_life": "log(2)/ke"},
    q0=[100, 0],
)
HOURS = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 18, 24])
DECAY = Ode(coordinates=["x"], parameters={"k": 0.3, "x0": 2.0}, rates=["-k*x"], q0=[5])


def bateman(t, ka, ke, V):
    return 100 * ka / (V * (ka - ke)) * (np.exp(-ke * t) - np.exp(-ka * t))


DOSED = {"t": HOURS, "conc": noisy(bateman(HOURS, 1.2, 0.15, 30), 0.05)}


def fitted(data, model, observations=(), **priors):
    estimate = {name: Prior(**keys) for name, keys in priors.items()}
    return fit(
        Experiment(
            model=model, observations=File(data=data, **dict(observations)), estimate=estimate, duration=None
        )
    )


def chosen(result):
    (candidate,) = (each for each in result.fit["candidates"] if each["chosen"])
    return candidate["start"], candidate["process_noise"]


def table(found):
    return np.array([list(each.values()) for each in found.values()]).T


def test_the_plain_fit_is_least_squares_with_its_errors(bda):
    values, covariance = curve_fit(bateman, *DOSED.values(), [1, 0.1, 25])
    result = fitted(DOSED, DOSE, ka={"min": 0.5}, ke={"max": 0.5}, V={})
    np.testing.assert_allclose(table(result.parameters), [values, np.sqrt(covariance.diagonal())], rtol=5e-3)
    assert (chosen(result), result.warnings) == (("given", False), [])
    ke, error = table(result.parameters)[:, 1]
    assert list(result.derived["half_life"].values()) == pytest.approx(
        [np.log(2) / ke, np.log(2) * error / ke**2], rel=1e-4
    )
    assert "V rests on the given start" in " ".join(result.fit["notes"])
    assert "↑ chosen" in bda("show").out
    assert json.loads(bda("show --json").out)[0]["fit"]["candidates"][0]["parameters"] == result.parameters


def test_a_rival_optimum_is_reported():
    result = fitted(
        DOSED,
        DOSE,
        ka={"mean": 0.5, "positive": True},
        ke={"mean": 0.4, "positive": True},
        V={"mean": 12, "positive": True},
    )
    assert result.warning_codes == ["rival-optimum"]  # ka and ke can change places


def test_a_run_keeps_a_start_that_the_data_agree_with():
    priors = {"ka": (1, 0.3, True), "ke": (0.15, 0.05, True), "V": (25, 8, True)}
    outcome = cases.estimated(DOSED, DOSE, priors, {"variance": 0.0025}, filter=Ukf())
    assert (within_errors(outcome, V=30), outcome.parameters["V"]["std"] < 1.2) == (True, True)


def test_a_wrong_start_is_estimated_and_printed(bda):
    times = np.arange(2, 40) / 4
    data = {"t": times, "x": noisy(3 * np.exp(-0.5 * times), 0.02)}
    (k, x0), covariance = curve_fit(lambda t, k, x0: x0 * np.exp(-k * t), *data.values())
    result = fitted(data, DECAY, k={})
    assert chosen(result) == ("estimated", False)
    found = table(result.parameters | result.fit["start"])
    np.testing.assert_allclose(found, [[k, x0], np.sqrt(covariance.diagonal())], rtol=5e-3)
    assert "start" in bda("show").out
    as_formula = fitted(data, replace(DECAY, q0=["x0"]), k={}, x0={})
    assert chosen(as_formula) == ("given", False)
    np.testing.assert_allclose(table(as_formula.parameters), found, rtol=5e-3)


@pytest.mark.parametrize(
    ("first", "t0", "holds_at"), [(1, None, 0), (100, None, 100), (100, 99, 99), (1, 2, 2)]
)
def test_the_start_holds_at_t0(first, t0, holds_at):
    times = first + np.arange(10.0)
    data = {"t": times, "x": np.ones(10)}
    free = ("filter=none", "filter.initial_variance=0", "observations.start=model", "observations.variance=1")
    (result,) = run(cases.on(data, replace(DECAY, t0=t0)), *free)
    np.testing.assert_allclose(
        result["analysis/mean"][:, 0], 5 * np.exp(-0.3 * (times[times >= holds_at] - holds_at)), rtol=1e-4
    )


def test_t0_may_be_a_date():
    data = {"date": np.datetime64("2026-03-03") + np.arange(4), "x": np.ones(4)}
    keys = {"start": "model", "time_unit": "day", "variance": 1}
    outcome = cases.estimated(
        data, replace(DECAY, t0="2026-03-01"), (), keys, filter=Ukf(initial_variance=0, inflation=1)
    )
    assert outcome.series["analysis/mean"][0, 0] == pytest.approx(5 * np.exp(-0.6), rel=1e-4)


def test_process_noise_is_taken_where_the_data_demand_it(rng):
    level = 5 + np.cumsum(0.3 * rng.standard_normal(300))
    result = fitted(
        {"t": np.arange(1, 301), "x": noisy(level, 0.5, 1)}, replace(DECAY, parameters={"k": 0.0})
    )
    assert chosen(result) == ("given", True)
    assert (np.abs(table(result.noise)[0] - [0.25, 0.09]) < 3 * table(result.noise)[1]).all()


def test_a_start_of_0_is_given_up_for_a_level_that_wanders_far_from_it(rng):
    level = 20 + np.cumsum(0.1 * rng.standard_normal(150))
    # A large k would hide that start before the first row.
    model = replace(DECAY, rates=["-k*(x - 20)"], q0=[0])
    result = fitted({"t": np.arange(1, 151), "x": noisy(level, 0.1, 1)}, model, k={})
    assert chosen(result) == ("estimated", True)
    assert within_errors(result, k=0)
    assert result.fit["start"]["x"]["value"] == pytest.approx(20, abs=0.5)


def test_widening_a_prior_does_not_move_its_guess():
    idle = Ode(coordinates=["x"], parameters={"a": 1}, rates=["-x"], q0=[1])
    found = fitted(
        {"t": np.arange(9), "x": noisy(np.exp(-np.arange(9)), 0.01)},
        idle,
        a={"mean": 1, "std": 1000, "positive": True},
    )
    assert found.parameters["a"]["value"] == pytest.approx(1)


def test_a_prior_that_pulls_and_a_bound_that_binds_are_named():
    data = {"t": np.arange(30), "x": noisy(5 * np.exp(-0.001 * np.arange(30)), 0.1)}
    assert fitted(data, DECAY, k={"mean": 0.05, "std": 0.03, "positive": True}).warning_codes == [
        "prior-pulls"
    ]
    bounded = fitted(data, DECAY, {"start": "model"}, k={"mean": 0.05, "min": 0.0015})
    assert (bounded.parameters["k"]["value"], bounded.warning_codes[0]) == (
        pytest.approx(0.0015, rel=1e-14),
        "at-bound",
    )
    with pytest.raises(InputError, match=r"estimate\.k\.std is missing"):
        assimilate(Experiment(model=DECAY, estimate={"k": Prior(mean=1)}))


def test_a_glitch_among_few_values_is_rejected_and_a_real_change_is_not():
    times = np.arange(20) / 4
    clean = noisy(5 * np.exp(-0.3 * times), 0.01)
    glitch = fitted({"t": times, "x": clean + (times == 2)}, DECAY, k={})
    assert (glitch["observations/rejected"][:, 0].nonzero()[0].tolist(), within_errors(glitch, k=0.3)) == (
        [8],
        True,
    )
    dosed = fitted({"t": times, "x": clean + (times >= 2) * np.exp(-0.3 * (times - 2))}, DECAY, k={})
    assert not dosed["observations/rejected"].any()


def test_sigma_points_beyond_the_models_domain_end_nothing():
    model = Ode(coordinates=["x"], parameters={"a": 1.0}, rates=["-sqrt(a)*x"], q0=[5])
    data = {"t": np.arange(20) / 4, "x": noisy(5 * np.exp(-np.arange(20) / 8), 0.02)}
    result = fitted(data, model, a={"mean": 1, "std": 5})
    assert (result.status, within_errors(result, a=0.25)) == ("complete", True)


def test_a_tracker_from_a_fit_knows_the_parameters_errors():
    data = {"t": np.arange(8) / 4, "x": noisy(5 * np.exp(-0.3 * np.arange(8) / 4), 0.2)}
    result = fitted(data, DECAY, k={})
    k, error = result.parameters["k"].values()
    ahead = track("filter.initial_variance=0", config=result.path.with_name("fitted.yaml")).predict(5)
    assert ahead.std["x"] == pytest.approx(5 * 5 * np.exp(-5 * k) * error, rel=0.05)


@pytest.mark.parametrize("integrator", [Rk4(dt=0.7), Stiff()], ids=repr)
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("200*(sign(t - 20.7) - sign(t - 20.75))/2", 10),
        ("max(0, 1 - abs(t - 20.3)/0.01)", 0.01),
        ("max(0, 1 - ((t - 20.3)/0.01)^2)", 0.04 / 3),
        ("(1 + sign(sin(2*pi*t) - 0.999))/2", 30 * np.arccos(0.999) / np.pi),
        ("1 + sign(t - 21)", 18),
    ],
)
def test_no_switch_in_time_is_stepped_over(pulse, area, integrator):
    system = Ode(coordinates=["c"], rates=[pulse], q0=[0]).build()
    assert Propagator(system, integrator)(system.start[None], 30).item() == pytest.approx(area, rel=1e-6)


def test_nor_is_one_in_a_force():
    push = {"x": "1000*(sign(t - 0.1234) - sign(t - 0.1235))/2"}
    system = Formula(coordinates=["x", "y"], constraints=["y"], forces=push, q0=[0, 0]).build()
    assert Propagator(system, Verlet())(system.start[None], 0.2)[0, 2] == pytest.approx(0.1)


def test_the_time_of_a_switch_is_fitted():
    def curve(t, k, ts):
        return 2 / k * (1 - np.exp(-k * np.maximum(t - ts, 0)))

    data = {"t": np.arange(30.0), "c": noisy(curve(np.arange(30.0), 0.3, 11.4), 0.05)}
    model = Ode(coordinates=["c"], parameters={"k": 0.2, "ts": 10}, rates=["-k*c + 1 + sign(t - ts)"], q0=[0])
    values, covariance = curve_fit(curve, *data.values(), [0.3, 11.4])
    np.testing.assert_allclose(
        table(fitted(data, model, k={}, ts={}).parameters),
        [values, np.sqrt(covariance.diagonal())],
        rtol=5e-3,
    )


def turned(x, t, dt):
    for _ in range(round(dt / 0.05)):
        x = x @ [[np.cos(0.05), -np.sin(0.05)], [np.sin(0.05), np.cos(0.05)]]
    return x


def test_a_step_that_rounds_dt_gets_no_shorter_one():
    series = assimilate(
        Experiment(model=Function(step=turned, q0=[1, 0]), observations=Synthetic(interval=0.05), duration=2)
    ).series
    np.testing.assert_allclose(series["truth/state"][:, 0], np.cos(series["time"]), atol=1e-9)


def test_a_fixed_step_is_the_only_one():
    sizes = set()
    model = Function(step=lambda x, t, dt: sizes.add(dt) or turned(x, t, dt), q0=[1, 0], dt=0.05)
    outcome = assimilate(
        Experiment(model=model, observations=Synthetic(components=["x1"]), duration=2, horizon=0.33)
    )
    assert (sizes, outcome.warnings) == ({0.05}, [])
    with pytest.raises(InputError, match="no whole number"):
        assimilate(Experiment(model=model, observations=Synthetic(interval=0.12)))


def test_a_step_that_the_truth_shares_is_not_warned_of():
    euler = Function(step=lambda x, t, dt: x + dt * (x[:, ::-1] * [1, -1] - 0.05 * x), q0=[1, 0])
    assert assimilate(Experiment(model=euler, integrator=Rk4(dt=0.1), duration=30)).warnings == []


def test_a_vibration_of_the_truth_that_balancing_removes_is_named():
    model = PendulumChain(stiffness=(1, 0.04), p0=[5, 0, 0, 0])
    assert assimilate(Experiment(model=model, balance=Project(), duration=30)).warning_codes == [
        "truth-vibrates"
    ]


def test_auto_inflation_copes_with_model_error():
    def rates(t, z):
        x, y = z[:8], z[8:]
        slow = (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 20 - y.reshape(8, 32).sum(axis=1)
        return np.r_[slow, -100 * np.roll(y, -1) * (np.roll(y, -2) - np.roll(y, 1)) - 10 * y + x.repeat(32)]

    times = np.arange(440) / 20
    truth = solved(
        rates, noisy(np.r_[np.full(8, 5.0), np.zeros(256)], 0.1), times, "RK45", rtol=1e-4, atol=1e-4
    )[:8, 40:]
    names, values = [f"x{i}" for i in range(8)], noisy(truth, 0.1**0.5)
    closed = [
        f"(x{(i + 1) % 8} - x{(i - 2) % 8})*x{(i - 1) % 8} - x{i} + 20 - (0.74 + 0.82*x{i})" for i in range(8)
    ]
    model, data = (
        Ode(coordinates=names, rates=closed, q0=truth[:, 0]),
        {"t": times[:400], **dict(zip(names, values, strict=True))},
    )
    auto, fixed = (
        np.sqrt(
            np.mean(
                (
                    cases.estimated(data, model, (), {"variance": 0.1}, filter=Esrf(inflation=f)).series[
                        "analysis/mean"
                    ]
                    - truth.T
                )[100:]
                ** 2
            )
        )
        for f in ("auto", 1.3)
    )
    assert auto < 1.25 * fixed


def test_an_angle_is_found_again_after_a_long_gap():
    times = np.r_[np.arange(30), 400 + np.arange(30)] / 10
    angle = np.where(times < 10, 2 * times, 1 + 2.8 * times)
    model = Ode(coordinates=["a", "w"], rates=["w", "0"], q0=[0, 2], angles=["a"])
    data = {"t": times, "a": noisy(angle, 0.05) % (2 * np.pi)}
    series = cases.estimated(
        data, model, (), {"variance": 0.0025}, filter=Esrf(process_noise={"w": 0.05})
    ).series
    assert abs(series["analysis/mean"][-1, 1] - 2.8) < 3 * series["analysis/spread"][-1, 1] < 0.6


def test_a_velocity_may_start_from_a_formula():
    model = Lagrangian(
        coordinates=["a"],
        parameters={"w": 2},
        define={"twice": "2*w"},
        kinetic="a_dot^2/2",
        q0=[0],
        v0=["twice"],
    )
    assert model.build().with_parameters({"w": 3}).start.tolist() == [0, 6]


def test_the_papers_symbol_is_answered_with_its_key():
    with pytest.raises(InputError, match=r"balance\.weight"):
        run("balance=penalty", "balance.ell=10")


@pytest.mark.long
@pytest.mark.parametrize("start", [3, 5], ids=["exact", "far off"])
def test_the_intervals_cover(start):
    times, inside = np.arange(1, 21) / 4, 0
    for seed in range(200):
        data = {"t": times, "x": noisy(3 * np.exp(-0.5 * times), 0.05, seed)}
        value, std = fitted(data, replace(DECAY, q0=[start]), k={}).parameters["k"].values()
        inside += abs(value - 0.5) < 1.96 * std
    assert 180 <= inside <= 198

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bda_cli import Experiment, InputError, assimilate, fit, track
from bda_cli.balance import BALANCES, Project
from bda_cli.filters import FILTERS, Ukf
from bda_cli.integrators import INTEGRATORS, Propagator, Rk4, Stiff, Verlet
from bda_cli.models import Formula, Function, Lagrangian, Ode
from bda_cli.observations import Synthetic
from tests import cases


def path(model, times, integrator=None, starts=None):
    """(time, member, component)"""
    propagator = Propagator(model.build(), integrator or Rk4(dt=0.01))
    starts = propagator.system.start[None] if starts is None else np.array(starts, float)
    return propagator.through(starts, propagator.stretches(0.0, np.array(times, float)))


def ball(e=0.8, direction="down", q0=(1.5, 0)):
    event = {"when": "y", "direction": direction, "set": {"v": "-e*v"}}
    return Ode(coordinates=["y", "v"], parameters={"e": e}, rates=["v", -9.81], events=[event], q0=q0)


def height(times, e=0.8, start=1.5):
    speed, heights = np.sqrt(2 * 9.81 * start), []
    for t in times:
        v, left = speed, t + speed / 9.81
        while left > 2 * v / 9.81 and v > 1e-12:
            v, left = e * v, left - 2 * v / 9.81
        heights.append(max(v * left - 9.81 * left**2 / 2, 0))
    return np.array(heights)


@pytest.mark.parametrize("integrator", [Rk4(dt=0.05), Stiff()])
@pytest.mark.parametrize("direction", ["down", "both"])
@pytest.mark.parametrize("e", [0.0, 0.8, 0.97])
def test_each_member_bounces_at_its_own_time_and_comes_to_rest(e, direction, integrator):
    times, starts = np.append(np.arange(1, 30) / 7, [60, 61]), np.linspace(0.5, 1.5, 23)
    found = path(ball(e, direction), times, integrator, np.column_stack([starts, 0 * starts]))
    np.testing.assert_allclose(found[..., 0].T, [height(times, e, each) for each in starts], atol=1e-6)
    assert found[..., 0].min() >= 0
    np.testing.assert_allclose(found[-1], 0, atol=1e-2)


def test_a_formula_that_starts_at_zero_has_not_crossed_it():
    assert path(ball(direction="both", q0=[0, 5]), [0.5])[0, 0, 0] == pytest.approx(2.5 - 9.81 / 8)


def test_a_crossing_is_located_to_the_order_of_the_step():
    event = {"when": "a + 0.3", "direction": "down", "set": {"w": "-0.9*w"}}
    model = Ode(coordinates=["a", "w"], rates=["w", "-4*sin(a)"], events=[event], q0=[1, 0])

    def wall(t, z):
        return z[0] + 0.3

    wall.terminal, wall.direction, t, z = True, -1, 0, [1, 0]
    while t < 6:
        part = solve_ivp(
            lambda t, z: [z[1], -4 * np.sin(z[0])], (t, 6), z, "DOP853", events=wall, rtol=1e-13, atol=1e-14
        )
        t, z = part.t[-1], part.y[:, -1] * [1, -0.9 if part.status else 1]
    coarse, fine = (np.abs(path(model, [6], Rk4(dt=dt))[0, 0] - z).max() for dt in (0.04, 0.01))
    assert np.log2(coarse / fine) / 2 == pytest.approx(4, abs=0.3)


def test_a_reset_and_a_counter():
    events = [{"when": "v - 1", "direction": "up", "set": {"v": 0, "n": "n + 1"}}]
    v, n = path(Ode(coordinates=["v", "n"], rates=["2 - v", 0], events=events, q0=[0, 0]), [10])[0, 0]
    assert (n, v) == pytest.approx((14, 2 - 2 * np.exp(14 * np.log(2) - 10)))


def test_a_relay_without_hysteresis_holds_its_level():
    events = [{"when": "T - 20", "direction": way, "set": {"on": on}} for way, on in (("up", 0), ("down", 1))]
    model = Ode(coordinates=["T", "on"], rates=["30*on - T", 0], events=events, q0=[15, 1])
    np.testing.assert_allclose(path(model, [2, 3, 4], Rk4(dt=0.001))[:, 0, 0], 20, atol=0.03)


@pytest.mark.parametrize("integrator", [Rk4(dt=0.1), Rk4(dt=0.07), Stiff()])
def test_a_timed_event_happens_once_and_just_after_a_measurement(integrator):
    events = [{"at": [0, 0.3, "late", 7], "set": {"x": "x + 1"}}]
    model = Ode(coordinates=["x"], parameters={"late": 0.456}, rates=["-x"], events=events, q0=[0])
    times = 0.1 * np.arange(1, 9)
    exact = sum(np.exp(dose - times) * (times > dose + 1e-9) for dose in (0, 0.3, 0.456))
    np.testing.assert_allclose(path(model, times, integrator)[:, 0, 0], exact, rtol=1e-5)


def test_a_jump_of_an_input_is_a_crossing():
    events = [{"when": "button - 0.5", "direction": "up", "set": {"n": "n + 1"}}]
    model = Ode(coordinates=["n"], inputs=["button"], rates=[0], events=events, q0=[0])
    data = {"t": np.arange(7.0), "button": [0, 1, 1, 0, 1, 0, 0], "n": [0, 0, 1, 1, 1, 2, 2]}
    outcome = cases.estimated(
        data, model, observations={"variance": 1, "start": "model"}, filter=Ukf(initial_variance=0)
    )
    assert outcome.series["forecast/mean"][:, 0].tolist() == data["n"]


@pytest.mark.parametrize("method", ["esrf", "ukf", "ienks"])
def test_no_member_falls_through_the_floor(method):
    times = np.arange(0, 7, 0.02)
    data = {"t": times, "y": cases.noisy(height(times), 0.01)}
    outcome = cases.estimated(
        data, ball(), observations={"variance": 1e-4}, filter=FILTERS[method](process_noise={"v": 1e-3})
    )
    assert np.abs(outcome.series["analysis/mean"][:, 0] - height(times)).max() < 0.04


def test_the_restitution_of_a_ball_is_fitted():
    times = np.arange(360) / 120
    found = fit(
        cases.on({"t": times, "y": cases.noisy(height(times), 0.003)}, ball(0.7), {"e": (0.7, 0.2, True)})
    )
    slope = (height(times, 0.8 + 1e-7) - height(times)) / 1e-7
    assert found.parameters["e"]["std"] == pytest.approx(0.003 / np.linalg.norm(slope), rel=0.25)
    assert cases.within_errors(found, e=0.8)


def test_a_constrained_state_is_balanced_after_an_event():
    events = [
        {"at": 0.5, "set": {"x_dot": "x_dot + 1"}},
        {"when": "x + 0.2", "direction": "down", "set": {"px": "-px", "py": "-py"}},
    ]
    model = Formula(
        coordinates=["x", "y"],
        constraints=["sqrt(x^2 + y^2) - 1"],
        potential="9.81*y",
        q0=[0.6, -0.8],
        events=events,
    )
    states = path(model, np.arange(1, 200) / 50, Verlet(dt=5e-4))[:, 0]
    assert states[:, 0].min() >= -0.2
    # The start alone vibrates by (ε·tension)²/2. The radial part of the push would add 0.01 and more.
    assert model.build().energetics(states).oscillatory_energy.max() < 3e-4


def test_the_tracker_takes_doses_and_counts_between_measurements():
    events = [{"column": "dose", "set": {"x": "x + dose"}}, {"at": "observations", "set": {"out": 0}}]
    model = Ode(coordinates=["x", "out"], rates=["-x", "x"], events=events, q0=[0, 0])
    observations = Synthetic(components=["out"], variance=1)
    tracker = track(Experiment(model=model, observations=observations, filter=Ukf(initial_variance=0)))
    tracker.update(0, {}, inputs={"dose": 2})
    assert tracker.update(1, {"out": 1}).mean["out"] == pytest.approx(2 - 2 / np.e, rel=1e-4)
    tracker.update(2, {}, inputs={"dose": 2})
    last = tracker.update(3, {"out": 1}).mean
    x = 2 / np.e**3 + 2 / np.e
    assert (last["x"], last["out"]) == pytest.approx((x, 2 / np.e + 2 - x), rel=1e-4)


def test_a_twin_counts_between_its_observations_and_over_the_horizon():
    model = Ode(coordinates=["n"], rates=[3], events=[{"at": "observations", "set": {"n": 0}}], q0=[0])
    series = assimilate(Experiment(model=model, duration=1, horizon=0.5)).series
    np.testing.assert_allclose([*series["truth/state"], *series["horizon/mean"]], 0.3)


def test_an_input_that_looks_like_doses_is_pointed_out():
    model = Ode(coordinates=["x"], inputs=["dose"], rates=["dose - x"], q0=[0])
    t = np.arange(12.0)
    for column, warned in (([5, *[np.nan] * 5] * 2, True), ([5, 0, *[np.nan] * 4] * 2, False)):
        outcome = cases.estimated(
            {"t": t, "dose": column, "x": np.exp(-t)}, model, observations={"variance": 1}
        )
        assert ("input-like-doses" in outcome.warning_codes) == warned


@pytest.mark.parametrize("integrator", [Rk4(dt=1.0), Stiff()])
def test_a_table_is_linear_between_its_points_and_no_step_passes_one(integrator):
    pulse = {"x": [0, 20, 20.1, 20.2, 20.3], "y": [0, 0, 5, 5, 0]}
    model = Ode(coordinates=["x"], tables={"u": pulse}, rates=["u(t)"], q0=["u(20.05)"])
    assert path(model, [50], integrator)[0, 0, 0] == pytest.approx(2.5 + 1)


def test_a_table_has_a_slope_and_is_level_beyond_its_ends():
    tables = {"V": {"x": [2, 0, -1], "y": [4, 0, 3]}}
    model = Lagrangian(
        coordinates=["x"], tables=tables, kinetic="x_dot^2/2", potential="V(x)", outputs={"E": "V(x)"}, q0=[0]
    )
    system, states = model.build(), np.array([[-2, 0], [-0.5, 0], [1, 0], [3, 0]], float)
    assert system.rates(states, 0)[:, 1].tolist() == [0, 3, -2, 0]
    assert system.observe(states, np.array([2]))[:, 0].tolist() == [3, 1.5, 2, 4]


def test_a_cell_is_fitted_through_its_curve_and_then_tracked():
    knots, volts = np.linspace(0, 1, 6), [3.0, 3.55, 3.66, 3.82, 3.99, 4.2]

    def cell(charge, seed, rows=600):
        current, relaxed, log = (
            np.random.default_rng(seed).choice([-4, 0, 6, 12], rows // 30).repeat(30),
            0,
            [],
        )
        for amps in current:
            log.append((charge, np.interp(charge, knots, volts) - relaxed - 0.03 * amps))
            charge, relaxed = charge - amps / 9000, 0.02 * amps + (relaxed - 0.02 * amps) * np.exp(-1 / 40)
        charges, voltage = np.transpose(log)
        return {"t": np.arange(rows), "I": current, "V": cases.noisy(voltage, 0.002, seed)}, charges

    model = Ode(
        coordinates=["charge", "relaxed"],
        parameters={"Q": 2.4, "R0": 0.05, "R1": 0.01, "tau": 20},
        inputs=["I"],
        tables={"ocv": {"x": knots, "y": volts}},
        rates=["-I/(3600*Q)", "(R1*I - relaxed)/tau"],
        outputs={"V": "ocv(charge) - relaxed - R0*I"},
        q0=[0.5, 0],
    )
    priors = {name: (value, value, True) for name, value in model.parameters.items()}
    found = fit(cases.on(cell(0.85, 0)[0], model, priors))
    assert cases.within_errors(found, Q=2.5, R0=0.03, R1=0.02, tau=40)
    (data, charges), tracker = cell(0.55, 1, 120), track(config=found.path.with_name("fitted.yaml"))
    for t, amps, volt, charge in zip(*data.values(), charges, strict=True):
        estimate = tracker.update(t, {"V": volt}, inputs={"I": amps})
        assert t < 10 or abs(estimate.mean["charge"] - charge) < 3 * estimate.std["charge"] < 0.2


def crane(epsilon=0.001, trolley="0.5*(1 - cos(1.3*t))", **keys):
    keys = {"define": {"trolley": trolley}, "q0": [0, -2], "epsilon": epsilon} | keys
    return Formula(
        coordinates=["x", "y"], constraints=["sqrt((x - trolley)^2 + y^2) - 2"], potential="9.81*y", **keys
    )


def swing(times):
    angle = cases.solved(
        lambda t, z: [z[1], -(9.81 * np.sin(z[0]) + 0.845 * np.cos(1.3 * t) * np.cos(z[0])) / 2],
        [0, 0],
        [0, *times],
    )[0, 1:]
    return 0.5 * (1 - np.cos(1.3 * np.array(times))) + 2 * np.sin(angle)


def test_a_moving_constraint_tends_to_the_lagrangian_like_epsilon_squared():
    machine = Lagrangian(
        coordinates=["a"],
        define={"u": "0.65*sin(1.3*t)"},
        kinetic="((u + 2*cos(a)*a_dot)^2 + (2*sin(a)*a_dot)^2)/2",
        potential="-19.62*cos(a)",
        q0=[0],
    )
    times = np.arange(1, 41) / 10
    rigid = 0.5 * (1 - np.cos(1.3 * times)) + 2 * np.sin(path(machine, times, Rk4(dt=0.002))[:, 0, 0])
    np.testing.assert_allclose(rigid, swing(times), atol=1e-8)
    coarse, fine = (
        np.abs(path(crane(e), times, Verlet(dt=e / 50))[:, 0, 0] - rigid).max() for e in (0.02, 0.005)
    )
    assert np.log2(coarse / fine) / 2 == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("name", ["verlet", "tangential", "damped", "rattle"])
def test_every_integrator_follows_a_moving_constraint(name):
    found = path(crane(), [1, 2, 10], INTEGRATORS[name](dt=0.001))[:, 0, 0]
    np.testing.assert_allclose(found, [0.1387, 1.0796, -0.4463], atol=0.002)


@pytest.mark.parametrize("name", [name for name in BALANCES if name not in ("none", "kepert", "learned")])
def test_every_balancing_method_tracks_a_crane(name):
    outcome = assimilate(
        Experiment(
            model=crane(), balance=BALANCES[name](), observations=Synthetic(variance=0.01), duration=10
        )
    )
    assert outcome.scores["forecast_trmse_q"] < 0.05
    assert not outcome.warnings


def test_a_constraint_that_moves_at_the_start_takes_its_load_along():
    model = crane(define={"trolley": "0.5*t"}, q0=[1.2, -1.6])
    truth = assimilate(Experiment(model=model, balance=Project(), duration=0.1)).series["truth/state"]
    assert model.build().energetics(truth, np.array([0.1])).oscillatory_energy < 1e-3


def test_a_constraint_follows_an_input_along_straight_lines():
    t = np.arange(501) / 100
    data = {
        "t": t,
        "trolley": 0.5 * (1 - np.cos(1.3 * t)),
        "x": cases.noisy(np.append(0, swing(t[1:])), 0.05),
    }
    experiment = cases.on(
        data, crane(inputs=["trolley"]), observations={"variance": 0.0025}, balance=Project()
    )
    outcome, tracker = assimilate(experiment), track(experiment)
    live = [
        tracker.update(time, {"x": x}, inputs={"trolley": u}).mean["x"]
        for time, u, x in zip(*data.values(), strict=True)
    ]
    for found in (outcome.series["analysis/mean"][100:, 0], live[100:]):
        np.testing.assert_allclose(found, swing(t[100:]), atol=0.02)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"events": [{"set": {"x": 0}}]}, "model.events entry 1.when, at or column is missing"),
        ({"events": [{"at": 1, "when": "x", "set": {"x": 0}}]}, "when and at are both given"),
        ({"events": [{"at": 1}]}, "model.events entry 1.set is missing"),
        ({"events": [{"at": "x", "set": {"x": 0}}]}, "model.events entry 1.at has 'x'"),
        ({"events": [{"at": "observation", "set": {"x": 0}}]}, "Did you mean 'observations'"),
        ({"events": [{"when": "k", "set": {"x": 0}}]}, "never changes"),
        ({"events": [{"when": "x < 0", "set": {"x": 0}}]}, "model.events entry 1.when is"),
        ({"events": [{"when": "x", "direction": "left", "set": {"x": 0}}]}, "up or down or both"),
        ({"events": [{"at": 1, "set": {"k": 0}}]}, "make it a coordinate"),
        ({"events": [{"column": "dose", "set": {"x": "dose"}}]}, "a twin has no file"),
        ({"tables": {"f": {"x": [0, 1], "y": [1]}}}, "model.tables.f.x has 2 values"),
        ({"tables": {"f": {"x": [0, 2, 1, 3], "y": [1, 2, 3, 4]}}}, "model.tables.f.x has 1 after 2"),
        ({"tables": {"sin": {"x": [0, 1], "y": [1, 2]}}}, "a function already"),
        ({"tables": {"f": {"x": [0, 1], "y": [1, 2]}}, "outputs": {"y": "f"}}, "is a table"),
    ],
)
def test_a_mistake_is_named_in_one_line(keys, words):
    with pytest.raises(InputError) as refusal:
        assimilate(
            Experiment(
                model=Ode(coordinates=["x"], parameters={"k": 1}, rates=["-x"], q0=[1], **keys), duration=1
            )
        )
    assert words in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_events_are_refused_where_they_cannot_work():
    events = [{"at": 1, "set": {"x1": 0}}]
    with pytest.raises(InputError, match="own step"):
        Function(step=lambda x, t, dt: x, q0=[1], events=events).build()
    with pytest.raises(InputError, match="average over the jumps"):
        assimilate(Experiment(model=ball(), balance=BALANCES["dfi"](), duration=1))


def test_a_twin_with_a_delayed_dose_is_fitted_without_a_warning():
    events = [{"at": ["lag", "12 + lag"], "set": {"gut": "gut + 10"}}]
    model = Ode(
        coordinates=["gut", "c"],
        parameters={"lag": 0.7, "k": 0.2},
        rates=["-gut", "gut - k*c"],
        q0=[0, 0],
        events=events,
    )
    observations = Synthetic(
        components=["c"],
        variance=0.0025,
        interval=0.5,
        errors={"c": "proportional"},
        limits={"c": [0.1, None]},
    )
    found = fit(
        Experiment(
            model=model,
            observations=observations,
            estimate={"lag": {"mean": 0.3}, "k": {"mean": 0.1}},
            duration=40,
        )
    )
    assert cases.within_errors(found, lag=0.7, k=0.2)
    assert not found.warnings

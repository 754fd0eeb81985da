"""The cycle as a function of explicit state, and the faults that hidden state once caused."""

import ast
import inspect
import logging
from dataclasses import replace
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import bda_cli
from bda_cli import Experiment, track
from bda_cli.balance import BALANCES, Project, Unbalanced
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.cycle import scan, step
from bda_cli.experiment import Fit, Output, Prior, Run, Truth, prepare
from bda_cli.filters import FILTERS, Esrf, Ukf
from bda_cli.filters.estimator import Streams
from bda_cli.integrators import INTEGRATORS, Rk4
from bda_cli.models import MODELS, Function, Lorenz63, Ode, Oscillator, PendulumChain
from bda_cli.observations import OBSERVATIONS, Synthetic
from bda_cli.observations.operator import Batch, Operator, batches
from tests import cases
from tests.cases import Linear, noisy

STILL = Ode(coordinates=["x"], rates=["0"], outputs={"a": "x", "b": "x"}, q0=[1])


@pytest.mark.parametrize("name", sorted(FILTERS))
def test_a_kept_state_gives_the_same_future_again(name):
    setup = prepare(Linear(rows=12).experiment(FILTERS[name]()))
    rows = list(batches(setup.system, setup.schedule))
    cycle, state = setup.begin(Streams.spawn(0), Monitor())
    *_, kept = scan(cycle, state, rows[:6], Streams.spawn(1))
    first, second = ([*scan(cycle, kept.state, rows[6:], Streams.spawn(2))][-1] for _ in range(2))
    np.testing.assert_array_equal(first.state.estimate.members, second.state.estimate.members)


def test_each_batch_may_observe_something_else():
    setup = prepare(Experiment(model=Lorenz63(), filter=Ukf(), duration=1))
    cycle, state = setup.begin(streams := Streams.spawn(0), Monitor())
    mean, P = state.estimate.members.mean(axis=0), np.cov(state.estimate.members.T)
    for index in ([0, 2], [1], [2, 1, 0]):
        values, H = mean[index] + 0.1, np.eye(3)[index]
        batch = Batch(0.0, values, np.ones(len(index)), Operator.of(setup.system, np.array(index)))
        state = step(cycle, state, batch, streams).state
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(len(index)))
        mean, P = mean + gain @ (values - H @ mean), P - gain @ H @ P
    np.testing.assert_allclose(state.estimate.members.mean(axis=0), mean)


@pytest.mark.parametrize("variance", [0.01, 1e-4])
def test_two_sensors_of_one_state_have_the_exact_likelihood(variance):
    values = noisy(np.ones((30, 2)), 0.1)
    data = {"t": np.arange(30), "a": values[:, 0], "b": values[:, 1]}
    keys = {"variance": variance, "start": "model", "outliers": "keep"}
    outcome = cases.estimated(data, STILL, (), keys, filter=Ukf(initial_variance=0.5, inflation=1))
    exact = multivariate_normal.logpdf(values.ravel(), np.ones(60), 0.5 + variance * np.eye(60))
    assert outcome.scores["log_likelihood"] == pytest.approx(exact, rel=1e-6)


def test_a_tracker_takes_a_new_quantity_that_is_wild():
    tracker = track(Experiment(model=Lorenz63(), filter=Ukf()), "observations.variance=0.01")
    for i in range(6):
        ahead = tracker.predict(0.01 * i).mean
        tracker.update(0.01 * i, {"x": ahead["x"], "y": ahead["y"]})
    assert tracker.update(0.06, {"z": 1e3}).rejected == ("z",)


def test_every_filter_scores_every_row():
    data = cases.filmed(frames=60, wild=0)[0]
    data["x"][1] += 200
    for method in (Esrf(), Esrf(process_noise=10), Ukf(), Ukf(process_noise=1e-3)):
        outcome = cases.estimated(data, cases.PENDULUM, (), {"variance": 2.25}, filter=method)
        np.testing.assert_allclose(outcome.series["time"], data["t"])


def test_settings_that_give_other_results_are_not_equal():
    assert Esrf() == Esrf() != Esrf(inflation=1.05, initial_variance=0.05)
    assert Esrf().inflation == 1.05
    assert replace(Experiment(), model=Lorenz63()).integrator == Rk4()


def test_a_twin_follows_an_uneven_schedule():
    setup = prepare(cases.decay(integrator=Rk4(dt=0.01), duration=1))
    times = np.array([0.1, 0.15, 0.9, 2.013])
    (series,) = Run(replace(setup, schedule=replace(setup.schedule, times=times)), 0).batches()
    np.testing.assert_allclose(series["truth/state"][:, 0], 3 * np.exp(-times / 3), rtol=1e-9)


def test_each_live_warning_is_logged_once(caplog):
    chirp = Ode(coordinates=["x", "y"], rates=["t^2*y", "-t^2*x"], q0=[1, 0])
    tracker = track(
        Experiment(model=chirp, integrator=Rk4(dt=0.02), filter=Ukf(inflation=1)),
        "observations.variance=1e-4",
    )
    with caplog.at_level(logging.WARNING, "bda_cli"):
        for i in range(200):
            tracker.update(0.05 * i, {"x": (-1) ** i * 5.0})
    assert tracker.warning_codes == ["innovations-large", "step-too-coarse"]
    assert [("miss by" in line, "too coarse" in line) for line in caplog.messages] == [
        (True, False),
        (False, True),
    ]


@pytest.mark.parametrize(("balance", "projects"), [(Unbalanced(), False), (Project(), True)])
def test_recovery_projects_only_where_the_run_balances(balance, projects, rng):
    setup = prepare(Experiment(model=Oscillator(), filter=Esrf(inflation="auto"), balance=balance))
    cycle, state = setup.begin(Streams.spawn(0), Monitor())
    stretched = state.estimate._replace(members=state.estimate.members + np.eye(4)[1])
    inflated = cycle.estimator.inflate(stretched, state.model, 0.0, np.ones(4), rng)
    np.testing.assert_allclose(inflated.members[:, 1], 0 if projects else 1, atol=1e-9)


def test_ranks_use_each_rows_own_variance():
    errors = np.tile([0.01, 0.01, 10], 700)
    data = {"t": np.arange(len(errors)), "x": noisy(np.ones(len(errors)), errors), "error": errors}
    outcome = cases.estimated(data, STILL, (), {"columns": {"x": {"std": "error"}}, "start": "model"})
    assert outcome.series["forecast/rank"].max() < 1.5 * len(errors) / 21


def test_a_mechanical_system_has_a_manifold_like_any_other():
    system = PendulumChain(size=1).build()
    stretched = np.array([[0, -1.5, 0, 0.0]])
    np.testing.assert_allclose(system.manifold.residual(system, stretched), [[0.5]])
    np.testing.assert_allclose(system.manifold.waves(system, stretched), [[0, -0.5, 0, 0]], atol=1e-4)


def test_a_warning_has_its_code():
    outcome = cases.estimated({"t": [0, 1], "x": [1, 1]}, STILL, duration=9)
    assert (outcome.warning_codes, len(outcome.warnings)) == (["variance-guessed", "data-end-early"], 2)


def test_no_file_imports_itself_through_others():
    root, graph = Path(bda_cli.__file__).parent, {}
    for path in root.rglob("*.py"):
        if path.name != "__init__.py":
            found = [
                node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
            ]
            graph[".".join(path.relative_to(root.parent).with_suffix("").parts)] = {
                name
                for node in found
                for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
            }
    assert len(list(TopologicalSorter(graph).static_order())) > len(graph)


@pytest.mark.parametrize(
    "kind",
    sorted(
        {Experiment, Truth, Prior, Fit, Output, Function, Synthetic}.union(
            *(group.values() for group in (FILTERS, BALANCES, INTEGRATORS, MODELS, OBSERVATIONS))
        ),
        key=repr,
    ),
)
def test_help_describes_every_option(kind):
    assert not inspect.getdoc(kind).startswith(f"{kind.__name__}(")

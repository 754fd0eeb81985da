"""No event is lost, and none hangs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bda_cli
from bda_cli.filters import FreeRun
from bda_cli.models import Ode
from bda_cli.observations import Synthetic


def simulated(data, model, *keys):
    Path("data.csv").write_text(data)
    Path("model.yaml").write_text(
        f"model: {{name: ode, {model}}}\nobservations:"
        f" {{name: file, path: data.csv, start: model, variance: 1}}\n"
    )
    return bda_cli.run("filter=none", "filter.initial_variance=0", *keys, config="model.yaml")[0]


def test_two_doses_at_one_time_are_two_doses():
    model = "coordinates: [x], rates: [-0.2*x], q0: [0], events: [{column: dose, set: {x: x + dose}}]"
    run = simulated("t,dose,x\n0,50,\n0,50,\n1,20,80\n1,30,\n2,,100\n", model)
    first = 100 * np.exp(-0.2)
    assert run["forecast/mean"][2:, 0] == pytest.approx([first, first, (first + 50) * np.exp(-0.2)], rel=1e-5)


def test_the_run_starts_no_later_than_the_first_event_or_names_those_left_out():
    model = "coordinates: [x], rates: [-0.02*x], q0: [0], events: [{at: [0], set: {x: x + 100}}]"
    assert simulated("t,x\n48,38\n50,37\n", model)["forecast/mean"][0, 0] == pytest.approx(
        100 * np.exp(-0.96), rel=1e-5
    )
    late = simulated("t,x\n48,38\n50,37\n", model, "model.t0=49")
    assert sorted(late.warning_codes) == ["events-before-start", "rows-before-start"]


@pytest.mark.parametrize("first", ["when: clock - 1.25", "at: [1.25]"])
def test_a_jump_sets_off_further_events_in_any_order(first):
    events = (
        f"{{when: b - 5, set: {{n: n + 1}}}}, {{when: a - 5, set: {{b: 10}}}}, {{{first}, set: {{a: 10}}}}"
    )
    model = f"coordinates: [clock, a, b, n], rates: [1, 0, 0, 0], q0: [0, 0, 0, 0], events: [{events}]"
    assert simulated("t,n\n1,0\n1.2501,1\n3,1\n", model)["forecast/mean"][:, 3] == pytest.approx([0, 1, 1])


def test_a_reset_in_both_directions_happens_once():
    model = "coordinates: [x, n], rates: [1, 0], q0: [0, 0], events: [{when: x - 1, set: {x: 0, n: n + 1}}]"
    assert simulated("t,n\n1.5,1\n3.5,3\n", model)["forecast/mean"][:, 1] == pytest.approx([1, 3])


def test_endless_switching_is_named():
    events = "events: [{when: T - 20, set: {heater: 1 - heater}}]"
    model = f"coordinates: [T, heater], rates: [-0.1*T + 5*heater, 0], q0: [15, 1], {events}"
    assert "entry 1" in simulated("t,T\n1,18\n2,20\n", model).warnings[0]
    assert not simulated("t,T\n1,18\n2,20\n", model.replace("-0.1*T", "1")).warnings


def test_a_body_at_rest_on_its_floor_stays_there():
    events = "events: [{when: y, direction: down, set: {v: -0.8*v}}]"
    model = f"coordinates: [y, v], rates: [v, -9.81], q0: [0, 0], {events}"
    assert np.abs(simulated("t,y\n0.1,0\n1,0\n", model)["forecast/mean"]).max() < 1e-9


def test_a_long_list_of_times_is_a_column_in_a_file_a_twin_and_a_tracker():
    times = [k / 100 for k in range(10_000)]
    model = f"coordinates: [n], rates: [0], q0: [0], events: [{{at: {times}, set: {{n: n + 1}}}}]"
    assert simulated("t,n\n1,100\n50.005,5001\n", model)["forecast/mean"][:, 0] == pytest.approx([100, 5001])
    counting = Ode(
        coordinates=["n"], rates=["u"], inputs=["u"], q0=[0], events=[{"at": times, "set": {"n": "n + 1"}}]
    )
    free = {"filter": FreeRun(initial_variance=0), "observations": Synthetic(variance=1.0)}
    tracker = bda_cli.track(bda_cli.Experiment(model=counting, **free))
    means = [tracker.update(t, {}, inputs={"u": u}).mean["n"] for t, u in ((0, 0), (1, 7), (2, 0), (3, 0))]
    assert means == pytest.approx([0, 100, 207, 307])
    twin = bda_cli.Experiment(model=replace(counting, define={"u": 0}), duration=1, **free)
    assert bda_cli.assimilate(twin).series["truth/state"][-1, 0] == pytest.approx(100)


def test_events_that_set_each_other_off_for_ever_end_in_a_message():
    events = "{when: x - 1, direction: up, set: {x: -2}}, {when: x + 1, direction: down, set: {x: 2}}"
    run = simulated("t,x\n0.5,0\n2,0\n", f"coordinates: [x], rates: [1], q0: [0], events: [{events}]")
    assert (run.status, "entries 1, 2, set each other off" in run.message) == ("diverged", True)
